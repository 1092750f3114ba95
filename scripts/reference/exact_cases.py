"""Problems with a known answer, each as the settings of a whole case. `verify.py` and the tests share them."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from results import FRONT, Array, Run, Settings, solve
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

from reference.meshes import run_gmsh

# A wall held at 1 wets a dry medium as far as this times the root of t, by m.
WALL_CONSTANTS = {1: 1.616125447, 3: 0.870570756, 6.5: 0.573740120}
# A hole closes as (T - t) to this power, by m.
HOLE_EXPONENTS = {1: 0.85632658, 2: 0.79633684}
OUTFLOW, INFLOW_FRONT, POINT_SOURCE = 0.3320573362, 1.0010130535, 0.7150159979
Case = dict[str, object]


def solve_case(settings: Settings, folder: Path, ranks: int = 1) -> Run:
    """Runs a case that has no keys but these."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "empty.toml").touch()
    return solve(folder / "empty.toml", folder / "output", {"output.frames": 1, **settings}, ranks, timeout=3600)


def box(m: float, cells: list[int], low: float = 0, high: float = 1) -> Case:
    return {"equation.m": m, "mesh.min": [low] * len(cells), "mesh.max": [high] * len(cells), "mesh.cells": cells}


def barenblatt(m: float, cells: int, dimension: int = 2) -> Case:
    """The standard case."""
    steps = {"time.end": "3 * t0", "time.steps": math.ceil(0.6 * cells / (m + 1) - 1e-9)}
    return box(m, [cells] * dimension, -0.5, 0.5) | {"initial.barenblatt.radius": 0.15} | steps


def plane_wave(m: float, cells: int, direction: str = "x", dimension: int = 1) -> Case:
    """The front meets no corner, and crosses 0.4 cells in a step."""
    wave = f"m * (t + 0.2 - ({direction}))"
    walls = {f"boundary.{side + 1}.value": f"max(0, {wave})^(1 / m)" for side in range(2 * dimension)}
    time = {"time.end": 0.36, "time.steps": round(0.9 * cells)}
    return box(m, [cells] * dimension) | {"initial.u_pow_m": wave, "exact.u_pow_m": wave} | walls | time


def ellipsoid(m: float, cells: int, axes: list[float]) -> Case:
    """It runs until each squared axis has grown by 0.15. The exact solution is that of the end alone."""
    shares, weights = np.polynomial.legendre.leggauss(40)

    def peak(growth: Array) -> Array:
        return np.asarray(np.prod([(1 + growth / axis**2) ** (-m / 2) for axis in axes], axis=0))

    def profile(growth: float) -> str:
        squares = " - ".join(f"{name}^2 / {axis**2 + growth}" for name, axis in zip("xyz", axes))
        return f"{peak(np.array(growth))} * (1 - {squares})"

    end = 0.075 * float(weights @ (m / 4 / peak(0.075 * (shares + 1))))
    data = {"initial.u_pow_m": profile(0), "exact.u_pow_m": profile(0.15), "time.end": end, "time.steps": 4 * cells}
    return box(m, [cells] * len(axes), high=0.7) | data


def fisher_wave(m: float, cells: int) -> Case:
    speed = 1 / math.sqrt(m + 1)
    wave = f"1 - exp({m * speed} * (x - {speed} * t))"
    data = {"initial.u_pow_m": wave, "exact.u_pow_m": wave, "boundary.left.value": f"({wave})^(1 / m)"}
    time = {"time.end": 2 / speed, "time.steps": cells}
    return box(m, [cells], -3, 3) | {"equation.source": "u * (1 - u^m)"} | data | time


def wetting_wall(m: float, cells: int) -> Case:
    """The front ends at 0.7."""
    return box(m, [cells]) | {"initial.u": 0, "boundary.left.value": 1, "time.end": (0.7 / WALL_CONSTANTS[m]) ** 2}


