"""Checkpoints, signals, kills, full disks and refinement studies."""

import contextlib
import os
import random
import re
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from conftest import assert_same_frames, few_frames
from results import INPUTS, NODAL, Run, command, environment, read_columns, solve, xmesh

CASE = INPUTS / "five_disks.toml"
SETTINGS = {"mesh.cells": [60, 60], "time.end": 0.03}


def start(folder, *flags, ranks=1, settings=SETTINGS):
    line = command(["run", CASE, "--output", folder, "--threads", 1, *flags], settings, ranks)
    return subprocess.Popen(line, env=environment(), stdout=subprocess.DEVNULL, stdin=subprocess.DEVNULL)


def wait_for_rows(folder, rows, process):
    history = folder / "history.csv"
    while process.poll() is None and not (history.exists() and history.read_text().count("\n") > rows):
        time.sleep(0.002)


def assert_same_run(one, other):
    assert_same_frames(one, other)
    assert list(other.history["step"]) == list(range(one.summary["steps"] + 1))
    assert other.history["time"] == pytest.approx(one.history["time"], rel=1e-8)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return solve(CASE, tmp_path_factory.mktemp("unbroken"), SETTINGS)


def test_stopped_on_two_ranks_and_resumed_on_one_and_three(unbroken, tmp_path):
    process = start(tmp_path / "stopped", ranks=2)
    wait_for_rows(tmp_path / "stopped", 25, process)
    process.send_signal(signal.SIGUSR1)
    assert process.wait(60) == 75 and not Run(tmp_path / "stopped").summary["finished"]
    for ranks in (1, 3):
        folder = shutil.copytree(tmp_path / "stopped", tmp_path / str(ranks))
        assert_same_run(unbroken, solve(CASE, folder, SETTINGS, ranks, extra=["--resume"]))


def test_sigterm_stops_and_the_folder_alone_resumes(unbroken, tmp_path):
    process = start(tmp_path)
    wait_for_rows(tmp_path, 10, process)
    process.terminate()
    assert process.wait(60) == 75
    assert xmesh(["run", "--output", tmp_path, "--resume"]).returncode == 0
    assert_same_run(unbroken, Run(tmp_path))


def test_a_hail_of_sigterms_stops_two_ranks_cleanly(unbroken, tmp_path):
    process = start(tmp_path, ranks=2)
    wait_for_rows(tmp_path, 3, process)
    ranks = subprocess.run(["pgrep", "-P", str(process.pid)], capture_output=True, text=True).stdout.split()
    handles = [os.pidfd_open(int(rank)) for rank in ranks]
    with contextlib.suppress(ProcessLookupError):
        while process.poll() is None:
            for handle in handles:
                signal.pidfd_send_signal(handle, signal.SIGTERM)
            time.sleep(0.001)
    assert len(ranks) == 2 and process.wait(60) == 75
    assert_same_run(unbroken, solve(CASE, tmp_path, SETTINGS, extra=["--resume"]))


