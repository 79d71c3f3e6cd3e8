"""The CF attributes of each task's sets, and of what `verify` measures of them."""

from __future__ import annotations

import re
import unicodedata
from functools import singledispatch
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.metadata.time.intervals import INTERVAL, statistic_of
from clcp_xr.metadata.time.window import CELL_METHODS
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.inner_mask import InnerMask
from clcp_xr.tasks.labels import Labels
from clcp_xr.tasks.mask import EventTask

_INT8 = {"dtype": "int8", "_FillValue": -1}
_MASK_MEASURES = {
    "size": "share of cells warned",
    "hits": "share of cells that had the event and a warning{}",
    "false_alarms": "share of cells warned without the event{}",
    "misses": "share of cells that had the event and no warning{}",
}


@singledispatch
def describe_sets(task: Task, sets: xr.Dataset, cases: Cases) -> None:
    """Give the variables of `sets` their attributes, in place."""


@describe_sets.register
def _(task: EventTask, sets: xr.Dataset, cases: Cases) -> None:
    quantity = cases.domain.quantity.get("long_name", "values")
    event = (
        f"{task.side} each level's threshold"
        if task.severities
        else task.event.in_words(cases.units)
    )
    what = "nearly sure" if isinstance(task, InnerMask) else "warning of"
    _describe_flags(sets, "warning", f"{what} {quantity} {event}", "no_warning warning")
    if task.severities:
        levels = sets["warning_level"]
        meanings = " ".join(["none", *(_flag_word(name) for name in task.severities)])
        levels.attrs = _flag_attrs(f"warning level for {quantity}", meanings)
        levels.attrs["comment"] += " A level that could not be calibrated is never issued."
        levels.encoding = dict(_INT8)
        sets["event"].attrs["long_name"] = "what each level warns of"
    else:
        sets["warning"].attrs["event"] = event
    if within := getattr(task, "within", None):
        sets["warning"].attrs["within"] = within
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


def describe_statistic(sets: xr.Dataset, cases: Cases) -> None:
    """Where leads are kept, a 6 h maximum must not read as an instant. In place."""
    quantities = (cases.ds[name] for name in ("forecast", "median") if name in cases.ds)
    statistic = next(map(statistic_of, quantities), None)
    if INTERVAL in cases.ds.coords and statistic in CELL_METHODS.values():
        for array in sets.values():
            array.attrs["cell_methods"] = f"time: {statistic}"


def of_measures(task: Task, cases: Cases) -> dict[str, dict[str, str]]:
    """By the names that `task.measure` gives."""
    if isinstance(task, EventTask):
        near = f" within {within}" if (within := getattr(task, "within", None)) else ""
        return {
            n: {"long_name": text.format(near), "units": "1"} for n, text in _MASK_MEASURES.items()
        }
    if isinstance(task, Band):
        return {"size": {"long_name": "mean width of the band", **cases.units_attrs("difference")}}
    if isinstance(task, Labels):
        return {"size": {"long_name": "number of classes in the set", "units": "1"}}
    return {"size": {"long_name": "size of the set"}}


def _describe_flags(sets: xr.Dataset, name: str, long_name: str, meanings: str) -> None:
    comment = {k: text for k, text in sets["probability"].attrs.items() if k == "comment"}
    described = {"long_name": "the model's probability, before calibration", "units": "1"}
    sets["probability"].attrs = described | comment
    sets[name].attrs = _flag_attrs(long_name, meanings) | {"ancillary_variables": "probability"}
    sets[name].encoding = dict(_INT8)


def _flag_attrs(long_name: str, meanings: str) -> dict[str, Any]:
    return {
        "long_name": long_name,
        "flag_values": np.arange(len(meanings.split()), dtype=np.int8),
        "flag_meanings": meanings,
        "comment": "A missing value means unknown: the cell had no forecast, or its region or "
        "group has no calibration, in which case `lam` is missing too.",
    }


def _flag_word(name: str) -> str:
    """CF allows only these characters."""
    return (
        re.sub(
            r"[^A-Za-z0-9_.+@-]",
            "_",
            unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode(),
        )
        or "level"
    )
