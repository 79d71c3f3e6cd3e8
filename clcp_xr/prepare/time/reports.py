"""Truth that is not evenly spaced: reports off the hour, special reports, a changing rate.

Each report belongs to the next whole hour, or to the hour just past if it is under ten minutes
late. Each station's report for an hour is the nearest of those that it has. Times are in seconds.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import dask.array
import numpy as np

from clcp_xr.metadata.time.times import DAY, HOUR
from clcp_xr.prepare.time.windows import Tiles, tile_instants

EARLY, LATE = 15 * 60, 10 * 60
"""A report stands for an instant from 15 minutes before it, until 10 minutes after."""


def hour_of(labels: np.ndarray) -> np.ndarray:
    return (labels - LATE) // HOUR * HOUR + HOUR


def on_the_hour(labels: np.ndarray) -> np.ndarray:
    """The whole hours that the labels stand for, if each stands for its own; else the labels."""
    hours = hour_of(labels)
    return hours if (hours - labels <= EARLY).all() and np.diff(hours).all() else labels


def even_spacing(labels: np.ndarray) -> int | None:
    """The spacing of a record that keeps to the clock, as every ten minutes does."""
    gaps = np.diff(labels)
    spacing = int(gaps.min()) if gaps.size else HOUR
    aligned = not (labels % min(spacing, HOUR)).any()
    return spacing if aligned and (not gaps.size or spacing == _commonest(gaps)) else None


class Reports:
    """The times of a record, and the rates at which it reports."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels, self.hours = labels, np.unique(hour_of(labels))
        gaps = np.diff(self.hours) if len(self.hours) > 1 else np.array([DAY])
        self.spacing = _commonest(gaps)
        self.rates = {int(gaps.min()), self.spacing}
        # A slower rate counts once it has held for a day. Until then, reports are missing.
        edges = np.flatnonzero(np.r_[True, np.diff(gaps) != 0, True])
        self.slower = [
            (int(gaps[first]), self.hours[first], self.hours[last])
            for first, last in pairwise(edges)
            if gaps.min() < gaps[first] <= DAY // 4 and (last - first) * gaps[first] >= DAY
        ]

    def at(self, end: int) -> Tiles | None:
        """The reports that may stand for an instant. Their weights are their seconds after it."""
        return self._between(end - EARLY, end)

    def over(self, end: int, length: int) -> tuple[Tiles | None, int]:
        """The same for a window, with the finest spacing at which they fill it."""
        start = end - length
        here = {rate for rate, first, last in self.slower if first < end and last > start}
        for rate in sorted(self.rates | here):
            if rate < max(min(length, DAY), HOUR + 1) and tile_instants(
                self.hours, start, end, rate
            ):
                return self._between(start - LATE, end), rate
        return None, self.spacing

    def _between(self, first: int, end: int) -> Tiles | None:
        positions = np.arange(*np.searchsorted(self.labels, [first, end + LATE]))
        return Tiles(positions, self.labels[positions] - end) if positions.size else None


def from_reports(rows: Any, after: np.ndarray, rates: Any, length: int, reduce: str | None) -> Any:
    """One value for each row of a Dask array over (forecast, report, *field).

    `after` holds each report's seconds after the forecast's end, and NaN for padding.
    """
    rows = rows.rechunk({1: -1})
    field = tuple(range(2, rows.ndim))
    return dask.array.blockwise(
        _block,
        (0, *field),
        *(rows, (0, 1, *field)),
        *(dask.array.from_array(after, rows.chunks[:2]), (0, 1)),
        *(dask.array.from_array(rates, rows.chunks[:1]), (0,)),
        length=length,
        reduce=reduce,
        concatenate=True,
        meta=np.empty((0,) * (rows.ndim - 1), np.result_type(rows.dtype, np.float32)),
    )


def _block(
    rows: np.ndarray, after: np.ndarray, rates: np.ndarray, length: int, reduce: str | None
) -> np.ndarray:
    cells = rows.reshape(*rows.shape[:2], -1).astype(np.result_type(rows.dtype, np.float32))
    result = np.full((len(cells), cells.shape[2]), np.nan, cells.dtype)
    for row, (values, seconds, rate) in enumerate(zip(cells, after, rates, strict=True)):
        if (real := ~np.isnan(seconds)).any():
            values, seconds = values[real], seconds[real].astype(np.int64)
            if reduce is None:
                result[row] = _of_hour(values, seconds, 0)[0]
            else:
                result[row] = _of_window(values, seconds, rate, length, reduce)
    return result.reshape(len(rows), *rows.shape[2:])


def _of_hour(values: np.ndarray, seconds: np.ndarray, hour: int) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's report for an hour, and its time: NaN and the hour itself if it has none."""
    own = np.flatnonzero(hour_of(seconds) == hour)
    if not own.size:
        return np.full(values.shape[1], np.nan), np.full(values.shape[1], hour)
    own = own[np.argsort(np.abs(seconds[own] - hour), kind="stable")]
    nearest = own[np.isnan(values[own]).argmin(axis=0)]
    found = values[nearest, np.arange(values.shape[1])]
    return found, np.where(np.isnan(found), hour, seconds[nearest])


def _of_window(
    values: np.ndarray, seconds: np.ndarray, rate: int, length: int, reduce: str
) -> np.ndarray:
    """NaN for a cell that lacks the report of one of the hours."""
    hours = range(-length, 1, rate)
    found, when = zip(*(_of_hour(values, seconds, hour) for hour in hours), strict=True)
    routine = np.array(found[1:])
    first, last = np.maximum(when[0], -length), np.maximum(when[-1], 0)
    inside = (seconds[:, None] > first) & (seconds[:, None] <= last) & ~np.isnan(values)
    if reduce == "mean":
        # Special reports come in bad weather, so only evenly spread ones may all count.
        slots = -(-np.minimum(seconds, 0) // rate)
        counts = np.array([inside[slots == slot].sum(axis=0) for slot in np.unique(slots)[::-1]])
        counts = counts[: len(routine)]
        of_all = np.where(inside, values, 0).sum(axis=0, dtype=float) / inside.sum(axis=0).clip(1)
        result = np.where((counts == counts[0]).all(axis=0), of_all, routine.mean(0, dtype=float))
    else:
        result = (np.fmax if reduce == "max" else np.fmin).reduce(np.where(inside, values, np.nan))
    return np.where(np.isnan(routine).any(axis=0), np.nan, result)


def _commonest(gaps: np.ndarray) -> int:
    distinct, counts = np.unique(gaps, return_counts=True)
    return int(distinct[counts.argmax()])
