"""Made-up outlines, and synthetic pairs under them."""

import geopandas
import numpy as np
import pandas as pd
import xarray as xr
from shapely import box

import clcp_xr as clcp

HALVES = {"west": box(-2.5, 39.5, 0.5, 43.5), "east": box(0.5, 39.5, 3.5, 43.5)}
SIDES = {"west": slice(0, 3), "east": slice(3, 6)}


def frame(outlines=HALVES, crs=4326):
    names = {"name": list(outlines)}
    return geopandas.GeoDataFrame(names, geometry=list(outlines.values()), crs=crs)


def regions(outlines=HALVES):
    return clcp.open_regions(frame(outlines))


def pairs(days=80, latitude=range(40, 44), longitude=range(-2, 4)):
    rng = np.random.default_rng(0)
    cells = len(latitude), len(longitude)
    signal = 30 + 4 * rng.normal(size=(days, 1, 1)) + rng.normal(size=(days, *cells))
    forecast = signal[:, None] + rng.normal(size=(days, 7, *cells))
    attrs = {"units": "degC", "long_name": "temperature"}
    return xr.Dataset(
        {
            "forecast": (("time", "number", "latitude", "longitude"), forecast, attrs),
            "truth": (("time", "latitude", "longitude"), signal + rng.normal(size=cells), attrs),
        },
        {
            "time": pd.date_range("2020-01-01", periods=days),
            "number": range(7),
            "latitude": np.array(latitude, float),
            "longitude": np.array(longitude, float),
        },
    )
