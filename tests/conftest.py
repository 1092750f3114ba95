import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from results import INPUTS, share_cores, solve, xmesh

OPTIONAL = {
    "slow": "run the tests that take longest",
    "slurm": "start a one-node SLURM and run the job scripts",
    "install": "install with cargo in three ways",
}
# Looking for a network, and starting OpenBLAS's threads, take longer than most of these runs.
QUICK_START = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader", "OPENBLAS_NUM_THREADS": "1"}


def pytest_addoption(parser):
    for name, text in OPTIONAL.items():
        parser.addoption(f"--{name}", action="store_true", help=text)


def pytest_configure(config):
    share_cores()
    os.environ.setdefault("XMESH_CHECK_RANKS", "1")
    for name, value in QUICK_START.items():
        os.environ.setdefault(name, value)
    for name, text in OPTIONAL.items():
        config.addinivalue_line("markers", f"{name}: {text}")
    config.addinivalue_line("markers", "all_cores: its threads must really race")


def pytest_runtest_setup(item):
    for name in OPTIONAL:
        if item.get_closest_marker(name) and not item.config.getoption(name):
            pytest.skip(f"needs --{name}")


@pytest.fixture(autouse=True)
def own_core(request):
    """Keeps a test's ranks on its worker's core, where a waiting rank yields to the one it waits for."""
    cores, worker = sorted(os.sched_getaffinity(0)), os.environ.get("PYTEST_XDIST_WORKER")
    if worker and not any(map(request.node.get_closest_marker, ["slurm", "install", "all_cores"])):
        os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})
    yield
    os.sched_setaffinity(0, cores)


def require_preset(name):
    """Skips a test under a PETSc that refuses this preset, by its name."""
    done = xmesh(["check", INPUTS / "barenblatt.toml"], {"solver.preset": name, "mesh.cells": [8, 8]})
    if done.returncode == 2 and f'solver.preset = "{name}" needs' in done.stderr:
        pytest.skip(done.stderr)


def case_path(case):
    return case if isinstance(case, Path) else INPUTS / f"{case}.toml"


@pytest.fixture
def run(tmp_path):
    """Solves a case of inputs/, or the one at a path, into a new folder."""
    numbers = itertools.count()

    def run_case(case, settings=None, **options):
        return solve(case_path(case), tmp_path / f"run{next(numbers)}", settings, timeout=300, **options)

    return run_case


@pytest.fixture
def run_bar(run):
    """Solves a case on an interval, or on a box if `cells` is a list. Only what `settings` give is set."""

    def run_case(m, cells, u, end, settings=None, low=0, high=1, **options):
        count = len(cells) if isinstance(cells, list) else 1
        mesh = {"mesh.min": [low] * count, "mesh.max": [high] * count, "mesh.cells": cells}
        case = {"equation.m": m, "initial.u": u, "time.end": end, "output.frames": 2}
        return run("waiting_time", mesh | case | (settings or {}), **options)

    return run_case


@pytest.fixture
def failure(tmp_path):
    """Runs a case that must fail with the given status, and returns its one message."""

    def fail(case, settings=None, status=2, ranks=1, extra=(), output=None):
        arguments = ["run", case_path(case), "--output", output or tmp_path / "failed", "--threads", 1, *extra]
        done = xmesh(arguments, settings, ranks, timeout=60)
        assert done.returncode == status, done.stderr
        assert "panicked" not in done.stderr and done.stderr.count("error: ") == 1, done.stderr
        return done.stderr[done.stderr.index("error: ") :]

    return fail


def assert_same_frames(one, other, tolerance=1e-8):
    assert len(one) == len(other)
    for number in range(len(one)):
        a, b = one[number], other[number]
        assert a.time == pytest.approx(b.time, rel=1e-9)
        assert (a.cells == b.cells).all()
        assert np.abs(a.u - b.u).max() <= tolerance, f"frame {number}"
        assert np.abs(a.points - b.points).max() <= 100 * tolerance, f"frame {number}"


def order(coarse, fine, norm="l2_error"):
    return np.log2(coarse.summary[norm] / fine.summary[norm])


def few_frames(count=2):
    return {"output.frames": count, "output.exact_times": False}


OFF_CENTRE = {"initial.barenblatt.center": [0.031, -0.017]} | few_frames(4)
