"""Measured data in expressions. The readers' own spellings are tested in src/case/data."""

import numpy as np
import pytest
from results import Run, solve, xmesh

RAIN = "t,rate\n0,0\n1,4\n1.001,0\n2,0\n3,1\n4,1\n"
GRID = "ncols 3\nnrows 2\nxllcenter 0\nyllcenter 0\ncellsize 1\nNODATA_value -1\n3 5 -1\n1 2 3\n"


@pytest.fixture
def case(tmp_path):
    (tmp_path / "rain.csv").write_text(RAIN)
    (tmp_path / "dem.asc").write_text(GRID)
    lines = ["mesh = { min = [0, 0], max = [1, 1], cells = [6, 6] }", 'equation = { m = 1, source = "rain(t)" }']
    lines += ['data.rain = { file = "rain.csv", column = "rate", interpolation = "step" }', "initial.u = 1"]
    lines += ['data.ground.file = "dem.asc"', "time.end = 4", "output.frames = 1"]
    (tmp_path / "case.toml").write_text("\n".join(lines))
    return tmp_path / "case.toml"


@pytest.mark.parametrize("interpolation, total", [("step", 1.004), ("linear", 3.502)])
def test_a_series_delivers_its_integral_and_steps_land_on_its_rows(case, interpolation, total):
    history = solve(case, case.parent / "out", {"data.rain.interpolation": interpolation}, ranks=2).history
    assert history["net_source"][-1] == pytest.approx(total, rel=1e-10)
    assert {1, 1.001, 3} <= set(history["time"])


@pytest.mark.parametrize("source, total", [("mod(t, 1) < 1e-3", 4e-3), ("floor(t)", 6), ("rain(mod(t, 2))", 8e-3)])
def test_cycles_are_followed(case, source, total):
    history = solve(case, case.parent / "out", {"equation.source": source}).history
    assert history["net_source"][-1] == pytest.approx(total, rel=1e-9)


def test_a_grid_is_bilinear_with_its_first_row_on_top(case):
    result = solve(case, case.parent / "out", {"initial.u": "ground(x, y)", "initial.projection": False})
    x, y, _ = result[0].points.T
    assert result[0].u == pytest.approx(1 + x + 2 * y + x * y)
    assert solve(case, case.parent / "out", {"initial.u": "ground(x, y)"}).history["mass"][0] == pytest.approx(2.75)


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"time.end": 5}, "equation.source: rain(5) is outside the data, which run from 0 to 4"),
        ({"equation.source": "rain(2 * t)"}, "is outside the data"),
        ({"equation.bed": "ground(x - 1, y)"}, "is outside the data, which cover x from -0.5 to 2.5"),
        ({"equation.bed": "ground(2 * x, y)"}, "needs a no-data (NODATA) cell: row 1, column 3, line 7"),
        ({"equation.bed": "ground(x)"}, "`ground` is a grid, as in ground(x, y)"),
        ({"data.rain.column": "rte"}, "rain.csv, line 1: there is no column `rte`; did you mean `rate`?"),
        ({"data.sin.file": "rain.csv"}, "`sin` cannot name a function"),
        ({"data.rain.file": "none.csv"}, "data.rain.file: cannot read"),
    ],
)
def test_missing_data_are_refused_with_their_cause(case, failure, settings, cause):
    assert cause in failure(case, settings, ranks=2 if "data.rain.file" in settings else 1)


def test_dates_count_from_the_first_row_with_a_notice(case):
    (case.parent / "rain.csv").write_text("Date;Rate\n2024-02-28;0,5\n2024-03-01 00:00;1\n", encoding="utf-16")
    done = xmesh(["run", case, "--output", case.parent / "out"], {"time.end": 2 * 86400})
    assert "seconds from the first row, 2024-02-28" in done.stderr
    assert Run(case.parent / "out").history["net_source"][-1] == pytest.approx(86400)


def test_a_resumed_run_accepts_a_longer_series_and_no_other_change(case, failure):
    folder = solve(case, case.parent / "out").folder
    for name, text in [("rain.csv", RAIN.replace("1,4", "1,5")), ("dem.asc", GRID.replace("3 5", "3 6"))]:
        before = (case.parent / name).read_text()
        (case.parent / name).write_text(text)
        assert f'{name}" has changed' in failure(case, extra=["--resume"], output=folder)
        (case.parent / name).write_text(before)
    (case.parent / "rain.csv").write_text(RAIN + "5,2\n6,0\n")
    assert xmesh(["run", "--output", folder, "--resume"], {"time.end": 6}).returncode == 0
    assert Run(folder).history["net_source"][-1] == pytest.approx(4.004) and np.ptp(Run(folder)[-1].u) < 1e-9
