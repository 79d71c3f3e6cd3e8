"""Labels that stand for dates, made plain datetime64 in UTC. Every way in passes through here."""

from __future__ import annotations

import re
from datetime import date
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.text_dates import AmbiguousDatesError, UnreadableDatesError, parse_dates

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
_ROUND_TIMES = (times.DAY, times.HOUR, 1800, 900, 600, 300, 60)
_OFFSET = re.compile(r"(?<=:\d\d) ?[+-]\d\d(:?\d\d)?$")


def with_dates(data: Data, sample: str | None = None, *, numbers: bool = False) -> Data:
    """Zones, periods and date objects become dates wherever they are; text, if it labels samples.

    `sample` is the samples' dimension, if it was named. With `numbers`, 20200701 is a date too.
    """
    changed = {}
    for name, labels in data.coords.items():
        if labels.dtype.kind in "fmbc" or (labels.chunks is not None and labels.ndim > 1):
            continue
        is_time = name == sample or axes.has_role(data, name, "sample")
        # Text beside the real dates is only a caption, unless it adds the valid time or the run.
        if _has_other_dates(data, labels) and str(name).lower() in ("date", "day", "case"):
            is_time = False
        try:
            dates = as_dates(
                labels.variable,
                text=is_time,
                numbers=is_time and numbers and "units" not in labels.attrs,
            )
        except UnreadableDatesError as error:
            raise type(error)(
                f"In {name!r}: {error.cause}",
                f"Convert them to datetime64, as in data.assign_coords({name}="
                f"pd.to_datetime(data[{name!r}].values, format='%d/%m/%Y')).",
            ) from None
        if dates is not None:
            changed[name] = xr.Variable(labels.dims, dates, labels.attrs)
    stacked = {name for name, index in data.indexes.items() if index.nlevels > 1}
    changed = {name: labels for name, labels in changed.items() if name not in stacked}
    return data.assign_coords(changed) if changed else data


def as_dates(labels: xr.Variable, *, text: bool = True, numbers: bool = False) -> np.ndarray | None:
    """None if the labels are plain dates already, or are not dates, as the names of cases."""
    kind = labels.dtype.kind
    if isinstance(labels.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(labels.data).to_timestamp().as_unit("ns").to_numpy()
    if isinstance(labels.dtype, pd.DatetimeTZDtype):
        return parse_dates(pd.Index(labels.data))
    if kind == "M":
        return _unrounded(labels)
    if not labels.size or not (kind == "O" or (text and kind in "UST") or numbers):
        return None
    values = np.asarray(labels.to_base_variable().compute(scheduler="synchronous").values)
    present = values[~pd.isnull(values)]
    first = present[0] if present.size else None
    if isinstance(first, pd.Period):
        starts = pd.PeriodIndex(values.ravel()).to_timestamp().as_unit("ns")
        return starts.to_numpy().reshape(values.shape)
    if isinstance(first, date | np.datetime64):
        return parse_dates(values)
    if not ((text and isinstance(first, str | bytes)) or (numbers and kind in "iu")):
        return None
    try:
        dates = parse_dates(values)
    except AmbiguousDatesError:
        raise
    except UnreadableDatesError:
        if _mostly_dates(present):
            raise
        return None
    return None if np.isnat(dates).all() else dates


def saved_dates(labels: np.ndarray, *, numbers: bool = False) -> np.ndarray:
    """The samples of a saved file, which may be text. What cannot be read stays as it is."""
    try:
        dates = as_dates(xr.Variable("sample", labels), numbers=numbers)
    except UnreadableDatesError:
        return labels
    return labels if dates is None or not pd.Index(dates).is_unique else dates


def utc_offset(labels: xr.DataArray) -> float:
    """For one label a day in a time zone, the hours that bring each back to its local date."""
    if isinstance(labels.dtype, pd.DatetimeTZDtype):
        given: Any = pd.Index(labels.data)
        local = given.tz_localize(None).to_numpy()
    elif labels.dtype.kind in "OUT" and labels.size and _OFFSET.search(str(labels.values.flat[0])):
        given = labels.values.ravel()
        try:
            local = parse_dates([_OFFSET.sub("", str(label)) for label in given])
        except UnreadableDatesError:
            return 0
    else:
        return 0
    known = ~np.isnat(local)
    local, utc = times.seconds(local[known]), times.seconds(parse_dates(given)[known])
    if not local.size or len(np.unique(local // times.DAY)) < len(local):
        return 0
    # Summer time must not carry a label across midnight.
    extreme = np.max if local[0] % times.DAY < times.DAY // 2 else np.min
    return float(extreme(local - utc)) / times.HOUR


def _has_other_dates(data: Data, labels: xr.DataArray) -> bool:
    return labels.name not in data.dims and any(
        axes.holds_dates(other) and other.dims == labels.dims for other in data.coords.values()
    )


def _mostly_dates(labels: np.ndarray) -> bool:
    """One mistyped date must not make names of them all. Bare digits may well be names."""
    tried, dated = labels[:: max(len(labels) // 9, 1)].astype(str), 0
    for label in tried:
        try:
            dated += not label.isdigit() and not np.isnat(parse_dates([label])[0])
        except UnreadableDatesError as error:
            dated += isinstance(error, AmbiguousDatesError)
    return dated > len(tried) / 2


def _unrounded(labels: xr.Variable) -> np.ndarray | None:
    """Times stored as float32 decode up to minutes off: take the roundest that they could be."""
    unit, _, origin = str(labels.encoding.get("units", "")).partition(" since ")
    if labels.encoding.get("dtype") != np.float32 or not origin or labels.isnull().any():
        return None
    try:
        length, start = pd.Timedelta(1, unit.strip().lower()), pd.Timestamp(origin)
    except ValueError:
        return None
    counts = times.seconds(labels.values)
    largest = np.abs(counts - start.timestamp()).max(initial=0) / length.total_seconds()
    precision = float(np.spacing(np.float32(largest))) * length.total_seconds()
    if precision > 1 and labels.ndim == 1 and (np.diff(counts) == 0).sum() > counts.size / 10:
        raise ClcpError(
            f"The times were stored as float32 {unit} since {origin}, which is precise only to "
            f"{precision / 60:.0f} minutes, so that some coincide. Assign the true times."
        )
    for step in _ROUND_TIMES:
        rounded = (counts + step // 2) // step * step
        if step > precision and np.abs(rounded - counts).max(initial=0) <= precision / 2 + 1:
            return None if (rounded == counts).all() else times.dates(rounded, "standard")
    return None
