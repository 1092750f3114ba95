"""The linear solvers, and PETSc's options."""

import pytest
from conftest import OFF_CENTRE, assert_same_frames, few_frames, require_preset
from results import INPUTS, xmesh


@pytest.mark.parametrize(
    "case, settings", [("barenblatt", {"mesh.refine": 1}), ("barenblatt_3d", {"time.steps": 3, "time.end": "2 * t0"})]
)
@pytest.mark.slow
def test_multigrid_gives_the_answer_of_mumps(run, case, settings):
    require_preset("multigrid")
    direct = run(case, settings | few_frames(1))
    multigrid = run(case, settings | few_frames(1) | {"solver.preset": "multigrid"}, ranks=2)
    assert multigrid.violations() == [] and multigrid.summary["rejected_steps"] == 0
    assert multigrid.summary["l2_error"] == pytest.approx(direct.summary["l2_error"], rel=1e-3)


def test_old_factors_give_the_answer_of_new_ones(run):
    settings = OFF_CENTRE | {"mesh.cells": [200, 200], "time.end": "1.6 * t0", "time.steps": 12}
    kept = run("barenblatt", settings)
    assert 1 <= kept.summary["factorizations"] <= 3
    # With exact factors in the place of incomplete ones, every matrix is in effect factored anew.
    exact = run("barenblatt", settings, extra=["--", "-band_ksp_type", "preonly", "-band_pc_type", "lu"])
    assert_same_frames(kept, exact)


def test_ranks_need_few_more_krylov_iterations(run):
    settings = OFF_CENTRE | {"mesh.cells": [200, 200], "time.end": "1.6 * t0", "time.steps": 12}
    alone, ranked = (run("barenblatt", settings, ranks=ranks).summary["krylov_iterations"] for ranks in (1, 4))
    # Blocks that do not overlap need twice as many.
    assert ranked <= 1.45 * alone


@pytest.mark.parametrize("options", ["-band_ksp_type preonly -band_pc_type lu", "-band_pc_type asm"])
def test_copied_rows_leave_the_answer_to_any_solver(run, options):
    settings = OFF_CENTRE | {"mesh.cells": [160, 160], "time.end": "1.3 * t0", "time.steps": 5}
    ranked = run("barenblatt", settings, ranks=3, extra=["--", *options.split()])
    assert ranked.summary["band_solves"] > 0
    assert_same_frames(run("barenblatt", settings), ranked, 1e-11)


@pytest.mark.slow
def test_factors_are_renewed_where_old_ones_do_not_serve(run):
    settings = {"mesh.cells": [100, 100], "initial.u": "1 + x", "time.end": 0.4, "time.steps": 8} | few_frames(1)
    settings |= {"equation.source": "4 * u"}
    alone, ranked = (run("barenblatt", settings, ranks=ranks) for ranks in (1, 3))
    assert alone.summary["factorizations"] >= 4 and alone.summary["rejected_steps"] == 0
    assert alone.violations() == []
    assert_same_frames(alone, ranked)


def test_petsc_options_pass_through(tmp_path):
    options = ["--", "-ksp_view", "-pc_factor_mat_solver_type", "petsc", "-kps_monitor"]
    done = xmesh(["run", "--output", tmp_path, *options], {"mesh.cells": [20, 20]})
    assert done.returncode == 0 and "KSP Object" in done.stdout and "fgmres, lu, petsc" in done.stdout
    assert "did not use the option -kps_monitor" in done.stderr


def test_mumps_gets_more_workspace_when_it_runs_out(tmp_path):
    options = ["--", "-mat_mumps_icntl_14", "-60", "-ksp_converged_reason"]
    done = xmesh(["run", "--output", tmp_path, *options], {"mesh.refine": 1, "time.end": "1.1 * t0", "time.steps": 2})
    assert done.returncode == 0 and "DIVERGED_PC_FAILED" in done.stdout and "2, and 0 rejected" in done.stdout


@pytest.mark.parametrize(
    "case, settings, ranks",
    [
        ("barenblatt", OFF_CENTRE | {"mesh.cells": [200, 200], "time.end": "1.3 * t0", "time.steps": 6}, 2),
        ("five_disks", {"mesh.cells": [40, 40], "time.end": 0.01} | few_frames(), 1),
        ("barenblatt", {"mesh.cells": [20, 20], "scheme.method": "fem"} | few_frames(), 1),
    ],
)
def test_the_plain_solver_agrees_with_the_default(run, case, settings, ranks):
    default, plain = run(case, settings), run(case, settings | {"solver.reuse_factors": False}, ranks=ranks)
    assert plain.summary["band_solves"] == 0 < default.summary["band_solves"]
    assert plain.summary["factorizations"] == plain.summary["linear_solves"]
    assert_same_frames(default, plain)


def test_petsc_reports_no_preset_as_left_over(tmp_path, monkeypatch):
    monkeypatch.setenv("PETSC_OPTIONS", "-options_left -kps_monitor")
    for arguments in (["check"], ["run", "--output", tmp_path]):
        done = xmesh([*arguments, INPUTS / "barenblatt.toml"], {"mesh.cells": [10, 10]})
        left = [line for line in done.stdout.splitlines() if "Option left" in line]
        assert done.returncode == 0 and len(left) == 1 and "kps_monitor" in left[0], done.stdout
