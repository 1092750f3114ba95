"""Fronts that are not Barenblatt's, against a radial solver and Kersner's solution."""

import numpy as np
import pytest
from reference import front_cases
from reference.exact_cases import solve_case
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
