"""Halfar's dome: error against time for `coupled`, `monotone` and explicit differences."""

from __future__ import annotations

import json
import subprocess
from functools import partial

import numpy as np
from plotting import panels, save
from results import ROOT, Array

from bench.timing import Timing, box, in_turns, timed

# The box just holds the last front, with a cell and a half to spare.
# The solvers are compared at this L1 error over the volume.
LAST_FRONT, ERROR = 0.853, 1e-3
PROGRAM = ROOT / "target/explicit_ice"


def explicit(cells: int) -> Timing:
    result = json.loads(
        subprocess.run([PROGRAM, str(cells), str(LAST_FRONT / (1 - 3 / cells))], check=True, capture_output=True).stdout
    )
    return Timing(result["time_loop"], result["time_loop"], result["l1_error"])


def xmesh(method: str, cells: int, steps: int) -> Timing:
    run = timed(
        "halfar",
        box(LAST_FRONT / (1 - 3 / cells), cells) | {"time.steps": steps, "scheme.method": method, "output.frames": 1},
    )
    return Timing(run.loop, run.process, run.summary["l1_error"] / run.summary["mass"])


def seconds_at_the_error(seconds: Array, errors: Array) -> float:
    """Along the line through the two runs whose errors are nearest."""
    nearest = np.argsort(np.abs(np.log(errors / ERROR)))[:2]
    return float(np.exp(np.polyval(np.polyfit(np.log(errors[nearest]), np.log(seconds[nearest]), 1), np.log(ERROR))))


def ice() -> None:
    source = ROOT / "scripts/bench/explicit_ice.c"
    subprocess.run(["cc", "-O3", "-march=native", "-ffast-math", source, "-lm", "-o", PROGRAM], check=True)
    ladders = {
        "coupled": [partial(xmesh, "coupled", cells, cells // 2) for cells in (18, 24, 32, 48)],
        "monotone": [partial(xmesh, "monotone", cells, cells // 8 + 8) for cells in (40, 80, 160)],
        "explicit differences": [partial(explicit, cells) for cells in (40, 80, 160, 240, 320)],
    }
    (figure, axes), found = panels(1, 1, 5.5, 4), {}
    for name, ladder in ladders.items():
        tries = in_turns(*ladder, rounds=3)
        seconds = np.array([np.median([run.loop for run in runs]) for runs in tries])
        errors = np.array([runs[0].error for runs in tries])
        found[name] = seconds_at_the_error(seconds, errors)
        print(f"{name}: " + ", ".join(f"{error:.2e} in {time:.3g} s" for error, time in zip(errors, seconds)))
        axes.loglog(seconds, errors, "o-", label=name)
    for name, time in found.items():
        print(f"{name}: {time:.3g} s to {ERROR}, {time / found['coupled']:.1f} times coupled's")
    axes.set(xlabel="seconds", ylabel="L1 error over the volume")
    axes.legend()
    save(figure, ROOT / "docs/figures/halfar.png")
