"""Tiny synthetic series, runs and pairs."""

import numpy as np
import pandas as pd
import xarray as xr

START = pd.Timestamp("2021-07-01")


def gauge(values, dtype=float, name=None, every="D", **attrs):
    times = pd.date_range(START, periods=len(values), freq=every)
    return xr.DataArray(np.array(values, dtype), {"time": times}, name=name, attrs=attrs)


def hourly(value, name=None, **attrs):
    return gauge(np.zeros(97) + value, name=name, every="h", **attrs)


def run(values, hours, name=None, day=0, **attrs):
    coords = {"time": [START + pd.Timedelta(days=day)], "step": pd.to_timedelta(hours, "h")}
    return xr.DataArray(np.zeros((1, len(hours))) + values, coords, name=name, attrs=attrs)


def cases(units, mean=0.0, spread=3.0, **field):
    """Forty days of five members and their truth."""
    field = field or {"station": list("abcdef")}
    coords = {"time": pd.date_range(START, periods=40), "number": range(5), **field}
    random = np.random.default_rng(0)
    truth = random.normal(mean, spread, (40, *map(len, field.values())))
    members = truth[:, None] + random.normal(0, spread / 3, (40, 5, *truth.shape[1:]))
    variables = {"forecast": (list(coords), members), "truth": (["time", *field], truth)}
    return xr.Dataset({n: (*each, {"units": units}) for n, each in variables.items()}, coords)


def marked(ds, *attrs, **more):
    return ds.assign({name: ds[name].assign_attrs(*attrs, **more) for name in ds})
