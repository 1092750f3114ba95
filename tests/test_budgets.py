"""Named sources, free outflow, steady states, and starts from an earlier run."""

import numpy as np
import pytest
from conftest import assert_same_frames
from results import FRONT, INPUTS, ROOT, WET, Run, solve

METHODS = pytest.mark.parametrize("method", ["coupled", "monotone", "fem"])
STEADY = {"time.steady": True, "time.end": None, "output.frames": None, "initial.u_pow_m": None}
BUSY = {
    "initial.u_pow_m": None,
    "equation.bed": "-0.8 * x + 0.3 * (y > 0.6)",
    "equation.source": "0.1 * (x < 0.2)",
    "sources.rain": "2 * (t < 0.05) * (x > 0.4)",
    "sources.river": "5 * (0.1 - u) * (abs(y - 0.3) < 0.02)",
    "sources.evaporation": -0.7,
    "wells.pump.at": [0.31, 0.42],
    "wells.pump.rate": "-0.5 * min(u, 1)",
    "boundary.right.outflow": True,
    "boundary.left.value": 0.2,
    "output.fields": ["flux"],
}
MOUND = "max(1 - 16 * ((x - 0.5)^2 + (y - 0.5)^2), 0)"


@pytest.fixture
def bar(run_bar):
    return lambda m, cells, u, end, settings, **options: run_bar(
        m, cells, u, end, {"initial.u_pow_m": None} | settings, **options
    )


def assert_closes(result):
    flows, mass = result.flows, result.history["mass"]
    flows.pop("time")
    assert sum(flows.values()) == pytest.approx(mass - mass[0], abs=2e-11 * mass.max())


@pytest.mark.parametrize("method", ["coupled", "monotone"])
@pytest.mark.parametrize("bed", [BUSY["equation.bed"], None])
def test_the_columns_close_the_balance(bar, method, bed):
    result = bar(2, [20, 20], MOUND, 0.2, BUSY | {"scheme.method": method, "equation.bed": bed})
    assert list(result.flows) == ["time", "left", "right", "pump", "source", "evaporation", "rain", "river"]
    assert result.flows["rain"][-1] == pytest.approx(2 * 0.05 * 0.6) and result.violations() == []
    assert result.flows["source"][-1] == pytest.approx(0.1 * 0.2 * 0.2)
    assert result.summary["unmet"]["evaporation"] - result.flows["evaporation"][-1] == pytest.approx(
        0.7 * 0.2, rel=1e-4
    )
    assert_closes(result)


@METHODS
def test_each_term_has_its_exact_share(bar, method):
    terms = {"sources.gain": 3, "sources.loss": "-2 * u", "scheme.method": method, "time.steps": 200}
    result = bar(1, 10, 1, 1, terms)
    assert result.flows["loss"][-1] == pytest.approx(-3 + 0.5 * (1 - np.exp(-2)), rel=1e-4)
    assert_closes(result)


@pytest.mark.parametrize("method", ["coupled", "monotone"])
@pytest.mark.parametrize("start", [0, 1])
def test_sinks_share_what_there_is(bar, method, start):
    result = bar(1, 10, start, 2, {"sources.rain": 1, "sources.a": -1, "sources.b": -3, "scheme.method": method})
    taken = np.array([-result.flows[name][-1] for name in "ab"])
    assert taken == pytest.approx((2 + start) * np.array([0.25, 0.75]), rel=1e-9)
    assert [result.summary["unmet"][name] for name in "ab"] == pytest.approx([2, 6] - taken, rel=1e-9)


def test_a_well_that_runs_dry_reports_what_it_lacked(bar):
    result = bar(1, 40, 0.2, 3, {"wells.w.at": [0.5], "wells.w.rate": -0.3})
    assert result.summary["unmet"]["w"] == pytest.approx(0.9 + result.flows["w"][-1]) and result.flows["w"][-1] > -0.2


@METHODS
def test_a_well_that_depends_on_u_settles_where_it_takes_the_rain(bar, method):
    well = {"wells.w.at": [0.5], "wells.w.rate": "-4 * u", "sources.rain": 1, "scheme.method": method}
    result = bar(1, 40, 0.1, None, STEADY | well)
    x, u = result[-1].points[:, 0], result[-1].u
    assert u**2 == pytest.approx(0.25**2 + 0.25 - np.minimum(x, 1 - x) ** 2, rel=1e-3)
    assert result.summary["rates"] == pytest.approx({"w": -1, "rain": 1}, rel=1e-9)


