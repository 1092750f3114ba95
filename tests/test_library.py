"""The programs of examples/."""

import re
import subprocess
from pathlib import Path

import pytest
from results import environment, executable, launcher


def example(name, *arguments, ranks=1):
    line = [*launcher(ranks), Path(executable()).parent / "examples" / name, *arguments]
    done = subprocess.run(line, env=environment(), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("dimension, ranks, slack", [(1, 1, 1e-3), (2, 2, 5e-3), (3, 1, 0.03)])
def test_a_mound_from_a_closure_spreads_as_it_should(dimension, ranks, slack):
    last = example("spreading", str(dimension), ranks=ranks).splitlines()[-1]
    _, radius, exact, peak, mass, _, drift = map(float, re.findall(r"\d[\d.e-]*", last))
    assert radius == pytest.approx(exact, rel=slack) and 0 < drift < 1e-10
    assert peak == pytest.approx(2 ** (-dimension / (dimension + 2)), rel=slack)
    assert mass == pytest.approx([2 / 3, 3.14159265 / 8, 3.14159265 / 15][dimension - 1], rel=1e-4)


def test_kappa_is_recovered_from_readings():
    assert float(re.findall(r"kappa = ([\d.]+)", example("fit_kappa"))[-1]) == pytest.approx(0.7, rel=5e-3)
