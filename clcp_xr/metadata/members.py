"""Which member is which. A model may treat each in its own way."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.metadata import grids
from clcp_xr.metadata.axes import Layout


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
        order = grids.exact_positions(present, known)
        if (order >= 0).all():
            return ds.isel(grids.needed({member: order}, ds))
    by_position = known is None or present is None
    return ds.drop_vars([member], errors="ignore") if by_position else ds
