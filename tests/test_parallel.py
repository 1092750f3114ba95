"""Ranks, threads and balance."""

import os
import re

import numpy as np
import pytest
from conftest import OFF_CENTRE, assert_same_frames, few_frames, require_preset
from reference.meshes import write_mesh
from results import FRONT, INPUTS, WET, xmesh


@pytest.mark.parametrize(
    "case, settings",
    [
        ("barenblatt", few_frames(4)),
        ("barenblatt", OFF_CENTRE | {"mesh.cells": [200, 200], "time.end": "1.5 * t0", "time.steps": 10}),
        ("barenblatt", OFF_CENTRE | {"mesh.cells": [30, 30], "scheme.method": "paper"}),
        ("barenblatt", OFF_CENTRE | {"mesh.cells": [30, 30], "scheme.method": "fem"}),
        ("barenblatt_disk", OFF_CENTRE | {"time.end": "12 * t0", "time.steps": None}),
        ("waiting_time", {}),
    ],
)
def test_same_answer_on_any_ranks_and_threads(run, case, settings):
    alone = run(case, settings)
    for ranks, threads in [(1, 2), (2, 2), (3, 1)]:
        result = run(case, settings, ranks=ranks, threads=threads)
        assert (result.summary["ranks"], result.summary["threads"]) == (ranks, threads)
        assert_same_frames(alone, result)
        last = result[-1]
        at_front = (last.state[last.cells] == FRONT).any(axis=1)
        assert case == "waiting_time" or len(np.unique(last.rank[at_front])) >= min(ranks, 2)


@pytest.mark.all_cores
@pytest.mark.parametrize("preset, ranks", [("mumps", 1), ("multigrid", 2)])
def test_a_run_repeats_bit_for_bit_on_any_threads(run, preset, ranks):
    require_preset(preset)
    settings = OFF_CENTRE | {"mesh.cells": [440, 440], "time.end": "1.1 * t0", "time.steps": 4, "solver.preset": preset}
    first, second = (run("barenblatt", settings, ranks=ranks, threads=threads)[-1] for threads in (1, 3))
    assert np.array_equal(first.u, second.u) and np.array_equal(first.points, second.points)


def test_ranks_without_cells(run):
    settings = {"mesh.cells": [1, 1], "initial.u": "1 + x + y", "time.end": 0.1}
    assert_same_frames(run("barenblatt", settings), run("barenblatt", settings, ranks=3))


def test_ranks_without_wet_nodes(run):
    settings = {"mesh.cells": [12, 12], "initial.u": "0.02 - (x + 0.5)^2 - (y + 0.5)^2", "time.end": 0.1}
    result = run("barenblatt", settings, ranks=4)
    assert len(np.unique(result[-1].rank[(result[-1].state[result[-1].cells] == WET).any(axis=1)])) < 4
    assert_same_frames(run("barenblatt", settings), result)


def test_work_stays_balanced_as_a_blob_grows(run):
    settings = {"equation.m": 1, "initial.barenblatt.center": [0.15, -0.1], "initial.barenblatt.radius": 0.08}
    result = run("barenblatt", settings | {"time.end": "100 * t0", "time.steps": None, "time.tolerance": 1e-3}, ranks=4)
    assert result.history["wet_measure"][-1] > 9.5 * result.history["wet_measure"][0]
    assert result.summary["mean_imbalance"] <= 1.2 and result.summary["rebalances"] > 0
    frames = (result[number] for number in range(len(result)))
    counts = [np.bincount(frame.rank[(frame.state[frame.cells] == WET).any(axis=1)], minlength=4) for frame in frames]
    assert np.mean([count.max() / count.mean() for count in counts]) <= 1.2


def test_too_many_threads_draw_a_warning(tmp_path):
    done = xmesh(["run", "--output", tmp_path, "--threads", os.cpu_count() + 1], {"mesh.cells": [10, 10]})
    assert done.returncode == 0 and "outnumber" in done.stderr


def test_only_rank_zero_reports(tmp_path):
    done = xmesh(["run", "--output", tmp_path], {"mesh.cells": [20, 20]}, ranks=2)
    assert [done.stdout.count(text) for text in ("ranks 2", "mumps", "time loop", "step     16")] == [1] * 4
    assert "\x1b" not in done.stdout and "\r" not in done.stdout


@pytest.mark.slow
def test_a_file_of_60000_chunks_is_written_without_a_hang(run, monkeypatch):
    monkeypatch.setenv("XMESH_CHUNK_ROWS", "4")
    brief = {"mesh.cells": [500, 500], "time.steps": 1, "time.end": "1.001 * t0", "output.frames": 1}
    assert run("barenblatt", brief, ranks=2)[-1].measures.sum() == pytest.approx(1)


@pytest.mark.parametrize("ranks", [1, 3])
def test_check_foresees_the_memory_of_a_gmsh_mesh(run, tmp_path, ranks):
    lattice = run("barenblatt", {"mesh.cells": [330, 330], "time.steps": 1, "time.end": "1.001 * t0"})[0]
    write_mesh((lattice.points - lattice.displacement)[:, :2], lattice.cells, tmp_path / "mesh.msh")
    drop = {"mesh.file": str(tmp_path / "mesh.msh"), "mesh.refine": 0, "initial.barenblatt.radius": 0.05}
    said = xmesh(["check", INPUTS / "barenblatt_disk.toml", "--ranks", ranks], drop).stdout
    peaks = run("barenblatt_disk", drop | {"time.steps": 1, "time.end": "1.01 * t0"}, ranks=ranks).summary[
        "peak_memory_bytes"
    ]
    assert 1e6 * float(re.search(r"about (\d+) MB while dry", said)[1]) == pytest.approx(sum(peaks), rel=0.3)
    assert max(peaks[1:], default=0) < 0.75 * peaks[0]


def test_a_large_grid_that_a_node_keeps_once_gives_the_same_run(run, tmp_path):
    heights = np.random.default_rng(0).random((500, 500))
    header = "ncols 500\nnrows 500\nxllcorner -0.5\nyllcorner -0.5\ncellsize 0.002"
    np.savetxt(tmp_path / "k.asc", 1 + heights, "%.4f", header=header, comments="")
    settings = {"data.k.file": str(tmp_path / "k.asc"), "equation.porosity": "k(x, y)", "mesh.cells": [16, 16]}
    assert_same_frames(run("barenblatt", settings), run("barenblatt", settings, ranks=3))


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_pump_starts_while_a_rank_has_nothing_wet(run_bar, dimension, ranks):
    if dimension == 1:
        cells, u, end = 200, "1 - (x / 0.025)^2", 4e-5
        wells = {"wells.pump.at": [0.005], "wells.pump.rate": "-0.01 * (t > 1e-5)"}
    else:
        cells, u, end = [100, 100], 0, 0.004
        wells = {"wells.pump.at": [0.11, 0.1], "wells.pump.rate": "-0.002 * (t > 0.002)"}
        wells |= {"wells.feed.at": [0.1, 0.1], "wells.feed.rate": 0.01}
    alone, shared = (run_bar(1, cells, u, end, wells | {"time.steps": 8}, ranks=count) for count in (1, ranks))
    assert alone.flows["pump"][-1] < 0
    assert_same_frames(alone, shared)
