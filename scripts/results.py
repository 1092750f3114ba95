"""Loads an output folder into numpy, and runs xmesh. It needs numpy and h5py, and can be copied alone.

    from results import Run

    run = Run("output")
    run.summary["mass"], run.history["time"], run.probes["borehole"], run.flows["river"]
    last = run[-1]  # a Frame
    last.u[last.state == WET], last.front.points[last.front.cells]

docs/output.md defines the fields.
"""

from __future__ import annotations

import csv
import io
import json
import math
import os
import shutil
import subprocess
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

try:
    import h5py
    import numpy as np
    from numpy.typing import NDArray
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(f"no package {error.name}; install it: pip install numpy h5py", name=error.name) from None

ROOT = Path(__file__).resolve().parent.parent
INPUTS = ROOT / "inputs"

Array = NDArray[Any]
Settings = Mapping[str, object]

DRY, FRONT, WET = 0, 1, 2
# Where no node follows the front, a u under this share of the peak may not count as wet.
FILM = 1e-3
# Starts from the values at the nodes, as the paper and the peer do.
NODAL: dict[str, object] = {"initial.projection": False}


def executable() -> str:
    """$XMESH, else this checkout's release build, else the xmesh on the PATH."""
    built = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release" / "xmesh"
    return os.environ.get("XMESH") or (str(built) if built.exists() else shutil.which("xmesh") or "xmesh")


