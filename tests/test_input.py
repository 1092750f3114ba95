"""Case files as people save them, and bad input."""

import json
import re
import resource
import subprocess

import pytest
from conftest import assert_same_frames
from results import INPUTS, command, environment, xmesh

CASE = """# A café's spill
[equation]
m = 2.0
[mesh]
min = [-0.5, -0.5]
max = [0.5, 0.5]
cells = [12, 12]
[initial]
u_pow_m = "1 - (x^2 + y^2) / 0.25^2"
[time]
end = 0.01
steps = 3
[scheme]
method = "coupled"
"""


def write(tmp_path, contents, name="case.toml"):
    (tmp_path / name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return tmp_path / name


def test_files_as_people_save_them_give_the_clean_result(run, tmp_path):
    clean = run(write(tmp_path, CASE))
    variants = [f"\ufeff{CASE}".encode(encoding) for encoding in ("utf-8", "utf-16-le", "utf-16-be")]
    variants += [CASE.encode("latin-1")]
    variants += [
        CASE.replace(*change) for change in [("\n", "\r\n"), ("2.0", "2"), ("coupled", "Coupled"), ("^", "**")]
    ]
    for variant in variants:
        assert_same_frames(clean, run(write(tmp_path, variant)), tolerance=0)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_its_mark_is_refused_with_the_cause(failure, tmp_path, encoding):
    assert "save it as UTF-8" in failure(write(tmp_path, CASE.encode(encoding)))
    write(tmp_path, "0,1\n1,2\n".encode(encoding), "rain.csv")
    assert "save it as UTF-8" in failure(write(tmp_path, CASE), {"data.rain.file": "rain.csv"})


@pytest.mark.parametrize("name", ["µm", "m³/s", "sø", "Böschung"])
@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_a_lone_name_keeps_its_letters(run, tmp_path, name, encoding):
    case = CASE.encode("ascii", "ignore").decode() + f'[wells]\n"{name}" = {{ at = [0, 0], rate = 0 }}\n'
    assert name in run(write(tmp_path, case.encode(encoding))).flows


@pytest.mark.parametrize("case", ["barenblatt_disk", "two_materials", "absorption"])
def test_the_recorded_case_runs_again(run, case):
    first = run(case, {"time.steps": 12})
    assert "petsc = " in (first.folder / "case.toml").read_text()
    assert_same_frames(first, run(first.folder / "case.toml"), tolerance=0)


@pytest.mark.parametrize(
    "change, expected",
    [
        (("steps = 3", "stesp = 3"), ["line 12", "stesp", "`steps`"]),
        (("[time]", "[tiem]"), ["line 10", "`time`"]),
        (("m = 2.0", "m = 2,5"), ["line 3", "decimal comma"]),
        (("0.25^2", "0,25^2"), ["line 9", "decimal comma"]),
        (("[-0.5, -0.5]", "[-0,5, -0,5]"), ["line 5", "decimal comma"]),
        (("m = 2.0", ""), ["equation.m", "missing"]),
        (("m = 2.0", "m = -1"), ["equation.m", "greater than -1"]),
        (("m = 2.0", "m = nan"), ["equation.m", "NaN"]),
        (("m = 2.0", "m = 2\nkappa = -1"), ["equation.kappa", "greater than 0"]),
        (("m = 2.0", 'm = 2\nkappa = "x"'), ["equation.kappa", "greater than 0", "x = "]),
        (("m = 2.0", 'm = 2\nsource = "log(u - 0.5)"'), ["equation.source", "NaN", "x = "]),
        (("1 - (x^2", "sqrt(0.4 - x) - (x^2"), ["initial.u_pow_m", "NaN", "x = "]),
        (("1 - (x^2", "1 / y - (x^2"), ["initial.u_pow_m", "infinite", "y = 0"]),
        (("1 - (x^2", "(" * 10_000), ["nested"]),
        (("end = 0.01", "end = -1"), ["time.end", "after the start"]),
        (("steps = 3", "steps = 3\nstep = 0.1"), ["time.step", "not both"]),
        (("coupled", "copled"), ["scheme.method", "`coupled`"]),
        (("[scheme]", "[boundary.lfet]\nvalue = 1\n[scheme]"), ["line 14", "`left`"]),
        (("[12, 12]", "[1000000000, 1000000000]"), ["too large", "index"]),
        (("[12, 12]", "[12, 12]\nrefine = 40"), ["too large"]),
        (("min = [-0.5, -0.5]\nmax = [0.5, 0.5]\ncells = [12, 12]", 'file = "none.msh"'), ["none.msh", "No such file"]),
    ],
)
def test_bad_cases_name_their_cause(failure, tmp_path, change, expected):
    case = write(tmp_path, CASE.replace(*change))
    message = failure(case)
    assert all(part in message for part in expected), message
    checked = xmesh(["check", case])
    assert checked.returncode == 2 and expected[0] in checked.stderr
    assert not (tmp_path / "failed/solution.xdmf").exists()


def test_an_error_on_one_rank_ends_all_with_one_message(failure, tmp_path):
    case = write(tmp_path, CASE)
    assert "NaN" in failure(case, {"initial.u": "sqrt(0.9 - x - y)"}, ranks=3)
    assert "t = 6.6" in failure(case, {"boundary.top.inflow": "sqrt(0.005 - t * (x > 0.4))"}, ranks=3)
    assert "cannot write" in failure(case, status=1, ranks=3, output=case / "inside a file")
    assert "PETSc" in failure(case, ranks=2, extra=["--", "-pc_type", "nonsense"], output=tmp_path / "a")
    # With so high a threshold, every pivot counts as zero.
    singular = ["--", "-pc_type", "bjacobi", "-sub_pc_type", "lu", "-sub_pc_factor_zeropivot", "1e9"]
    assert "factorisation failed" in failure(case, status=1, ranks=2, extra=singular, output=tmp_path / "b")


def capped(arguments, settings, gigabytes):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 1e9),) * 2)

    line, variables = command(arguments, settings), environment() | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(line, env=variables, preexec_fn=cap, capture_output=True, text=True, timeout=120)


