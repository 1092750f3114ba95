"""Limited finite volumes for u_t = div(kappa u^m |grad H|^(p - 2) grad H) + s, with H = u + b, between closed walls.
It shares no code with xmesh.

A face takes the depth of the cell with the higher u + b, with a slope that the minmod limiter keeps from making new
extremes. So a lake stays at rest beside any cliff, which the split flux of finite_volumes.py does not give.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from reference.finite_volumes import Array, along

# For p < 2 the flux is linear below this slope, or no explicit step would be stable on a lake.
LEVEL = 0.02


def slopes(u: Array, axis: int) -> Array:
    """The limited change of u across each cell."""
    rises, found = np.diff(u, axis=axis), np.zeros_like(u)
    behind, ahead = rises[along(axis, slice(None, -1))], rises[along(axis, slice(1, None))]
    found[along(axis, slice(1, -1))] = behind.clip(np.minimum(ahead, 0), np.maximum(ahead, 0))
    return found


def refined(u: Array, factor: int) -> Array:
    """The means over `factor` times as many cells along each axis, from the limited slopes."""
    offsets = (np.arange(factor) + 0.5) / factor - 0.5
    for axis in range(u.ndim):
        shares = np.tile(offsets, u.shape[axis]).reshape([-1 if k == axis else 1 for k in range(u.ndim)])
        u = u.repeat(factor, axis) + shares * slopes(u, axis).repeat(factor, axis)
    return u


def squared_slopes(drops: list[Array], axis: int) -> Array:
    """On the faces across an axis, from the `drops` of all. Along a face it is the limited mean of its two cells."""
    total = drops[axis] ** 2
    for other in set(range(len(drops))) - {axis}:
        padded = np.pad(drops[other], [(int(k == other),) * 2 for k in range(len(drops))], mode="edge")
        least = np.minimum(*(np.abs(padded[along(other, part)]) for part in (slice(None, -1), slice(1, None))))
        total = total + (least[along(axis, slice(None, -1))] + least[along(axis, slice(1, None))]) ** 2 / 4
    return np.asarray(total)


def solve(
    u: Array,
    bed: Array,
    h: float,
    m: float,
    kappa: float,
    source: Callable[[float, Array], Array],
    stops: Sequence[float],
    longest: float,
    p: float = 2,
    growth: float = 0,
) -> Array:
    """The cell means at the last of the `stops`, from those at 0. Steps land on each, and are at most `longest`.
    kappa is multiplied by 1 + `growth` u."""
    time, u = 0.0, u.copy()
    for stop in stops:
        while time < stop:
            flows, rate, shallowest = [], 1 / longest, 1e-2 * u.max() + 1e-30
            drops = [-np.diff(u + bed, axis=axis) for axis in range(u.ndim)]
            if m <= 0:
                # The mobility does not vanish with u, so a thin cell would give more than its depth can drive.
                sides = [[u[along(k, part)] for part in (slice(None, -1), slice(1, None))] for k in range(u.ndim)]
                drops = [drop.clip(-2 * right, 2 * left) for drop, (left, right) in zip(drops, sides)]
            for axis, drop in enumerate(drops):
                first, second = along(axis, slice(None, -1)), along(axis, slice(1, None))
                half = slopes(u, axis) / 2
                depth = np.where(drop > 0, (u + half)[first], (u - half)[second])
                mobility = (
                    kappa / h**2 * (depth if m > 0 else np.maximum(depth, shallowest)) ** m * (1 + growth * depth)
                )
                if p != 2:
                    mobility *= (squared_slopes(drops, axis) / h**2 + (p < 2) * LEVEL**2) ** (p / 2 - 1)
                flows.append(mobility * drop)
                carried = max(m, 1) * np.abs(flows[-1]) / np.maximum(depth, shallowest)
                rate += 2.5 * float((max(p - 1, 1) * mobility + carried).max())
            step = min(1 / rate, stop - time)
            change = step * source(time + step / 2, u)
            for axis, flow in enumerate(flows):
                first, second = along(axis, slice(None, -1)), along(axis, slice(1, None))
                # For m < 1 a film is faster than any step allows, and gives what it has.
                moved = (step * flow).clip(-u[second] / (2 * u.ndim), u[first] / (2 * u.ndim))
                change[first] -= moved
                change[second] += moved
            u += change
            # A sink takes no more than there is. Values that would be subnormal only slow the arithmetic.
            u[u < 1e-40] = 0
            time = stop if step == stop - time else time + step
    return u
