"""A Lagrangian solver for u_t = div(u^m grad u) on a line, or with radial symmetry. It shares no code with xmesh.

Cells keep their mass, and their ends move at the velocity -grad(u^m)/m. The front is the end of the last cell. Run
alone, it prints the reference values for the waiting time and the annulus.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.sparse import diags

Array = NDArray[Any]
Profile = Callable[[Array], Array]
# A hole counts as closed at this share of its first radius.
CLOSED = 2e-3


class Bar:
    """The support from `low` to `high`, where `u_pow_m` vanishes unless `low` is a wall."""

    def __init__(
        self, m: float, u_pow_m: Profile, low: float, high: float, cells: int, dimension: int = 1, wall: bool = False
    ) -> None:
        self.m, self.dimension, self.wall = m, dimension, wall
        # Cells crowd towards the ends.
        self.start = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
        self.start = 0.9 * self.start + 0.1 * np.linspace(low, high, cells + 1)
        shares, weights = np.polynomial.legendre.leggauss(20)
        points = self.start[:-1, None] + np.diff(self.start)[:, None] * (shares + 1) / 2
        density = np.maximum(u_pow_m(points), 0) ** (1 / m) * dimension * points ** (dimension - 1)
        self.masses = np.diff(self.start) * (density @ weights) / 2

    def velocity(self, _: float, ends: Array) -> Array:
        m = self.m
        pressure = np.abs(self.masses / np.diff(ends**self.dimension)) ** m / m
        # Beside a front the pressure is linear, and has the value of the mean u at this share of the cell.
        places, share = (ends[1:] + ends[:-1]) / 2, (m / (m + 1)) ** m
        places[-1] = ends[-1] + share * (ends[-2] - ends[-1])
        if not self.wall:
            places[0] = ends[0] + share * (ends[1] - ends[0])
        velocity = -np.diff(pressure, prepend=0, append=0) / np.diff(places, prepend=ends[0], append=ends[-1])
        velocity[0] *= not self.wall
        return np.asarray(velocity)

    def solve(self, end: float, **options: Any) -> Any:
        pattern = diags([1.0] * 3, [-1, 0, 1], (len(self.start),) * 2)
        return solve_ivp(
            self.velocity, (0, end), self.start, "BDF", jac_sparsity=pattern, rtol=1e-8, atol=1e-11, **options
        )

    def fronts(self, times: Sequence[float]) -> Array:
        """The upper end at these times."""
        return np.asarray(self.solve(times[-1], t_eval=times).y[-1])

    def closing_time(self) -> float:
        """When the lower end reaches the axis."""

        def hole(_: float, ends: Array) -> float:
            return float(ends[0] - CLOSED * self.start[0])

        hole.terminal = True  # type: ignore[attr-defined]
        return float(self.solve(1e3, events=hole).t_events[0][0])


def waiting_time(m: float) -> float:
    return m / (2 * (m + 2) * 0.95)


def waiting_fronts(m: float, cells: int) -> Array:
    """For inputs/waiting_time.toml, the front at 1.5, 2 and 3 waiting times."""
    bar = Bar(m, lambda x: 0.95 * np.sin(x) ** 2 + 0.05 * np.sin(x) ** 4, -math.pi / 2, 0, cells, wall=True)
    return bar.fronts([factor * waiting_time(m) for factor in (1.5, 2, 3)])


def annulus_closing(m: float, cells: int) -> float:
    """For inputs/annulus.toml."""
    return Bar(m, lambda r: 1 - ((r - 0.2) / 0.08) ** 2, 0.12, 0.28, cells, dimension=2).closing_time()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=1600)
    cells = parser.parse_args().cells
    for m in (1, 2, 4):
        print(f"waiting time, m = {m}: the front at 1.5, 2 and 3 t_w is at {waiting_fronts(m, cells).round(5)}")
    for m in (1, 2, 3):
        print(f"annulus, m = {m}: the hole closes at {annulus_closing(m, cells):.5f}")
