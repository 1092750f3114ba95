"""Exact solutions with a bed, a drift, porosity, anisotropy, symmetry or a leaky wall, as the settings of whole cases.

Each takes m and the cells across. Most are Barenblatt's solution of radius 0.15, seen in other coordinates.
"""

from __future__ import annotations

from collections.abc import Callable

from reference.exact_cases import Case, box


def barenblatt(m: float, body: int, squares: str, time: str = "t") -> tuple[str, float]:
    """u^m in `body` dimensions where the squared distance is `squares`, and its t0."""
    t0, k = m * 0.15**2 / (2 * (m * body + 2)), m * body + 2
    return f"({t0} / {time})^{m * body / k} * (1 - ({squares}) / 0.15^2 * ({t0} / {time})^{2 / k})", t0


def following(exact: str, start: float, end: float, steps: int) -> Case:
    return {"initial.u_pow_m": exact, "exact.u_pow_m": exact, "time.start": start, "time.end": end, "time.steps": steps}


def moving(m: float, cells: int, dimension: int = 2) -> tuple[Case, list[float]]:
    """A mound that travels so fast that its rear recedes, and its velocity."""
    _, t0 = barenblatt(m, dimension, "")
    velocity = [distance / (2 * t0) for distance in (0.12, 0.045)[:dimension]]
    squares = " + ".join(f"({axis} - {speed} * (t - {t0}))^2" for axis, speed in zip("xy", velocity))
    exact, _ = barenblatt(m, dimension, squares)
    return box(m, [cells] * dimension, -0.2, 0.4) | following(exact, t0, 3 * t0, cells), velocity


def drift(m: float, cells: int, dimension: int = 2) -> Case:
    case, velocity = moving(m, cells, dimension)
    return case | {"equation.drift": velocity}


def plane_bed(m: float, cells: int, dimension: int = 2) -> Case:
    """Exact for m = 1."""
    case, velocity = moving(m, cells, dimension)
    return case | {"equation.bed": " + ".join(f"{-speed} * {axis}" for axis, speed in zip("xy", velocity))}


def swaying(m: float, cells: int) -> Case:
    """A drift that turns back."""
    _, t0 = barenblatt(m, 1, "")
    exact, _ = barenblatt(m, 1, f"(x - 0.1 * sin(2 * (t / {t0} - 1)))^2")
    sway = {"equation.drift": [f"0.2 / {t0} * cos(2 * (t / {t0} - 1))"]}
    return box(m, [cells], -0.4, 0.4) | sway | following(exact, t0, 3 * t0, cells)


def confining(m: float, cells: int) -> Case:
    """The drift -x, on a time scale on which the mound also spreads."""
    (_, t0), k = barenblatt(m, 2, ""), 2 * m + 2
    rate = 0.2 / t0
    squares = f"(exp({rate} * t) * x - 0.1)^2 + (exp({rate} * t) * y)^2"
    exact, _ = barenblatt(m, 2, squares, f"({t0} + (exp({k * rate} * t) - 1) / {k * rate})")
    pull = {"equation.drift": [f"-{rate} * x", f"-{rate} * y"]}
    return box(m, [cells] * 2, -0.25, 0.3) | pull | following(f"exp({2 * m * rate} * t) * {exact}", 0, 3 * t0, cells)


def anisotropy(m: float, cells: int) -> Case:
    exact, t0 = barenblatt(m, 2, "(0.5 * x^2 - 0.6 * x * y + y^2) / 0.41")
    tensor = {"equation.anisotropy": [[1, 0.3], [0.3, 0.5]]}
    return box(m, [cells] * 2, -0.25, 0.25) | tensor | following(exact, t0, 3 * t0, cells // 2)


def symmetric(symmetry: str, dimension: int) -> Callable[[float, int], Case]:
    def case(m: float, cells: int) -> Case:
        start = {"initial.barenblatt.radius": 0.15, "time.end": "3 * t0", "time.steps": cells}
        return box(m, [cells] * dimension, high=0.27) | {"mesh.symmetry": symmetry} | start

    return case


def porosity(m: float, cells: int) -> Case:
    """Porosity r and kappa the root of r, in a plane."""
    beta = 1 / (3 * m + 2.5)
    exact = f"t^{-3 * m * beta} * (1 - {m * beta / 2.5} * (sqrt(x^2 + y^2) * t^{-beta})^2.5)"
    ground = {"equation.porosity": "sqrt(x^2 + y^2)", "equation.kappa": "(x^2 + y^2)^0.25"}
    return box(m, [cells] * 2, high=1.6 * (2.5 / (m * beta)) ** 0.4) | ground | following(exact, 1, 3, cells)


def leaky_wall(m: float, cells: int) -> Case:
    """The porous Fisher wave, whose flux at the wall is stated as a leak from the level that gives it."""
    speed = (m + 1) ** -0.5
    wave = f"1 - exp({m * speed} * (x - {speed} * t))"
    u = f"({wave})^{1 / m}"
    leak = {"boundary.left.inflow": f"{speed} * {u} * (1 - ({wave})) + 5 * ({u} - u) * (1 + u)"}
    return box(m, [cells], -1, 3) | {"equation.source": "u * (1 - u^m)"} | leak | following(wave, 0, 2 / speed, cells)


# By name: the case, the exponents that it is shown for, and its coarsest mesh.
FAMILIES: dict[str, tuple[Callable[[float, int], Case], tuple[float, ...], int]] = {
    "constant drift": (drift, (1, 2), 20),
    "drift that turns back, 1D": (swaying, (1, 2), 100),
    "drift towards the origin": (confining, (1, 2), 20),
    "plane bed": (plane_bed, (1,), 20),
    "anisotropy": (anisotropy, (1, 3), 24),
    "porosity r": (porosity, (1, 3), 20),
    "axial, 1D": (symmetric("axial", 1), (1, 3), 50),
    "axial, 2D": (symmetric("axial", 2), (1, 3), 16),
    "spherical, 1D": (symmetric("spherical", 1), (1, 3), 50),
    "leaky wall, 1D": (leaky_wall, (1, 3), 50),
}
