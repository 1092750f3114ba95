"""Probes, flows, fronts, arrival times, materials, and the size of frames."""

import csv
import json
import shutil

import h5py
import numpy as np
import pytest
from conftest import few_frames
from results import INPUTS, ROOT, WET, Run, solve, xmesh

T0 = 2 * 0.15**2 / 12


def barenblatt(radius, time):
    age = time / T0
    return age ** (-1 / 3) * np.sqrt(np.maximum(1 - (radius / 0.15) ** 2 * age ** (-1 / 3), 0))


def assert_flows_add_up(result, wells=()):
    flows, history = result.flows, result.history
    assert list(flows.pop("time")) == list(history["time"])
    scale = 1e-12 * max(np.abs(values).max() for values in flows.values())
    assert sum(flows.pop(name) for name in wells) == pytest.approx(history["net_source"] if wells else 0, abs=scale)
    assert sum(flows.values()) == pytest.approx(history["net_boundary_flow"], abs=scale)


def test_probes_follow_the_exact_solution_as_the_front_passes(run):
    places = {"centre": [0, 0], "passed": [0.1611, 0.043], "dry": [0.5, -0.5]}
    result = run("barenblatt", {f"output.probes.{name}": at for name, at in places.items()}, ranks=3)
    probes = result.probes
    assert list(probes) == ["time", *places] and list(probes["time"]) == list(result.history["time"])
    for name, at in places.items():
        # u^2 is what is linear in a cell.
        assert probes[name] ** 2 == pytest.approx(barenblatt(np.hypot(*at), probes["time"]) ** 2, abs=5e-3)
    assert probes["passed"][0] == 0 and not probes["dry"].any()


def test_bad_probes_are_refused(failure):
    assert "output.probes.far: the probe at" in failure("barenblatt", {"output.probes.far": [0.6, 0]}, ranks=2)
    assert "2 dimensions" in failure("barenblatt", {"output.probes.short": [0.1]})


def test_names_stay_text(run, tmp_path):
    names = ["=1+1", "-2", "@x", "007", "1-2", "a,b;c", 'say "x"', "'quoted", "é", "time"]
    probes = "".join(f"{json.dumps(name)} = [0, 0]\n" for name in names)
    (tmp_path / "named.toml").write_text(f"{(INPUTS / 'barenblatt.toml').read_text()}[output.probes]\n{probes}")
    result = run(tmp_path / "named.toml", {"mesh.cells": [8, 8]})
    header = next(csv.reader((result.folder / "probes.csv").read_text().splitlines()))
    assert header[1:6] == ["'" + name for name in names[:5]]
    assert list(result.probes) == ["time", *names[:-1], "time (2)"]


def test_flows_are_those_of_the_exact_steady_state(run_bar):
    # u^2 falls from 4 to 1.5 at the well, and then to 1.
    settings = {"boundary.left.value": 2, "boundary.right.inflow": "-0.5 * u"}
    settings |= {"wells.w.at": [0.5], "wells.w.rate": -2, "time.steps": None, "output.frames": 4}
    result = run_bar(1, 40, 1, 40, settings, ranks=2)
    flows = result.flows
    rates = {name: np.diff(values)[-1] / np.diff(flows["time"])[-1] for name, values in flows.items()}
    assert rates == pytest.approx({"time": 1, "left": 2.5, "right": -0.5, "w": -2}, rel=1e-5)
    assert_flows_add_up(result, ["w"])


def test_flows_that_meet_at_corners_and_pumps_that_run_dry(run_bar):
    settings = {"boundary.left.value": 0.5, "boundary.bottom.inflow": "0.2 * t", "boundary.right.inflow": -3}
    settings |= {"wells.in.at": [0.7, 0.5], "wells.in.rate": 0.1, "wells.out.at": [0.4, 0.6], "wells.out.rate": -5}
    alone, ranked = (run_bar(1, [16, 16], 0.3, 0.2, settings | {"time.steps": 20}, ranks=n) for n in (1, 3))
    assert_flows_add_up(ranked, ["in", "out"])
    last = {name: values[-1] for name, values in ranked.flows.items()}
    assert (last["bottom"], last["in"]) == pytest.approx((0.004, 0.02), rel=1e-9)
    assert -0.6 / 4 < last["right"] < 0 and -1 / 4 < last["out"] < 0 < last["left"]
    assert last == pytest.approx({name: values[-1] for name, values in alone.flows.items()}, rel=1e-7)


