"""Fronts that are not Barenblatt's, whose u^m is a parabola. `verify.py` and the tests share them."""

from __future__ import annotations

import hashlib
import math
from pathlib import Path

import numpy as np
from results import FRONT, ROOT, Array, Frame, Run
from scipy.spatial import KDTree
from verify.compare import sample
from verify.ordinary_problems import evaluate

from reference import radial
from reference.exact_cases import Case, box, solve_case, wet_measure
from reference.meshes import run_gmsh

# For m = 2.5, from the ordinary differential equation in x over the root of t.
WALL_CONSTANT = 0.96276643
# By name: m, the end, and u at the start, the source and the bed as functions of r.
ROUND = {
    "mound": (2, 0.03, "max(0, 1 - r^4 / 0.2^4)^0.5", "0", "0"),
    "ring": (1, 0.02, "max(0, 1 - ((r - 0.2) / 0.08)^2)", "0", "0"),
    "top hat": (2, 0.03, "1 * (r < 0.21)", "0", "0"),
    "rain": (3, 0.06, "0", "max(0, 20 * (1 - r^2 / 0.04))", "0"),
    "mound in a bowl": (3, 0.06, "max(0, 1 - r^2 / 0.2^2)^(1 / 3)", "0", "2 * r^2"),
    "mound on a dome": (2, 0.03, "max(0, 1 - r^2 / 0.2^2)^0.5", "0", "-2 * r^2"),
}


def radial_answer(name: str) -> Path:
    """A table of u against r at the end. It is kept, since it takes some seconds."""
    key = hashlib.sha256(f"{ROUND[name]} {Path(radial.__file__).read_text()}".encode()).hexdigest()[:20]
    path = ROOT / f"target/radial/{key}.csv"
    if not path.exists():
        m, end, *texts = ROUND[name]
        initial, source, bed = (lambda r, text=text: evaluate(text, r=r) + 0 * r for text in texts)
        r, u = radial.Radial(m, 0.5, end, initial, source, bed).solve()
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{np.random.default_rng().integers(1 << 60)}")
        np.savetxt(draft, np.column_stack([[0, *r, 1], [u[0], *u, 0]]), delimiter=",", header="r,u", comments="")
        draft.rename(path)
    return path


