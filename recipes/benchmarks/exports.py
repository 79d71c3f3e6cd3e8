"""Writing a synthetic global 0.25° field in each format, against NetCDF.

python -m recipes.benchmarks.exports
"""

from __future__ import annotations

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import clcp_xr as clcp
from recipes.benchmarks.measuring import fastest

TASKS = {
    "mask": clcp.Mask(above="30 degC"),
    "three levels": clcp.Mask(above={"yellow": "30 degC", "orange": "33 degC", "red": "36 degC"}),
    "band": clcp.Band(),
}
METHODS = {
    "nc": "to_netcdf",
    "tif": "to_geotiff",
    "geojson": "to_geojson",
    "csv": "to_table",
    "parquet": "to_table",
}


def pairs(spacing: float, days: int = 4, members: int = 10) -> xr.Dataset:
    """Warm tropics, with weather at scales of 5° and 1°, and errors at 1°."""
    latitude, longitude = np.arange(90, -90.01, -spacing), np.arange(0, 360, spacing)
    random = np.random.default_rng(0)

    def smooth(degrees: float) -> np.ndarray:
        noise = random.standard_normal((len(latitude), len(longitude)), np.float32)
        field = gaussian_filter(noise, degrees / spacing, mode=("nearest", "wrap"))
        return field / field.std()

    climate = 253 + 48 * np.cos(np.deg2rad(latitude, dtype=np.float32))[:, None]
    weather = [climate + 4 * smooth(5) + smooth(1) for _ in range(days)]
    values = np.array([[day + smooth(1) for _ in range(1 + members)] for day in weather])
    attrs = {"units": "K", "window_start_hours": 12, "window_end_hours": 36, "window_reduce": "max"}
    return xr.Dataset(
        {
            "forecast": (("time", "number", "latitude", "longitude"), values[:, 1:], attrs),
            "truth": (("time", "latitude", "longitude"), values[:, 0], attrs),
        },
        {
            "time": pd.date_range("2020-07-01", periods=days),
            "latitude": latitude,
            "longitude": longitude,
        },
        {"source": "synthetic"},
    )


def main(spacing: float = 0.25, rounds: int = 3) -> dict[str, dict[str, float]]:
    """Print and return each format's CPU time as a multiple of NetCDF's."""
    ds, ratios = pairs(spacing), {}
    print(f"One global {spacing}° field, from memory; least CPU time of {rounds} runs")
    for name, task in TASKS.items():
        calibration = ds.clcp.calibrate(task, alpha=0.1, delta=0.25, progress=False)
        result = ds.isel(time=[-1]).clcp.predict(calibration).compute()
        with tempfile.TemporaryDirectory() as folder:
            paths = {suffix: Path(folder, f"w.{suffix}") for suffix in METHODS}
            rivals = {s: partial(getattr(result.clcp, METHODS[s]), paths[s]) for s in METHODS}
            seconds = fastest(rivals, rounds, clock=time.process_time)
            ratios[name] = {suffix: taken / seconds["nc"] for suffix, taken in seconds.items()}
            for suffix, ratio in ratios[name].items():
                size = paths[suffix].stat().st_size / 1e6
                print(f"  {name:<14}{suffix:<9}{seconds[suffix]:6.2f} s{ratio:6.1f}×{size:8.1f} MB")
    return ratios


if __name__ == "__main__":
    main()
