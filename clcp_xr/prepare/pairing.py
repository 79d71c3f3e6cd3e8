"""Each forecast beside the truth for the same hours and cells, in the same units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.axes import OUTER
from clcp_xr.metadata.distribution_axis import find_axis
from clcp_xr.metadata.quantity.units import (
    DIFFERENCE,
    are_differences,
    convert,
    is_temperature,
    units_of,
)
from clcp_xr.metadata.space.grids import take
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.intervals import statistic_of, without_window
from clcp_xr.metadata.time.window import SAMPLING, attrs_of, stated_windows
from clcp_xr.prepare.percentiles import along_members, along_own_axis
from clcp_xr.prepare.quantity.impossible_values import after_subtraction
from clcp_xr.prepare.quantity.quantity_check import warn_of_another_quantity
from clcp_xr.prepare.quantity.rates import both_rates_or_totals
from clcp_xr.prepare.space.regridding import forecast_at_stations, on_cells_of
from clcp_xr.prepare.time.daily_truth import Daily
from clcp_xr.prepare.time.truth_plan import Plan, gathered
from clcp_xr.prepare.time.valid_times import plans_for
from clcp_xr.prepare.time.windows import reduction_for

# An attribute of one pairing, which would be false of a store that later days are added to.
DROPPED = "dropped_times"


def paired(
    forecast: xr.DataArray, truth: xr.DataArray, daily: Daily, regrid: str | None
) -> xr.Dataset:
    """Both are on the axes that `open_forecast` and `open_truth` give."""
    if "number" in truth.dims:
        raise ClcpError(
            f"The truth has {truth.sizes['number']} members. Choose one, as in "
            "truth.sel(number=0), or take their mean."
        )
    forecast = forecast_at_stations(forecast, truth, regrid)
    axis = find_axis(forecast, truth)
    if axis is None or axis.side is None:
        forecast, truth = both_rates_or_totals(forecast, truth, bool(daily))
        if are_differences(forecast, truth) and is_temperature(units_of(truth) or ""):
            forecast, truth = forecast.assign_attrs(DIFFERENCE), truth.assign_attrs(DIFFERENCE)
    if axis is None:
        return _matched(_in_units_of(truth, forecast), truth, daily, regrid)
    labels, forecast = forecast[axis.name], along_members(forecast, axis)
    if axis.side is None:
        forecast = _in_units_of(truth, forecast)
    else:
        _require_units(axis.units, units_of(truth), f"forecast[{axis.name!r}]")
    pairs = _matched(forecast, truth, daily, regrid)
    return along_own_axis(pairs, axis.in_units(units_of(truth)), labels)


def _matched(
    forecast: xr.DataArray, truth: xr.DataArray, daily: Daily, regrid: str | None
) -> xr.Dataset:
    plans = plans_for(forecast, truth, daily)
    warn_of_another_quantity(forecast, truth)
    kept, dropped = _with_truth(plans, forecast, truth)
    forecast = take(forecast, {"time": kept})
    truth = on_cells_of(forecast, truth, regrid)

    field = [dim for dim in forecast.dims if dim not in OUTER]
    values, chunks = truth.transpose("time", *field).data, forecast.variable.chunksizes["time"]
    steps = [
        gathered(values, replace(plan, reduce=reduction_for(truth, plan.reduce)), kept, chunks)
        for plan in plans
    ]
    dims = [dim for dim in forecast.dims if dim != "number"]
    observed = xr.Variable(
        dims,
        np.stack(steps, axis=1) if "step" in dims else steps[0],
        _truth_attrs(truth, forecast, plans[0]),
    )
    if any(tiles and tiles.subtracts for plan in plans for tiles in plan.tiles):
        observed = after_subtraction(xr.DataArray(observed, name=truth.name)).variable
    attrs = {DROPPED: ", ".join(dropped)} if dropped else {}
    return xr.Dataset({"forecast": forecast, "truth": observed}, attrs=attrs)


def _in_units_of(truth: xr.DataArray, forecast: xr.DataArray) -> xr.DataArray:
    _require_units(units_of(forecast), units_of(truth), "forecast")
    return convert(forecast, units_of(truth), what="the forecast")


def _require_units(ours: str | None, theirs: str | None, name: str) -> None:
    if (ours is None) != (theirs is None):
        name = name if ours is None else "truth"
        raise ClcpError(
            f"The {name} has no units, and the other is in {ours or theirs!r}. State them with "
            f"units= when opening it, or as in {name}.attrs['units'] = {ours or theirs!r}."
        )


def _with_truth(
    plans: list[Plan], forecast: xr.DataArray, truth: xr.DataArray
) -> tuple[np.ndarray, list[str]]:
    """The positions of the forecasts that have truth, and the times of the rest."""
    found = np.array([plan.found for plan in plans])
    kept = found.any(axis=0)
    if not kept.any():
        valid = "valid_time" if "valid_time" in forecast.coords else "time"
        raise ClcpError(
            f"The forecast and the truth do not overlap in time: no forecast has "
            f"{plans[-1].needs}. The forecasts are valid from {_period(forecast, valid)}, "
            f"and the truth has {truth.sizes['time']} times from {_period(truth)}. "
            "Retrieve the truth for those hours; if it holds one value a day, pass daily=True."
        )
    dropped = [times.stamp(time) for time in forecast["time"].values[~kept]]
    if dropped:
        warn(
            f"Dropped {len(dropped)} of {kept.size} forecasts, whose truth is missing or "
            f"incomplete: {times.listed(dropped, 5)}. The attribute {DROPPED!r} lists them all."
        )
    lacking = ~found[:, kept]
    if lacking.any():
        steps = times.seconds(forecast["step"])[lacking.any(axis=1)]
        warn(
            f"The truth is NaN for {lacking.sum()} of {lacking.size} starts and steps, as its "
            f"hours are missing or incomplete. They are at step {times.hours(steps)}."
        )
    return np.flatnonzero(kept), dropped


def _truth_attrs(truth: xr.DataArray, forecast: xr.DataArray, plan: Plan) -> dict:
    attrs = without_window(truth).attrs
    attrs.pop("grid_mapping", None)
    attrs |= {key: forecast.attrs[key] for key in ["grid_mapping"] if key in forecast.attrs}
    if statistic := statistic_of(forecast) or statistic_of(truth):
        attrs["cell_methods"] = f"time: {statistic}"
    attrs |= attrs_of(stated_windows(forecast.attrs))
    if plan.spacing is not None:
        attrs[SAMPLING] = plan.spacing / times.HOUR
    return attrs


def _period(array: xr.DataArray, name: str = "time") -> str:
    values = array[name].values
    return f"{times.stamp(values.min())} to {times.stamp(values.max())}"
