"""Cliffs, films, drains and pumps that the cells do not resolve, with default settings, against their right results.

The bounds are what these cells allow. No run may warn, or take over 2,000 steps.
"""

import math

import numpy as np
import pytest
from results import WET, Run, xmesh

AQUIFER = {"equation.kappa": 10, "equation.porosity": 0.2}
# What a stiff drain takes in a long step has the rounding of u, times its stiffness.
STIFF_DRIFT = 1e-8


@pytest.fixture
def flow(tmp_path):
    """Solves a case on the box from 0 to `high`. Only its `warning` may be said."""

    def solve(m, high, cells, u, end, settings, warning=None, drift=1e-10):
        cells = cells if isinstance(cells, list) else [cells]
        case = {"mesh.min": [0] * len(cells), "mesh.max": [high] * len(cells), "mesh.cells": cells}
        case |= {"equation.m": m, "initial.u": u, "time.end": end, "output.frames": 2} | settings
        (tmp_path / "case.toml").touch()
        folder = tmp_path / f"run{len(list(tmp_path.iterdir()))}"
        done = xmesh(["run", tmp_path / "case.toml", "--output", folder, "--threads", 1], case, timeout=300)
        assert done.returncode == 0, done.stderr
        assert warning in done.stderr if warning else "warning" not in done.stderr, done.stderr
        assert Run(folder).summary["steps"] <= 2000 and Run(folder).violations(drift) == []
        return Run(folder)

    return solve


def probes(**places):
    return {f"output.probes.{name}": np.atleast_1d(at).tolist() for name, at in places.items()}


def well(name, at, rate):
    return {f"wells.{name}.at": np.atleast_1d(at).tolist(), f"wells.{name}.rate": rate}


def lake(bed, level=1):
    return {"equation.bed": bed, "initial.u": f"{level} - ({bed})"}


def test_a_lake_does_not_climb_a_cliff(flow):
    result = flow(1, 1, 12, 0, 10, lake("2 * (x > 0.33)") | probes(lake=0))
    assert result.probes["lake"] == pytest.approx(1, abs=1e-12)
    assert result.history["wet_measure"] == pytest.approx(1 / 3)


@pytest.mark.parametrize("cells", [12, 20])
def test_a_lake_stays_level_around_a_block(flow, cells):
    block = lake("2 * (abs(x - 0.5) < 0.17) * (abs(y - 0.5) < 0.17)")
    result = flow(1, 1, [cells] * 2, 0, 1, block | probes(west=[0, 0], east=[1, 0], top=[0.5, 0.5]))
    for series in (result.probes["west"], result.probes["east"], result.history["max_u"]):
        assert series == pytest.approx(1, abs=1e-12)
    assert not result.probes["top"].any()


@pytest.mark.parametrize("bed, cells, end, at", [("(x > 0.52)", 20, 100, 0.8), ("exp(-(10 * x - 5)^2)", 40, 1e4, 0.5)])
def test_a_viscous_lake_stays_level_over_a_shelf_and_a_bump(flow, bed, cells, end, at):
    result = flow(3, 1, cells, 0, end, lake(f"0.9 * {bed}") | {"boundary.left.value": 1} | probes(top=at))
    assert result.probes["top"] == pytest.approx(0.1, abs=1e-9) and abs(result.flows["left"][-1]) < 1e-9


def test_a_viscous_lake_in_a_valley_has_its_level_and_its_volume(flow):
    valley = lake("0.3 * abs(x - 1000) + 0.1 * abs(y - 1000) + 20 * sin(x / 130 + y / 200)", 100)
    result = flow(3, 2000, [22, 22], 0, 365, valley | {"equation.kappa": 1e-3})
    (x, y, _), u = result[-1].points.T, result[-1].u
    heads = u + 0.3 * abs(x - 1000) + 0.1 * abs(y - 1000) + 20 * np.sin(x / 130 + y / 200)
    assert heads[u > 0] == pytest.approx(100, abs=1e-10)
    assert result.summary["mass"] == pytest.approx(2.368e7, rel=0.04)


def test_a_front_passes_a_step_of_the_bed(flow):
    result = flow(1, 1, 20, 0, 20, {"equation.bed": "0.1 * (x > 0.51)", "boundary.left.value": 1} | probes(behind=0.8))
    assert result.probes["behind"][-1] == pytest.approx(0.9, abs=1e-6)
    assert result.summary["mass"] == pytest.approx(0.951, abs=0.002)
    assert result.history["tracked_share"][result.history["time"] < 0.05][-1] == 1


