"""Writes the synthetic data of inputs/hillslope.toml, runs the worked examples, and draws their pictures."""

from __future__ import annotations

import argparse
import datetime
import math
import random
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from matplotlib.colors import LogNorm
from plotting import panels, save
from reference.law_cases import NEUMANN_HEAT, glacier_volume, neumann
from results import FRONT, INPUTS, ROOT, Array, Frame, Run, executable, solve
from scipy.interpolate import CubicSpline


def terrain(x: Array, y: Array) -> Array:
    """Bedrock that rises from the river, with two hollows and a knoll."""
    hollows = 4 * np.cos(2 * np.pi * (y + 30 * np.sin(x / 150)) / 300) * np.tanh(x / 300)
    return np.asarray(0.035 * x + hollows + 9 * np.exp(-((x - 330) ** 2 + (y - 300) ** 2) / 90**2))


def write_data(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    header = "ncols 51\nnrows 31\nxllcenter 0\nyllcenter 0\ncellsize 20"
    heights = terrain(*np.meshgrid(np.linspace(0, 1000, 51), np.linspace(600, 0, 31)))
    np.savetxt(folder / "bedrock.asc", heights, "%.2f", header=header, comments="")
    rng, first, rows = random.Random(1), datetime.date(2025, 1, 1), ["date,rain"]
    for day in range(366):
        is_wet = rng.random() < 0.27 + 0.22 * math.cos(2 * math.pi * day / 365)
        rows.append(f"{first + datetime.timedelta(day)},{rng.expovariate(1 / 8) if is_wet else 0:.1f}")
    (folder / "rain.csv").write_text("\n".join(rows) + "\n")


def draw(axes: Any, frame: Frame, highest: float, bed: Array) -> Any:
    (x, y, _), wet = frame.points.T, frame.cells[frame.u[frame.cells].any(axis=1)]
    picture = axes.tripcolor(x, y, wet, frame.u, shading="gouraud", cmap="YlGnBu", vmin=0, vmax=highest)
    axes.tricontour(x, y, frame.cells, bed, 14, colors="0.5", linewidths=0.4)
    axes.plot(*frame.points[frame.state == FRONT, :2].T, ".", color="tab:red", markersize=1.5)
    axes.set_aspect("equal")
    return picture


def hillslope(scratch: Path, figures: Path) -> None:
    run, (figure, row) = solve(INPUTS / "hillslope.toml", scratch / "hillslope"), panels(1, 3, 4, 2.6)
    print(f"hillslope: {run.summary['steps']} steps in {run.summary['seconds']['total']:.0f} s")
    for axes, frame in zip(row, (run[3], run[8])):
        picture = draw(axes, frame, 6, terrain(*frame.points.T[:2]))
        axes.plot(180, 150, "kx")
        axes.set(title=f"day {frame.time / 86400:.0f}", xlabel="m from the river")
    figure.colorbar(picture, ax=row[1], label="depth, m", shrink=0.7)
    history, days = run.history, run.history["time"] / 86400
    volumes = {"stored": history["mass"] - history["mass"][0], "rain less well": history["net_source"]}
    for label, volume in (volumes | {"from the river": history["net_boundary_flow"]}).items():
        row[2].plot(days, volume / 1e3, label=label)
    row[2].set(xlabel="day", ylabel="1000 m³")
    row[2].legend(fontsize="small")
    save(figure, figures / "hillslope.png")


def current(scratch: Path, figures: Path) -> None:
    run, (figure, row) = solve(INPUTS / "viscous_current.toml", scratch / "current"), panels(1, 3, 4, 2.4)
    print(f"current: {run.summary['steps']} steps in {run.summary['seconds']['total']:.0f} s")
    for axes, frame in zip(row, (run[2], run[5], run[10])):
        x, y, _ = frame.points.T
        picture = draw(axes, frame, 0.3, -0.4 * x + 0.6 * np.exp(-((x - 1.2) ** 2 + y**2) / 0.15**2))
        axes.set_title(f"t = {frame.time:.0f}")
    figure.colorbar(picture, ax=row[2], label="depth", shrink=0.7)
    save(figure, figures / "viscous_current.png")


def glacier(scratch: Path, figures: Path) -> None:
    run = solve(INPUTS / "glacier.toml", scratch / "glacier", {"time.end": 60000, "output.frames": 12})
    figure, (section, volume) = panels(1, 2, 5, 2.8)
    for frame in (run[1], run[2], run[4], run[12]):
        section.plot(frame.points[:, 0] / 1e3, frame.head, label=f"{frame.time:.0f} years")
    section.fill_between(frame.points[:, 0] / 1e3, frame.bed, -30, color="0.6")
    section.set(xlabel="km", ylabel="m")
    section.legend(fontsize="small")
    volume.plot(run.history["time"], run.history["mass"] / 1e6)
    volume.axhline(glacier_volume() / 1e6, color="k", linestyle=":", label="the exact limit")
    volume.legend(fontsize="small")
    volume.set(xlabel="years", ylabel="km² of ice")
    save(figure, figures / "glacier.png")
    for refine in range(3):
        steady = {"time.end": None, "time.steady": True, "mesh.refine": refine}
        mass = solve(INPUTS / "glacier.toml", scratch / "steady", steady).summary["mass"]
        print(f"glacier, refine = {refine}: the steady volume is off by {mass / glacier_volume() - 1:+.2%}")


def melting(scratch: Path, figures: Path) -> None:
    run = solve(INPUTS / "melting.toml", scratch / "melting", {"output.frames": 16})
    figure, (profile, heat) = panels(1, 2, 5, 2.8)
    x, times = np.linspace(0, 2, 801), run.history["time"]
    for frame in (run[1], run[4], run[16]):
        profile.plot(frame.points[:, 0], frame.u, ".", label=f"t = {frame.time:.3g}")
        profile.plot(x, neumann(x, frame.time), "k", linewidth=0.6)
    profile.set(xlabel="x", ylabel="enthalpy")
    profile.legend(fontsize="small")
    heat.plot(times, run.history["mass"], label="xmesh")
    heat.plot(times, NEUMANN_HEAT * np.sqrt(times), "k:", label="Neumann's solution")
    heat.set(xlabel="t", ylabel="heat taken in")
    heat.legend(fontsize="small")
    save(figure, figures / "melting.png")


def tilted_v(scratch: Path, figures: Path) -> None:
    (figure, (depth, hydrograph)), minutes, rates = panels(1, 2, 4.5, 3.2), np.linspace(0, 180, 91), []
    for refine in range(3):
        settings = {"mesh.refine": refine, "time.tolerance": 3e-5 / 4**refine}
        run = solve(INPUTS / "tilted_v.toml", scratch / f"tilted_v_{refine}", settings)
        rates.append(-np.diff(CubicSpline(run.flows["time"], run.flows["bottom"])(60 * minutes)) / 120)
        hydrograph.plot(minutes[1:] - 1, rates[-1], label=f"refine = {refine}")
    for refine, rate in enumerate(rates[:-1]):
        miss = np.abs(rate - rates[-1]).max() / rate.max()
        print(f"tilted V, refine = {refine}: off the finest by {miss:.2%} of the peak")
    (x, y, _), frame = run[6].points.T, run[6]
    picture = depth.tripcolor(x, y, frame.cells, frame.u, shading="gouraud", cmap="YlGnBu", norm=LogNorm(1e-3, 0.5))
    depth.set(aspect="equal", xlabel="m from the stream")
    figure.colorbar(picture, label="depth after 90 minutes, m")
    hydrograph.set(xlabel="minutes", ylabel="outflow, m³/s")
    hydrograph.legend(fontsize="small")
    save(figure, figures / "tilted_v.png")


def valley(scratch: Path, figures: Path) -> None:
    """Follows docs/catchment.md."""
    text = (ROOT / "docs/catchment.md").read_text()
    (scratch / "valley.toml").write_text(re.findall(r"```toml\n(.*?)```", text, re.S)[0])
    commands = "".join(re.findall(r"```sh\n(.*?)```", text, re.S)).replace("scripts/", f"{ROOT}/scripts/")
    subprocess.run(["bash", "-ec", commands.replace("xmesh ", f"{executable()} ")], cwd=scratch, check=True)
    flows, (figure, (hydrograph, budget, depth)) = Run(scratch / "year").flows, panels(1, 3, 4, 2.8)
    days = flows.pop("time")
    hydrograph.plot(days[1:], -np.diff(flows["seepage"]) / np.diff(days))
    hydrograph.set(xlabel="day", ylabel="seepage, m³ a day")
    for name, volume in flows.items():
        budget.plot(days, volume / 1e3, label=name)
    budget.set(xlabel="day", ylabel="1000 m³ let in")
    budget.legend(fontsize="small")
    with rasterio.open(scratch / "depth.tif") as file:
        figure.colorbar(depth.imshow(file.read(1, masked=True), cmap="YlGnBu"), label="depth.tif, m", shrink=0.8)
    depth.set(xticks=[], yticks=[])
    save(figure, figures / "valley.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "docs/figures", help="the folder for the pictures")
    examples = {example.__name__: example for example in (hillslope, current, glacier, melting, tilted_v, valley)}
    parser.add_argument("--only", choices=examples, action="append", help="[default: all]")
    arguments = parser.parse_args()
    write_data(INPUTS / "data")
    with tempfile.TemporaryDirectory(prefix="xmesh-examples-") as scratch:
        for name in arguments.only or examples:
            examples[name](Path(scratch), arguments.output)
