#!/usr/bin/python3
"""Plots speed-up, efficiency and time by phase for the runs of one case in the subfolders of a folder."""

import sys

import numpy as np
from plotting import folder_and_picture, panels, save
from results import Run

PHASES = ["assembly", "linear_solver", "front", "other", "setup", "output"]


def main() -> None:
    folder, picture = folder_and_picture(__doc__, "scaling.png")
    runs = [Run(path.parent).summary for path in folder.glob("*/summary.json")]
    runs = sorted(
        (run for run in runs if run["finished"]), key=lambda run: (run["ranks"] * run["threads"], run["ranks"])
    )
    if not runs or len({(run["cells"], run["final_time"]) for run in runs}) > 1:
        sys.exit(f"error: the subfolders of {folder} must hold finished runs of one case")
    cores = np.array([run["ranks"] * run["threads"] for run in runs])
    threads = np.array([run["threads"] for run in runs])
    speed_up = runs[0]["seconds"]["time_loop"] / np.array([run["seconds"]["time_loop"] for run in runs])
    ideal = cores / cores[0]

    figure, (left, middle, right) = panels(1, 3, 4.2, 3.6)
    left.loglog(cores, ideal, ":", color="0.6", label="ideal")
    for count in np.unique(threads):
        chosen = threads == count
        left.loglog(cores[chosen], speed_up[chosen], "o-", label=f"{count} threads a rank")
        middle.semilogx(cores[chosen], (speed_up / ideal)[chosen], "o-")
    left.set(title="speed-up of the time loop", xlabel="cores")
    left.legend()
    middle.set(title="efficiency", xlabel="cores", ylim=(0, None))
    labels, below = [f"{run['ranks']}x{run['threads']}" for run in runs], np.zeros(len(runs))
    for phase in PHASES:
        seconds = np.array([run["seconds"][phase] for run in runs])
        right.bar(labels, seconds, bottom=below, label=phase)
        below += seconds
    right.set(title="seconds by phase", xlabel="ranks x threads")
    right.legend(fontsize="small")
    save(figure, picture)


if __name__ == "__main__":
    main()
