"""The source is laid out as the manual says."""

import re

from results import ROOT

LAYERS = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs/development.md").read_text(), re.MULTILINE)


def test_each_folder_depends_only_on_those_above_it():
    assert sorted(LAYERS) == sorted(path.name for path in (ROOT / "src").iterdir() if path.is_dir())
    for level, folder in enumerate(LAYERS):
        for path in (ROOT / "src" / folder).rglob("*.rs"):
            assert not set(re.findall(r"crate::(\w+)", path.read_text())) & set(LAYERS[level + 1 :]), path


def test_the_manual_names_only_source_files_that_exist():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    named = {path for page in pages for path in re.findall(r"`(src/[\w/.]*)`", page.read_text())}
    assert named and [path for path in named if not (ROOT / path).exists()] == []


def test_only_the_drivers_of_a_step_have_the_communicator():
    """The front's rounds, the paper's active set and the linear solvers each drive a loop of their own."""
    drivers = ("solver/driver/", "tracked/front/relax.rs", "tracked/front/untangle.rs", "methods/paper.rs", "/linear/")
    before_the_steps = ("tracked/front/fit.rs", "tracked/front/rules.rs")
    files = [path for folder in ("monotone", "tracked", "solver") for path in (ROOT / "src" / folder).rglob("*.rs")]
    kernels = [
        path for path in files if not any(part in str(path) for part in (*drivers, *before_the_steps, "/tests/"))
    ]
    assert len(kernels) > 50 and [path for path in kernels if re.search(r"\b[Cc]omm\b", path.read_text())] == []