def test_a_hollow_spills_into_the_next(flow):
    hollows = {"equation.bed": "0.1 * cos(4 * pi * x) - 0.1 * x"} | well("spring", 0.25, "0.06 * (t < 1)")
    levels = flow(3, 1, 80, 0, 1e9, hollows | probes(first=0.25, second=0.75)).probes
    assert [levels["first"][-1], levels["second"][-1]] == pytest.approx([0.1753, 0.1149], abs=4e-4)


def test_water_runs_down_a_dry_staircase(flow):
    stairs = {"equation.bed": "4 * ((x < 100) + (x < 200) + (x < 300))"} | probes(upper=150, lower=250)
    result = flow(1, 400, 80, 0, 2e4, AQUIFER | stairs | {"boundary.left.value": 2, "boundary.right.value": 1})
    assert [result.probes[name][-1] for name in ("upper", "lower")] == pytest.approx([math.sqrt(2)] * 2, rel=0.03)
    assert np.diff(result.flows["left"])[-1] / result.history["step_size"][-1] == pytest.approx(0.2, rel=0.06)


def test_steps_grow_over_a_steady_film(flow):
    slope = {"equation.bed": "0.3 * x", "equation.source": 0.001, "boundary.left.value": 0} | probes(middle=50)
    result = flow(1, 100, 50, 0, 3650, AQUIFER | slope)
    assert result.probes["middle"][-1] == pytest.approx(0.001 * 50 / 3, rel=2e-3) and result.summary["steps"] < 250


def test_a_steady_hillslope_converges_whatever_the_step(flow):
    hill = AQUIFER | {"equation.bed": "0.3 * x + 20 * sin(x / 80)", "equation.source": 0.002, "boundary.left.value": 1}
    adaptive, long = (flow(1, 1800, 20, 0.5, 2e4, hill | {"time.step": step}) for step in (None, 1000))
    assert long[-1].u == pytest.approx(adaptive[-1].u, rel=1e-6)
    assert adaptive.summary["mass"] == pytest.approx(367.4, rel=0.035)
    assert flow(1, 1800, 80, 0.5, 2e4, hill).summary["mass"] == pytest.approx(367.4, rel=5e-3)


def test_a_steady_state_with_seepage_is_the_same_for_daily_monthly_and_vast_steps(flow):
    hills = {"equation.bed": "0.2 * y + 40 * sin(x / 130 + y / 400) + 20 * cos(y / 110)", "time.graded_start": False}
    hills |= AQUIFER | {"equation.source": "0.002 - max(u - 3, 0)"}
    steps = [{}, {"time.step": 30}, {"time.step": 1000, "time.theta": 1}]
    adaptive, *others = (flow(1, 1800, [20, 20], 0.5, 3e4, hills | step) for step in steps)
    for result in others:
        assert result[-1].u == pytest.approx(adaptive[-1].u, abs=3e-6) and result.summary["min_u"] > 0
    # Limited finite volumes have 3.24e5 on these cells, and 2.42e5 on cells that are 16 times as fine.
    assert 2.42e5 < adaptive.summary["mass"] < 3.27e5


@pytest.mark.slow
def test_a_basin_drains_to_a_film_that_the_rain_keeps_wet(flow):
    bed = "4 + 38 * (1 + sin(x / 900 + 2) * cos(y / 700)) * (1 - exp(-((x - 8000)^2 + (y - 3350)^2) / 2500^2))"
    basin = {"equation.porosity": 0.1, "equation.bed": bed, "equation.source": 4e-9, "time.tolerance": 1e-3}
    result = flow(
        1, 8000, [80, 80], 20, 1e10, basin | {"boundary.right.inflow": "10 * (abs(y - 3350) < 150) * (20 - u)"}
    )
    # The mean depth is MODFLOW 6's.
    assert result.summary["mass"] / (0.1 * 8000**2) == pytest.approx(5.435, rel=0.01)
    assert (result[-1].state == WET).all()


def test_rain_gathers_in_the_hollows_of_a_rough_bed(flow):
    rough = {"equation.bed": "0.5 * sin(0.23 * x + 2 * sin(0.11 * y)) * sin(0.19 * y + 1) + 0.02 * x"}
    result = flow(1, 160, [16, 16], 0, 365, AQUIFER | rough | {"equation.source": "0.01 * (t < 5)"})
    assert result.summary["mass"] == pytest.approx(1280, rel=1e-9) and result.summary["steps"] < 400


def test_evaporation_dries_the_hills_between_storms(flow):
    hills = {"equation.kappa": 8.64, "equation.bed": "0.05 * y + 15 * sin(x / 150) * cos(y / 190)"}
    result = flow(1, 1500, [30, 30], 0.3, 50, AQUIFER | hills | {"equation.source": "0.02 * (mod(t, 10) < 1) - 0.003"})
    assert result.summary["mass"] == pytest.approx(5.41e4, rel=0.07) and result.history["min_u"][-1] == 0


