"""Switches off the method's special rules in turn, and runs the random sweeps without each.

A rule earns its place if cases fail without it, or get a clearly larger error, or need clearly more solves. The search
for a rule ends once such harms outnumber the gains by `--enough`. Join rules by commas to switch them off together.
"""

from __future__ import annotations

import argparse
import math
import os
import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from unittest import mock

from results import ROOT, Run, Settings, solve

from verify import compare, sweep
from verify.ordinary_problems import ordinary

DIMENSIONS = {"ALL": [2, 1], "NO_SEGMENTS": [2, 3], "NO_TETRAHEDRA": [2, 1], "TETRAHEDRA": [3]}
# A change is clear if it is by this factor, and by this much more.
CLEAR_ERROR, CLEAR_SOLVES = (1.3, 0.002), (1.5, 20)


def rules() -> dict[str, list[int]]:
    """Each rule, with the dimensions to try it in."""
    listed = re.findall(r"^    (\w+) on (\w+),$", (ROOT / "src/tracked/front/rules.rs").read_text(), re.MULTILINE)
    return {rule: DIMENSIONS[cells] for rule, cells in listed}


def solve_without(
    names: str, case: Path, output: Path, settings: Settings | None = None, timeout: float | None = None
) -> Run:
    with mock.patch.dict(os.environ, XMESH_WITHOUT=names):
        return solve(case, output, settings, timeout=timeout)


def overshoot(run: Run) -> float:
    """How far the peak rises. With no forcing it never does."""
    return float(run.history["max_u"].max() / run.history["max_u"][0] - 1)


@dataclass
class Score:
    """The default is that of a run that fails."""

    error: float = math.inf
    solves: float = math.inf
    seconds: float = math.inf

    def is_worse_than(self, other: Score) -> bool:
        has_more_error = self.error > CLEAR_ERROR[0] * other.error + CLEAR_ERROR[1]
        return has_more_error or self.solves > CLEAR_SOLVES[0] * other.solves + CLEAR_SOLVES[1]

    def __str__(self) -> str:
        return f"error {self.error:.2%}, {self.solves} solves, {self.seconds:.1f} s"


@dataclass
class Trial:
    case: Path
    error_of: Callable[[Run], float]

    def score(self, names: str, timeout: float | None) -> Score:
        with tempfile.TemporaryDirectory(prefix="xmesh-ablate-") as output:
            try:
                run = solve_without(names, self.case, Path(output), timeout=timeout)
            except (RuntimeError, subprocess.TimeoutExpired):
                return Score()
            return Score(self.error_of(run), run.summary["linear_solves"], run.summary["seconds"]["total"])

    @cached_property
    def baseline(self) -> Score:
        return self.score("", compare.TIMEOUT)


class Trials:
    """The cases of both sweeps, written when they are first needed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.written: dict[tuple[int, int], list[Trial]] = {}

    def of(self, dimension: int, seed: int) -> list[Trial]:
        if (dimension, seed) not in self.written:
            home = self.folder / f"sweep_{dimension}d_{seed}"
            sweep.write_case(seed, dimension, home)
            trials = [Trial(home / "case.toml", overshoot)]
            if dimension < 3:
                problem = ordinary(seed, dimension)
                reference = compare.reference_solution(problem, self.folder / "references")
                error_of = partial(compare.l1_error, m=problem.reference.m, reference=reference)
                trials.append(Trial(compare.write_case(problem, self.folder / f"{dimension}d_{seed}"), error_of))
            self.written[dimension, seed] = trials
        return self.written[dimension, seed]

    def first(self, count: int, dimensions: list[int]) -> Iterator[Trial]:
        return (trial for seed in range(count) for dimension in dimensions for trial in self.of(dimension, seed))


def ablate(names: str, trials: Iterator[Trial], enough: int) -> None:
    harms, gains, pairs = 0, 0, []
    for trial in trials:
        before = trial.baseline
        after = trial.score(names, min(compare.TIMEOUT, 3 + 6 * before.seconds))
        harm, gain = after.is_worse_than(before), before.is_worse_than(after)
        if harm or gain:
            print(f"    {trial.case.parent.name}: {before}; without {names}: {after}", flush=True)
        harms, gains = harms + harm, gains + gain
        pairs.append((before, after))
        if harms - gains >= enough:
            break
    both = [(before, after) for before, after in pairs if max(before.solves, after.solves) < math.inf]
    changed = sum(before.solves != after.solves for before, after in pairs)
    solves = sum(after.solves for _, after in both) / max(1, sum(before.solves for before, _ in both))
    print(
        f"{names}: {len(pairs)} cases, {changed} changed, {harms} harmed, {gains} gained; solves x{solves:.2f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", default=list(rules()))
    parser.add_argument("--seeds", type=int, default=200, help="of each sweep")
    parser.add_argument("--enough", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the cases, and references for reuse")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="xmesh-ablate-") as scratch:
        trials = Trials(arguments.keep or Path(scratch))
        for names in arguments.rules:
            dimensions = sorted({dimension for name in names.split(",") for dimension in rules()[name]})
            ablate(names, trials.first(arguments.seeds, dimensions), arguments.enough)
