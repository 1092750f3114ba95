"""Half a year of storms on a real elevation model: xmesh beside MODFLOW 6 and Landlab, against fine finite volumes.

The ground is 100 x 100 points, 90 m apart, of the Jacksboro fault model that matplotlib ships (USGS data). The
aquifer is the top 3 m, and what rises above that seeps out. It needs `mf6` on the PATH (conda-forge's modflow6), flopy
and landlab.
"""

from __future__ import annotations

import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib import cbook
from plotting import panels, save
from reference import terrain_volumes
from results import ROOT, Array, Settings, solve
from scipy.ndimage import map_coordinates

from bench.timing import Timing, in_turns, ratio

SPACING, CELLS, DAYS = 90.0, 99, 180
KAPPA, POROSITY, THICKNESS, START = 8.64, 0.2, 3.0, 0.5
FINEST = 8


@cache
def rain() -> Array:
    random = np.random.default_rng(1)
    return np.asarray((random.random(DAYS) < 0.3) * random.exponential(0.010, DAYS))


def bed(refinement: int, at_centres: bool = False) -> Array:
    """Bilinear between the points of the model, by y and x."""
    heights = np.load(cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))["elevation"]
    places = (np.arange(CELLS * refinement + 1 - at_centres) + 0.5 * at_centres) / refinement
    points = np.meshgrid(places, places, indexing="ij")
    return np.asarray(map_coordinates(heights[100:200, 100:200].astype(float), points, order=1) - THICKNESS)


@cache
def reference() -> Array:
    path = ROOT / "target/catchment_reference.npy"
    if not path.exists():

        def source(day: float, u: Array) -> Array:
            return np.asarray((rain()[int(day)] - np.maximum(u - THICKNESS, 0)) / POROSITY)

        heights = bed(FINEST, at_centres=True)
        start, days = np.full_like(heights, START), range(1, DAYS + 1)
        np.save(path, terrain_volumes.solve(start, heights, SPACING / FINEST, 1, KAPPA / POROSITY, source, days, 0.1))
    return np.asarray(np.load(path))


