"""Beds, drifts, porosity, anisotropy, symmetry, leaky walls and wells."""

import math

import numpy as np
import pytest
from conftest import assert_same_frames, order
from reference.exact_cases import POINT_SOURCE, box, solve_case, wet_measure
from reference.ground_cases import FAMILIES
from results import INPUTS, WET, solve
from verify import compare
from verify.ordinary_problems import FIRST_GROUND_SEED, ordinary


@pytest.mark.parametrize("name, m", [(name, m) for name, (_, exponents, _) in FAMILIES.items() for m in exponents])
def test_each_term_converges_to_its_exact_solution(tmp_path, name, m):
    case, _, cells = FAMILIES[name]
    coarse, fine = (solve_case(case(m, size), tmp_path / str(size)) for size in (cells, 2 * cells))
    assert order(coarse, fine, "l1_error") >= 1.75 and fine.violations() == []


@pytest.mark.parametrize(
    "cells, bed",
    [
        ([100], "x^2 + 0.1 * sin(17 * x)"),
        ([30, 30], "x^2 + y^2 + 0.1 * sin(9 * x) * cos(7 * y)"),
        ([33, 31], "0.3 + 0.5 * x + 0.3 * sin(6 * x) * cos(7 * y)"),
        ([8, 8, 8], "x^2 + y^2 + z^2 + 0.1 * sin(9 * x) * cos(7 * y)"),
        ([6, 8, 6], "0.26 + 0.26 * x + 0.28 * y^2 + 0.12 * sin(3.66 * z) * cos(3.01 * y)"),
        ([9, 9, 9], "0.3 + 0.5 * x + 0.1 * sin(3 * z) * cos(4 * y)"),
        ([9, 10, 11], "0.3 + 0.5 * x + 0.1 * sin(3 * z) * cos(4 * y)"),
    ],
)
def test_a_lake_stays_at_rest(tmp_path, cells, bed):
    lake = {"equation.bed": bed, "initial.u": f"0.4 - ({bed})", "time.end": 2}
    result = solve_case(box(1, cells, -1, 1) | lake, tmp_path, ranks=len(cells))
    assert np.abs(result[-1].u - result[0].u).max() < 1e-10
    assert np.abs(result[-1].points - result[0].points).max() < 1e-10


@pytest.mark.parametrize("ground, porosity", [({"equation.porosity": 0.25}, 0.25), ({"equation.bed": "0.3 * x"}, 1)])
def test_a_sink_acts_in_full_on_any_ground(tmp_path, ground, porosity):
    case = {"equation.source": "-0.5 * u", "initial.u": "1 + 0.2 * x * y", "time.end": 0.2, "time.steps": 20}
    mass = solve_case(box(2, [12, 12]) | case | ground, tmp_path).history["mass"]
    assert mass[-1] / mass[0] == pytest.approx(math.exp(-0.1 / porosity), rel=5e-5)


def test_a_film_that_drains_off_a_slope_stays_wet(tmp_path):
    case = compare.write_case(ordinary(1029, 2), tmp_path)
    result = solve(case, tmp_path / "out", {"mesh.cells": [20, 20], "time.end": 0.02})
    assert result.summary["min_u"] > 0 and result.summary["unconverged_steps"] <= 2


def test_a_dam_on_a_level_part_of_the_bed_has_its_mass(tmp_path):
    dam = {"equation.bed": "max(0, x - 0.8)", "initial.u": "x < 0.333", "time.end": 1e-4}
    assert solve_case(box(1, [20]) | dam, tmp_path).history["mass"][0] == pytest.approx(0.333, rel=1e-6)


def test_a_pool_fills_spills_and_merges_with_the_next(tmp_path):
    bowls = {"equation.bed": "(x^2 - 1)^2", "initial.u": 0, "time.end": 400, "output.frames": 8}
    spring = {"wells.spring.at": [-1.1], "wells.spring.rate": "0.01 * (t < 300)"}
    result = solve_case(box(1, [120], -1.8, 1.8) | bowls | spring, tmp_path)
    early, last = result[1], result[-1]
    assert early.u[early.points[:, 0] > 0].max() == 0 and last.regions(last.state == WET) == 1
    x = np.linspace(-1.8, 1.8, 100_001)
    heads = (last.u + (last.points[:, 0] ** 2 - 1) ** 2)[last.state == WET]
    assert np.ptp(heads) < 1e-6 and np.maximum(0, heads[0] - (x**2 - 1) ** 2).mean() * 3.6 == pytest.approx(3, rel=2e-3)


