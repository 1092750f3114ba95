"""Fluxes with a power of the slope, a kappa of u and t, and any m, against exact solutions."""

import numpy as np
import pytest
from conftest import assert_same_frames
from reference import law_cases
from reference.exact_cases import box, solve_case
from reference.law_cases import FAMILIES, ICE, MANNING
from results import INPUTS, WET, read_columns, xmesh


@pytest.mark.parametrize("name", FAMILIES)
def test_second_order_and_a_sharp_front(tmp_path, name):
    case, cells = FAMILIES[name]
    coarse, fine = (solve_case(case(size), tmp_path).summary for size in (cells, 2 * cells))
    assert np.log2(coarse["l1_error"] / fine["l1_error"]) > 1.8 and fine["min_u"] >= 0
    if name.startswith("source"):
        assert fine["front_error"] < 0.05 and fine["tracked_share"] == 1 and fine["rejected_steps"] == 0


@pytest.mark.parametrize("method", ["monotone", "fem"])
@pytest.mark.parametrize("exponents", [ICE, MANNING])
def test_the_fixed_mesh_converges_too(tmp_path, method, exponents):
    settings = {"scheme.method": method, "time.tolerance": 1e-5}
    cases = [law_cases.source_solution(exponents, 1, cells) | settings for cells in (40, 160)]
    coarse, fine = (solve_case(case, tmp_path).summary["l1_error"] for case in cases)
    assert fine < 0.3 * coarse < 0.01


@pytest.mark.slow
def test_halfars_dome_converges_in_one_command(tmp_path):
    done = xmesh(["converge", INPUTS / "halfar.toml", "--levels", 3, "--output", tmp_path, "--threads", 1])
    table = read_columns(tmp_path / "convergence.csv")
    assert done.returncode == 0 and table["l1_order"][-1] > 1.8 and table["front_error"][-1] < 0.05


def test_ice_in_three_dimensions_and_on_three_ranks(run):
    dome = box(5, [10] * 3, -1, 1) | {"time.steps": 10, "output.frames": 1}
    alone = run("halfar", dome)
    assert alone.summary["l1_error"] < 0.03 * alone.summary["mass"] and alone.violations() == []
    assert_same_frames(alone, run("halfar", dome, ranks=3), 1e-7)


@pytest.mark.parametrize("settings", [{"time.end": 1e5}, {"time.end": None, "time.steady": True, "mesh.refine": 1}])
def test_the_glacier_on_a_cliff_has_the_exact_volume(run, settings):
    result = run("glacier", settings)
    assert result.summary["mass"] == pytest.approx(law_cases.glacier_volume(), rel=0.02)
    assert result.violations() == []


def test_the_hydrograph_of_a_plane_is_the_kinematic_wave(run_bar):
    """On a slope this steep, q = sqrt(S) / n (r t)^(5/3) until it reaches r L."""
    plane = {"equation.p": 1.5, "equation.kappa": 1 / 0.015, "equation.bed": "0.05 * x", "sources.rain": 3e-6}
    result = run_bar(5 / 3, 200, 0, 2500, plane | {"boundary.left.outflow": True, "initial.u_pow_m": None}, high=800)
    time, volume = result.flows["time"], -result.flows["left"]
    exact = np.minimum(np.sqrt(0.05) / 0.015 * (3e-6 * (time[1:] + time[:-1]) / 2) ** (5 / 3), 3e-6 * 800)
    assert np.abs(np.diff(volume) - exact * np.diff(time)).sum() < 0.01 * volume[-1]


def test_the_tilted_v_lets_out_all_of_a_lasting_rain(run):
    result = run("tilted_v", {"mesh.cells": [60, 8], "time.end": 9000, "sources.rain": 3e-6})
    rate = -np.diff(result.flows["bottom"][-2:]) / np.diff(result.flows["time"][-2:])
    assert rate == pytest.approx(3e-6 * 800 * 1000, rel=0.02) and result.violations() == []


@pytest.mark.parametrize("method", ["coupled", "monotone", "fem"])
@pytest.mark.parametrize("m, p", [ICE, MANNING])
def test_a_mound_settles_into_a_lake_and_the_steps_keep_growing(run_bar, method, m, p):
    tank = {"equation.p": p, "equation.bed": "0.2 * x", "scheme.method": method, "initial.u_pow_m": None}
    result = run_bar(m, [12, 12], "1 + 0.3 * cos(3 * x) * y", 1e12 if p > 2 else 1e4, tank)
    assert np.ptp(result[-1].head) < 1e-5 and result.summary["steps"] < 400
    assert result.history["step_size"].max() > 0.05 * result.summary["final_time"]


def test_oxygen_lasts_as_long_as_crank_and_gupta_found(run_bar):
    """Hansen and Hougaard's values: u(0, 0.1) = 0.14318, the front at 0.935 then, and the end at 0.1974."""
    oxygen = {"equation.source": -1, "initial.u_pow_m": None, "output.frames": 2}
    result = run_bar(0, 200, "0.5 * (1 - x)^2", 0.2, oxygen)
    middle, history = result[1], result.history
    assert middle.u[0] == pytest.approx(0.14318, rel=1e-3)
    assert middle.points[middle.state == WET, 0].max() == pytest.approx(0.935, abs=0.01)
    assert history["time"][history["mass"] > 0].max() == pytest.approx(0.1974, abs=1e-3)


def test_a_kappa_of_t_only_rescales_the_time(run_bar):
    mound = {"initial.u_pow_m": None, "time.tolerance": 1e-6}
    plain = run_bar(2, 60, "sqrt(max(1 - 9 * x^2, 0))", 0.1, mound)
    scaled = run_bar(2, 60, "sqrt(max(1 - 9 * x^2, 0))", 1, mound | {"equation.kappa": "0.05 + 0.1 * t"})
    assert scaled[-1].u == pytest.approx(plain[-1].u, abs=2e-3) and scaled.summary["tracked_share"] == 1


@pytest.mark.parametrize("m", [0, -0.5, "1 + x"])
def test_the_banner_says_when_the_monotone_scheme_serves(tmp_path, m):
    settings = {"equation.m": m, "initial.u_pow_m": None, "initial.u": "1 * (x < -1)", "time.end": 0.01}
    done = xmesh(["run", INPUTS / "waiting_time.toml", "--output", tmp_path, "--threads", 1], settings)
    assert done.returncode == 0 and "the monotone scheme serves everywhere" in done.stdout, done.stderr


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"equation.p": 1}, ["equation.p", "greater than 1"]),
        ({"equation.m": -1}, ["equation.m", "greater than -1"]),
        ({"equation.m": "x"}, ["equation.m", "greater than -1", "x = "]),
        ({"equation.kappa": "0.5 - u"}, ["equation.kappa", "x = ", "t = "]),
        ({"equation.kappa": "1 - 20 * t"}, ["equation.kappa", "x = ", "t = "]),
        ({"equation.p": 3, "scheme.method": "paper"}, ["paper method"]),
    ],
)
def test_a_value_out_of_range_is_refused_with_its_place(failure, settings, words):
    message = failure(
        "waiting_time", {"initial.u_pow_m": None, "initial.u": "cos(x)", "time.end": 1} | settings, ranks=2
    )
    assert all(word in message for word in words), message
