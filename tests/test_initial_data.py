"""The first state has the mass of the data, and stays within their bounds."""

import math
import shutil

import numpy as np
import pytest
from conftest import assert_same_frames
from results import INPUTS, xmesh

START = {"time.steps": 1, "output.frames": 1}
SQUARED = ["(x - 0.48)^2", "(x - 0.48)^2 + (y - 0.53)^2", "(x - 0.48)^2 + (y - 0.53)^2 + (z - 0.5)^2"]
CELLS = [40, [30, 30], [12, 12, 12]]


def start(run_bar, m, dimension, u, settings=None, **options):
    return run_bar(m, CELLS[dimension - 1], u, 1e-12, START | (settings or {}), **options)


def ball(dimension, radius, power):
    """The integral of (1 - r^2/radius^2)^power."""
    return (math.sqrt(math.pi) * radius) ** dimension * math.gamma(power + 1) / math.gamma(power + 1 + dimension / 2)


@pytest.mark.parametrize(
    "m, dimension", [(0.01, 1), (0.01, 2), (0.5, 2), (1, 1), (2, 2), (2, 3), (5, 1), (5, 2), (30, 2)]
)
def test_the_initial_mass_is_the_integral(run_bar, m, dimension):
    squared, width = SQUARED[dimension - 1], 0.1 if dimension == 3 else 0.03
    for u, mass, tolerance in [
        (f"exp(-({squared}) / {width}^2)", (math.sqrt(math.pi) * width) ** dimension, 1e-6),
        (f"1 - ({squared}) / 0.3^2", ball(dimension, 0.3, 1), 1e-6),
        (f"max(0, 1 - ({squared}) / 0.3^2)^(1 / m)", ball(dimension, 0.3, 1 / m), 1e-6),
        (f"{squared} < 0.3^2", ball(dimension, 0.3, 0), 1e-3),
        (f"0.2 + 0.8 * ({squared} < 0.3^2)", 0.2 + 0.8 * ball(dimension, 0.3, 0), 1e-3),
    ]:
        result = start(run_bar, m, dimension, u)
        assert result.history["mass"][0] == pytest.approx(mass, rel=tolerance), u
        assert result[0].u.max() <= 1 + 1e-12 and result[0].u.min() >= 0.2 * u.startswith("0.2") - 1e-12, u
        assert result.violations() == [], u


def test_the_projection_is_local(run_bar):
    left = "max(0, 1 - ((x - 0.25)^2 + (y - 0.5)^2) / 0.15^2)"
    alone, both = (start(run_bar, 2, 2, u)[0] for u in (left, f"{left} + exp(-((x - 0.8)^2 + (y - 0.5)^2) / 0.02^2)"))
    near = alone.points[:, 0] < 0.5
    assert both.u[near] == pytest.approx(alone.u[near], abs=1e-5)


def test_the_projection_is_the_same_on_any_ranks(run_bar):
    u = f"({SQUARED[1]} < 0.3^2) * (1 + x)"
    assert_same_frames(start(run_bar, 1.5, 2, u), start(run_bar, 1.5, 2, u, ranks=3))


@pytest.mark.parametrize(
    "settings, is_nodal",
    [({"initial.projection": False}, True), ({"scheme.method": "paper"}, True), ({"scheme.method": "fem"}, False)],
)
def test_who_keeps_nodal_values(run_bar, settings, is_nodal):
    result = start(run_bar, 2, 1, "2 + sin(3 * x)", settings)
    frame = result[0]
    assert (np.abs(frame.u - 2 - np.sin(3 * frame.points[:, 0])).max() < 1e-14) == is_nodal
    assert (result.history["mass"][0] == pytest.approx(2 + (1 - math.cos(3)) / 3, rel=1e-7)) != is_nodal


def test_a_study_begun_with_nodal_values_goes_on_with_them(tmp_path):
    old = INPUTS.parent / "tests/data/format_1"
    shutil.copytree(old, tmp_path / "level_0")
    arguments = ["converge", old / "case.toml", "--levels", 2, "--output", tmp_path]
    done = xmesh(arguments)
    assert done.returncode == 0 and "level 0 has finished" in done.stdout and "nodal values" in done.stderr
    assert "projection = false" in (tmp_path / "level_1/case.toml").read_text()
    assert "initial.projection differs" in xmesh(arguments, {"initial.projection": True}).stderr
    assert xmesh([*arguments, "--overwrite"]).returncode == 0
    assert "projection = true" in (tmp_path / "level_1/case.toml").read_text()


@pytest.mark.parametrize("cells", [40, [40, 40], [16] * 3])
def test_a_jump_on_a_node_is_the_same_for_less_and_for_less_or_equal(run_bar, cells):
    steps = {"time.steps": 8}
    one, other = (
        run_bar(7, cells, f"(abs(x) {less} 1) * (abs(y) {less} 0.5) * (abs(z) {less} 0.5)", 0.1, steps, low=-2, high=2)
        for less in ("<", "<=")
    )
    assert one.summary["mass"] == pytest.approx(2, rel=1e-3)
    assert one[-1].u == pytest.approx(other[-1].u, abs=1e-8)
