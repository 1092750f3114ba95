"""Reruns every example of inputs/ at a small size, and rewrites the results that the tests pin them to."""

from __future__ import annotations

import argparse
import json
import tempfile
from pathlib import Path

from results import INPUTS, ROOT, Settings, solve

PINS = ROOT / "tests/data/pins.json"

# An example that is not named here runs as it is written.
SMALLER: dict[str, Settings] = {
    "absorption": {"mesh.cells": [100], "time.end": 1.5},
    "annulus": {"mesh.cells": [40, 40]},
    "barenblatt": {"mesh.cells": [40, 40]},
    "barenblatt_3d": {"mesh.cells": [10, 10, 10], "time.steps": 5},
    "barenblatt_ball": {"mesh.refine": 0, "time.steps": 5},
    "barenblatt_disk": {"mesh.refine": 0},
    "drift": {"mesh.cells": [25, 20], "time.steps": 16},
    "filling_box": {"mesh.cells": [5, 5, 5]},
    "five_disks": {"mesh.cells": [40, 40]},
    "glacier": {"mesh.cells": [50], "time.end": 5000},
    "growth": {"mesh.cells": [40, 40]},
    "halfar": {"mesh.cells": [16, 16]},
    "hillslope": {"mesh.cells": [25, 15], "time.end": "60 * 86400"},
    "shell": {"mesh.cells": [10, 10, 10], "time.steps": 10},
    "tilted_v": {"mesh.cells": [60, 4], "time.end": 3000},
    "travelling_wave": {"mesh.cells": [20, 20], "time.steps": 30},
    "two_balls": {"mesh.cells": [12, 8, 8], "time.steps": 12},
    "viscous_current": {"mesh.cells": [30, 18], "time.end": 10},
    "waiting_time": {"mesh.cells": [100]},
    "well": {"mesh.cells": [20, 20]},
}


def examples() -> list[str]:
    return sorted(path.stem for path in INPUTS.glob("*.toml"))


def measure(example: str, folder: Path) -> dict[str, float]:
    """The mass, the peak and the wet measure at the end, and the errors if there is an exact solution."""
    run = solve(INPUTS / f"{example}.toml", folder, {"output.frames": 2, **SMALLER.get(example, {})})
    history, summary = run.history, run.summary
    found = {key: float(history[key][-1]) for key in ("mass", "max_u", "wet_measure")}
    return found | {key: summary[key] for key in ("l1_error", "l2_error") if summary[key] is not None}


def pinned() -> dict[str, dict[str, float]]:
    return dict(json.loads(PINS.read_text())) if PINS.exists() else {}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory(prefix="xmesh-pins-") as folder:
        old, new = pinned(), {example: measure(example, Path(folder)) for example in examples()}
    for example, results in new.items():
        for key, value in results.items():
            before = old.get(example, {}).get(key)
            if before and abs(value / before - 1) > 1e-9:
                print(f"{example}: {key} goes from {before:.9g} to {value:.9g}, by {value / before - 1:+.1e}")
    PINS.write_text(json.dumps(new, indent=1) + "\n")
