"""The monotone scheme by itself, and how `coupled` passes between it and the tracked front."""

import numpy as np
import pytest
from conftest import OFF_CENTRE, assert_same_frames, few_frames, order
from reference.exact_cases import box, solve_case
from reference.ground_cases import FAMILIES, plane_bed
from results import FRONT, WET, standard_barenblatt

MONOTONE = {"scheme.method": "monotone"}


@pytest.mark.parametrize("m, error", [(0.5, 4e-4), (1, 5e-4), (3, 1.4e-3)])
def test_barenblatt_converges_on_the_fixed_mesh(run, m, error):
    coarse, fine = (run("barenblatt", standard_barenblatt(m, cells) | MONOTONE | few_frames()) for cells in (40, 80))
    assert fine.summary["l1_error"] < error and order(coarse, fine, "l1_error") > 1.15 and fine.violations() == []
    assert not fine[-1].displacement.any() and not fine.history["tracked_share"].any()
    assert fine.summary["method"] == "monotone" and (fine[-1].state == FRONT).any()


@pytest.mark.parametrize("case", ["barenblatt_disk", "barenblatt_ball"])
def test_it_converges_among_obtuse_cells(run, case):
    levels = ({"mesh.refine": level, "time.steps": 8 << level} | MONOTONE | few_frames(1) for level in (0, 1))
    coarse, fine = (run(case, level) for level in levels)
    assert order(coarse, fine, "l1_error") > 1.1 and fine.violations() == []
    assert np.diff(fine.history["max_u"]).max() <= 1e-9


@pytest.mark.parametrize("method", ["monotone", "coupled"])
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_smooth_flow_with_every_term_has_second_order(tmp_path, method, dimension):
    terms = {"equation.bed": "0.3 * sin(4 * x)", "equation.porosity": "1 + x", "equation.source": "x * t - u^2"}
    terms |= {"equation.drift": ["sin(pi * x)", 0][:dimension], "initial.u": "2 + cos(pi * x)", "time.end": 0.1}
    terms |= {"scheme.method": method, "output.probes.a": [0.25, 0.5][:dimension], "initial.projection": False}
    terms |= {"time.graded_start": False, "output.frames": 1}
    runs = (solve_case(box(2, [n, 2][:dimension]) | terms | {"time.steps": n}, tmp_path) for n in (64, 128, 256))
    coarse, middle, fine = (result.probes["a"][-1] for result in runs)
    assert np.log2((coarse - middle) / (middle - fine)) > 1.8


@pytest.mark.parametrize("name", FAMILIES)
def test_each_term_converges_to_its_exact_solution(tmp_path, name):
    case, _, cells = FAMILIES[name]
    coarse, fine = (solve_case(case(1, size) | MONOTONE, tmp_path / str(size)) for size in (cells, 2 * cells))
    assert order(coarse, fine, "l1_error") >= 0.7 and fine.violations() == []


def test_ordered_data_stay_ordered(run_bar):
    rough = MONOTONE | {"equation.bed": "3 * sin(9 * x) * (y > 0.4)", "time.steps": 10, "time.theta": 1}
    rough |= {"initial.projection": False, "time.graded_start": False}
    lower, higher = (run_bar(1, [16, 16], u, 0.05, rough)[-1].u for u in ("x < 0.5", "(x < 0.5) + 0.3 * (y < 0.3)"))
    assert (higher - lower).min() > -1e-12


def test_the_same_answer_on_three_ranks_and_two_threads(run):
    settings = {"mesh.cells": [40, 40]} | MONOTONE | OFF_CENTRE
    assert_same_frames(run("barenblatt", settings), run("barenblatt", settings, ranks=3, threads=2))


def test_the_pressure_basis_is_refused(failure):
    assert "the pressure basis needs" in failure("barenblatt", MONOTONE | {"scheme.basis": "pressure"})


def test_a_front_on_a_plane_bed_is_tracked_for_any_m_near_1(tmp_path):
    one, other = (solve_case(plane_bed(1, 20) | {"equation.m": m}, tmp_path / str(m)).summary for m in (1, 0.999999))
    assert other["front_error"] == pytest.approx(one["front_error"], rel=1e-2) and other["tracked_share"] == 1


def test_only_the_front_at_a_cliff_falls_back(tmp_path):
    mound = box(1, [48, 48], -0.5, 0.5) | {"initial.barenblatt.radius": 0.15, "time.end": "12 * t0", "output.frames": 2}
    cliff = {"equation.bed": "2 * (x > 0.2) * (abs(y) < 0.06)"}
    result = solve_case(mound | cliff, tmp_path / "alone")
    shares, last = result.history["tracked_share"], result[-1]
    assert shares[0] == 1 and 0.5 < shares[-1] < 1 and result.violations() == []
    far_side = last.points[(last.state == FRONT) & (last.points[:, 0] < -0.1)]
    assert np.hypot(*far_side.T[:2]) == pytest.approx(0.15 * 12**0.25, abs=0.15 / 48)
    assert not last.u[(last.points[:, 0] > 0.21) & (abs(last.points[:, 1]) < 0.06)].any()
    assert_same_frames(result, solve_case(mound | cliff, tmp_path / "shared", ranks=3), 1e-7)


def test_a_front_is_tracked_again_beyond_a_rough_patch(run_bar):
    patch = {"equation.bed": "0.05 * (abs(x - 0.3) < 0.02)", "boundary.left.value": 1}
    coarse, fine = (run_bar(1, cells, 0, 0.25, patch) for cells in (100, 1600))
    shares = coarse.history["tracked_share"]
    assert shares[20] == shares[-1] == 1 and (shares[20:] == 0).any()
    assert coarse.history["wet_measure"][-1] == pytest.approx(fine.history["wet_measure"][-1], abs=4e-3)
    assert coarse[-1].regions(coarse[-1].state == WET) == 1
