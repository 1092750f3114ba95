"""Steps that see the forcing, and loads that deliver their true total."""

import math

import numpy as np
import pytest
from conftest import assert_same_frames
from reference.exact_cases import box, solve_case
from results import INPUTS, solve
from verify.compare import unit_mesh

DAY = 86400
STRIP = {"equation.kappa": 5e-4}
# Each with its integral over a year, in days.
SIGNALS = {
    "week": (f"(t > 100 * {DAY}) * (t < 107 * {DAY})", 7),
    "pulse": (f"exp(-((t / {DAY} - 211.3) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
    "triangle": (f"max(0, 1 - abs(t / {DAY} - 40))", 1),
    "cycle": (f"max(0, sin(2 * pi * t / (18.25 * {DAY})))^2", 365 / 4),
}


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("u, steps", [(0, None), (2, None), (0, 4), (2, 4)])
@pytest.mark.parametrize("key, extent", [("equation.source", 100), ("boundary.left.inflow", 1)])
def test_no_load_is_stepped_over(run_bar, signal, u, steps, key, extent):
    text, days = SIGNALS[signal]
    settings = STRIP | {key: f"1e-6 * {text}", "time.steps": steps, "time.tolerance": 1e-3}
    result = run_bar(1, 20, u, 365 * DAY, settings, high=100)
    assert result.summary["mass"] - 100 * u == pytest.approx(1e-6 * extent * days * DAY, rel=5e-4)


def test_a_cycle_that_the_steps_would_alias_is_followed(run_bar):
    result = run_bar(1, 10, 1, 20, {"equation.source": "0.1 * u * cos(2 * pi * t)"})
    history = result.history
    assert history["mass"] == pytest.approx(np.exp(0.1 * np.sin(2 * np.pi * history["time"]) / (2 * np.pi)), abs=1e-3)
    assert history["step_size"].max() <= 0.25


@pytest.mark.parametrize("u", [0, 0.5])
@pytest.mark.parametrize("pulse", ["(abs(t - at) < 1e-3)", "exp(-((t - at) / 1e-3)^2)"])
def test_a_pulse_in_a_wall_value_acts_whenever_it_comes(run_bar, u, pulse):
    def gained(at):
        value = f"{u} + {pulse.replace('at', str(at))}"
        return run_bar(1, 100, u, at + 0.005, {"boundary.left.value": value, "output.frames": 1}).summary["mass"] - u

    assert gained(777) == pytest.approx(gained(0.005), rel=1e-3) and gained(777) > 0.005


def test_a_late_switch_wets_a_dry_strip_as_an_early_one_does(run_bar):
    result = run_bar(
        1, 100, 0, "1e9 + 3600", {"equation.kappa": 0.005, "boundary.left.value": "2 * (t > 1e9)"}, high=10
    )
    assert result.summary["mass"] == pytest.approx(10.65, rel=1e-4) and 1e9 in result.history["time"]
    assert result.history["wet_measure"][-1] == pytest.approx(1.616125447 * math.sqrt(0.005 * 2 * 3600), rel=2e-4)


def test_the_first_step_into_a_dry_domain_follows_the_tolerance(run_bar):
    def first_step(tolerance):
        settings = {"boundary.left.value": "t > 50", "time.tolerance": tolerance}
        history = run_bar(1, 20, 0, 50.01, settings).history
        return history["step_size"][history["mass"] > 0][0]

    assert first_step(1e-7) < 0.3 * first_step(1e-5) < 0.3 * 0.05 / 20**2


def test_fixed_steps_land_on_switches_and_go_on_as_before(run_bar):
    history = run_bar(1, 10, 1, 1, {"equation.source": "-(t >= 0.3) * (t < 0.5)", "time.steps": 4}).history
    assert list(history["time"]) == [0, 0.25, 0.3, 0.5, 0.75, 1] and history["mass"][-1] == pytest.approx(0.8)


def test_a_run_resumes_on_a_switch(run_bar):
    settings = {"equation.source": "(x < 0.3) * (t > 0.1)", "output.frames": 2}
    whole, first = run_bar(2, 30, 0.1, 0.2, settings), run_bar(2, 30, 0.1, 0.1, settings | {"output.frames": 1})
    later = {"time.end": 0.2, "output.frames": 2}
    resumed = solve(first.folder / "case.toml", first.folder, later, ranks=2, extra=["--resume"])
    assert resumed[-1].u == pytest.approx(whole[-1].u, rel=1e-4)


def test_max_step_bounds_adaptive_steps(run_bar, failure):
    assert run_bar(1, 10, 1, 100, {"time.max_step": 3}).history["step_size"].max() == pytest.approx(3, rel=0.1)
    assert "fixed step" in failure(INPUTS / "barenblatt.toml", {"time.max_step": 1e-9})
    assert "time.max_step" in failure("waiting_time", {"time.max_step": 0})


def disk(x, y, radius):
    return f"((x - {x})^2 + (y - {y})^2 < {radius}^2) / (pi * {radius}^2)"


@pytest.mark.parametrize(
    "u, shape",
    [
        (5, disk(51.2, 52.9, 0.5)),
        (0, disk(50, 50, 0.01)),
        (5, "-" + disk(51.2, 52.9, 0.5)),
        (5, "-exp(-((x - 33)^2 + (y - 61.5)^2) / 0.1^2) / (pi * 0.1^2)"),
        (5, disk("20 - t / 4000", 52.9, 0.5)),
    ],
)
def test_a_narrow_well_delivers_its_total(run_bar, u, shape):
    result = run_bar(1, [20, 20], u, DAY, STRIP | {"equation.source": f"1e-3 * {shape}"}, high=100)
    assert abs(result.history["net_source"][-1]) == pytest.approx(86.4, rel=3e-4) and result.violations() == []


def test_a_narrow_pump_beside_rain_and_growth(run_bar):
    source = f"1e-7 - 1e-3 * {disk(51.2, 52.9, 0.5)} + 1e-12 * u"
    alone, ranked = (
        run_bar(1, [20, 20], 5, DAY, STRIP | {"equation.source": source}, high=100, ranks=n) for n in (1, 3)
    )
    assert alone.history["net_source"][-1] == pytest.approx(0, abs=0.02)
    assert_same_frames(alone, ranked)


def test_a_narrow_inlet_delivers_its_total(run_bar):
    result = run_bar(2, [10, 10], 0, 1, {"boundary.left.inflow": "10 * (abs(y - 0.433) < 0.001)"})
    assert result.summary["mass"] == pytest.approx(0.02, rel=1e-6)


@pytest.mark.parametrize("m", [3.5, 4.58, 12])
@pytest.mark.parametrize("is_gmsh", [False, True])
def test_an_inflow_wets_a_dry_wall_by_less_than_a_node_can_move(tmp_path, m, is_gmsh):
    case = {"equation.m": m, "initial.u": 0, "boundary.left.inflow": 3, "time.end": 0.01, "output.frames": 1}
    (tmp_path / "case.toml").write_text("[mesh]\n" + unit_mesh(2, is_gmsh, tmp_path))
    result = solve(tmp_path / "case.toml", tmp_path / "plane", case, ranks=1 + is_gmsh)
    bar = solve_case(case | box(m, [400]), tmp_path / "bar")
    assert result.summary["unconverged_steps"] <= 4 and result.violations() == []
    # Where the first steps fail, the front is no longer tracked, and is placed to a cell.
    slack = 0 if result.summary["tracked_share"] > 0 or m < 10 else result.summary["h"]
    assert result.history["wet_measure"][-1] == pytest.approx(bar.history["wet_measure"][-1], rel=1e-2, abs=slack)
