"""File systems without locks, and paths that MPI-IO does not like."""

import subprocess

import pytest
from conftest import assert_same_frames, few_frames
from results import INPUTS, solve

CASE = INPUTS / "barenblatt.toml"
SETTINGS = {"mesh.cells": [20, 20], "time.step": "t0 / 2"} | few_frames(1)
NO_LOCKS = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOLCK; return -1; }\n"


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_run_writes_and_resumes_where_flock_fails(run, tmp_path, monkeypatch, ranks):
    library, expected = tmp_path / "no_locks.so", run(CASE, SETTINGS)
    subprocess.run(["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library], input=NO_LOCKS, text=True, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    solve(CASE, tmp_path / "out", SETTINGS | {"time.end": "2 * t0"}, ranks)
    resumed = solve(CASE, tmp_path / "out", SETTINGS, ranks, extra=["--resume"])
    assert resumed[-1].u == pytest.approx(expected[-1].u, abs=1e-8)


@pytest.mark.parametrize("component", ["ompio", "^ompio"])
def test_any_path_serves_on_two_ranks(run, tmp_path, monkeypatch, component):
    expected = run(CASE, SETTINGS)
    monkeypatch.setenv("OMPI_MCA_io", component)
    for name in ("12:30", "a" * (237 - len(str(tmp_path))), "/".join(["b" * 200] * 6)):
        assert_same_frames(expected, solve(CASE, tmp_path / name, SETTINGS, ranks=2, timeout=60))
