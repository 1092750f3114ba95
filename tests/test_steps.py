"""Step control: cases that are hard for Newton's method, the ladder or the controller, against their right results."""

import subprocess

import numpy as np
import pytest
from reference.exact_cases import box, solve_case
from results import INPUTS, Run, command, environment, launcher, read_columns, xmesh
from scipy.special import exp1
from verify import mixed

MANNING = {"equation.m": "5 / 3", "equation.p": 1.5}
STEADY = {"time.steady": True}
DRAINED = {"boundary.left.value": 0, "boundary.right.value": 0}


@pytest.fixture
def solved(tmp_path):
    """Solves a case on a box, in one frame. It must draw no warning."""

    def solve(m, cells, settings, low=0, high=1, ranks=1):
        (tmp_path / "case.toml").touch()
        folder = tmp_path / f"run{len(list(tmp_path.iterdir()))}"
        case = box(m, cells, low, high) | {"output.frames": 1} | settings
        done = xmesh(["run", tmp_path / "case.toml", "--output", folder, "--threads", 1], case, ranks, timeout=120)
        assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
        assert Run(folder).violations(1e-8) == []
        return Run(folder)

    return solve


def test_fast_diffusion_dies_out_and_the_run_goes_on(solved):
    history = solved(
        -0.5, [100], DRAINED | {"equation.kappa": 0.5, "initial.u": "sin(pi * x)^2", "time.end": 0.4}
    ).history
    assert history["time"][np.argmax(history["mass"] < 1e-7)] == pytest.approx(0.174, abs=2e-3)
    assert history["time"][-1] == 0.4 and history["mass"][-1] < 1e-20


def test_a_drift_settles_in_two_wells(solved):
    last = solved(1, [50], STEADY | {"equation.drift": ["x - x^3"], "initial.u": "0.1 * (1 - x^2)"}, -2, 2)[-1]
    x = last.points[:, 0]
    exact = np.maximum(x**2 / 2 - x**4 / 4 - (0.5241**2 / 2 - 0.5241**4 / 4), 0)
    assert np.abs(last.u - exact).sum() < 0.08 * exact.sum()


def test_a_drift_piles_a_mound_against_a_wall_in_few_iterations(solved):
    mound = {"equation.drift": [-3, 0], "initial.u": "1 - (x^2 + y^2) / 0.3^2", "mesh.max": [4, 1]}
    result = solved(1, [40, 10], STEADY | mound)
    last = result[-1]
    assert last.u[last.points[:, 0] > 0.35].max() < 1e-3
    # The pile is two cells wide, and the corner that has only one triangle is a little lower.
    wall = last.u[last.points[:, 0] == 0]
    assert np.ptp(wall) < 0.005 * wall.max()
    assert result.summary["linear_solves"] < 150


def test_a_sandpile_has_its_peak(solved):
    result = solved(0, [40], STEADY | DRAINED | {"equation.p": 20, "equation.source": 0.001, "initial.u": 0})
    assert result.history["max_u"][-1] == pytest.approx(0.95 * 0.001 ** (1 / 19) * 0.5 ** (20 / 19), rel=1e-3)


def test_fast_diffusion_with_a_root_of_the_slope_takes_the_same_steps_on_two_ranks(solved):
    case = {"equation.p": 1.5, "initial.u": "1 - (x^2 + y^2) / 0.3^2", "time.end": 0.002, "time.steps": 3}
    alone, shared = (solved(0, [24, 6], case | {"mesh.max": [4, 1]}, ranks=ranks) for ranks in (1, 2))
    assert alone.summary["steps"] == shared.summary["steps"] == 3
    assert shared[-1].u == pytest.approx(alone[-1].u, abs=1e-9)


def test_a_reservoir_passes_its_river_on(solved):
    river = {"equation.kappa": "1 / 0.03", "equation.bed": "-0.01 * x", "initial.u": "-2 - bed", "time.end": 86400}
    result = solved(1, [40], MANNING | river | {"boundary.left.inflow": 1, "boundary.right.value": 8}, high=1000)
    assert result.summary["mass"] == pytest.approx(3318.5, abs=0.2)
    assert np.diff(result.flows["right"])[-1] / result.history["step_size"][-1] == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize("method", ["coupled", "monotone"])
