"""Measures xmesh against its peers, its released version and itself, and prints ratios taken in this one run.

Run it on an idle machine. The suites with peers need Debian's python3-dolfinx.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from unittest import mock

import numpy as np
from results import ROOT

from bench.catchment import catchment
from bench.critical_path import critical_path
from bench.growth import growth
from bench.ice import ice
from bench.race import race
from bench.steady import steady
from bench.timing import Timing, box, dolfinx, in_turns, ours, ratio, timed

MULTIGRID = {"solver.preset": "multigrid"}
RELEASED = "5fa9f9a"


@cache
def released_program() -> str:
    folder = ROOT / "target" / RELEASED
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", RELEASED], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "--extract"], cwd=folder, check=True, input=archive)
    subprocess.run(
        ["cargo", "build", "--release", "--locked", "--quiet", "--target-dir=target"], cwd=folder, check=True
    )
    return str(folder / "target/release/xmesh")


def released(run: Callable[[], Timing]) -> Timing:
    with mock.patch.dict(os.environ, XMESH=released_program()):
        return run()


def beside_a_copy(run: Callable[[], Timing]) -> Timing:
    """The mean of two independent runs at once. What they lose to each other, the hardware costs."""
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: run(), range(2))
    return replace(first, loop=(first.loop + second.loop) / 2)


def first_steps(cells_per_unit: float, steps: int) -> dict[str, object]:
    """The first steps of the standard case with m = 2 at this resolution."""
    return {"time.end": f"t0 * (1 + {10 * steps / cells_per_unit})", "time.steps": steps}


def large_blob() -> dict[str, object]:
    """230,000 wet nodes, for about as many steps as one set of factors lasts."""
    return box(0.2, 720) | first_steps(1800, 18) | {"initial.barenblatt.center": [0.03, -0.02]}


def against_peer() -> None:
    race(2)


def against_peer_3d() -> None:
    race(3)


def other_exponents() -> None:
    for m, half_width in [(1, 0.2), (1.7, 0.1875)]:
        settings = box(half_width, 120) | {"equation.m": m, "time.steps": 10}
        theirs, mine = in_turns(partial(dolfinx, 2, half_width, 120, 10, m), partial(ours, settings), rounds=3)
        ratio(f"DOLFINx over xmesh, same mesh and steps, m = {m}, time loop", theirs, mine)
        ratio("  L2 error", theirs, mine, lambda run: run.error)


def against_released() -> None:
    for case in ("five_disks", "annulus", "two_balls"):
        run = partial(timed, case, {})
        old, new = in_turns(partial(released, run), run, rounds=5)
        ratio(f"released over this, {case}", old, new)
        ratio("  a step", old, new, lambda run: run.step)
    run = partial(timed, "barenblatt", large_blob() | {"output.frames": 1}, 2)
    old, new = in_turns(partial(released, run), run, rounds=5)
    ratio("released over this, a large blob on 2 ranks", old, new)
    ratio("  bytes a cell", old, new, lambda run: sum(run.memory) / run.summary["cells"])
    run = partial(timed, "barenblatt", {"mesh.refine": 2, "time.steps": 64, "output.frames": 16})
    old, new = in_turns(partial(released, run), run, rounds=5)
    ratio("released over this, output of the standard case", old, new, lambda run: run.summary["seconds"]["output"])


def source() -> None:
    sources = ["0.5 * u", "u * (1 - u)", "(2 + sin(5 * x)) * u"]
    settings = box(0.2, 160) | {"time.steps": 60}
    runs = [partial(ours, settings | {"equation.source": source}) for source in [None, *sources]]
    without, *others = in_turns(*runs, rounds=7)
    for name, with_it in zip(sources, others):
        ratio(f"the source {name} over none", with_it, without)


def threads() -> None:
    runs = [partial(timed, "annulus", {}, *split) for split in [(1, 1), (1, 2), (2, 1)]]
    alone, threaded, ranked = in_turns(*runs, rounds=7)
    ratio("annulus, 1 thread over 2", alone, threaded)
    ratio("annulus, 1 rank over 2", alone, ranked)


def scaling() -> None:
    large = large_blob()
    serial, on_ranks, on_threads = (partial(ours, large, *split) for split in [(1, 1), (2, 1), (1, 2)])
    # On a shared host the ratio of one round is easily off by a tenth.
    ranked, alone, threaded, crowded = in_turns(on_ranks, serial, on_threads, partial(beside_a_copy, serial), rounds=7)
    ratio("one run alone over one beside an independent copy", alone, crowded)
    ratio(f"1 rank over 2, {alone[0].wet_nodes:.0f} wet nodes", alone, ranked)
    ratio("assembly, 1 thread over 2", alone, threaded, lambda run: run.summary["seconds"]["assembly"])
    alone, ranked = in_turns(*(partial(ours, large | MULTIGRID, ranks) for ranks in (1, 2)), rounds=3)
    ratio("1 rank over 2, with multigrid", alone, ranked)

    sizes = [box(0.16, cells) | first_steps(cells / 0.32, 6) for cells in (380, 1200)]
    small, big = in_turns(*(partial(ours, size) for size in sizes), rounds=3)
    title = f"a step per wet node, {big[0].wet_nodes:.0f} of them over {small[0].wet_nodes:.0f}"
    ratio(title, big, small, lambda run: run.step / run.wet_nodes)

    tight, wide = in_turns(
        *(partial(ours, box(cells / 640, cells) | {"time.steps": 64}) for cells in (160, 440)), rounds=7
    )
    ratio("a step with ten times the dry cells over one without", wide, tight, lambda run: run.step)


def crossover() -> None:
    squares = [(box(0.16, cells) | first_steps(cells / 0.32, 4), "barenblatt") for cells in (40, 120, 380)]
    cubes = [(box(0.21, cells, 3) | first_steps(cells / 0.42, 3), "barenblatt_3d") for cells in (12, 24, 48)]
    for settings, case in squares + cubes:
        direct, multigrid = in_turns(
            *(partial(ours, settings | preset, case=case) for preset in ({}, MULTIGRID)), rounds=7
        )
        title = f"MUMPS over multigrid, {case}, {direct[0].wet_nodes:.0f} wet nodes"
        ratio(title, direct, multigrid)


def describe_size(title: str, run: Timing) -> None:
    cells, memory = run.summary["cells"], run.memory
    print(
        f"{title}: {cells} cells, {sum(memory) / cells:.0f} bytes a cell, {sum(memory) / 1e9:.2f} GB, largest rank "
        f"{max(memory) / np.mean(memory):.2f} of the mean, set-up {run.summary['seconds']['setup']:.3g} s, "
        f"{run.step:.3g} s a step, L2 {run.error:.3g}, drift {run.summary['mass_drift']:.1e}"
    )


def memory() -> None:
    for cells, refine, steps in [(40, 4, 4), (128, 4, 12), (128, 5, 3)]:
        settings = {"mesh.cells": [cells] * 2, "mesh.refine": refine} | first_steps(cells << refine, steps)
        describe_size(f"{cells} x {cells}, refine = {refine}, 4 ranks, {steps} steps", ours(settings, ranks=4))
    widest = {"mesh.cells": [128] * 2, "mesh.refine": 4, "initial.barenblatt.radius": 0.15 * 3 ** (1 / 6)}
    describe_size("128 x 128, refine = 4, as wide as at 3 t0", ours(widest | first_steps(2048, 4), ranks=4))


def balance() -> None:
    blob = {"equation.m": 1, "initial.barenblatt.center": [0.15, -0.1], "initial.barenblatt.radius": 0.08}
    settings = blob | {"mesh.cells": [160, 160], "time.end": "100 * t0", "time.steps": None, "time.tolerance": 1e-3}
    for ranks in (4, 16, 32):
        run = ours(settings, ranks)
        counts = ", ".join(f"{value:.0f} {name}" for name, value in run.summary["per_step"].items())
        print(
            f"{ranks} ranks: imbalance {run.summary['mean_imbalance']:.3f}, {run.summary['rebalances']} rebalances in "
            f"{run.summary['steps']} steps, {run.wet_nodes:.0f} wet nodes; a step has {counts}"
        )


def tetrahedra() -> None:
    settings = box(0.3, 96, 3) | first_steps(160, 2)
    for name, preset in [("MUMPS", {}), ("multigrid", MULTIGRID)]:
        describe_size(f"{name}, 2 ranks", ours(settings | preset, ranks=2, case="barenblatt_3d"))


SUITES: dict[str, Callable[[], None]] = {
    suite.__name__.replace("_", "-"): suite
    for suite in (
        against_peer,
        against_released,
        source,
        threads,
        catchment,
        steady,
        ice,
        critical_path,
        against_peer_3d,
        other_exponents,
        scaling,
        crossover,
        memory,
        balance,
        growth,
        tetrahedra,
    )
} | {"error-against-time": against_peer}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} [default: the first four]"
    )
    names = parser.parse_args().suites or list(SUITES)[:4]
    if unknown := set(names) - set(SUITES):
        parser.error(f"no suite {', '.join(unknown)}")
    for name in names:
        SUITES[name]()
        sys.stdout.flush()
