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
    is_instantaneous,
    statistic_of,
)
from clcp_xr.metadata.window import CELL_METHODS, Window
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
    if is_instantaneous(forecast):
        if not is_instantaneous(truth):
            raise ClcpError(
                f"The forecast is instantaneous, but each value of the truth is a "
                f"{statistic_of(truth) or 'statistic'} over time. Open the forecast with window= "
                f"and reduce=, or use instantaneous truth. {_DAILY_HINT}"
            )
        instants = times.seconds(truth["time"])
        return [_by_label(instants, ends, "truth at its valid time") for ends, _ in spans]
    reduce = _REDUCTIONS.get(str(statistic_of(forecast) or statistic_of(truth)))
    if reduce is None:
        raise ClcpError(
            "The forecast covers intervals, but is not known to be a maximum, minimum, mean or "
            "sum over them. Open it with window= and reduce=."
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
    plan = _over_instants if is_instantaneous(truth) else _over_intervals
    return [plan(truth, ends, length, reduce) for ends, length in spans]


def gathered(truth: Any, plan: Plan, kept: np.ndarray, chunks: tuple[int, ...]) -> Any:
    """The truth of the `kept` forecasts, from a Dask array whose first axis is time."""
    tiles = [plan.tiles[position] for position in kept]
    found = plan.found[kept]
    width = max((len(each.positions) for each in tiles if each), default=1)
    positions, weights = np.zeros((len(tiles), width), int), np.zeros((len(tiles), width))
    # Rows are padded with a position that is read anyway, at no weight.
    padding = next((each.positions[0] for each in tiles if each), 0)
    for row, each in enumerate(tiles):
        positions[row] = padding = each.positions[0] if each else padding
        if each:
            positions[row, : len(each.positions)], weights[row, : len(each.weights)] = each
    first = positions.min()
    taken = truth[first : positions.max() + 1][positions.ravel() - first]
    taken = taken.rechunk({0: tuple(size * width for size in chunks)})
    if plan.reduce is not None:
        rows = taken.reshape(len(tiles), width, *truth.shape[1:])
        taken = reduced(rows, weights, 1, plan.reduce)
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


def _by_label(labels: np.ndarray, wanted: np.ndarray, needs: str) -> Plan:
    found = pd.Index(labels).get_indexer(pd.Index(wanted))[:, None]
    return Plan([Tiles(each, np.ones(1)) if each[0] >= 0 else None for each in found], needs)


def _over_instants(truth: xr.DataArray, ends: np.ndarray, length: int, reduce: str) -> Plan:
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
    tiles = [tile_instants(instants, end - length, end, spacing) for end in ends.tolist()]
    needs = f"truth every {times.hours(spacing)} through the {times.hours(length)} that it covers"
    return Plan(tiles, needs, reduce, spacing)


def _over_intervals(truth: xr.DataArray, ends: np.ndarray, length: int, reduce: str) -> Plan:
    firsts, lasts = _intervals(truth)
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
    return Plan(tiles, needs, reduce)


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
    dates = times.seconds(truth["time"]) // times.DAY
    if INTERVAL in truth.coords and (times.seconds(truth[INTERVAL]) == times.DAY).all():
        dates = _dates(*_intervals(truth), daily, "truth's day")
    if len(np.unique(dates)) < len(dates):
        raise ClcpError(
            "daily= was given, but the truth has several times on one date. Leave it out, and the "
            "truth is reduced over the forecast's hours."
        )
    bounded = INTERVAL in forecast.coords and "step" not in forecast.coords
    starts, ends = _intervals(forecast) if bounded else (ends - length, ends)
    wanted = _dates(starts, ends, daily, "forecast's window")
    # At step 0, a statistic over time has covered nothing yet.
    if not length and "step" in forecast.coords and not is_instantaneous(forecast):
        return Plan([None] * len(ends), "its date")
    return _by_label(dates, wanted, "truth on its date")


def _dates(starts: np.ndarray, ends: np.ndarray, daily: Daily, what: str) -> np.ndarray:
    """Days since 1970. An interval that ends at midnight belongs to the day before."""
    first, last = starts // times.DAY, np.maximum(starts, ends - 1) // times.DAY
    if daily is True and (first != last).any():
        raise ClcpError(
            f"The {what} spans two dates. Say which one the truth is filed under: "
            "daily='start' or daily='end'."
        )
    return last if daily == "end" else first
