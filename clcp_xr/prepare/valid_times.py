"""Which times of the truth go with each forecast. Times are in seconds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata import times
from clcp_xr.metadata.intervals import (
    COVERS_HINT,
    INTERVAL,
    INTERVAL_END,
    LOST_BOUNDS,
    UTC_OFFSET,
    is_instantaneous,
    statistic_of,
)
from clcp_xr.metadata.window import CELL_METHODS, Window
from clcp_xr.prepare import reports
from clcp_xr.prepare.windows import Tiles, check_reducible, reduced, tile_instants, tile_intervals

Daily = bool | Literal["start", "end"]
_REDUCTIONS = {method: reduce for reduce, method in CELL_METHODS.items()}
_DAILY_HINT = "If the truth holds one value for each date, pass daily=True to pair."


@dataclass(frozen=True)
class Plan:
    """For one step: each forecast's positions in the truth, or None where it has none."""

    tiles: list[Tiles | None]
    needs: str
    reduce: str | None = None
    spacing: int | None = None
    rates: np.ndarray | None = None
    """For uneven reports, their spacing for each forecast. The tiles' weights then hold times."""
    length: int = 0

    @property
    def found(self) -> np.ndarray:
        return np.array([tiles is not None for tiles in self.tiles])


def plans_for(forecast: xr.DataArray, truth: xr.DataArray, daily: Daily) -> list[Plan]:
    """A plan for each step of the forecast."""
    calendars = [times.calendar_of(array["time"]) for array in (forecast, truth)]
    if calendars[0] != calendars[1]:
        raise ClcpError(
            f"The forecast's calendar is {calendars[0]!r}, and the truth's {calendars[1]!r}. "
            "Convert one with .convert_calendar."
        )
    starts = times.seconds(forecast["time"])
    steps = np.atleast_1d(times.seconds(forecast["step"]) if "step" in forecast.coords else 0)
    lengths = np.broadcast_to(_lengths(forecast, daily), steps.shape).tolist()
    spans = [(starts + step, length) for step, length in zip(steps, lengths, strict=True)]
    if daily:
        return [_by_date(ends, length, forecast, truth, daily) for ends, length in spans]
    hourly = not any((ends % times.HOUR).any() or length % times.HOUR for ends, length in spans)
    record = _uneven_record(truth) if hourly else None
    if is_instantaneous(forecast):
        if statistic_of(truth) is None and INTERVAL_END in truth.coords:
            _warn_of_bounds(truth)
        elif not is_instantaneous(truth):
            raise ClcpError(
                f"The forecast is instantaneous, but each value of the truth is a "
                f"{statistic_of(truth) or 'statistic'} over time. Open the forecast with window= "
                f"and reduce=, or use instantaneous truth. {_DAILY_HINT}"
            )
        instants = times.seconds(truth["time"])
        needs = "truth at its valid time" + _off_the_hour(instants)
        if record is None:
            return [_by_label(instants, ends, needs) for ends, _ in spans]
        rates = np.zeros(len(starts), int)
        return [Plan(list(map(record.at, ends)), needs, rates=rates) for ends, _ in spans]
    reduce = _REDUCTIONS.get(str(statistic_of(forecast) or statistic_of(truth)))
    if reduce is None:
        raise ClcpError(
            "The forecast covers intervals, but is not known to be a maximum, minimum, mean or "
            "sum over them. Open it with window= and reduce=, or with covers='instant' if its "
            "time bounds mean nothing."
        )
    try:
        check_reducible(truth, reduce, f"the truth {truth.name!r}")
    except ClcpError as error:
        raise ClcpError(f"{error} {_DAILY_HINT}") from None
    if reduce == "sum" and len(steps) > 1 and (steps == lengths).all():
        warn(
            "Each step of the forecast is taken as the total since its start, and the truth is "
            "summed likewise. If you have de-accumulated it, say so: open_forecast(array, "
            "covers='previous')."
        )
    if not is_instantaneous(truth):
        return [_over_intervals(truth, ends, length, reduce, hourly) for ends, length in spans]
    plans = [_over_instants(truth, ends, length, reduce, record) for ends, length in spans]
    used = {rate for plan in plans if plan.rates is not None for rate in plan.rates[plan.found]}
    if len(used) > 1:
        warn(
            f"The truth's reporting rate changes: it is {times.hours(sorted(used))} apart in "
            "different windows, and fewer reports give milder extremes. To treat all days alike, "
            "select the hours that the whole record has."
        )
    return plans