@pytest.mark.parametrize("less", ["<", "<="])
@pytest.mark.parametrize("carrier", [{"equation.drift": 1}, {"equation.bed": "-1e4 * x"}])
def test_a_strong_current_leaves_no_wiggles(tmp_path, carrier, less):
    case = box(1, [100]) | carrier | {"equation.kappa": 1e-4, "initial.u": f"abs(x - 0.25) {less} 0.1", "time.end": 0.4}
    result = solve_case(case, tmp_path)
    last = result[-1]
    assert result.history["max_u"].max() < 1.03 and np.abs(np.diff(last.u)).sum() < 2.15
    assert last.u @ last.points[:, 0] / last.u.sum() == pytest.approx(0.65, abs=0.001)
    held = {"initial.u": 1, "boundary.left.value": 1, "boundary.right.value": 0.2, "time.end": 50}
    assert (np.diff(solve_case(case | held, tmp_path)[-1].u) < 1e-9).all()


def test_a_leaky_wall_settles_and_never_overshoots(tmp_path):
    river = box(1, [100]) | {"initial.u": 0, "boundary.left.inflow": "0.5 * (3 - u)", "boundary.right.value": 0}
    result = solve_case(river | {"time.end": 100}, tmp_path)
    assert result[-1].u[0] == pytest.approx((math.sqrt(13) - 1) / 2, rel=1e-8) and result.violations() == []
    strong = {"boundary.left.inflow": "1e6 * (1 - u)", "time.end": 0.2, "time.steps": 50}
    assert solve_case(river | strong, tmp_path).history["max_u"][1:] == pytest.approx(1, abs=1e-3)


def test_a_well_wets_a_dry_plane_to_its_radius(tmp_path):
    well = {"initial.u": 0, "wells.a.rate": 1, "time.end": 1}
    plane = solve_case(box(3, [30, 30], -1, 1) | well | {"wells.a.at": [0.013, 0.021]}, tmp_path / "plane")
    assert math.sqrt(wet_measure(plane) / math.pi) == pytest.approx(POINT_SOURCE, rel=1e-3)
    axial = solve_case(box(3, [40]) | well | {"wells.a.at": [0], "mesh.symmetry": "axial"}, tmp_path / "axial")
    assert wet_measure(axial) == pytest.approx(POINT_SOURCE, rel=1e-3)
    assert [plane.summary["mass"], axial.summary["mass"]] == pytest.approx([1, 1], rel=1e-10)


def test_a_pump_takes_its_rate_and_no_more_than_there_is(tmp_path):
    full = box(1, [20, 20]) | {"initial.u": 1, "equation.porosity": 0.5, "wells.a.at": [0.513, 0.42]}
    greedy = solve_case(full | {"wells.a.rate": -5, "time.end": 2}, tmp_path)
    assert -0.5 < greedy.history["net_source"][-1] < -0.4 and greedy.violations() == []
    assert abs(greedy.history["net_boundary_flow"][-1]) < 1e-12
    steady = solve_case(full | {"wells.a.rate": -0.3, "boundary.left.value": 1, "time.end": 1000}, tmp_path)
    assert steady.history["net_source"][-1] == pytest.approx(-300) and steady.summary["steps"] < 120


def test_a_body_of_revolution_has_its_whole_mass_rain_and_inflow(tmp_path):
    can = box(2, [10, 10]) | {"mesh.symmetry": "axial", "initial.u": "1 + x * y", "equation.porosity": "1 - y / 2"}
    forcing = {"equation.source": "100 * (x < 0.01)", "boundary.top.inflow": 2, "time.end": 0.1}
    history = solve_case(can | forcing, tmp_path).history
    assert history["mass"][0] == pytest.approx(math.pi * (3 / 4 + 2 / 9), rel=1e-6)
    assert history["net_source"][-1] == pytest.approx(0.1 * math.pi * 0.01, rel=1e-4)
    assert history["net_boundary_flow"][-1] == pytest.approx(0.2 * math.pi, rel=1e-9)