def round_case(name: str, cells: int) -> Case:
    """The exact solution is that of the end alone."""
    m, end, *texts = ROUND[name]
    initial, source, bed = (text.replace("r", "sqrt(x^2 + y^2)") for text in texts)
    answer = {"data.answer.file": str(radial_answer(name)), "exact.u": "answer(sqrt(x^2 + y^2))"}
    terms = {"initial.u": initial, "equation.source": source, "equation.bed": bed}
    return box(m, [cells] * 2, -0.5, 0.5) | answer | terms | {"time.end": end, "time.steps": cells // 2}


def kersner(cells: int) -> Case:
    """Under a sink, a round front advances and then retreats, at the end by 0.6 of a cell in a step."""
    level = "0.2 * t^(-1 / 3) - 0.375 * t - (x^2 + y^2) / (12 * t)"
    time = {"time.start": 0.1, "time.end": 0.55, "time.steps": round(0.9 * cells)}
    data = {"equation.source": "-sqrt(u)", "initial.u_pow_m": level, "exact.u_pow_m": level}
    return box(0.5, [cells] * 2, -1.2, 1.2) | data | time


def facing_a_wall(half_width: float) -> Case:
    """The front ends at a radius of 0.18."""
    time = {"time.end": "3 * t0", "time.steps": 10}
    return box(2, [22, 22], -half_width, half_width) | {"initial.barenblatt.radius": 0.15} | time


def on_gmsh(geometry: str, size: float, level: int, folder: Path) -> Case:
    folder.mkdir(parents=True, exist_ok=True)
    run_gmsh(geometry, 2, size, folder / "mesh.msh")
    return {"mesh.file": str(folder / "mesh.msh"), "mesh.refine": level}


def polygon(corners: list[tuple[float, float]]) -> str:
    count = len(corners)
    points = "".join(f"Point({k}) = {{{x}, {y}, 0}};" for k, (x, y) in enumerate(corners, 1))
    lines = "".join(f"Line({k}) = {{{k}, {k % count + 1}}};" for k in range(1, count + 1))
    return f"{points}{lines}Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"


def slanted_wall(level: int, folder: Path) -> Case:
    mesh = on_gmsh(polygon([(0, 0), (1.6, 0), (1.6, 0.2), (0, 1.1)]), 0.11, level, folder)
    blob = {"equation.m": 2, "initial.u_pow_m": "1 - ((x - 0.3)^2 + (y - 0.4)^2) / 0.28^2"}
    return mesh | blob | {"time.end": 0.5, "time.steps": 24 << level, "output.frames": 12}


def round_a_corner(level: int, folder: Path) -> Case:
    """The corner juts into the domain."""
    mesh = on_gmsh(polygon([(0, 0), (1.2, 0), (1.2, 1.2), (0.5, 1.2), (0.5, 0.5), (0, 0.5)]), 0.1, level, folder)
    blob = {"equation.m": 1, "initial.u_pow_m": "1 - (x^2 + y^2) / 0.4^2"}
    return mesh | blob | {"time.end": 0.6, "time.steps": 24 << level, "output.frames": 12}


def slower_material(level: int) -> Case:
    """A blob enters a material that is ten times slower."""
    mesh = {"mesh.min": [0, 0], "mesh.max": [0.6, 0.8], "mesh.cells": [6 << level, 8 << level]}
    blob = {"equation.m": 1, "equation.kappa": "1 - 0.9 * (x > 0.4)", "initial.u_pow_m": "1 - (x^2 + y^2) / 0.35^2"}
    return mesh | blob | {"time.end": 0.2, "time.steps": 8 << level}


def slower_material_errors(levels: list[int], folder: Path) -> dict[str, list[float]]:
    """By method, in L1, against `coupled` two levels beyond the last."""

    def sampled(level: int, method: str) -> Array:
        return sample(solve_case(slower_material(level) | {"scheme.method": method}, folder)[-1], 1, 600)

    finest = sampled(levels[-1] + 2, "coupled")
    return {
        method: [float(np.abs(sampled(level, method) - finest).mean()) for level in levels]
        for method in ("coupled", "fem")
    }


def adaptive_wall_error(cells: int, folder: Path) -> float:
    """Of the front of a bar that a wall wets, for m = 2.5 and a tolerance that falls like the cube of h."""
    case = box(2.5, [cells]) | {"initial.u": 0, "boundary.left.value": 1, "time.tolerance": 1e-4 * (50 / cells) ** 3}
    return wet_measure(solve_case(case | {"time.end": (0.7 / WALL_CONSTANT) ** 2}, folder)) / 0.7 - 1


def tumour(m: float, cells: int) -> Case:
    """Growth near the Hele-Shaw limit."""
    growth = {"equation.kappa": m + 1, "equation.source": "u * (1 - (m + 1) / m * u^m)", "time.steps": cells // 2}
    return box(m, [cells] * 2, -3, 3) | growth | {"initial.u_pow_m": "0.21 * (1 - x^2 - y^2)", "time.end": 2}


def front_distances(coarse: Frame, fine: Frame) -> Array:
    """From each front node of one frame to the front of another."""
    assert fine.front is not None
    ends, shares = fine.front.points[fine.front.cells], np.linspace(0, 1, 200)[:, None, None]
    return np.asarray(
        KDTree((shares * ends[:, 0] + (1 - shares) * ends[:, 1]).reshape(-1, 3)).query(
            coarse.points[coarse.state == FRONT]
        )[0]
    )


def worst_front_distance(coarse: Run, fine: Run) -> float:
    """The root mean square, over the frames, of the worst node's."""
    return math.sqrt(np.mean([front_distances(coarse[k], fine[k]).max() ** 2 for k in range(1, len(coarse))]))
