"""GeoTIFFs in, meshes of their pixels, and maps out. rasterio writes the inputs and reads the outputs."""

import re
import subprocess

import numpy as np
import pytest
import rasterio
import tutorial
from conftest import assert_same_frames
from rasterio.windows import Window
from results import ROOT, Run, environment, solve, xmesh

WEST, NORTH, PIXEL = 500_000, 5_200_000, 10
NORTH_UP = rasterio.Affine(PIXEL, 0, WEST, 0, -PIXEL, NORTH)
HEIGHTS = np.random.default_rng(0).integers(1, 120, (37, 45))


def write(path, values=HEIGHTS, dtype="float32", finish=lambda file: None, **options):
    options = {"crs": "EPSG:32632", "transform": NORTH_UP, "count": 1, "driver": "GTiff"} | options
    with rasterio.open(path, "w", width=values.shape[1], height=len(values), dtype=dtype, **options) as file:
        file.write(values.astype(dtype), 1)
        finish(file)
    return path


@pytest.fixture
def case(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(
        'data.ground = { file = "dem.tif", interpolation = "nearest" }\nmesh.grid = "ground"\n'
        'equation = { m = 1, kappa = "ground(x, y)" }\ninitial.u = 1\ntime = { end = 1, steps = 1 }\noutput.frames = 1'
    )
    return path


def export(result, output, *options):
    done = xmesh(["export", result.folder, "--output", output, *options])
    assert done.returncode == 0, done.stderr
    with rasterio.open(output) as file:
        return file.read(1, masked=True), file.profile


@pytest.mark.parametrize(
    "options",
    [
        {"dtype": "uint8", "compress": "lzw", "predictor": 2},
        {"dtype": "int16", "compress": "deflate", "predictor": 2, "tiled": True, "blockxsize": 16, "blockysize": 32},
        {"dtype": "uint32", "bigtiff": "yes", "blockysize": 5},
        {"dtype": "int32", "endianness": "big", "compress": "packbits"},
        {"dtype": "float32", "compress": "lzw", "predictor": 3, "tiled": True, "blockxsize": 32, "blockysize": 16},
        {"dtype": "float32", "compress": "deflate", "predictor": 2},
        {"dtype": "float64", "compress": "deflate", "predictor": 3, "blockysize": 8},
        {"dtype": "float32", "finish": lambda file: file.update_tags(AREA_OR_POINT="Point")},
        {"dtype": "float32", "finish": lambda file: file.build_overviews([2, 4])},
    ],
)
def test_a_raster_comes_back_pixel_for_pixel(tmp_path, case, run, options):
    like = write(tmp_path / "dem.tif", **options)
    values, profile = export(run(case), tmp_path / "out.tif", "--field", "kappa", "--like", like)
    assert values.filled(0) == pytest.approx(HEIGHTS, rel=1e-12)
    assert profile["transform"].almost_equals(NORTH_UP) and profile["crs"].to_epsg() == 32632


@pytest.mark.parametrize("mark, dtype", [(-32768, "int16"), (-9999.9, "float32"), (np.nan, "float64")])
def test_the_mesh_is_the_pixels_with_data_after_scale_and_offset(tmp_path, case, run, mark, dtype):
    has_data = np.random.default_rng(1).random(HEIGHTS.shape) < 0.7

    def scale(file):
        file.scales, file.offsets = [0.5], [3]

    write(tmp_path / "dem.tif", np.where(has_data, HEIGHTS, mark), dtype, scale, nodata=mark)
    result = run(case, {"mesh.refine": 1, "boundary.edge.inflow": 1e-3}, ranks=3)
    sides = sum(np.abs(np.diff(np.pad(has_data, 1).astype(int), axis=axis)).sum() for axis in (0, 1))
    assert result.summary["cells"] == 8 * has_data.sum()
    assert result.flows["edge"][-1] == pytest.approx(1e-3 * PIXEL * sides)
    for name in ("out.tif", "out.asc"):
        values, profile = export(result, tmp_path / name, "--field", "kappa")
        assert (values.mask == ~has_data).all() and values.compressed() == pytest.approx(HEIGHTS[has_data] / 2 + 3)
        assert profile["transform"].almost_equals(NORTH_UP)
    assert_same_frames(result, run(case, {"mesh.refine": 1, "boundary.edge.inflow": 1e-3}))


def test_nothing_flows_between_pixels_that_touch_at_a_corner(tmp_path, case, run):
    write(tmp_path / "dem.tif", np.kron(np.eye(2), np.ones((2, 2))), nodata=0)
    result = run(case, {"initial.u": f"1 * (x < {WEST + 9})", "time.steps": None, "time.end": 1e4})
    values, _ = export(result, tmp_path / "out.tif")
    assert values[:2, :2].min() > 0.3 and values[2:, 2:].max() == 0


@pytest.mark.parametrize("mesh", ["box", "grid"])
def test_a_corner_of_1e8_pixels_is_all_that_is_read(tmp_path, case, run, mesh):
    options = {"crs": "EPSG:32632", "transform": NORTH_UP, "nodata": 0, "tiled": True, "compress": "deflate"}
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", 10000, 10000, 1, dtype="float32", **options) as file:
        file.write(HEIGHTS.astype("float32"), 1, window=Window(240, 240, 45, 37))
    low, high = [WEST + 2400, NORTH - 2770], [WEST + 2850, NORTH - 2400]
    box = {"mesh.grid": None, "mesh.min": low, "mesh.max": high, "mesh.cells": [45, 37]}
    values, _ = export(run(case, box if mesh == "box" else {}), tmp_path / "out.tif", "--field=kappa", "--cell-size=10")
    assert values.filled(0) == pytest.approx(HEIGHTS)


def truncate(path):
    path.write_bytes(write(path).read_bytes()[:3000])


def claim_more(path):
    width = re.compile(rb"\x00\x01\x03\x00\x01\x00\x00\x00....", re.S)
    path.write_bytes(width.sub(bytes.fromhex("0001040001000000ffffff7f"), write(path).read_bytes(), count=1))


def scramble(path):
    data = write(path, compress="deflate").read_bytes()
    path.write_bytes(data[:900] + bytes(600) + data[1500:])


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda path: write(path, transform=NORTH_UP * rasterio.Affine.rotation(10)), "rotated.*gdalwarp"),
        (lambda path: write(path, transform=NORTH_UP * rasterio.Affine.scale(1, -1)), "flipped.*gdalwarp"),
        (lambda path: write(path, crs="EPSG:4326", transform=rasterio.Affine(1e-3, 0, 9, 0, -1e-3, 47)), "-t_srs"),
        (lambda path: write(path, count=3), "3 bands.*gdal_translate -b"),
        (lambda path: path.write_bytes(b"CDF\x01" + bytes(99)), "NetCDF.*gdal_translate"),
        (lambda path: write(path, 0 * HEIGHTS, nodata=0), "no pixel"),
        (truncate, "truncated"),
        (claim_more, "too large"),
        (scramble, "corrupt"),
    ],
)
def test_a_bad_raster_is_refused_with_its_cure(tmp_path, case, failure, make, cause):
    make(tmp_path / "dem.tif")
    assert re.search(cause, failure(case, ranks=2))


