"""Each way to install gives a binary that runs outside the checkout."""

import json
import os
import subprocess
import tarfile

import pytest
from results import ROOT

pytestmark = [pytest.mark.install, pytest.mark.xdist_group("install")]


def cargo(*arguments):
    # The folder of `cargo test`, whose dependencies are built already.
    variables = os.environ | {"CARGO_TARGET_DIR": str(ROOT / "target")}
    done = subprocess.run(["cargo", *map(str, arguments)], cwd=ROOT, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("source", ["path", "git", "package"])
def test_installed_binary_runs_the_built_in_case(tmp_path, source):
    origin = ["--git", ROOT.as_uri()] if source == "git" else ["--path", ROOT]
    if source == "package":
        cargo("package", "--allow-dirty", "--no-verify", "--locked")
        with tarfile.open(max((ROOT / "target/package").glob("*.crate"), key=os.path.getmtime)) as crate:
            crate.extractall(tmp_path)
        origin = ["--path", next(tmp_path.glob("xmesh-pme-*"))]
    cargo("install", "--debug", "--locked", "--root", tmp_path, *origin)
    subprocess.run([tmp_path / "bin/xmesh", "run"], cwd=tmp_path, check=True, capture_output=True)
    assert json.loads((tmp_path / "output/summary.json").read_text())["l2_error"] < 7e-4