def test_porosity_may_be_a_table_by_group(run):
    settings = {"equation.porosity.sand": 0.4, "equation.porosity.silt": 0.1, "initial.u": 1, "time.end": 1e-3}
    result = run("two_materials", settings)
    assert result.history["mass"][0] == pytest.approx(0.25 * result.summary["domain_measure"])


EVERYTHING = {"equation.bed": "0.5 * x + 0.1 * sin(7 * y)", "equation.porosity": "0.3 + 0.2 * x", "time.step": 2e-3}
EVERYTHING |= {"initial.u": "0.5 - x", "boundary.left.inflow": "3 * (0.6 - u)", "output.frames": 2}
EVERYTHING |= {"wells.a.rate": 0.1, "wells.b.rate": -0.05}


@pytest.mark.parametrize("cells", [[16, 16], [5, 5, 5]])
def test_all_terms_at_once_on_any_ranks_and_after_a_restart(tmp_path, cells):
    count = len(cells)
    tensor = [row[:count] for row in [[1, "0.2 * x", 0], ["0.2 * x", 0.5, 0], [0, 0, 2]][:count]]
    case = box(1, cells) | EVERYTHING | {"equation.anisotropy": tensor, "equation.drift": ["-y", "x * t", 0][:count]}
    case |= {"wells.a.at": [0.8, 0.5, 0.3][:count], "wells.b.at": [0.21, 0.33, 0.6][:count], "time.end": 0.02}
    case |= {"time.graded_start": False}
    alone = solve_case(case, tmp_path / "alone")
    first = solve_case(case | {"time.end": 0.01, "output.frames": 1}, tmp_path / "shared", ranks=3)
    assert_same_frames(alone, solve(tmp_path / "shared/empty.toml", first.folder, case, 2, extra=["--resume"]), 1e-7)
    assert alone.violations() == []


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"equation.porosity": 0}, "equation.porosity: must be greater than 0"),
        ({"equation.porosity": "x - 0.5"}, "equation.porosity must be greater than 0 (positive), but is -0."),
        ({"equation.anisotropy": [[1, 2], [2, 1]]}, "equation.anisotropy must be symmetric and positive definite"),
        ({"equation.anisotropy": [[1, 0.1], [0.2, 1]]}, "must be symmetric and positive definite"),
        ({"equation.anisotropy": [[1, 0]]}, "equation.anisotropy: has 1 rows"),
        ({"equation.bed": "t"}, "equation.bed: `t` is not defined"),
        ({"wells.far.at": [2, 0], "wells.far.rate": 1}, "wells.far.at: the well at x = 2.0"),
        ({"wells.far.at": [0, 0]}, "wells.far.at: a well needs both"),
        ({"mesh.symmetry": "axial", "mesh.min": [-1, 0]}, "cannot be negative, but the mesh has a node at x = -"),
        ({"mesh.symmetry": "spherical"}, "mesh.symmetry: axial needs"),
        ({"scheme.method": "paper", "equation.bed": "x"}, "equation.bed: the paper method has no bed"),
    ],
)
def test_bad_ground_is_refused_with_its_key(failure, settings, cause):
    assert cause in failure("well", settings, ranks=2 if "wells.far.rate" in settings else 1)


def test_slice_of_the_judged_sweep_with_ground(tmp_path):
    verdicts = [compare.judge(FIRST_GROUND_SEED + seed, 1, tmp_path, ranks=1) for seed in (0, 7)]
    assert [verdict for verdict in verdicts if verdict.problems] == []


@pytest.mark.parametrize("name, end", [("hillslope", 20 * 86400), ("viscous_current", 1)])
def test_the_examples_run(tmp_path, name, end):
    result = solve(INPUTS / f"{name}.toml", tmp_path, {"time.end": end, "output.frames": 1})
    assert result.violations() == [] and result.history["net_source"][-1] > 0
