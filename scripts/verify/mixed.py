"""Runs small random cases that mix every feature, and checks that none stops, stalls or loses a load.

With --twins each is also run in other units, from a shifted origin and a raised datum, and on three ranks.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from results import Run, share_cores, xmesh

from .mixed_cases import UNITS, Mixed, draw

# A run that takes more tries has stalled.
MOST_TRIES = 20_000
MOST_DRIFT = 1e-7
# A source's integral is right to about this share, and twins agree to the next.
LOAD_ERROR = 2e-3
TWIN_ERROR = 1e-2
HOLDERS = ("equation.bed", "equation.drift")


@dataclass
class Outcome:
    seed: int
    problems: list[str] = field(default_factory=list)
    tries: int = 0
    solves: int = 0
    # The mean difference of u from that of each twin, over the mean of u at its highest.
    differences: list[float] = field(default_factory=list)


def solve_mixed(case: Mixed, folder: Path, ranks: int, timeout: float) -> Run:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "case.toml").write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in case.settings.items()))
    arguments = ["run", folder / "case.toml", "--output", folder / "output", "--overwrite", "--threads", 1]
    done = xmesh(arguments, ranks=ranks, timeout=timeout)
    # A film drains as a power of the time. Out of a hollow, against a drift or for a large m it never gets there.
    may_linger = case.settings["equation.m"] in (5, 8, 20, 80) or any(key in case.settings for key in HOLDERS)
    if done.returncode != 0 or "only approached" in done.stderr and not may_linger:
        raise RuntimeError(done.stderr.strip())
    return Run(folder / "output")


def lost_loads(case: Mixed, run: Run) -> list[str]:
    """The terms whose flow and unmet part do not add up to what they asked for."""
    summary = run.summary
    flows = summary.get("rates") or {name: column[-1] for name, column in run.flows.items()}
    shares = {name: (flows[name] - summary["unmet"][name]) / asked for name, asked in case.asked.items()}
    return [f"{name} has {share:.4g} of its load" for name, share in shares.items() if not abs(share - 1) < LOAD_ERROR]


def run_case(seed: int, folder: Path, has_twins: bool = False, timeout: float = 120) -> Outcome:
    names, outcome, first = list(UNITS), Outcome(seed), None
    runs = [(names[seed % len(names)], 1)]
    runs += [("map" if runs[0][0] != "map" else "laboratory", 1), (runs[0][0], 3)] if has_twins else []
    for name, ranks in runs:
        case = draw(seed, UNITS[name])
        try:
            run = solve_mixed(case, folder / f"{name}_{ranks}", ranks, timeout)
        except (RuntimeError, subprocess.TimeoutExpired) as error:
            cause = "it stalls" if isinstance(error, subprocess.TimeoutExpired) else str(error)[:300]
            outcome.problems.append(f"{name} on {ranks}: {cause}")
            return outcome
        summary = run.summary
        tries = summary["steps"] + summary["rejected_steps"]
        problems = run.violations(MOST_DRIFT) + lost_loads(case, run) + ["it stalls"] * (tries > MOST_TRIES)
        u = run[-1].u / case.height
        if first is None:
            outcome.tries, outcome.solves, first = tries, summary["linear_solves"], u
        else:
            highest = max(run.history["mass"].max() / case.mass, first.mean(), np.finfo(float).tiny)
            outcome.differences.append(float(np.abs(u - first).mean() / highest))
            problems += [f"u differs by {outcome.differences[-1]:.1e}"] * (outcome.differences[-1] > TWIN_ERROR)
        outcome.problems += [f"{name} on {ranks}: {problem}" for problem in problems]
    return outcome


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, nargs="+", help="these, in the place of a range")
    parser.add_argument("--twins", action="store_true")
    parser.add_argument("--timeout", type=float, default=120, help="seconds after which a run has stalled")
    parser.add_argument("--jobs", type=int, default=1, help="cases to run at once")
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the cases and their results")
    arguments = parser.parse_args()
    share_cores()
    os.environ.setdefault("XMESH_CHECK_RANKS", "1")

    def run_seed(seed: int) -> Outcome:
        with tempfile.TemporaryDirectory(prefix="xmesh-mixed-") as scratch:
            return run_case(seed, (arguments.keep or Path(scratch)) / str(seed), arguments.twins, arguments.timeout)

    seeds = arguments.seeds or range(arguments.first_seed, arguments.first_seed + arguments.cases)
    outcomes = []
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for outcome in pool.map(run_seed, seeds):
            counts = f"{outcome.tries} tries, {outcome.solves} solves"
            twins = "".join(f", {difference:.0e} off" for difference in outcome.differences)
            print(f"{outcome.seed:5} {counts}{twins}", *outcome.problems, sep="; ", flush=True)
            outcomes.append(outcome)
    failed = sum(bool(outcome.problems) for outcome in outcomes)
    print(f"{failed} of {len(outcomes)} cases failed, in {sum(outcome.solves for outcome in outcomes)} solves")
    return int(failed > 0)
