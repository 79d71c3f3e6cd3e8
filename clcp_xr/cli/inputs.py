"""From what was typed to the library's objects: datasets, days, tasks and saved files."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path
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
from clcp_xr.metadata.window import Window
from clcp_xr.models.base import Model
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.mask import Mask
from clcp_xr.tasks.registry import task_from_state

_DATASETS: dict[str, Callable[[Source], xr.Dataset]] = {"NetCDF": open_netcdf, "Zarr": open_zarr}
_ONE_TASK = "give exactly one of --above, --below and --band."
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
    name, window = problem.domain.names["forecast"], problem.domain.window
    plainly_named = len(sources) == 1 and not any(options.values())
    if problem.model.inputs != ("forecast",):  # further predictors, or the user's own predictions
        if not plainly_named:
            raise ClcpError(
                f"This calibration reads {list(problem.model.inputs)}. Give one file or store "
                "that holds them, without --variable, --units or other flags on how to read it."
            )
        return dataset(sources[0])
    if plainly_named and (ds := _prepared(sources[0], name, window)) is not None:
        return ds
    if window is not None:
        hours = (f"{window.start_hours}h", f"{window.end_hours}h")
        options |= {"window": hours, "reduce": window.reduce}
    return open_forecast(sources, progress=progress, **options).to_dataset(name=name)


def _prepared(location: str, name: str, window: Window | None) -> xr.Dataset | None:
    """The dataset there, if it is like the pairs that calibrated and so needs no decoding."""
    source, *others = find_sources(location, Options())
    if others or source.format not in _DATASETS:
        return None
    ds = _DATASETS[source.format](source)
    return ds if name in ds and Window.from_attrs(ds[name].attrs) == window else None


def task(above: str | None, below: str | None, band: bool, minimum: str | None) -> Task | None:
    """The task that the flags name, if any."""
    if minimum is not None and not band:
        raise BadParameter("--minimum belongs to --band.")
    given = (above is not None) + (below is not None) + band
    if given > 1:
        raise BadParameter(_ONE_TASK)
    if not given:
        return None
    return Band(minimum=minimum) if band else Mask(above=_limit(above), below=_limit(below))


def default_task(model: Model | None) -> Task:
    """The one that was named when the model was fitted."""
    if model is None or model.training is None or model.training.task is None:
        raise BadParameter(_ONE_TASK)
    return task_from_state(model.training.task)


def _limit(text: str | None) -> str | xr.DataArray | None:
    if text is None or not text.endswith(".nc"):
        return text
    maps = [array for array in dataset(text).data_vars.values() if array.ndim]
    if len(maps) != 1:
        raise ClcpError(
            f"A file of thresholds must hold one map, and {text} has {[m.name for m in maps]}. "
            "Write the one that is meant to a file of its own."
        )
    return maps[0]


def calibration(path: Path) -> Calibration:
    loaded = load(path)
    if not isinstance(loaded, Calibration):
        raise ClcpError(f"{path} holds a model with no λ yet. Give it to clcp calibrate --model.")
    return loaded


def model(path: Path) -> Model:
    loaded = load(path)
    return loaded.model if isinstance(loaded, Calibration) else loaded
