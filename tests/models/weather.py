"""Synthetic rain, wind and temperature, with forecasts that have the usual faults."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter


def labelled(forecast, truth, dims, units):
    days = pd.date_range("2001-01-01", periods=len(truth))
    return xr.Dataset(
        {
            "forecast": (("time", *dims, "number"), forecast, {"units": units}),
            "truth": (("time", *dims), truth, {"units": units}),
        },
        {"time": days},
    )


def showers(days=240, side=16, seed=0):
    """Small showers, which fall a cell or two away from where they were forecast."""
    rng = np.random.default_rng(seed)
    lift = gaussian_filter(rng.normal(size=(days, side, side)), (0, 0.7, 0.7), mode="wrap") / 0.4
    rain = 6 * np.maximum(lift + rng.normal(-1.3, 0.4, (days, 1, 1)), 0) ** 1.5
    moved = [np.roll(day, rng.integers(-1, 2, 2), (0, 1)) for day in rain]
    truth = moved * rng.gamma(4, 1 / 4, rain.shape)
    return labelled(rain[..., None] * rng.gamma(9, 1 / 9, (*rain.shape, 3)), truth, "yx", "mm")


def gauges(days=600, stations=20, seed=0):
    """Gamma amounts on wet days, and a forecast that drizzles."""
    rng = np.random.default_rng(seed)
    mean = np.exp(rng.normal(0, 0.8, (days, 1)) + rng.normal(0, 1, (days, stations)))
    truth = (rng.random(mean.shape) < mean / (1.5 + mean)) * rng.gamma(0.9, 1 + 1.5 * mean)
    forecast = mean[..., None] * rng.gamma(5, 1 / 5, (*mean.shape, 8))
    return labelled(forecast, truth, ["station"], "mm")


def wind(days=600, stations=20, seed=0):
    """The length of a vector with normal errors, forecast too strong and too surely."""
    rng = np.random.default_rng(seed)
    flow = rng.uniform(2, 7, stations) * rng.weibull(1.6, (days, stations))
    error = rng.normal(size=(2, days, stations)) * [[[1.3]], [[0.5]]]
    forecast = 1.3 * flow[..., None] * rng.lognormal(0, 0.04, (days, stations, 8))
    return labelled(forecast, np.hypot(flow + error[0], error[1]), ["station"], "m s-1")


def temperature(days=300, stations=20, bias=3.0, spread=0.5, leads=1, members=30, seed=0):
    """With no bias and a spread of 1, the truth is one more member."""
    rng = np.random.default_rng(seed)
    centre = 285 + rng.normal(0, 5, stations) + rng.normal(0, 4, (days, leads, stations))
    scatter = spread * rng.normal(size=(*centre.shape, members))
    forecast = (centre + bias * rng.normal(size=stations))[..., None] + scatter
    ds = labelled(forecast, centre + rng.normal(size=centre.shape), ["step", "station"], "K")
    ds = ds.assign_coords(step=pd.to_timedelta(1 + np.arange(leads), "D"))
    return ds if leads > 1 else ds.isel(step=0, drop=True)
