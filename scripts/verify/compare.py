"""Judges xmesh on random ordinary problems against the finite-volume solver, and beside its own `fem` method.

A run must finish and keep what X-Mesh promises. Its relative L1 error must be at most 5%, and at most 1% or twice
`fem`'s. u must stay above half of a positive lower bound, and within 3% of an upper one.

On terrain it must finish too, and be at most 1.2 times as wrong as limited finite volumes on the same cells.
"""

from __future__ import annotations

import argparse
import contextlib
import hashlib
import itertools
import math
import shutil
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from reference import finite_volumes
from reference.meshes import run_gmsh
from reference.terrain_volumes import refined
from results import Array, Frame, Run, share_cores, solve

from verify.ordinary_problems import FIRST_GROUND_SEED, SIDES, Ordinary, ordinary
from verify.terrain import FIRST_HILL_SEED, FIRST_LAW_SEED, flood

# By dimension: xmesh's cells along an axis, the reference's, and the samples along a reference cell.
CELLS = {1: 100, 2: 40, 3: 32}
REFERENCE_CELLS = {1: 600, 2: 160, 3: 64}
SAMPLES = {1: 8, 2: 3, 3: 2}
LARGEST_ERROR = 0.05
# Below this, the error measured is as much the reference's as xmesh's.
REFERENCE_ERROR = {1: 0.002, 2: 0.005, 3: 0.02}
TIMEOUT = 1800
FIRST_TERRAIN_SEED = 2000
# On terrain, by dimension: xmesh's cells along an axis, and the reference's in each of those.
TERRAIN_CELLS = {1: (100, 6), 2: (40, 4), 3: (16, 3)}


@dataclass
class Verdict:
    seed: int
    description: str
    problems: list[str] = field(default_factory=list)
    error: float = math.nan
    fem_error: float = math.nan
    refined_error: float = math.nan
    volumes_error: float = math.nan
    time_ratio: float = math.nan
    steps: int = 0


def sample(frame: Frame, power: float, count: int) -> Array:
    """u at the centres of `count` cells along each axis of the unit box. u^`power` is linear, but in monotone cells."""
    dimension = frame.cells.shape[1] - 1
    values = np.zeros((count,) * dimension)
    cells = frame.cells[(frame.u[frame.cells] != 0).any(axis=1) & (frame.measures > 1e-18)]
    is_monotone = np.zeros(len(frame.u)) if frame.monotone is None else frame.monotone
    powers = np.where(is_monotone[cells].any(axis=1), 1, power)
    corners, levels = frame.points[cells, :dimension], frame.u[cells] ** powers[:, None]
    inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    first = np.ceil(corners.min(axis=1) * count - 0.5).astype(int)
    extents = np.floor(corners.max(axis=1) * count - 0.5).astype(int) - first
    for offset in itertools.product(range(extents.max(initial=0) + 1), repeat=dimension):
        near = np.flatnonzero((extents >= offset).all(axis=1))
        indices = first[near] + offset
        shares = np.einsum("ck,ckj->cj", (indices + 0.5) / count - corners[near, 0], inverses[near])
        shares = np.column_stack([1 - shares.sum(axis=1), shares])
        inside = (shares > -1e-12).all(axis=1)
        values[tuple(indices[inside].T)] = (shares.clip(0) * levels[near]).sum(axis=1)[inside] ** (
            1 / powers[near][inside]
        )
    return values


def l1_error(run: Run, m: float, reference: Array) -> float:
    """The L1 distance of the last frame from the reference, relative to its mass, in means over its cells."""
    dimension, cells = reference.ndim, len(reference)
    values = sample(run[-1], m if run.summary["basis"] == "pressure" and m > 0 else 1, cells * SAMPLES[dimension])
    means = values.reshape((cells, SAMPLES[dimension]) * dimension).mean(axis=tuple(range(1, 2 * dimension, 2)))
    return float(np.abs(means - reference).sum() / reference.sum())


def reference_solution(problem: Ordinary, cache: Path) -> Array:
    # Currents make the reference slower.
    cells = REFERENCE_CELLS[problem.reference.dimension] * (3 if problem.ground else 4) // 4
    key = f"{problem.case('')} {problem.reference.dimension} {cells} {Path(finite_volumes.__file__).read_text()}"
    path = cache / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.npy"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        np.save(path, finite_volumes.solve(problem.reference, cells))
    return np.asarray(np.load(path))


