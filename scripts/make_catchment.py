#!/usr/bin/python3
"""Writes dem.tif and storms.csv, the made-up terrain and weather of docs/catchment.md, into the working folder."""

import argparse
import datetime
from pathlib import Path

from needs import packages

with packages("numpy", "rasterio"):
    import numpy as np
    import rasterio

PIXEL, COLUMNS, ROWS, NO_DATA = 30, 70, 50, -9999
WEST, NORTH, UTM_32N = 500_000, 5_200_000, "EPSG:32632"


def write_terrain(path: Path) -> None:
    """A winding valley with side valleys, clipped to its divide."""
    x, y = np.meshgrid(np.linspace(-1, 1, COLUMNS), np.linspace(1, -1, ROWS))
    across = y - 0.2 * np.sin(3 * x)
    heights = 400 + 14 * x + 32 * np.hypot(across, 0.1) + 6 * np.cos(9 * x + 4 * abs(across)) * abs(across)
    heights[np.hypot(x, y) > 0.92 + 0.07 * np.sin(5 * np.arctan2(y, x))] = NO_DATA
    place = {"crs": UTM_32N, "transform": rasterio.Affine(PIXEL, 0, WEST, 0, -PIXEL, NORTH)}
    with rasterio.open(path, "w", "GTiff", COLUMNS, ROWS, 1, dtype="float32", nodata=NO_DATA, **place) as file:
        file.write(heights.astype("float32"), 1)


def write_storms(path: Path) -> None:
    random, first, rows = np.random.default_rng(1), datetime.date(2025, 1, 1), ["date,rain"]
    for day in range(366):
        is_wet = random.random() < 0.2 + 0.15 * np.cos(2 * np.pi * day / 365)
        rows.append(f"{first + datetime.timedelta(day)},{random.exponential(8) * is_wet:.1f}")
    path.write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    write_terrain(Path("dem.tif"))
    write_storms(Path("storms.csv"))
    print("wrote dem.tif and storms.csv")
