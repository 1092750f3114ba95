"""Reruns the tables of docs/verification.md that rest on exact solutions, and prints them as Markdown."""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from reference import exact_cases as cases
from reference import front_cases, law_cases
from reference.exact_cases import Case, solve_case
from reference.ground_cases import FAMILIES

Rows = Iterator[Sequence[object]]


def errors_and_orders(errors: Sequence[float]) -> list[str]:
    orders = -np.diff(np.log2(np.abs(errors)))
    return [", ".join(f"{error:.2e}" for error in errors), ", ".join(f"{order:.2f}" for order in orders)]


def norms(levels: Iterable[Case], folder: Path, keys: Sequence[str] = ("l1_error", "l2_error")) -> list[str]:
    summaries = [solve_case(case, folder).summary for case in levels]
    return [text for key in keys for text in errors_and_orders([summary[key] for summary in summaries])]


def standard(folder: Path, finest: int) -> Rows:
    sizes = [size for size in (80, 160, 320, 640, 1280) if size <= finest]
    yield "m", f"L1 error, N = 80 to {sizes[-1]}", "orders", "L2 error", "orders", "f_r", "orders"
    for m in (0.5, 1, 2, 4, 8):
        yield m, *norms((cases.barenblatt(m, size) for size in sizes), folder, ["l1_error", "l2_error", "front_error"])


def bar(folder: Path, _: int) -> Rows:
    yield "m", "f_r, N = 400, 1600, 6400"
    for m in (2, 4):
        yield m, norms((cases.barenblatt(m, size, 1) for size in (400, 1600, 6400)), folder, ["front_error"])[0]


def waves(folder: Path, _: int) -> Rows:
    yield "m", "Direction", "L2 error, N = 80", "f_r"
    for m in (0.5, 1, 2, 4):
        for direction, dimension in [("x", 1), ("0.8 * x + 0.6 * y", 2)]:
            summary = solve_case(cases.plane_wave(m, 80, direction, dimension), folder).summary
            yield m, direction, f"{summary['l2_error']:.1e}", f"{summary['front_error']:.1e}"


def solutions(folder: Path, _: int) -> Rows:
    yield "Solution", "m", "Cells across", "L1 error", "orders", "L2 error", "orders"
    families: list[tuple[str, Callable[[float, int], Case], list[int]]] = [
        ("ellipse", partial(cases.ellipsoid, axes=[0.5, 0.2]), [20, 40, 80]),
        ("ellipsoid", partial(cases.ellipsoid, axes=[0.5, 0.35, 0.25]), [8, 16]),
        ("porous Fisher wave", cases.fisher_wave, [100, 200, 400]),
    ]
    for name, case, sizes in families:
        for m in (1, 3):
            yield name, m, str(sizes)[1:-1], *norms((case(m, size) for size in sizes), folder)


def constants(folder: Path, _: int) -> Rows:
    yield "Constant", "Exact", "Cells across", "Relative error", "orders"
    known: list[tuple[str, float, Callable[[int, Path], float], list[int]]] = [
        *(
            (f"a wall wets a dry bar, m = {m}", exact, partial(cases.wall_constant, m), [100, 200, 400, 800])
            for m, exact in cases.WALL_CONSTANTS.items()
        ),
        ("a wall drops to 0, m = 1", cases.OUTFLOW, cases.outflow_constant, [100, 200, 400, 800]),
        ("an inflow wets a dry bar, m = 3", cases.INFLOW_FRONT, cases.inflow_constant, [100, 200, 400, 800]),
        ("a point source wets a plane, m = 3", cases.POINT_SOURCE, cases.point_source_constant, [20, 40, 80]),
        *(
            (f"a hole closes, m = {m}", exact, partial(cases.hole_exponent, m), [40, 80])
            for m, exact in cases.HOLE_EXPONENTS.items()
        ),
    ]
    for name, exact, measure, sizes in known:
        yield name, exact, str(sizes)[1:-1], *errors_and_orders([measure(size, folder) / exact - 1 for size in sizes])


