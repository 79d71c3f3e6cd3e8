"""Small synthetic inputs that the reading tests share."""

import numpy as np
import pandas as pd
import xarray as xr

from recipes import synthetic_files

LATITUDES = np.array([41.0, 40.5, 40.0])
LONGITUDES = np.array([110.0, 110.5, 111.0, 111.5])
DAYS = pd.date_range("2020-07-01", periods=3)
HOURS = pd.date_range("2020-07-01", "2020-07-05", freq="h")
HEAT = {"window": ("12h", "36h"), "reduce": "max"}


def hours(count):
    return pd.to_timedelta(count, "h")


def field(when, member=-1, latitudes=LATITUDES, longitudes=LONGITUDES):
    return synthetic_files.temperature(when, member, latitudes, longitudes)


def message(step, values=0.0, member=1, day=DAYS[0], **keys):
    values = np.broadcast_to(values, (len(LATITUDES), len(LONGITUDES)))
    return synthetic_files.message(day, step, member, values, LATITUDES, LONGITUDES, **keys)


def write(path, *messages):
    path.write_bytes(b"".join(messages))
    return path


def tigge(path, days=DAYS, members=(0, 1, 2), **options):
    grid = {"latitudes": LATITUDES, "longitudes": LONGITUDES}
    return synthetic_files.write_tigge(path, days, members, **grid | options)


def hourly(times=HOURS, latitudes=LATITUDES, longitudes=LONGITUDES):
    return synthetic_files.era5(times, latitudes, longitudes).t2m


def ensemble(days=DAYS, steps=(6, 12, 18, 24, 30, 36), latitudes=LATITUDES, longitudes=LONGITUDES):
    """Instantaneous forecasts of two members."""
    values = [
        [
            [field(day + hours(step), member, latitudes, longitudes) for step in steps]
            for member in (0, 1)
        ]
        for day in days
    ]
    coords = {"time": days, "number": [0, 1], "step": hours(list(steps))}
    coords |= {"latitude": latitudes, "longitude": longitudes}
    return xr.DataArray(np.array(values, "f4"), coords, name="t2m", attrs={"units": "K"})


def truth_over(day, first, last, reduce=np.max, **grid):
    """The truth over the hours first to last, both included, straight from the formula."""
    return reduce([field(day + hours(hour), **grid) for hour in range(first, last + 1)], axis=0)
