"""Boxes that drain, fill and are rained on, with default settings, against finite volumes."""

import functools

import numpy as np
import pytest
from reference import finite_volumes
from reference.finite_volumes import Problem, Wall
from verify.ordinary_problems import SIDES, in_space

# u at the start, at the open walls, the rain, and the end.
KINDS = {
    "drains": ("0.8 + 0.3 * sin(3 * x)", 0, 0, 0.2),
    "fills": ("0", 1, 0, 0.1),
    "rises": ("0.3 + 0.2 * sin(3 * x)", 1, 0, 0.1),
    "rain": ("0", 0, 1, 1),
}
BOXES = pytest.mark.parametrize("cells", [[40], [16, 16], [8, 8, 8]], ids=["1D", "2D", "3D"])


@functools.cache
def reference_mass(kind, m, dimension, cells, sides):
    u, given, rain, end = KINDS[kind]
    walls = [Wall(side // 2, side % 2 == 1, lambda t: given) for side in sides]
    problem = Problem(dimension, m, end, in_space(u), walls=walls, feeds=[(lambda p: 1, lambda t: rain)])
    return finite_volumes.solve(problem, cells).mean()


def run_box(run_bar, kind, m, cells, sides):
    u, given, rain, end = KINDS[kind]
    settings = {f"boundary.{SIDES[side]}.value": given for side in sides} | {"equation.source": rain}
    result = run_bar(m, cells, u, end, settings)
    assert result.summary["finished"] and result.summary["steps"] < 600 and result.violations() == []
    return result


@BOXES
@pytest.mark.parametrize("m", [0.5, 1, 2, 4, 8])
@pytest.mark.parametrize("kind", KINDS)
def test_a_box_with_one_open_wall(run_bar, kind, m, cells):
    mass = run_box(run_bar, kind, m, cells, [0]).summary["mass"]
    # u rises from a drain like a root of the distance, so the first cell lacks up to half of its mass.
    assert mass == pytest.approx(reference_mass(kind, m, 1, 100, (0,)), rel=0.5 / cells[0])


@BOXES
@pytest.mark.parametrize("m", [0.5, 2, 8])
@pytest.mark.parametrize("kind", KINDS)
def test_a_box_whose_open_walls_meet(run_bar, kind, m, cells):
    sides = tuple(range(0, 2 * len(cells), 2)) if len(cells) > 1 else (0, 1)
    mass = run_box(run_bar, kind, m, cells, sides).summary["mass"]
    reference = reference_mass(kind, m, len(cells), 2 * cells[0], sides)
    assert mass == pytest.approx(reference, rel=0.5 * len(sides) / cells[0])


def test_the_mass_of_rain_beside_a_drain_converges(run_bar):
    errors = [run_box(run_bar, "rain", 2, [cells], [0]).summary["mass"] - 0.7726 for cells in (40, 160)]
    assert abs(errors[1]) < 0.3 * abs(errors[0]) < 1e-3


@pytest.mark.parametrize("ranks", [1, 2])
def test_an_uneven_box_drains(run_bar, ranks):
    result = run_bar(1, [16, 16], "0.5 + 0.3 * cos(3 * x)", 0.46, {"boundary.top.value": 0}, ranks=ranks)
    problem = Problem(2, 1, 0.46, lambda p: 0.5 + 0.3 * np.cos(3 * p[0]), walls=[Wall(1, True, lambda t: 0)])
    assert result.summary["mass"] == pytest.approx(finite_volumes.solve(problem, 48).mean(), rel=0.015)


@pytest.mark.parametrize("given", [0, 2])
def test_a_jump_at_a_wall_moves_nothing_inside_in_no_time(run_bar, given):
    settings = {"boundary.top.value": given, "time.steps": 1, "output.frames": 1}
    result = run_bar(1, [16, 16], "0.5 + 0.3 * cos(3 * x)", 1e-30, settings)
    inside = result[0].points[:, 1] < 1
    assert result[-1].u[inside] == pytest.approx(result[0].u[inside], abs=1e-12)
    assert (result[-1].u[~inside] == given).all()