def ground(folder: Path, _: int) -> Rows:
    yield "Solution", "m", "Cells across", "L1 error", "orders"
    for name, (case, exponents, coarsest) in FAMILIES.items():
        sizes = [coarsest, 2 * coarsest, 4 * coarsest]
        for m in exponents:
            yield name, m, str(sizes)[1:-1], *norms((case(m, size) for size in sizes), folder, ["l1_error"])


def laws(folder: Path, _: int) -> Rows:
    yield "Solution", "Cells across", "L1 error", "orders", "Mean front error, in h"
    for name, (case, coarsest) in law_cases.FAMILIES.items():
        sizes = [coarsest, 2 * coarsest, 4 * coarsest]
        summaries = [solve_case(case(size), folder).summary for size in sizes]
        fronts = ", ".join(f"{summary['front_error']:.3f}" for summary in summaries if summary["front_error"])
        yield name, str(sizes)[1:-1], *errors_and_orders([summary["l1_error"] for summary in summaries]), fronts


def fronts(folder: Path, _: int) -> Rows:
    yield "Front", "Measure", "Errors on three levels", "orders"
    for name, (m, *_rest) in front_cases.ROUND.items():
        yield (
            f"{name}, m = {m}",
            "L1",
            *norms((front_cases.round_case(name, size) for size in (20, 40, 80)), folder, ["l1_error"]),
        )
    summaries = [solve_case(front_cases.kersner(size), folder).summary for size in (20, 40, 80)]
    for measure, key in [("L1", "l1_error"), ("mean distance", "front_error"), ("worst node", "front_error_max")]:
        errors = [summary[key] * (1 if measure == "L1" else summary["h"]) for summary in summaries]
        yield "Kersner's, m = 0.5", measure, *errors_and_orders(errors)
    for name, case in [("at a slanted wall", front_cases.slanted_wall), ("round a corner", front_cases.round_a_corner)]:
        runs = [solve_case(case(level, folder), folder / str(level)) for level in range(4)]
        yield (
            name,
            "worst node",
            *errors_and_orders([front_cases.worst_front_distance(*runs[k : k + 2]) for k in range(3)]),
        )
    for method, errors in front_cases.slower_material_errors([1, 2, 3], folder).items():
        yield f"into a slower material, `{method}`", "L1", *errors_and_orders(errors)
    errors = [front_cases.adaptive_wall_error(size, folder) for size in (100, 200, 400)]
    yield "from a wall, adaptive steps, 1D", "front", *errors_and_orders(errors)
    masses = [solve_case(front_cases.tumour(79, size), folder).summary["mass"] for size in (40, 80, 160)]
    yield "growth, m = 79", "change of the mass", *errors_and_orders(list(-np.diff(masses)))
    near, far = (solve_case(front_cases.facing_a_wall(width), folder).summary["l2_error"] for width in (0.19, 0.205))
    yield "facing a wall", "L2, within a cell of it over beyond", f"{near / far:.1f}", ""


def tetrahedra(folder: Path, _: int) -> Rows:
    yield "m", "L1 error, 10, 20 and 40 cells along", "orders", "Worst front node at the end, in h", "In any frame"
    for m in cases.WALL_CONSTANTS:
        errors, misses = [], []
        for size in (10, 20, 40):
            run = solve_case(cases.wetting_wall_on_tetrahedra(m, size, folder), folder)
            errors.append(cases.wall_l1_error(run, m))
            misses.append(cases.wall_front_errors(run, m))
        last, worst = (", ".join(f"{pick(miss):.2f}" for miss in misses) for pick in (lambda miss: miss[-1], max))
        yield m, *errors_and_orders(errors), last, worst


SUITES = {
    suite.__name__: suite for suite in (standard, bar, waves, solutions, constants, ground, fronts, laws, tetrahedra)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)}; by default all")
    parser.add_argument("--finest", type=int, default=1280, help="the largest N of the standard case")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}")
    with tempfile.TemporaryDirectory(prefix="xmesh-verify-") as scratch:
        for name in arguments.suites or SUITES:
            print(f"\n{name}\n")
            for number, row in enumerate(SUITES[name](Path(scratch), arguments.finest)):
                print(
                    "| " + " | ".join(map(str, row)) + " |" + ("\n" + "|---" * len(row) + "|") * (number == 0),
                    flush=True,
                )
