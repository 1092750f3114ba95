"""Seeded random terrain: beds with hills, cliffs and pits, under water that the cells may not resolve."""

from __future__ import annotations

import hashlib
import math
import random
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from reference import terrain_volumes
from reference.finite_volumes import Array, cell_means

from verify.ordinary_problems import draw, evaluate, in_space, squared_distance

# From this seed on the flux has one of these laws in turn: m, p, and the growth of kappa with u.
FIRST_LAW_SEED = 3000
LAWS = [(5, 4, 0), (5 / 3, 1.5, 0), (1, 2, 2), (0, 2, 0), (-0.4, 2, 0), (2, 3, 1)]
# From this seed on, water is released or springs on a smooth hill.
FIRST_HILL_SEED = 4000


@dataclass
class Terrain:
    """On the unit box, where depths are about 1."""

    dimension: int
    m: float
    relief: float
    bed: str
    is_gmsh: bool
    p: float = 2
    growth: float = 0

    def heights(self, points: Array) -> Array:
        return np.asarray(evaluate(self.bed, **dict(zip("xyz", points.T))))

    def settings(self) -> dict[str, object]:
        law = {"equation.p": self.p, "equation.kappa": f"1 + {self.growth} * u" if self.growth else 1}
        return {"equation.m": self.m, "equation.bed": self.bed, "output.frames": 1} | law

    @property
    def speed(self) -> float:
        """About that of the water."""
        return float((4 + self.relief) ** (self.p - 1) * (1 + self.growth))


def terrain(seed: int, dimension: int, highest: float = 300, is_smooth: bool = False) -> Terrain:
    """With a relief of 1 to `highest` depths."""
    rng, axes = random.Random(f"terrain {dimension} {seed}"), "xyz"[:dimension]
    m = round(math.exp(rng.uniform(math.log(0.3), math.log(5))), 2) if seed % 4 else 1.0
    relief = float(f"{highest ** rng.random():.3g}")
    waves = " * ".join(f"sin({draw(rng, 3, 12)} * {axis} + {draw(rng, 0, 6)})" for axis in axes)
    parts = [f"{draw(rng, 0.05, 0.3)} * {waves}", *(f"{draw(rng, -0.4, 0.4)} * {axis}" for axis in axes)]
    for _ in range(0 if is_smooth else rng.randint(1, 3)):
        across = " + ".join(f"{draw(rng, 0.2, 1) * rng.choice([-1, 1])} * ({axis} - 0.5)" for axis in axes)
        cliff, pit = f"({across} > {draw(rng, -0.08, 0.08)})", f"({squared_distance(rng, dimension, 0.15)} < 1)"
        parts.append(f"{draw(rng, -0.4, 0.4)} * {rng.choice([cliff, pit])}")
    m, p, growth = LAWS[seed % len(LAWS)] if seed >= FIRST_LAW_SEED else (m, 2, 0)
    bed = f"{relief} * ({' + '.join(parts)})"
    return Terrain(dimension, m, relief, bed, dimension > 1 and rng.random() < 0.4, p, growth)


@dataclass
class Flood:
    """Water on a terrain, which runs for long enough to go some way."""

    ground: Terrain
    kind: str
    initial: str
    rain: float | str
    end: float

    def __str__(self) -> str:
        ground = self.ground
        return f"m={ground.m:.3g} p={ground.p} {'gmsh' if ground.is_gmsh else 'box'} relief={ground.relief} {self.kind}"

    def settings(self) -> dict[str, object]:
        return self.ground.settings() | {"initial.u": self.initial, "equation.source": self.rain, "time.end": self.end}

    def by_volumes(self, cells: int) -> Array:
        means = partial(cell_means, dimension=self.ground.dimension, cells=cells)
        # A cell takes the bed at its centre, so that a cliff stays one.
        u, bed = means(in_space(self.initial)), means(in_space(self.ground.bed), samples=1)
        law, rain = (self.ground.p, self.ground.growth), means(in_space(f"0 * x + {self.rain}"))
        return terrain_volumes.solve(
            u, bed, 1 / cells, self.ground.m, 1, lambda _, u: rain, [self.end], self.end / 500, *law
        )

    def reference(self, cells: int, cache: Path) -> Array:
        key = f"{self.settings()} {self.ground.dimension} {cells} {Path(terrain_volumes.__file__).read_text()}"
        path = cache / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.npy"
        if not path.exists():
            cache.mkdir(parents=True, exist_ok=True)
            np.save(path, self.by_volumes(cells))
        return np.asarray(np.load(path))


def hill(seed: int, dimension: int) -> Flood:
    """A slope with five waves, whose relief is 3 to 30 depths."""
    rng, axes, parts = random.Random(f"hill {dimension} {seed}"), "xyz"[:dimension], ["0.6 * x"]
    m, relief = rng.choice([1, 1, 1, 1.5, 2, 3]), round(3 * 10 ** rng.random(), 1)
    for _ in range(5):
        number, way = draw(rng, 6, 16), [rng.gauss() for _ in axes]
        phase = " + ".join(f"{number * part / math.hypot(*way):.3f} * {axis}" for part, axis in zip(way, axes))
        parts.append(f"{0.9 / number:.4f} * sin({phase} + {draw(rng, 0, 6)})")
    ground = Terrain(dimension, m, relief, f"{relief} * ({' + '.join(parts)})", is_gmsh=False)
    squared = " + ".join(f"({axis} - {centre})^2" for axis, centre in zip(axes, [0.7, 0.5, 0.5]))
    end = float(f"{0.33 / ground.speed:.3g}")
    if seed % 2:
        return Flood(ground, "spring", "0", f"{6 / end:.1f} * max(0, 1 - ({squared}) / 0.1^2)", end)
    return Flood(ground, "release", f"max(0, 1 - ({squared}) / 0.22^2)^(1 / {m})", 0, end)


def flood(seed: int, dimension: int) -> Flood:
    """Every third is on smooth hills."""
    if seed >= FIRST_HILL_SEED:
        return hill(seed, dimension)
    ground = terrain(
        seed,
        dimension,
        *((30, True) if (seed if seed < FIRST_LAW_SEED else seed // len(LAWS)) % 3 == 0 else (300, False)),
    )
    rng = random.Random(f"flood {dimension} {seed}")
    kind, squared = rng.choice(["mound", "dam", "sheet", "rain"]), squared_distance(rng, dimension, draw(rng, 0.2, 0.3))
    initial = {
        "mound": f"max(0, 1 - {squared})^(1 / {ground.m if ground.m > 0 else 1})",
        "dam": f"1 * ({squared} < 1)",
        "sheet": "0.7",
    }
    end = float(f"{draw(rng, 0.05, 0.2) / (4 + 0.5 * ground.relief) * (4 + ground.relief) / ground.speed:.3g}")
    return Flood(ground, kind, initial.get(kind, "0"), float(f"{1 / end:.3g}") if kind == "rain" else 0, end)
