"""Runs seeded random cases and checks what X-Mesh promises of each.

Every run must finish with u >= 0, no inverted cell, the domain's shape and a mass drift of at most
1e-10, and under 2% of all steps may be rejected for not converging.
"""

from __future__ import annotations

import argparse
import itertools
import math
import random
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from reference.meshes import run_gmsh, write_mesh
from results import Array, share_cores, signed_measures, solve

GEOMETRIES = {
    2: {
        "disk": "Disk(1) = {0.5, 0.5, 0, 0.55};",
        "holed": "Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {0.6, 0.45, 0, 0.15};"
        "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}",
        "notched": "Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {0.45, 0.55, 0, 0.1, 1};"
        "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
        "Rotate{{0, 0, 1}, {0.5, 0.5, 0}, 0.4}{Surface{:};}",
    },
    3: {
        "ball": "Sphere(1) = {0.5, 0.5, 0.5, 0.6};",
        "stepped": "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0.6, 0.6, -1, 1, 1, 3};"
        "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}",
    },
}


@dataclass
class Outcome:
    seed: int
    description: str
    problems: list[str]
    steps: int = 0
    unconverged: int = 0
    solves: int = 0


def lattice(dimension: int, count: int) -> tuple[Array, Array]:
    """The unit box, each cube split along its main diagonal."""
    points = np.array(list(itertools.product(range(count + 1), repeat=dimension)))
    strides = (count + 1) ** np.arange(dimension)[::-1]
    cubes = points[(points < count).all(axis=1)] @ strides
    paths = [np.cumsum([0, *order]) for order in itertools.permutations(strides)]
    return points / count, np.concatenate([cubes[:, None] + path for path in paths])


def jitter(points: Array, cells: Array, amount: float, rng: random.Random) -> Array:
    """Moves nodes at random, wall nodes along their wall, and draws back those that crush a cell."""
    moves = np.array([[rng.uniform(-amount, amount) for _ in point] for point in points])
    moves[(points == 0) | (points == 1)] = 0
    while (crushed := signed_measures(points + moves, cells) / signed_measures(points, cells) < 0.1).any():
        moves[np.unique(cells[crushed])] *= 0.8
    return np.asarray(points + moves)


def random_mesh(rng: random.Random, dimension: int, count: int, folder: Path) -> tuple[str, str]:
    """The kind of mesh, and the lines of its table."""
    kind = rng.choice(
        ["grid", "jittered", "graded", "L", *GEOMETRIES[dimension]] if dimension > 1 else ["grid", "graded"]
    )
    if kind == "grid":
        cells = [round(count * rng.uniform(0.7, 1.3)) for _ in range(dimension)]
        return kind, f"min = {[0] * dimension}\nmax = {[1] * dimension}\ncells = {cells}"
    if kind in GEOMETRIES.get(dimension, {}):
        refine = int(rng.random() < 0.25)
        run_gmsh(GEOMETRIES[dimension][kind], dimension, (1.2 + refine) / count, folder / "mesh.msh")
        return kind, f'file = "mesh.msh"\nrefine = {refine}'
    points, simplices = lattice(dimension, count)
    if kind == "jittered":
        points = jitter(points, simplices, 0.35 / count, rng)
    elif kind == "graded":
        rates = np.array([rng.choice([-1, 1]) * rng.uniform(0.5, 2.5) for _ in range(dimension)])
        points = np.expm1(rates * points) / np.expm1(rates)
    else:
        simplices = simplices[(points[simplices].min(axis=1)[:, :2] < 0.6).any(axis=1)]
    write_mesh(points, simplices, folder / "mesh.msh")
    return kind, 'file = "mesh.msh"'