def error(depths: Array) -> float:
    """The L1 distance of the depths at the nodes, by y and x, from the reference's means around them."""
    fine, width = reference(), FINEST * CELLS // (len(depths) - 1)
    padded = np.pad(fine, width // 2, mode="symmetric")
    means = padded.reshape(len(depths), width, len(depths), width).mean(axis=(1, 3))
    return float(np.abs(depths - means).sum() / means.sum())


def outcome(seconds: float, depths: Array) -> Timing:
    return Timing(seconds, seconds, error(depths), {"mean_depth": float(depths.mean())})


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def write_case(folder: Path) -> Path:
    header = f"ncols {CELLS + 1}\nnrows {CELLS + 1}\nxllcenter 0\nyllcenter 0\ncellsize {SPACING}"
    np.savetxt(folder / "bed.asc", bed(1)[::-1], "%g", header=header, comments="")
    rows = [f"{day},{rate!r}" for day, rate in enumerate([*rain().tolist(), 0.0])]
    (folder / "rain.csv").write_text("\n".join(["day,rate", *rows]))
    lines = [
        f'equation = {{ m = 1, kappa = {KAPPA}, porosity = {POROSITY}, bed = "ground(x, y)", '
        f'source = "rain(t) - max(u - {THICKNESS}, 0)" }}',
        'data = { ground.file = "bed.asc", rain = { file = "rain.csv", interpolation = "step" } }',
        f"mesh = {{ min = [0, 0], max = {[SPACING * CELLS] * 2}, cells = {[CELLS] * 2} }}",
        f"initial.u = {START}\ntime.end = {DAYS}\noutput.frames = 1",
    ]
    (folder / "case.toml").write_text("\n".join(lines))
    return folder / "case.toml"


def xmesh(settings: Settings, refinement: int = 1) -> Timing:
    with tempfile.TemporaryDirectory(prefix="xmesh-catchment-") as name:
        case, before = write_case(Path(name)), children_seconds()
        run = solve(case, Path(name) / "out", {**settings, "mesh.cells": [CELLS * refinement] * 2})
        seconds, last = children_seconds() - before, run[-1]
        order = np.lexsort(np.round(last.points[:, :2] * refinement / SPACING).T)
        return outcome(seconds, last.u[order].reshape(CELLS * refinement + 1, -1))


def modflow(refinement: int = 1) -> Timing:
    """Newton's formulation and daily steps. The outer cells are half as wide, so that the domain is the same."""
    import flopy

    bottom, h = bed(refinement), SPACING / refinement
    count = len(bottom)
    widths = np.array([h / 2, *[h] * (count - 2), h / 2])
    with tempfile.TemporaryDirectory(prefix="xmesh-modflow-") as folder:
        simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
        flopy.mf6.ModflowTdis(simulation, nper=DAYS, perioddata=[(1.0, 1, 1.0)] * DAYS)
        closure = {"outer_dvclose": 1e-3, "inner_dvclose": 1e-4, "outer_maximum": 200}
        flopy.mf6.ModflowIms(simulation, complexity="SIMPLE", linear_acceleration="BICGSTAB", **closure)
        model = flopy.mf6.ModflowGwf(simulation, modelname="aquifer", newtonoptions="NEWTON UNDER_RELAXATION")
        flopy.mf6.ModflowGwfdis(model, nrow=count, ncol=count, delr=widths, delc=widths, top=bottom + 10, botm=bottom)
        flopy.mf6.ModflowGwfnpf(model, icelltype=1, k=KAPPA)
        flopy.mf6.ModflowGwfsto(model, iconvert=1, ss=0, sy=POROSITY, transient={0: True})
        flopy.mf6.ModflowGwfic(model, strt=bottom + START)
        flopy.mf6.ModflowGwfrcha(model, recharge=dict(enumerate(rain().tolist())))
        drains = [((0, i, j), bottom[i, j] + THICKNESS, widths[i] * widths[j]) for i, j in np.ndindex(bottom.shape)]
        flopy.mf6.ModflowGwfdrn(model, stress_period_data={0: drains})
        flopy.mf6.ModflowGwfoc(model, head_filerecord="heads.hds", saverecord={DAYS - 1: [("HEAD", "LAST")]})
        simulation.write_simulation(silent=True)
        before = children_seconds()
        subprocess.run(["mf6"], cwd=folder, check=True, capture_output=True)
        seconds = children_seconds() - before
        heads = flopy.utils.HeadFile(os.path.join(folder, "heads.hds")).get_data()[0]
        return outcome(seconds, np.maximum(heads - bottom, 0))


def landlab(refinement: int = 1) -> Timing:
    """Its explicit, adaptive steps. Only they are timed."""
    from landlab import RasterModelGrid
    from landlab.components import GroundwaterDupuitPercolator

    bottom = np.pad(bed(refinement), 1, mode="edge")
    grid = RasterModelGrid(bottom.shape, xy_spacing=SPACING / refinement)
    grid.set_closed_boundaries_at_grid_edges(True, True, True, True)
    for name, height in [("aquifer_base", 0), ("topographic", THICKNESS), ("water_table", START)]:
        grid.add_field(f"{name}__elevation", (bottom + height).ravel(), at="node")
    aquifer = GroundwaterDupuitPercolator(grid, hydraulic_conductivity=KAPPA, porosity=POROSITY, recharge_rate=0)
    started = time.process_time()
    for rate in rain():
        aquifer.recharge = rate
        aquifer.run_with_adaptive_time_step_solver(1.0)
    seconds = time.process_time() - started
    return outcome(seconds, grid.at_node["aquifer__thickness"].reshape(bottom.shape)[1:-1, 1:-1])


DAILY = {"time.step": 1, "time.graded_start": False}
SOLVERS: dict[str, Callable[..., Timing]] = {
    "MODFLOW 6, daily steps": modflow,
    "Landlab": landlab,
    "xmesh, daily steps": partial(xmesh, DAILY),
    "xmesh monotone, daily steps": partial(xmesh, DAILY | {"scheme.method": "monotone"}),
    "xmesh, defaults": partial(xmesh, {}),
}


def catchment() -> None:
    print(f"the reference has a mean depth of {reference().mean():.3f}")
    tries = dict(zip(SOLVERS, in_turns(*SOLVERS.values(), rounds=3)))
    figure, axes = panels(1, 1, 5.5, 4)
    for name, runs in tries.items():
        print(f"{name}: mean depth {runs[0].summary['mean_depth']:.3f}, L1 error {runs[0].error:.1%}")
        ratio("  CPU time over MODFLOW's", runs, tries["MODFLOW 6, daily steps"])
        finer = [SOLVERS[name](refinement) for refinement in ([] if "defaults" in name else [2])]
        for run in finer:
            depth = run.summary["mean_depth"]
            print(f"  twice as fine: mean depth {depth:.3f}, L1 error {run.error:.1%}, {run.loop:.1f} s")
        seconds = [np.median([run.loop for run in runs]), *(run.loop for run in finer)]
        axes.loglog(seconds, [run.error for run in [runs[0], *finer]], "o-", label=name)
    axes.set(xlabel="CPU seconds", ylabel="L1 error of the depth")
    axes.legend()
    save(figure, ROOT / "docs/figures/catchment.png")