def gathered(truth: Any, plan: Plan, kept: np.ndarray, chunks: tuple[int, ...]) -> Any:
    """The truth of the `kept` forecasts, from a Dask array whose first axis is time."""
    tiles = [plan.tiles[position] for position in kept]
    found = plan.found[kept]
    width = max((len(each.positions) for each in tiles if each), default=1)
    positions, weights = np.zeros((len(tiles), width), int), np.zeros((len(tiles), width))
    if plan.rates is not None:
        weights[:] = np.nan
    # Rows are padded with a position that is read anyway, at no weight.
    padding = next((each.positions[0] for each in tiles if each), 0)
    for row, each in enumerate(tiles):
        positions[row] = padding = each.positions[0] if each else padding
        if each:
            positions[row, : len(each.positions)], weights[row, : len(each.weights)] = each
    first = positions.min()
    taken = truth[first : positions.max() + 1][positions.ravel() - first]
    taken = taken.rechunk({0: tuple(size * width for size in chunks)})
    shape = len(tiles), width, *truth.shape[1:]
    if plan.rates is not None:
        rows, rates = taken.reshape(shape), plan.rates[kept]
        taken = reports.from_reports(rows, weights, rates, plan.length, plan.reduce)
    elif plan.reduce is not None:
        taken = reduced(taken.reshape(shape), weights, 1, plan.reduce)
    if not found.all():
        taken = dask.array.where(found.reshape(-1, *[1] * (truth.ndim - 1)), taken, np.nan)
    return taken.rechunk({0: chunks})


def _lengths(forecast: xr.DataArray, daily: Daily) -> Any:
    window = Window.from_attrs(forecast.attrs)
    if window is not None:
        start, end = window.seconds
        return end - start
    if INTERVAL in forecast.coords and "step" in forecast.coords:
        return times.seconds(forecast[INTERVAL])
    if is_instantaneous(forecast) or (daily and "step" not in forecast.coords):
        return 0
    raise ClcpError(
        f"Each value of the forecast {forecast.name!r} is a {statistic_of(forecast)}, but nothing "
        "says over which hours. " + (COVERS_HINT if "step" in forecast.coords else _DAILY_HINT)
    )


def _uneven_record(truth: xr.DataArray) -> reports.Reports | None:
    """Even labels do not show that stations report evenly: each may have its own minutes."""
    labels = times.seconds(truth["time"])
    if truth.dtype.kind not in "iuf" or not is_instantaneous(truth):
        return None
    record = reports.Reports(labels)
    off_the_hour = (labels % times.HOUR).any()
    is_even_grid = truth.ndim > 2 and reports.even_spacing(labels)
    return record if record.slower or (off_the_hour and not is_even_grid) else None


