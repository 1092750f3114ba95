"""Finite volumes for u_t = div(u^m grad(u + b)) + s with radial symmetry, on thousands of cells. It shares no code with
xmesh.

The flux is the difference of u^(m + 1)/(m + 1), and a bed carries the mean of u^m. Steps are implicit, by the backward
differences of second order, and crowd towards the start.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_banded

from reference.finite_volumes import Array

Profile = Callable[[Array], Array]


@dataclass
class Radial:
    """From the axis to a closed wall at `radius`."""

    m: float
    radius: float
    end: float
    initial: Profile
    source: Profile = np.zeros_like
    bed: Profile = np.zeros_like

    def solve(self, cells: int = 8000, steps: int = 4000) -> tuple[Array, Array]:
        """The centres of the cells, and their mean u at the end."""
        m, faces = self.m, np.linspace(0, self.radius, cells + 1)
        centres, volumes = (faces[1:] + faces[:-1]) / 2, np.diff(faces**2) / 2
        points = faces[:-1, None] + (np.arange(16) + 0.5) / 16 * faces[1]
        u, rain = (
            (profile(points) * points).sum(axis=1) / points.sum(axis=1) for profile in (self.initial, self.source)
        )
        widths, falls = faces[1:-1] / faces[1], -np.diff(self.bed(centres))
        lengths, before = np.diff(self.end * np.linspace(0, 1, steps + 1) ** 2), u
        for step, ratio in zip(lengths, [0, *(lengths[1:] / lengths[:-1])]):
            known = u + ratio**2 / (1 + 2 * ratio) * (u - before)
            duration, before = step * (1 + ratio) / (1 + 2 * ratio), u
            for _ in range(200):
                power = np.maximum(u, 0) ** m
                slope = m * power / np.maximum(u, 1e-300)
                flow = duration * widths * (falls * (power[1:] + power[:-1]) / 2 - np.diff(power * u) / (m + 1))
                by_inner = duration * widths * (power[:-1] + falls * slope[:-1] / 2)
                by_outer = duration * widths * (falls * slope[1:] / 2 - power[1:])
                residual = volumes * (u - known - duration * rain) + np.diff(flow, prepend=0, append=0)
                diagonal = volumes + np.append(by_inner, 0) - np.append(0, by_outer)
                bands = np.array([np.append(0, by_outer), diagonal, np.append(-by_inner, 0)])
                change = solve_banded((1, 1), bands, residual, check_finite=False)
                u = np.minimum(u - change, 2 * u.max() + duration * rain.max())
                if np.abs(change).max() < 1e-10:
                    break
            else:
                raise RuntimeError("the radial solver does not converge")
        return centres, np.maximum(u, 0)
