"""Step control, extreme states, units, and a slice of the random sweep."""

import numpy as np
import pytest
from conftest import few_frames
from results import INPUTS, Run, xmesh
from verify import sweep

SMALL = {"mesh.cells": [24, 24]}
ADAPTIVE = SMALL | {"time.steps": None}


def test_adaptive_steps_land_on_frames_and_follow_the_tolerance(run):
    loose, tight, exact = (
        run("barenblatt", ADAPTIVE | {"time.tolerance": tolerance, "output.frames": 3})
        for tolerance in (1e-4, 1e-6, 1e-8)
    )
    times = [loose[number].time for number in range(len(loose))]
    assert times == pytest.approx(np.linspace(0.00375, 0.01125, 4), rel=1e-12)
    loose_error, tight_error = (np.abs(result[-1].pressure - exact[-1].pressure).mean() for result in (loose, tight))
    assert tight_error < 0.3 * loose_error


def test_default_frames_never_shorten_fixed_steps(run):
    result = run("barenblatt", SMALL | {"time.steps": 23})
    assert result.history["step_size"][1:] == pytest.approx([0.0075 / 23] * 23)
    assert len(result) == 21 and result[-1].time == pytest.approx(0.01125)


def test_steps_grow_without_ringing_as_a_jump_settles(run):
    result = run("barenblatt", ADAPTIVE | {"initial.u": "1 + (x > 0.1)", "time.end": 1e4})
    history = result.history
    assert result.summary["steps"] < 300 and history["step_size"].max() > 100
    assert np.diff(history["max_u"][history["time"] > 1e-2]).max() < 1e-9
    assert np.ptp(result[-1].u) < 1e-9 and result.violations() == []


def test_a_failed_fixed_step_is_cut_and_shown(run):
    result = run("barenblatt", SMALL | {"time.steps": 1, "time.end": "30 * t0", "scheme.max_iterations": 4})
    assert result.summary["rejected_steps"] == result.history["rejected"].sum() > 0
    assert result.summary["final_time"] == pytest.approx(30 * 0.00375) and result.violations() == []
    # Barenblatt's peak. The one step, if it is not cut, ends 44% above it.
    assert result[-1].u.max() == pytest.approx(30 ** (-1 / 3), rel=0.03)


def test_a_hopeless_run_stops_with_its_last_good_frame(failure, tmp_path):
    message = failure("barenblatt", SMALL | {"scheme.max_iterations": 1, "time.smallest_step": 1e-4}, status=1)
    assert all(part in message for part in ("t = 3.75e-3", "smallest step", "does not converge", "x = "))
    assert len(Run(tmp_path / "failed")) == 1


def test_a_blow_up_stops_and_saves_the_last_state(failure, tmp_path):
    settings = {"mesh.cells": [8], "initial.u": 1, "equation.source": "u^2", "time.end": 2, "time.tolerance": 1e-3}
    assert "the solution blows up" in failure("waiting_time", settings, status=1)
    assert Run(tmp_path / "failed")[-1].time == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("u", [0, 0.7])
@pytest.mark.parametrize("method", ["coupled", "paper", "fem"])
def test_uniform_states_stay(run, u, method):
    result = run("barenblatt", ADAPTIVE | {"initial.u": u, "time.end": 1, "scheme.method": method})
    assert result[-1].u == pytest.approx(u, abs=1e-14) and result.summary["mass_drift"] <= 1e-14


def test_a_support_narrower_than_a_cell_is_never_lost_in_silence(failure, tmp_path):
    speck = "1 - ((x - 0.02)^2 + (y - 0.012)^2) / 0.01^2"
    assert "narrower than a cell" in failure("barenblatt", SMALL | {"initial.u": speck, "time.end": 1})
    both = SMALL | {"initial.u": f"max({speck}, 1 - ((x + 0.3)^2 + y^2) / 0.1^2)", "time.end": 1e-3}
    done = xmesh(["run", "--output", tmp_path / "both"], both)
    assert done.returncode == 0 and "warning: the initial support is narrower than a cell" in done.stderr


def test_errors_against_barenblatt_are_flagged_once_it_meets_a_wall(tmp_path):
    done = xmesh(
        ["run", INPUTS / "barenblatt.toml", "--output", tmp_path], SMALL | {"time.end": "3000 * t0", "time.steps": None}
    )
    assert done.returncode == 0 and done.stderr.count("touches a wall") == 1


@pytest.mark.parametrize("kappa, height, length", [(1e-6, 1, 1), (1, 1e6, 1), (1, 1e-6, 1e6), (1e6, 1e6, 1e-6)])
@pytest.mark.parametrize("steps", [20, None])
def test_units_do_not_matter(run, kappa, height, length, steps):
    def scaled(kappa, height, length):
        box = {"mesh.min": [-0.3 * length, -0.5 * length], "mesh.max": [0.5 * length] * 2}
        u = f"{height} * max(0, 1 - (x^2 + 2 * y^2) / {(0.21 * length) ** 2})^0.7"
        end = 0.05 * length**2 / (kappa * height**2)
        settings = {"equation.kappa": kappa, "initial.u": u, "time.end": end, "time.steps": steps}
        return run("barenblatt", SMALL | box | settings | few_frames(1))[-1]

    unit, other = scaled(1, 1, 1), scaled(kappa, height, length)
    assert other.u / height == pytest.approx(unit.u, abs=1e-8)
    assert other.points / length == pytest.approx(unit.points, abs=1e-7)


@pytest.mark.slow
def test_a_film_that_dries_does_not_stall_the_run(run, tmp_path):
    sweep.write_case(39, 3, tmp_path)
    result = run(tmp_path / "case.toml", {"time.end": 5e-4, "output.frames": 1})
    assert result.summary["steps"] + result.summary["rejected_steps"] < 100 and result.violations() == []


@pytest.mark.parametrize("dimension, cases", [(1, 6), (2, 5), (3, 2)])
@pytest.mark.slow
def test_slice_of_the_sweep(tmp_path, dimension, cases):
    outcomes = [sweep.run_case(seed, dimension, tmp_path / str(seed)) for seed in range(cases)]
    assert [outcome for outcome in outcomes if outcome.problems] == []
    assert sum(outcome.unconverged for outcome in outcomes) < 0.02 * sum(outcome.steps for outcome in outcomes)
