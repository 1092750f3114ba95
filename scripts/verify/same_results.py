"""Runs every case of inputs/ with another build and with this one, and prints how far the results and times differ.

Use it on a change that should alter no result: copy the binary aside first.
"""

from __future__ import annotations

import argparse
import math
import os
import statistics
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from results import INPUTS, Run, executable, solve

TOLERANCE = 1e-9


def solve_with(binary: str, case: Path, output: Path) -> Run:
    with mock.patch.dict(os.environ, XMESH=binary):
        return solve(case, output)


def difference(one: Run, other: Run) -> float:
    """The largest difference of u or of a node's place in any frame, relative to the peak and to the domain's size."""
    if len(one) != len(other):
        return math.inf
    frames = [(one[number], other[number]) for number in range(len(one))]
    in_u = max(np.abs(a.u - b.u).max() for a, b in frames) / max(a.u.max() for a, _ in frames)
    in_place = max(np.abs(a.points - b.points).max() for a, b in frames) / np.ptp(frames[0][0].points)
    return float(max(in_u, in_place))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="the other xmesh binary")
    parser.add_argument("cases", nargs="*", type=Path, default=sorted(INPUTS.glob("*.toml")))
    parser.add_argument("--rounds", type=int, default=1, help="pairs of runs, of which the median time ratio is given")
    arguments = parser.parse_args()
    binaries, largest = {"ours": executable(), "other": arguments.other}, 0.0
    with tempfile.TemporaryDirectory(prefix="xmesh-same-") as folder:
        for case in arguments.cases:
            ratios = []
            for _ in range(arguments.rounds):
                ours, other = (solve_with(binary, case, Path(folder, name)) for name, binary in binaries.items())
                seconds = [run.summary["seconds"]["time_loop"] for run in (ours, other)]
                ratios.append(seconds[0] / seconds[1])
            largest = max(largest, apart := difference(ours, other))
            timing = f"time loop {seconds[0]:.2f} s, {statistics.median(ratios):.2f} times the other's"
            print(f"{case.stem:20} differs by {apart:.1e}; {timing}", flush=True)
    return int(largest > TOLERANCE)
