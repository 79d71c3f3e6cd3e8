"""What is frozen for each format version: every model, task and rule, on synthetic data."""

from collections.abc import Callable
from typing import NamedTuple

import geopandas
import numpy as np
import shapely
import torch
import xarray as xr
from sklearn.linear_model import LogisticRegression

import clcp_xr as clcp

RULE = {"alpha": 0.2, "delta": 0.2}
SMALL = {"epochs": 1, "width": 4, "depth": 1}
BAND, WARM, COLD = clcp.Band(), clcp.Mask(above="20 degC"), clcp.Mask(below="15 degC")
WET, SKY = clcp.Mask(above="2 mm"), clcp.Labels({"cold": 1.0, "warm": 0.5})
CEILING = clcp.Custom(
    sets=lambda p, lam: {"ceiling": p["forecast"].mean(-1) + lam},
    loss=lambda sets, truth: (truth > sets["ceiling"]).mean(),
    lambda_range=(-20, 20),
    name="ceiling",
)


def in_units(ds, units):
    return xr.Dataset(
        {name: ds[name].drop_attrs(deep=False).assign_attrs(units=units) for name in ds}
    )


def rain(ds):
    return in_units(((ds - 290) / 3).clip(min=0), "mm")


def with_predictions(ds):
    mean = ds.forecast.mean("number").assign_attrs(units="K")
    p = 1 / (1 + np.exp(293.15 - mean))
    return ds.assign(p=p, low=mean - 1, mid=mean, high=mean + 2, first=ds.forecast[:, 0] - mean)


def stations(ds):
    """Named members and two leads, at three stations."""
    names = {"number": list("abcd"), "station": ["Sfax", "Gabes", "Tunis"]}
    ds = ds.reset_coords(drop=True).isel(latitude=0, longitude=[0, 2, 4], drop=True)
    ds = ds.rename(longitude="station").assign_coords(names)
    step = xr.DataArray(np.array([24, 48], "m8[h]").astype("m8[ns]"), dims="step", name="step")
    ds = xr.concat([ds, ds.assign(forecast=ds.forecast.copy(data=ds.forecast.values + 1))], step)
    return in_units(ds.transpose("time", ...), "K")


def leads(ds):
    return xr.concat([ds.drop_vars(["step", "valid_time"])] * 2, stations(ds).step).transpose(
        "time", ...
    )


def classes(ds):
    cell = ds.reset_coords(drop=True).isel(latitude=0, longitude=0, drop=True)
    warm = 1 / (1 + np.exp(288 - cell.forecast.mean("number")))
    return xr.Dataset(
        {
            "forecast": (cell.forecast.drop_attrs() - 288).rename(number="feature"),
            "truth": xr.where(cell.truth > 288, "warm", "cold", keep_attrs=False),
            "p": xr.concat([1 - warm, warm], "class").assign_coords({"class": ["cold", "warm"]}),
        }
    )


def percentiles(ds):
    values = ds.forecast.quantile([0.1, 0.5, 0.9], "number").rename(quantile="percentile")
    levels = ("percentile", [10, 50, 90], {"units": "%"})
    return in_units(ds.assign(forecast=values.assign_coords(percentile=levels)), "K").drop_vars(
        "number", errors="ignore"
    )


def halves():
    outlines = [shapely.box(100, 20, 130, 35), shapely.box(100, 35, 130, 50)]
    table = geopandas.GeoDataFrame({"name": ["south", "north"]}, geometry=outlines, crs=4326)
    return clcp.open_regions(table)


def two_kelvin(forecast):
    mean = forecast.mean("number")
    return mean - 2, mean, mean + 2


class Warm(torch.nn.Module):
    def forward(self, members):
        return members.mean(dim=1, keepdim=True) - 293.15


def architecture():
    return torch.nn.Sequential(torch.nn.LazyConv2d(3, 1))


class Fixed(LogisticRegression):
    """Learns the same from any data, so that `load` can be given the classifier again."""

    def fit(self, features=None, labels=None):
        self.classes_, self.n_features_in_ = np.array(["cold", "warm"]), 4
        self.coef_, self.intercept_ = np.full((1, 4), 0.2), np.zeros(1)
        return self


class Case(NamedTuple):
    task: object
    model: Callable = lambda train: None
    rule: dict = RULE
    data: Callable = lambda ds: ds
    code: Callable = dict
    """Gives the keywords of `load`."""


def fitted(task, model, data=lambda ds: ds, code=dict, **options):
    options = options if isinstance(model, str) and model == "emos" else SMALL | options
    return Case(task, lambda train: train.clcp.fit(task, model, **options), RULE, data, code)


