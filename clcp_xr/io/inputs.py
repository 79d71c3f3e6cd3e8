"""`open_forecast` and `open_truth`: read, cut to the region, join, check, reduce over a window.

The region comes before the join, so that files on different grids join where they overlap.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution.arguments import checks_types
from clcp_xr.io.readers.base import UNPACK_LIMIT, Options
from clcp_xr.io.readers.formats import read
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.time.window import Window
from clcp_xr.prepare.fields.checks import checked, finished, labelled
from clcp_xr.prepare.fields.merge import join
from clcp_xr.prepare.quantity.flags_and_units import Missing, as_stated, parse_missing
from clcp_xr.prepare.quantity.impossible_values import is_screened, noted_as_screened, screened
from clcp_xr.prepare.quantity.wind import parse_components, speed
from clcp_xr.prepare.space.regions import Region, in_region
from clcp_xr.prepare.time.lead_days import over_windows, parse_windows

Openable: TypeAlias = str | os.PathLike[str] | xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series
Duration = str | timedelta | np.timedelta64


@checks_types
def open_forecast(
    source: Openable | Iterable[Openable],
    variable: str | Sequence[str] | None = None,
    *,
    components: tuple[str, str] | None = None,
    window: tuple[Duration, Duration] | Sequence[tuple[Duration, Duration]] | None = None,
    reduce: Literal["max", "min", "mean", "sum"] | None = None,
    covers: Duration | None = None,
    units: str | None = None,
    missing: Missing = None,
    region: Region | None = None,
    sample_dim: str | None = None,
    member_dim: str | None = None,
    lead_dim: str | None = None,
    station_dim: str | None = None,
    date_format: str | None = None,
    conflicts: Literal["drop", "first", "last"] | None = None,
    grib_keys: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    unpack_limit: float = UNPACK_LIMIT,
    progress: bool | None = None,
) -> xr.DataArray:
    """Open a forecast lazily, with its control and perturbed members merged.

    Parameters
    ----------
    source
        A path, folder, glob, fsspec URL, xarray object, DataFrame or Series, or a list of them.
        GRIB 1 and 2, NetCDF, tables in text or Parquet, zips of those, and Zarr 2 and 3 are
        recognised by their content, also under gzip, bzip2 or xz.
    variable
        Its name, or its GRIB short name. It may be left out if there is only one. Of a table,
        a list of columns gives one member for each.
    components
        In place of `variable`, the wind's two components, as in ``("u10", "v10")``. The result is
        the speed, taken for each member and step before any window.
    window, reduce
        Reduce over the lead times (start, end], as in ``window=("12h", "36h"), reduce="max"``.
        Exactly the steps that tile the window are read. Without these, lead times are kept.
        A list of windows, such as one for each lead day, gives one `step` for each.
        The sum of a rate is its total: 1 mm/h over a day gives 24 mm.
    covers
        What each value stands for, where the files do not say: a duration such as ``"6h"`` that
        ends at its step, ``"previous"`` (since the step before), ``"start"`` (since the forecast
        began) or ``"instant"``.
    units
        The units of the values, in place of any that the files state. A factor, as in
        ``"0.1 degC"``, is multiplied out.
    missing
        The values that stand for a gap, as in ``[-999]``, before any factor in `units`. For a
        table they may be text, as in ``"M"``. Without this, a value that cannot be physical, such
        as −999 mm of rain, becomes NaN with a warning when it is read.
    region
        As in ``{"latitude": (29, 42), "longitude": (109, 122)}``, edges included. Longitudes run
        from west to east, in either convention. Of a curvilinear grid, every row and column that
        touches the region is kept.
    sample_dim, member_dim, lead_dim
        The dimensions of start times, members and lead times, if they are not recognised. Of a
        table, their columns. ``lead_dim="step (hours)"`` gives the column's units too.
    station_dim
        A table's column of stations, if it is not recognised, or ``"columns"`` if each column
        is a station.
    date_format
        How a table writes its dates, where they read two ways: ``"%d/%m/%Y"``.
    conflicts
        What to do with rows of a table that give different values for the same time and place:
        leave them out, or keep the first or the last. By default they are refused.
    grib_keys
        Read only the GRIB messages with these values of any ecCodes keys, as in
        ``{"level": 850}``. A list stands for any of its values.
    storage_options
        Passed to fsspec, for URLs.
    unpack_limit
        A zip or compressed file that would unpack to more bytes than this is refused.
    progress
        Whether to show progress. By default it shows once the work takes two seconds.

    Returns
    -------
    xarray.DataArray
        Backed by Dask, on `time` (the start), `number`, `step` and the field's dimensions, with
        the coordinate `valid_time`. After a window, `step` is at its end: a scalar for one window,
        and a dimension for a list.

    Warns
    -----
    ClcpWarning
        If some start, member or step lacks its field. What depends on it is NaN.

    Examples
    --------
    >>> import pandas as pd
    >>> start, steps = pd.to_datetime(["2020-07-01"]), pd.to_timedelta([12, 18, 24, 30, 36], "h")
    >>> run = xr.DataArray([[35.0, 31.0, 24.0, 22.0, 30.0]], {"time": start, "step": steps})
    >>> open_forecast(run, window=("12h", "36h"), reduce="max").values
    array([31.])
    """
    wanted = parse_windows(window, reduce)
    options = Options(
        variable=tuple(variable) if isinstance(variable, list) else variable,
        windows=(wanted,) if isinstance(wanted, Window) else tuple(wanted or ()),
        covers=covers,
        units=units,
        missing=parse_missing(missing),
        region=region,
        sample_dim=sample_dim,
        member_dim=member_dim,
        lead_dim=lead_dim,
        station_dim=station_dim,
        date_format=date_format,
        conflicts=conflicts,
        grib_keys=grib_keys,
        storage_options=storage_options,
        unpack_limit=unpack_limit,
        progress=progress,
    )
    forecast = checked(_opened(source, options, components), covers, is_truth=False)
    return noted_as_screened(finished(over_windows(forecast, wanted)), is_truth=False)


@checks_types
def open_truth(
    source: Openable | Iterable[Openable],
    variable: str | Sequence[str] | None = None,
    *,
    components: tuple[str, str] | None = None,
    covers: Duration | None = None,
    units: str | None = None,
    missing: Missing = None,
    region: Region | None = None,
    sample_dim: str | None = None,
    lead_dim: str | None = None,
    station_dim: str | None = None,
    date_format: str | None = None,
    conflicts: Literal["drop", "first", "last"] | None = None,
    grib_keys: Mapping[str, Any] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    unpack_limit: float = UNPACK_LIMIT,
    progress: bool | None = None,
) -> xr.DataArray:
    """Open observations or a reanalysis lazily, along their valid times.

    Parameters
    ----------
    source, variable, components, units, missing, region
        As in `open_forecast`.
    grib_keys, storage_options, unpack_limit, progress
        As in `open_forecast`.
    covers
        What each value stands for, where the files do not say: a duration such as ``"1h"`` that
        ends at its time, ``"previous"`` (since the time before), ``"start"`` (since 00 UTC, as in
        ERA5-Land) or ``"instant"``.
    sample_dim, lead_dim
        The dimensions of times and, if there is one, of steps, if they are not recognised.
    station_dim, date_format, conflicts
        For tables, as in `open_forecast`. A list for `variable` gives one station for each column.

    Returns
    -------
    xarray.DataArray
        Backed by Dask, on sorted valid `time` and the field's dimensions. ERA5's `expver` and its
        layout of start by step are merged away.
    """
    options = Options(
        is_truth=True,
        variable=tuple(variable) if isinstance(variable, list) else variable,
        covers=covers,
        units=units,
        missing=parse_missing(missing),
        region=region,
        sample_dim=sample_dim,
        lead_dim=lead_dim,
        station_dim=station_dim,
        date_format=date_format,
        conflicts=conflicts,
        grib_keys=grib_keys,
        storage_options=storage_options,
        unpack_limit=unpack_limit,
        progress=progress,
    )
    truth = checked(_opened(source, options, components), covers, is_truth=True)
    return noted_as_screened(labelled(truth.values), is_truth=True)


def _opened(source: object, options: Options, components: object) -> Fields:
    if components is None:
        return _joined(source, options)
    names = parse_components(components, options.variable)
    source = list(source) if isinstance(source, Iterator) else source  # it is read twice
    for given in source if isinstance(source, list | tuple) else [source]:
        if isinstance(given, xr.DataArray) and given.name is None:
            raise ClcpError(f"components= needs arrays with names. Rename them to {names}.")
    return speed(*(_joined(source, options._replace(variable=name)) for name in names))


def _joined(source: object, options: Options) -> Fields:
    parts = [in_region(part, options.region) for part in read(source, options)]
    parts = [as_stated(part, options.units, options.missing) for part in parts]
    if options.units or not is_screened(source, is_truth=options.is_truth):
        parts = [replace(p, values=screened(p.values, is_truth=options.is_truth)) for p in parts]
    return join(parts)
