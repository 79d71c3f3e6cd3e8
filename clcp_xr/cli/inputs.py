"""From what was typed to the library's objects: datasets, days, tasks and saved files."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr
from typer import BadParameter

from clcp_xr.calibration.calibration import Calibration, load, record_of
from clcp_xr.errors import ClcpError
from clcp_xr.io.inputs import open_forecast
from clcp_xr.io.readers.base import Options
from clcp_xr.io.readers.formats import find_sources
from clcp_xr.io.readers.netcdf import open_netcdf
from clcp_xr.io.readers.zarr import open_zarr
from clcp_xr.io.sources.paths import Source
from clcp_xr.metadata import axes
from clcp_xr.metadata.time.window import Window, windows_of
from clcp_xr.models.base import Model

_DATASETS: dict[str, Callable[[Source], xr.Dataset]] = {"NetCDF": open_netcdf, "Zarr": open_zarr}
# Only the ISO order: 01/02/2024 is one day in London and another in Boston.
_DATE = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d){0,2})?)?)?|\d{8}")


def dataset(location: str) -> xr.Dataset:
    """One Zarr store or NetCDF file, lazily."""
    source, *others = find_sources(location, Options())
    if others or source.format not in _DATASETS:
        found = f"{len(others) + 1} files" if others else source.format
        raise ClcpError(
            f"One Zarr store or NetCDF file is needed here, and {location} is {found}. "
            "clcp ingest makes such a store."
        )
    return _DATASETS[source.format](source)


def pairs(location: str, start: str | None, end: str | None) -> xr.Dataset:
    return between(dataset(location), start, end)


def between(ds: xr.Dataset, start: str | None, end: str | None) -> xr.Dataset:
    """The forecasts that began from `start` to `end`, each a whole year, month, day or hour."""
    if start is None and end is None:
        return ds
    for flag, date in (("--start", start), ("--end", end)):
        if date is not None and not _DATE.fullmatch(date):
            raise BadParameter(f"{date!r}. Write 2020, 2020-07 or 2020-07-31.", param_hint=flag)
    sample = axes.sample_dim_of(ds)
    if not axes.holds_dates(ds[sample]):
        raise ClcpError(f"--start and --end need dates, and {sample!r} has none. Leave them out.")
    # A store that was filled in late is not in order.
    ds = ds if ds.indexes[sample].is_monotonic_increasing else ds.sortby(sample)
    try:
        chosen = ds.sel({sample: slice(start, end)})
    except (KeyError, TypeError, ValueError) as error:
        dates = " or ".join(filter(None, (start, end)))
        raise BadParameter(f"{dates} is no date in the data's calendar.") from error
    if not chosen.sizes[sample]:
        first, last = ds.indexes[sample][[0, -1]]
        raise ClcpError(
            f"No forecast began between {start or 'the first'} and {end or 'the last'}: these "
            f"began from {first} to {last}. Check the input, --start and --end."
        )
    return chosen


def forecasts(
    sources: Sequence[str], calibration: Calibration, progress: bool | None, **options: Any
) -> xr.Dataset:
    """New forecasts, reduced over the window that the calibration was made for."""
    problem = record_of(calibration).problem
    name, windows = problem.domain.names["forecast"], problem.domain.windows
    if problem.domain.origin.get("regrid"):
        options["region"] = None  # the stations are known, and need the grid points around them
    plainly_named = len(sources) == 1 and not any(options.values())
    if problem.model.inputs != ("forecast",):  # further predictors, or the user's own predictions
        if not plainly_named:
            raise ClcpError(
                f"This calibration reads {list(problem.model.inputs)}. Give one file or store "
                "that holds them, without --variable, --units or other flags on how to read it."
            )
        return dataset(sources[0])
    if plainly_named and (ds := _prepared(sources[0], name, windows)) is not None:
        return ds
    if windows:
        hours = [(f"{window.start_hours}h", f"{window.end_hours}h") for window in windows]
        options |= {"window": hours if len(hours) > 1 else hours[0], "reduce": windows[0].reduce}
    return open_forecast(sources, progress=progress, **options).to_dataset(name=name)


def _prepared(location: str, name: str, windows: Sequence[Window]) -> xr.Dataset | None:
    """The dataset there, if it is like the pairs that calibrated and so needs no decoding."""
    source, *others = find_sources(location, Options())
    if others or source.format not in _DATASETS:
        return None
    ds = _DATASETS[source.format](source)
    if name not in ds:
        return None
    own = windows_of(ds[name])
    return ds if bool(own) == bool(windows) and set(own) <= set(windows) else None


def calibration(path: str) -> Calibration:
    loaded = load(path)
    if not isinstance(loaded, Calibration):
        raise ClcpError(f"{path} holds a model with no λ yet. Give it to clcp calibrate --model.")
    return loaded


def model(path: str) -> Model:
    loaded = load(path)
    return loaded.model if isinstance(loaded, Calibration) else loaded
