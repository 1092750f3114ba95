#!/usr/bin/python3
"""Tabulates and plots a scaling sweep: the runs of one case in the subfolders of a folder.

The sweep is weak if the meshes differ. Speed is then cells times steps a second, and the serial fraction is
Gustafson's.
"""

import csv
import sys
from typing import Any

from needs import packages

with packages("numpy", "h5py", "matplotlib"):
    import numpy as np
    from plotting import folder_and_picture, panels, save
    from results import Array, Run

PHASES = ["assembly", "linear_solver", "front", "other", "setup", "output"]


def tabulate(runs: list[dict[str, Any]]) -> dict[str, Array]:
    """The columns of scaling.csv, against the first of these summaries."""
    table = {name: np.array([run[name] for run in runs]) for name in ("ranks", "threads", "cells", "steps")}
    seconds = np.array([run["seconds"]["time_loop"] for run in runs])
    cores, is_weak = table["ranks"] * table["threads"], len(set(table["cells"])) > 1
    speed = (table["cells"] * table["steps"] if is_weak else 1) / seconds
    speed_up, ideal = speed / speed[0], cores / cores[0]
    more = np.where(ideal > 1, ideal, np.nan)
    # Karp and Flatt's measure solves Amdahl's law for the serial fraction.
    serial = (more - speed_up) / (more - 1) if is_weak else (1 / speed_up - 1 / more) / (1 - 1 / more)
    return table | {
        "seconds": seconds,
        "speed_up": speed_up,
        "efficiency": speed_up / ideal,
        "serial_fraction": serial,
        "waiting_seconds": np.array([run.get("waiting_seconds", np.nan) for run in runs]),
    }


def main() -> None:
    folder, picture = folder_and_picture(__doc__, "scaling.png")
    runs = [Run(path.parent).summary for path in folder.glob("*/summary.json")]
    runs = sorted(
        (run for run in runs if run["finished"]), key=lambda run: (run["ranks"] * run["threads"], run["ranks"])
    )
    if not runs or len({(run["dimension"], run["final_time"]) for run in runs}) > 1:
        sys.exit(f"error: the subfolders of {folder} must hold finished runs of one case")
    table = tabulate(runs)
    rows = [list(table), *zip(*(["" if np.isnan(x) else f"{x:.10g}" for x in column] for column in table.values()))]
    with picture.with_suffix(".csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    print(f"wrote {picture.with_suffix('.csv')}")

    cores, is_weak = table["ranks"] * table["threads"], len(set(table["cells"])) > 1
    figure, ((speed, efficiency), (serial, phases)) = panels(2, 2, 4.6, 3.4)
    speed.loglog(cores, cores / cores[0], ":", color="0.6", label="ideal")
    for count in np.unique(table["threads"]):
        chosen = table["threads"] == count
        speed.loglog(cores[chosen], table["speed_up"][chosen], "o-", label=f"{count} threads a rank")
        efficiency.semilogx(cores[chosen], table["efficiency"][chosen], "o-")
        serial.semilogx(cores[chosen], table["serial_fraction"][chosen], "o-")
    speed.set(title=f"{'scaled ' if is_weak else ''}speed-up of the time loop", xlabel="cores")
    speed.legend()
    efficiency.set(title="efficiency", xlabel="cores", ylim=(0, None))
    serial.set(title=f"serial fraction ({'Gustafson' if is_weak else 'Karp-Flatt'})", xlabel="cores")
    labels, below = [f"{run['ranks']}x{run['threads']}" for run in runs], np.zeros(len(runs))
    for phase in PHASES:
        seconds = cores * np.array([run["seconds"][phase] for run in runs])
        phases.bar(labels, seconds, bottom=below, label=phase)
        below += seconds
    phases.plot(labels, cores * table["waiting_seconds"], "k_", markersize=20, label="of these, waiting")
    phases.set(
        title="core seconds by phase: what grows is lost" if not is_weak else "core seconds by phase",
        xlabel="ranks x threads",
    )
    phases.legend(fontsize="small")
    save(figure, picture)


if __name__ == "__main__":
    main()
