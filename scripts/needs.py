"""Says which package to install, in the place of a traceback."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def packages(*names: str) -> Iterator[None]:
    """Goes around a script's imports, which need the packages of these `names`."""
    try:
        yield
    except ModuleNotFoundError as error:
        debian = " ".join(f"python3-{name}" for name in names)
        pip = "" if "paraview" in names else f"pip install {' '.join(names)}, or "
        sys.exit(f"error: {sys.executable} has no package {error.name}. Install it: {pip}apt install {debian}")
