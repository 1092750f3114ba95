"""Tetrahedra."""

import numpy as np
import pytest
from conftest import assert_same_frames, few_frames, order
from results import INPUTS, WET, solve

SIDES = ("left", "right", "bottom", "top", "back", "front")


def test_barenblatt_converges(run):
    settings = {"mesh.cells": [14] * 3, "time.steps": 7} | few_frames()
    coarse = run("barenblatt_3d", settings)
    fine = run("barenblatt_3d", settings | {"mesh.refine": 1, "time.steps": 14, "solver.preset": "multigrid"})
    assert order(coarse, fine) >= 1.45 and order(coarse, fine, "l1_error") >= 1.75
    assert max(coarse.summary["front_error"], fine.summary["front_error"]) <= 0.03
    assert coarse.violations() == fine.violations() == []


@pytest.mark.parametrize("case", ["barenblatt_3d", "barenblatt_ball"])
@pytest.mark.slow
def test_same_answer_on_one_and_three_ranks(run, case):
    alone = run(case, few_frames())
    assert_same_frames(alone, run(case, few_frames(), ranks=3))
    assert alone.violations() == [] and alone.summary["front_error"] <= 0.03


@pytest.mark.parametrize("scheme", [{"scheme.basis": "density"}, {"scheme.method": "paper"}, {"scheme.method": "fem"}])
@pytest.mark.slow
def test_other_schemes(run, scheme):
    result = run(
        "barenblatt_3d", scheme | {"equation.m": 1, "mesh.cells": [12] * 3, "time.end": "2 * t0"} | few_frames()
    )
    assert result.summary["l2_error"] < 4e-3 and result.summary["mass_drift"] <= 1e-8
    assert result.summary["method"] == "fem" or result.violations(1e-8) == []


@pytest.mark.slow
def test_two_balls_merge(run):
    result = run("two_balls")
    assert [frame.regions(frame.state == WET) for frame in (result[0], result[-1])] == [2, 1]
    assert result.violations() == []


@pytest.mark.slow
def test_a_shell_closes(run):
    result = run("shell")
    assert [frame.regions(frame.state != WET) for frame in (result[0], result[-1])] == [2, 1]
    assert result.violations() == []


@pytest.mark.slow
def test_a_blob_fills_a_box_to_its_corners(run):
    result = run("filling_box")
    assert (result[-1].state == WET).all() and result.violations() == []
    level = solve(INPUTS / "filling_box.toml", result.folder, {"time.end": 250}, extra=["--resume"])
    assert level[-1].u == pytest.approx(level.history["mass"][0], rel=1e-6)


def test_boundary_conditions_and_sources(run):
    wave = "m * (t - (2 * x + 2 * y + z) / 3)"
    settings = {"equation.m": 1, "mesh.min": [0] * 3, "mesh.max": [1] * 3, "mesh.cells": [10] * 3, "time.steps": 20}
    settings |= {"initial.u_pow_m": wave, "exact.u_pow_m": wave}
    settings |= {f"boundary.{side}.value": f"max(0, {wave})" for side in SIDES}
    result = run("travelling_wave", settings | few_frames())
    assert result.summary["l2_error"] < 2e-3 and result.violations() == []
    grown = run("barenblatt_3d", {"equation.source": "30 * u", "mesh.cells": [10] * 3} | few_frames()).history
    assert grown["mass"][-1] / grown["mass"][0] == pytest.approx(np.exp(30 * np.ptp(grown["time"])), rel=1e-4)


def test_refinement_keeps_cell_quality(run):
    def worst_quality(refine):
        frame = run(
            "barenblatt_ball", {"mesh.refine": refine, "initial.u": 0, "time.end": 1, "time.steps": 1}, ranks=2
        )[0]
        corners = frame.points[frame.cells]
        edges = [((corners[:, i] - corners[:, j]) ** 2).sum(axis=1) for i in range(4) for j in range(i)]
        return (frame.measures / sum(edges) ** 1.5).min()

    coarse, once, twice = map(worst_quality, range(3))
    assert once > 0.5 * coarse and twice == pytest.approx(once, rel=1e-6)
