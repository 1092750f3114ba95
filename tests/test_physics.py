"""Boundary conditions, sources and materials."""

import numpy as np
import pytest
from conftest import assert_same_frames, few_frames, order
from reference.exact_cases import plane_wave, solve_case
from results import FRONT, NODAL, WET

METHODS = [("coupled", 1e-10), ("paper", 1e-8), ("fem", 1e-10)]


def assert_ledger_balances(result, tolerance=1e-10):
    history = result.history
    imbalance = history["mass"] - history["mass"][0] - history["net_source"] - history["net_boundary_flow"]
    assert np.abs(imbalance).max() <= tolerance * history["mass"].max()


def refined(run, case, settings, steps):
    levels = ({"mesh.refine": level, "time.steps": steps << level} for level in (0, 1))
    return [run(case, settings | few_frames() | level) for level in levels]


@pytest.mark.parametrize("m, least_order", [(0.5, 1.9), (1, 1.9), (2, 1.75), (4, 1.35)])
@pytest.mark.slow
def test_linear_source(run, m, least_order):
    coarse, fine = refined(run, "growth", {"equation.m": m} | NODAL, 20)
    assert order(coarse, fine) >= least_order and fine.violations() == []
    assert_ledger_balances(fine)
    assert run("growth", {"equation.m": m} | few_frames()).summary["l2_error"] < 1.05 * coarse.summary["l2_error"]


def space_time_order(coarse, fine):
    return np.log2(coarse.summary["l2_space_time_error"] / fine.summary["l2_space_time_error"])


WAVES = [("x", 1), ("x", 2), ("0.8 * x + 0.6 * y", 2)]


@pytest.mark.parametrize("direction, dimension", WAVES)
@pytest.mark.parametrize("m, error", [(0.5, 1e-9), (1, 1e-11), (2, 1e-6), (4, 1.2e-5)])
def test_a_plane_wave_is_solved_all_but_exactly(tmp_path, direction, dimension, m, error):
    result = solve_case(plane_wave(m, 20, direction, dimension), tmp_path)
    assert result.summary["l2_error"] < error and result.summary["steps"] == 18
    assert (result.history["theta"][1:] == 0.5).all() and result.violations() == []
    assert_ledger_balances(result)


@pytest.mark.parametrize("m, least_order", [(0.5, 1.9), (1, 1.9), (2, 1.75), (4, 1.35)])
def test_travelling_wave_passes_corners_and_leaves_at_a_slant(run, m, least_order):
    coarse, fine = refined(run, "travelling_wave", {"equation.m": m}, 60)
    assert space_time_order(coarse, fine) >= least_order and fine.violations() == []
    assert_ledger_balances(fine)


# By case and method. The wave passes a corner, which cannot move.
DRY_START_ERRORS = {
    "travelling_wave": {"coupled": 5e-3, "paper": 1.4e-2, "fem": 2e-2},
    "inflow": {"coupled": 6e-7, "paper": 3e-3, "fem": 3e-3},
}


@pytest.mark.parametrize("case", DRY_START_ERRORS)
@pytest.mark.parametrize("method, tolerance", METHODS)
def test_a_boundary_wets_a_dry_domain(run, case, method, tolerance):
    result = run(case, {"scheme.method": method, "mesh.cells": [24, 12], "time.steps": 40} | few_frames())
    assert result.history["mass"][0] == 0 and result.summary["l2_error"] < DRY_START_ERRORS[case][method]
    assert method == "fem" or result.violations(tolerance) == []
    assert_ledger_balances(result, tolerance)


@pytest.mark.parametrize("method, tolerance", METHODS)
def test_a_well_fills_a_dry_aquifer_and_a_river_drains_it(run, method, tolerance):
    result = run("well", {"scheme.method": method, "mesh.cells": [20, 20], "time.tolerance": 1e-4} | few_frames())
    history = result.history
    assert history["net_source"][-1] == pytest.approx(20 * np.pi * 0.01 * 0.3, rel=1e-5)
    assert history["net_boundary_flow"][-1] < -0.02
    assert method == "fem" or result.violations(tolerance) == []
    assert_ledger_balances(result, tolerance)


def test_an_outflow_takes_no_more_than_there_is(run):
    settings = {"initial.u": "0.3 - x", "exact": None, "boundary.left.inflow": -0.5, "mesh.cells": [30, 4]}
    result = run("inflow", settings)
    assert result.violations() == [] and result.history["net_boundary_flow"][-1] < 0
    assert_ledger_balances(result)


