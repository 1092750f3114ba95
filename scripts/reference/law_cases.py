"""Exact solutions for fluxes other than the porous medium equation's own."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from reference import exact_cases
from reference.exact_cases import Case
from reference.finite_volumes import Array

ICE, MANNING, MUD = (5, 4), (5 / 3, 1.5), (1, 3)


def box(m: object, cells: int, dimension: int, low: float, end: object, steps: int | None) -> Case:
    mesh = exact_cases.box(0, [cells] * dimension, low, low + 1)
    return mesh | {"equation.m": m, "time.end": end, "time.steps": steps}


def held(u: str, dimension: int) -> dict[str, object]:
    """The solution at the start, on all walls, and to compare with."""
    sides = ["left", "right", "bottom", "top"][: 2 * dimension]
    return {"initial.u": u, "exact.u": u} | {f"boundary.{side}.value": u for side in sides}


def source_solution(exponents: tuple[float, float], dimension: int, cells: int) -> Case:
    """Its radius grows by a half."""
    m, p = exponents
    end = f"1.5^{dimension * (m + p - 2) + p} * t0"
    start = {"initial.barenblatt.radius": 0.3, "initial.barenblatt.center": [0.013, -0.007] if dimension == 2 else [0]}
    steps = {"equation.p": p, "time.tolerance": 1e-4 * (20 / cells) ** 3}
    return box(m, cells, dimension, -0.5, end, None) | start | steps


def heat(cells: int) -> Case:
    u = "exp(-(x^2 + y^2) / (4 * (t + 0.01))) / (t + 0.01)"
    return held(u, 2) | box(0, cells, 2, -0.5, 0.02, cells // 2)


def fast_diffusion(cells: int) -> Case:
    """m = -1/2 in the plane, where beta is 1."""
    u = "((0.04 * (t + 1)^2 + x^2 + y^2) / (4 * (t + 1)))^-2"
    return held(u, 2) | box(-0.5, cells, 2, -0.5, 1, cells // 2)


def wave_with_kappa_of_u(cells: int) -> Case:
    u = "sqrt(1 + 2 * max(0.2 + t - 0.8 * x - 0.6 * y, 0)) - 1"
    return {"equation.kappa": "1 + u"} | held(u, 2) | box(1, cells, 2, 0, 0.5, cells)


def variable_exponent(cells: int) -> Case:
    """u = exp(x - t) for m = 2 + x, so that the flux is exp((3 + x) (x - t))."""
    source = "-exp(x - t) - (3 + 2 * x - t) * exp((3 + x) * (x - t))"
    return {"equation.source": source} | held("exp(x - t)", 1) | box("2 + x", cells, 1, 0, 1, cells)


# By name: the case for so many cells across, and the coarsest of its levels.
FAMILIES: dict[str, tuple[Callable[[int], Case], int]] = {
    f"source solution, {name}, {dimension}D": (partial(source_solution, exponents, dimension), 80 // dimension**2)
    for name, exponents in [("ice", ICE), ("Manning", MANNING), ("m = 1 and p = 3", MUD)]
    for dimension in (1, 2)
} | {
    "heat equation": (heat, 20),
    "fast diffusion": (fast_diffusion, 20),
    "wave for kappa = 1 + u": (wave_with_kappa_of_u, 20),
    "m = 2 + x": (variable_exponent, 80),
}


def glacier_volume() -> float:
    """Of the steady state of inputs/glacier.toml. On a level bed, u^(8/3) falls by 8/3 of the flux's cube root."""
    x = np.linspace(0, 20000, 200001)
    kappa, flux = 2e-16 * (910 * 9.81) ** 3 / 5, 2 * x**3 * (20000 - x) ** 3 / 2e4**5
    level = 8 / 3 * np.cumsum(np.cbrt(flux / kappa)[::-1])[::-1] * (x[1] - x[0])
    foot = level[x >= 7000][0]
    brink = max(foot ** (3 / 8) - 500, 0) ** (8 / 3)
    return float((np.where(x < 7000, level - foot + brink, level) ** (3 / 8)).sum() * (x[1] - x[0]))


# Neumann's solution of inputs/melting.toml has its front at 2 NEUMANN sqrt(t), where sqrt(pi) l exp(l^2) erf(l) = 1.
NEUMANN = 0.6200626333136
# The heat taken in, over sqrt(t).
NEUMANN_HEAT = 2 / (math.sqrt(math.pi) * math.erf(NEUMANN))


def neumann(x: Array, time: float) -> Array:
    scaled = x / (2 * math.sqrt(time))
    return np.where(scaled < NEUMANN, 2 - np.vectorize(math.erf)(scaled) / math.erf(NEUMANN), 0)
