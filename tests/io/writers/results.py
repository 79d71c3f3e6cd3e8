"""Synthetic results of every kind, on grids whose cells' places are known independently."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

import clcp_xr as clcp
from tests import builders

LEVELS = clcp.Mask(above={"yellow": "30 degC", "dark red": "32 degC"})
HEAT = clcp.Mask(above="30 degC")
LAMBERT = "+proj=lcc +lat_1=35 +lat_2=55 +lat_0=45 +R=6371229 +lon_0="
POLAR = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-35 +R=6371229"
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def plain(latitude, longitude):
    coords = {"latitude": np.array(latitude, float), "longitude": np.array(longitude, float)}
    return xr.Dataset(coords=coords), *np.meshgrid(coords["longitude"], coords["latitude"])


def projected(text, rows, columns, *, named=True):
    y, x = (3e5 * (np.arange(n) - (n - 1) / 2) for n in (rows, columns))
    east, north = pyproj.Proj(text)(*np.meshgrid(x, y), inverse=True)
    coords = {"y": ("y", y / 1e3, {"units": "km"}), "x": ("x", x / 1e3, {"units": "km"})}
    coords["crs"] = ((), 0, pyproj.CRS(text).to_cf())
    places = {"latitude": (("y", "x"), north), "longitude": (("y", "x"), east)}
    return xr.Dataset(coords=coords if named else places), east, north


def rotated():
    """Placed by the rotation written out: 50.75° about the y axis, then 18° about the pole."""
    rlat, rlon = np.arange(-6.0, 7, 2), np.arange(-8.0, 9, 2)
    lon, lat = np.deg2rad(np.meshgrid(rlon, rlat))
    x, y, z, tilt = (
        np.cos(lat) * np.cos(lon),
        np.cos(lat) * np.sin(lon),
        np.sin(lat),
        np.deg2rad(50.75),
    )
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    grid = xr.Dataset(coords={"rlat": rlat, "rlon": rlon, "rotated_pole": ((), 0, ROTATED)})
    return grid, np.rad2deg(np.arctan2(y, x)) + 18, np.rad2deg(np.arcsin(z))


REGULAR = {
    "north up": plain(range(44, 38, -1), range(-3, 5)),
    "south up": plain(range(38, 44), range(-3, 5)),
    "westward": plain(range(38, 44), range(5, -3, -1)),
    "0 to 360": plain(range(90, -91, -30), range(0, 360, 30)),
    "over Greenwich": plain(range(38, 44), [0, 1, 2, 357, 358, 359]),
    "past 180": plain(range(-20, -14), range(177, 185)),
    "date line": plain(range(-20, -14), [177.5, 178.5, 179.5, -179.5, -178.5]),
    "one row": plain([40], range(48)),
    "Lambert": projected(LAMBERT + "-95", 6, 8),
    "Lambert over the date line": projected(LAMBERT + "179", 6, 8),
    "a cell on the pole": projected(POLAR, 7, 7),
    "a corner on the pole": projected(POLAR, 6, 6),
    "an edge on the pole": projected(POLAR, 6, 7),
}
IRREGULAR = {
    "rotated pole": rotated(),
    "curvilinear": projected(LAMBERT + "179", 6, 8, named=False),
    "unevenly": plain([30, 31, 33, 37, 38], range(7)),
}
STATIONS = xr.Dataset(
    coords={
        "station": ["007", "=1+1", 'Béja, "Nord"'],
        "latitude": ("station", [36.8, -17.5, np.nan]),
        "longitude": ("station", [10.2, 190.0, np.nan]),
    }
)


def pairs(field=REGULAR["north up"][0], days=40):
    rng = np.random.default_rng(0)
    dims, shape = list(field.sizes), tuple(field.sizes.values())
    truth = 29 + 4 * rng.normal(size=(days, *shape))
    members = truth[:, None] + rng.normal(size=(days, 5, *shape))
    attrs = {"units": "degC"}
    return xr.Dataset(
        {
            "forecast": (("time", "number", *dims), members, attrs),
            "truth": (("time", *dims), truth, attrs),
        },
        {"time": pd.date_range("2020-07-01", periods=days), **field.coords},
        {"source": "synthetic"},
    )


def issued(ds, task=HEAT, *, gap=True, **options):
    """For the last day, on which the first cell has no forecast."""
    calibration = ds.clcp.calibrate(task, **{"alpha": 0.2, "delta": 0.2} | options)
    today = ds.isel(time=[-1]).compute().copy(deep=True)
    if gap:
        today.forecast[{dim: 0 for dim in ds.truth.dims if dim not in ("time", "step")}] = np.nan
    return today.clcp.predict(calibration).compute()


@cache
def lead_days():
    """Runs of 1 to 12 July, with the maxima over 0–12 h and 12–36 h."""
    return _paired(window=[("0h", "12h"), ("12h", "36h")], reduce="max")


@cache
def kept_leads():
    return _paired()


def _paired(**options):
    runs = builders.ensemble(pd.date_range("2020-07-01", periods=12)).rename("mx2t6")
    hours = builders.hourly(pd.date_range("2020-07-01", "2020-07-14", freq="h"))
    return clcp.pair(clcp.open_forecast(runs, **options), hours).compute()


def read_back(result, folder, **options):
    result.clcp.to_netcdf(folder / "result.nc")
    return xr.load_dataset(folder / "result.nc", **options)


def as_geojson(result, folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    result.clcp.to_geojson(folder / "w.geojson")
    return json.loads((folder / "w.geojson").read_bytes(), parse_constant=refuse)