def test_no_thread_can_take_a_signal_to_the_handler_of_metis(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    process = start(tmp_path)
    wait_for_rows(tmp_path, 1, process)
    statuses = [path.read_text() for path in Path(f"/proc/{process.pid}/task").glob("*/status")]
    process.terminate()
    masks = [int(re.search(r"SigBlk:\s*(\w+)", status)[1], 16) for status in statuses]
    # The one thread that waits for the signal shows it as open.
    assert sum(not mask >> (signal.SIGTERM - 1) & 1 for mask in masks) == 1 < len(masks)
    assert process.wait(60) == 75


def test_a_submission_continues_its_own_results_and_no_others(unbroken, tmp_path):
    solve(CASE, tmp_path, SETTINGS | {"time.end": 0.001}, extra=["--submission", "old"])
    assert start(tmp_path, "--submission", "new").wait(60) == 2
    flags = ["--submission", "new", "--overwrite"]
    process = start(tmp_path, *flags)
    wait_for_rows(tmp_path, 40, process)
    process.kill()
    process.wait()
    first_frame = (tmp_path / "frame_000001.h5").stat().st_mtime_ns
    assert_same_run(unbroken, solve(CASE, tmp_path, SETTINGS, extra=flags))
    assert (tmp_path / "frame_000001.h5").stat().st_mtime_ns == first_frame


@pytest.mark.slow
def test_twenty_kills_lose_nothing_that_was_finished(unbroken, tmp_path):
    rng, frames, kills = random.Random(7), 0, 0
    for attempt in range(20):
        process = start(
            tmp_path, "--resume" if attempt else "--overwrite", settings=SETTINGS | {"output.checkpoint_interval": 0}
        )
        wait_for_rows(tmp_path, 1 + attempt * unbroken.summary["steps"] // 30, process)
        time.sleep(rng.uniform(0, 0.02))
        process.kill()
        kills += process.wait() == -signal.SIGKILL
        if (tmp_path / "solution.xdmf").exists():
            result = Run(tmp_path)
            assert len(result) >= frames
            frames = len(result)
            assert all(np.abs(result[n].u - unbroken[n].u).max() <= 1e-8 for n in range(frames))
    assert kills == 20 and frames > 2
    assert_same_run(unbroken, solve(CASE, tmp_path, SETTINGS, extra=["--resume"]))


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_leaves_the_run_whole(unbroken, tmp_path, ranks):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("cannot mount a small file system")
    try:
        done = xmesh(["run", CASE, "--output", disk / "run"], SETTINGS, ranks, timeout=60)
        shutil.copytree(disk / "run", tmp_path / "saved")
    finally:
        subprocess.run(["umount", disk], check=True)
    assert done.returncode == 1 and "No space left" in done.stderr
    assert 2 <= len(Run(tmp_path / "saved")) < len(unbroken)
    assert_same_run(unbroken, solve(CASE, tmp_path / "saved", SETTINGS, extra=["--resume"]))


def test_a_failed_write_keeps_the_last_checkpoint(unbroken, tmp_path):
    process = start(tmp_path)
    wait_for_rows(tmp_path, 20, process)
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (50_000, 50_000))
    assert process.wait(60) == 1
    assert_same_run(unbroken, solve(CASE, tmp_path, SETTINGS, extra=["--resume"]))


@pytest.mark.parametrize("case, cells", [("barenblatt", [40, 40]), ("barenblatt_3d", [10, 10, 10])])
def test_resume_to_a_later_end(run, case, cells):
    settings = {"mesh.cells": cells, "time.step": "t0 / 8"}
    first = run(case, settings | {"time.end": "2 * t0"})
    assert_same_run(run(case, settings), solve(INPUTS / f"{case}.toml", first.folder, settings, 2, extra=["--resume"]))


def test_resume_refuses_another_case_or_a_bad_checkpoint(run, failure):
    settings = {"mesh.cells": [20, 20]}
    folder = run("barenblatt", settings).folder
    before = (folder / "history.csv").read_bytes()

    def refusal(change):
        return failure("barenblatt", settings | change, ranks=2, extra=["--resume"], output=folder)

    assert "equation.m differs" in refusal({"equation.m": 3})
    assert "the mesh differs" in refusal({"mesh.refine": 1})
    with h5py.File(folder / "checkpoint.h5", "r+") as checkpoint:
        checkpoint["reals"][3, 0] += 0.5
    assert "corrupt" in refusal({})
    with h5py.File(folder / "checkpoint.h5", "r+") as checkpoint:
        checkpoint["format_version"][0] = 99
    assert "format [99]" in refusal({})
    assert (folder / "history.csv").read_bytes() == before
    assert "no checkpoint" in failure("barenblatt", extra=["--resume"])


def converge(folder, *flags, settings=None, ranks=1, case="barenblatt"):
    settings = {"mesh.cells": [20, 20], "time.steps": 5} | NODAL | few_frames(1) | (settings or {})
    return xmesh(["converge", INPUTS / f"{case}.toml", "--levels", 3, "--output", folder, *flags], settings, ranks)


def test_converge_runs_single_levels_and_skips_finished_ones(tmp_path):
    assert converge(tmp_path, "--level", 1).returncode == 0
    assert [path.name for path in tmp_path.iterdir()] == ["level_1"]
    assert converge(tmp_path, "--collect").returncode == 1
    written = (tmp_path / "level_1/summary.json").stat().st_mtime_ns
    done = converge(tmp_path, ranks=2)
    assert "level 1 has finished" in done.stdout and (tmp_path / "level_1/summary.json").stat().st_mtime_ns == written
    table = read_columns(tmp_path / "convergence.csv")
    assert list(table["steps"]) == [5, 10, 20] and list(table["h"]) == pytest.approx([0.05, 0.025, 0.0125])
    assert table["l2_order"][2] > 1.75 and f"{table['l2_order'][2]:.2f}" in done.stdout
    other = converge(tmp_path, settings={"time.theta": 1})
    assert other.returncode == 2 and "time.theta differs" in other.stderr


def test_converge_measures_a_released_level_again_and_says_so(tmp_path):
    old = Run(shutil.copytree(INPUTS.parent / "tests/data/format_1", tmp_path / "level_0"))
    done = xmesh(["converge", old.folder / "case.toml", "--levels", 2, "--output", tmp_path], ranks=2)
    assert done.returncode == 0 and "an earlier xmesh ran level 0" in done.stderr
    table = read_columns(tmp_path / "convergence.csv")
    assert table["l2_error"][0] != old.summary["l2_error"] and table["l1_order"][1] > 1.5
    assert np.isnan(table["l2_space_time_error"][0]) and np.isnan(table["l2_space_time_order"][1])


def test_converge_compares_levels_without_an_exact_solution(tmp_path):
    smooth = {"initial.u": "2 + cos(2 * pi * x) * cos(2 * pi * y)", "time.end": 0.002, "initial.projection": True}
    assert converge(tmp_path, settings=smooth, ranks=2).returncode == 0
    table = read_columns(tmp_path / "convergence.csv")
    assert np.isnan(table["l2_error"]).all() and table["difference_order"][2] == pytest.approx(2, abs=0.1)


def test_runs_side_by_side_share_no_session_folder(tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    runs = []
    for folder in (tmp_path / "first", tmp_path / "second"):
        runs.append(start(folder))
        wait_for_rows(folder, 1, runs[-1])
        runs[-1].send_signal(signal.SIGSTOP)
    sessions = list(scratch.iterdir())
    for process in runs:
        process.send_signal(signal.SIGCONT)
    assert [process.wait(60) for process in runs] == [0, 0]
    assert len(sessions) == 2 and list(scratch.iterdir()) == []
