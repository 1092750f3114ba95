"""What many wells, probes, frames and pixels cost, at one and ten times the size."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from results import solve

from bench.timing import Timing, in_turns, ratio


def run(write: Callable[[Path, int], list[str]], size: int) -> Timing:
    with tempfile.TemporaryDirectory(prefix="xmesh-growth-") as name:
        case = Path(name) / "case.toml"
        case.write_text("\n".join(["equation.m = 1", "time.end = 1", *write(Path(name), size)]))
        started = time.perf_counter()
        summary = solve(case, Path(name) / "out").summary
        return Timing(summary["seconds"]["total"], time.perf_counter() - started, 0, summary)


def square(cells: int, frames: int = 1) -> list[str]:
    mesh = f"mesh = {{ min = [0, 0], max = [1, 1], cells = [{cells}, {cells}] }}"
    return [mesh, f"output.frames = {frames}", f"time.steps = {frames}", "time.graded_start = false"]


def places(count: int) -> list[list[float]]:
    return list(np.random.default_rng(1).random((count, 2)).tolist())


def pumping_table(folder: Path, wells: int) -> list[str]:
    rates = np.column_stack([np.arange(365), np.random.default_rng(1).random((365, wells))])
    header = ",".join(["day", *(f"w{k}" for k in range(wells))])
    np.savetxt(folder / "rates.csv", rates, "%.4f", ",", header=header, comments="")
    data = [f'data.w{k} = {{ file = "rates.csv", column = "w{k}", interpolation = "step" }}' for k in range(wells)]
    pumps = [f'wells.w{k} = {{ at = {at}, rate = "-1e-6 * w{k}(t)" }}' for k, at in enumerate(places(wells))]
    return [*square(30), "initial.u = 1", *data, *pumps]


def points(_: Path, count: int) -> list[str]:
    wells = [f"wells.w{k} = {{ at = {at}, rate = 0 }}" for k, at in enumerate(places(count))]
    return [
        *square(600),
        "initial.u = 0",
        *wells,
        *(f"output.probes.p{k} = {at}" for k, at in enumerate(places(count))),
    ]


def frames(_: Path, count: int) -> list[str]:
    return [*square(3, count), "initial.u = 1", "output.probes.p = [0.1, 0.1]", "boundary.left.inflow = 0.5"]


def grid(folder: Path, pixels: int) -> list[str]:
    header = f"ncols 1000\nnrows {pixels // 1000}\nxllcorner 0\nyllcorner 0\ncellsize 1"
    heights = 100 + 900 * np.random.default_rng(1).random((pixels // 1000, 1000))
    np.savetxt(folder / "dem.asc", heights, "%.2f", header=header, comments="")
    return [*square(3), 'data.dem.file = "dem.asc"', 'initial.u = "dem(x, y)"']


def growth() -> None:
    for write, size in [(pumping_table, 200), (points, 200), (frames, 200), (grid, 1_000_000)]:
        large, small = in_turns(partial(run, write, 10 * size), partial(run, write, size), rounds=3)
        ratio(f"{write.__name__}, {10 * size} over {size}", large, small)
        print(f"  {(large[0].memory[0] - small[0].memory[0]) / (9 * size):.0f} bytes for each one more")