def test_tables_and_arrivals_survive_a_restart_on_other_ranks(run, tmp_path):
    case, settings = INPUTS / "inflow.toml", {"output.probes.a": [0.1, 0.1], "time.steps": None, "time.step": 1 / 64}
    settings |= {"time.graded_start": False, "time.end": 1}
    unbroken = run(case, settings)
    solve(case, tmp_path, settings | {"time.end": 0.5}, ranks=2)
    for name in ("probes.csv", "flows.csv"):
        with (tmp_path / name).open("a") as table:
            table.write("0.515625,7\n0.53")
    resumed = solve(case, tmp_path, settings | {"output.probes.b": [0.2, 0.1]}, ranks=3, extra=["--resume"])
    for table in ("probes", "flows"):
        for name, values in getattr(unbroken, table).items():
            assert getattr(resumed, table)[name] == pytest.approx(values, abs=1e-9)
    assert list(np.isnan(resumed.probes["b"])) == list(resumed.probes["time"] <= 0.5)
    assert resumed[-1].arrival_time == pytest.approx(unbroken[-1].arrival_time, abs=1e-8)


def test_arrival_times_are_far_finer_than_the_step(run):
    result = run("barenblatt", few_frames() | {"mesh.refine": 1, "time.steps": 8}, ranks=2)
    last, step = result[-1], result.history["step_size"][-1]
    radius = np.linalg.norm(last.points - last.displacement, axis=1)
    exact = T0 * np.maximum(radius / 0.15, 1) ** 6
    assert ((last.arrival_time == -1) == (last.state != WET)).all()
    errors = np.abs(last.arrival_time - exact)[(last.state == WET) & (radius > 0.15)]
    assert errors.mean() < 0.1 * step and errors.max() < 0.3 * step
    assert last.arrival_time[radius < 0.149] == pytest.approx(T0)


@pytest.mark.parametrize("dimension, cells, slack", [(1, 100, 1e-3), (2, 60, 3e-3), (3, 14, 0.03)])
def test_the_front_encloses_the_support(run, dimension, cells, slack):
    box = {"mesh.min": [-0.21] * dimension, "mesh.max": [0.21] * dimension, "mesh.cells": [cells] * dimension}
    result = run("barenblatt", box | few_frames() | {"time.end": "2 * t0"}, ranks=3)
    front, radius = result[-1].front, 0.15 * 2 ** (1 / (2 * dimension + 2))
    assert np.linalg.norm(front.points, axis=1).mean() == pytest.approx(radius, rel=slack)
    signed = np.linalg.det(front.points[front.cells][..., :dimension])
    enclosed = (np.abs(signed) if dimension == 1 else signed).sum() / [1, 2, 6][dimension - 1]
    assert enclosed == pytest.approx(result.history["wet_measure"][-1], rel=1e-9)


def test_materials_are_cell_fields(run):
    frame = run("two_materials", {"time.end": 0.01}, ranks=2)[0]
    is_left = frame.points[frame.cells, 0].mean(axis=1) < 0.5
    for field in (frame.kappa, frame.group):
        assert len(set(field[is_left])) == len(set(field[~is_left])) == 1 and len(set(field)) == 2
    assert frame.kappa.max() == 1


@pytest.mark.parametrize("cells, ranks", [(80, 1), (200, 3)])
def test_a_frame_of_the_standard_case_takes_under_19_bytes_a_node(run, cells, ranks):
    result = run("barenblatt", {"mesh.cells": [cells] * 2, "output.frames": 1}, ranks=ranks)
    size = sum(path.stat().st_size for path in result.folder.glob("fr*_000001.h5"))
    assert size < 19 * result.summary["nodes"]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_folder_of_each_format_opens_and_resumes(run, tmp_path, version):
    old = Run(shutil.copytree(ROOT / f"tests/data/format_{version}", tmp_path / "old"))
    frames, steps, first = len(old), old.summary["steps"], old[0]
    assert old.summary["format_version"] == version and (first.front is None) == (version == 1)
    with h5py.File(old.folder / "checkpoint.h5") as checkpoint:
        assert checkpoint["format_version"][0] == version
    assert xmesh(["run", "--output", old.folder, "--resume"], {"time.end": "3 * t0"}, ranks=2).returncode == 0
    assert len(old) > frames and old.summary["steps"] > steps and (old[0].u == first.u).all()
    assert old.violations() == [] and ((old[-1].arrival_time > 0) == (old[-1].state == WET)).all()
    # Format 3 has monotone cells, whose first steps were taken with another blend than a fresh run's.
    assert old[-1].u == pytest.approx(run(old.folder / "case.toml")[-1].u, abs=1e-3 if version < 3 else 2e-2)
