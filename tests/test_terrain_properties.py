"""What holds on any terrain: seeded random beds with cliffs, pits and a relief of up to 300 depths."""

import numpy as np
import pytest
from conftest import assert_same_frames
from results import WET, solve
from verify import compare
from verify.terrain import FIRST_LAW_SEED, flood, terrain

CELLS = {1: 50, 2: 14, 3: 5}
DRAWS = [(1, seed) for seed in range(5)] + [(2, seed) for seed in range(5)] + [(3, seed) for seed in range(3)]
DRAWS += [(1 + law // 3 % 2, FIRST_LAW_SEED + law) for law in range(9)]
METHODS = pytest.mark.parametrize("method", ["coupled", "monotone"])


@pytest.fixture(params=DRAWS, ids=[f"{dimension}d-{seed}" for dimension, seed in DRAWS])
def ground(request):
    dimension, seed = request.param
    return terrain(seed, dimension)


@pytest.fixture
def on_ground(ground, tmp_path, run):
    case = tmp_path / "case.toml"
    case.write_text("[mesh]\n" + compare.unit_mesh(ground.dimension, ground.is_gmsh, tmp_path, CELLS[ground.dimension]))
    return lambda settings, **options: run(case, ground.settings() | settings, **options)


def heads(ground, frame):
    return frame.u + ground.heights(frame.points)


def crossing_time(ground):
    return 1 / ground.speed


@METHODS
def test_a_lake_stays_level(ground, on_ground, method):
    level = float(np.median(ground.heights(np.random.default_rng(0).random((200, 3)))))
    lake = {"initial.u": f"{level} - {ground.bed}", "time.end": 1e3, "scheme.method": method}
    result = on_ground(lake)
    last = result[-1]
    assert np.abs(heads(ground, last)[last.u > 0] - level).max() < 1e-10 and (last.u > 0).any()
    assert np.abs(last.u - result[0].u).max() < 1e-10 and result.summary["steps"] < 60


@pytest.mark.slow
def test_a_steady_state_is_the_same_for_any_steps_and_rain_keeps_it_wet(ground, on_ground):
    rain = 0.1 / crossing_time(ground)
    end = 1e4 * crossing_time(ground)
    case = {"initial.u": 0, "equation.source": f"{rain} * (1 - 5 * max(u - 1, 0) - 0.2 * u)", "time.end": end}
    adaptive, short, long = (on_ground(case | {"time.steps": steps}) for steps in (None, 400, 50))
    for other in (short, long):
        assert np.abs(other[-1].u - adaptive[-1].u).max() < 1e-6 * adaptive[-1].u.max()
    assert adaptive.history["step_size"][-1] > 0.1 * end and adaptive.summary["steps"] < 1000
    for result in (adaptive, short, long):
        assert (result.history["min_u"][1:] > 0).all() and (result[-1].state == WET).all()
        assert result.violations() == []


@METHODS
@pytest.mark.parametrize("steps", [None, 10])
def test_the_surface_keeps_its_bounds(ground, on_ground, method, steps):
    dam = {"initial.u": "0.1 + (x < 0.43)", "time.end": crossing_time(ground), "output.frames": 5}
    result = on_ground(dam | {"time.steps": steps, "scheme.method": method})
    first, slack = heads(ground, result[0]), 1e-2 if method == "coupled" else 1e-7
    for frame in map(result.__getitem__, range(1, len(result))):
        assert first.min() - slack <= heads(ground, frame).min() and heads(ground, frame).max() <= first.max() + slack
    assert result.violations() == []


@pytest.mark.parametrize("m", [0.5, 1, 3])
@pytest.mark.parametrize("steps", [None, 8])
def test_on_a_plane_bed_the_depth_keeps_its_bounds(run_bar, m, steps):
    plane = {"equation.bed": "-40 * x", "boundary.left.value": 0.2, "boundary.right.value": 0.2, "time.steps": steps}
    history = run_bar(m, [30, 6], "0.2 + 0.8 * (abs(x - 0.3) < 0.15)", 0.01, plane).history
    assert history["max_u"].max() <= 1.01 and history["min_u"].min() >= 0.2 * 0.99


def test_the_answer_is_continuous_in_m(ground, on_ground):
    mound = {"initial.u": "1 - 8 * (x - 0.5)^2", "time.end": 0.3 * crossing_time(ground), "time.steps": 30}
    one, other = (on_ground(mound | {"equation.m": ground.m - change}) for change in (0, 1e-6))
    # For m <= 0 Newton's method may cycle on a kink, and a step that is then cut has another time error.
    is_cut = ground.m <= 0 and one.summary["steps"] != other.summary["steps"]
    assert np.abs(one[-1].u - other[-1].u).sum() < (1e-3 if is_cut else 2e-5) * one[-1].u.sum()


@pytest.mark.parametrize("dimension, seed", [(1, 2), (2, 1), (2, 3), (3, 1)])
def test_the_same_answer_on_three_ranks_and_after_a_restart(tmp_path, dimension, seed):
    problem, case = flood(seed, dimension), tmp_path / "case.toml"
    case.write_text("[mesh]\n" + compare.unit_mesh(dimension, problem.ground.is_gmsh, tmp_path, CELLS[dimension]))
    settings = problem.settings() | {"time.step": problem.end / 16, "time.graded_start": False, "output.frames": 2}
    first = solve(case, tmp_path / "shared", settings | {"time.end": problem.end / 2, "output.frames": 1}, ranks=3)
    resumed = solve(case, first.folder, settings, ranks=2, extra=["--resume"])
    assert_same_frames(solve(case, tmp_path / "alone", settings, threads=2), resumed)


@pytest.mark.parametrize("dimension, seed, method", [(3, 2003, "coupled"), (2, 2003, "monotone")], ids=["dam", "film"])
def test_steps_are_seldom_solved_again_for_overdrawing_a_node(tmp_path, dimension, seed, method):
    problem, case = flood(seed, dimension), tmp_path / "case.toml"
    case.write_text("[mesh]\n" + compare.unit_mesh(dimension, False, tmp_path, {2: 30, 3: 10}[dimension]))
    result = solve(case, tmp_path / "run", problem.settings() | {"scheme.method": method})
    assert result.summary["linear_solves"] < 1.3 * result.history["iterations"].sum()


def test_slice_of_the_judged_sweep_on_terrain(tmp_path):
    verdicts = [compare.judge(compare.FIRST_TERRAIN_SEED + seed, 1, tmp_path) for seed in (0, 1, 2)]
    assert [verdict for verdict in verdicts if verdict.problems] == []