@METHODS
@pytest.mark.parametrize("carrier", [{"equation.bed": "-0.6 * x"}, {"equation.drift": [0.6, 0]}])
def test_a_free_outflow_leaves_an_even_sheet_as_it_is(bar, method, carrier):
    walls = {"boundary.left.value": 0.3, "boundary.right.outflow": True, "scheme.method": method}
    result = bar(1, [12, 3], 0.3, 2, carrier | walls)
    assert result[-1].u == pytest.approx(0.3, rel=1e-9) and result.flows["right"][-1] == pytest.approx(-0.36)


def test_a_mound_drifts_out_and_nothing_comes_in_upstream(bar):
    walls = {
        "equation.drift": [1],
        "equation.kappa": 0.01,
        "boundary.left.outflow": True,
        "boundary.right.outflow": True,
    }
    result = bar(1, 50, "max(1 - 4 * x^2, 0)", 3, walls)
    assert result.summary["mass"] < 1e-6 and not result.flows["left"].any() and result.violations() == []


@pytest.mark.parametrize("method", ["coupled", "monotone"])
@pytest.mark.parametrize("m, start", [(1, 0), (3, 0), (0.5, 7)])
def test_the_steady_mound_between_two_ditches(bar, method, m, start):
    walls = {"boundary.left.value": 0.1, "boundary.right.value": 0.1, "sources.rain": 2, "scheme.method": method}
    result = bar(m, [40, 4], start, None, STEADY | walls)
    x = result[-1].points[:, 0]
    assert result[-1].u ** (m + 1) == pytest.approx(0.1 ** (m + 1) + (m + 1) * x * (1 - x), abs=5e-3)
    assert result.summary["rates"] == pytest.approx({"left": -1, "right": -1, "rain": 2}, rel=1e-3)
    assert result.history["iterations"].sum() < 100


@pytest.mark.parametrize("bed", [None, "8 * (x - 0.5)^2"])
def test_in_a_closed_domain_the_steady_state_is_a_lake_of_the_same_mass(bar, bed):
    result = bar(1, [20, 20], MOUND, None, STEADY | {"equation.bed": bed})
    last = result[-1]
    assert np.ptp((last.head if bed else last.u)[last.state == WET]) < 1e-6
    assert result.summary["mass"] == pytest.approx(np.pi / 32, rel=1e-6) and result.history["iterations"].sum() < 100


def test_a_steady_front_stands_where_evaporation_has_taken_the_inflow(bar):
    result = bar(1, 50, 0, None, STEADY | {"boundary.left.inflow": 0.63, "sources.evaporation": -1})
    assert result[-1].u == pytest.approx(np.maximum(0.63 - result[-1].points[:, 0], 0), abs=0.6 / 50)
    assert result.summary["rates"] == pytest.approx({"left": 0.63, "evaporation": -0.63})


@pytest.mark.parametrize("ranks", [1, 2])
def test_rain_with_no_way_out_has_no_steady_state(failure, ranks):
    assert "no steady state" in failure("waiting_time", STEADY | {"initial.u": 0, "sources.rain": 1e-3}, 1, ranks)


@pytest.mark.parametrize("cells, ranks", [(40, 1), (57, 3), (23, 1)])
def test_a_start_from_a_frame_keeps_the_mass_and_the_sharp_front(run, cells, ranks):
    earlier = run("barenblatt", {"mesh.cells": [40, 40], "output.frames": 2})
    start = {"initial.barenblatt": None, "initial.file": str(earlier.folder), "initial.frame": 1, "time.end": 1e-3}
    later = run("barenblatt", start | {"mesh.cells": [cells] * 2, "equation.m": 2 + (cells == 57)}, ranks=ranks)
    first = later[0]
    assert later.history["mass"][0] == pytest.approx(earlier.summary["mass"], rel=1e-10)
    assert np.hypot(*first.points[first.state == FRONT, :2].T) == pytest.approx(0.15 * 2 ** (1 / 6), abs=0.15 / 40)
    assert later.violations() == []


def test_a_start_from_a_missing_frame_is_refused(run, failure, tmp_path):
    earlier = run("barenblatt", {"mesh.cells": [8, 8], "output.frames": 2})
    start = {"initial.barenblatt": None, "initial.file": str(earlier.folder), "time.end": 1}
    assert "no frame 3" in failure("barenblatt", start | {"initial.frame": 3}, ranks=2)
    assert "not a folder of results" in failure("barenblatt", start | {"initial.file": str(tmp_path)}, ranks=2)


