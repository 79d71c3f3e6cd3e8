"""CF's ragged arrays, in which the reports of all stations lie along one dimension."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution.size_limits import check_table
from clcp_xr.metadata import axes
from clcp_xr.metadata.time import times

_LINKS = {"sample_dimension", "instance_dimension"}


def is_link(variable: xr.Variable) -> bool:
    """Whether it counts each station's reports, or gives each report's station."""
    return variable.ndim == 1 and bool(_LINKS & set(variable.attrs))


def on_stations(ds: xr.Dataset, name: str, origin: str) -> xr.Dataset:
    """With this variable on times and stations, if it is ragged. It is then read, as a table is."""
    links = [variable for variable in ds.variables.values() if is_link(variable)]
    if not links or name not in ds:
        return ds
    link, values = links[0], ds.variables[name]
    report = link.attrs.get("sample_dimension", link.dims[0])
    station = link.attrs.get("instance_dimension", link.dims[0])
    if report not in values.dims or station not in ds.dims:
        return ds
    dated = [n for n in ds.variables if ds[n].dims == (report,) and axes.holds_dates(ds[n])]
    if len(links) > 1 or values.ndim > 1 or len(dated) != 1:
        raise ClcpError(
            f"{origin} is a ragged array, but not of one value and one time for each report. Put "
            f"{name!r} on times and stations, or in a table."
        )
    rows, labels = pd.factorize(ds[dated[0]].values, sort=True)
    columns = np.nan_to_num(link.values, nan=-1).astype(int)
    if "sample_dimension" in link.attrs:
        columns = np.repeat(np.arange(len(columns)), columns.clip(0))
    if len(columns) > len(rows) or columns.max(initial=0) >= ds.sizes[station]:
        raise ClcpError(f"{origin} counts reports or stations that it lacks. Retrieve it again.")
    check_table({"time": len(labels), "station": ds.sizes[station]}, origin)
    used = np.flatnonzero((rows[: len(columns)] >= 0) & (columns >= 0))  # the rest is reserved

    def placed(given: np.ndarray, at: tuple[np.ndarray, ...], empty: np.ndarray) -> np.ndarray:
        known = used[~pd.isnull(given[used]).reshape(len(used), -1).any(axis=1)]
        where = tuple(each[known] for each in at)
        empty[where] = given[known]
        if (differ := np.nonzero(empty[where] != given[known])[0]).size:
            raise ClcpError(
                f"Reports of {origin} conflict at {times.stamp(labels[where[0][differ[0]]])}: "
                "a station has two values, or they cover different hours. Keep one of each."
            )
        return empty

    empty = np.full((len(labels), ds.sizes[station]), np.nan, np.result_type(values.dtype, "f4"))
    cube = placed(values.values, (rows, columns), empty)
    time = ds.variables[dated[0]]
    result = ds.drop_dims(report).assign_coords(time=("time", labels, time.attrs))
    if (bounds := time.attrs.get("bounds", time.encoding.get("bounds"))) in ds.variables:
        edges = ds.variables[bounds].transpose(report, ...)
        spans = placed(edges.values, (rows,), edges.values[: len(labels)].copy())
        result[bounds] = ("time", edges.dims[1]), spans
        result["time"].attrs["bounds"] = bounds
    return result.assign({name: (("time", station), cube, values.attrs, values.encoding)})
