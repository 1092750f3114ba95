"""The tables of a run outlast spreadsheets and editors, and a project resumes after a move."""

import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from results import ROOT, Run, command, environment, solve, xmesh

CASE = """equation.m = 1
mesh = { min = [0], max = [1], cells = [8] }
initial.u = 1
time = { end = 1, step = 0.125, graded_start = false }
output = { frames = 1, probes.p = [0.1] }
boundary.left.inflow = 0.5
"""
TABLES = ["history.csv", "probes.csv", "flows.csv"]
SAVES = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "windows": lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").rstrip().encode(),
    "unicode": lambda text: text.replace(",", "\t").encode("utf-16"),
}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def resume(folder, settings, ranks=1):
    done = xmesh(["run", "--output", folder, "--resume"], settings, ranks)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.parametrize("save", [*SAVES.values(), lambda text: b"my own notes"])
def test_saved_tables_are_kept_aside_and_made_again(case, save):
    whole = solve(case, case.parent / "whole", {"time.end": 2}).folder
    folder = solve(case, case.parent / "out").folder
    saved = {name: save((folder / name).read_text()) for name in TABLES}
    for name, contents in saved.items():
        (folder / name).write_bytes(contents)
    messages = resume(folder, {"time.end": 2}, ranks=2)
    for name, contents in saved.items():
        kept = name.replace(".", ".edited-1.")
        assert (folder / kept).read_bytes() == contents and kept in messages
    for table in ("history", "probes", "flows"):
        assert getattr(Run(folder), table)["time"] == pytest.approx(np.arange(17) / 8)
    assert Run(folder).probes["p"] == pytest.approx(Run(whole).probes["p"])
    (folder / "flows.csv").unlink()
    assert "warning" not in resume(folder, {"time.end": 3}) and Run(folder).flows["left"] == pytest.approx(
        np.arange(25) / 16
    )


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("save", SAVES)
def test_an_older_folder_resumes_from_its_saved_tables(tmp_path, version, save):
    clean, folder = (shutil.copytree(ROOT / f"tests/data/format_{version}", tmp_path / name) for name in "ab")
    for path in folder.glob("*.csv"):
        path.write_bytes(SAVES[save](path.read_text()))
    assert "edited" not in resume(clean, {"time.end": "3 * t0"})
    assert "history.edited-1.csv" in resume(folder, {"time.end": "3 * t0"})
    assert all((folder / path.name).read_text() == path.read_text() for path in clean.glob("*.csv"))


def test_an_older_table_that_cannot_be_read_is_left_alone(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/format_2", tmp_path / "old")
    (folder / "probes.csv").write_text("my own notes")
    done = xmesh(["run", "--output", folder, "--resume"], {"time.end": "3 * t0"})
    assert done.returncode == 2 and "probes.csv is not a table" in done.stderr
    assert (folder / "probes.csv").read_text() == "my own notes" and (folder / "summary.json").exists()


def test_a_table_that_is_replaced_in_mid_run_loses_no_row(case):
    folder = case.parent / "out"
    line = command(["run", case, "--output", folder], {"time.end": 1e9})
    with subprocess.Popen(line, env=environment(), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        while not (folder / "solution.xdmf").exists() and run.poll() is None:
            time.sleep(0.01)
        (folder / "saved").write_text("time;p\n0;1\n")
        os.replace(folder / "saved", folder / "probes.csv")
        with (folder / "flows.csv").open("r+") as table:
            table.write("TIME")
        time.sleep(0.1)
        run.terminate()
        messages = run.stderr.read()
    assert run.returncode == 75 and "probes.edited-1.csv" in messages and "flows.edited-1.csv" in messages
    result = Run(folder)
    assert len(result.probes["p"]) == len(result.flows["time"]) == result.summary["steps"] + 1


def test_overwriting_keeps_what_a_user_has_written(case):
    folder = solve(case, case.parent / "out").folder
    shutil.copy(case, folder)
    (folder / "flows.csv").write_text("my own notes")
    solve(case, folder)
    assert (folder / "flows.edited-1.csv").read_text() == "my own notes"
    assert (folder / "case.edited-1.toml").read_text() == CASE
    solve(case, folder)
    assert len(list(folder.glob("*edited*"))) == 2


def test_a_probe_that_moves_gets_a_new_column(case):
    folder = solve(case, case.parent / "out").folder
    assert "the probe p has moved" in resume(folder, {"time.end": 2, "output.probes.p": [0.9]})
    resume(folder, {"time.end": 3, "output.probes.p": None})
    resume(folder, {"time.end": 4, "output.probes.p": [0.1]})
    probes = Run(folder).probes
    assert list(np.isfinite(probes["p"])) == list((probes["time"] <= 1) | (probes["time"] > 3))
    assert list(np.isfinite(probes["p at [0.9]"])) == list((probes["time"] > 1) & (probes["time"] <= 2))


def test_a_moved_project_resumes(tmp_path):
    (tmp_path / "here/data").mkdir(parents=True)
    (tmp_path / "here/data/rain.csv").write_text("0,1\n9,1\n")
    (tmp_path / "here/case.toml").write_text(CASE + 'data.rain.file = "data/rain.csv"')
    solve(tmp_path / "here/case.toml", tmp_path / "here/runs/first", {"equation.source": "rain(t)"})
    folder = (tmp_path / "here").rename(tmp_path / "there") / "runs/first"
    assert "there/data/rain.csv is read in its place" in resume(folder, {"time.end": 2}, ranks=2)
    assert Run(folder).summary["mass"] == pytest.approx(4)


def test_the_index_lists_every_one_of_many_frames(case):
    assert len(solve(case, case.parent / "out", {"output.frames": 300})) == 301


@pytest.mark.parametrize("option", [["-band_ksp_rtol", "0.5"], ["-band_ksp_max_it", "1"]])
def test_the_users_tolerances_win(case, option):
    settings = {
        "mesh.min": [0, 0],
        "mesh.max": [1, 1],
        "mesh.cells": [12, 12],
        "output.probes.p": None,
        "time.end": 0.25,
    }
    plain = solve(case, case.parent / "plain", settings).summary
    changed = solve(case, case.parent / "changed", settings, extra=["--", *option]).summary
    assert changed["linear_solves"] > plain["linear_solves"] and changed["mass"] == pytest.approx(plain["mass"])


def test_a_job_that_cannot_be_continued_fails(tmp_path):
    for name, status in [("srun", 75), ("sbatch", 1)]:
        (tmp_path / name).write_text(f"#!/bin/sh\nexit {status}\n")
        (tmp_path / name).chmod(0o755)
    variables = {"XMESH_SLURM": str(ROOT / "slurm"), "XMESH_LOGS": str(tmp_path), "SLURM_JOB_ID": "7"}
    variables |= {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    line = [ROOT / "slurm/job.sh", "run", tmp_path]
    done = subprocess.run(line, env=os.environ | variables, capture_output=True, text=True, check=False)
    assert done.returncode == 75 and "sbatch refused" in done.stderr and "continuing" not in done.stdout