def test_the_frames_have_the_bed_the_head_and_the_flux(bar):
    sheet = {"equation.bed": "-2 * x", "boundary.left.value": 0.3, "boundary.right.outflow": True}
    last = bar(2, [6, 6], 0.3, 1, sheet | {"output.fields": ["flux"], "equation.kappa": 5})[-1]
    assert last.bed == pytest.approx(-2 * last.points[:, 0]) and last.head == pytest.approx(last.bed + last.u)
    assert last.flux == pytest.approx(np.tile([5 * 0.09 * 2, 0, 0], (72, 1)), abs=1e-9)


def test_a_resumed_run_keeps_every_column_on_other_ranks(tmp_path):
    box = {"mesh.min": [0, 0], "mesh.max": [1, 1], "mesh.cells": [14, 14], "initial.u": MOUND, "output.frames": 2}
    case, settings = INPUTS / "waiting_time.toml", BUSY | box | {"time.step": 0.01, "time.graded_start": False}
    whole = solve(case, tmp_path / "whole", settings | {"time.end": 0.2})
    first = solve(case, tmp_path / "parts", settings | {"time.end": 0.1, "output.frames": 1}, ranks=3)
    resumed = solve(case, first.folder, settings | {"time.end": 0.2}, ranks=2, extra=["--resume"])
    assert_same_frames(whole, resumed)
    for name, column in whole.flows.items():
        assert resumed.flows[name] == pytest.approx(column, abs=1e-10)
    assert resumed.summary["unmet"] == pytest.approx(whole.summary["unmet"])
    assert resumed[1].flux == pytest.approx(whole[1].flux, abs=1e-8)
    assert (resumed.folder / "solution.xdmf").read_text().count('Name="head"') == 3


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_run_starts_from_results_of_any_format(run, version):
    old = Run(ROOT / f"tests/data/format_{version}")
    start = {"initial": None, "exact": None, "initial.file": str(old.folder), "mesh.refine": 1}
    later = run(old.folder / "case.toml", start, ranks=2)
    assert later.history["mass"][0] == pytest.approx(old.summary["mass"], rel=1e-10) and later.violations() == []


def test_a_steady_state_on_rough_ground_is_that_of_a_long_run_on_any_ranks(bar):
    ground = {"equation.bed": "3 * sin(7 * x) * cos(5 * y) + 2 * (x > 0.6)", "sources.rain": 1}
    ground |= {"sources.seepage": "-100 * max(u - 1, 0)", "boundary.left.outflow": True}
    late = bar(1, [20, 20], 0, 1e5, ground)[-1].u
    for ranks in (1, 3):
        assert bar(1, [20, 20], 0, None, STEADY | ground, ranks=ranks)[-1].u == pytest.approx(late, abs=1e-4)


@pytest.mark.parametrize("method", ["coupled", "monotone"])
@pytest.mark.parametrize("datum", [1000, -1e5])
@pytest.mark.parametrize("time", [{}, STEADY], ids=["timed", "steady"])
def test_the_datum_of_the_bed_does_not_matter_to_a_steep_sink(bar, method, datum, time):
    sources = {"sources.rain": 0.13, "sources.drain": "-0.48 * sqrt(u)", "scheme.method": method} | time
    low, high = (bar(1, 40, 0, 1, sources | {"equation.bed": f"0.1 * x + {level}"}) for level in (0, datum))
    assert high[-1].u == pytest.approx(low[-1].u, rel=1e-6)
    # On a level bed u would be 0.0494 at t = 1, and (0.13 / 0.48)^2 in the end.
    assert high.summary["mass"] == pytest.approx(0.0733 if time else 0.04915, rel=0.02 if time else 1e-3)


def test_a_steady_state_is_found_from_dry_ground_under_a_steep_sink(bar):
    settings = {"equation.p": 3, "equation.bed": "0.7 * (x < 0.45)", "sources.drain": "-0.4 * sqrt(u)"}
    settings |= STEADY | {"boundary.left.inflow": "3 * (0.5 - u)"}
    dry, wet = (bar(1, 40, u, 1, settings).summary["mass"] for u in (0, 0.1))
    assert dry == pytest.approx(wet, rel=1e-6) and dry == pytest.approx(0.3597, rel=1e-3)
