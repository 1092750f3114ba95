"""Reruns the experiments of the X-Mesh paper with fem, paper and coupled, and draws its figures."""

from __future__ import annotations

import argparse
import math
import tempfile
from pathlib import Path

import numpy as np
from plotting import METHOD_COLOURS, draw_frame, panels, save
from results import INPUTS, NODAL, ROOT, Run, Settings, solve, standard_barenblatt

EXPONENTS = (0.5, 1, 2, 4)
SIZES = (20, 40, 80, 160)
WAITING_SPACING = (0.5 + math.pi / 2) / 400


class Experiments:
    def __init__(self, scratch: Path, figures: Path) -> None:
        self.scratch, self.figures = scratch, figures

    def run(self, case: str, method: str, settings: Settings) -> Run:
        folder = Path(tempfile.mkdtemp(dir=self.scratch))
        return solve(
            INPUTS / f"{case}.toml", folder, {"output.frames": 1, **NODAL, **settings, "scheme.method": method}
        )

    def front_and_mass(self) -> None:
        """With theta = 1 as in the paper, and steps in which the front crosses a quarter of a cell at most."""
        figure, grid = panels(2, len(EXPONENTS))
        for (above, below), m in zip(grid.T, EXPONENTS):
            for method, colour in METHOD_COLOURS.items():
                run = self.run("barenblatt", method, standard_barenblatt(m, 80) | {"time.theta": 1, "time.steps": 48})
                history = run.history
                above.semilogy(history["step"][1:], history["front_error"][1:], color=colour, label=method)
                below.semilogy(history["step"][1:], np.abs(history["mass_imbalance"][1:]) + 1e-17, color=colour)
                print(
                    f"theta = 1, m = {m}, {method}: f_r {run.summary['front_error']:.3f}, "
                    f"drift {run.summary['mass_drift']:.0e}"
                )
            above.axhline(0.5, linestyle=":", color="0.5")
            above.set(title=f"m = {m}", ylabel="$f_r$", ylim=(1e-3, 2))
            below.set(xlabel="step", ylabel="$|M_r|$", ylim=(1e-17, 1e-6))
        grid[0, 0].legend()
        save(figure, self.figures / "front_and_mass.png")

    def convergence(self) -> None:
        figure, row = panels(1, len(EXPONENTS))
        h = 1 / np.array(SIZES)
        for axes, m in zip(row, EXPONENTS):
            for method, colour in METHOD_COLOURS.items():
                runs = [self.run("barenblatt", method, standard_barenblatt(m, cells)) for cells in SIZES]
                errors = np.array([run.summary["l2_space_time_error"] for run in runs])
                rate = np.polyfit(np.log(h[1:]), np.log(errors[1:]), 1)[0]
                axes.loglog(h, errors, "o-", color=colour, label=f"{method}, {rate:.2f}")
                print(f"m = {m}, {method}: space-time order {rate:.2f}, error {errors[-1]:.2e} at N = {SIZES[-1]}")
            bound = (m * m + 6 * m + 8) / (6 * m * m + 14 * m + 8)
            axes.loglog(h, 1.3 * axes.lines[0].get_ydata()[0] * (h / h[0]) ** bound, "r:", label=f"bound, {bound:.2f}")
            axes.set(title=f"m = {m}", xlabel="h", ylabel="space-time L2 error")
            axes.set_xticks(h, [f"1/{cells}" for cells in SIZES])
            axes.set_xticks([], minor=True)
            axes.legend(fontsize="small")
        save(figure, self.figures / "convergence.png")

    def waiting_time(self) -> None:
        figure, row = panels(1, 3)
        for axes, m in zip(row, (1, 2, 4)):
            waiting = m / (2 * (m + 2) * 0.95)
            for method, colour in METHOD_COLOURS.items():
                history = self.run(
                    "waiting_time", method, {"equation.m": m, "time.end": 1.5 * waiting, "time.steps": 150}
                ).history
                front = (history["wet_measure"] - math.pi / 2) / WAITING_SPACING
                axes.plot(history["time"], front, color=colour, label=method)
                still, back = (
                    np.abs(front[history["time"] <= waiting]).max(),
                    (np.maximum.accumulate(front) - front).max(),
                )
                print(f"waiting, m = {m}, {method}: within {still:.2f} h until t_w, falls back {back:.2f} h")
            axes.axvline(waiting, linestyle=":", color="tab:red", label="$t_w$")
            axes.axvline(waiting / m, linestyle=":", color="0.6", label="$t_w$ as printed")
            axes.set(title=f"m = {m}", xlabel="t", ylabel="front position / h", ylim=(-2, 5))
        row[0].legend(fontsize="small")
        save(figure, self.figures / "waiting_time.png")

    def snapshots(self) -> None:
        for case in ("five_disks", "annulus"):
            figure, grid = panels(3, 4, 2.2, 2.2)
            for row, method in zip(grid, METHOD_COLOURS):
                run = self.run(case, method, {"mesh.cells": [60, 60], "time.steps": 90, "output.frames": 3})
                for number, axes in enumerate(row):
                    draw_frame(axes, run[number])
                    axes.set_title(f"{method}, t = {run[number].time:.3f}", fontsize="small")
            save(figure, self.figures / f"{case}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "docs/figures", help="the folder for the pictures")
    figures = parser.parse_args().output
    figures.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="xmesh-paper-") as scratch:
        experiments = Experiments(Path(scratch), figures)
        experiments.front_and_mass()
        experiments.waiting_time()
        experiments.snapshots()
        experiments.convergence()
