"""The commands and the claims of docs/tutorial.md. test_slurm.py runs the last command."""

import csv
import subprocess

import pytest
import tutorial
from conftest import QUICK_START
from results import Run, environment, read_columns


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    for name in QUICK_START:
        monkeypatch.delenv(name)
    line = tutorial.script(tmp_path, tutorial.COMMANDS[:-1])
    done = subprocess.run(line, env=environment(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "warning: " not in done.stdout + done.stderr, done.stdout + done.stderr
    run = Run(tmp_path / "bank")
    assert run.probes["time"][run.probes["borehole"] == 0].max() == pytest.approx(0.55)
    assert run.flows["river"][-1] == pytest.approx(0.77, abs=0.005)
    assert (run.folder / "history.png").exists() and len(list(run.folder.glob("view.*.png"))) == 11
    table = read_columns(tmp_path / "bank-study/convergence.csv")
    assert table["l1_difference_order"][-1] == pytest.approx(4 / 3, abs=0.15)
    found = {row["quantity"]: row for row in csv.DictReader((tmp_path / "bank-study/estimates.csv").open())}
    for quantity, estimate, bar in [("arrival_time", 0.582, 0.003), ("flow", 0.7702, 0.0005)]:
        assert float(found[quantity]["estimate"]) == pytest.approx(estimate, abs=bar / 3)
        assert float(found[quantity]["error_bar"]) < bar
