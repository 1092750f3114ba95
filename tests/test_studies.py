"""Refinement studies: curved walls, graded boxes, one family of steps, estimates and honest error bars."""

import csv
import re

import numpy as np
import pytest
from conftest import assert_same_frames
from reference.meshes import run_gmsh
from results import INPUTS, Run, read_columns, solve, xmesh
from verify import studies

RING = """Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.3};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;}; Physical Surface("ring") = {3};
Physical Curve("inner") = Curve In BoundingBox{-0.31, -0.31, -1, 0.31, 0.31, 1};
Physical Curve("outer") = Boundary{Surface{3};};
Physical Curve("outer") -= Curve In BoundingBox{-0.31, -0.31, -1, 0.31, 0.31, 1};"""
THIEM = """equation.m = 1\ninitial.u = 1\ntime.steady = true\noutput.probes.a = [0.6, 0.1]\nmesh.file = "mesh.msh"
boundary = { inner.value = 1, outer.value = 2 }"""
WELL = {"mesh.min": [0.1], "mesh.max": [100], "mesh.cells": [50], "mesh.symmetry": "axial", "initial.u_pow_m": 10}
WELL |= {"boundary.left.value": 5, "boundary.right.value": 10, "time.end": None, "time.steady": True}


def converge(case, folder, levels, settings=None, ranks=1):
    done = xmesh(["converge", case, "--levels", levels, "--output", folder, "--threads", 1], settings, ranks)
    assert done.returncode == 0, done.stderr
    return done, read_columns(folder / "convergence.csv")


def estimates(folder):
    rows = csv.DictReader((folder / "estimates.csv").read_text().splitlines())
    return {(row.pop("quantity"), row.pop("name")): {key: float(x or "nan") for key, x in row.items()} for row in rows}


def ring(folder, *options):
    run_gmsh(RING, 2, 0.2, folder / "mesh.msh", *options)
    (folder / "case.toml").write_text(THIEM)
    return folder / "case.toml"


@pytest.mark.parametrize("options", [["-order", "2"], ["-order", "2", "-format", "msh22", "-bin"]])
def test_a_study_follows_a_curved_wall_to_the_exact_flow(tmp_path, options):
    done, table = converge(ring(tmp_path, *options), tmp_path / "study", 4, ranks=2)
    rate = estimates(tmp_path / "study")["rate", "outer"]
    assert "warning" not in done.stderr and table["l1_difference_order"][-1] > 1.8
    assert abs(rate["estimate"] - 3 * np.pi / np.log(1 / 0.3)) < rate["error_bar"] + 2e-3 < 1e-2
    finest = Run(tmp_path / "study/level_3")
    assert finest.summary["domain_measure"] == pytest.approx(0.91 * np.pi, rel=1e-4) and finest.violations() == []


def test_a_first_order_curve_gets_a_warning_and_a_polygon_none(tmp_path):
    assert "gmsh -order 2" in converge(ring(tmp_path), tmp_path / "curve", 1)[0].stderr
    assert "warning" not in converge(INPUTS / "two_materials.toml", tmp_path / "polygon", 1)[0].stderr


@pytest.mark.parametrize("refine", [1, 3])
@pytest.mark.slow
def test_refinement_fills_a_second_order_ball(tmp_path, refine):
    run_gmsh("Sphere(1) = {0, 0, 0, 1};", 3, 0.5, tmp_path / "mesh.msh", "-order", "2")
    mesh = {"mesh.file": str(tmp_path / "mesh.msh"), "mesh.refine": refine, "initial.barenblatt.radius": 0.5}
    done = xmesh(["check", INPUTS / "barenblatt_ball.toml"], mesh, ranks=2)
    assert 0 < 1 - float(re.search(r"measure (\S+)", done.stdout)[1]) / (4 * np.pi / 3) < 0.1 / 4**refine + 5e-4


def test_a_front_passes_a_curved_wall_alike_on_three_ranks(tmp_path):
    wetting = {"time.steady": None, "time.end": 0.1, "time.steps": 10, "mesh.refine": 1, "boundary.outer": None}
    settings = wetting | {"initial.u": "1 - 4 * ((x - 0.7)^2 + y^2)", "boundary.inner": None, "output.frames": 2}
    case = ring(tmp_path, "-order", "2")
    alone = solve(case, tmp_path / "alone", settings)
    assert_same_frames(alone, solve(case, tmp_path / "shared", settings, ranks=3))
    assert alone.violations() == []


def test_a_graded_box_resolves_a_narrow_well_and_an_even_one_warns(tmp_path):
    case = INPUTS / "waiting_time.toml"
    assert "inner radius" in xmesh(["check", case], WELL).stderr
    done, _ = converge(case, tmp_path, 4, WELL | {"mesh.grading": [1.15]})
    rate = estimates(tmp_path)["rate", "right"]
    assert "warning" not in done.stderr and rate["order"] == pytest.approx(2, abs=0.1)
    assert abs(rate["estimate"] - 75 * np.pi / np.log(1000)) < rate["error_bar"] < 0.01
    widths = np.diff(Run(tmp_path / "level_0")[0].points[:, 0])
    assert widths[1:] / widths[:-1] == pytest.approx(1.15)


@pytest.mark.parametrize("grading, cause", [([1, 1], "2 numbers"), ([0], "positive"), ([3], "lost in rounding")])
def test_a_bad_grading_is_refused(failure, grading, cause):
    assert cause in failure("waiting_time", {"mesh.grading": grading})


def test_a_study_estimates_a_probe_its_arrival_a_flow_and_the_front(tmp_path):
    """A wall at 1 wets a dry bar as far as 1.616125 sqrt(t), and has then let in 0.887497 sqrt(t)."""
    bar = {"mesh.min": [0], "mesh.max": [1], "mesh.cells": [20], "initial.u_pow_m": 0, "boundary.left.value": 1}
    time = {"time.end": 0.25, "time.steps": 12, "output.probes.a": [0.53], "output.frames": 1}
    _, table = converge(INPUTS / "waiting_time.toml", tmp_path, 5, bar | time)
    found = estimates(tmp_path)
    for key, exact in [(("arrival_time", "a"), (0.53 / 1.616125) ** 2), (("flow", "left"), 0.887497 / 2)]:
        assert abs(found[key]["estimate"] - exact) < found[key]["error_bar"] + 1e-6 < 3e-3 * exact
    assert found["probe", "a"]["value"] == Run(tmp_path / "level_4").probes["a"][-1]
    assert table["front_difference"][1:] == pytest.approx(np.abs(np.diff(table["wet_measure"])))
    assert table["steps"][1:] / table["steps"][:-1] == pytest.approx(2, abs=0.15)


def test_all_levels_get_the_graded_start_that_a_fine_one_needs(tmp_path):
    hat = {"initial.u_pow_m": "0.5 * (x < -0.8)", "mesh.cells": [10], "time.steps": 16, "output.frames": 1}
    _, table = converge(INPUTS / "waiting_time.toml", tmp_path, 5, hat)
    assert table["steps"][1:] / table["steps"][:-1] == pytest.approx(2, abs=0.15)


@pytest.mark.slow
def test_slice_of_the_random_studies(tmp_path):
    verdicts = np.array([verdict for seed in range(5) for verdict in studies.study(seed, tmp_path)])
    assert len(verdicts) > 20 and np.mean(verdicts[:, 1] <= 1) > 0.9 and np.median(verdicts[:, 2]) < 15
