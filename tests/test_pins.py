"""Every example still gives the results that it gave. After a deliberate change, run scripts/renew_pins.py."""

import pytest
from verify import pins


def test_every_example_is_pinned():
    assert list(pins.pinned()) == pins.examples() and set(pins.SMALLER) <= set(pins.examples())


@pytest.mark.parametrize("example", pins.examples())
def test_an_example_gives_its_pinned_results(tmp_path, example):
    # Another build of the libraries rounds otherwise, and an adaptive step passes that on.
    assert pins.measure(example, tmp_path) == pytest.approx(pins.pinned()[example], rel=1e-6, abs=1e-11)