def wetting_wall_on_tetrahedra(m: float, cells: int, folder: Path) -> Case:
    folder.mkdir(parents=True, exist_ok=True)
    geometry = 'Box(1) = {0, 0, 0, 1, 0.3, 0.3}; Physical Volume("bar") = {1}; Physical Surface("left") = {1};'
    run_gmsh(geometry, 3, 1 / cells, folder / "bar.msh")
    bar = {key: value for key, value in wetting_wall(m, cells).items() if not key.startswith("mesh")}
    return bar | {"mesh.file": str(folder / "bar.msh"), "time.steps": 4 * cells, "output.frames": 8}


def wall_front_errors(run: Run, m: float) -> Array:
    """For each frame after the first, how far its worst front node is from the plane that it should be on, in h."""
    frames = [run[number] for number in range(1, len(run))]
    misses = [frame.points[frame.state == FRONT, 0] - WALL_CONSTANTS[m] * math.sqrt(frame.time) for frame in frames]
    return np.array([np.abs(miss).max() / run.summary["h"] for miss in misses])


def wall_l1_error(run: Run, m: float) -> float:
    """Of the last frame, against the solution of the ordinary differential equation in x over the root of t."""
    # With v = u^m and q the flux over u, from the front backwards.
    front, first = WALL_CONSTANTS[m], 1e-9
    start = [m * front / 2 * first, front / 2]
    slopes = solve_ivp(
        lambda s, y: [-m * y[1], y[1] * (y[1] - s / 2) / y[0]], (front - first, 0), start, "Radau", dense_output=True,
        rtol=1e-9, atol=1e-14,
    )  # fmt: skip
    frame, table = run[-1], np.linspace(0, front - first, 4001)
    shapes = np.random.default_rng(0).dirichlet(np.ones(frame.cells.shape[1]), 200)
    similarity = frame.points[frame.cells, 0] @ shapes.T / math.sqrt(frame.time)
    exact = np.interp(similarity, table, slopes.sol(table)[0], right=0) ** (1 / m)
    return float(frame.measures @ np.abs((frame.u[frame.cells] ** m @ shapes.T) ** (1 / m) - exact).mean(axis=1))


def wet_measure(run: Run) -> float:
    return float(run.history["wet_measure"][-1])


def wall_constant(m: float, cells: int, folder: Path) -> float:
    run = solve_case(wetting_wall(m, cells) | {"time.steps": cells}, folder)
    return wet_measure(run) / math.sqrt(run.summary["final_time"])


def outflow_constant(cells: int, folder: Path) -> float:
    """The wall of a full bar drops to 0."""
    case = box(1, [cells]) | {"initial.u": 1, "boundary.left.value": 0, "time.end": 0.01, "time.steps": cells}
    return float(-solve_case(case, folder).history["net_boundary_flow"][-1] / 0.2)


def inflow_constant(cells: int, folder: Path) -> float:
    case = box(3, [cells]) | {"initial.u": 0, "boundary.left.inflow": 1, "time.end": 0.7, "time.steps": cells}
    return float(wet_measure(solve_case(case, folder)) / 0.7**0.8)


def point_source_constant(cells: int, folder: Path) -> float:
    """A quarter of the plane, with the source in its corner."""
    source = {"equation.source": "(x^2 + y^2 < 1e-8) / (pi * 1e-8)", "initial.u": 0}
    run = solve_case(box(3, [cells] * 2) | source | {"time.end": 1, "time.steps": 2 * cells}, folder)
    return math.sqrt(4 * wet_measure(run) / math.pi)


def hole_exponent(m: float, cells: int, folder: Path) -> float:
    """By a fit of the time left as a power of the radius, with the next term of its series."""
    case = box(m, [cells] * 2) | {"initial.u_pow_m": "sqrt(x^2 + y^2) - 0.7", "time.end": 1.3 * m}
    history = solve_case(case | {"time.steps": 6 * cells}, folder).history
    radius = np.sqrt(4 * np.maximum(0, 1 - history["wet_measure"]) / math.pi)
    small = (radius > 4 / cells) & (radius < 0.3)

    def time(r: Array, end: float, size: float, exponent: float, next_term: float) -> Array:
        return np.asarray(end - size * r ** (1 / exponent) * (1 + next_term * r))

    return float(curve_fit(time, radius[small], history["time"][small], [1.1 * m, m, 0.8, 0])[0][2])