def test_the_film_behind_a_draining_hillslope_is_not_wet(flow):
    slope = {"equation.kappa": 10, "equation.porosity": 0.3, "equation.bed": "0.3 * x", "boundary.left.value": 0}
    history = flow(1, 100, 100, 0.5, 20, slope).history
    lengths = np.interp([2, 5, 8, 9.5], history["time"], history["wet_measure"])
    assert lengths == pytest.approx([87.9, 62.6, 36.0, 22.5], abs=8)


def test_a_stiff_drain_takes_the_recharge(flow):
    result = flow(1, 1, 4, 1, 1e5, {"equation.source": "0.001 - 100 * max(0, u - 5)"}, drift=STIFF_DRIFT)
    assert result[-1].u == pytest.approx(5.00001, abs=1e-9)


@pytest.mark.parametrize("leakance", [1, 1000])
def test_a_river_narrower_than_a_cell_holds_its_level(flow, leakance):
    river = {"equation.source": f"0.001 + {leakance} * (abs(x - 523) < 2.5) * (5 - u)"}
    result = flow(1, 1000, 20, 5, 1e5, AQUIFER | river | probes(left=0, river=523, right=1000), drift=STIFF_DRIFT)
    level = 5 + 0.2 / leakance
    assert result.probes["river"][-1] == pytest.approx(level, rel=1e-3) and result.summary["steps"] < 150
    # Dupuit's mounds, which the cells shorten by half of the river's cell.
    mounds = [math.sqrt(level**2 + 1e-4 * length**2) for length in (520.5, 474.5)]
    assert [result.probes[side][-1] for side in ("left", "right")] == pytest.approx(mounds, rel=0.03)


@pytest.mark.parametrize("injector, pumped", [(0.61, 2.895), (0.53, 2.96)])
def test_a_pump_takes_what_an_injector_beside_it_gives(flow, injector, pumped):
    flows = flow(1, 1, 20, 0, 10, well("pump", 0.52, -1) | well("injector", injector, 0.3)).flows
    assert flows["injector"][-1] == pytest.approx(3, rel=1e-9) and -flows["pump"][-1] == pytest.approx(
        pumped, abs=0.045
    )


def test_a_drift_leaves_through_a_drained_wall_without_a_spike(flow):
    channel = {"equation.kappa": 1e-3, "equation.drift": 1, "boundary.left.value": 1, "boundary.right.value": 0}
    result = flow(1, 1, 100, 0, 10, channel)
    assert result.history["max_u"].max() <= 1.01 and result[-1].u[:-1] == pytest.approx(1, abs=0.01)


def test_a_drift_piles_a_slab_into_the_last_cell(flow):
    """The true layer is 63.2 high and a third of a cell thick, so the wall's node holds nearly all of it."""
    result = flow(1, 1, 50, "(x > 0.1) * (x < 0.3)", 5, {"equation.kappa": 1e-4, "equation.drift": 1})
    assert result[-1].u[-1] * 0.01 == pytest.approx(0.2, rel=0.07) and result.summary["tracked_share"] == 0


def test_a_sink_eats_into_nearly_linear_diffusion(flow):
    history = flow(0.01, 1.25, 100, "0.5 * (1 - x)^2 * (x < 1)", 0.1, {"equation.source": -1}).history
    found = [history[key][-1] for key in ("mass", "max_u")]
    assert found == pytest.approx([0.06861, 0.14476], rel=5e-4)
    assert history["wet_measure"][-1] == pytest.approx(0.93, abs=0.0125)


def test_a_source_fills_a_dry_bar_for_a_vast_m(flow):
    result = flow(50, 1, 50, 0, 3, {"equation.source": "x < 0.2"})
    assert result.summary["mass"] == pytest.approx(0.6, rel=1e-9) and 1 < result.history["max_u"][-1] < 1.05


@pytest.mark.parametrize("skew, warning", [(0.45, None), (-0.45, "the mesh does not suit equation.anisotropy")])
def test_anisotropy_across_the_diagonals_is_right_or_warned_of(flow, skew, warning):
    tensor = {"equation.anisotropy": [[0.55, skew], [skew, 0.55]]} | probes(along=[1.0121, 0.8 + skew / 0.45 * 0.2121])
    result = flow(1, 1.6, [40, 40], 0, 0.5, tensor | well("spring", [0.8, 0.8], 0.1), warning)
    assert warning or result.probes["along"][-1] == pytest.approx(0.2, rel=0.02)
    assert warning or result.history["wet_measure"][-1] == pytest.approx(0.373, rel=0.01)
