"""Timed runs of xmesh and its peers, and ratios of runs that take turns."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from results import INPUTS, NODAL, ROOT, Settings, environment, solve

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"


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


def timed(case: str, settings: Settings, ranks: int = 1, threads: int = 1) -> Timing:
    """A case of inputs/."""
    with tempfile.TemporaryDirectory(prefix="xmesh-benchmark-") as folder:
        started = time.perf_counter()
        run = solve(INPUTS / f"{case}.toml", Path(folder), settings, ranks, threads)
        process, summary = time.perf_counter() - started, run.summary
        wet_nodes = float(run.history["wet_nodes"].mean())
        return Timing(summary["seconds"]["time_loop"], process, summary["l2_error"], summary, wet_nodes)


def ours(settings: Settings, ranks: int = 1, threads: int = 1, case: str = "barenblatt") -> Timing:
    """From nodal data. Only the first and the last frame are written."""
    return timed(case, {**NODAL, **settings, "output.frames": 1}, ranks, threads)


def box(half_width: float, cells: int, dimension: int = 2) -> dict[str, object]:
    return {
        "mesh.min": [-half_width] * dimension,
        "mesh.max": [half_width] * dimension,
        "mesh.cells": [cells] * dimension,
    }


def peer(line: Sequence[object], advice: str = "") -> Timing:
    started = time.perf_counter()
    done = subprocess.run(list(map(str, line)), env=environment(), check=False, capture_output=True, text=True)
    if done.returncode != 0:
        raise RuntimeError(f"{done.stderr}The peer failed. {advice}")
    result = json.loads(done.stdout)
    return Timing(result["time_loop"], time.perf_counter() - started, result["l2_error"])


def dolfinx(dimension: int, half_width: float, cells: int, steps: int, m: float = 2) -> Timing:
    options = {"m": m, "cells": cells, "steps": steps, "half-width": half_width, "dimension": dimension}
    line = [sys.executable, ROOT / "scripts/bench/peer.py", *(f"--{name}={value}" for name, value in options.items())]
    return peer(line, "It needs DOLFINx: apt-get install python3-dolfinx")


@cache
def explicit_program(dimension: int) -> Path:
    program = ROOT / f"target/explicit_peer_{dimension}d"
    program.parent.mkdir(exist_ok=True)
    flags = ["-O3", "-march=native", "-ffast-math", f"-DDIMENSION={dimension}"]
    subprocess.run(["cc", *flags, str(ROOT / "scripts/bench/explicit_peer.c"), "-lm", "-o", str(program)], check=True)
    return program


def explicit(dimension: int, half_width: float, cells: int) -> Timing:
    return peer([explicit_program(dimension), cells, half_width])


def in_turns(*runs: Callable[[], Timing], rounds: int) -> list[list[Timing]]:
    """The tries of each run. They take turns, so that a slow spell of the machine falls on all."""
    tries = [[run() for run in runs] for _ in range(rounds)]
    return [list(timings) for timings in zip(*tries)]


def ratio(
    title: str, above: list[Timing], below: list[Timing], seconds: Callable[[Timing], float] = lambda run: run.loop
) -> None:
    """Prints the median over the rounds, since a shared machine changes its speed between them."""
    ratios = [seconds(a) / seconds(b) for a, b in zip(above, below)]
    times = " over ".join(f"{np.median([seconds(run) for run in runs]):.3g}" for runs in (above, below))
    print(f"{title}: {np.median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g}); {times}", flush=True)
