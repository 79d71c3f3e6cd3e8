"""Which times of the truth go with each forecast. Times are in seconds."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.intervals import (
    COVERS_HINT,
    INTERVAL,
    INTERVAL_END,
    edges_of,
    is_instantaneous,
    statistic_of,
)
from clcp_xr.metadata.time.window import CELL_METHODS, Window
from clcp_xr.prepare.time import reports
from clcp_xr.prepare.time.daily_truth import Daily, by_date
from clcp_xr.prepare.time.truth_plan import Plan, by_label
from clcp_xr.prepare.time.windows import Tiles, check_reducible, tile_instants, tile_intervals

_REDUCTIONS = {method: reduce for reduce, method in CELL_METHODS.items()}
_DAILY_HINT = "If the truth holds one value for each date, pass daily=True to pair."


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
        return [by_date(ends, length, forecast, truth, daily) for ends, length in spans]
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
            return [by_label(instants, ends, needs) for ends, _ in spans]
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
    firsts, lasts = edges_of(truth)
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
