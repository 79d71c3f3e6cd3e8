"""The words on a plot: units, labels, and which forecast it shows."""

from __future__ import annotations

import re
from collections.abc import Hashable
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.distributions.base import SEVERITY
from clcp_xr.metadata import axes
from clcp_xr.metadata.quantity.units import canonical
from clcp_xr.metadata.space.districts import INDEX, OUTLINES
from clcp_xr.metadata.time import leads
from clcp_xr.metadata.time.intervals import INTERVAL, INTERVAL_END
from clcp_xr.metadata.time.window import Window, only, windows_of

GREEK = {"alpha": "α", "delta": "δ"}
_UNSAID = {"lam", "n", "probability_threshold", "event", OUTLINES, INDEX, INTERVAL, INTERVAL_END}
_UNSAID |= {"expver", "surface", "heightAboveGround", "meanSea"}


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
    if name == SEVERITY:
        return f"{label_text(value)} level"
    timed = np.asarray(value).dtype.kind == "m"
    units = data[name].attrs.get("units") if axes.has_role(data, name, "lead") else None
    return f"{'lead' if timed else name} {label_text(value)}" + (f" {units}" if units else "")


def context(result: xr.Dataset) -> list[str]:
    """Lines that say which day, place, lead, α and δ have been selected."""
    lines = [_when(result), selection(result)]
    return [line if line[:1] in GREEK.values() else capital(line) for line in lines if line]


def selection(result: xr.Dataset) -> str:
    """All single labels but the dates."""
    window = only(windows_of(result))
    single = {
        name: coordinate.values
        for name, coordinate in result.coords.items()
        if not coordinate.ndim
        and name not in _UNSAID
        and "grid_mapping_name" not in coordinate.attrs
        and not axes.holds_dates(coordinate)
        and not axes.has_role(result, name, "member")
        and not (window and axes.has_role(result, name, "lead"))
    }
    levels = [named(result, name, single.pop(name)) for name in GREEK if name in single]
    others = [named(result, name, value) for name, value in single.items()]
    others += [str(window).removeprefix("the ")] if window else []
    return ", ".join([*others, *levels])


class Validity(NamedTuple):
    """Each is a date, or None. An instant has only an end."""

    run: Any
    start: Any
    end: Any


def validity(result: xr.Dataset) -> Validity:
    window, dates = only(windows_of(result)), _dates(result)
    runs = [name for name in dates if _is_run(result, name, windows_of(result))]
    run = dates[runs[0]] if runs else None
    if window and run is not None:
        return Validity(run, *(run + timedelta(seconds=edge) for edge in window.seconds))
    others = [date for name, date in dates.items() if name not in runs]
    end = dates.get("valid_time", others[0] if len(others) == 1 else None)
    lead = axes.find_coord(result, "lead")
    if end is None and run is not None and lead and not result[lead].ndim:
        ahead, unit = result[lead].values[()], leads.seconds_per_unit(result[lead])
        seconds = (
            ahead / np.timedelta64(1, "s") if ahead.dtype.kind == "m" else ahead * (unit or np.nan)
        )
        end = run + timedelta(seconds=float(seconds)) if np.isfinite(seconds) else None
    length, later = (_seconds(result, name) for name in (INTERVAL, INTERVAL_END))
    length = timedelta(hours=window.end_hours - window.start_hours) if window else length
    if end is None or not length:
        return Validity(run, None, end)
    return Validity(run, end + later - length, end + later)


def briefly(when: Validity) -> str:
    """
    >>> briefly(Validity(None, pd.Timestamp("2020-07-01 12:00"), pd.Timestamp("2020-07-02 12:00")))
    'Wed 1 Jul 12:00 – Thu 2 Jul 12:00 UTC'
    """
    ends = [date for date in (when.start, when.end) if date is not None]
    texts = [f"{date.strftime('%a')} {date.day} {date.strftime('%b %H:%M')}" for date in ends]
    if when.run is None and len(texts) == 1 and texts[0].endswith(" 00:00"):
        return texts[0].removesuffix(" 00:00")  # a day's label, which names no hour
    return " – ".join(texts) + " UTC" * bool(texts)


def _when(result: xr.Dataset) -> str:
    run, start, end = validity(result)
    parts = []
    if start is not None:
        parts.append(f"{_moment(start)} to {_moment(end)}")
    elif end is not None:
        parts.append("valid " * (run is not None) + label_text(end))
    if run is not None:
        parts.append(f"run of {label_text(run)}")
    text = ", ".join(parts or [f"{name} {label_text(d)}" for name, d in _dates(result).items()])
    return text + " (UTC)" * (":" in text)


def _dates(result: xr.Dataset) -> dict[Hashable, Any]:
    single = {name: c for name, c in result.coords.items() if not c.ndim and axes.holds_dates(c)}
    return {name: _date(c.values) for name, c in single.items() if c.notnull()}


def _seconds(result: xr.Dataset, name: str) -> timedelta:
    is_known = name in result.coords and not result[name].ndim and result[name].notnull()
    return timedelta(seconds=float(result[name]) if is_known else 0)


def _is_run(result: xr.Dataset, name: Hashable, windows: tuple[Window, ...]) -> bool:
    declared = result[name].attrs.get("standard_name")
    if declared is not None:
        return declared == "forecast_reference_time"
    ahead = windows or "valid_time" in result.coords or axes.find_coord(result, "lead")
    return name == "time" and bool(ahead)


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
