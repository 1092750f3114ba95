"""Pieces that the plotting scripts share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from results import FRONT, WET, Frame

matplotlib.use("Agg")
from matplotlib import pyplot  # noqa: E402

METHOD_COLOURS = {"fem": "tab:gray", "paper": "tab:orange", "coupled": "tab:blue"}


def folder_and_picture(description: str | None, default_name: str) -> tuple[Path, Path]:
    """The command line of a script that draws one picture of one folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--output", type=Path, help=f"the picture [default: FOLDER/{default_name}]")
    arguments = parser.parse_args()
    if not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder")
    return arguments.folder, arguments.output or arguments.folder / default_name


def panels(rows: int, columns: int, width: float = 3.6, height: float = 3.0) -> tuple[Any, Any]:
    figure, axes = pyplot.subplots(rows, columns, figsize=(width * columns, height * rows), layout="constrained")
    return figure, axes


def save(figure: Any, path: Path) -> None:
    figure.savefig(path, dpi=100)
    pyplot.close(figure)
    print(f"wrote {path}")


def draw_frame(axes: Any, frame: Frame, with_mesh: bool = False) -> None:
    """A 2D frame: u over the wet cells, the front nodes in red, and negative values in magenta."""
    x, y = frame.points[:, 0], frame.points[:, 1]
    wet = frame.cells[(frame.state[frame.cells] == WET).any(axis=1)]
    axes.tripcolor(x, y, wet, frame.u, shading="gouraud", cmap="Blues", vmin=-0.2 * frame.u.max(), rasterized=True)
    if with_mesh:
        axes.triplot(x, y, frame.cells, color="0.35", linewidth=0.4)
    for chosen, colour in ((frame.state == FRONT, "tab:red"), (frame.u < -1e-4 * np.abs(frame.u).max(), "magenta")):
        axes.plot(x[chosen], y[chosen], ".", color=colour, markersize=4 if with_mesh else 1)
    axes.set(aspect="equal", xticks=[], yticks=[], xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