def test_a_map_has_u_in_the_basis_of_the_run_and_its_arrival_time(tmp_path, run):
    result = run("barenblatt", {"equation.m": 3, "mesh.cells": [40, 40], "time.steps": 20})
    x = (np.arange(200) + 0.5) / 200 - 0.5
    radii, (u, _) = np.hypot(*np.meshgrid(x, x)), export(result, tmp_path / "u.tif", "--cell-size", 0.005)
    front = 0.15 * 3 ** (1 / 8)
    exact = result[-1].u.max() * np.cbrt(np.maximum(1 - (radii / front) ** 2, 0))
    assert np.abs(u - exact).sum() < 0.01 * exact.sum()
    times, _ = export(result, tmp_path / "t.asc", "--cell-size", 0.005, "--field", "arrival_time")
    assert times.mask[radii > front + 0.03].all() and not times.mask[radii < front - 0.03].any()
    assert times[100, 100] == pytest.approx(result[0].time)
    first, _ = export(result, tmp_path / "first.tif", "--cell-size", 0.005, "--frame", 0)
    assert first[radii > 0.151].max() == 0 < first[radii < 0.145].min()


@pytest.mark.parametrize(
    "options, cause",
    [
        (["--field", "heed"], "head"),
        (["--field", "flux"], "output.fields"),
        (["--frame", 7], "no frame 7"),
        (["--cell-size", 0], "positive"),
        (["--output", "map.png"], ".tif"),
        (["--output", "dem.tif"], "is an input"),
    ],
)
def test_a_bad_export_is_refused(tmp_path, case, run, monkeypatch, options, cause):
    write(tmp_path / "dem.tif")
    monkeypatch.chdir(tmp_path)
    done = xmesh(["export", run(case).folder, *options, *([] if "--output" in options else ["--output", "map.tif"])])
    assert done.returncode == 2 and cause in done.stderr and not (tmp_path / "map.tif").exists()


def test_a_changed_raster_is_not_resumed(tmp_path, case, run):
    write(tmp_path / "dem.tif")
    result = run(case)
    write(tmp_path / "dem.tif", HEIGHTS + 1)
    with pytest.raises(RuntimeError, match="data.ground differs"):
        solve(case, result.folder, {"time.end": 2}, extra=["--resume"])


@pytest.mark.slow
def test_the_worked_catchment_runs_as_written(tmp_path):
    text = (ROOT / "docs/catchment.md").read_text()
    line = tutorial.script(tmp_path, re.findall(r"```sh\n(.*?)```", text, re.S), text)
    done = subprocess.run(line, env=environment(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "warning: " not in done.stdout + done.stderr, done.stdout + done.stderr
    steady, year = Run(tmp_path / "spin-up"), Run(tmp_path / "year")
    rates, flows, mass = steady.summary["rates"], year.flows, year.history["mass"]
    assert sum(rates.values()) == pytest.approx(0, abs=1e-8 * rates["rain"])
    assert mass[0] == pytest.approx(steady.summary["mass"], rel=1e-12)
    assert sum(flows[name] for name in rates) == pytest.approx(mass - mass[0], abs=1e-11 * mass[0])
    with rasterio.open(tmp_path / "head.tif") as head, rasterio.open(tmp_path / "dem.tif") as ground:
        depths = ground.read(1, masked=True) - head.read(1, masked=True)
        assert (head.read_masks(1) == ground.read_masks(1)).all() and -1 < depths.min() < depths.max() < 9
    assert (year.folder / "history.png").exists()


def test_a_script_names_the_package_that_it_lacks(tmp_path):
    done = subprocess.run(["/usr/bin/python3", "-S", ROOT / "scripts/plot_history.py", tmp_path], capture_output=True)
    assert b"pip install numpy" in done.stderr and b"Traceback" not in done.stderr and done.returncode == 1