def unit_mesh(dimension: int, is_gmsh: bool, folder: Path, cells: int = 0) -> str:
    """The lines of the mesh table. A Gmsh mesh has about as many nodes as the box, and the same names for its sides."""
    cells = cells or CELLS[dimension]
    if not is_gmsh:
        return f"min = {[0] * dimension}\nmax = {[1] * dimension}\ncells = {[cells] * dimension}"
    shape, side_kind, kind = {
        2: ("Rectangle(1) = {0, 0, 0, 1, 1};", "Curve", "Surface"),
        3: ("Box(1) = {0, 0, 0, 1, 1, 1};", "Surface", "Volume"),
    }[dimension]
    lines = [shape, f'Physical {kind}("inside") = {{1}};']
    for side, name in enumerate(SIDES[: 2 * dimension]):
        low, high = [-0.01] * 3, [1.01] * 3
        low[side // 2], high[side // 2] = side % 2 - 0.01, side % 2 + 0.01
        lines.append(f'Physical {side_kind}("{name}") = {side_kind} In BoundingBox{{{str(low + high)[1:-1]}}};')
    run_gmsh("\n".join(lines), dimension, 1.05 / cells, folder / "mesh.msh")
    return 'file = "mesh.msh"'


def write_case(problem: Ordinary, folder: Path, cells: int = 0) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    case = folder / "case.toml"
    case.write_text(problem.case(unit_mesh(problem.reference.dimension, problem.is_gmsh, folder, cells)))
    return case


def broken_bounds(run: Run, problem: Ordinary) -> list[str]:
    least, most = run.history["min_u"].min(), run.history["max_u"].max()
    checks = {
        f"u falls to {least / (problem.lower or 1):.2f} of its lower bound": least < 0.5 * problem.lower,
        f"u rises to {most / (problem.upper or 1):.3f} of its upper bound": most > 1.03 * problem.upper,
        "a positive background grows a front": problem.lower > 0 and run.history["front_nodes"].any(),
    }
    return [text for text, is_broken in checks.items() if is_broken]


def time_ratio(run: Run, fem: Run, case: Path, ranks: int) -> float:
    """Of the two time loops. Near the limit each is the best of three, since a busy machine only ever adds time."""
    seconds = [[result.summary["seconds"]["time_loop"]] for result in (run, fem)]
    for _ in range(2 if 2.5 < seconds[0][0] / seconds[1][0] < 4 else 0):
        for times, method in zip(seconds, ("coupled", "fem")):
            again = solve(case, case.parent / "again", {"scheme.method": method}, ranks)
            times.append(again.summary["seconds"]["time_loop"])
    return float(min(seconds[0]) / min(seconds[1]))


def judge_terrain(seed: int, dimension: int, folder: Path, timed: bool, ranks: int) -> Verdict:
    problem, home, (cells, finer) = flood(seed, dimension), folder / f"{dimension}d_{seed}", TERRAIN_CELLS[dimension]
    cells = 48 if seed >= FIRST_HILL_SEED and dimension == 2 else cells
    home.mkdir(parents=True, exist_ok=True)
    verdict, case, m, p = Verdict(seed, str(problem)), home / "case.toml", problem.ground.m, problem.ground.p
    case.write_text("[mesh]\n" + unit_mesh(dimension, problem.ground.is_gmsh, home, cells))
    reference = problem.reference(cells * finer, folder / "references")
    verdict.volumes_error = np.abs(refined(problem.by_volumes(cells), finer) - reference).sum() / reference.sum()

    def seconds(method: str) -> float:
        run = solve(case, home / method, problem.settings() | {"scheme.method": method}, ranks or 1, timeout=TIMEOUT)
        return float(run.summary["seconds"]["time_loop"])

    try:
        taken, run = seconds("coupled"), Run(home / "coupled")
        verdict.error, verdict.steps = l1_error(run, (m + p - 2) / (p - 1), reference), run.summary["steps"]
        verdict.time_ratio = taken / seconds("monotone") if timed else math.nan
        verdict.problems += run.violations()
    except (RuntimeError, subprocess.TimeoutExpired) as error:
        verdict.problems.append(str(error)[-300:])
    checks = {
        "the error is over 1.2 times that of finite volumes": verdict.error > 1.2 * verdict.volumes_error,
        "it takes over twice the time of monotone": verdict.time_ratio > 2,
    }
    verdict.problems += [text for text, fails in checks.items() if fails]
    return verdict


def judge(
    seed: int, dimension: int, folder: Path, refine: bool = False, timed: bool = False, ranks: int = 0
) -> Verdict:
    if seed >= FIRST_TERRAIN_SEED:
        return judge_terrain(seed, dimension, folder, timed, ranks)
    problem, home = ordinary(seed, dimension), folder / f"{dimension}d_{seed}"
    problem.ranks = ranks or problem.ranks
    verdict, case = Verdict(seed, str(problem)), write_case(problem, home)
    error_of = partial(l1_error, m=problem.reference.m, reference=reference_solution(problem, folder / "references"))
    try:
        run = solve(case, home / "coupled", ranks=problem.ranks, timeout=TIMEOUT)
        verdict.error, verdict.steps = error_of(run), run.summary["steps"]
        verdict.problems += run.violations() + broken_bounds(run, problem)
        # Where `fem` fails or crawls, as on a sink at its negative values, it sets no limit.
        with contextlib.suppress(RuntimeError, subprocess.TimeoutExpired):
            if timed or verdict.error > 0.01:
                patience = 10 + 4 * run.summary["seconds"]["total"]
                fem = solve(case, home / "fem", {"scheme.method": "fem"}, problem.ranks, timeout=patience)
                verdict.fem_error = error_of(fem)
                verdict.time_ratio = time_ratio(run, fem, case, problem.ranks) if timed else math.nan
        if refine and verdict.error > REFERENCE_ERROR[dimension]:
            verdict.refined_error = error_of(solve(case, home / "refined", {"mesh.refine": 1}, timeout=16 * TIMEOUT))
    except (RuntimeError, subprocess.TimeoutExpired) as error:
        verdict.problems.append(str(error)[-300:])
    checks = {
        "the error is too large": verdict.error > LARGEST_ERROR,
        "the error is over twice fem's": verdict.error > 0.01 and verdict.error > 2 * verdict.fem_error,
        "the error does not fall under refinement": verdict.refined_error >= verdict.error,
        "it takes over three times fem's time": timed and verdict.time_ratio > 3,
    }
    verdict.problems += [text for text, fails in checks.items() if fails]
    return verdict


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    kinds = f"from {FIRST_GROUND_SEED} on, with beds and wells; from {FIRST_TERRAIN_SEED} on, on rough terrain"
    kinds += f"; from {FIRST_LAW_SEED} on, with other laws for the flux; from {FIRST_HILL_SEED} on, on smooth hills"
    parser.add_argument("--first-seed", type=int, default=0, help=kinds)
    parser.add_argument("--dimension", type=int, choices=[1, 2, 3], default=2)
    parser.add_argument("--refine", action="store_true", help="also demand that the error falls on a finer mesh")
    parser.add_argument(
        "--timed", action="store_true", help="also demand at most 3 times fem's time, or twice monotone's"
    )
    parser.add_argument("--ranks", type=int, default=0, help="for every case, in the place of 1 to 3 at random")
    parser.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    parser.add_argument("--keep", type=Path, help="a folder that keeps cases and results, and references for reuse")
    arguments = parser.parse_args()
    share_cores()
    folder = arguments.keep or Path(tempfile.mkdtemp(prefix="xmesh-compare-"))
    options = {name: getattr(arguments, name) for name in ("dimension", "refine", "timed", "ranks")}
    seeds, verdicts = range(arguments.first_seed, arguments.first_seed + arguments.cases), []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for v in pool.map(partial(judge, folder=folder, **options), seeds):
            figures = f"L1 {v.error:.2%}, fem {v.fem_error:.2%}, volumes {v.volumes_error:.2%}, "
            figures += f"refined {v.refined_error:.2%}, time {v.time_ratio:.2f}"
            failure = "".join(f"; FAILS: {text}" for text in v.problems)
            print(f"{v.seed:4} {v.description}: {figures.replace('nan%', '-')}, {v.steps} steps{failure}", flush=True)
            verdicts.append(v)
    for name, unit in [
        *((f"{kind}error", ".2%") for kind in ("", "fem_", "volumes_", "refined_")),
        ("time_ratio", ".2f"),
    ]:
        if known := [value for verdict in verdicts if not math.isnan(value := getattr(verdict, name))]:
            print(f"{name} of {len(known)} runs: median {np.median(known):{unit}}, largest {max(known):{unit}}")
    failed = sum(bool(verdict.problems) for verdict in verdicts)
    print(f"{failed} of {len(verdicts)} cases failed")
    if not arguments.keep:
        shutil.rmtree(folder)
    return int(failed > 0)
