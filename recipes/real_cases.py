"""The real cases that the docs measure on, each as a Dataset with `forecast` and `truth`.

The folder comes from `CLCP_TEST_DATA`; docs/figures/real-data.md says where each file is from.
"""

from __future__ import annotations

import os
from pathlib import Path

import xarray as xr

PERSISTENCE_NOTE = "ERA5 truth is real; the forecast is a statistical persistence ensemble, not NWP"


def data_folder() -> Path:
    folder = os.environ.get("CLCP_TEST_DATA")
    if not folder:
        raise SystemExit("Set CLCP_TEST_DATA to the folder that holds cases/ and uci/.")
    return Path(folder)


def magdeburg(lead_hours: int = 24) -> xr.Dataset:
    """ECMWF's 51 members at one station, 2002–2014."""
    case = _read(f"ecmwf_magdeburg_{lead_hours}h.nc")
    return xr.Dataset({"forecast": case.t2m_forecast, "truth": case.t2m_obs})


def uwme() -> xr.Dataset:
    """The University of Washington's 8 members at 969 stations, on 52 dates."""
    case = _read("uwme_stations.nc")
    return xr.Dataset({"forecast": case.t2m_forecast, "truth": case.t2m_obs})


def india() -> xr.Dataset:
    """ECMWF's 11-member rain reforecasts over India: 26 starts, 46 lead days."""
    case = _read("ifs_india_rain.nc")
    # A daily mean rate in mm/day is that day's total in mm.
    forecast = case.tp_forecast.assign_attrs(units="mm")
    return xr.Dataset({"forecast": forecast, "truth": case.rain_obs})


def east_africa() -> xr.Dataset:
    """ECMWF's 51-member rain and gauges: 259 starts, 10 leads, 50 stations."""
    return _read("east_africa_rain_ecmwf.nc")


def frankfurt() -> xr.Dataset:
    """ECMWF's 51-member rain at one station, 2007–2017."""
    return _read("frankfurt_rain.nc")[["forecast", "truth"]]


def innsbruck() -> xr.Dataset:
    """GEFS's 11-member rain reforecasts at one station, 2000–2016."""
    return _read("innsbruck_rain.nc")


def united_states() -> xr.Dataset:
    """361 single rain forecasts on a grid, and an analysis that is often slightly negative."""
    return _read("us_rain_grid.nc")


def tunisia() -> xr.Dataset:
    """ERA5 daily maximum temperature, 2015–2020. Its event is above 35 °C."""
    return persistence_ensemble(_read("era5_tunisia_daily.nc").t2mmax)


def europe() -> xr.Dataset:
    """ERA5 daily minimum of four samples, 1980–1989. Its event is below −10 °C."""
    six_hourly = _read("era5_europe_6h.nc").t2m.rename(valid_time="time")
    daily = six_hourly.coarsen(time=4, coord_func="min").min()
    return persistence_ensemble(daily.drop_attrs(deep=False).assign_attrs(units="K"))


def persistence_ensemble(daily: xr.DataArray, members: int = 11) -> xr.Dataset:
    """Member 0 is yesterday's field; member m adds the day-to-day change seen m days ago."""
    yesterday = daily.shift(time=1)
    changes = [daily.shift(time=m) - daily.shift(time=m + 1) for m in range(1, members)]
    forecast = xr.concat([yesterday, *(yesterday + change for change in changes)], "number")
    forecast = forecast.assign_coords(number=range(members)).transpose("time", "number", ...)
    case = xr.Dataset(
        {"forecast": forecast.assign_attrs(daily.attrs), "truth": daily},
        attrs={"comment": PERSISTENCE_NOTE},
    )
    return case.isel(time=slice(members, None))


def _read(name: str) -> xr.Dataset:
    return xr.load_dataset(data_folder() / "cases" / name)
