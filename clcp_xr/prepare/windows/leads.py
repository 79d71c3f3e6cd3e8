"""Reducing a forecast over a window of lead times."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import times
from clcp_xr.metadata.window import CELL_METHODS, SAMPLING, Window
from clcp_xr.prepare.windows import tiling
from clcp_xr.prepare.windows.intervals import INTERVAL, is_instantaneous, without_window


def parse_window(window: Any, reduce: str | None) -> Window | None:
    if window is None and reduce is None:
        return None
    if not isinstance(window, tuple | list) or len(window) != 2 or reduce not in list(CELL_METHODS):
        raise ClcpError(
            f"Cannot use window={window!r} with reduce={reduce!r}. Give both, as in "
            f"window=('12h', '36h'), reduce='max'. The reductions are {list(CELL_METHODS)}."
        )
    start, end = (times.parse_duration(edge, "window") for edge in window)
    if start >= end:
        raise ClcpError(f"window={window!r} must end after it starts, as in ('12h', '36h').")
    return Window(start / times.HOUR, end / times.HOUR, str(reduce))


def steps_for(forecast: xr.DataArray, window: Window) -> tiling.Tiles:
    """The steps that tile the window exactly."""
    what = f"the forecast {forecast.name!r}"
    if "step" not in forecast.dims:
        raise ClcpError(
            f"A window needs lead times, and {what} has none. Name their dimension with "
            "lead_dim=, or give it a coordinate `step`."
        )
    tiling.check_reducible(forecast, window.reduce, what)
    steps, (start, end) = times.seconds(forecast["step"]), window.seconds
    if is_instantaneous(forecast):
        return _instants(steps, start, end, what)
    starts = steps - times.seconds(forecast[INTERVAL])
    tiles = tiling.tile_intervals(starts, steps, start, end, window.reduce)
    if tiles is None:
        near = (steps >= start) & (starts <= end)
        shown = np.column_stack([starts, steps])[near if near.any() else slice(None)] / times.HOUR
        raise ClcpError(
            f"The steps of {what} do not tile {window}: they cover "
            f"{times.listed([f'{first:g}–{last:g}' for first, last in shown])} h. Retrieve the "
            "missing steps, or choose a window that starts and ends where they do."
        )
    return tiles


def over_window(forecast: xr.DataArray, window: Window, tiles: tiling.Tiles) -> xr.DataArray:
    """Reduce, leaving `step` as a scalar at the window's end."""
    taken = forecast.isel(step=tiles.positions).transpose("step", ...)
    result = without_window(taken.isel(step=0, drop=True).drop_vars(INTERVAL, errors="ignore"))
    result = result.copy(data=tiling.reduced(taken.data, tiles.weights, 0, window.reduce))
    start, end = window.seconds
    result.attrs |= {**window.to_attrs(), "cell_methods": f"time: {CELL_METHODS[window.reduce]}"}
    if "long_name" in result.attrs and Window.from_attrs(forecast.attrs) is None:
        result.attrs["long_name"] = f"{result.attrs['long_name']}: {window}"
    if is_instantaneous(forecast):
        result.attrs[SAMPLING] = (end - start) / times.HOUR / len(tiles.positions)
    elif SAMPLING in forecast.attrs:
        result.attrs[SAMPLING] = forecast.attrs[SAMPLING]
    return result.assign_coords(step=times.durations(end))


def _instants(steps: np.ndarray, start: int, end: int, what: str) -> tiling.Tiles:
    # Output never gets finer with lead time, so a finer spacing later on shows a step to be lost.
    spacing = int(np.diff(np.unique(np.r_[start, end, steps[steps > start]])).min())
    tiles = tiling.tile_instants(steps, start, end, spacing)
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