def test_absorption_turns_the_front_back_and_ends_the_blob_on_time(run):
    result = run("absorption")
    history = result.history
    assert history["wet_measure"].max() > 1.5 * history["wet_measure"][0]
    assert history["time"][history["mass"] == 0][0] == pytest.approx(2.4 ** (1 / 1.2), rel=1e-4)
    assert result.violations() == []
    assert_ledger_balances(result)


@pytest.mark.parametrize("sink", ["-8 * u^0.5", "-3"])
def test_absorption_splits_a_blob_and_both_parts_die(run, sink):
    bells = "1 - ((abs(x) - 0.2)^2 + y^2) / 0.23^2"
    settings = {"equation.m": 0.5, "equation.kappa": 0.02, "equation.source": sink, "initial.u_pow_m": bells}
    result = run("barenblatt", settings | {"mesh.cells": [30, 30], "time.end": 0.4, "time.steps": 80})
    regions = [result[number].regions(result[number].state == WET) for number in range(len(result))]
    assert regions[0] == 1 and 2 in regions and regions[-1] == 0
    assert result.violations() == []
    assert_ledger_balances(result)


@pytest.mark.parametrize("method, tolerance", METHODS)
def test_two_materials_reach_their_steady_state(run, method, tolerance):
    result = run("two_materials", {"scheme.method": method, "time.tolerance": 1e-3})
    assert result.summary["l2_error"] < 1e-4
    last = result[-1]
    in_silt = last.points[:, 0] > 0.51
    assert last.pressure[in_silt] == pytest.approx(0.25 * last.u[in_silt])
    assert_ledger_balances(result, 10 * tolerance)


def test_a_jump_in_kappa_can_be_an_expression(run):
    settings = {"equation.kappa": "1 - 0.75 * (x > 0.5)", "mesh.min": [0], "mesh.max": [1], "mesh.cells": [40]}
    settings |= {"boundary": None, "boundary.1.value": 1, "boundary.right.value": 0.5}
    assert run("two_materials", settings).summary["l2_error"] < 2e-5


@pytest.mark.parametrize("case", ["well", "travelling_wave", "two_materials"])
def test_same_answer_in_parallel(run, case):
    settings = {"time.steps": 30, "time.end": 0.4} | ({"mesh.cells": [20, 20]} if case != "two_materials" else {})
    assert_same_frames(run(case, settings), run(case, settings, ranks=3))


@pytest.mark.parametrize("m, least_order, front_error", [(0.5, 1.8, 0.08), (1, 1.8, 0.02), (2, 1.35, 0.02)])
def test_a_drifting_barenblatt_converges_and_its_rear_recedes(run, m, least_order, front_error):
    # The same distance for every m.
    w = [speed * 0.00375 / (m * 0.15**2 / (4 * m + 4)) for speed in (16, 6)]
    squares = f"(x - {w[0]} * (t - t0))^2 + (y - {w[1]} * (t - t0))^2"
    exact = f"(t0 / t)^(m / (m + 1)) * (1 - ({squares}) / 0.15^2 * (t0 / t)^(1 / (m + 1)))"
    settings = {"equation.m": m, "equation.drift": w, "exact.u_pow_m": exact, "output.frames": 4}
    coarse, fine = run("drift", settings | {"mesh.cells": [25, 20], "time.steps": 16}), run("drift", settings)
    assert order(coarse, fine) >= least_order and fine.summary["front_error"] <= front_error
    first, last = (frame.points[frame.state == FRONT, 0].min() for frame in (fine[0], fine[-1]))
    assert last - first == pytest.approx(0.12 - 0.15 * (3 ** (1 / (2 * m + 2)) - 1), abs=0.002)
    assert fine.violations() == [] and fine[-1].regions(fine[-1].state == WET) == 1


def test_a_drift_gives_the_same_answer_on_three_ranks(run):
    settings = {"mesh.cells": [25, 20], "time.steps": 16} | few_frames()
    assert_same_frames(run("drift", settings), run("drift", settings, ranks=3))


def test_a_drift_piles_the_mass_against_a_wall(run_bar):
    # With no total flux, u^m rises at the slope m w / kappa.
    frame = run_bar(1, 40, 0.25, 50, {"equation.drift": 2})[-1]
    # The edge has receded, so it is not tracked, and is rounded off over a cell.
    error = abs(frame.u - np.maximum(0, 2 * frame.points[:, 0] - 1))
    assert error.max() < 0.025 and np.median(error) < 5e-3


def test_a_drift_is_refused_where_it_cannot_be_honoured(failure):
    assert "has 1 numbers, but the mesh has 2" in failure("drift", {"equation.drift": [1]})
    assert "equation.drift" in failure("drift", {"equation.drift": ["-u", 0]})
    assert "the paper method has no drift" in failure("drift", {"scheme.method": "paper"})
