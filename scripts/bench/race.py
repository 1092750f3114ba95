"""Races xmesh against DOLFINx and against explicit differences, on the Barenblatt solution for m = 2.

Each runs on a ladder of meshes, with several boxes and numbers of steps, and counts only with its best runs. Then each
peer's run takes turns with the cheapest run of xmesh that is as accurate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from plotting import panels, save
from results import ROOT

from bench.timing import Timing, box, dolfinx, explicit, in_turns, ours, ratio

COLOURS = {"xmesh": "tab:blue", "DOLFINx": "black", "explicit differences": "tab:orange"}
# The radius at which the front ends, by dimension.
LAST_RADIUS = {2: 0.1801, 3: 0.1721}
# A wall node cannot leave its wall, so xmesh's front needs over a cell of room.
SPARE_CELLS = 1.1


@dataclass
class Entry:
    run: partial[Timing]
    timing: Timing

    def __str__(self) -> str:
        _, half_width, cells, *steps = self.run.args
        settings = f"{cells} cells on ±{half_width}" + "".join(f", {count} steps" for count in steps)
        return f"{settings}, L2 {self.timing.error:.3g}"


def xmesh(dimension: int, half_width: float, cells: int, steps: int) -> Timing:
    case = "barenblatt" if dimension == 2 else "barenblatt_3d"
    return ours(box(half_width, cells, dimension) | {"time.steps": steps, "initial.projection": True}, case=case)


def ladder(
    solver: Callable[..., Timing], dimension: int, boxes: list[float], sizes: list[int], cells_a_step: list[int]
) -> list[partial[Timing]]:
    """Without `cells_a_step` the solver chooses its steps."""
    meshes = [(dimension, half_width, cells) for cells in sizes for half_width in boxes]
    with_steps = {(*mesh, math.ceil(mesh[2] / count)): None for mesh in meshes for count in cells_a_step}
    return [partial(solver, *arguments) for arguments in with_steps or meshes]


def own_ladder(dimension: int, sizes: list[int], cells_a_step: list[int]) -> list[partial[Timing]]:
    def tightest(cells: int) -> float:
        return round(LAST_RADIUS[dimension] / (1 - 2 * SPARE_CELLS / cells), 4)

    return [run for cells in sizes for run in ladder(xmesh, dimension, [tightest(cells)], [cells], cells_a_step)]


def ladders(dimension: int) -> dict[str, list[partial[Timing]]]:
    if dimension == 2:
        sizes = [14, 16, 18, 20, 22, 24, 28, 34, 40, 44, 48, 52, 58, 68, 80]
        return {
            "xmesh": own_ladder(2, sizes, [4, 5, 6]) + own_ladder(2, [110, 160, 220, 310], [5]),
            "DOLFINx": ladder(dolfinx, 2, [0.1825, 0.1875], [60, 120], [6, 12, 24, 40])
            + ladder(dolfinx, 2, [0.1825], [240], [24, 48]),
            "explicit differences": ladder(explicit, 2, [0.182, 0.1875], [60, 120, 180, 240, 360], [])
            + ladder(explicit, 2, [0.181], [510, 720], []),
        }
    return {
        "xmesh": own_ladder(3, [8, 9, 10, 11, 12, 14, 17, 20, 24, 28], [3, 4]),
        "DOLFINx": ladder(dolfinx, 3, [0.18, 0.19], [12, 18], [3, 6, 12]) + ladder(dolfinx, 3, [0.18], [26], [9, 13]),
        "explicit differences": ladder(explicit, 3, [0.176, 0.185], [30, 45, 70], [])
        + ladder(explicit, 3, [0.175], [100, 140], []),
    }


def best(runs: list[partial[Timing]]) -> list[Entry]:
    """The runs that no other beats in both time and error, from the fastest. A short one is timed thrice."""
    entries: list[Entry] = []
    for run in runs:
        tries = [run()]
        tries += [run() for _ in range(2 if tries[0].process < 0.5 else 0)]
        entries.append(Entry(run, sorted(tries, key=lambda timing: timing.loop)[len(tries) // 2]))
    kept: list[Entry] = []
    for entry in sorted(entries, key=lambda entry: entry.timing.loop):
        if not kept or entry.timing.error < kept[-1].timing.error:
            kept.append(entry)
    return kept


def duel(name: str, rival: Entry, entries: list[Entry]) -> None:
    entry = next((entry for entry in entries if entry.timing.error <= rival.timing.error), None)
    if entry is None:
        return print(f"{name}, {rival}: no run of xmesh is as accurate")
    theirs, mine = in_turns(rival.run, entry.run, rounds=3 if rival.timing.process > 5 else 7)
    ratio(f"{name} ({rival}) over xmesh ({entry}), time loop", theirs, mine)
    ratio("  with xmesh's set-up", theirs, mine, lambda run: run.loop + run.summary.get("seconds", {}).get("setup", 0))


def race(dimension: int) -> None:
    found = {name: best(runs) for name, runs in ladders(dimension).items()}
    figure, axes = panels(1, 1, 5.5, 4.2)
    for name, entries in found.items():
        print(name, *(f"  {entry.timing.loop:.3g} s: {entry}" for entry in entries), sep="\n", flush=True)
        times, errors = [entry.timing.loop for entry in entries], [entry.timing.error for entry in entries]
        axes.loglog(times, errors, "o-", color=COLOURS[name], label=name, markersize=3)
    axes.set(xlabel="seconds in the time loop, one core", ylabel="L2 error", title=f"Barenblatt, m = 2, {dimension}D")
    axes.grid(alpha=0.3)
    axes.legend()
    save(figure, ROOT / f"docs/figures/error_against_time{'_3d' * (dimension == 3)}.png")
    for name in list(found)[1:]:
        near = min(found[name], key=lambda entry: abs(math.log(entry.timing.error / 1e-3)))
        for rival in [near] if near is found[name][-1] else [near, found[name][-1]]:
            duel(name, rival, found["xmesh"])
