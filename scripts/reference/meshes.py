"""Gmsh files for test cases."""

from __future__ import annotations

import subprocess
from pathlib import Path

import numpy as np
from results import Array


def run_gmsh(geometry: str, dimension: int, size: float, path: Path, *options: str) -> None:
    script = path.with_suffix(".geo")
    script.write_text(f'SetFactory("OpenCASCADE");\nMesh.MeshSizeMax = {size};\n{geometry}\n')
    subprocess.run(["gmsh", f"-{dimension}", str(script), "-o", str(path), *options], check=True, capture_output=True)


def write_mesh(points: Array, cells: Array, path: Path) -> None:
    kind = {2: 1, 3: 2, 4: 4}[cells.shape[1]]
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    nodes = [f"{i + 1} {' '.join(map(repr, map(float, point)))}" for i, point in enumerate(padded)]
    elements = [f"{i + 1} {kind} 0 {' '.join(map(str, cell + 1))}" for i, cell in enumerate(cells)]
    sections = {"MeshFormat": ["2.2 0 8"], "Nodes": [str(len(nodes)), *nodes], "Elements": [str(len(cells)), *elements]}
    path.write_text("".join(f"${name}\n" + "\n".join(lines) + f"\n$End{name}\n" for name, lines in sections.items()))
