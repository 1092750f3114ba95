#!/usr/bin/python3
"""Measures xmesh against the DOLFINx peer and against itself, and prints ratios taken in this one run.

Run it on an idle machine. The suites that use the peer need Debian's python3-dolfinx.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from plotting import METHOD_COLOURS, panels, save
from results import INPUTS, NODAL, ROOT, Settings, environment, solve, standard_barenblatt

MULTIGRID = {"solver.preset": "multigrid"}


@dataclass
class Timing:
    loop: float
    process: float
    error: float
    summary: dict[str, Any] = field(default_factory=dict)
    wet_nodes: float = 0

    @property
    def step(self) -> float:
        return self.loop / int(self.summary["steps"])

    @property
    def memory(self) -> list[int]:
        return list(self.summary["peak_memory_bytes"])

    def __str__(self) -> str:
        return f"{self.loop:.3g} s (process {self.process:.3g} s, L2 {self.error:.3g})"


def ours(settings: Settings, ranks: int = 1, threads: int = 1, case: str = "barenblatt") -> Timing:
    """Only the first and the last frame are written."""
    with tempfile.TemporaryDirectory(prefix="xmesh-benchmark-") as folder:
        started = time.perf_counter()
        run = solve(INPUTS / f"{case}.toml", Path(folder), {**NODAL, **settings, "output.frames": 1}, ranks, threads)
        process, summary = time.perf_counter() - started, run.summary
        wet_nodes = float(run.history["wet_nodes"].mean())
        return Timing(summary["seconds"]["time_loop"], process, summary["l2_error"], summary, wet_nodes)


def in_turns(*runs: Callable[[], Timing], rounds: int = 7) -> list[list[Timing]]:
    """The tries of each run. They take turns, so that a slow spell of the machine falls on all."""
    tries = [[run() for run in runs] for _ in range(rounds)]
    return [list(timings) for timings in zip(*tries)]


def beside_a_copy(run: Callable[[], Timing]) -> Timing:
    """The mean of two independent runs at once. What they lose to each other, the hardware costs."""
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: run(), range(2))
    return replace(first, loop=(first.loop + second.loop) / 2)


def typical(run: Callable[[], Timing]) -> Timing:
    """The median of three tries."""
    return sorted((run() for _ in range(3)), key=lambda timing: timing.loop)[1]


def ratio(title: str, above: list[Timing], below: list[Timing], seconds: Callable[[Timing], float]) -> None:
    """Prints the median over the rounds, since a shared machine changes its speed between them."""
    ratios = [seconds(a) / seconds(b) for a, b in zip(above, below)]
    times = " over ".join(f"{np.median([seconds(run) for run in runs]):.3g} s" for runs in (above, below))
    print(f"{title}: {np.median(ratios):.3f} ({min(ratios):.3g} to {max(ratios):.3g}); {times}")


@cache
def peer(m: float, cells: int, steps: int, half_width: float = 0.5, dimension: int = 2) -> Timing:
    options = {"m": m, "cells": cells, "steps": steps, "half-width": half_width, "dimension": dimension}
    line = [sys.executable, str(ROOT / "scripts/peer.py"), *(f"--{name}={value}" for name, value in options.items())]
    started = time.perf_counter()
    done = subprocess.run(line, env=environment(), check=False, capture_output=True, text=True)
    if done.returncode != 0:
        sys.exit(f"{done.stderr}The peer failed. It needs DOLFINx: apt-get install python3-dolfinx")
    result = json.loads(done.stdout)
    return Timing(result["time_loop"], time.perf_counter() - started, result["l2_error"])


def standard_peer(m: float, cells: int) -> Timing:
    return peer(m, cells, int(str(standard_barenblatt(m, cells)["time.steps"])))


def box(half_width: float, cells: int, dimension: int = 2) -> dict[str, object]:
    return {
        "mesh.min": [-half_width] * dimension,
        "mesh.max": [half_width] * dimension,
        "mesh.cells": [cells] * dimension,
    }


def first_steps(cells_per_unit: float, steps: int) -> dict[str, object]:
    """The first steps of the standard case with m = 2 at this resolution."""
    return {"time.end": f"t0 * (1 + {10 * steps / cells_per_unit})", "time.steps": steps}


def faster(title: str, slow: Timing, fast: Timing) -> None:
    print(f"{title}: {slow.loop / fast.loop:.4g} times faster; {fast} against {slow}")


def against_peer() -> None:
    for title, cells in [("same error, N = 64 against 320", 64), ("same mesh, N = 320", 320)]:
        faster(title, standard_peer(2, 320), typical(partial(ours, standard_barenblatt(2, cells))))
    faster("mostly wet", peer(2, 200, 100, 0.19), ours(box(0.19, 200) | {"time.steps": 100}))


def other_exponents() -> None:
    for m in (1, 1.7):
        faster(f"same mesh, m = {m}, N = 160", standard_peer(m, 160), ours(standard_barenblatt(m, 160)))


def error_against_time() -> None:
    figure, axes = panels(1, 1, 5.5, 4.2)
    for method, colour in METHOD_COLOURS.items():
        sizes = (20, 40, 80, 160, 320) if method == "coupled" else (20, 40, 80, 160)
        runs = [ours(standard_barenblatt(2, cells) | {"scheme.method": method}) for cells in sizes]
        axes.loglog([run.loop for run in runs], [run.error for run in runs], "o-", color=colour, label=method)
    runs = [standard_peer(2, cells) for cells in (20, 40, 80, 160, 320)]
    axes.loglog([run.loop for run in runs], [run.error for run in runs], "s--", color="black", label="DOLFINx")
    axes.set(xlabel="seconds in the time loop, one core", ylabel="L2 error", title="Barenblatt, m = 2")
    axes.legend()
    save(figure, ROOT / "docs/figures/error_against_time.png")


def scaling() -> None:
    # About as many steps as one set of factors lasts for.
    large = box(0.2, 720) | first_steps(1800, 18) | {"initial.barenblatt.center": [0.03, -0.02]}
    serial, on_ranks, on_threads = (partial(ours, large, *split) for split in [(1, 1), (2, 1), (1, 2)])
    # On a shared host the ratio of one round is easily off by a tenth.
    ranked, alone, threaded, crowded = in_turns(on_ranks, serial, on_threads, partial(beside_a_copy, serial), rounds=15)
    ratio("one run alone over one beside an independent copy", alone, crowded, lambda run: run.loop)
    ratio(f"1 rank over 2, {alone[0].wet_nodes:.0f} wet nodes", alone, ranked, lambda run: run.loop)
    ratio("assembly, 1 thread over 2", alone, threaded, lambda run: run.summary["seconds"]["assembly"])
    alone, ranked = in_turns(*(partial(ours, large | MULTIGRID, ranks) for ranks in (1, 2)), rounds=3)
    ratio("1 rank over 2, with multigrid", alone, ranked, lambda run: run.loop)

    sizes = [box(0.16, cells) | first_steps(cells / 0.32, 6) for cells in (380, 1200)]
    small, big = in_turns(*(partial(ours, size) for size in sizes), rounds=3)
    title = f"a step per wet node, {big[0].wet_nodes:.0f} of them over {small[0].wet_nodes:.0f}"
    ratio(title, big, small, lambda run: run.step / run.wet_nodes)

    tight, wide = in_turns(*(partial(ours, box(cells / 640, cells) | {"time.steps": 64}) for cells in (160, 440)))
    ratio("a step with ten times the dry cells over one without", wide, tight, lambda run: run.step)


def crossover() -> None:
    squares = [(box(0.16, cells) | first_steps(cells / 0.32, 4), "barenblatt") for cells in (40, 120, 380)]
    cubes = [(box(0.21, cells, 3) | first_steps(cells / 0.42, 3), "barenblatt_3d") for cells in (12, 24, 48)]
    for settings, case in squares + cubes:
        direct, multigrid = in_turns(*(partial(ours, settings | preset, case=case) for preset in ({}, MULTIGRID)))
        title = f"MUMPS over multigrid, {case}, {direct[0].wet_nodes:.0f} wet nodes"
        ratio(title, direct, multigrid, lambda run: run.loop)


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


def against_peer_3d() -> None:
    slow = peer(2, 40, 10, 0.21, 3)
    for cells in range(6, 40):
        fast = typical(partial(ours, box(0.21, cells, 3) | {"time.steps": -(-cells // 4)}, case="barenblatt_3d"))
        if fast.error <= slow.error:
            return faster(f"3D, same error, {cells}^3 against 40^3", slow, fast)


SUITES: dict[str, Callable[[], None]] = {
    suite.__name__.replace("_", "-"): suite
    for suite in (
        against_peer,
        other_exponents,
        error_against_time,
        scaling,
        crossover,
        memory,
        balance,
        tetrahedra,
        against_peer_3d,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} [default: the first four]"
    )
    names = parser.parse_args().suites or list(SUITES)[:4]
    if unknown := set(names) - set(SUITES):
        parser.error(f"no suite {', '.join(unknown)}")
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    for name in names:
        SUITES[name]()
        sys.stdout.flush()


if __name__ == "__main__":
    main()
