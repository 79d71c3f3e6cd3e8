"""Whether new days belong in a store."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.atomic import Place
from clcp_xr.metadata.axes import PLACES
from clcp_xr.metadata.distribution_axis import meaning_of_thresholds
from clcp_xr.metadata.domain import REGRID
from clcp_xr.metadata.quantity.units import convert, units_of
from clcp_xr.metadata.space import grids, station_matching, stations
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.window import window_attrs


def on_all_stations(
    ds: xr.Dataset, stored: xr.Dataset, path: Place
) -> tuple[xr.Dataset, xr.Dataset]:
    """Both on the store's stations and then on any new ones, with NaN where they have none."""
    dim = stations.find_dim(stored, stored.dims)
    if dim is None:
        return ds, stored
    stored = stations.with_ids(stored)
    ds = stations.renamed(ds, dim if dim in ds.dims else stations.find_dim(ds) or dim, dim)
    match = station_matching.match(ds, stored, dim, ("these days", str(path)))
    if match is None:
        return ds, stored
    new = np.flatnonzero(match.inverse(ds.sizes[dim]).found < 0)
    everyone = station_matching.extended(stored, ds, dim, match)
    ds = station_matching.placed(ds, dim, np.r_[match.found, new], everyone)
    held = np.r_[np.arange(stored.sizes[dim]), np.full(len(new), -1)]
    wider = (
        station_matching.placed(stored.chunk(time="auto"), dim, held, everyone)
        if len(new)
        else stored
    )
    # What is known of a station, such as its height, stays known while it is absent.
    fixed = [n for n in wider if n in ds and dim in wider[n].dims and "time" not in wider[n].dims]
    for name in fixed:
        ours, theirs = ds[name].variable, wider[name].variable
        ds = ds.assign({name: ours.where(xr.Variable(dim, np.r_[match.found, new] >= 0), theirs)})
        wider = wider.assign({name: theirs.where(xr.Variable(dim, held >= 0), ours)})
    return ds, wider


def like_stored(ds: xr.Dataset, stored: xr.Dataset, path: Place) -> xr.Dataset:
    """`ds` in the store's units and order. Anything else that differs is refused."""

    def require_same(what: str, ours: Any, theirs: Any) -> None:
        if ours != theirs:
            raise ClcpError(
                f"These days do not fit {path}, which is unchanged: {what} is {ours} here, and "
                f"{theirs} there. Open and pair them as before, or write a new store."
            )

    require_same("the set of variables", _along_time(ds), _along_time(stored))
    if stored.sizes["time"]:
        require_same("the calendar", *(times.calendar_of(each["time"]) for each in (ds, stored)))
    for name in stored.data_vars:
        require_same(f"whether {name!r} is present", name in ds, True)
        for what, read in _ASPECTS.items():
            require_same(f"{what} of {name!r}", read(ds[name]), read(stored[name]))
        ds = ds.assign({name: convert(ds[name], units_of(stored[name]), what=repr(name))})
        fits = ds[name].dtype.kind == "f" or np.can_cast(ds[name].dtype, stored[name].dtype)
        if stored[name].dtype.kind in "iub" and (not fits or ds[name].dtype.kind == "f"):
            require_same(f"the type of {name!r}", ds[name].dtype, stored[name].dtype)

    sizes = {str(dim): size for dim, size in stored.sizes.items() if dim != "time"}
    order = grids.field_order(ds, stored, sizes, what=f"these days, for {path},", exact=True)
    ds = ds.isel(grids.needed(order, ds))
    for name, theirs in stored.variables.items():
        if "time" not in theirs.dims and name not in stored.indexes and name in ds.variables:
            same = grids.same_places if name in PLACES else _same_values
            if not same(ds[name], stored[name]):
                require_same(repr(name), _shown(ds[name]), f"{_shown(stored[name])} (not the same)")
    return ds


def differing(day: xr.Dataset, stored: xr.Dataset) -> list[str]:
    """The variables whose values for one day disagree, where both have one."""
    names = []
    for name, theirs in stored.data_vars.items():
        if theirs.dtype.kind in "iuf":
            before, now = theirs.values, day[name].transpose(*theirs.dims).values
            scale = np.abs(np.nan_to_num(before)).max(initial=0)
            # Packing the same field twice moves it by a few parts in 65,536.
            if (np.abs(now.astype(float) - before) > 1e-4 * scale).any():
                names.append(str(name))
    return names


def _reduction(array: xr.DataArray) -> dict[Any, Any]:
    methods = {key: array.attrs[key] for key in {"cell_methods"} & set(array.attrs)}
    return window_attrs(array.attrs) | methods


_ASPECTS = {
    "the window": _reduction,
    "the set of dimensions": lambda array: sorted(map(str, array.dims)),
    "the meaning of the thresholds": meaning_of_thresholds,
    "regrid=": lambda array: array.attrs.get(REGRID),
    "having units": lambda array: units_of(array) is not None,
}


def _along_time(ds: xr.Dataset) -> list[str]:
    return sorted(str(name) for name, variable in ds.variables.items() if "time" in variable.dims)


def _same_values(ours: xr.DataArray, theirs: xr.DataArray) -> bool:
    if "grid_mapping_name" in theirs.attrs:
        return True
    if ours.dtype.kind in "USOT":
        return str(ours.values.tolist()) == str(theirs.values.tolist())
    return ours.variable.broadcast_equals(theirs.variable)


def _shown(array: xr.DataArray) -> str:
    if array.dtype.kind == "m":
        return times.hours(times.seconds(array).ravel())
    return times.listed([str(value) for value in array.values.ravel()], 4)
