"""Taking the variables that are needed from a user's Dataset, with labels that can be relied on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes, members, stations
from clcp_xr.metadata.date_labels import with_dates
from clcp_xr.metadata.plain_numbers import plain_numbers

_LARGEST_LABELS = 256 * 2**20
_NAMES_OF_RESULTS = (
    "alpha delta lam n probability_threshold lower median upper probability chance warning "
    "included loss size exceeded hits false_alarms misses exceedance"
)


def select(
    ds: xr.Dataset, wanted: Sequence[str], names: Mapping[str, str], sample: str | None = None
) -> xr.Dataset:
    """Only the `wanted` variables, with `forecast` and `truth` so called."""
    if not isinstance(ds, xr.Dataset):
        raise ClcpError(
            f"The cases must be a Dataset, not a {type(ds).__name__}. Give one that holds the "
            "forecast and the truth."
        )
    ds = members.with_labels(stations.with_ids(ds))
    variables: dict[str, Any] = {}
    for name in wanted:
        own = names.get(name, name)
        if not isinstance(own, str) or own not in ds.variables:
            remedy = f"Name it with {name}=" if name in names else "Add it, or correct the name"
            raise ClcpError(
                f"The Dataset has no variable {own if isinstance(own, str) else type(own)!r}; "
                f"it has {list(ds.data_vars)}. {remedy}."
            )
        variables[name] = plain_numbers(ds.variables[own])
    dims = {dim for variable in variables.values() for dim in variable.dims}
    _check_dims(ds, dims)
    mappings = {variable.attrs.get("grid_mapping") for variable in variables.values()}
    ds = _unstacked(ds.set_coords([name for name in ds.data_vars if name in mappings]))
    coords = {
        name: labels_in_memory(coordinate.variable)
        for name, coordinate in ds.coords.items()
        if set(coordinate.dims) <= dims
        and name not in (*variables, *_NAMES_OF_RESULTS.split())
        and (coordinate.chunks is None or coordinate.nbytes <= _LARGEST_LABELS)
    }
    return with_dates(xr.Dataset(variables, coords, ds.attrs), sample)


def labels_in_memory(labels: xr.Variable) -> xr.Variable:
    """Labels are read at once and in this thread, as xarray reads an index. Data never is."""
    return labels if labels.chunks is None else labels.compute(scheduler="synchronous")


def _check_dims(ds: xr.Dataset, dims: set[Any]) -> None:
    if empty := [dim for dim in dims if ds.sizes[dim] == 0]:
        raise ClcpError(
            f"The data is empty along {empty}. Check the selection that made it; a slice of "
            "descending latitudes, for one, must itself descend."
        )
    if taken := [dim for dim in dims if dim in _NAMES_OF_RESULTS.split()]:
        raise ClcpError(
            f"The dimension(s) {taken} have names that results use. Rename them, or select one "
            "value of each."
        )


def _unstacked(ds: xr.Dataset) -> xr.Dataset:
    """A stacked field keeps its levels as plain coordinates. Stacked times are refused later."""
    for dim in ds.dims:
        index = ds.indexes.get(dim)
        if isinstance(index, pd.MultiIndex) and not any(
            axes.holds_dates(ds[level]) for level in index.names
        ):
            ds = ds.reset_index(dim)
    return ds
