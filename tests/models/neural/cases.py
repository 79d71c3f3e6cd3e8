"""Small synthetic cases whose true distribution is known."""

import numpy as np
import xarray as xr

import clcp_xr as clcp

HOT = clcp.Mask(above="292 K")
BAND = clcp.Band()
LEVELS = {"alpha": 0.1, "delta": 0.1}
QUICK = {"epochs": 2, "width": 4, "depth": 1}


def synthetic(days=60, shape=(5, 7), members=5, seed=0, start="2001-01-01"):
    """The truth is normal about `centre`, with deviation `sigma`. The forecast is 2 K too cold."""
    random = np.random.default_rng(seed)
    centre = 290 + random.normal(0, 3, (days, 1, 1)) + random.normal(0, 1, (days, *shape))
    sigma = np.broadcast_to(random.choice([0.5, 2.0], (days, 1, 1)), centre.shape)
    offsets = random.normal(size=(days, members, *shape))
    offsets -= offsets.mean(axis=1, keepdims=True)
    dims = ("time", "latitude", "longitude")
    forecast = (centre - 2)[:, None] + 0.5 * sigma[:, None] * offsets
    truth = random.normal(centre, sigma)
    return xr.Dataset(
        {
            "forecast": (("time", "number", *dims[1:]), forecast.astype("f4"), {"units": "K"}),
            "truth": (dims, truth.astype("f4"), {"units": "K"}),
            "centre": (dims, centre),
            "sigma": (dims, sigma),
        },
        {
            "time": xr.date_range(start, periods=days),
            "number": np.arange(members),
            "latitude": np.linspace(50, 40, shape[0]),
            "longitude": np.linspace(0, 20, shape[1]),
        },
    )


def later(days=30, **options):
    return synthetic(days, seed=1, start="2010-01-01", **options)
