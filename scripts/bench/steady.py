"""Steady states beside MODFLOW 6: the time on the catchment, and each term of a budget on a smooth hillside."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from reference.exact_cases import box, solve_case
from results import Array
from verify.ordinary_problems import evaluate

from bench import catchment
from bench.catchment import KAPPA, SPACING, START, THICKNESS, children_seconds
from bench.timing import Timing, in_turns, ratio

RAIN = 0.002
STEADY = {"time.steady": True, "time.end": None, "output.frames": None}


def modflow(bottom: Array, h: float, start: float, stresses: Callable[[Any, Any, Array], None]) -> Timing:
    """On cells around the nodes, with the quicker of the solver's two light presets. `stresses` adds the terms
    beside rain, given flopy's mf6, the model and the cells' areas. The summary has the net rate of each."""
    import flopy

    widths = np.array([h / 2, *[h] * (len(bottom) - 2), h / 2])
    with tempfile.TemporaryDirectory(prefix="xmesh-modflow-") as folder:
        simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
        flopy.mf6.ModflowTdis(simulation)
        model = flopy.mf6.ModflowGwf(simulation, modelname="aquifer", newtonoptions="NEWTON UNDER_RELAXATION")
        shape = {"nrow": len(bottom), "ncol": len(bottom), "delr": widths, "delc": widths}
        flopy.mf6.ModflowGwfdis(model, top=bottom + 100, botm=bottom, **shape)
        flopy.mf6.ModflowGwfnpf(model, icelltype=1, k=KAPPA)
        flopy.mf6.ModflowGwfic(model, strt=bottom + start)
        flopy.mf6.ModflowGwfrcha(model, recharge=RAIN)
        stresses(flopy.mf6, model, np.outer(widths, widths))
        flopy.mf6.ModflowGwfoc(model, printrecord=[("BUDGET", "LAST")])
        times, solver = [], None
        for complexity in ("SIMPLE", "MODERATE"):
            if solver is not None:
                simulation.remove_package(solver)
            closure = {"outer_dvclose": 1e-3, "inner_dvclose": 1e-4, "outer_maximum": 500}
            solver = flopy.mf6.ModflowIms(simulation, complexity=complexity, linear_acceleration="BICGSTAB", **closure)
            simulation.register_ims_package(solver, ["aquifer"])
            simulation.write_simulation(silent=True)
            before = children_seconds()
            if subprocess.run(["mf6"], cwd=folder, check=False, capture_output=True).returncode == 0:
                times.append(children_seconds() - before)
                budget = flopy.utils.Mf6ListBudget(Path(folder) / "aquifer.lst").get_incremental()
        names = [name.removesuffix("_IN") for name in budget.dtype.names if name.endswith("_IN")]
        rates = {name: float(budget[f"{name}_IN"][0] - budget[f"{name}_OUT"][0]) for name in names}
        return Timing(min(times), min(times), 0, rates)


def catchment_in_modflow() -> Timing:
    bottom = catchment.bed(1)

    def drains(mf6: Any, model: Any, areas: Array) -> None:
        cells = [((0, i, j), bottom[i, j] + THICKNESS, areas[i, j]) for i, j in np.ndindex(bottom.shape)]
        mf6.ModflowGwfdrn(model, stress_period_data=cells)

    return modflow(bottom, SPACING, START, drains)


def compare_budgets() -> None:
    """Rain on a hillside with a river at its foot, seepage in a hollow, evaporation and a well."""
    cells, side, depth, demand = 100, 2000, 12, 0.0012
    h, bed = side / cells, "0.004 * x + 1.5 * sin(y / 300) * x / 2000"
    ground = f"{bed} + {depth} - 4 * exp(-((x - 1300)^2 + (y - 1000)^2) / 400^2)"
    x, y = np.meshgrid(*[np.linspace(0, side, cells + 1)] * 2)
    bottom, top = (evaluate(text, x=x, y=y) for text in (bed, ground))

    def stresses(mf6: Any, model: Any, areas: Array) -> None:
        everywhere = [((0, i, j), top[i, j], 0.01 * areas[i, j]) for i, j in np.ndindex(top.shape)]
        mf6.ModflowGwfdrn(model, stress_period_data=everywhere)
        mf6.ModflowGwfevta(model, surface=bottom + depth, rate=demand, depth=depth)
        mf6.ModflowGwfghb(
            model, stress_period_data=[((0, i, 0), 7, 0.5 * areas[i, 0] * 2 / h) for i in range(cells + 1)]
        )
        mf6.ModflowGwfwel(model, stress_period_data=[((0, 25, 40), -300)])

    terms = {
        "sources.rain": RAIN,
        "sources.seepage": f"-0.01 * max(u + bed - ({ground}), 0)",
        "sources.evaporation": f"-{demand} * min(u / {depth}, 1)",
        "boundary.left.inflow": "0.5 * (7 - u - bed)",
        "wells.well.at": [40 * h, 25 * h],
        "wells.well.rate": -300,
    }
    case = box(1, [cells] * 2, 0, side) | {"equation.kappa": KAPPA, "equation.bed": bed, "initial.u": 8}
    with tempfile.TemporaryDirectory(prefix="xmesh-budget-") as folder:
        ours: Mapping[str, float] = solve_case(case | terms | STEADY, Path(folder)).summary["rates"]
    theirs = modflow(bottom, h, 8, stresses).summary
    for name, package in {
        "rain": "RCHA",
        "seepage": "DRN",
        "evaporation": "EVTA",
        "left": "GHB",
        "well": "WEL",
    }.items():
        print(f"{name}: {ours[name]:.1f} beside {theirs[package]:.1f}, {ours[name] / theirs[package] - 1:+.2%}")


def steady() -> None:
    settings = STEADY | {"equation.source": f"{RAIN} - max(u - {THICKNESS}, 0)"}
    methods = [settings, settings | {"scheme.method": "monotone"}]
    theirs, *ours = in_turns(catchment_in_modflow, *(lambda s=s: catchment.xmesh(s) for s in methods), rounds=5)
    for name, runs in zip(("coupled", "monotone"), ours):
        ratio(f"{name}, mean depth {runs[0].summary['mean_depth']:.3f}, CPU time over MODFLOW's", runs, theirs)
    compare_budgets()
