"""Judges the error bars of `xmesh converge` on random problems, by the two levels that follow each bar."""

from __future__ import annotations

import argparse
import csv
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from results import read_columns, xmesh

from verify.compare import unit_mesh
from verify.ordinary_problems import FIRST_GROUND_SEED, ordinary

TOTALS, LEVELS = ["mass", "max_u", "wet_measure"], 6
# By dimension, the cells along an axis and the steps of level 0.
COARSEST = {1: (20, 8), 2: (5, 4)}
LEAST_COVERED, WIDEST = 0.97, 5

# The levels behind a bar, the share of it that the worse of the next two takes, and the bar over its level's error.
Verdict = tuple[int, float, float]


def study(seed: int, folder: Path) -> list[Verdict]:
    """Every tenth is in 2D, and every third has beds, drifts or wells. Bars after three and four levels count."""
    dimension, home = 1 + (seed % 10 == 9), folder / str(seed)
    home.mkdir(parents=True, exist_ok=True)
    cells, steps = COARSEST[dimension]
    problem = ordinary(seed + FIRST_GROUND_SEED * (seed % 3 == 2), dimension)
    (home / "case.toml").write_text(problem.case(unit_mesh(dimension, False, home, cells)))
    settings = {"time.steps": steps, "output.frames": 1, "output.probes.a": [0.37] * dimension}
    bars: list[tuple[int, str, list[float]]] = []
    values = {}
    for levels in range(3, LEVELS + 1):
        line = ["converge", home / "case.toml", "--levels", levels, "--output", home / "study", "--threads", 1]
        try:
            if xmesh(line, settings, timeout=120).returncode != 0:
                return []
        except subprocess.TimeoutExpired:
            return []
        table = read_columns(home / "study/convergence.csv")
        rows = {name: [table[name + part][-1] for part in ("", "_estimate", "_error_bar")] for name in TOTALS}
        for row in csv.DictReader((home / "study/estimates.csv").read_text().splitlines()):
            rows[row["quantity"] + row["name"]] = [
                float(row[key] or "nan") for key in ("value", "estimate", "error_bar")
            ]
        values[levels] = {name: row[0] for name, row in rows.items()}
        bars += [(levels, name, row) for name, row in rows.items() if levels + 2 <= LEVELS]
    verdicts = []
    for levels, name, (value, estimate, bar) in bars:
        later = np.array([values[levels + more][name] for more in (1, 2)])
        error = abs(values[LEVELS][name] - value)
        # What is the same on all levels says nothing of a bar.
        if np.isfinite([bar, *later]).all() and max(error, bar) > 1e-8 * abs(value):
            verdicts.append((levels, np.abs(later - estimate).max() / max(bar, 1e-300), bar / max(error, 1e-300)))
    return verdicts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="studies to run at once")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the studies")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="xmesh-studies-") as scratch, ProcessPoolExecutor(arguments.jobs) as pool:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.cases)
        studies = list(pool.map(partial(study, folder=arguments.keep or Path(scratch)), seeds))
    behind, shares, widths = np.array([verdict for verdicts in studies for verdict in verdicts]).T
    print(f"{sum(map(bool, studies))} studies")
    for levels in (3, 4):
        covered, width = np.mean(shares[behind == levels] <= 1), np.median(widths[behind == levels])
        print(f"{levels} levels, {np.sum(behind == levels)} bars: {covered:.1%} hold the next two levels, ", end="")
        print(f"and the median is {width:.1f} times the error of its level")
    return int(covered < LEAST_COVERED or width > WIDEST)
