"""A formula that is infinite somewhere delivers its integral or is refused, and a ledger that is off says so."""

import math

import pytest
from reference.meshes import run_gmsh
from results import Run, xmesh

LINE = {"mesh.min": [0], "mesh.max": [1], "mesh.cells": [10]}
SQUARE = {"mesh.min": [0, 0], "mesh.max": [1, 1], "mesh.cells": [10, 10]}
CUBE = {"mesh.min": [0] * 3, "mesh.max": [1] * 3, "mesh.cells": [2] * 3}
END = 0.05


@pytest.fixture
def attempt(tmp_path):
    def run(settings, ranks=1):
        (tmp_path / "case.toml").write_text(f"equation.m = 1\ninitial.u = 1\ntime.end = {END}\noutput.frames = 1")
        done = xmesh(
            ["run", tmp_path / "case.toml", "--output", tmp_path / "out", "--overwrite"], settings, ranks, timeout=60
        )
        assert "panicked" not in done.stderr
        return done, Run(tmp_path / "out")

    return run


def gain(attempt, settings, ranks=1):
    done, result = attempt(settings, ranks)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    return result.history["mass"][-1] - result.history["mass"][0]


@pytest.mark.parametrize("key", ["boundary.left.inflow", "equation.source", "wells.a.rate"])
@pytest.mark.parametrize(
    "rate, total, more",
    [
        ("1 / sqrt(t)", 2 * END**0.5, {}),
        ("1 / sqrt(t)", 2 * END**0.5, {"initial.u": 0, "time.steps": 4}),
        ("2 + t^-0.9", 2 * END + 10 * END**0.1, {}),
        ("-log(t)", END - END * math.log(END), {}),
        ("1 / sqrt(t - 3)", 2 * END**0.5, {"time.start": 3, "time.end": 3 + END}),
        ("(t < 1e-4) / sqrt(t)", 0.02, {}),
        ("1 / sqrt(t + 1e-30)", 2 * END**0.5, {}),
    ],
)
def test_a_pole_at_the_start_delivers_its_integral(attempt, key, rate, total, more):
    well = {"wells.a.at": [0.33]} if "wells" in key else {}
    assert gain(attempt, LINE | well | more | {key: rate}) == pytest.approx(total, rel=1e-4)


@pytest.mark.parametrize(
    "mesh, key, rate, total",
    [
        (LINE, "equation.source", "x^-0.9", 10),
        (LINE, "equation.source", "1 / sqrt(abs(x - 0.3))", 2 * 0.3**0.5 + 2 * 0.7**0.5),
        (LINE | {"mesh.symmetry": "axial"}, "equation.source", "1 / x", 2 * math.pi),
        (SQUARE, "equation.source", "1 / sqrt(x^2 + y^2)", 2 * math.asinh(1)),
        (SQUARE, "equation.source", "1 / sqrt((x - 0.5)^2 + (y - 0.5)^2)", 4 * math.asinh(1)),
        (SQUARE, "equation.source", "1 / sqrt(x)", 2),
        (SQUARE, "boundary.left.inflow", "1 / sqrt(y)", 2),
        (CUBE, "equation.source", "1 / (x + y + z)", 4.5 * math.log(3) - 6 * math.log(2)),
    ],
)
def test_a_pole_at_a_node_delivers_its_integral(attempt, mesh, key, rate, total):
    assert gain(attempt, mesh | {key: rate}, ranks=1 + (mesh is SQUARE)) == pytest.approx(END * total, rel=3e-4)


@pytest.mark.parametrize("power, total", [(1, 1.6 * math.pi), (3, 8 * math.pi)])
def test_a_pole_outside_the_mesh_is_harmless(attempt, tmp_path, power, total):
    ring = (
        "Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.2}; BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
    )
    run_gmsh(ring, 2, 0.05, tmp_path / "ring.msh")
    settings = {"mesh.file": "ring.msh", "equation.source": f"1 / sqrt(x^2 + y^2)^{power}"}
    assert gain(attempt, settings) == pytest.approx(END * total, rel=0.01)


@pytest.mark.parametrize(
    "mesh, key, formula",
    [
        (LINE, "boundary.left.inflow", "1 / t"),
        (LINE, "boundary.left.inflow", "(2 - u) / sqrt(t)"),
        (LINE, "boundary.left.value", "1 / sqrt(t)"),
        (LINE, "equation.source", "u / t"),
        (LINE, "equation.source", "1 / sqrt(abs(t - 0.0213))"),
        (LINE, "equation.source", "(x < 0.01) / (t - 0.0213)^2"),
        (LINE, "equation.source", "1 / x"),
        (LINE, "equation.source", "1 / abs(x - 0.333)"),
        (SQUARE, "equation.source", "1 / x"),
        (SQUARE, "equation.source", "1 / (x^2 + y^2)"),
        (SQUARE, "equation.source", "1 / ((x - 0.333)^2 + (y - 0.471)^2)"),
        (SQUARE, "equation.source", "1 / abs(x - 0.333)"),
        (SQUARE, "boundary.left.value", "1 / abs(y - 0.1 - 0.2)"),
        (LINE, "initial.u", "max(0, 1 / abs(x - 0.1 - 0.2) - 5)"),
        (LINE, "initial.u", "1 / abs(x - 0.333)"),
    ],
)
def test_any_other_pole_is_refused(attempt, mesh, key, formula):
    done, _ = attempt(mesh | {key: formula}, ranks=1 + (mesh is SQUARE))
    assert done.returncode == 2 and f"{key} is infinite" in done.stderr, done.stderr


@pytest.mark.parametrize("rate, total", [("sin(x) / x", 0.946083070), ("sin(t - 0.02) / (t - 0.02)", 0.999961113)])
def test_a_gap_in_a_formula_is_no_pole(attempt, rate, total):
    assert gain(attempt, LINE | {"equation.source": rate}) == pytest.approx(END * total, rel=1e-6)


@pytest.mark.parametrize("condition", ["value", "inflow"])
def test_a_condition_on_the_axis_draws_a_warning(attempt, condition):
    for side, ranks in [("left", 2), ("top", 1)]:
        done, _ = attempt(SQUARE | {"mesh.symmetry": "axial", f"boundary.{side}.{condition}": 2}, ranks)
        assert done.returncode == 0 and ("axis of symmetry" in done.stderr) == (side == "left")


@pytest.mark.parametrize("extreme", [{"wells.a.at": [0.5, 0.5], "wells.a.rate": -1e20}, {"equation.drift": [1e12, 0]}])
def test_a_ledger_that_is_off_says_so(attempt, extreme):
    done, result = attempt(SQUARE | extreme | {"initial.u": "0.5 + x"})
    assert done.returncode == 0 and ("mass balance is off" in done.stderr) == (result.summary["mass_drift"] > 1e-7)
