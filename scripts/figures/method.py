"""Draws the pictures of docs/method.md, and those of other fronts, all from real runs."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from plotting import draw_frame, panels, save
from reference import front_cases
from reference.exact_cases import box, solve_case
from results import FRONT, ROOT, WET

MOUND = {"initial.barenblatt.radius": 0.15, "time.end": "3 * t0", "output.frames": 1}


def draw_rails(axes: Any, folder: Path) -> None:
    frame = solve_case(box(1, [20, 20], -0.5, 0.5) | MOUND | {"time.end": "4 * t0"}, folder)[-1]
    homes = (frame.points - frame.displacement)[:, :2]
    draw_frame(axes, frame, with_mesh=True)
    wet = homes[frame.state == WET]
    for node in np.flatnonzero((frame.state == FRONT) & frame.displacement.any(axis=1)):
        ahead = homes[node] + 0.05 * frame.displacement[node, :2] / np.linalg.norm(frame.displacement[node])
        target = wet[np.linalg.norm(wet - ahead, axis=1).argmin()]
        axes.plot(*np.array([homes[node], target]).T, color="tab:red", linewidth=1.5)
        axes.plot(*homes[node], "o", color="tab:red", markerfacecolor="white", markersize=5)
        axes.plot(*frame.points[node, :2], "o", color="tab:red", markersize=5)
    axes.set(xlim=(-0.02, 0.28), ylim=(-0.02, 0.28), title="rails, from X0 (○) to the target")


def draw_move(axes: Any, folder: Path) -> None:
    run = solve_case(box(1, [20], -0.5, 0.5) | MOUND | {"time.end": "3.4 * t0", "output.frames": 4}, folder)
    for frame, shade in zip(map(run.__getitem__, range(1, 5)), ("0.75", "0.55", "0.3", "0")):
        order, is_front = frame.points[:, 0].argsort(), frame.state == FRONT
        axes.plot(frame.points[order, 0], frame.u[order], "o-", color=shade, markersize=4, linewidth=1)
        axes.plot(frame.points[is_front, 0], frame.u[is_front], "o", color="tab:red", markersize=5)
    axes.set(xlim=(0.09, 0.26), ylim=(-0.03, 0.6), xticks=[0.1, 0.15, 0.2, 0.25], xlabel="x", ylabel="u")
    axes.set_title("a node slides home, then turns wet")
    axes.grid(axis="x")


def draw_zone(axes: Any, folder: Path) -> None:
    cliff = {"time.end": "12 * t0", "equation.bed": "2 * (x > 0.2) * (abs(y) < 0.06)"}
    frame = solve_case(box(1, [48, 48], -0.5, 0.5) | MOUND | cliff, folder)[-1]
    draw_frame(axes, frame, with_mesh=True)
    at_home = (frame.state == FRONT) & ~frame.displacement.any(axis=1)
    axes.plot(*frame.points[at_home, :2].T, "s", color="tab:orange", markersize=3)
    axes.fill([0.2, 0.5, 0.5, 0.2], [-0.06, -0.06, 0.06, 0.06], color="0.3", alpha=0.6)
    axes.set(xlim=(-0.35, 0.4), ylim=(-0.375, 0.375), title="tracked (red) and monotone (orange)")


def draw_blend(axes: Any, folder: Path) -> None:
    carried = {"equation.kappa": 1e-4, "equation.drift": [1], "time.end": 0.5, "output.frames": 1}
    carried |= {"initial.u": "0.2 + exp(-(x - 0.2)^2 / 0.004)", "boundary.left.value": 0.2, "boundary.right.value": 0.2}
    for label, method, cells in [("fine", "coupled", 1600), ("monotone", "monotone", 80), ("blend", "coupled", 80)]:
        frame = solve_case(box(1, [cells]) | carried | {"scheme.method": method}, folder / label)[-1]
        order = frame.points[:, 0].argsort()
        axes.plot(frame.points[order, 0], frame.u[order], "k-" if label == "fine" else ".-", label=label, linewidth=1)
    axes.set(xlim=(0.4, 0.98), xlabel="x", ylabel="u", title="a hump that a drift has carried")
    axes.legend()


def draw_retreat(axes: Any, folder: Path) -> None:
    run = solve_case(front_cases.kersner(40) | {"output.frames": 9}, folder)
    draw_frame(axes, run[9], with_mesh=True)
    axes.plot(*run[4].points[run[4].state == FRONT, :2].T, ".", color="tab:orange", markersize=3)
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), title="at the end, and at its widest")


def draw_contact(axes: Any, folder: Path) -> None:
    draw_frame(axes, solve_case(front_cases.slanted_wall(1, folder), folder)[-1], with_mesh=True)
    axes.set(xlim=(0, 1.1), title="where a front meets a wall")


def main() -> None:
    pictures = {"rails": (draw_rails, draw_move), "blend": (draw_zone, draw_blend)}
    for name, drawings in (pictures | {"other_fronts": (draw_retreat, draw_contact)}).items():
        figure, row = panels(1, 2, 4.2, 3.8)
        for axes, draw in zip(row, drawings):
            with tempfile.TemporaryDirectory(prefix="xmesh-method-") as folder:
                draw(axes, Path(folder))
        save(figure, ROOT / f"docs/figures/{name}.png")
