"""Wind speed from its two components, member by member and before any window."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata.axes import OUTER
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.quantity.units import convert, convertible, units_of
from clcp_xr.metadata.time.intervals import INTERVAL, statistic_of
from clcp_xr.metadata.time.window import stated_windows


def parse_components(components: Any, variable: object) -> tuple[str, str]:
    is_pair = isinstance(components, tuple | list) and len(components) == 2
    if not is_pair or set(map(type, components)) != {str} or len(set(components)) < 2:
        raise ClcpError(
            f"Cannot use components={components!r}. Name the wind's two components, as in "
            "components=('u10', 'v10')."
        )
    if variable is not None:
        raise ClcpError(f"Both {variable!r} and components= were given. Leave one out.")
    return components[0], components[1]


def speed(first: Fields, second: Fields) -> Fields:
    """Where either component lacks a field, so does the speed."""
    _require_components(first.values, second.values)
    u, v = xr.align(first.values, second.values, join="outer", copy=False)
    v = convert(v, units_of(u), what=repr(v.name))
    result = u.copy(deep=False, data=np.hypot(_real(u), _real(v.transpose(*u.dims))))
    kept = {
        key: u.attrs[key] for key in ("units", "cell_methods", "grid_mapping") if key in u.attrs
    }
    result.attrs = {"standard_name": "wind_speed", "long_name": "wind speed", **kept}
    present = None
    if first.present is not None and second.present is not None:
        ours, theirs = xr.align(first.present, second.present, join="outer", fill_value=False)
        present = ours & theirs
    return replace(first, values=result.rename("wind_speed"), present=present, precision=0.0)


def _real(component: xr.DataArray) -> Any:
    return component.data.astype(np.result_type(component.dtype, np.float32))


def _require_components(u: xr.DataArray, v: xr.DataArray) -> None:
    def refuse(cause: str, remedy: str) -> ClcpError:
        return ClcpError(
            f"No wind speed follows from {u.name!r} and {v.name!r}: {cause}. {remedy}."
        )

    for array in (u, v):
        if (units := units_of(array)) and not convertible(units, "m s-1"):
            raise refuse(f"{array.name!r} is in {units!r}", "Name the eastward and northward wind")
        if stated_windows(array.attrs):
            raise refuse("they were reduced over a window", "Give their steps, and window=")
    if (units_of(u) is None) != (units_of(v) is None):
        raise refuse("only one has units", "State them with units=")
    if statistic_of(u) != statistic_of(v) or set(u.dims) != set(v.dims):
        raise refuse(
            f"one is on {u.dims} ({statistic_of(u) or 'instants'}), and the other on {v.dims} "
            f"({statistic_of(v) or 'instants'})",
            "Give both for the same hours, and bring a staggered grid to its cells' centres",
        )
    shared = {dim: np.intersect1d(u[dim], v[dim]) for dim in u.indexes if dim in v.indexes}
    for dim in u.dims:
        may_differ = dim in shared and dim in (*OUTER, "station")
        common = len(shared[dim]) if dim in shared else u.sizes[dim]
        if not common or not (may_differ or u.sizes[dim] == v.sizes[dim] == common):
            raise refuse(f"they differ in {dim!r}", "Give both for the same times and cells")
    labels = u.coords.to_dataset().sel(shared), v.coords.to_dataset().sel(shared)
    for name in set(u.coords) & set(v.coords) - {u.attrs.get("grid_mapping")}:
        ours, theirs = (each[name].variable for each in labels)
        if ((ours != theirs) & ours.notnull() & theirs.notnull()).any():
            what = "the hours that they cover" if name == INTERVAL else repr(name)
            raise refuse(f"they differ in {what}", "Give both for the same height, hours and cells")
    if statistic_of(u) not in (None, "point"):
        warn(
            f"{u.name!r} and {v.name!r} are each a {statistic_of(u)} over time, and the speed of "
            f"those is not the {statistic_of(u)} speed. Use instantaneous components if you can."
        )
