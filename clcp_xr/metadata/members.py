"""Which member is which. A model may treat each in its own way."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.metadata import axes, ids
from clcp_xr.metadata.axes import Layout
from clcp_xr.metadata.space import grids, stations


def with_labels(ds: xr.Dataset, *, over_counts: bool = False) -> xr.Dataset:
    """Make the members' labels their index, where they are kept beside it or as data.

    An index that is there stays, unless `over_counts` and it only numbers the positions.
    """
    for name in [name for name, variable in ds.variables.items() if variable.ndim <= 1]:
        labels = ds.variables[name]
        declared = labels.attrs.get("standard_name") == "realization"
        if name in ds.dims or not (declared or str(name).lower() in axes.USUAL_NAMES["member"]):
            continue
        if not labels.ndim:
            ds = ds.set_coords(name)
            continue
        dim = str(labels.dims[0])
        role = next((role for role in axes.STANDARD_NAMES if axes.has_role(ds, dim, role)), None)
        is_member = role == "member" or (
            role is None and (declared or name == "realization") and not stations.is_named(ds, dim)
        )
        free = dim not in ds.coords or (over_counts and ids.is_count(ds[dim].values))
        if is_member and free and len(set(values := ids.decoded(labels).values)) == labels.size:
            ds = ds.drop_vars([name]).assign_coords(
                {dim: (dim, values, {"standard_name": "realization"})}
            )
    return ds


def member_labels(ds: xr.Dataset, layout: Layout) -> np.ndarray | None:
    """None where only position tells members apart, as in runs joined into a lagged ensemble."""
    index = ds.indexes.get(layout.member)
    return ds[layout.member].values if index is not None and index.is_unique else None


def in_known_order(ds: xr.Dataset, layout: Layout, known: np.ndarray | None) -> xr.Dataset:
    """Match members to those seen before: by label if both have labels, else by position."""
    member, present = layout.member, member_labels(ds, layout)
    if member is None:
        return ds
    if known is not None and len(known) == ds.sizes[member]:
        if present is None:
            return ds.assign_coords({member: known})
        order = ids.positions(present, known)
        if (order >= 0).all():
            return ds.isel(grids.needed({member: order}, ds))
    by_position = known is None or present is None
    return ds.drop_vars([member], errors="ignore") if by_position else ds
