"""Measured data in expressions. The readers' own spellings are tested in src/input/data."""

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


def test_a_changed_interpolation_is_named_at_a_resume(case, failure):
    folder = solve(case, case.parent / "out").folder
    refusal = failure(case, {"data.rain.interpolation": "linear"}, extra=["--resume"], output=folder)
    assert "data.rain.interpolation differs" in refusal


def rained(case, table, end, settings=None):
    """What `table` delivers, if the run ends well, and its messages."""
    (case.parent / "rain.csv").write_text(table)
    done = xmesh(["run", case, "--output", case.parent / "out", "--overwrite"], {"time.end": end, **(settings or {})})
    return Run(case.parent / "out").history["net_source"][-1] if done.returncode == 0 else None, done.stderr


def daily(*rates, days=None):
    return "date,rate\n" + "".join(f"2025-01-{day:02},{rate}\n" for day, rate in zip(days or range(1, 32), rates))


DAYS = {"time.unit": "day"}


@pytest.mark.parametrize("origin, total", [({}, 3 + 4 + 20), ({"time.origin": "2025-01-04"}, 4 + 5 + 40)])
def test_dated_files_share_one_clock(case, origin, total):
    (case.parent / "late.csv").write_text(daily(0, 20, 20, 0, days=range(3, 7)))
    late = {"data.late.file": "late.csv", "data.late.interpolation": "step", "equation.source": "rain(t) + late(t)"}
    assert rained(case, daily(1, 2, 3, 4, 5, 6), 2, DAYS | origin | late)[0] == pytest.approx(total)
    assert xmesh(["run", "--output", case.parent / "out", "--resume"]).returncode == 0


@pytest.mark.parametrize(
    "table, settings, total, message",
    [
        (daily(0, 5, 5, 0), {}, 0, "set time.unit"),
        (daily(0, 5, 5, 0), DAYS, 10, None),
        (daily(1, -9999, 1, 1), DAYS | {"equation.source": "max(0, rain(t))"}, 2, "line 3: -9999 looks like the mark"),
        (daily(1, -9999, 1, 1), DAYS | {"data.rain.missing": -9999}, None, "line 3: -9999 marks a missing value"),
        (daily(1, 999.9, 1, 1), DAYS | {"data.rain.missing": []}, 1001.9, None),
        (daily(1, 1, 1, -9999, 1), DAYS, 3, None),
        (daily(1, 1, 1, "", "M"), DAYS, 3, None),
        (
            daily("NA", 1, 1, 1, 1, "NA"),
            DAYS | {"time.origin": "2025-01-02", "data.rain.interpolation": "linear"},
            3,
            None,
        ),
        (daily(1, 1, 1, ""), DAYS | {"data.rain.interpolation": "linear"}, None, "line 5: a value is missing"),
        (daily(1, "", 1, 1), DAYS | {"equation.source": "rain(t + 0 * x)"}, None, "line 3: a value is missing"),
        (
            daily(1, 50, 0, 0, 0, days=[1, 2, 29, 30, 31]),
            DAYS,
            101,
            "line 3: the rows are evenly spaced, but a gap of 26",
        ),
        ("n,hours,rate\n1,0,2\n2,3,2\n", {"data.rain.time": "hours"}, 6, None),
        (
            "at,rate,on\n0:00,1,2025/1/1\n3:00,1,2025/1/1\n",
            {"data.rain.time": ["on", "at"], "time.unit": "hour"},
            3,
            None,
        ),
    ],
)
def test_a_doubtful_series_is_never_used_in_silence(case, table, settings, total, message):
    found, messages = rained(case, table, 3, settings)
    assert found == pytest.approx(total), messages
    assert message in messages if message else "warning" not in messages


def write_grid(case, rows, header=""):
    lines = [f"ncols {len(rows[0])}\nnrows {len(rows)}\nxllcorner 0\nyllcorner 0\ncellsize 1{header}"]
    (case.parent / "dem.asc").write_text("\n".join(lines + [" ".join(map(str, row)) for row in rows]))


def test_a_map_of_zones_keeps_its_barrier(case):
    write_grid(case, [[10, 10, 0.001, 10, 10]])
    dyke = {"mesh.max": [5, 1], "mesh.cells": [5, 2], "equation.kappa": "ground(x, y)", "equation.source": None}
    dyke |= {"boundary.left.value": 10, "boundary.right.value": 5, "initial.u": 7, "time.end": 1e5}
    assert "jumps by a factor of 1.0e4" in xmesh(["check", case], dyke).stderr
    flows = solve(case, case.parent / "out", dyke | {"data.ground.interpolation": "nearest"}).flows
    assert np.diff(flows["left"])[-1] / np.diff(flows["time"])[-1] == pytest.approx(37.5 / 1000.4, rel=1e-6)


@pytest.mark.parametrize("cells", [[3, 2], [7, 5]])
def test_zones_of_a_source_deliver_their_total(case, cells):
    write_grid(case, [[1, 0, 7], [0, 3, 0]])
    zones = {"mesh.max": [3, 2], "mesh.cells": cells, "equation.source": "ground(x, y)", "time.end": 1}
    history = solve(case, case.parent / "out", zones | {"data.ground.interpolation": "nearest"}).history
    assert history["net_source"][-1] == pytest.approx(11, rel=1e-3)


@pytest.mark.parametrize("interpolation", ["linear", "nearest"])
@pytest.mark.parametrize(
    "void, header", [(-9999, ""), ("-inf", "\nNODATA_value -inf"), (-32768, ""), (-3.4028235e38, "")]
)
def test_a_mesh_may_cover_the_valid_pixels_and_no_void(case, failure, void, header, interpolation):
    write_grid(case, [[void] * 4, [void, 2, 2, void], [void, 2, 2, void], [void] * 4], header)
    settings = {"mesh.min": [1, 1], "mesh.max": [3, 3], "initial.u": "ground(x, y)", "equation.bed": "ground(x, y)"}
    settings |= {"data.ground.interpolation": interpolation}
    assert solve(case, case.parent / "out", settings).history["mass"][0] == pytest.approx(8)
    assert "needs a no-data (NODATA) cell" in failure(case, settings | {"mesh.max": [3.01, 3]})


@pytest.mark.parametrize("system, warns", [('GEOGCS["WGS 84"]', True), ('PROJCS["UTM 31N",GEOGCS["WGS 84"]]', False)])
def test_a_grid_in_degrees_draws_a_warning(case, system, warns):
    (case.parent / "dem.prj").write_text(system)
    assert ("is in degrees" in xmesh(["check", case]).stderr) == warns
