"""The CF attributes of each task's sets, and of what `verify` measures of them."""

from __future__ import annotations

from functools import singledispatch

import numpy as np
import xarray as xr

from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.labels import Labels
from clcp_xr.tasks.mask import Mask

_MASK_MEASURES = {
    "size": "share of cells warned",
    "hits": "share of cells warned that had the event",
    "false_alarms": "share of cells warned without the event",
    "misses": "share of cells not warned that had the event",
}


@singledispatch
def describe_sets(task: Task, sets: xr.Dataset, cases: Cases) -> None:
    """Give the variables of `sets` their attributes, in place."""


@describe_sets.register
def _(task: Mask, sets: xr.Dataset, cases: Cases) -> None:
    quantity = cases.domain.quantity.get("long_name", "values")
    event = task.event.in_words(cases.units)
    _describe_flags(sets, "warning", f"warning of {quantity} {event}", "no_warning warning")
    sets["warning"].attrs["event"] = event
    if "chance" in sets:
        sets["chance"].attrs = dict(sets["probability"].attrs)
        del sets["chance"].attrs["comment"]
        sets["probability"].attrs["long_name"] = (
            "shaped probability, which the warning is made from"
        )
        sets["warning"].attrs["ancillary_variables"] += " chance"


@describe_sets.register
def _(task: Labels, sets: xr.Dataset, cases: Cases) -> None:
    long_name = "whether the class is in the prediction set"
    _describe_flags(sets, "included", long_name, "excluded included")


@describe_sets.register
def _(task: Band, sets: xr.Dataset, cases: Cases) -> None:
    quantity = cases.domain.quantity
    for name, part in {"lower": "lower edge", "median": "centre", "upper": "upper edge"}.items():
        long_name = f"{part} of the prediction band for {quantity.get('long_name', 'the truth')}"
        sets[name].attrs = {"long_name": long_name, **cases.units_attrs("on_scale")}
    if "standard_name" in quantity and cases.units:
        sets["median"].attrs["standard_name"] = quantity["standard_name"]
    sets["median"].attrs["ancillary_variables"] = "lower upper"


def of_measures(task: Task, cases: Cases) -> dict[str, dict[str, str]]:
    """By the names that `task.measure` gives."""
    if isinstance(task, Mask):
        return {name: {"long_name": text, "units": "1"} for name, text in _MASK_MEASURES.items()}
    if isinstance(task, Band):
        return {"size": {"long_name": "mean width of the band", **cases.units_attrs("difference")}}
    if isinstance(task, Labels):
        return {"size": {"long_name": "number of classes in the set", "units": "1"}}
    return {"size": {"long_name": "size of the set"}}


def _describe_flags(sets: xr.Dataset, name: str, long_name: str, meanings: str) -> None:
    comment = {k: text for k, text in sets["probability"].attrs.items() if k == "comment"}
    described = {"long_name": "the model's probability, before calibration", "units": "1"}
    sets["probability"].attrs = described | comment
    sets[name].attrs = {
        "long_name": long_name,
        "flag_values": np.array([0, 1], np.int8),
        "flag_meanings": meanings,
        "ancillary_variables": "probability",
        "comment": "A missing value means unknown: there was no forecast for the cell.",
    }
    sets[name].encoding = {"dtype": "int8", "_FillValue": -1}
