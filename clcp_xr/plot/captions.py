"""The words on a plot: units, labels, and which forecast it shows."""

from __future__ import annotations

import re
from collections.abc import Hashable
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.metadata import axes
from clcp_xr.metadata.districts import OUTLINES
from clcp_xr.metadata.units import canonical
from clcp_xr.metadata.window import Window, only, windows_of

GREEK = {"alpha": "α", "delta": "δ"}
_UNSAID = {"lam", "n", "probability_threshold", "expver", "surface", "heightAboveGround", "meanSea"}


def with_symbols(text: str) -> str:
    """
    >>> with_symbols("above 35 degC")
    'above 35 °C'
    """
    return re.sub(r"\bdeg([CF])\b", r"°\1", text)


def with_units(name: str, units: str | None) -> str:
    """An axis label.

    >>> with_units("mean width", "celsius")
    'Mean width (°C)'
    """
    suffix = "" if units in (None, "1") else f" ({with_symbols(canonical(str(units)))})"
    return capital(name) + suffix


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def label_text(value: Any) -> str:
    """One date, duration, number or name.

    >>> label_text(np.timedelta64(36, "h")), label_text(np.datetime64("2020-07-01T12"))
    ('36 h', '2020-07-01 12:00')
    """
    value = np.asarray(value)[()]
    if isinstance(value, np.timedelta64):
        return f"{value / np.timedelta64(1, 'h'):g} h"
    if isinstance(value, np.datetime64) or hasattr(value, "strftime"):
        return _moment(value).removesuffix(" 00:00")
    if isinstance(value, np.floating):
        return f"{value:.7g}"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def named(data: xr.Dataset | xr.DataArray, name: Hashable, value: Any) -> str:
    """One label with what it is a label of, as in "lead 36 h"."""
    if name in GREEK:
        return f"{GREEK[str(name)]} = {label_text(value)}"
    timed = np.asarray(value).dtype.kind == "m"
    units = data[name].attrs.get("units") if axes.has_role(data, name, "lead") else None
    return f"{'lead' if timed else name} {label_text(value)}" + (f" {units}" if units else "")


def context(result: xr.Dataset) -> list[str]:
    """Lines that say which day, place, lead, α and δ have been selected."""
    window = only(windows_of(result))
    single = {
        name: coordinate.values
        for name, coordinate in result.coords.items()
        if not coordinate.ndim
        and name not in (*_UNSAID, OUTLINES)
        and not (window and name == "interval")
        and "grid_mapping_name" not in coordinate.attrs
        and not axes.has_role(result, name, "member")
    }
    dates = {name: single.pop(name) for name in list(single) if axes.holds_dates(result[name])}
    levels = [named(result, name, single.pop(name)) for name in GREEK if name in single]
    others = [
        named(result, name, value)
        for name, value in single.items()
        if not (window and axes.has_role(result, name, "lead"))
    ]
    others += [str(window).removeprefix("the ")] if window else []
    lines = [_when(result, dates, window), ", ".join([*others, *levels])]
    return [line if line[:1] in GREEK.values() else capital(line) for line in lines if line]


def _when(result: xr.Dataset, dates: dict[Hashable, Any], window: Window | None) -> str:
    runs = [name for name in dates if _is_run(result, name, window)]
    if window and runs:
        run = _date(dates[runs[0]])
        start, end = (run + timedelta(hours=h) for h in (window.start_hours, window.end_hours))
        return f"{_moment(start)} to {_moment(end)}, run of {label_text(run)}"
    if len(dates) == 1 and not runs:
        return label_text(*dates.values())
    words = dict.fromkeys(runs, "run of") | {"valid_time": "valid"}
    return ", ".join(f"{words.get(name, name)} {label_text(date)}" for name, date in dates.items())


def _is_run(result: xr.Dataset, name: Hashable, window: Window | None) -> bool:
    declared = result[name].attrs.get("standard_name")
    if declared is not None:
        return declared == "forecast_reference_time"
    return name == "time" and (window is not None or "valid_time" in result.coords)


def _date(value: Any) -> Any:
    value = np.asarray(value)[()]
    return pd.Timestamp(value) if isinstance(value, np.datetime64) else value


def _moment(value: Any) -> str:
    date = _date(value)
    return "no date" if date is pd.NaT else date.strftime("%Y-%m-%d %H:%M")


def is_synthetic(*sources: xr.Dataset | xr.DataArray | None) -> bool:
    """Whether any says so: in its `source` or `comment`, or in the name of a variable."""
    said = []
    for source in sources:
        if source is not None:
            parts = [source, *(source.values() if isinstance(source, xr.Dataset) else ())]
            said += [p.attrs.get(key) for p in parts for key in ("source", "comment", "long_name")]
    # Synthetic-aperture radar is real.
    return any(re.search(r"\bsynthetic\b(?![ -]aperture)", str(text), re.I) for text in said)
