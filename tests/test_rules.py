"""Each special rule has a small case that is right with it, and wrong or far dearer without it."""

import numpy as np
import pytest
from reference import exact_cases, front_cases
from results import INPUTS, WET, xmesh
from verify import ablate, sweep

ONE_FRAME = {"output.frames": 1}
BAR = {"mesh.min": [0], "mesh.max": [1], "mesh.cells": [40]}


def from_inputs(name, settings=None):
    return lambda folder: (INPUTS / f"{name}.toml", ONE_FRAME | (settings or {}))


def from_settings(settings):
    def write(folder):
        (folder / "case.toml").touch()
        return folder / "case.toml", ONE_FRAME | settings

    return write


def from_sweep(dimension, seed, settings=None):
    def write(folder):
        sweep.write_case(seed, dimension, folder)
        return folder / "case.toml", settings

    return write


def pipe(folder):
    """A plane front along a curved wall, on which no node can move."""
    sweep.run_gmsh("Cylinder(1) = {0, 0, 0, 1, 0, 0, 0.2};", 3, 0.08, folder / "mesh.msh")
    exact = '"t^(-1/3) * (1 - x^2 / 0.09 / t^(2/3))"'
    lines = ["equation = { m = 1, kappa = 0.015 }", 'mesh.file = "mesh.msh"', "time = { start = 1, end = 4 }"]
    (folder / "case.toml").write_text("\n".join([*lines, f"initial.u = {exact}", f"exact.u_pow_m = {exact}"]))
    return folder / "case.toml", ONE_FRAME


def wetted_bar(folder):
    return from_settings(exact_cases.wetting_wall_on_tetrahedra(3, 20, folder))(folder)


def summary(key):
    return lambda run: run.summary[key]


def losses(column):
    return lambda run: -np.minimum(0, np.diff(run.history[column])).sum()


def wall_front_error(run):
    return exact_cases.wall_front_errors(run, 3).max()


def dip(run):
    """How far the film ahead of the wave falls below its level."""
    return 1e-4 - min(frame.u[frame.points[:, 0] < 0.7].min() for frame in map(run.__getitem__, range(len(run))))


def closing_error(run):
    """Of the time at which the hole of the annulus closes, which is when the front last loses nodes."""
    return abs(run.history["time"][np.flatnonzero(np.diff(run.history["front_nodes"]) < 0)[-1] + 1] / 0.02943 - 1)


def droplets(run):
    return max(frame.regions(frame.state == WET) for frame in map(run.__getitem__, range(len(run)))) - 1


class Gain(float):
    """Without the rule, the measure is at least this many times as large."""


SOLVES, L2, FRONT_ERROR = summary("linear_solves"), summary("l2_error"), summary("front_error")
BALL = from_inputs("barenblatt_ball", {"equation.m": 2})
WAVE_IN_A_FILM = BAR | {"initial.u": "1e-4 * (x < 0.9) + (x < 0.2)", "time.end": 0.05, "output.frames": 20}
FAST_DRIFT = {"equation.m": 0.5, "equation.drift": [32, 12], "exact.u": 0, "time.steps": 32, "output.frames": 16}

# The rule, its case, what is measured, and the bound that only the rule keeps, or its gain.
WITNESSES = [
    ("Lumping", from_inputs("waiting_time", WAVE_IN_A_FILM), dip, 1e-5),
    ("NoRetreat", from_inputs("waiting_time", {"mesh.cells": [50]}), losses("wet_measure"), 1e-12),
    ("Lock", from_sweep(2, 0, {"time.smallest_step": 1e-6}), SOLVES, 250),
    ("LeftBehind", from_inputs("drift", FAST_DRIFT), droplets, 0),
    ("Restraint", from_inputs("drift", FAST_DRIFT), droplets, 0),
    ("Restraint", from_inputs("annulus", {"mesh.cells": [40, 40]}), closing_error, 0.04),
    ("Restraint", pipe, FRONT_ERROR, 0.7),
    ("Overshoot", from_settings(front_cases.facing_a_wall(0.19)), L2, Gain(4)),
    ("Overshoot", from_inputs("travelling_wave", {"equation.m": 2}), L2, 1e-4),
    ("Overshoot", from_inputs("barenblatt_3d", {"equation.m": 1, "mesh.cells": [16] * 3}), FRONT_ERROR, 0.04),
    ("Satellites", from_settings(front_cases.tumour(79, 40)), SOLVES, Gain(1.5)),
    ("Confine", from_sweep(3, 11, {"time.smallest_step": 1e-3}), SOLVES, 150),
    ("March", BALL, L2, Gain(1.2)),
    ("Sidestep", BALL, L2, Gain(1.2)),
    ("NormalRails", wetted_bar, wall_front_error, 0.2),
]


def test_every_rule_has_a_witness():
    assert list(dict.fromkeys(rule for rule, *_ in WITNESSES)) == list(ablate.rules())


@pytest.mark.parametrize("rule, write, measure, bound", WITNESSES, ids=[rule for rule, *_ in WITNESSES])
@pytest.mark.slow
def test_a_rule_earns_its_place(tmp_path, rule, write, measure, bound):
    case, settings = write(tmp_path)
    with_it = measure(ablate.solve_without("", case, tmp_path / "with", settings, 300))

    def without():
        return measure(ablate.solve_without(rule, case, tmp_path / "without", settings, 300))

    if isinstance(bound, Gain):
        assert without() / with_it >= bound
    else:
        assert with_it <= bound < without()


@pytest.mark.slow
def test_restraint_keeps_a_front_flat_along_a_wall(tmp_path):
    """The worst node among tetrahedra changes by chance with the number of steps, so this takes a mean."""
    case, settings = wetted_bar(tmp_path)

    def error(rule, steps):
        folder = tmp_path / f"{rule}{steps}"
        return wall_front_error(ablate.solve_without(rule, case, folder, settings | {"time.steps": steps}, 300))

    with_it, without = (sum(error(rule, steps) for steps in range(78, 83)) for rule in ("", "Restraint"))
    assert without / with_it >= 1.5


def test_a_restrained_node_closes_a_hole_beside_a_corner(tmp_path):
    case, _ = from_sweep(2, 223)(tmp_path)
    assert ablate.solve_without("", case, tmp_path / "output").history["handed_mass"].sum() < 1.5e-3


def test_a_rule_is_never_off_in_silence(tmp_path, monkeypatch):
    monkeypatch.setenv("XMESH_WITHOUT", "lock")
    done = xmesh(["run", "--output", tmp_path], {"mesh.cells": [12, 12]})
    assert done.returncode == 0 and "XMESH_WITHOUT switches off Lock" in done.stderr
    monkeypatch.setenv("XMESH_WITHOUT", "Ancor")
    done = xmesh(["run", "--output", tmp_path, "--overwrite"], ranks=2)
    assert done.returncode == 2 and "`Ancor` is none of" in done.stderr
