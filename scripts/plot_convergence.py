#!/usr/bin/python3
"""Plots the errors of a refinement study, from the folder that `xmesh converge` wrote."""

from needs import packages

with packages("numpy", "h5py", "matplotlib"):
    import numpy as np
    from plotting import folder_and_picture, panels, save
    from results import read_columns

CURVES = {"l2_error": "L2 error", "l1_error": "L1 error", "l2_space_time_error": "space-time error"}
CURVES |= {"difference": "L2, to the level before", "l1_difference": "L1, to the level before"}


def main() -> None:
    folder, picture = folder_and_picture(__doc__, "convergence.png")
    table = read_columns(folder / "convergence.csv")
    figure, axes = panels(1, 1, 5.5, 4.2)
    for column, label in ((column, label) for column, label in CURVES.items() if column in table):
        known = table[column] > 0
        h, errors = table["h"][known], table[column][known]
        if len(h) > 1:
            label += f", order {np.log(errors[-2] / errors[-1]) / np.log(h[-2] / h[-1]):.2f}"
            axes.loglog(h, 0.7 * errors[-1] * (h / h[-1]) ** 2, ":", color="0.6")
        if len(h) > 0:
            axes.loglog(h, errors, "o-", label=label)
    axes.set(xlabel="h", title="Convergence (dotted: order 2)")
    axes.legend()
    save(figure, picture)


if __name__ == "__main__":
    main()