def test_a_spring_on_a_ledge_gives_what_evaporation_leaves(solved, method):
    ledge = {"equation.p": 1.5, "equation.bed": "1.3 * (x < 0.45)", "sources.loss": -0.74, "scheme.method": method}
    result = solved(
        1, [40], ledge | {"wells.feed.at": [0.36], "wells.feed.rate": 2.3, "initial.u": 0, "time.end": 0.13}
    )
    assert result.summary["mass"] == pytest.approx(0.26, abs=0.015)
    assert result.flows["loss"][-1] - result.summary["unmet"]["loss"] == pytest.approx(-0.74 * 0.13, rel=1e-9)


def test_ponds_on_a_slope_cost_little_more_under_mannings_law(solved):
    hills = {"equation.bed": "x / 40 + 4 * sin(x / 37 + 2) * sin(y / 29) + 2 * cos(x / 19 - y / 53) + 500"}
    hills |= {"sources.rain": 1e-5, "initial.u": 0, "time.end": 21600, "boundary.left.outflow": True}
    runs = [
        solved("5 / 3", [24, 24], hills | law, high=720)
        for law in ({"equation.kappa": 90}, MANNING | {"equation.kappa": 20})
    ]
    linear, manning = (result.summary for result in runs)
    assert manning["linear_solves"] < 3 * linear["linear_solves"] and manning["unconverged_steps"] <= 5
    assert manning["mass"] == pytest.approx(linear["mass"], rel=0.05)


def test_a_lake_of_a_large_m_is_level_and_keeps_its_mass(solved):
    bowl = {"equation.bed": "8 * (x - 0.5)^2", "initial.u": "max(0, 1 - bed)", "sources.rain": 1, "time.end": 1}
    result = solved(80, [40], bowl)
    last = result[-1]
    assert last.u.max() ** 80 > 1e20 and np.ptp(last.head[last.u > 1.2]) < 1e-8 and result.summary["steps"] < 3000


def test_a_long_run_on_a_graded_mesh_does_not_ring(solved):
    mound = {"mesh.grading": [1.015], "initial.u": "1 - x^2 / 0.25", "time.end": 1e6, "output.probes.c": [0]}
    result = solved(1, [400], mound, high=300)
    assert (np.diff(result.probes["c"]) < 0).all() and result.probes["c"][-1] == pytest.approx(3.4668e-3, rel=1e-4)
    assert result.summary["steps"] < 700 and (result.history["theta"][2:] == 0.5).all()


def test_a_drawdown_in_a_deep_aquifer_follows_theis(solved):
    test = {"equation.kappa": 462.6, "equation.porosity": 1.779e-4, "mesh.grading": [1.1], "mesh.symmetry": "axial"}
    test |= {"initial.u": 100, "boundary.left.inflow": "-788 / (2 * pi * 0.2)", "boundary.right.value": 100}
    probes = solved(
        0, [100], test | {"time.end": 0.6, "output.probes.r30": [30], "output.probes.r90": [90]}, 0.2, 1e4
    ).probes
    for radius in (30, 90):
        theis = 788 / (4 * np.pi * 462.6) * exp1(radius**2 * 1.779e-4 / (4 * 462.6 * probes["time"][1:]))
        assert 100 - probes[f"r{radius}"][1:] == pytest.approx(theis, abs=0.002)


@pytest.mark.parametrize("steps", [None, 7])
def test_a_sink_beside_a_wall_gets_or_lacks_all_that_it_asks_for(solved, steps):
    case = DRAINED | {"initial.u": "1 - x", "sources.loss": "-0.8 * t", "sources.decay": "-u", "time.steps": steps}
    result = solved(2, [20], case | {"time.end": 2})
    assert result.flows["loss"][-1] - result.summary["unmet"]["loss"] == pytest.approx(-1.6, rel=1e-9)
    total = sum(flow[-1] for name, flow in result.flows.items() if name != "time")
    assert total == pytest.approx(result.summary["mass"] - result.history["mass"][0], abs=1e-10)


def test_what_a_pump_lacks_in_a_steady_state_is_a_rate(solved):
    walls = {f"boundary.{side}.value": 10 for side in ("left", "right", "top", "bottom")}
    pumped = STEADY | walls | {"initial.u": 10, "wells.p.at": [0, 0], "wells.p.rate": -80}
    summary = solved(1, [40, 40], pumped, -100, 100).summary
    # Thiem's flow into a dry well, whose radius is a fifth of a cell, from a circle of 1.08 half sides.
    assert -summary["rates"]["p"] == pytest.approx(np.pi * 100 / np.log(108 / 1), rel=0.02)
    assert summary["unmet"]["p"] - summary["rates"]["p"] == pytest.approx(80, rel=1e-9)


