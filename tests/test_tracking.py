"""Where the mesh resolves a front, nodes follow it: on hills, after a retreat, at rest, and along a given value."""

import numpy as np
import pytest
from conftest import assert_same_frames
from reference import finite_volumes
from reference.finite_volumes import Problem
from reference.meshes import run_gmsh
from results import FRONT
from verify import compare
from verify.terrain import FIRST_HILL_SEED, Flood, Terrain

STEADY = {"time.end": None, "time.steady": True}
RELEASE = "0.0647*sin(13.903*x+0.242*y+4.20) + 0.0667*sin(9.726*x-9.362*y+3.77) + 0.0814*sin(8.973*x-6.454*y+1.95)"
RELEASE += " + 0.0569*sin(-15.741*x+1.589*y+3.02) + 0.0616*sin(2.743*x-14.354*y+1.73)"
SPRING = "0.1327*sin(6.778*x+0.281*y+0.06) + 0.1290*sin(5.288*x-4.551*y+1.92) + 0.0578*sin(-15.546*x+0.794*y+6.23)"
SPRING += " + 0.0596*sin(-1.737*x-15.003*y+2.38) + 0.0694*sin(-2.619*x-12.696*y+3.32)"
AROUND = "((x - 0.7)^2 + (y - 0.5)^2)"


@pytest.mark.slow
@pytest.mark.parametrize(
    "waves, initial, rain",
    [(RELEASE, f"max(0, 1 - {AROUND} / 0.22^2)", 0), (SPRING, "0", f"600 * max(0, 1 - {AROUND} / 0.1^2)")],
    ids=["release", "spring"],
)
def test_a_steep_hill_is_tracked(run_bar, waves, initial, rain):
    flood = Flood(Terrain(2, 1, 30, f"30 * (0.6 * x + {waves})", is_gmsh=False), "", initial, rain, 0.01)
    result = run_bar(1, [48, 48], initial, 0.01, flood.settings())
    assert compare.l1_error(result, 1, flood.by_volumes(192)) < 0.014
    assert result.history["tracked_share"][1:].min() == 1 and result.violations() == []


@pytest.mark.parametrize("seed", range(FIRST_HILL_SEED, FIRST_HILL_SEED + 4))
def test_on_a_random_hill_tracking_beats_finite_volumes(tmp_path, seed):
    verdict = compare.judge(seed, 1, tmp_path)
    assert verdict.problems == [] and verdict.error < verdict.volumes_error


@pytest.mark.parametrize("settings", [{}, STEADY], ids=["late", "steady"])
def test_an_edge_that_has_receded_and_come_to_rest_is_tracked(run_bar, settings):
    result = run_bar(3, 400, "1 - (x - 1)^2 / 0.25", 30, {"equation.drift": ["-x"]} | settings, low=-2, high=2)
    last = result[-1]
    assert sorted(last.points[last.state == FRONT, 0]) == pytest.approx([-0.5291, 0.5291], abs=1e-4)
    assert result.summary["tracked_share"] == 1 and result.violations() == []


def test_a_steady_state_has_a_round_edge_on_any_ranks(run_bar):
    """u = (R^2 - r^2)/2, with the mass of the square that it starts from."""
    square, settings = "0.08 * (abs(x - 0.1) < 0.25) * (abs(y) < 0.25)", STEADY | {"equation.drift": ["-x", "-y"]}
    alone, shared = (run_bar(1, [32, 32], square, 1, settings, low=-0.6, high=0.6, ranks=ranks) for ranks in (1, 3))
    last, radius = alone[-1], (4 * alone.summary["mass"] / np.pi) ** (1 / 4)
    assert np.hypot(*last.points[last.state == FRONT, :2].T) == pytest.approx(radius, abs=0.1 * 1.2 / 32)
    assert alone.summary["tracked_share"] == 1 and alone.violations() == []
    assert_same_frames(alone, shared, 1e-7)


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_rear_of_a_slab_is_tracked_once_the_drift_has_slowed(run_bar, ranks):
    settings = {"equation.drift": ["-8 * x", "-8 * y"], "equation.kappa": 0.5, "time.tolerance": 1e-4}
    slab = "0.02 * ((x - 0.55)^2 + (y - 0.1)^2 < 0.2^2)"
    result = run_bar(1, [40, 40], slab, 1.5, settings, low=-0.4, high=0.8, ranks=ranks)
    last, radius = result[-1], (result.summary["mass"] / (4 * np.pi)) ** (1 / 4)
    assert result.history["tracked_share"].min() < result.summary["tracked_share"] == 1 and result.violations() == []
    assert np.hypot(*last.points[last.state == FRONT, :2].T) == pytest.approx(radius, abs=0.3 * 0.03)


def test_a_narrow_sink_raises_nothing_while_a_front_is_tracked_elsewhere(run_bar):
    sink = {"equation.kappa": 5e-4, "equation.source": "-0.25 * ((x - 51.2)^2 + (y - 52.9)^2 < 0.25)"}
    history = run_bar(1, [20, 20], "5 * (x < 80)", 5e3, sink, high=100).history
    assert history["max_u"].max() <= 5.05 and 0 < history["tracked_share"][-1] < 1


def test_a_front_converges_along_a_curved_wall_with_a_given_value(run_bar, tmp_path):
    """A wave in the hyperbolic plane."""
    disk = 'Disk(1) = {0, 0, 0, 0.8};\nPhysical Surface("inside") = {1};\nPhysical Curve("rim") = {1};'
    run_gmsh(disk, 2, 0.1, tmp_path / "disk.msh", "-order", "2")
    level = "(log((1 - x^2 - y^2) / ((x - 1)^2 + y^2)) - 1 + log(t) / m) / t"
    case = dict.fromkeys(["mesh.min", "mesh.max", "mesh.cells", "initial.u"]) | {
        "mesh.file": str(tmp_path / "disk.msh")
    }
    case |= {"equation.porosity": "4 / (1 - x^2 - y^2)^2", "exact.u_pow_m": level, "time.start": 1}
    case |= {"initial.u_pow_m": level.replace("t", "1"), "boundary.rim.value": f"max({level}, 0)^(1 / m)"}
    coarse, fine = (run_bar(2, 1, 0, 10, case | {"mesh.refine": k, "time.steps": 20 << k}) for k in (0, 1))
    assert coarse.summary["steps"] < 32 and fine.summary["steps"] < 64 and fine.violations() == []
    assert fine.summary["front_error"] < 0.6 * coarse.summary["front_error"] and fine.summary["front_error_max"] < 0.15
    assert fine.summary["l1_error"] < 0.27 * coarse.summary["l1_error"]


@pytest.mark.parametrize("floor, error", [(0, 0.027), (0.1, 0.01)])
def test_a_steep_wave_runs_into_a_tail_or_a_background(run_bar, floor, error):
    def hump(points):
        return floor + np.exp(-2 * ((points[0] - 0.46) ** 2 + (points[1] - 0.53) ** 2) / 0.18**2)

    result = run_bar(5, [40, 40], f"{floor} + exp(-2 * ((x - 0.46)^2 + (y - 0.53)^2) / 0.18^2)", 0.08)
    assert compare.l1_error(result, 5, finite_volumes.solve(Problem(2, 5, 0.08, hump), 160)) < error
