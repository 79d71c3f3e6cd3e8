"""Rates, such as mm/h, as the totals that they give over their hours."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.quantity.units import convertible, total_of, units_of
from clcp_xr.metadata.time.intervals import COVERS_HINT, INTERVAL, statistic_of
from clcp_xr.metadata.time.times import DAY
from clcp_xr.metadata.time.window import Window


def as_totals(array: xr.DataArray, *, daily: bool = False) -> xr.DataArray:
    """Each mean rate times the time that it covers. Anything else is returned as it is."""
    total, window = total_of(units_of(array)), Window.from_attrs(array.attrs)
    if total is None or statistic_of(array) not in (None, "point", "mean", "sum"):
        return array
    units, per_second = total
    attrs = {"units": units, "cell_methods": "time: sum"}
    if array.attrs.get("window_reduce") == "sum":
        return array
    if "window_reduce" in array.attrs:
        attrs["window_reduce"] = "sum"
    if window is not None:
        seconds = xr.Variable((), window.seconds[1] - window.seconds[0])
    elif INTERVAL in array.coords:
        seconds = array[INTERVAL].variable
    elif daily:
        seconds = xr.Variable((), DAY)
    else:
        raise ClcpError(
            f"{array.name!r} is a rate, in {units_of(array)!r}, and a total needs the hours that "
            f"each rate held for. {COVERS_HINT}"
        )
    factors = (seconds * per_second).round(12).astype(np.result_type(array.dtype, np.float32))
    totals = array.copy(deep=False, data=(array.variable * factors).data)
    totals.attrs.pop("standard_name", None)
    return totals.assign_attrs(attrs)


def both_rates_or_totals(
    forecast: xr.DataArray, truth: xr.DataArray, daily: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """Totals on both sides, if either has them."""
    ours, theirs = units_of(forecast), units_of(truth)
    if ours is None or theirs is None:
        return forecast, truth
    if statistic_of(forecast) != "sum" and convertible(ours, theirs):
        return forecast, truth
    ours, theirs = ((total_of(units) or (units,))[0] for units in (ours, theirs))
    if not convertible(ours, theirs):
        return forecast, truth
    forecast = as_totals(forecast, daily=daily)
    return forecast, truth if total_of(units_of(forecast)) else as_totals(truth, daily=daily)
