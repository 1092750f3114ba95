"""A kappa of u that jumps, vanishes on a range or has a narrow peak, in edges and in elements."""

import numpy as np
import pytest
from reference.law_cases import NEUMANN, NEUMANN_HEAT, neumann
from reference.meshes import run_gmsh
from results import INPUTS, Run, read_columns, xmesh

MELTING = "melting"
PLATE = 'Rectangle(1) = {0, 0, 0, 2, 0.4};\nPhysical Surface("ice") = {1};\nPhysical Curve("left") = {4};'


@pytest.mark.parametrize(
    "m, kappa, cells, high, wall, end, mass, share",
    [
        (0, "1 + (u > 0.5)", 100, 1, 1, 0.2, 0.6534, 1e-3),
        (0, "1e-3 + exp(-((u - 0.5) / 0.05)^2)", 100, 1, 1, 0.2, 0.1368, 0.02),
        (0, "min(max((u - 0.995) / 0.01, 0), 1)", 200, 1, 1.1, 1, 0.4619, 2e-3),
        (0, "min(1, max(0, (u - 1) / 0.02))", 25, 2, 2, 1, 1.8143, 0.01),
        (1, "exp(8 * (u - 1))", 50, 2, 1, 1, 0.4546, 0.01),
    ],
)
def test_a_wall_fills_a_bar(run_bar, m, kappa, cells, high, wall, end, mass, share):
    result = run_bar(m, cells, 0, end, {"equation.kappa": kappa, "boundary.left.value": wall}, high=high)
    assert result.summary["mass"] == pytest.approx(mass, rel=share) and result.violations() == []
    assert result.summary["tracked_share"] == (m > 0)


@pytest.mark.parametrize("method", ["coupled", "monotone", "fem"])
def test_a_steady_flow_is_kirchhoffs_whatever_the_cells_miss(run_bar, method):
    """A peak that lies between the values of two nodes carries most of it."""
    walls = {"boundary.left.value": 2, "boundary.right.value": 1, "scheme.method": method}
    flows = run_bar(0, 7, "2 - x", 30, walls | {"equation.kappa": "0.1 + 1e3 * (abs(u - 1.4) < 1e-4)"}).flows
    assert np.diff(flows["left"])[-1] / np.diff(flows["time"])[-1] == pytest.approx(0.3, rel=1e-4)


def test_tracked_elements_see_a_narrow_peak(run_bar):
    peak = {"equation.kappa": "1 + 2e3 * (abs(u - 0.5) < 1e-4)", "boundary.left.value": 1, "time.tolerance": 1e-4}
    tracked, fine = run_bar(1, [30, 2], 0, 0.05, peak), run_bar(1, 400, 0, 0.05, peak | {"scheme.method": "monotone"})
    assert tracked.summary["mass"] == pytest.approx(fine.summary["mass"], rel=5e-3)
    # Without the peak it would be 0.198.
    assert tracked.summary["mass"] > 0.22 and tracked.summary["tracked_share"] == 1


@pytest.mark.parametrize("dimension", [1, 2])
def test_melting_converges_to_neumanns_solution_within_the_bars_of_a_study(tmp_path, dimension):
    settings, width = {"mesh.cells": [20], "time.tolerance": 1e-3}, 1
    if dimension == 2:
        run_gmsh(PLATE, 2, 0.15, tmp_path / "plate.msh")
        settings |= dict.fromkeys(["mesh.min", "mesh.max", "mesh.cells"]) | {"mesh.file": str(tmp_path / "plate.msh")}
        width = 0.4
    study = tmp_path / "study"
    done = xmesh(["converge", INPUTS / f"{MELTING}.toml", "--levels", 3, "--output", study, "--threads", 1], settings)
    assert done.returncode == 0, done.stderr
    table = read_columns(study / "convergence.csv")
    for name, exact in {"mass": NEUMANN_HEAT, "wet_measure": 2 * NEUMANN}.items():
        assert abs(table[f"{name}_estimate"][-1] - exact * width) <= table[f"{name}_error_bar"][-1] < 0.25 * width
    levels = [Run(study / f"level_{level}") for level in range(3)]
    misses = [abs(level.summary["mass"] / width - NEUMANN_HEAT) for level in levels]
    assert misses[2] < 0.6 * misses[1] < 0.36 * misses[0] and misses[2] < 0.006
    last = levels[2][-1]
    water = last.points[:, 0] < 1.15
    assert last.u[water] == pytest.approx(neumann(last.points[water, 0], 1), abs=0.02)


def test_a_sheet_stops_at_the_depth_where_kappa_vanishes(run_bar):
    slope = {"equation.kappa": "max(0, 1 - 0.01 / u)", "equation.bed": "5 * x", "boundary.left.value": 0}
    last = run_bar(1, 20, 0.03, 100, slope)[-1]
    assert last.u[last.points[:, 0] > 0.01] == pytest.approx(0.01, rel=0.025)