CASES = {
    "raw_mask": Case(COLD, lambda _: clcp.Ensemble(min_spread="0.5 K")),
    "raw_rain": Case(clcp.Band(minimum=0), data=rain),
    "raw_stations": Case(
        clcp.Mask(above="26 degC"),
        rule=RULE | {"by": ["station", "time.season"], "small_groups": "unknown"},
        data=stations,
    ),
    "raw_risk": Case(BAND, rule={"alpha": [0.1, 0.3], "control": "mean"}),
    "raw_grid": Case(BAND, rule={"alpha": 0.2, "delta": [0.2, 0.4], "grid": np.arange(60) / 4}),
    "custom": Case(CEILING, code=lambda: {"task": CEILING}),
    "given_mask": Case(WARM, lambda _: clcp.Given(probability="p"), data=with_predictions),
    "given_band": Case(
        BAND, lambda _: clcp.Given(lower="low", median="mid", upper="high"), data=with_predictions
    ),
    "given_labels": Case(SKY, lambda _: clcp.Given(probability="p"), data=classes),
    "function": Case(BAND, lambda _: two_kelvin, code=lambda: {"model": two_kelvin}),
    "module": Case(WARM, lambda _: clcp.Torch(Warm(), logits=True), code=lambda: {"model": Warm()}),
    "classifier": Case(
        SKY, lambda _: Fixed().fit(), RULE, classes, lambda: {"model": Fixed().fit()}
    ),
    "fitted_classifier": Case(
        SKY,
        lambda train: train.clcp.fit(SKY, Fixed()),
        RULE,
        classes,
        lambda: {"model": Fixed().fit()},
    ),
    "emos_mask": fitted(COLD, "emos", with_predictions, predictors=["first"]),
    "emos_stations": fitted(BAND, "emos", stations),
    "emos_rain_mask": fitted(WET, "emos", rain),
    "emos_rain_band": fitted(BAND, "emos", rain),
    "unet_cold": fitted(COLD, "unet", with_predictions, predictors=["first"]),
    "unet_unshaped": fitted(WARM, "unet", shaping=False),
    "unet_rain_mask": fitted(WET, "unet", rain),
    "unet_rain_band": fitted(BAND, "unet", rain),
    "ndnn_leads": fitted(BAND, "ndnn", leads, shaping=False),
    "paper_mask": fitted(WARM, "unet", recipe="paper"),
    "architecture": Case(
        BAND,
        lambda train: train.clcp.fit(BAND, architecture(), epochs=1),
        code=lambda: {"model": architecture()},
    ),
}
HEAT = clcp.Mask(above={"yellow": "18 degC", "red": "26 degC"}, within="400 km")
SINCE_2 = {
    "levels": Case(
        HEAT,
        lambda train: train.clcp.fit(model="unet", **SMALL),
        {"alpha": {"yellow": 0.1, "red": 0.4}, "delta": 0.2},
    ),
    "inner": Case(clcp.InnerMask(above="20 degC"), lambda train: train.clcp.fit(model="emos")),
    "capped": Case(
        clcp.Band(minimum=0, maximum=3), data=lambda ds: in_units(rain(ds).clip(max=3), "mm")
    ),
    "climatology": Case(BAND, lambda train: train.clcp.fit(model="climatology")),
    "auto": Case(BAND, lambda train: train.clcp.fit(BAND, "auto"), data=stations),
    "emos_options": fitted(
        BAND, "emos", lambda ds: rain(leads(ds)), shaping=True, neighbourhood=True, share_leads=True
    ),
    "emos_speed": fitted(BAND, "emos", lambda ds: in_units(abs(ds - 290), "m s-1"), speed=True),
    "percentiles": Case(WARM, data=percentiles),
    "districts": Case(WARM, rule=RULE | {"by": halves()}),
    "whole_districts": Case(WARM, data=lambda ds: ds.clcp.aggregate(halves(), "max")),
}
CASES |= SINCE_2
SAVED_ALONE = ("emos_mask", "unet_cold", "paper_mask")
"""The cases whose model also has a file of its own."""


def results(name, calibration, days):
    """What a calibration issues and measures on these days, as plain arrays."""
    days = CASES[name].data(days)
    found = {**days.clcp.predict(calibration), "lam": calibration.lam}
    found |= days.clcp.verify(calibration)[["loss", "size"]]
    return {f"{name}/{key}": array.values for key, array in found.items()}