def environment() -> dict[str, str]:
    """Lets Open MPI start more ranks than there are cores, and start them in a container as root."""
    allowed = {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    if os.geteuid() == 0:
        allowed |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return {**allowed, **os.environ}


def launcher(ranks: int) -> list[str]:
    if ranks == 1:
        return []
    # Launchers side by side would delete each other's session folder.
    session = f"{tempfile.gettempdir()}/xmesh-mpi-{uuid.uuid4().hex[:16]}"
    return ["mpirun", "--mca", "orte_top_session_dir", session, "--bind-to", "none", "-n", str(ranks)]


def command(arguments: Sequence[object], settings: Settings | None = None, ranks: int = 1) -> list[str]:
    """A command line. A setting of None removes its key."""
    pairs = (f"{key}={'' if value is None else json.dumps(value)}" for key, value in (settings or {}).items())
    overrides = [word for pair in pairs for word in ("--set", pair)]
    return [*launcher(ranks), executable(), str(arguments[0]), *overrides, *map(str, arguments[1:])]


def xmesh(
    arguments: Sequence[object], settings: Settings | None = None, ranks: int = 1, timeout: float | None = None
) -> subprocess.CompletedProcess[str]:
    line = command(arguments, settings, ranks)
    with subprocess.Popen(
        line, env=environment(), text=True, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            # SIGTERM, unlike SIGKILL, makes mpirun take its ranks along. A job in the background ignores SIGINT.
            process.terminate()
            raise
    return subprocess.CompletedProcess(line, process.returncode, out, err)


def solve(
    case: Path,
    output: Path,
    settings: Settings | None = None,
    ranks: int = 1,
    threads: int = 1,
    extra: Sequence[str] = ("--overwrite",),
    timeout: float | None = None,
) -> Run:
    """Runs a case to its end, or raises with what xmesh said."""
    done = xmesh(["run", case, "--output", output, "--threads", threads, *extra], settings, ranks, timeout)
    if done.returncode != 0:
        raise RuntimeError(f"xmesh exited with {done.returncode}: {done.stderr.strip()}")
    return Run(output)


def standard_barenblatt(m: float, cells: int) -> dict[str, object]:
    """Settings that turn inputs/barenblatt.toml into the standard case on cells x cells squares."""
    steps = math.ceil(0.6 * cells / (m + 1) - 1e-9)
    return {"equation.m": m, "mesh.cells": [cells, cells], "time.steps": steps}


def read_columns(path: Path) -> dict[str, Array]:
    """A CSV file by column, with NaN for an empty field. A name loses its apostrophe, a guard in spreadsheets."""
    text = path.read_bytes().decode()
    # A run may be writing the last row.
    names, *rows = csv.reader(io.StringIO(text[: text.rfind("\n") + 1], newline=""))
    table = np.array([[float(field or "nan") for field in row] for row in rows]).reshape(-1, len(names))
    return {name.removeprefix("'"): column for name, column in zip(names, table.T)}


def signed_measures(points: Array, cells: Array) -> Array:
    dimension = cells.shape[1] - 1
    edges = points[cells[:, 1:], :dimension] - points[cells[:, :1], :dimension]
    return np.asarray(np.linalg.det(edges) / math.factorial(dimension))


@dataclass
class Front:
    """Each row of `cells` indexes the `points` of one piece: a point in 1D, a segment in 2D, a triangle in 3D."""

    points: Array
    cells: Array


@dataclass
class Frame:
    """The mesh and its fields at one time. Those that may be None are not in results of format 1."""

    time: float
    cells: Array
    points: Array
    displacement: Array
    u: Array
    pressure: Array
    state: Array
    rank: Array
    arrival_time: Array | None = None
    kappa: Array | None = None
    group: Array | None = None
    front: Front | None = None
    # With a bed.
    bed: Array | None = None
    head: Array | None = None
    # By cell, if output.fields asks for it.
    flux: Array | None = None
    # 1 at the nodes in whose cells u is linear, although a power of it is elsewhere.
    monotone: Array | None = None

    @property
    def measures(self) -> Array:
        return signed_measures(self.points, self.cells)

    def regions(self, selected: Array) -> int:
        """The number of connected sets among the selected nodes."""
        corners = self.cells.shape[1]
        edges = np.concatenate([self.cells[:, [i, j]] for i in range(corners) for j in range(i)])
        edges = edges[selected[edges].all(axis=1)]
        labels = np.arange(len(selected))
        while (labels[edges[:, 0]] != labels[edges[:, 1]]).any():
            np.minimum.at(labels, edges.ravel(), labels[edges].min(axis=1).repeat(2))
            labels = labels[labels]
        return len(np.unique(labels[selected]))


class Run:
    """An output folder, and the sequence of its frames. Each access reads the files, so a run may still be going."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)

    @property
    def summary(self) -> dict[str, Any]:
        return dict(json.loads((self.folder / "summary.json").read_text()))

    @property
    def history(self) -> dict[str, Array]:
        return read_columns(self.folder / "history.csv")

    @property
    def probes(self) -> dict[str, Array]:
        """The time, and u at each probe; empty if the case has none."""
        return self._columns("probes.csv")

    @property
    def flows(self) -> dict[str, Array]:
        """The time, and the mass that each boundary, well and named source has let in; empty if there are none."""
        return self._columns("flows.csv")

    def _columns(self, name: str) -> dict[str, Array]:
        return read_columns(self.folder / name) if (self.folder / name).exists() else {}

    def _datasets(self, name: str) -> dict[str, Any]:
        # Many parallel file systems have no locks, and xmesh never changes a file that has its name.
        with h5py.File(self.folder / name, locking=False) as file:
            return {key: dataset[:] for key, dataset in file.items() if key != "format_version"}

    def __len__(self) -> int:
        return (self.folder / "solution.xdmf").read_text().count("<Time ")

    def __getitem__(self, number: int) -> Frame:
        suffix = f"{range(len(self))[number]:06}.h5"
        fields = self._datasets("mesh.h5") | self._datasets(f"frame_{suffix}")
        if (self.folder / f"front_{suffix}").exists():
            front = self._datasets(f"front_{suffix}")
            fields["front"] = Front(front["points"], front["cells"])
        if (self.folder / f"fields_{suffix}").exists():
            fields |= self._datasets(f"fields_{suffix}")
        fields["time"] = float(fields["time"][0])
        return Frame(**fields)

    def violations(self, drift: float = 1e-10) -> list[str]:
        """The promises of the X-Mesh method that some frame breaks."""
        summary, found = self.summary, set()
        may_cut = b"\nvalue = " in (self.folder / "case.toml").read_bytes()
        if not summary["mass_drift"] <= drift:
            found.add(f"mass drifts by {summary['mass_drift']:.1e}")
        for frame in (self[number] for number in range(len(self))):
            if not (frame.u >= 0).all() or summary["min_u"] < 0:
                found.add("u is negative")
            if not (frame.measures >= 0).all():
                found.add("a cell is inverted")
            if changes_shape(frame, summary["domain_measure"], may_cut):
                found.add("the domain changes shape")
            if (frame.u[frame.state != WET] > FILM * frame.u.max()).any():
                found.add("a node that is not wet has mass")
        return sorted(found)


def changes_shape(frame: Frame, measure: float, may_cut: bool) -> bool:
    """Whether a node has left the plane of one of its boundary facets, or the domain has lost its `measure`.

    A front that follows a given value `may_cut` slivers off a curved wall.
    """
    corners = frame.cells.shape[1]
    cells = frame.cells[frame.displacement[frame.cells].any(axis=(1, 2))]
    facets = np.concatenate([np.sort(np.delete(cells, j, axis=1), axis=1) for j in range(corners)])
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    walls = facets[counts == 1]
    rest = (frame.points - frame.displacement)[:, : corners - 1]
    edges = rest[walls[:, 1:]] - rest[walls[:, :1]]
    size = np.abs(np.diff(rest[cells], axis=1)).max(initial=0.0)
    slivers = 0.0
    for j in range(corners - 1):
        moves = frame.displacement[walls[:, j], None, : corners - 1]
        spanned = np.concatenate([edges, moves], axis=1)
        volumes = np.abs(np.linalg.det(spanned))
        is_sliver = (
            may_cut & (frame.u[walls[:, j]] == 0) & (volumes < 0.45 * np.linalg.norm(spanned, axis=2).prod(axis=1))
        )
        if (volumes[~is_sliver] > 1e-9 * size ** (corners - 1)).any():
            return True
        slivers += volumes.sum()
    return bool(abs(frame.measures.sum() - measure) > 1e-10 * measure + slivers)


def share_cores() -> None:
    """Ranks may outnumber the cores, and one that spins while it waits takes the core that another needs."""
    os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")