def random_data(rng: random.Random, dimension: int, count: int) -> tuple[str, str]:
    """The kind of initial data, and its line. The first blob is always inside the domain."""
    kind = rng.choice(["parabolic", "waiting", "hump", "jump", "boxes", "ring"])
    blobs = []
    for number in range(rng.randint(1, 3)):
        centre = [rng.uniform(0.25, 0.4) if number == 0 else rng.random() for _ in range(dimension)]
        radius, height = rng.uniform(0.1, 0.2) + 1.2 / count, rng.uniform(0.3, 1)
        offsets = [f"(({axis} - {at:.4f}) / {radius:.4f})" for axis, at in zip("xyz", centre)]
        squared = "(" + " + ".join(f"{offset}^2" for offset in offsets) + ")"
        shape = {
            "parabolic": f"max(0, 1 - {squared})",
            "waiting": f"max(0, 1 - {squared})^2",
            "hump": f"max(0, 1 - {squared})",
            "jump": f"({squared} < 1)",
            "boxes": " * ".join(f"(abs{offset} < 0.9)" for offset in offsets),
            "ring": f"max(0, 1 - (2 * (sqrt{squared} - 1))^2)",
        }[kind]
        blobs.append(f"{height:.3f} * {shape}")
    return kind, f'{"u" if kind == "hump" else "u_pow_m"} = "{" + ".join(blobs)}"'


def write_case(seed: int, dimension: int, folder: Path) -> tuple[str, int]:
    """Writes case.toml and its mesh, and returns a description and the ranks to run it on."""
    rng = random.Random(f"{dimension} {seed}")
    folder.mkdir(parents=True, exist_ok=True)
    m = round(math.exp(rng.uniform(math.log(0.2), math.log(8))), 2)
    count = rng.randint(*{1: (30, 200), 2: (14, 40), 3: (7, 12)}[dimension])
    (mesh_kind, mesh), (data_kind, data) = (
        random_mesh(rng, dimension, count, folder),
        random_data(rng, dimension, count),
    )
    # Long enough for most fronts to merge and to reach a wall.
    end = rng.uniform(0.5, 4) * 0.01 * m * (1 + m)
    steps = rng.choice([None, None, count, 2 * count])
    ranks = rng.choice([1, 1, 2, 3])
    timing = f"end = {end:.5g}" + (f"\nsteps = {steps}" if steps else "")
    case = folder / "case.toml"
    tables = {"equation": f"m = {m}", "mesh": mesh, "initial": data, "time": timing}
    tables["output"] = "frames = 7\nexact_times = false"
    case.write_text("".join(f"[{name}]\n{lines}\n" for name, lines in tables.items()))
    description = f"{dimension}D m={m} {mesh_kind} n={count} {data_kind} steps={steps or 'adaptive'} ranks={ranks}"
    return description, ranks


def run_case(seed: int, dimension: int, folder: Path) -> Outcome:
    description, ranks = write_case(seed, dimension, folder)
    try:
        run = solve(folder / "case.toml", folder / "output", ranks=ranks, timeout=600)
    except (RuntimeError, subprocess.TimeoutExpired) as error:
        return Outcome(seed, description, [str(error)[:400]])
    summary = run.summary
    return Outcome(
        seed, description, run.violations(), summary["steps"], summary["unconverged_steps"], summary["linear_solves"]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--dimension", type=int, choices=[1, 2, 3], default=2)
    parser.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the cases and their results")
    arguments = parser.parse_args()
    share_cores()
    folder = arguments.keep or Path(tempfile.mkdtemp(prefix="xmesh-sweep-"))
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.cases)
    outcomes = []
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for outcome in pool.map(lambda seed: run_case(seed, arguments.dimension, folder / str(seed)), seeds):
            counts = f"{outcome.steps} steps, {outcome.unconverged} unconverged, {outcome.solves} solves"
            print(f"{outcome.seed:4} {outcome.description}: {'; '.join(outcome.problems) or counts}", flush=True)
            outcomes.append(outcome)
    failed = sum(bool(outcome.problems) for outcome in outcomes)
    steps, unconverged = sum(o.steps for o in outcomes), sum(o.unconverged for o in outcomes)
    share = unconverged / max(steps, 1)
    print(f"{failed} of {len(outcomes)} cases failed; {unconverged} of {steps} steps ({share:.3%}) did not converge")
    if not arguments.keep:
        shutil.rmtree(folder)
    return int(failed > 0 or share >= 0.02)