def test_a_steady_state_from_a_trace_is_not_lost_in_a_vast_first_step(solved):
    case = STEADY | {"initial.u": "1e-7 * (1.5 - x)", "boundary.right.inflow": 0.12, "sources.decay": "-3 * u"}
    assert solved(8, [20], case).summary["mass"] == pytest.approx(0.04, rel=1e-6)


def test_the_plain_scheme_carries_a_run_that_newtons_method_cannot(tmp_path):
    case = box(2, [40]) | {"initial.u": "x < 0.3", "time.end": 0.1, "time.steps": 50, "time.smallest_step": 1e-3}
    right, hard = (solve_case(case | {"scheme.max_iterations": count}, tmp_path / str(count))[-1] for count in (40, 6))
    assert np.abs(hard.u - right.u).mean() < 0.03 * right.u.mean()


def test_lost_tracking_is_told_and_a_study_has_each_levels_share(tmp_path):
    hurried = {"mesh.cells": [40, 40], "time.steps": 8, "scheme.max_iterations": 2}
    done = xmesh(["converge", INPUTS / "barenblatt.toml", "--levels", 2, "--output", tmp_path], hurried)
    assert done.returncode == 0 and "warning: tracking failed" in done.stderr and "tracked" in done.stdout
    table = read_columns(tmp_path / "convergence.csv")
    assert (table["lost_tracking"] > 0.5).all() and (table["tracked_share"] < 0.5).all()
    assert Run(tmp_path / "level_1").summary["lost_tracking"] == table["lost_tracking"][1]


@pytest.mark.parametrize("steps", [10, None])
@pytest.mark.parametrize("growth", [{"equation.source": "u^2"}, {"boundary.left.inflow": "u^4"}])
def test_a_blow_up_is_named(failure, growth, steps):
    settings = {"mesh.cells": [8], "initial.u": 1, "time.end": 50, "time.steps": steps} | growth
    assert "the solution blows up" in failure("waiting_time", settings, status=1)


def test_ranks_that_disagree_about_a_collective_stop_at_once(tmp_path):
    case = INPUTS / "barenblatt.toml"
    one, other = command(["run", case, "--output", tmp_path]), command(["check", case])
    line = [*launcher(2)[:-1], "1", *one, ":", "-n", "1", *other]
    done = subprocess.run(line, env=environment(), text=True, capture_output=True, timeout=60, check=False)
    assert done.returncode != 0 and done.stderr.count("the ranks disagree about a collective") == 2


@pytest.mark.parametrize("seeds, has_twins", [(range(60), False), (range(60, 72), True)], ids=["alone", "twins"])
def test_slice_of_the_mixed_sweep(tmp_path, seeds, has_twins):
    outcomes = [mixed.run_case(seed, tmp_path / str(seed), has_twins) for seed in seeds]
    assert [outcome for outcome in outcomes if outcome.problems] == []


HARD_SEEDS = {
    "stiff plain step": 4069,
    "steps of 1e200": 4749,
    "a hollow that fills for m = 80": 6100,
    "a leaky well in a film": 6275,
    "flows that circle": 6595,
    "a wall that rises from 0 for m < 0": 7194,
    "faint rain on dry ground for m < 0": 9802,
    "the same for p < 2": 13002,
    "all the mass on a wall": 13415,
    "a drift up a dry bank for p < 2": 14922,
    "a blob that a drift holds in a corner": 4656,
    "rain beside a drain that starts at a level": 11532,
    "a lake on rough ground for m = 80": 23881,
    "a long step that hides a defect of mass": 27023,
    "a film that drains as t^(-1/5)": 29972,
    "an inflow that a sink outdoes": 30095,
    "a search from a film beside a full wall": 30369,
    "a lake at a wall, and a well that has run dry": 36615,
}


@pytest.mark.parametrize("seed", HARD_SEEDS.values(), ids=HARD_SEEDS)
def test_hard_seeds_of_the_mixed_sweep(tmp_path, seed):
    assert mixed.run_case(seed, tmp_path).problems == []


def test_a_leaky_wall_is_as_exact_in_laboratory_units(tmp_path):
    outcome = mixed.run_case(16018, tmp_path, has_twins=True)
    assert outcome.problems == [] and max(outcome.differences) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("first", range(100, 400, 100))
def test_longer_slice_of_the_mixed_sweep(tmp_path, first):
    outcomes = [mixed.run_case(seed, tmp_path / str(seed)) for seed in range(first, first + 100)]
    assert [outcome for outcome in outcomes if outcome.problems] == []
