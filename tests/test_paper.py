"""The paper's own experiments by `method = "paper"`, with its default steps."""

import math

import numpy as np
import pytest
from reference.meshes import run_gmsh
from results import FRONT, WET

PAPER = {"scheme.method": "paper", "time.steps": None}


@pytest.fixture(params=["box", "gmsh"])
def square(request, tmp_path):
    if request.param == "box":
        return {"mesh.cells": [40, 40]}
    run_gmsh('Rectangle(1) = {-0.5, -0.5, 0, 1, 1};\nPhysical Surface("inside") = {1};', 2, 0.025, tmp_path / "a.msh")
    return dict.fromkeys(["mesh.min", "mesh.max", "mesh.cells"]) | {"mesh.file": str(tmp_path / "a.msh")}


@pytest.mark.parametrize("case", ["five_disks", "annulus"])
def test_fronts_merge_and_close_without_tendrils(run, square, case):
    paper, coupled = (run(case, square | method | {"output.frames": 10}) for method in (PAPER, {}))
    assert paper.violations(1e-7) == [] and paper.summary["steps"] < 40 and paper.summary["rejected_steps"] == 0
    assert paper[-1].regions(paper[-1].state == WET) == 1
    assert paper.history["wet_measure"][-1] == pytest.approx(coupled.history["wet_measure"][-1], rel=0.02)
    for number in range(len(paper)):
        front, right = paper[number], coupled[number]
        gaps = front.points[front.state == FRONT, None] - right.points[right.state > 0]
        assert np.linalg.norm(gaps, axis=2).min(axis=1).max() < 0.025


@pytest.mark.parametrize("m", [1, 2, 4])
def test_barenblatts_front_is_located(run, square, m):
    assert run("barenblatt", square | PAPER | {"equation.m": m}).summary["front_error"] < 0.15


@pytest.mark.parametrize("m, reached", [(1, 0.2243), (2, 0.1430), (4, 0.0818)])
@pytest.mark.parametrize("steps", [None, 300])
def test_a_waiting_front_stays_within_a_cell(run, m, reached, steps):
    history, size = (
        run("waiting_time", PAPER | {"equation.m": m, "time.steps": steps}).history,
        (0.5 + math.pi / 2) / 400,
    )
    front = history["wet_measure"] - math.pi / 2
    assert np.abs(front[history["time"] <= m / (2 * (m + 2) * 0.95)]).max() < size
    assert (np.maximum.accumulate(front) - front).max() < size and front[-1] == pytest.approx(reached, abs=size / 2)
