"""Which values make up a window (start, end], and their reduction. Times are in seconds."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.distribution_axis import noting_reduction
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.quantity.quantities import DIRECTION, is_direction, size_as
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.intervals import (
    COVERS_HINT,
    INTERVAL,
    is_instantaneous,
    statistic_of,
    with_length,
    without_window,
)
from clcp_xr.metadata.time.window import CELL_METHODS, SAMPLING, Window
from clcp_xr.prepare.quantity.impossible_values import after_subtraction
from clcp_xr.prepare.quantity.rates import as_totals


class Tiles(NamedTuple):
    """Positions along an axis, and their weights in a sum or a mean."""

    positions: np.ndarray
    weights: np.ndarray

    @property
    def subtracts(self) -> bool:
        return bool((self.weights < 0).any())


class Circle(NamedTuple):
    full_turn: float


def _steps_for(forecast: xr.DataArray, window: Window) -> Tiles:
    """The steps that tile the window exactly."""
    what = f"the forecast {forecast.name!r}"
    if "step" not in forecast.dims:
        raise ClcpError(
            f"A window needs lead times, and {what} has none. Name their dimension with "
            "lead_dim=, or give it a coordinate `step`."
        )
    check_reducible(forecast, window.reduce, what)
    steps, (start, end) = times.seconds(forecast["step"]), window.seconds
    if is_instantaneous(forecast):
        return _instants(steps, start, end, what)
    starts = steps - times.seconds(forecast[INTERVAL])
    tiles = tile_intervals(starts, steps, start, end, window.reduce)
    if tiles is None:
        near = (steps >= start) & (starts <= end)
        shown = np.column_stack([starts, steps])[near if near.any() else slice(None)] / times.HOUR
        raise ClcpError(
            f"The steps of {what} do not tile {window}: they cover "
            f"{times.listed([f'{first:g}–{last:g}' for first, last in shown])} h. Retrieve the "
            "missing steps, or choose a window that starts and ends where they do."
        )
    return tiles


def over_window(fields: Fields, window: Window) -> Fields:
    """Reduce a forecast, leaving `step` as a scalar at the window's end."""
    forecast, present = fields.values, fields.present
    if window.reduce == "sum" and "step" in forecast.dims:
        forecast = as_totals(forecast)
    if INTERVAL not in forecast.coords or forecast[INTERVAL].ndim < 2:
        result, steps = _over_steps(forecast, window)
        return replace(
            fields, values=result, present=None if present is None else present.sel(step=steps)
        )
    # The intervals differ between runs, as where an archive changes from buckets to run totals.
    patterns = forecast[INTERVAL].transpose("time", "step").fillna(-1).values
    patterns, pattern_of = np.unique(patterns, axis=0, return_inverse=True)
    needed = xr.zeros_like(forecast[INTERVAL].reset_coords(drop=True), bool)
    results, refusals = [], []
    for number, pattern in enumerate(patterns):
        runs = forecast.drop_vars(INTERVAL).isel(time=pattern_of == number, step=pattern >= 0)
        try:
            result, steps = _over_steps(with_length(runs, "step", pattern[pattern >= 0]), window)
        except ClcpError as error:
            refusals.append((runs["time"].values, error))
            continue
        results.append(result)
        needed.loc[{"time": runs["time"], "step": steps}] = True
    if not results:
        raise refusals[0][1]
    for starts, refusal in refusals:
        warn(f"{len(starts)} forecast(s) are NaN, from {times.stamp(starts[0])}. {refusal}")
    whole = xr.concat(results, "time", coords="minimal", compat="override")
    whole = whole.reindex(time=forecast["time"].values)
    return replace(fields, values=whole, present=None if present is None else present | ~needed)


def _over_steps(forecast: xr.DataArray, window: Window) -> tuple[xr.DataArray, np.ndarray]:
    """The reduction of runs that share their intervals, and the steps that it reads."""
    tiles = _steps_for(forecast, window)
    forecast = noting_reduction(forecast, len(tiles.positions), window)
    taken = forecast.isel(step=tiles.positions).transpose("step", ...)
    result = without_window(taken.isel(step=0, drop=True).drop_vars(INTERVAL, errors="ignore"))
    result = result.copy(
        data=reduced(taken.data, tiles.weights, 0, reduction_for(forecast, window.reduce))
    )
    result = after_subtraction(result) if tiles.subtracts else result
    start, end = window.seconds
    result.attrs |= {**window.to_attrs(), "cell_methods": f"time: {CELL_METHODS[window.reduce]}"}
    if "long_name" in result.attrs and Window.from_attrs(forecast.attrs) is None:
        result.attrs["long_name"] = f"{result.attrs['long_name']}: {window}"
    if is_instantaneous(forecast):
        result.attrs[SAMPLING] = (end - start) / times.HOUR / len(tiles.positions)
    elif SAMPLING in forecast.attrs:
        result.attrs[SAMPLING] = forecast.attrs[SAMPLING]
    return result.assign_coords(step=times.durations(end)), taken["step"].values


