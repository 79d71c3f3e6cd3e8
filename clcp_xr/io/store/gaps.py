"""What a stored day lacks, and filling it in when it arrives."""

from __future__ import annotations

import numpy as np
import xarray as xr

from clcp_xr.io.store.layout import Store
from clcp_xr.metadata import axes
from clcp_xr.metadata.distribution_axis import is_axis
from clcp_xr.metadata.space import stations
from clcp_xr.metadata.space.grids import take


def lacks_a_field(days: xr.Dataset) -> np.ndarray:
    lacking = np.zeros(days.sizes["time"], bool)
    for array in days.data_vars.values():
        if "time" in array.dims and array.dtype.kind == "f":
            outer = [
                d
                for d in array.dims
                if is_axis(days, d) or any(axes.has_role(days, d, r) for r in ("member", "lead"))
            ]
            field = [dim for dim in array.dims if dim != "time" and dim not in outer]
            lacking |= array.isnull().all(field).any(outer).values
    return lacking


def filled_in(
    store: Store, stored: xr.Dataset, day: xr.Dataset, where: int, incomplete: set
) -> bool:
    """Fill what a stored day lacks. Returns whether there was anything to fill."""
    names = [
        name for name, a in stored.data_vars.items() if "time" in a.dims and a.dtype.kind == "f"
    ]
    before = stored[names].isel(time=[where]).compute()
    after = before.copy(
        data={name: before[name].variable.fillna(day[name].variable).data for name in names}
    )
    changed = not after.equals(before)
    if changed:
        store.write(after.reset_coords(drop=True), where)
    if not lacks_a_field(after)[0]:
        incomplete.discard(where)
    return changed


def late_reports(ds: xr.Dataset, stored: xr.Dataset, position: np.ndarray) -> np.ndarray:
    """The days of `ds` that have truth at a station where the store has none.

    Most days lack some station for good, so the truth alone is compared, and no forecast is read.
    """
    days = np.flatnonzero(position >= 0)
    has_truth = "truth" in stored and "time" in stored["truth"].dims
    if not (len(days) and has_truth and stations.find_dim(stored, stored["truth"].dims)):
        return days[:0]
    gaps = take(stored["truth"], {"time": position[days]}).variable.isnull().compute()
    field = [dim for dim in gaps.dims if dim != "time"]
    if not (has_gap := gaps.any(field).values).any():
        return days[:0]
    given = take(ds["truth"], {"time": days[has_gap]}).variable.notnull()
    return days[has_gap][(given & gaps.isel(time=has_gap)).any(field).values]
