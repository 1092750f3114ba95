"""Strong scaling on more ranks than cores. Each rank's CPU time is taken between one collective and the next, and the
sum of the slowest is what the time loop would take with a core for each rank and a network without delay."""

from __future__ import annotations

import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from plotting import panels, save
from results import ROOT, Settings, share_cores, solve

from bench.timing import box

LIBRARY, RANKS, WET_NODES_A_RANK = ROOT / "target/critical_path.so", [2, 4, 8, 16, 32, 64], 10_000
STEPS, RADIUS = 12, 0.2


@dataclass
class Times:
    """Seconds along the critical path and of the mean rank, and the collectives of a step."""

    critical: float
    mean: float
    collectives: float


def measure(settings: Settings, ranks: int) -> Times:
    with tempfile.TemporaryDirectory(prefix="xmesh-path-") as name:
        folder = Path(name)
        (folder / "empty.toml").touch()
        with mock.patch.dict(os.environ, OMPI_MCA_mca_base_env_list=f"LD_PRELOAD={LIBRARY};PATH_FOLDER={folder}"):
            steps = solve(folder / "empty.toml", folder / "output", settings, ranks).summary["steps"]
        seconds = np.array([np.fromfile(folder / str(rank)) for rank in range(ranks)])
    return Times(seconds.max(axis=0).sum(), seconds.mean(axis=0).sum(), seconds.shape[1] / steps)


def blobs(ranks: int, has_front: bool) -> Settings:
    """Two blobs whose fronts cross a quarter of a cell in a step, or as many nodes with no front."""
    wet_share = 2 * np.pi * RADIUS**2 if has_front else 1
    cells = round(np.sqrt(ranks * WET_NODES_A_RANK / wet_share))
    mounds = [f"1 - ((x - {x})^2 + (y - {y})^2) / {RADIUS}^2" for x, y in [(-0.23, -0.2), (0.22, 0.17)]]
    level = f"max({mounds[0]}, {mounds[1]})" if has_front else "0.6 + 0.4 * sin(9 * x) * sin(7 * y)"
    time = {"time.end": STEPS * 0.25 * RADIUS / cells, "time.steps": STEPS, "output.frames": 1}
    return box(0.5, cells) | time | {"equation.m": 2, "initial.u_pow_m": level, "solver.preset": "multigrid"}


def critical_path() -> None:
    share_cores()
    subprocess.run(
        ["mpicc", "-O2", "-shared", "-fPIC", ROOT / "scripts/bench/critical_path.c", "-o", LIBRARY], check=True
    )
    figure, axes = panels(1, 1, 5.5, 3.6)
    for name, has_front in [("two blobs", True), ("no front", False)]:
        efficiencies = []
        for ranks in RANKS:
            many = measure(blobs(ranks, has_front), ranks)
            two = measure(blobs(ranks, has_front), 2) if ranks > 2 else many
            efficiencies.append(2 * two.critical / (ranks * many.critical))
            figures = f"efficiency {efficiencies[-1]:.2f}, mean over slowest {many.mean / many.critical:.2f}"
            print(f"{name}, {ranks} ranks: {figures}, {many.collectives:.0f} collectives a step", flush=True)
        axes.semilogx(RANKS, efficiencies, "o-", base=2, label=name)
    axes.set(xlabel="ranks", ylabel="efficiency against 2 ranks", ylim=(0, None))
    axes.legend()
    save(figure, ROOT / "docs/figures/critical_path.png")
