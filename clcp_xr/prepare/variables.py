"""Taking the variables that are needed from a user's Dataset, with labels that can be relied on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes, members
from clcp_xr.metadata.axes import Layout
from clcp_xr.metadata.quantity.plain_numbers import plain_numbers
from clcp_xr.metadata.space import stations
from clcp_xr.metadata.time.date_labels import with_dates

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
    _check_sizes_and_names(ds, dims)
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


def check_dims(
    ds: xr.Dataset, inputs: Sequence[str], layout: Layout, extra_dims: Sequence[str]
) -> None:
    """Refuse inputs and truth that do not line up cell by cell."""
    for dim in layout.outer:
        axes.require_unique(ds, dim)
    input_dims = {dim for name in inputs for dim in ds[name].dims}
    unexplained = input_dims - {*layout.outer, layout.member, *layout.field, *extra_dims}
    if unexplained:
        raise ClcpError(
            f"The forecast's dimension(s) {sorted(map(str, unexplained))} are ambiguous: they are "
            f"not in the field {list(layout.field)}, nor known as samples, members or leads. Name "
            "them with member_dim= or lead_dim=, or select one value. If they are its grid, the "
            "truth or the calibration is for other cells."
        )
    absent = [dim for dim in (*layout.outer, *layout.field, *extra_dims) if dim not in input_dims]
    if absent:
        raise ClcpError(
            f"The forecast lacks the dimension(s) {absent}; it has {sorted(map(str, input_dims))}. "
            "Put it on the same grid and dimension names; clcp.pair does that for the truth."
        )
    if "truth" in ds:
        _check_truth_dims(ds, layout)


def _check_truth_dims(ds: xr.Dataset, layout: Layout) -> None:
    dims, expected = set(ds["truth"].dims), {*layout.outer, *layout.field}
    # One truth serves every lead only where samples are labelled by the time they are valid at.
    by_valid_time = layout.sample == "valid_time"
    if dims != expected and not (by_valid_time and dims == expected - {layout.lead}):
        raise ClcpError(
            f"The truth has dimensions {list(ds['truth'].dims)}, but needs one value for each of "
            f"{[*layout.outer, *layout.field]}. Match it to the forecast with clcp.pair; if the "
            "samples are labelled by valid time already, call that dimension 'valid_time'."
        )


def _check_sizes_and_names(ds: xr.Dataset, dims: set[Any]) -> None:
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
