"""Real ParaView, and the plotting scripts."""

import json
import shutil
import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
from results import INPUTS, ROOT, Run, environment, solve, xmesh

READ = """
import json, sys
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy
found = []
readers = [(simple.Xdmf3ReaderT, "FileName"), (simple.Xdmf3ReaderS, "FileName"), (simple.XDMFReader, "FileNames")]
for reader in (kind(**{key: [path]}) for path in sys.argv[1:] for kind, key in readers):
    reader.UpdatePipelineInformation()
    times = list(reader.TimestepValues)
    reader.UpdatePipeline(times[-1])
    grid = servermanager.Fetch(reader)
    names = ("u", "pressure", "state", "displacement", "arrival_time")
    fields = {name: vtk_to_numpy(grid.GetPointData().GetArray(name)).tolist() for name in names}
    fields["points"] = vtk_to_numpy(grid.GetPoints().GetData()).tolist()
    fields |= {name: vtk_to_numpy(grid.GetCellData().GetArray(name)).tolist() for name in ("rank", "kappa", "group")}
    found.append({"times": times, "corners": grid.GetCell(0).GetNumberOfPoints(), "fields": fields})
print("FOUND", json.dumps(found))
"""

COUNT = """
import json, sys
from paraview import simple
found = []
readers = [(simple.Xdmf3ReaderT, "FileName"), (simple.Xdmf3ReaderS, "FileName"), (simple.XDMFReader, "FileNames")]
for reader in (kind(**{key: [path]}) for path in sys.argv[1:] for kind, key in readers):
    reader.UpdatePipelineInformation()
    found.append([])
    for time in reader.TimestepValues:
        reader.UpdatePipeline(time)
        found[-1].append(reader.GetDataInformation().GetNumberOfCells())
print("FOUND", json.dumps(found))
"""


def pvbatch(*arguments):
    # Without -noreset the X server restarts between ParaView's two connections, and may refuse the second.
    line = ["xvfb-run", "-a", "-s", "-screen 0 1280x1024x24 -noreset", "pvbatch", *map(str, arguments)]
    # ParaView must find its own Python, whichever is first on the PATH.
    variables = environment() | {"PATH": "/usr/bin:/bin"}
    done = subprocess.run(line, env=variables, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_paraview_reads_a_moved_folder(tmp_path):
    runs = []
    for case, cells in [("waiting_time", [30]), ("barenblatt", [16, 16]), ("barenblatt_3d", [8, 8, 8])]:
        written = solve(
            INPUTS / f"{case}.toml", tmp_path / "é & a: b", {"mesh.cells": cells, "output.frames": 2}, ranks=2
        )
        runs.append(Run(written.folder.rename(tmp_path / f"moved é & {case}")))
    (tmp_path / "read.py").write_text(READ)
    found = json.loads(pvbatch(tmp_path / "read.py", *(run.folder / "solution.xdmf" for run in runs)).split("FOUND")[1])
    assert len(found) == 9
    for run, seen in zip((run for run in runs for _ in range(3)), found):
        last = run[-1]
        assert seen["times"] == pytest.approx([run[number].time for number in range(3)], rel=1e-7)
        assert seen["corners"] == last.cells.shape[1] and np.abs(last.displacement).max() > 0
        assert set(last.rank) == {0, 1} and len(last.points) == run.summary["nodes"]
        for name, values in seen["fields"].items():
            assert np.array(values) == pytest.approx(getattr(last, name), abs=1e-7), name


def test_paraview_reads_fronts_that_come_and_go_and_a_resumed_old_folder(run_bar, tmp_path):
    flood = {"boundary.left.value": 1, "output.frames": 4, "time.steps": 16}
    runs = [run_bar(1, cells, 0, 0.8, flood) for cells in ([20], [8, 3], [6, 2, 2])]
    old = Run(shutil.copytree(ROOT / "tests/data/format_1", tmp_path / "old"))
    assert xmesh(["run", "--output", old.folder, "--resume"], {"time.end": "3 * t0"}).returncode == 0
    (tmp_path / "count.py").write_text(COUNT)
    paths = [*(run.folder / "front.xdmf" for run in runs), old.folder / "solution.xdmf"]
    found = json.loads(pvbatch(tmp_path / "count.py", *paths).split("FOUND")[1])
    expected = [[len(frame.front.cells) for frame in run] for run in runs]
    assert all(counts[0] == counts[-1] == 0 < counts[1] for counts in expected)
    assert found == [counts for counts in [*expected, [old.summary["cells"]] * len(old)] for _ in range(3)]


@pytest.mark.slow
def test_the_render_script_shows_the_front_move(run, tmp_path):
    result = run("barenblatt", {"mesh.cells": [30, 30], "output.frames": 2})
    pvbatch(ROOT / "scripts/render.py", result.folder / "solution.xdmf", tmp_path / "front.png", "--size", 400, 400)
    pictures = [matplotlib.image.imread(path) for path in sorted(tmp_path.glob("front.*.png"))]
    columns = [np.nonzero(picture[..., 0] - picture[..., 2] > 0.2)[1] for picture in pictures]
    assert len(pictures) == 3
    assert np.ptp(columns[2]) / np.ptp(columns[0]) == pytest.approx(3 ** (1 / 6), rel=0.05)
    pvbatch(ROOT / "scripts/render.py", result.folder / "solution.xdmf", tmp_path / "front.ogv", "--size", 400, 400)
    assert (tmp_path / "front.ogv").stat().st_size > 1000


@pytest.mark.slow
def test_plot_scripts(tmp_path):
    small = {"mesh.cells": [16, 16], "time.steps": 4, 'output.probes."_$a^$"': [0, 0], "boundary.left.value": 0}
    shutil.copytree(ROOT / "tests/data/format_1", tmp_path / "old")
    xmesh(["converge", INPUTS / "barenblatt.toml", "--levels", 2, "--output", tmp_path / "convergence"], small)
    for ranks in (1, 2):
        solve(INPUTS / "barenblatt.toml", tmp_path / "scaling" / f"{ranks}x1", small, ranks)
    plots = [("convergence", "convergence"), ("scaling", "scaling"), ("history", "scaling/1x1"), ("history", "old")]
    for name, folder in plots:
        subprocess.run([sys.executable, ROOT / f"scripts/plot_{name}.py", tmp_path / folder], check=True)
        assert matplotlib.image.imread(tmp_path / folder / f"{name}.png").std() > 0.05


FURTHER = """
import json, sys
from paraview import servermanager, simple
from vtkmodules.util.numpy_support import vtk_to_numpy
reader = simple.Xdmf3ReaderT(FileName=[sys.argv[1]])
reader.UpdatePipelineInformation()
reader.UpdatePipeline(reader.TimestepValues[-1])
grid = servermanager.Fetch(reader)
arrays = [*map(grid.GetPointData().GetArray, ["bed", "head"]), grid.GetCellData().GetArray("flux")]
print("FOUND", json.dumps([vtk_to_numpy(array).tolist() for array in arrays]))
"""


def test_paraview_reads_the_bed_the_head_and_the_flux(run, tmp_path):
    result = run("barenblatt", {"mesh.cells": [12, 12], "equation.bed": "x", "output.fields": ["flux"]})
    (tmp_path / "read.py").write_text(FURTHER)
    found = json.loads(pvbatch(tmp_path / "read.py", result.folder / "solution.xdmf").split("FOUND")[1])
    for values, written in zip(found, (result[-1].bed, result[-1].head, result[-1].flux)):
        assert np.array_equal(values, written) and written.any()