def _off_the_hour(labels: np.ndarray) -> str:
    minutes = np.unique(labels % times.HOUR // 60)
    listed = times.listed([str(minute) for minute in minutes])
    return f" (the truth's times are {listed} minutes past the hour)" if minutes.any() else ""


def _warn_of_bounds(truth: xr.DataArray) -> None:
    if (longest := times.seconds(truth[INTERVAL]).max()) > times.HOUR:
        warn(
            f"The truth has time bounds of {times.hours(longest)} but no cell_methods, and is "
            "taken as instantaneous, like the forecast. If it is, open it with covers='instant'. "
            "If not, open the forecast with window= and reduce=."
        )


def _by_label(labels: np.ndarray, wanted: np.ndarray, needs: str) -> Plan:
    found = pd.Index(labels).get_indexer(pd.Index(wanted))[:, None]
    return Plan([Tiles(each, np.ones(1)) if each[0] >= 0 else None for each in found], needs)


def _over_instants(
    truth: xr.DataArray, ends: np.ndarray, length: int, reduce: str, record: reports.Reports | None
) -> Plan:
    instants = times.seconds(truth["time"])
    spacing = int(np.diff(instants).min()) if len(instants) > 1 else times.DAY
    if not length:
        return Plan([None] * len(ends), "its hours")
    if spacing >= min(length, times.DAY):
        raise ClcpError(
            f"The truth's times are {times.hours(spacing)} or more apart, too few to give the "
            f"{CELL_METHODS[reduce]} over {times.hours(length)}. Use hourly truth. {_DAILY_HINT} "
            "If each value covers the hours up to its time, open it with covers=."
        )
    every = times.hours(spacing if record is None else record.spacing)
    needs = f"truth every {every} through the {times.hours(length)} that it covers"
    needs += _off_the_hour(instants)
    if record is None:
        tiles = [tile_instants(instants, end - length, end, spacing) for end in ends.tolist()]
        return Plan(tiles, needs, reduce, spacing)
    found, rates = zip(*(record.over(end, length) for end in ends.tolist()), strict=True)
    spacing = reports.even_spacing(instants) or record.spacing
    return Plan(list(found), needs, reduce, spacing, np.array(rates), length)


def _over_intervals(
    truth: xr.DataArray, ends: np.ndarray, length: int, reduce: str, hourly: bool
) -> Plan:
    firsts, lasts = _intervals(truth)
    if hourly and not ((lasts - firsts) % times.HOUR).any():
        firsts, lasts = reports.on_the_hour(firsts), reports.on_the_hour(lasts)
    reach = int((lasts - firsts).max())
    lows, highs = np.searchsorted(lasts, [ends - length - reach, ends + reach + 1])
    solved: dict[bytes, Tiles | None] = {}
    tiles = []
    for end, low, high in zip(ends.tolist(), lows, highs, strict=True):
        near = firsts[low:high] - end, lasts[low:high] - end
        pattern = np.array(near).tobytes()  # most days look alike
        if pattern not in solved:
            solved[pattern] = tile_intervals(*near, -length, 0, reduce)
        found = solved[pattern]
        tiles.append(found and Tiles(found.positions + low, found.weights))
    needs = f"truth in intervals of {times.hours(reach)} that tile its {times.hours(length)}"
    return Plan(tiles, needs + _off_the_hour(lasts), reduce)


def _intervals(array: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    lasts = times.seconds(array["time"])
    if INTERVAL_END in array.coords:
        lasts = lasts + times.seconds(array[INTERVAL_END])
    return lasts - times.seconds(array[INTERVAL]), lasts


def _by_date(
    ends: np.ndarray, length: int, forecast: xr.DataArray, truth: xr.DataArray, daily: Daily
) -> Plan:
    ours, theirs = statistic_of(forecast), statistic_of(truth)
    if ours != theirs and not {ours, theirs} & {None, "point"}:
        raise ClcpError(
            f"The forecast is a {ours} over time, and the daily truth a {theirs}. Use the same "
            "statistic on both sides."
        )
    if length > times.DAY or (ours in ("sum", "mean") and length not in (0, times.DAY)):
        raise ClcpError(
            f"The forecast is a {ours} over {times.hours(length)}, which is not the truth's one "
            "day. Use a window of 24 h, or open the truth with covers= and leave out daily=."
        )
    labels = times.seconds(truth["time"]) + _utc_offset(truth)
    dates = labels // times.DAY
    if INTERVAL in truth.coords and _are_days(*_intervals(truth)):
        dates = _dates(*_intervals(truth), daily, "truth's day")
    elif (
        LOST_BOUNDS in truth.attrs
        and theirs != "point"
        and (abs(labels % times.DAY - times.DAY // 2) > times.HOUR).any()
    ):
        warn(
            f"The truth names time bounds, {truth.attrs[LOST_BOUNDS]!r}, that did not come with "
            "it, so each value is taken to be of its label's date. If the labels end their days, "
            "that is a day late. Give open_truth the whole Dataset and the variable's name."
        )
    if len(np.unique(dates)) < len(dates):
        raise ClcpError(
            "daily= was given, but the truth has several times on one date. Leave it out, and the "
            "truth is reduced over the forecast's hours."
        )
    bounded = INTERVAL in forecast.coords and "step" not in forecast.coords
    starts, ends = _intervals(forecast) if bounded else (ends - length, ends)
    if "step" not in forecast.coords and not bounded:
        starts, ends = starts + _utc_offset(forecast), ends + _utc_offset(forecast)
    wanted = _dates(starts, ends, daily, "forecast's window")
    # At step 0, a statistic over time has covered nothing yet.
    if not length and "step" in forecast.coords and not is_instantaneous(forecast):
        return Plan([None] * len(ends), "its date")
    return _by_label(dates, wanted, "truth on its date")


def _are_days(starts: np.ndarray, ends: np.ndarray) -> bool:
    """Whether intervals are whole days, give or take summer time, or parts of one date."""
    whole = abs(ends - starts - times.DAY) <= times.HOUR
    return bool(whole.all() or (starts // times.DAY == (ends - 1) // times.DAY).all())


def _utc_offset(array: xr.DataArray) -> int:
    """Daily values that came with a time zone are filed under their local dates."""
    return round(array.attrs.get(UTC_OFFSET, 0) * times.HOUR)


def _dates(starts: np.ndarray, ends: np.ndarray, daily: Daily, what: str) -> np.ndarray:
    """Days since 1970. An interval that ends at midnight belongs to the day before."""
    first, last = starts // times.DAY, np.maximum(starts, ends - 1) // times.DAY
    if daily is True and (first != last).any():
        raise ClcpError(
            f"The {what} spans two dates. Say which one the truth is filed under: "
            "daily='start' or daily='end'."
        )
    return last if daily == "end" else first
