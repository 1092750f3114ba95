"""A monotone finite-volume solver for phi u_t = div(kappa u^m grad(u + b) - u w) + s on the unit box. It shares no code
with xmesh.

The flux between two cells is the difference of kappa u^(m + 1)/(m + 1). Steps are explicit and short enough that each
new value grows with every old one, so the scheme obeys the comparison principle and converges to the right solution.
A bed and a drift carry the upstream value, with a slope that the minmod limiter keeps from making new extremes.
"""

from __future__ import annotations

import functools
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
    porosity: InSpace | None = None
    bed: InSpace | None = None
    # One component for each axis.
    drift: list[InSpace] = field(default_factory=list)
    # The place and the rate of each.
    wells: list[tuple[Sequence[float], InTime]] = field(default_factory=list)


def cell_means(function: InSpace, dimension: int, cells: int, samples: int = 4) -> Array:
    total = np.zeros((cells,) * dimension)
    for offsets in itertools.product((np.arange(samples) + 0.5) / samples, repeat=dimension):
        total += function(np.meshgrid(*((np.arange(cells) + at) / cells for at in offsets), indexing="ij"))
    return np.asarray(total / samples**dimension)


def along(axis: int, part: slice | int) -> tuple[slice | int, ...]:
    return (*[slice(None)] * axis, part)


def point_mass(place: Sequence[float], cells: int) -> Array:
    """A unit of mass on the cells around a place, with its centre there."""
    hats = (np.maximum(0, 1 - np.abs(np.arange(cells) + 0.5 - at * cells)) for at in place)
    return np.asarray(functools.reduce(np.multiply.outer, hats) * cells ** len(place))


class Current:
    """What a bed and a drift carry through the faces across one axis, the walls' included."""

    def __init__(self, problem: Problem, cells: int, axis: int) -> None:
        def points(shift: float) -> Sequence[Array]:
            lines = [np.arange(cells + (k == axis)) + (shift if k == axis else 0.5) for k in range(problem.dimension)]
            return np.meshgrid(*(line / cells for line in lines), indexing="ij")

        self.axis, self.walls = axis, [wall for wall in problem.walls if wall.axis == axis and not wall.is_inflow]
        is_open = np.ones_like(points(0)[0])
        for end in {0, -1} - {-wall.is_upper for wall in self.walls}:
            is_open[along(axis, end)] = 0
        # Pairs of a power of u and the velocity that it has.
        self.parts = [(1.0, is_open * problem.drift[axis](points(0)))] if problem.drift else []
        if problem.bed:
            fall = problem.bed(points(-0.5)) - problem.bed(points(0.5))
            self.parts.append((problem.m, is_open * problem.kappa * cells * fall))

    def speed(self, highest: float) -> float:
        return float(
            sum(np.abs(velocity).max() * max(power, 1) * highest ** (power - 1) for power, velocity in self.parts)
        )

    def fluxes(self, u: Array, time: float) -> Array:
        """Along the axis, for each face."""
        first, second = along(self.axis, slice(None, -1)), along(self.axis, slice(1, None))
        padded = np.concatenate([u[along(self.axis, slice(1))], u, u[along(self.axis, slice(-1, None))]], self.axis)
        for wall in self.walls:
            padded[along(self.axis, -wall.is_upper)] = wall.given(time)
        rises, slopes = np.diff(padded, axis=self.axis), np.zeros_like(padded)
        slopes[along(self.axis, slice(1, -1))] = rises[first].clip(
            np.minimum(rises[second], 0), np.maximum(rises[second], 0)
        )
        below, above = (padded + slopes / 2)[first], (padded - slopes / 2)[second]
        return np.asarray(
            sum(velocity * np.where(velocity > 0, below, above) ** power for power, velocity in self.parts)
        )


def carry(u: Array, storage: Array | float, currents: list[Current], time: float, step: float) -> None:
    """`step` is over h. For m < 1 a film is faster than any step allows, and gives what it has."""
    for current in currents:
        first, second = along(current.axis, slice(None, -1)), along(current.axis, slice(1, None))
        moved, most = step * current.fluxes(u, time), 0.5 * storage * u
        moved[second] = np.minimum(moved[second], most)
        moved[first] = np.maximum(moved[first], -most)
        u -= np.diff(moved, axis=current.axis) / storage


def solve(problem: Problem, cells: int, fewest_steps: int = 2000) -> Array:
    """The cell means of u at the end, on `cells` cells along each axis."""
    dimension, m, kappa, h = problem.dimension, problem.m, problem.kappa, 1 / cells
    u = cell_means(problem.initial, dimension, cells)
    feeds = [(cell_means(shape, dimension, cells), rate) for shape, rate in problem.feeds]
    feeds += [(point_mass(place, cells), rate) for place, rate in problem.wells]
    storage = cell_means(problem.porosity, dimension, cells) if problem.porosity else 1.0
    least_storage = float(np.min(storage))
    currents = [Current(problem, cells, axis) for axis in range(dimension) if problem.bed or problem.drift]
    longest, time = problem.end / fewest_steps, 0.0
    for stop in sorted([*problem.switches, problem.end]):
        while time < stop:
            soon = time + 0.5 * min(longest, stop - time)
            highest = max([u.max(), 1e-9, *(wall.given(soon) for wall in problem.walls if not wall.is_inflow)])
            # A wall is half a cell away, so it counts as two neighbours.
            rate_of_loss = (2 * dimension + len(problem.walls)) * kappa * highest**m / (h * h)
            crossings = max((4 * current.speed(max(highest, 1e-2)) / h for current in currents), default=0)
            step = min(0.95 * least_storage / max(rate_of_loss, crossings), longest, stop - time)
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
            u += step / storage * change
            # A sink takes no more than there is. Values that would be subnormal only slow the arithmetic.
            u[u < 1e-40] = 0
            carry(u, storage, currents, middle, step / h)
            time = stop if step == stop - time else time + step
    return u
