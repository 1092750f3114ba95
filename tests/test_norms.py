"""The reported norms against a far finer rule, and what a study makes of its levels."""

import math

import numpy as np
import pytest
from conftest import few_frames
from results import INPUTS, NODAL, Run, read_columns, standard_barenblatt, xmesh


def crowded_rule(dimension, count):
    """Gauss's rule on the cube that folds onto a simplex, crowded towards every face."""
    s, w = np.polynomial.legendre.leggauss(count)
    s, w = np.sin(np.pi / 4 * (s + 1)) ** 2, w * np.pi / 4 * np.sin(np.pi / 2 * (s + 1))
    shapes, weights = np.ones((1, 1)), np.ones(1)
    for k in range(1, dimension + 1):
        apex = np.repeat(1 - s, len(shapes))[:, None]
        shapes, weights = np.hstack([np.kron(s[:, None], shapes), apex]), np.kron(k * s ** (k - 1) * w, weights)
    return shapes, weights


def fine_norms(result, m, level, near_front):
    """The L1 and L2 errors of the last frame, where `level` of the points and the time is the exact u^m."""
    frame, power = result[-1], m if result.summary["basis"] == "pressure" else 1
    dimension, u, sums = frame.cells.shape[1] - 1, frame.u[frame.cells], np.zeros(2)
    exact = level(frame.points, frame.time)[frame.cells]
    is_near = ((frame.state[frame.cells] == 1).any(axis=1)) | ((exact > 0).any(axis=1) & (exact <= 0).any(axis=1))
    for cells, count in [(is_near, near_front), (~is_near & (u != 0).any(axis=1), 24 // dimension)]:
        shapes, weights = crowded_rule(dimension, count)
        for chunk in np.array_split(np.flatnonzero(cells), 1 + cells.sum() * len(weights) // 200_000):
            exact = np.maximum(0, level(shapes @ frame.points[frame.cells[chunk]], frame.time)) ** (1 / m)
            error = np.abs((u[chunk] ** power @ shapes.T) ** (1 / power) - exact)
            sums += [frame.measures[chunk] @ error**p @ weights for p in (1, 2)]
    return sums[0], math.sqrt(sums[1])


def barenblatt(m, dimension):
    def level(points, time):
        growth = (time / (m * 0.15**2 / (2 * (m * dimension + 2)))) ** (1 / (m * dimension + 2))
        return growth ** (-m * dimension) * (1 - (points**2).sum(axis=-1) / (0.15 * growth) ** 2)

    return level


def assert_true_norms(result, m, level, near_front, tolerance):
    reported = result.summary["l1_error"], result.summary["l2_error"]
    assert reported == pytest.approx(fine_norms(result, m, level, near_front), rel=tolerance)


@pytest.mark.parametrize("m, settings", [(0.5, {}), (2, {}), (4, NODAL), (8, {}), (3, {"scheme.method": "fem"})])
def test_norms_are_true_on_triangles(run, m, settings):
    result = run("barenblatt", standard_barenblatt(m, 80) | few_frames(1) | settings)
    assert_true_norms(result, m, barenblatt(m, 2), 100, 0.01)


@pytest.mark.parametrize("m", [1, 8])
def test_norms_are_true_on_segments(run, m):
    mesh = {"mesh.min": [-0.5], "mesh.max": [0.5], "mesh.cells": [200], "initial.barenblatt.center": None}
    result = run("barenblatt", standard_barenblatt(m, 200) | few_frames(1) | mesh)
    assert_true_norms(result, m, barenblatt(m, 1), 1500, 0.01)


@pytest.mark.parametrize("m", [2, 8])
def test_norms_are_true_on_tetrahedra(run, m):
    result = run("barenblatt_3d", {"equation.m": m, "mesh.cells": [10] * 3, "time.steps": 5} | few_frames(1))
    assert_true_norms(result, m, barenblatt(m, 3), 24, 0.03)


def test_an_exact_solution_may_be_given_as_u(run):
    settings = standard_barenblatt(6, 60) | few_frames(1)
    u = "max(0, (t0 / t)^(6 / 7) * (1 - (x^2 + y^2) / 0.15^2 * (t0 / t)^(1 / 7)))^(1 / 6)"
    assert_true_norms(run("barenblatt", settings | {"exact.u": u}), 6, barenblatt(6, 2), 100, 0.01)


def test_the_largest_front_error_is_that_of_any_node_at_any_step(run):
    result = run("barenblatt", standard_barenblatt(2, 40) | {"output.frames": 8}, ranks=2)
    frames = [result[number] for number in range(1, 9)]
    radii = [0.15 * (frame.time / result[0].time) ** (1 / 6) for frame in frames]
    misses = [np.abs(np.linalg.norm(f.points[f.state == 1], axis=1) - r).max() for f, r in zip(frames, radii)]
    assert result.summary["steps"] == 8 and result.summary["front_error_max"] == pytest.approx(40 * max(misses))


def study(case, folder, levels, settings, ranks=1):
    done = xmesh(["converge", INPUTS / f"{case}.toml", "--levels", levels, "--output", folder], settings, ranks, 300)
    assert done.returncode == 0, done.stderr
    return read_columns(folder / "convergence.csv")


def field_on_a_bar(folder, m, x):
    frame = Run(folder)[-1]
    order = np.argsort(frame.points[:, 0])
    return np.interp(x, frame.points[order, 0], frame.u[order] ** m) ** (1 / m)


def test_levels_are_compared_as_fields(tmp_path):
    settings = {"equation.m": 4, "mesh.cells": [40], "time.steps": 20, "time.end": 1} | few_frames(1)
    table = study("waiting_time", tmp_path, 2, settings, ranks=3)
    x = np.linspace(-math.pi / 2, 0.5, 4_000_001)
    difference = np.abs(field_on_a_bar(tmp_path / "level_0", 4, x) - field_on_a_bar(tmp_path / "level_1", 4, x))
    assert table["l1_difference"][1] == pytest.approx(difference.mean() * np.ptp(x), rel=0.01)
    assert table["difference"][1] == pytest.approx(math.sqrt((difference**2).mean() * np.ptp(x)), rel=0.01)


def test_differences_and_limits_agree_with_the_exact_solution(tmp_path):
    settings = standard_barenblatt(2, 40) | few_frames(1)
    exact = study("barenblatt", tmp_path / "exact", 3, settings)
    # A source that does nothing hides the exact solution.
    blind = study("barenblatt", tmp_path / "blind", 3, settings | {"equation.source": "0 * u"}, ranks=2)
    for error, difference in [("l1_error", "l1_difference"), ("l2_error", "difference")]:
        coarse, fine = exact[error][:-1], exact[error][1:]
        assert (coarse - fine <= blind[difference][1:]).all() and (blind[difference][1:] <= coarse + fine).all()
    limits = {
        "mass": math.pi * 0.15**2 * 2 / 3,
        "max_u": 3 ** (-1 / 3),
        "wet_measure": math.pi * 0.15**2 * 3 ** (1 / 3),
    }
    for name, limit in limits.items():
        assert abs(blind[f"{name}_estimate"][2] - limit) <= blind[f"{name}_error_bar"][2] + 1e-7 * limit < 0.02 * limit
