"""A result as every export shows it, whether it comes from memory or from one of our files."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.writers import cf
from clcp_xr.io.writers.read_back import by_run, with_text_labels
from clcp_xr.metadata import axes
from clcp_xr.metadata.space.districts import INDEX, OUTLINES, REGION, Districts
from clcp_xr.metadata.time import leads
from clcp_xr.metadata.time.date_labels import with_dates
from clcp_xr.metadata.time.intervals import INTERVAL
from clcp_xr.metadata.time.window import Window, windows_of, with_own_windows

SETS = ("warning_level", "warning", "included", "lower", "median", "upper")
_RUN = "forecast_reference_time"
_MOST_REPEATS = 100_000


def exported(ds: xr.Dataset) -> xr.Dataset:
    """In memory, with the set as its first variable, and `valid_start` and `valid_end`."""
    if not ds.data_vars or not all(ds.sizes.values()):
        raise ClcpError("The result is empty. Check the selection that made it.")
    if any("_FillValue" in array.attrs for array in ds.values()):
        ds = xr.decode_cf(ds, decode_timedelta=True)
    ds = ds.drop_vars(["time_bounds", "step_bounds"], errors="ignore")
    ds = ds.set_coords([name for name in ds if cf.is_grid_mapping(ds[name])])
    ds = cf.without_foreign_coords(with_dates(cf.with_flat_indexes(ds)))
    ds = by_run(with_text_labels(with_own_windows(ds)))
    for in_file, name in {_RUN: "time", "forecast_period": "step"}.items():
        if in_file in ds.coords and name not in ds.variables:
            ds = ds.rename({in_file: name})
    if "chance" in ds:  # a shaped `probability` would be taken for one
        ds = ds.drop_vars(["probability", "probability_threshold"], errors="ignore")
    if "warning" in ds and "event" in ds["warning"].attrs and "event" not in ds.variables:
        ds = ds.assign_coords(event=ds["warning"].attrs["event"])
    if (districts := Districts.carried_by(ds)) and INDEX in ds.coords and REGION not in ds.coords:
        names = np.array([*districts.names, None], object)[ds[INDEX].values.astype(int)]
        ds = ds.assign_coords({REGION: (ds[INDEX].dims, names)})
    names = dict.fromkeys([*(name for name in SETS if name in ds), *ds.data_vars])
    ds = xr.Dataset({name: ds.variables[name] for name in names}, ds.coords, ds.attrs)
    ds = ds.assign_coords(_valid_interval(ds)).compute()
    first = [dim for role in ("sample", "lead") for dim in ds.dims if axes.has_role(ds, dim, role)]
    return ds.transpose(
        *first, *(d for d in max(ds.values(), key=np.ndim).dims if d not in first), ...
    )


def _valid_interval(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """Nothing where the labels do not tell. An instant starts when it ends."""
    windows = windows_of(ds)
    if (end := _valid_end(ds, windows)) is None:
        return {}
    lengths = [window.seconds[1] - window.seconds[0] for window in windows]
    if len(set(lengths)) == 1:
        length = xr.Variable((), lengths[0])
    elif "step" in ds.dims and len(lengths) == ds.sizes["step"]:
        length = xr.Variable("step", lengths)
    elif INTERVAL in ds.coords:
        length = ds[INTERVAL].variable
    elif windows or any("cell_methods" in array.attrs for array in ds.values()):
        return {"valid_end": end}
    else:
        length = xr.Variable((), 0)
    return {"valid_start": _later(end, -length), "valid_end": end}


def _valid_end(ds: xr.Dataset, windows: Sequence[Window]) -> xr.Variable | None:
    dated = {
        name: coordinate.attrs.get("standard_name")
        for name, coordinate in ds.coords.items()
        if axes.holds_dates(coordinate) and axes.has_role(ds, name, "sample")
    }
    valid = [name for name in dated if name == "valid_time" or dated[name] == "time"]
    if valid:
        name = "valid_time" if "valid_time" in valid else valid[0]
        return xr.Variable(ds[name].dims, ds[name].values)
    if not dated:
        return None
    name = "time" if "time" in dated else next(iter(dated))
    run = xr.Variable(ds[name].dims, ds[name].values)
    if (lead := axes.find_coord(ds, "lead")) and (unit := leads.seconds_per_unit(ds[lead])):
        values = ds[lead].values
        seconds = values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values * unit
        return _later(run, xr.Variable(ds[lead].dims, seconds))
    if lead or len(windows) > 1 or any(axes.has_role(ds, dim, "lead") for dim in ds.dims):
        return None
    if windows:
        return _later(run, xr.Variable((), windows[0].seconds[1]))
    return None if dated[name] == _RUN else run


def _later(dates: xr.Variable, seconds: xr.Variable) -> xr.Variable:
    sizes = {**dates.sizes, **seconds.sizes}
    offsets = np.asarray(np.rint(seconds.set_dims(sizes).values)).astype("m8[s]")
    offsets = offsets if dates.dtype.kind == "M" else offsets.astype(object)
    return xr.Variable(tuple(sizes), np.asarray(dates.set_dims(sizes).values + offsets))


def labels_of(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """The dimensions and then the other coordinates, but for those that only carry attributes."""
    dims = [dim for array in ds.values() for dim in array.dims]
    return {
        str(name): ds[name].variable.to_base_variable()
        for name in dict.fromkeys([*sorted(dims, key=lambda dim: _position(ds, dim)), *ds.coords])
        if name not in (OUTLINES, INDEX) and not cf.is_grid_mapping(ds[name])
    }


def _position(ds: xr.Dataset, dim: Hashable) -> int:
    widest = max(ds.values(), key=np.ndim).dims
    return widest.index(dim) if dim in widest else len(widest)


def notes_of(ds: xr.Dataset) -> dict[str, str]:
    """What a row or a feature says of itself. `source` is what labels synthetic data."""
    arrays = list(ds.values())
    units = [str(array.attrs["units"]) for array in arrays if "units" in array.attrs]
    notes = {
        "units": next((each for each in units if each != "1"), "1" if units else ""),
        "long_name": arrays[0].attrs.get("long_name") if next(iter(ds)) in SETS else None,
        **{key: ds.attrs.get(key) for key in ("promise", "source", "comment")},
    }
    return {
        f"clcp_{key}" if key in ds.variables else key: str(text)
        for key, text in notes.items()
        if text is not None
    }


def is_long(count: int) -> bool:
    """Whether so many rows would be mostly copies of the promise, if each had one."""
    return count > _MOST_REPEATS


def attributes_of(ds: xr.Dataset) -> dict[str, Any]:
    """The global attributes, with the α and δ of what is left after a selection."""
    own = {name: np.unique(ds[name]).squeeze() for name in ("alpha", "delta") if name in ds.coords}
    attrs = cf.writable(ds.attrs | own)
    attrs.pop("Conventions", None)
    return {name: np.asarray(value).tolist() for name, value in attrs.items()}


def fields(
    ds: xr.Dataset, name: Hashable, cells: Sequence[Hashable]
) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Each field of a variable, with its dimensions in the order of `cells`, and its labels."""
    array = ds.variables[name].transpose(..., *cells)
    outer = dict(zip(array.dims[: -len(cells)], array.shape, strict=False))
    labels = {
        key: plain(label.set_dims(outer).transpose(*outer).values)
        for key, label in labels_of(ds).items()
        if set(label.dims) <= set(outer)
    }
    for at in np.ndindex(*outer.values()):
        yield array.values[at], {key: values[at] for key, values in labels.items()}


def numbers(values: np.ndarray) -> np.ndarray:
    """Durations in hours, and anything else as it is."""
    return np.asarray(values / np.timedelta64(1, "h")) if values.dtype.kind == "m" else values


def plain(values: np.ndarray) -> np.ndarray:
    """As Python's numbers, text and None. Dates are ISO 8601, in UTC."""
    values = numbers(values)
    flat = values.ravel()
    if values.dtype.kind == "M":
        listed = np.datetime_as_string(flat, "s", "UTC").tolist()
    elif values.dtype == np.float32:
        listed = flat.astype(str).astype(float).tolist()
    else:
        listed = [_plain(value) for value in flat.tolist()]
    result = np.array(listed, object)
    result[pd.isna(flat)] = None
    return result.reshape(values.shape)


def _plain(value: Any) -> Any:
    if hasattr(value, "calendar"):
        return f"{value.isoformat()}Z"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float) else str(value)
