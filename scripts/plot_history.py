#!/usr/bin/python3
"""Plots the history of the run in an output folder, with its probes and its budget by term."""

from needs import packages

with packages("numpy", "h5py", "matplotlib"):
    import numpy as np
    from plotting import folder_and_picture, panels, save
    from results import Array, Run

PANELS = {
    "step size": (["step_size"], "log"),
    "iterations": (["iterations", "rejected"], "linear"),
    "mass ledger": (["mass", "net_source", "net_boundary_flow"], "linear"),
    "relative to the mass": (["mass_imbalance", "residual", "handed_mass"], "log"),
    "wet measure": (["wet_measure"], "linear"),
    "u and its errors": (["max_u", "l2_error", "front_error"], "log"),
}


def budget(run: Run) -> dict[str, dict[str, Array]]:
    """By the title of a panel: the time, and what each term has let in or what went into storage."""
    flows, history = run.flows, run.history
    if not flows:
        return {}
    time = flows.pop("time")
    mass = np.interp(time, history["time"], history["mass"] - history["mass"][0])
    rest = np.interp(time, history["time"], history["net_source"] + history["net_boundary_flow"]) - sum(flows.values())
    # equation.source has a column only beside named terms.
    others = {"(source)": rest} if np.abs(rest).max() > 1e-9 * np.abs(history["mass"]).max() else {}
    rates = {name: np.diff(masses) / np.diff(time) for name, masses in (flows | others).items()}
    return {
        "budget: mass let in": {"time": time, **flows, **others, "(stored)": mass},
        "budget: rates": {"time": (time[1:] + time[:-1]) / 2, **rates},
    }


def main() -> None:
    folder, picture = folder_and_picture(__doc__, "history.png")
    run = Run(folder)
    history = run.history
    named = ({"u at the probes": run.probes} if run.probes else {}) | budget(run)
    figure, grid = panels(2 + bool(named), 3)
    for axes in grid.flat[len(PANELS) + len(named) :]:
        axes.remove()
    for axes, (title, table) in zip(grid.flat[len(PANELS) :], named.items()):
        time = table.pop("time")
        lines = [axes.plot(time, values, linewidth=1)[0] for values in table.values()]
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