def _instants(steps: np.ndarray, start: int, end: int, what: str) -> Tiles:
    # Output never gets finer with lead time, so a finer spacing later on shows a step to be lost.
    spacing = int(np.diff(np.unique(np.r_[start, end, steps[steps > start]])).min())
    tiles = tile_instants(steps, start, end, spacing)
    if tiles is not None and len(tiles.positions) > 1:
        return tiles
    lacking = np.setdiff1d(np.r_[np.arange(start + spacing, end, spacing), end], steps)
    cause = f"step {times.hours(lacking)} is missing" if lacking.size else "they do not fill it"
    raise ClcpError(
        f"The window {start / times.HOUR:g}–{end / times.HOUR:g} h needs two or more evenly "
        f"spaced instants up to its end. The steps of {what} are {times.hours(steps)}, so "
        f"{cause}. Retrieve more steps, or select evenly spaced ones; if each value covers an "
        "interval, say so, as in covers='24h'."
    )


def check_reducible(array: xr.DataArray, reduce: str, what: str) -> None:
    """Refuse a reduction that the values cannot give."""
    wanted, statistic = CELL_METHODS[reduce], statistic_of(array)
    if is_direction(array) and reduce != "mean":
        raise ClcpError(
            f"The values of {what} are directions, which have no {wanted}. Take their mean, or "
            "use the wind's speed."
        )
    if is_instantaneous(array):
        if reduce == "sum":
            raise ClcpError(
                f"A sum needs amounts over intervals, and {what} does not say that it holds any. "
                + COVERS_HINT
            )
    elif statistic not in (None, wanted):
        raise ClcpError(
            f"Each value of {what} is a {statistic} over time, from which no {wanted} follows. "
            "Use a variable that holds the same statistic, or instantaneous values."
        )
    elif INTERVAL not in array.coords:
        raise ClcpError(
            f"Each value of {what} is a {statistic}, but nothing says over which hours. "
            + COVERS_HINT
        )


def tile_instants(labels: np.ndarray, start: int, end: int, spacing: int) -> Tiles | None:
    """The instants at start + spacing, …, end, or None if one is not among the sorted labels."""
    wanted = np.arange(start + spacing, end + 1, spacing)
    found = np.searchsorted(labels, wanted).clip(max=len(labels) - 1)
    if (end - start) % spacing or (labels[found] != wanted).any():
        return None
    return Tiles(found, np.full(len(found), 1 / len(found)))


def tile_intervals(
    starts: np.ndarray, ends: np.ndarray, start: int, end: int, reduce: str
) -> Tiles | None:
    """The shortest chain of intervals from `start` to `end`, or None if there is none.

    A sum or a mean may walk an interval backwards, which subtracts it: 12–36 h of an
    accumulation is 0–36 h less 0–12 h.
    """
    moves = defaultdict(list)
    for position, (first, last) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        moves[first].append((last, position))
        if reduce in ("sum", "mean"):
            moves[last].append((first, position))
    chains: dict[int, list[tuple[int, int]]] = {start: []}
    frontier = deque([start])
    while frontier and end not in chains:
        here = frontier.popleft()
        for there, position in moves[here]:
            if there not in chains:
                chains[there] = [*chains[here], (position, there - here)]
                frontier.append(there)
    if not chains.get(end):
        return None
    positions, lengths = np.array(sorted(chains[end])).T
    return Tiles(positions, np.sign(lengths) if reduce == "sum" else lengths / (end - start))


def reduction_for(array: xr.DataArray, reduce: str | None) -> Any:
    """What `reduced` is to do: directions are averaged on the circle."""
    degrees = size_as(DIRECTION, array)
    return Circle(360 / degrees) if degrees and reduce == "mean" else reduce


def reduced(values: Any, weights: np.ndarray, axis: int, reduce: str | Circle) -> Any:
    """Reduce a NumPy or Dask array. One missing value makes the result missing.

    `weights` spans the leading axes of `values`, up to `axis`.
    """
    if isinstance(reduce, Circle):
        radians = 2 * np.pi / reduce.full_turn
        east, north = (
            reduced(f(values * radians), weights, axis, "mean") for f in (np.sin, np.cos)
        )
        # Rounded, so that north is not a hair short of a full turn.
        return (np.arctan2(east, north) / radians).round(5) % reduce.full_turn
    if reduce in ("max", "min"):
        return getattr(values, reduce)(axis=axis)
    weights = weights.astype(np.float64).reshape(weights.shape + (1,) * (values.ndim - axis - 1))
    return (values * weights).sum(axis=axis).astype(np.result_type(values.dtype, np.float32))
