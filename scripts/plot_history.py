#!/usr/bin/python3
"""Plots the history of the run in an output folder, with its probes and flows."""

import numpy as np
from plotting import folder_and_picture, panels, save
from results import Run

PANELS = {
    "step size": (["step_size"], "log"),
    "iterations": (["iterations", "rejected"], "linear"),
    "mass ledger": (["mass", "net_source", "net_boundary_flow"], "linear"),
    "relative to the mass": (["mass_imbalance", "residual", "handed_mass"], "log"),
    "wet measure": (["wet_measure"], "linear"),
    "u and its errors": (["max_u", "l2_error", "front_error"], "log"),
}


def main() -> None:
    folder, picture = folder_and_picture(__doc__, "history.png")
    run = Run(folder)
    history = run.history
    named = {title: table for title, table in [("u at the probes", run.probes), ("mass let in", run.flows)] if table}
    figure, grid = panels(2, 3 + bool(named))
    for axes in grid.flat[len(PANELS) + len(named) :]:
        axes.remove()
    for axes, (title, table) in zip(grid.flat[len(PANELS) :], named.items()):
        time = table.pop("time")
        lines = [axes.plot(time, values)[0] for values in table.values()]
        axes.set(title=title, xlabel="t")
        # A pair of dollar signs would start a formula.
        axes.legend(lines, [" " + name.replace("$", r"\$") for name in table], fontsize="small")
    for axes, (title, (columns, scale)) in zip(grid.flat, PANELS.items()):
        for column in columns:
            values = history[column]
            if scale == "log":
                values = np.where(values == 0, np.nan, np.abs(values))
            if np.isfinite(values).any():
                axes.plot(history["time"], values, label=column)
        axes.set(title=title, xlabel="t")
        if axes.lines:
            axes.set_yscale(scale)
            axes.legend()
    save(figure, picture)


if __name__ == "__main__":
    main()
