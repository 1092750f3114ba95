"""Fronts that are not Barenblatt's, against a radial solver and Kersner's solution."""

import numpy as np
import pytest
from reference import front_cases
from reference.exact_cases import box, solve_case, wall_front_errors, wetting_wall_on_tetrahedra
from results import INPUTS, xmesh


@pytest.mark.parametrize("name, least", [("mound", 1.7), ("top hat", 1.7), ("mound in a bowl", 1.7)])
def test_a_round_front_converges_to_the_radial_solver(tmp_path, name, least):
    coarse, fine = (solve_case(front_cases.round_case(name, cells), tmp_path).summary for cells in (40, 80))
    assert np.log2(coarse["l1_error"] / fine["l1_error"]) > least


def test_a_retreating_circle_has_second_order_in_l1_and_leaves_no_droplet(tmp_path):
    coarse, fine = (solve_case(front_cases.kersner(cells), tmp_path).summary for cells in (40, 80))
    assert np.log2(coarse["l1_error"] / fine["l1_error"]) > 1.8 and fine["front_error_max"] < 0.25


def test_growth_near_the_hele_shaw_limit_keeps_theta_and_second_order(tmp_path):
    """Adaptive steps and finer meshes give a mass of 14.686."""
    errors = []
    for cells in (40, 80):
        result = solve_case(front_cases.tumour(79, cells), tmp_path)
        errors.append(result.summary["mass"] - 14.686)
        assert result.history["theta"][1:].mean() < 0.55
    assert 0 < errors[1] < 0.3 * errors[0] < 0.02


@pytest.mark.parametrize("end, is_noted", [(1e3, True), (0.3, False)])
def test_a_note_tells_when_theta_was_raised_for_much_of_a_run(tmp_path, end, is_noted):
    settings = {"equation.m": 4, "time.end": end, "time.steps": 30, "mesh.cells": [40], "time.graded_start": False}
    done = xmesh(["run", INPUTS / "waiting_time.toml", "--output", tmp_path, "--threads", 1], settings)
    assert done.returncode == 0 and ("theta was raised" in done.stderr) == is_noted


@pytest.mark.parametrize("m", [30, 200])
def test_no_step_fails_for_a_large_m(tmp_path, m):
    history = solve_case(front_cases.tumour(m, 80), tmp_path).history
    assert not history["rejected"].any() and history["tracked_share"].min() == 1


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_front_within_a_cell_of_a_wall_is_as_good_as_in_the_open(tmp_path, ranks):
    near, far = (solve_case(front_cases.facing_a_wall(width), tmp_path / str(width), ranks) for width in (0.19, 0.205))
    assert near.summary["l2_error"] < 1.5 * far.summary["l2_error"] and not near.violations()


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_front_that_starts_within_a_cell_of_a_wall_is_fitted(tmp_path, dimension):
    blob = {"initial.barenblatt.radius": 0.178, "time.end": "1.1 * t0", "time.steps": 2}
    result = solve_case(box(2, [22] * dimension, -0.19, 0.19) | blob, tmp_path)
    assert result.summary["front_error_max"] < 0.1 and not result.violations()


@pytest.mark.parametrize("case, most", [(front_cases.slanted_wall, 0.1), (front_cases.round_a_corner, 0.1)])
@pytest.mark.slow
def test_a_front_is_right_where_it_meets_a_wall(tmp_path, case, most):
    coarse, fine = (solve_case(case(level, tmp_path), tmp_path / str(level)) for level in (2, 3))
    assert front_cases.worst_front_distance(coarse, fine) < most * coarse.summary["h"]


@pytest.mark.slow
def test_a_front_enters_a_slower_material_with_second_order(tmp_path):
    ours, fem = front_cases.slower_material_errors([1, 2], tmp_path).values()
    assert np.log2(ours[0] / ours[1]) > 1.9 and np.less(ours, fem).all()


def test_adaptive_steps_keep_the_order_of_a_front_from_a_wall(tmp_path):
    coarse, fine = (front_cases.adaptive_wall_error(cells, tmp_path) for cells in (200, 400))
    assert np.log2(coarse / fine) > 1.5


@pytest.mark.parametrize("m", [1, 3])
def test_a_plane_front_on_tetrahedra_has_no_node_far_off(tmp_path, m):
    result = solve_case(wetting_wall_on_tetrahedra(m, 20, tmp_path) | {"output.frames": 20}, tmp_path)
    assert wall_front_errors(result, m).max() < 0.3
