"""Small random cases that mix every feature. Each is drawn without dimensions, and can be written in any units."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass, field

SIDES = [("left", "right"), ("bottom", "top"), ("back", "front")]
CELLS = {1: (12, 80), 2: (7, 18), 3: (4, 6)}
# By symmetry: the power of the radius in the body's measure, and the factor.
BODIES = {None: (0, 1.0), "axial": (1, 2 * math.pi), "spherical": (2, 4 * math.pi)}
# From this seed on, kappa jumps, vanishes on a range, or is steep.
FIRST_STEEP_SEED = 200_000
STEEP_KAPPAS = ["1 + (U > 0.43)", "U > 0.21", "min(exp(6 * (U - 1)), 1)", "0.01 + exp(-((U - 0.4) / 0.03)^2)"]


@dataclass(frozen=True)
class Units:
    """What a length, a u and a time of 1 are written as, where the box starts, and the datum of the bed."""

    length: float = 1
    height: float = 1
    time: float = 1
    origin: float = 0
    datum: float = 0


UNITS = {
    "plain": Units(),
    "aquifer": Units(1000, 5, 3e8),
    "laboratory": Units(0.02, 1e-3, 40),
    "map": Units(250, 2, 86400, origin=4000, datum=150),
}


@dataclass
class Mixed:
    """The keys of a case, and by name what each source, well and wall that does not depend on u asks for in all."""

    settings: dict[str, object] = field(default_factory=dict)
    asked: dict[str, float] = field(default_factory=dict)
    # What a u and a mass of 1 are written as.
    height: float = 1
    mass: float = 1


class Drawing:
    """The same seed draws the same problem in any units. In a formula, X, Y, Z, T and U have no dimension."""

    def __init__(self, seed: int, units: Units) -> None:
        self.rng = rng = random.Random(f"mixed {seed}")
        self.has_steep_kappa = seed >= FIRST_STEEP_SEED
        self.dimension = rng.choices([1, 2, 3], [11, 8, 1])[0]
        self.p = rng.choices([2, 1.5, 3, 4], [15, 3, 1, 1])[0]
        usual = [0.3, 0.5, 1, 1, 1, 5 / 3, 2, 2, 3, 5, 8]
        self.m = rng.choice([*usual, -0.5, -0.3, 0, 20, 80] if self.p >= 2 else [*usual, 0])
        self.symmetry = rng.choice([None] * 8 + ["axial"] * (self.dimension < 3) + ["spherical"] * (self.dimension < 2))
        self.is_steady = rng.random() < 0.2
        self.end = round(10 ** rng.uniform(-2, 0.5), 3)
        # u^m must stay a number, and the radius has no other origin.
        height = units.height ** min(1, 8 / max(self.m, 1))
        self.units = Units(units.length, height, units.time, 0 if self.symmetry else units.origin, units.datum)
        power = self.dimension + BODIES[self.symmetry][0]
        self.case = Mixed(height=height, mass=height * units.length**power)
        self.has_bed = False

    def put(self, key: str, formula: str, scale: float = 1) -> None:
        self.case.settings[key] = self.written(formula, scale)

    def written(self, formula: str, scale: float) -> str:
        units = self.units
        names = {axis.upper(): f"(({axis} - {units.origin!r}) / {units.length!r})" for axis in "xyz"}
        names |= {"T": f"(t / {units.time!r})", "U": f"(u / {units.height!r})"}
        names["B"] = f"((bed - {units.datum!r}) / {units.height!r})" if self.has_bed else "0"
        return f"{scale!r} * ({''.join(names.get(letter, letter) for letter in formula)})"

    def number(self, low: float, high: float) -> float:
        """Its last digit keeps a jump off the nodes, where the rounding of other units would decide its side."""
        return round(self.rng.uniform(low, high), 3) + 1.37e-4

    def size(self, low: float = -1.5, high: float = 0.5) -> float:
        return float(f"{10 ** self.rng.uniform(low, high):.3g}")

    def chance(self, share: float) -> bool:
        return self.rng.random() < share

    def axes(self) -> str:
        return "XYZ"[: self.dimension]

    def squared_radius(self) -> str:
        squares = " + ".join(f"({axis} - {self.number(0.15, 0.85)})^2" for axis in self.axes())
        return f"(({squares}) / {self.number(0.12, 0.25) + 0.08 * self.dimension}^2)"

    def course(self) -> tuple[str, float]:
        """A factor in time, and its integral over the run."""
        end, on, cycles = self.end, self.number(0.05, 0.45), self.rng.randint(1, 4)
        courses = [
            (f"(T > {on * end})", (1 - on) * end),
            (f"(T < {on * end})", on * end),
            (f"2 * T / {end}", end),
            (f"(1 - cos({2 * math.pi * cycles / end} * T))", end),
            (f"(mod(T, {end / cycles}) < {on * end / cycles})", on * end),
        ]
        return ("1", end) if self.is_steady or self.chance(0.5) else self.rng.choice(courses)

    def measure(self, low: float = 0, high: float = 1) -> float:
        power, factor = BODIES[self.symmetry]
        return factor * (high ** (power + 1) - low ** (power + 1)) / (power + 1)

    def ask(self, name: str, rate: float, duration: float) -> None:
        self.case.asked[name] = rate * self.case.mass * (1 / self.units.time if self.is_steady else duration)

    def mesh(self) -> None:
        settings, units = self.case.settings, self.units
        cells = [self.rng.randint(*CELLS[self.dimension]) for _ in self.axes()]
        settings["mesh.min"] = [units.origin] * self.dimension
        settings["mesh.max"] = [units.origin + units.length] * self.dimension
        settings["mesh.cells"] = cells
        if self.chance(0.15):
            settings["mesh.grading"] = [self.rng.uniform(0.3, 3) ** (1 / count) for count in cells]
        if self.symmetry:
            settings["mesh.symmetry"] = self.symmetry

    def equation(self) -> None:
        rng, settings, units, last = self.rng, self.case.settings, self.units, self.axes()[-1]
        settings |= {"equation.m": self.m, "equation.p": self.p}
        kappas = ["1 + U", "1 / (1 + U)", "0.2 + X", f"1 + {self.size(0, 3)} * (X > {self.number(0.2, 0.8)})"]
        kappas += [] if self.is_steady else [f"1.2 + sin({6 / self.end} * T)"]
        scale = units.length**self.p / units.time / units.height ** (self.m + self.p - 2)
        kappa = rng.choice(kappas) if self.chance(0.3) else "1"
        self.put("equation.kappa", rng.choice(STEEP_KAPPAS) if self.has_steep_kappa else kappa, scale)
        self.has_bed = self.chance(0.4)
        if self.has_bed:
            shapes = ["X", f"4 * ({last} - 0.5)^2", f"(X < {self.number(0.3, 0.7)})", f"sin(9 * X) * cos(5 * {last})"]
            bed = f"{self.size(-1, 0.7)} * {rng.choice(shapes)}"
            settings["equation.bed"] = f"{self.written(bed, units.height)} + {units.datum!r}"
        if self.chance(0.15):
            shapes = ["1", "-1", "(0.5 - {})", *([] if self.is_steady else [f"cos({5 / self.end} * T)"])]
            drift = [f"{self.size(-1, 0.7)} * {rng.choice(shapes).format(axis)}" for axis in self.axes()]
            settings["equation.drift"] = [self.written(part, units.length / units.time) for part in drift]
        if self.chance(0.2):
            self.put("equation.porosity", rng.choice(["0.25", "0.1 + 0.3 * X"]))

    def start(self) -> bool:
        """Returns whether it is dry."""
        starts = {
            "dry": "0",
            "mound": f"1 - {self.squared_radius()}",
            "wet": "0.6 + 0.3 * cos(3 * X)",
            "tiny": f"{self.size(-12, -4)} * (1.5 - X)",
            "jump": f"({self.squared_radius()} < 1)",
            "dam": f"0.05 + (X < {self.number(0.2, 0.6)})",
            "lake": f"{self.number(0.5, 1.1)} - B",
        }
        kind = self.rng.choices(list(starts), [6, 5, 2, 1, 2, 1, 1])[0]
        # Initial data whose u^m underflows are refused.
        self.put("initial.u", starts["wet" if kind == "tiny" and self.m >= 8 else kind], self.units.height)
        return kind == "dry"

    def sources(self, must_give: bool) -> None:
        rate = self.units.height / self.units.time
        for name, sign, share in (("rain", 1, 1 if must_give else 0.3), ("loss", -1, 0.2)):
            if self.chance(share):
                (course, duration), size = self.course(), sign * self.size()
                low, high = (0.0, 1.0) if self.chance(0.5) else (self.number(0.1, 0.4), self.number(0.55, 0.9))
                band = f" * (X > {low}) * (X < {high})" if low else ""
                self.put(f"sources.{name}", f"{size} * {course}{band}", rate)
                self.ask(name, size * self.measure(low, high), duration)
        if self.chance(0.25):
            shapes = ["-U", "-sqrt(U)", "-U^2", "U * (1 - U)", f"-30 * max(U + B - {self.number(0.3, 1)}, 0)"]
            self.put("sources.reaction", f"{self.size()} * {self.rng.choice(shapes)}", rate)

    def wells(self) -> None:
        for number in range(self.rng.choice([0, 0, 0, 0, 1, 1, 2, 3])):
            name, (course, duration), size = f"well{number}", self.course(), self.rng.choice([1, -1]) * self.size(-3, 0)
            at = [self.units.origin + self.units.length * self.number(0.05, 0.95) for _ in self.axes()]
            self.case.settings[f"wells.{name}.at"] = at
            is_leaky = self.chance(0.15)
            formula = f"{10 * abs(size)} * (0.4 - U)" if is_leaky else f"{size} * {course}"
            self.put(f"wells.{name}.rate", formula, self.case.mass / self.units.time)
            if not is_leaky:
                self.ask(name, size, duration)

    def walls(self) -> None:
        units, flux = self.units, self.units.height * self.units.length / self.units.time
        for side in (side for pair in SIDES[: self.dimension] for side in pair):
            if side == "left" and self.symmetry or not self.chance(0.55 / self.dimension):
                continue
            kind = self.rng.choices(["drain", "value", "inflow", "leak", "outflow"], [3, 3, 3, 2, 1])[0]
            course, duration = self.course()
            if kind in ("drain", "value"):
                level = f"{self.number(0.1, 0.55)} * {course}" if kind == "value" else "0"
                self.put(f"boundary.{side}.value", level, units.height)
            elif kind == "inflow":
                size = self.rng.choice([1, 1, -1]) * self.size(-2, 0)
                self.put(f"boundary.{side}.inflow", f"{size} * {course}", flux)
                self.ask(side, size * (BODIES[self.symmetry][1] if side == "right" else self.measure()), duration)
            elif kind == "leak":
                self.put(f"boundary.{side}.inflow", f"{self.size(-1, 2)} * ({self.number(0, 0.9)} - U)", flux)
            elif self.has_bed or "equation.drift" in self.case.settings:
                self.case.settings[f"boundary.{side}.outflow"] = True

    def time(self) -> None:
        settings = self.case.settings
        if not self.is_steady:
            settings["time.end"] = self.end * self.units.time
            if self.chance(0.35):
                settings["time.steps"] = self.rng.choice([5, 20, 50, 100])
            return
        settings["time.steady"] = True
        # A sink that grows with u makes sure that there is a steady state.
        has_way_out = any(key.endswith(".value") for key in settings) and self.m > 0
        if any(rate > 0 for rate in self.case.asked.values()) and not has_way_out:
            self.put("sources.decay", f"-{self.size(0, 1)} * U", self.units.height / self.units.time)


def draw(seed: int, units: Units) -> Mixed:
    drawing = Drawing(seed, units)
    drawing.mesh()
    drawing.equation()
    is_dry = drawing.start()
    drawing.wells()
    drawing.walls()
    drawing.sources(must_give=is_dry and not any(rate > 0 for rate in drawing.case.asked.values()))
    drawing.time()
    drawing.case.settings["output.frames"] = 1
    return drawing.case
