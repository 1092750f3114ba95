"""The paper's experiments, against exact solutions and reference values."""

import math

import numpy as np
import pytest
from conftest import few_frames, order
from results import INPUTS, NODAL, WET, solve, standard_barenblatt


def standard(m, cells, **scheme):
    return standard_barenblatt(m, cells) | few_frames(4) | {f"scheme.{key}": value for key, value in scheme.items()}


@pytest.mark.parametrize("basis", ["pressure", "density"])
def test_standard_case(run, basis):
    summary = run("barenblatt", standard(1, 80, basis=basis)).summary
    assert summary["l2_error"] <= 5.5e-4 and summary["front_error"] <= 0.02
    assert summary["mass_drift"] <= 1e-10
    assert summary["linear_solves"] <= 6 * summary["steps"] == 6 * 24


@pytest.mark.parametrize(
    "m, error, least_order, front_error",
    [(0.5, 1.4e-4, 1.97, 0.013), (1, 1.3e-4, 1.97, 0.006), (2, 1.7e-4, 1.83, 0.003), (4, 5.3e-4, 1.43, 0.0018)],
)
def test_nodal_data_converge(run, m, error, least_order, front_error):
    coarse, fine = (run("barenblatt", standard(m, cells) | NODAL) for cells in (80, 160))
    assert fine.summary["l2_error"] <= error and fine.summary["front_error"] <= front_error
    assert order(coarse, fine) >= least_order and order(coarse, fine, "l1_error") >= 1.9
    assert coarse.violations() == fine.violations() == []


@pytest.mark.parametrize(
    "m, l1, l2, front_error",
    [(0.5, 1e-5, 3.3e-5, 0.018), (1, 1.1e-5, 4.4e-5, 0.01), (2, 1.3e-5, 1.3e-4, 0.007), (4, 1.6e-5, 5e-4, 0.006)],
)
def test_projected_data_lower_the_error(run, m, l1, l2, front_error):
    coarse, fine = run("barenblatt", standard(m, 80)), run("barenblatt", standard(m, 160))
    assert fine.summary["l1_error"] <= l1 and fine.summary["l2_error"] <= l2 and order(coarse, fine, "l1_error") >= 1.85
    assert fine.summary["front_error"] <= front_error and fine.violations() == []


@pytest.mark.parametrize("m", [0.5, 1, 2, 4])
@pytest.mark.parametrize("method, tolerance", [("coupled", 1e-12), ("paper", 1e-8)])
def test_density_basis_keeps_sign_cells_and_mass(run, m, method, tolerance):
    assert run("barenblatt", standard(m, 80, method=method, basis="density")).violations(drift=tolerance) == []


@pytest.mark.parametrize("m, error, least_order", [(0.5, 8e-5, 1.65), (2, 2.9e-4, 1.45), (4, 1e-3, 1.2)])
def test_density_basis_converges(run, m, error, least_order):
    coarse, fine = (run("barenblatt", standard(m, cells, basis="density")) for cells in (40, 80))
    assert fine.summary["l1_error"] <= error and order(coarse, fine, "l1_error") >= least_order


def test_classical_elements_go_negative(run):
    summary = run("barenblatt", standard(1, 80, method="fem") | NODAL).summary
    assert summary["min_u"] < -1e-3 and summary["mass_drift"] <= 1e-10
    assert summary["l2_error"] == pytest.approx(9.2e-4, rel=0.02)


@pytest.mark.parametrize("m", [1, 2, 4])
@pytest.mark.slow
def test_paper_locates_the_front_with_backward_euler(run, m):
    settings = standard(m, 80) | {"time.theta": 1, "time.steps": 48}
    paper, fem = (run("barenblatt", settings | {"scheme.method": method}).summary for method in ("paper", "fem"))
    assert paper["front_error"] <= 0.2 * fem["front_error"]


@pytest.mark.parametrize("theta, steps", [(0, 800), (0.25, 400), (0.75, 24), (1, 24)])
def test_any_theta(run, theta, steps):
    result = run("barenblatt", standard(1, 40) | {"time.theta": theta, "time.steps": steps})
    assert result.violations() == [] and result.summary["l2_error"] < 3e-3
    assert (result.history["theta"][1:] == theta).all()


@pytest.mark.parametrize("m", [0.3, 2, 6])
def test_reported_mass_is_the_true_integral(run, m):
    result = run("barenblatt", standard(m, 30))
    # A Gauss rule on the square that folds onto each triangle, crowded towards the ends where u is singular.
    s, w = np.polynomial.legendre.leggauss(60)
    s, w = np.sin(np.pi / 4 * (s + 1)) ** 2, w * np.pi / 4 * np.sin(np.pi / 2 * (s + 1))
    a, b = (grid.ravel() for grid in np.meshgrid(s, s))
    shapes, weights = np.array([1 - a, a * b, a * (1 - b)]), 2 * a * np.outer(w, w).ravel()
    for frame in (result[0], result[-1]):
        integral = frame.measures @ ((frame.u[frame.cells] ** m @ shapes) ** (1 / m) @ weights)
        assert integral == pytest.approx(result.history["mass"][0], rel=1e-8)


@pytest.mark.parametrize(
    "m, reference", [(1, [0.0384, 0.0994, 0.2243]), (2, [0.0226, 0.0615, 0.1430]), (4, [0.0120, 0.0342, 0.0818])]
)
def test_waiting_time(run, m, reference):
    history = run("waiting_time", {"equation.m": m}).history
    h, waiting = (0.5 + math.pi / 2) / 400, m / (2 * (m + 2) * 0.95)
    time, front = history["time"], history["wet_measure"] - math.pi / 2
    assert np.abs(front[time <= waiting * (1 + 1e-9)]).max() <= 0.2 * h
    assert (np.maximum.accumulate(front) - front).max() <= 1e-9 * h
    assert np.interp(np.array([1.5, 2, 3]) * waiting, time, front) == pytest.approx(reference, abs=0.06 * h)


@pytest.mark.parametrize("m, closing", [(1, 0.01046), (2, 0.02943), (3, 0.0654)])
@pytest.mark.slow
def test_hole_of_the_annulus_closes_on_time(run, m, closing):
    settings = {"equation.m": m, "output.frames": 1}
    before = run("annulus", settings | {"time.end": 0.97 * closing})
    assert before[-1].regions(before[-1].state != WET) == 2
    after = solve(INPUTS / "annulus.toml", before.folder, settings | {"time.end": 1.03 * closing}, extra=["--resume"])
    assert after[-1].regions(after[-1].state != WET) == 1
    assert after.violations() == []


def test_five_disks_end_as_one_region(run):
    result = run("five_disks", {"output.frames": 4})
    assert [frame.regions(frame.state == WET) for frame in (result[0], result[-1])] == [5, 1]
    assert result.violations() == []


def test_gmsh_mesh_converges(run):
    coarse = run("barenblatt_disk", few_frames())
    fine = run("barenblatt_disk", few_frames() | {"mesh.refine": 2, "time.steps": 32}, ranks=2)
    assert (
        order(coarse, fine) >= 1.6 and order(coarse, fine, "l1_error") >= 1.85 and fine.summary["front_error"] <= 0.01
    )
    assert fine.violations() == []