def test_limits_hold_under_a_memory_cap(tmp_path):
    arguments = ["run", "--output", tmp_path / "out", "--threads", 1]
    done = capped(arguments, {"mesh.cells": [5000, 5000]}, 2)
    assert done.returncode == 2 and "too large for the memory" in done.stderr
    mesh = write(tmp_path, "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 1000000000000 1 9\n", "huge.msh")
    done = capped(arguments, {"mesh.file": str(mesh)}, 2)
    assert done.returncode == 2 and "claims 1000000000000 nodes" in done.stderr
    done = capped(arguments, {"mesh.cells": [1000, 1000], "initial.u": "1 + x", "time.end": 1}, 1.2)
    assert done.returncode == 1 and "out of memory" in done.stderr and "more nodes" in done.stderr


def test_results_are_replaced_only_when_asked(run, failure, tmp_path):
    case = write(tmp_path, CASE)
    folder = run(case).folder
    (folder / "notes.txt").write_text("mine")
    summary = (folder / "summary.json").read_text()
    assert "--overwrite" in failure(case, output=folder)
    assert "NaN" in failure(case, {"initial.u": "log(x)"}, extra=["--overwrite"], output=folder)
    assert (folder / "summary.json").read_text() == summary
    assert xmesh(["run", case, "--output", folder, "--overwrite"], {"time.steps": 1}).returncode == 0
    assert json.loads((folder / "summary.json").read_text())["steps"] == 1
    assert len(list(folder.glob("frame_*"))) == 2 and (folder / "notes.txt").exists()


def test_check_describes_without_solving(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = xmesh(["check", INPUTS / "two_materials.toml"])
    assert done.returncode == 0 and all(word in done.stdout for word in ("cells", "silt", "outlet", "memory"))
    assert list(tmp_path.iterdir()) == []


def test_every_example_is_run_by_a_test():
    tests = "".join(path.read_text() for path in (INPUTS.parent / "tests").glob("test_*.py"))
    assert [path.name for path in INPUTS.glob("*.toml") if f'"{path.stem}"' not in tests] == []


def test_a_pasted_case_reads_like_a_typed_one(run, tmp_path):
    typed = """# it's "plain"
equation = { m = 2, source = "-0.5 * u" }
mesh = { min = [-1], max = [1], cells = [20] }
initial.u = "1 - 4 * x^2"
scheme.method = 'coupled'
time = { end = 1e-2, steps = 2 }
output.probes."a b" = [-0.1]
"""
    expected = None
    for space, minus, quotes in [(" ", "-", '""'), ("\u00a0", "\u2212", "“”"), ("\u200b\u202f", "\u2013", '"”')]:
        pasted = (
            typed.replace(" ", space).replace(f"a{space}b", "a b").replace("-", minus).replace("'coupled'", "‘coupled’")
        )
        (tmp_path / "pasted.toml").write_text(re.sub(r'"(.*?)"', rf"{quotes[0]}\1{quotes[1]}", pasted))
        result = run(tmp_path / "pasted.toml")
        expected = expected or result
        assert list(result.probes["a b"]) == list(expected.probes["a b"])


def test_help_has_examples_and_no_blank_argument():
    for name in ("run", "check", "converge"):
        text = xmesh([name, "--help"]).stdout
        assert f"\n  xmesh {name} case.toml" in text
        assert not re.search(r"^ +[<\[]\S+ *\n(?! {8})", text, re.MULTILINE), text


@pytest.mark.parametrize("case", sorted(path.stem for path in INPUTS.glob("*.toml")))
def test_no_example_starts_with_a_warning(case):
    done = xmesh(["check", INPUTS / f"{case}.toml"])
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
