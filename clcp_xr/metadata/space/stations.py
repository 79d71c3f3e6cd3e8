"""Which dimension holds stations, and which labels say who they are."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
import xarray as xr

from clcp_xr.metadata import axes, ids
from clcp_xr.metadata.axes import PLACES, Labelled
from clcp_xr.metadata.space import sphere
from clcp_xr.metadata.time import times

Data = TypeVar("Data", xr.DataArray, xr.Dataset)

_STATION = r"(station|stn|sta|stat|site|spot|location|loc|gauge|wmo|icao|synop|wigos)s?"
_DIMENSION = re.compile(rf"(n|num_?)?{_STATION}(_?(id|index|number|no|nr|code|name))?|id", re.I)
_ID = re.compile(rf"{_STATION}(_?(id|number|num|no|nr|code))?|(.*_)?(id|identifier)|code", re.I)
_NAME = re.compile(r"(.*_)?(name|label)s?", re.I)
_MESH = re.compile(r"values|n?_?(cell|col|node|face|grid_?point)s?|rgrid", re.I)


def find_dim(data: Labelled, among: Iterable[Hashable] | None = None) -> str | None:
    """The dimension of stations, if there is one. `among` are the field's, where they are known."""
    dims = [
        str(dim)
        for dim in (data.dims if among is None else among)
        if not any(axes.has_role(data, dim, role) for role in axes.STANDARD_NAMES)
    ]
    for dim in dims:
        if is_named(data, dim):
            return dim
    for dim in dims:
        if places(data, dim) and (id_names(data, dim) or not _MESH.fullmatch(dim)):
            return dim
    alone = among is not None and len(dims) == 1 and not _is_spread(data)
    return dims[0] if alone and any(_is_text(data[n]) for n in id_names(data, dims[0])) else None


def _is_spread(data: Labelled) -> bool:
    return any(data[name].ndim for name in sphere.place_names(data))


def is_named(data: Labelled, dim: str) -> bool:
    """Whether the dimension's name, or CF, says that it holds stations."""
    return bool(_DIMENSION.fullmatch(dim)) or any(map(is_declared, along(data, dim).values()))


def is_declared(labels: xr.Variable) -> bool:
    attrs = labels.attrs
    by_role = attrs.get("cf_role") in ("timeseries_id", "station_id")
    return by_role or attrs.get("standard_name") == "platform_id"


def along(data: Labelled, dim: str) -> dict[Hashable, xr.Variable]:
    """The coordinates that have one value for each station."""
    return {name: each for name, each in data.coords.variables.items() if each.dims == (dim,)}


def places(data: Labelled, dim: str) -> list[np.ndarray]:
    """Each station's latitude and longitude, or neither."""
    found = [data[name] for name in sphere.place_names(data)]
    return [each.values for each in found] if all(each.dims == (dim,) for each in found) else []


def id_names(data: Labelled, dim: str) -> list[Hashable]:
    """The coordinates that may be ids, the surest first. An index that only counts is none."""
    ranks = {}
    for name, labels in along(data, dim).items():
        if labels.dtype.kind not in "iufUSOT":
            continue
        if is_declared(labels):
            ranks[name] = 0
        elif name == dim:
            values = labels.values
            fractions = values.dtype.kind == "f" and (values % 1 > 0).any()
            if not (fractions or ids.is_count(values) or dim.endswith("index")):
                ranks[name] = 1
        elif _ID.fullmatch(str(name)) and _mostly_distinct(labels):
            ranks[name] = 2
        elif _is_text(labels) and len(set(labels.values.tolist())) == labels.size:
            ranks[name] = 3 if _NAME.fullmatch(str(name)) else 4
    # Among a few stations, countries or types may be all different by chance.
    doubtful = min(ranks.values(), default=4) < 4
    return sorted((n for n in ranks if not (doubtful and ranks[n] == 4)), key=ranks.__getitem__)


def _mostly_distinct(labels: xr.Variable) -> bool:
    """A `region_id` is shared by many. A station's id may be missing, or doubled by mistake."""
    given = [text for text in ids.texts(labels.values).tolist() if text]
    return 2 * len(set(given)) > len(given)


def _is_text(labels: xr.Variable | xr.DataArray) -> bool:
    return labels.dtype.kind in "USOT"


def listed(data: Labelled, dim: str, which: np.ndarray) -> str:
    """Some stations, for a message."""
    if (names := id_names(data, dim)) or not (known := places(data, dim)):
        return times.listed(ids.texts(data[names[0] if names else dim].values[which]).tolist())
    return times.listed([f"({y:g}, {x:g})" for y, x in np.transpose(known)[which]])


def with_ids(ds: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the stations' ids and places, wherever the file keeps them."""
    found = {}
    for name, variable in ds.variables.items():
        characters = variable.ndim == 2 and variable.dtype in ("S1", "U1")
        if variable.ndim > 1 + characters:
            continue
        if is_declared(variable) or (variable.ndim and _says_who(ds, str(name), variable)):
            labels = ids.decoded(variable)
            if labels is not variable or name not in ds.coords:
                found[name] = labels
    return ds.drop_vars(found).assign_coords(found) if found else ds


def _says_who(ds: xr.Dataset, name: str, variable: xr.Variable) -> bool:
    dim = str(variable.dims[0])
    is_place = any(name.lower() in axes.USUAL_NAMES[place] for place in PLACES)
    is_id = name == dim or _ID.fullmatch(name) or (_NAME.fullmatch(name) and _is_text(variable))
    if not (is_place or is_id) or any(axes.has_role(ds, dim, r) for r in axes.STANDARD_NAMES):
        return False
    return name != dim or variable.dtype.kind in "SO"


def renamed(data: Data, dim: str, name: str) -> Data:
    """With the dimension called `name`. Its index stays beside it, unless that only counts."""
    if dim == name:
        return data
    if dim in data.coords and name not in data.coords and dim not in id_names(data, dim):
        return data.rename({dim: name})
    return data.swap_dims({dim: name})
