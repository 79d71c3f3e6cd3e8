"""`pair`."""

from __future__ import annotations

from typing import Literal

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution.arguments import checks_types
from clcp_xr.io.inputs import open_forecast, open_truth
from clcp_xr.prepare.pairing import paired
from clcp_xr.prepare.space.regions import Region, crop
from clcp_xr.prepare.space.regridding import is_grid_and_stations
from clcp_xr.prepare.time.daily_truth import Daily


@checks_types
def pair(
    forecast: xr.DataArray,
    truth: xr.DataArray,
    *,
    region: Region | None = None,
    daily: Daily = False,
    regrid: Literal["nearest", "linear"] | None = None,
) -> xr.Dataset:
    """Put each forecast beside the truth for the same hours and cells, lazily.

    Truth is matched by valid time. If the forecast is a maximum, minimum, mean or sum over some
    hours, the truth is reduced over the same hours (start, end]. A forecast whose truth lacks any
    of them is dropped, with a warning. Where the truth's grid is finer, the cells that coincide
    with the forecast's are taken. Stations are matched by their ids, or else by their places.

    Parameters
    ----------
    forecast, truth
        From `open_forecast` and `open_truth`, or any DataArrays that those accept.
    region
        As in ``{"latitude": (29, 42), "longitude": (109, 122)}``, edges included. Longitudes run
        from west to east, and may cross 0° or 180°. Of a curvilinear grid, every row and column
        that touches the region is kept.
    daily
        True if the truth holds one value for each date, to be matched by date. If the window
        spans two dates, say which is meant: ``"start"`` or ``"end"``.
    regrid
        Interpolate a gridded truth to the forecast's cells, or a gridded forecast to the truth's
        stations. A calibration remembers the latter, so `predict` takes the grid itself. Stations
        outside the grid are NaN, with a warning. By default, cells must coincide.

    Returns
    -------
    xarray.Dataset
        `forecast` and `truth`, in the truth's units, on the forecast's cells or at the stations.
        The attribute `dropped_times` lists the forecasts that had no truth. Percentiles keep their
        own dimension, and so do probabilities, whose thresholds take the truth's units.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> hours = pd.date_range("2020-07-01", periods=48, freq="h")
    >>> observed = xr.DataArray(np.arange(48.0), {"time": hours}, attrs={"units": "degC"})
    >>> run = xr.DataArray(
    ...     [[300.15, 308.15]],
    ...     {"time": hours[:1], "step": pd.to_timedelta(["24h", "36h"])},
    ...     attrs={"units": "K"},
    ... )
    >>> ds = pair(open_forecast(run, window=("12h", "36h"), reduce="max"), observed)
    >>> ds.forecast.values.round(2), ds.truth.values
    (array([35.]), array([36.]))
    """
    _check_arguments(forecast, truth, daily, regrid)
    truth = open_truth(truth)
    if region is not None and is_grid_and_stations(forecast, truth, regrid):
        # A station near the region's edge needs the grid points beyond it.
        truth, region = crop(truth, region), None
    return paired(open_forecast(forecast, region=region), truth, daily, regrid)


def _check_arguments(forecast: object, truth: object, daily: object, regrid: object) -> None:
    for name, given in (("forecast", forecast), ("truth", truth)):
        if not isinstance(given, xr.DataArray):
            raise ClcpError(
                f"The {name} must be a DataArray, not {type(given).__name__}. Open it with "
                f"open_{name}(source, variable)."
            )
    if daily not in (False, True, "start", "end"):
        raise ClcpError(f"Cannot use daily={daily!r}. Give True, 'start' or 'end'.")
    if regrid not in (None, "nearest", "linear"):
        raise ClcpError(f"Cannot use regrid={regrid!r}. Give 'nearest' or 'linear'.")
