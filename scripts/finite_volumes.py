"""A monotone finite-volume solver for u_t = div(kappa u^m grad u) + s on the unit box. It shares no code with xmesh.

The flux between two cells is the difference of kappa u^(m + 1)/(m + 1). Steps are explicit and short enough that each
new value grows with every old one, so the scheme obeys the comparison principle and converges to the right solution.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
InSpace = Callable[[Sequence[Array]], Any]
InTime = Callable[[float], float]


@dataclass
class Wall:
    """A side of the box, where `given` is u or, with `is_inflow`, the mass that enters."""

    axis: int
    is_upper: bool
    given: InTime
    is_inflow: bool = False


@dataclass
class Problem:
    dimension: int
    m: float
    end: float
    initial: InSpace
    kappa: float = 1.0
    walls: list[Wall] = field(default_factory=list)
    # The source is the sum of these products, and of the reaction, a function of u.
    feeds: list[tuple[InSpace, InTime]] = field(default_factory=list)
    reaction: Callable[[Array], Any] | None = None
    # The times at which a wall or a feed jumps.
    switches: list[float] = field(default_factory=list)


def cell_means(function: InSpace, dimension: int, cells: int, samples: int = 4) -> Array:
    total = np.zeros((cells,) * dimension)
    for offsets in itertools.product((np.arange(samples) + 0.5) / samples, repeat=dimension):
        total += function(np.meshgrid(*((np.arange(cells) + at) / cells for at in offsets), indexing="ij"))
    return np.asarray(total / samples**dimension)


def along(axis: int, part: slice | int) -> tuple[slice | int, ...]:
    return (*[slice(None)] * axis, part)


def solve(problem: Problem, cells: int, fewest_steps: int = 2000) -> Array:
    """The cell means of u at the end, on `cells` cells along each axis."""
    dimension, m, kappa, h = problem.dimension, problem.m, problem.kappa, 1 / cells
    u = cell_means(problem.initial, dimension, cells)
    feeds = [(cell_means(shape, dimension, cells), rate) for shape, rate in problem.feeds]
    longest, time = problem.end / fewest_steps, 0.0
    for stop in sorted([*problem.switches, problem.end]):
        while time < stop:
            soon = time + 0.5 * min(longest, stop - time)
            highest = max([u.max(), 1e-9, *(wall.given(soon) for wall in problem.walls if not wall.is_inflow)])
            # A wall is half a cell away, so it counts as two neighbours.
            step = min(0.95 * h * h / ((2 * dimension + len(problem.walls)) * kappa * highest**m), longest, stop - time)
            middle = time + 0.5 * step
            potential = kappa / ((m + 1) * h * h) * u ** (m + 1)
            change = np.zeros_like(u)
            for axis in range(dimension):
                flux = np.diff(potential, axis=axis)
                change[along(axis, slice(None, -1))] += flux
                change[along(axis, slice(1, None))] -= flux
            for wall in problem.walls:
                side, given = along(wall.axis, -1 if wall.is_upper else 0), wall.given(middle)
                at_wall = kappa / ((m + 1) * h * h) * abs(given) ** (m + 1)
                # A pump draws no more than a wall held at 0 would.
                change[side] += (
                    np.maximum(given / h, -2 * potential[side]) if wall.is_inflow else 2 * (at_wall - potential[side])
                )
            for shape, rate in feeds:
                change += rate(middle) * shape
            if problem.reaction:
                change += problem.reaction(u)
            u += step * change
            # A sink takes no more than there is. Values that would be subnormal only slow the arithmetic.
            u[u < 1e-40] = 0
            time = stop if step == stop - time else time + step
    return u
