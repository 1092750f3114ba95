"""Fronts that keep converging: on fine meshes, from singular starts, and against the classical constants."""

import math

import numpy as np
import pytest
from conftest import assert_same_frames
from reference import exact_cases as cases
from reference import lagrangian
from reference.exact_cases import solve_case
from results import read_columns, solve, xmesh


@pytest.mark.parametrize("m", [2, 4])
def test_the_front_error_keeps_falling_on_a_bar(tmp_path, m):
    errors = [solve_case(cases.barenblatt(m, n, 1), tmp_path).summary["front_error"] for n in (400, 1600, 6400)]
    assert errors[0] < 1.5e-3 and errors[1] < 0.3 * errors[0] and errors[2] < 0.32 * errors[1]


@pytest.mark.parametrize("m, steps", [(1, 200), (3, 200), (6.5, 200), (3, None), (6.5, None)])
def test_the_constant_of_a_wetting_wall_converges(tmp_path, m, steps):
    case = cases.wetting_wall(m, 200 if steps else 25) | {"time.steps": steps, "output.frames": 1}
    (tmp_path / "case.toml").touch()
    assert xmesh(["converge", tmp_path / "case.toml", "--levels", 3, "--output", tmp_path], case).returncode == 0
    table = read_columns(tmp_path / "convergence.csv")
    errors = np.abs(table["wet_measure"] - 0.7)
    # Under a thousandth of a cell, errors of both signs cancel and show no order.
    assert math.log2(errors[0] / errors[2]) / 2 >= 1.5 or errors[2] < 3e-4 * table["h"][2]
    assert errors[2] < 0.01 * table["h"][2]
    assert abs(table["wet_measure_estimate"][2] - 0.7) < table["wet_measure_error_bar"][2]


def test_equal_steps_from_a_jump_leave_the_front_behind(tmp_path):
    case = cases.wetting_wall(3, 100) | {"time.steps": 100}
    lags = [0.7 - cases.wet_measure(solve_case(case | {"time.graded_start": on}, tmp_path)) for on in (True, False)]
    assert abs(lags[0]) < 5e-5 and abs(lags[1]) > 10 * abs(lags[0])


def test_a_switch_and_a_jump_in_the_data_are_graded_too(tmp_path):
    late = cases.wetting_wall(3, 100) | {"boundary.left.value": "t > 0", "time.start": -0.1, "time.steps": 115}
    assert cases.wet_measure(solve_case(late, tmp_path)) == pytest.approx(0.7, abs=6e-5)
    dam = cases.box(1, [100]) | {"initial.u": "x < 0.503", "time.end": 0.02}
    fronts = [cases.wet_measure(solve_case(dam | {"time.steps": steps}, tmp_path)) for steps in (20, 640)]
    assert fronts[0] == pytest.approx(fronts[1], abs=3e-4)


def test_a_resumed_run_goes_on_with_its_grading(tmp_path):
    case = cases.wetting_wall(3, 40) | {"time.steps": 40, "output.frames": 20}
    whole = solve_case(case, tmp_path / "whole")
    # An exact solution that fails stops the run while its steps are still short.
    stopped = tmp_path / "stopped"
    failing = case | {"exact.u": "sqrt(0.04 - t)"}
    assert xmesh(["run", tmp_path / "whole/empty.toml", "--output", stopped], failing).returncode == 2
    assert_same_frames(whole, solve(tmp_path / "whole/empty.toml", stopped, case, ranks=2, extra=["--resume"]))


def test_the_classical_constants(tmp_path):
    assert cases.outflow_constant(200, tmp_path) == pytest.approx(cases.OUTFLOW, rel=3.5e-3)
    assert cases.inflow_constant(100, tmp_path) == pytest.approx(cases.INFLOW_FRONT, rel=1e-5)
    assert cases.point_source_constant(20, tmp_path) == pytest.approx(cases.POINT_SOURCE, rel=1e-3)


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.slow
def test_ellipses_and_fisher_waves_converge(tmp_path, m):
    ellipses = [cases.ellipsoid(m, n, [0.5, 0.2]) for n in (40, 80)]
    for levels in (ellipses, [cases.fisher_wave(m, n) for n in (50, 100)]):
        coarse, fine = (solve_case(case, tmp_path).summary["l1_error"] for case in levels)
        assert math.log2(coarse / fine) >= 1.8


def test_the_lagrangian_solver_follows_barenblatt_and_gives_the_reference_values():
    m, t0 = 3, 3 / 16
    bar = lagrangian.Bar(m, lambda r: 1 - r**2, 0, 1, 200, dimension=2, wall=True)
    assert bar.fronts([4 * t0])[0] == pytest.approx(5 ** (1 / 8), rel=1e-5)
    assert lagrangian.waiting_fronts(2, 400) == pytest.approx([0.0226, 0.0615, 0.1430], abs=6e-5)
    assert lagrangian.annulus_closing(1, 400) == pytest.approx(0.01046, rel=1e-3)
