"""A synthetic ensemble and its truth, shaped like the paper's data and hard like it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.datasets.simulated_region import CLIMATES
from clcp_xr.datasets.simulated_weather import Weather
from clcp_xr.errors import ClcpError, whole_number
from clcp_xr.metadata.time.window import CELL_METHODS, Window, attrs_of, stated_windows

CHUNK_DAYS = 64
CHUNK_BYTES = 32 * 2**20
_SOURCE = "synthetic: clcp_xr.datasets.simulate, seed {}; not real weather"


def simulate(
    *,
    years: int = 14,
    days: int | None = None,
    start: str = "2007-01-01",
    variable: Literal["tmax", "tmin"] = "tmax",
    members: int = 51,
    shape: tuple[int, int] = (27, 27),
    seed: int = 0,
    lead_days: int | None = None,
) -> xr.Dataset:
    """Simulate daily ensemble forecasts of 2 m temperature, and their truth.

    The data are synthetic. They have seasons, warm and cold spells, errors correlated in
    space and time, a bias over terrain, too little spread, and skill that varies by day.

    Parameters
    ----------
    years : int
        Length of the record, in calendar years.
    days : int, optional
        Length of the record in days, in place of `years`.
    start : str
        Date of the first forecast.
    variable : {"tmax", "tmin"}
        The maximum or the minimum over lead times of 12–36 h.
    members : int
        Size of the ensemble. Member 0 is the unperturbed control.
    shape : (int, int)
        Number of latitudes and longitudes, over 42–29°N and 109–122°E.
    seed : int
        Chooses the weather. A date's values do not depend on `start`, `years` or `days`.
    lead_days : int, optional
        Add a `step` dimension with this many days: 12–36 h, 36–60 h, and so on. Each is less
        skilful than the one before.

    Returns
    -------
    xarray.Dataset
        Lazy `forecast(time, number, latitude, longitude)` and
        `truth(time, latitude, longitude)`, as float32 in kelvin.

    Examples
    --------
    >>> simulate(days=10, members=5).forecast.shape
    (10, 5, 27, 27)
    """
    if variable not in tuple(CLIMATES):
        raise ClcpError(f"variable={variable!r} is not simulated. Choose 'tmax' or 'tmin'.")
    times = _reference_times(start, years, days)
    weather = Weather(
        variable,
        _grid_shape(shape),
        whole_number("members", members),
        whole_number("seed", seed, least=0),
    )
    if lead_days is None:
        return _lead_day(weather, times)
    later = range(whole_number("lead_days", lead_days))
    each = [_lead_day(replace(weather, later_days=count), times) for count in later]
    ds = xr.concat(each, "step", coords=["valid_time"], compat="override")
    ds["forecast"].attrs |= attrs_of([stated_windows(day["forecast"].attrs)[0] for day in each])
    return ds.transpose("time", "number", "step", ...)


def _lead_day(weather: Weather, times: pd.DatetimeIndex) -> xr.Dataset:
    later = 24 * weather.later_days
    window = Window(12.0 + later, 36.0 + later, weather.variable.removeprefix("t"))
    forecast, truth = _lazy_fields(weather, times)
    name = f"{CELL_METHODS[window.reduce]} 2 m temperature"
    temperature = {
        "standard_name": "air_temperature",
        "units": "K",
        "units_metadata": "temperature: on_scale",
    }
    return xr.Dataset(
        {
            "forecast": (
                ("time", "number", "latitude", "longitude"),
                forecast,
                {**temperature, "long_name": f"synthetic forecast of {name}", **window.to_attrs()},
            ),
            "truth": (
                ("time", "latitude", "longitude"),
                truth,
                {**temperature, "long_name": f"synthetic {name}"},
            ),
        },
        coords=_coordinates(weather, times, window),
        attrs={
            "Conventions": "CF-1.11",
            "title": f"Synthetic ensemble forecasts of {name}",
            "source": _SOURCE.format(weather.seed),
        },
    )


def _lazy_fields(weather: Weather, times: pd.DatetimeIndex) -> tuple[da.Array, da.Array]:
    bytes_a_day = 4 * weather.members * weather.shape[0] * weather.shape[1]
    days = da.from_array(
        times.to_numpy().astype("datetime64[D]").astype(np.int64),
        chunks=int(np.clip(CHUNK_BYTES // bytes_a_day, 1, CHUNK_DAYS)),
    )

    def fields(make: Any, *shape: int) -> da.Array:
        return days.map_blocks(
            make,
            new_axis=list(range(1, len(shape) + 1)),
            chunks=(days.chunks[0], *shape),
            meta=np.empty((0,) * (len(shape) + 1), np.float32),
        )

    return (
        fields(weather.forecast, weather.members, *weather.shape),
        fields(weather.truth, *weather.shape),
    )


def _coordinates(weather: Weather, times: pd.DatetimeIndex, window: Window) -> dict[str, Any]:
    region = weather.region()
    step = np.timedelta64(int(window.end_hours), "h").astype("timedelta64[ns]")
    clock = {"units_metadata": "leap_seconds: none"}

    def described(standard_name: str, **attrs: str) -> dict[str, str]:
        long_name = standard_name.replace("_", " ")
        return {"standard_name": standard_name, "long_name": long_name, **attrs}

    members = np.arange(weather.members, dtype=np.int32)
    return {
        "time": ("time", times, described("forecast_reference_time", **clock)),
        "number": ("number", members, described("realization", units="1")),
        "latitude": ("latitude", region.latitude, described("latitude", units="degrees_north")),
        "longitude": ("longitude", region.longitude, described("longitude", units="degrees_east")),
        "step": ((), step, described("forecast_period")),
        "valid_time": ("time", times + step, described("time", **clock)),
    }


def _reference_times(start: str, years: int, days: int | None) -> pd.DatetimeIndex:
    try:
        first = pd.Timestamp(start)
    except (TypeError, ValueError):
        first = pd.NaT
    if first is pd.NaT or first.tz is not None or first != first.normalize():
        raise ClcpError(f"start={start!r} is not a plain date. Write it like '2007-01-01'.")
    length = (
        {"years": whole_number("years", years)}
        if days is None
        else {"days": whole_number("days", days)}
    )
    try:
        end = (first + pd.DateOffset(**length)).as_unit("ns")
        first = first.as_unit("ns")
    except (OverflowError, ValueError) as error:
        raise ClcpError(
            "The record must lie within the years 1678–2261. Change `start`, or ask for less."
        ) from error
    return pd.date_range(first, end - pd.Timedelta(days=1), freq="D", unit="ns")


def _grid_shape(shape: Any) -> tuple[int, int]:
    if not isinstance(shape, tuple | list) or len(shape) != 2:
        raise ClcpError(
            f"shape={shape!r} is not a grid. Give (latitudes, longitudes), as (27, 27)."
        )
    return whole_number("shape[0]", shape[0]), whole_number("shape[1]", shape[1])
