"""Seeded random problems of the kind that a new user types first, stated for xmesh and for the reference solver."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from reference.finite_volumes import Array, InSpace, InTime, Problem, Wall

SIDES = ["left", "right", "bottom", "top", "back", "front"]
DATA = ["compact", "gaussian", "top-hat", "level", "dry", "background"]
WETTING = ["held", "switched", "inflow", "rain", "pulse"]
GROUNDS = ["bed", "drift", "porosity", "well"]
# Problems from this seed on have some of those.
FIRST_GROUND_SEED = 1000
FORCINGS = ["none", "none", "drained", "pumped", "growth", "sink", *WETTING]


def evaluate(text: str, **variables: Any) -> Any:
    """An expression of a case file, by numpy."""
    functions = {"exp": np.exp, "sin": np.sin, "sqrt": np.sqrt, "abs": np.abs, "max": np.maximum, "pi": np.pi}
    return eval(text.replace("^", "**"), functions, variables)


def in_space(text: str) -> InSpace:
    def function(points: Sequence[Array]) -> Any:
        return evaluate(text, **dict(zip("xyz", points)))

    return function


def in_time(text: str) -> InTime:
    code = compile(text.replace("^", "**"), "signal", "eval")
    return lambda t: float(eval(code, {"exp": math.exp, "sin": math.sin, "pi": math.pi, "t": t}))


@dataclass
class Ordinary:
    reference: Problem
    data: str
    initial: str
    # What the comparison principle says of u at all times.
    lower: float
    upper: float
    forcings: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    boundaries: dict[str, str] = field(default_factory=dict)
    # More lines of the equation's table, and those of the wells'.
    ground: list[str] = field(default_factory=list)
    wells: list[str] = field(default_factory=list)
    is_gmsh: bool = False
    ranks: int = 1

    def __str__(self) -> str:
        mesh = "gmsh" if self.is_gmsh else "box"
        return f"m={self.reference.m} {mesh} {self.data} {'+'.join(self.forcings)} ranks={self.ranks}"

    def case(self, mesh: str) -> str:
        """The case file, with these lines in its mesh table."""
        source = f'\nsource = "{" + ".join(self.sources)}"' if self.sources else ""
        tables = {
            "equation": f"m = {self.reference.m}\nkappa = {self.reference.kappa}{source}" + "".join(self.ground),
            "mesh": mesh,
            "initial": f'u = "{self.initial}"',
            "boundary": "\n".join(f'{key} = "{text}"' for key, text in self.boundaries.items()),
            "time": f"end = {self.reference.end}",
            "output": "frames = 2",
        }
        tables |= {"wells": "\n".join(self.wells)} if self.wells else {}
        return "".join(f"[{name}]\n{lines}\n" for name, lines in tables.items())

    def add_wall(self, side: int, text: str, is_inflow: bool = False) -> None:
        self.boundaries[f"{SIDES[side]}.{'inflow' if is_inflow else 'value'}"] = text
        self.reference.walls.append(Wall(side // 2, side % 2 == 1, in_time(text), is_inflow))

    def add_feed(self, shape: str, rate: str) -> None:
        self.sources.append(f"{shape} * {rate}")
        self.reference.feeds.append((in_space(shape), in_time(rate)))
        self.upper = math.inf

    def add_reaction(self, text: str) -> None:
        self.sources.append(text)
        self.reference.reaction = lambda u: evaluate(text, u=u)


def draw(rng: random.Random, low: float, high: float) -> float:
    return float(f"{rng.uniform(low, high):.3g}")


def squared_distance(rng: random.Random, dimension: int, radius: float) -> str:
    """From a point near the middle, in units of `radius`."""
    return "(" + " + ".join(f"({axis} - {draw(rng, 0.35, 0.65)})^2" for axis in "xyz"[:dimension]) + f") / {radius}^2"


def random_data(rng: random.Random, kind: str, dimension: int, m: float) -> tuple[str, float, float]:
    """The expression, and its least and greatest values."""
    height, squared = draw(rng, 0.6, 1.1), squared_distance(rng, dimension, draw(rng, 0.18, 0.3))
    bump = f"{height} * max(0, 1 - {squared})^{rng.choice([1, round(1 / m, 3)])}"
    floor = rng.choice([0.2, 0.05, 1e-2, 1e-3, 1e-6, 1e-10])
    level = rng.choice([0.5, 0.2, 0.1, 1e-2, 1e-4])
    return {
        "compact": (bump, 0.0, height),
        "gaussian": (f"{height} * exp(-{draw(rng, 1, 3)} * {squared})", 0.0, height),
        "top-hat": (f"{height} * ({squared} < 1)", 0.0, height),
        "level": (str(level), level, level),
        "dry": ("0", 0.0, 0.0),
        "background": (f"max({floor}, {bump})", floor, height),
    }[kind]


def add_forcing(rng: random.Random, problem: Ordinary, kind: str, side: int) -> None:
    end, dimension = problem.reference.end, problem.reference.dimension
    height, on, off = draw(rng, 0.7, 1.2), draw(rng, 0.1 * end, 0.4 * end), draw(rng, 0.5 * end, 0.8 * end)
    problem.forcings.append(kind)
    if kind == "held":
        problem.add_wall(side, str(height))
        problem.lower, problem.upper = min(problem.lower, height), max(problem.upper, height)
    elif kind == "switched":
        low = rng.choice([0, 0.3])
        problem.add_wall(side, f"{low} + {height - low:.3g} * (t > {on})" + rng.choice(["", f" * (t < {off})"]))
        problem.reference.switches += [on, off]
        problem.lower, problem.upper = min(problem.lower, low), max(problem.upper, height)
    elif kind in ("drained", "pumped"):
        problem.add_wall(side, "0" if kind == "drained" else f"{-0.1 * height / end:.3g}", kind == "pumped")
        problem.lower = 0
    elif kind == "inflow":
        cycle = rng.choice(["1", f"(1 + sin(2 * pi * t / {on}))"])
        problem.add_wall(side, f"{0.2 * height / end:.3g} * {cycle}", is_inflow=True)
        problem.upper = math.inf
    elif kind == "rain":
        shape = rng.choice(["1", f"(x < {draw(rng, 0.3, 0.7)})"])
        problem.add_feed(shape, f"{0.4 * height / (off - on):.3g} * (t > {on}) * (t < {off})")
        problem.reference.switches += [on, off]
    elif kind == "pulse":
        squared, width = squared_distance(rng, dimension, draw(rng, 0.18, 0.3)), draw(rng, 0.005 * end, 0.05 * end)
        shape = rng.choice([f"({squared} < 1)", f"exp(-2 * {squared})"])
        problem.add_feed(shape, f"{0.5 * height / width:.3g} * exp(-((t - {on}) / {width})^2)")
    elif kind == "growth":
        is_logistic = rng.random() < 0.5
        problem.add_reaction(f"{draw(rng, 1 / end, 3 / end)} * u * (1 - u)" if is_logistic else f"{0.5 / end:.3g} * u")
        problem.upper = max(problem.upper, 1) if is_logistic else math.inf
    elif kind == "sink":
        rate, is_linear = draw(rng, 0.3 / end, 0.8 / end), rng.random() < 0.5
        problem.add_reaction(f"-{rate} * u" if is_linear else f"-{0.3 * rate:.3g} * sqrt(u)")
        problem.lower *= math.exp(-rate * end) if is_linear else 0


def add_ground(rng: random.Random, problem: Ordinary, kind: str) -> None:
    reference, axes = problem.reference, "xyz"[: problem.reference.dimension]
    problem.forcings.append(kind)
    waves = " * ".join(f"sin({draw(rng, 3, 8)} * {axis} + {draw(rng, 0, 6)})" for axis in axes)
    if kind == "bed":
        bed = " + ".join([f"{draw(rng, 0, 0.3)} * {waves}", *(f"{draw(rng, -1.5, 1.5)} * {axis}" for axis in axes)])
        reference.bed = in_space(bed)
        problem.ground.append(f'\nbed = "{bed}"')
    elif kind == "drift":
        speed = 0.15 / reference.end
        drift = [
            f"{draw(rng, -speed, speed)} + {draw(rng, -speed, speed)} * (2 * {axis} - 1)"
            for axis in rng.sample(axes, len(axes))
        ]
        reference.drift = [in_space(component) for component in drift]
        problem.ground.append(f"\ndrift = {drift}")
    elif kind == "porosity":
        porosity = rng.choice([f"0.8 + 0.3 * {waves}", "0.5 + 0.5 * x", "1 - 0.5 * (x > 0.5)"])
        reference.porosity = in_space(porosity)
        problem.ground.append(f'\nporosity = "{porosity}"')
        problem.lower *= 0.4 if "sink" in problem.forcings else 1
    else:
        place, off = [draw(rng, 0.2, 0.8) for _ in axes], draw(rng, 0.5 * reference.end, 1.5 * reference.end)
        is_pump = problem.lower >= 0.2 and rng.random() < 0.7
        size = -0.2 * reference.kappa * problem.lower ** (reference.m + 1) if is_pump else 0.05 / reference.end
        rate = f"{size:.3g} * (t < {off})"
        reference.wells.append((place, in_time(rate)))
        reference.switches += [off] if off < reference.end else []
        problem.wells.append(f'well = {{ at = {place}, rate = "{rate}" }}')
    if kind != "porosity":
        problem.lower, problem.upper = 0, math.inf


def ordinary(seed: int, dimension: int) -> Ordinary:
    rng = random.Random(f"ordinary {dimension} {seed}")
    m, data = round(math.exp(rng.uniform(math.log(0.3), math.log(5))), 2), DATA[seed % len(DATA)]
    kappa = rng.choice([1.0, 1.0, 5e-4, 20.0])
    initial, lower, upper = random_data(rng, data, dimension, m)
    reference = Problem(dimension, m, draw(rng, 0.02 / kappa, 0.08 / kappa), in_space(initial), kappa)
    problem = Ordinary(reference, data, initial, lower, upper)
    problem.is_gmsh, problem.ranks = dimension > 1 and rng.random() < 0.35, rng.choice([1, 1, 1, 2, 3])
    # Something must happen to level and dry data. The two forcings differ, and only one is a reaction.
    first = rng.choice(WETTING if data in ("level", "dry") else FORCINGS)
    excluded = {first, "growth", "sink"} if first in ("growth", "sink") else {first}
    second = rng.choice([kind for kind in FORCINGS if kind not in excluded] + ["none"] * 6)
    side = rng.randrange(2 * dimension)
    # Opposite walls, since two values have no common limit at a corner.
    for kind, wall in [(first, side), (second, side ^ 1)]:
        add_forcing(rng, problem, kind, wall)
    for kind in GROUNDS if seed >= FIRST_GROUND_SEED else []:
        if kind == GROUNDS[seed // len(DATA) % len(GROUNDS)] or rng.random() < 0.25:
            add_ground(rng, problem, kind)
    return problem
