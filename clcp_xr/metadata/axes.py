"""Which dimension is which: samples, members, leads, and the field."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError

Labelled = xr.Dataset | xr.DataArray

# cf_xarray is not used here: it knows no lead axis, and no unattributed names such as `number`.
STANDARD_NAMES = {
    "sample": {"time", "forecast_reference_time"},
    "member": {"realization"},
    "lead": {"forecast_period"},
    "latitude": {"latitude"},
    "longitude": {"longitude"},
}
_USUAL_NAMES = {
    "sample": "time valid_time init_time init reftime reference_time forecast_reference_time "
    "date day sample samples case",
    "member": "number member members realization realisation ensemble ensemble_member ens "
    "member_id perturbationnumber",
    "lead": "step lead leads lead_time leadtime lead_day lead_days lead_hour lead_hours "
    "lead_minute lead_minutes lead_seconds lead_month lead_months "
    "prediction_timedelta forecast_period forecast_hour fhour horizon",
    "latitude": "latitude lat xlat nav_lat",
    "longitude": "longitude lon xlong nav_lon",
}
USUAL_NAMES = {role: set(names.split()) for role, names in _USUAL_NAMES.items()}
_LEAD_UNITS = ("days", "day", "hours", "hour", "h", "minutes", "minute", "seconds")
OUTER = ("time", "number", "step")
"""What the readers call samples, members and leads."""
PLACES = {"latitude": "degrees_north", "longitude": "degrees_east"}


@dataclass(frozen=True)
class Layout:
    """The role of each dimension. The field is whatever one loss is counted over."""

    sample: str
    member: str | None
    lead: str | None
    field: tuple[str, ...]

    @property
    def outer(self) -> tuple[str, ...]:
        """The dimensions along which there is one field after another."""
        return (self.sample,) if self.lead is None else (self.sample, self.lead)


def holds_dates(array: xr.DataArray) -> bool:
    """Whether the values are dates, in any calendar."""
    if array.dtype.kind == "O" and array.size and array.chunks is None:
        return hasattr(array.values.flat[0], "calendar")
    return array.dtype.kind == "M"


def has_role(data: Labelled, name: Hashable, role: str) -> bool:
    """Whether a dimension or coordinate plays `role`, by its CF attributes, type or name."""
    if name in data.coords:
        coordinate = data.coords[name]
        declared = coordinate.attrs.get("standard_name")
        for candidate, standard_names in STANDARD_NAMES.items():
            if declared in standard_names:
                return role == candidate
        if coordinate.dtype.kind == "m":
            return role == "lead"
        if holds_dates(coordinate):
            return role == "sample"
        if name != "time" and coordinate.attrs.get("units") in _LEAD_UNITS:
            return role == "lead"
        if role in PLACES and coordinate.attrs.get("units") == PLACES[role]:
            return True
    return str(name).lower() in USUAL_NAMES[role]


def find_dim(
    data: Labelled, role: str, named: str | None = None, *, taken: Iterable[str | None] = ()
) -> str | None:
    """The one dimension that plays `role`, or None. `named` overrides the search."""
    free = [str(dim) for dim in data.dims if dim not in set(taken)]
    if named is not None:
        if named not in free:
            raise ClcpError(
                f"{role}_dim={named!r} is not a free dimension of the data. Choose from {free}."
            )
        return named
    found = [dim for dim in free if has_role(data, dim, role)]
    if len(found) > 1:
        raise ClcpError(
            f"The {role} dimension is ambiguous: it could be any of {found}. Name it with "
            f"{role}_dim=, and the others' roles likewise."
        )
    return found[0] if found else None


def find_coord(data: Labelled, role: str) -> str | None:
    """The first coordinate, of any shape, that plays `role`."""
    return next((str(name) for name in data.coords if has_role(data, name, role)), None)


def find_roles(
    data: Labelled,
    *,
    sample_dim: str | None = None,
    member_dim: str | None = None,
    lead_dim: str | None = None,
) -> tuple[str | None, str | None, str | None]:
    """The sample, member and lead dimensions, each None if absent."""
    member = find_dim(data, "member", member_dim, taken=[sample_dim, lead_dim])
    if member is None and sample_dim is None and "sample" in set(data.dims) - {lead_dim}:
        # Beside a dimension of dates, `sample` is what generative models call their members.
        dated = [
            dim for dim in set(data.indexes) & set(data.dims) - {lead_dim} if holds_dates(data[dim])
        ]
        member = "sample" if dated and "sample" not in dated else None
    lead = find_dim(data, "lead", lead_dim, taken=[sample_dim, member])
    lead = lead or _lead_of_valid_time(data, sample_dim, member)
    return find_dim(data, "sample", sample_dim, taken=[member, lead]), member, lead


def steady_offset(data: Labelled, dates: Hashable, sample: Hashable) -> xr.Variable | None:
    """The seconds from each sample's date to `dates`, if they are the same for every sample."""
    if dates == sample or sample not in data.coords:
        return None
    later, start = data.coords[dates], data.coords[sample]
    if not (holds_dates(later) and holds_dates(start) and later.dtype.kind == start.dtype.kind):
        return None
    ahead = (later.variable - start.variable).transpose(sample, ...)
    seconds = ahead.values.astype("m8[s]") / np.timedelta64(1, "s")
    least, most = np.fmin.reduce(seconds), np.fmax.reduce(seconds)
    return xr.Variable(ahead.dims[1:], least) if (least == most).all() else None


def _lead_of_valid_time(data: Labelled, sample: str | None, member: str | None) -> str | None:
    """A table of valid dates, start by X, shows X to be the lead, whatever it is called."""
    for name, coordinate in data.coords.items():
        if coordinate.ndim != 2 or member in coordinate.dims:
            continue
        for start in [sample] if sample else coordinate.dims:
            ahead = steady_offset(data, name, start) if start in coordinate.dims else None
            if ahead is None:
                continue
            # Stations that report at their own hours also make such a table, but not a rising one.
            rising = ahead.size > 1 and (np.diff(ahead.values) > 0).all()
            if rising or has_role(data, ahead.dims[0], "sample"):
                return str(ahead.dims[0])
    return None


def sample_dim_of(data: Labelled, named: str | None = None) -> str:
    """The sample dimension, which must exist and hold each label once."""
    sample = named if named in data.dims else find_roles(data, sample_dim=named)[0]
    if sample is None:
        raise ClcpError(
            f"None of the dimensions {list(data.dims)} looks like time or samples. "
            "Name it with sample_dim=."
        )
    require_unique(data, sample)
    return sample


def require_unique(data: Labelled, dim: str) -> None:
    """Refuse repeated or missing labels along `dim`."""
    index = data.indexes.get(dim)
    if index is None:
        return
    if index.nlevels > 1:
        raise ClcpError(
            f"{dim!r} is a stacked dimension. Give it plain labels first, with "
            f"ds.reset_index({dim!r})."
        )
    if index.hasnans:
        raise ClcpError(
            f"{dim!r} has missing labels. Drop those entries: ds.isel({dim}=ds[{dim!r}].notnull())."
        )
    # A copy: before pandas 3, every slice of an index that was found to repeat is taken to repeat.
    if len(repeated := index[index.copy(deep=True).duplicated()]):
        raise ClcpError(
            f"{dim!r} has {len(repeated)} duplicate label(s), the first being {repeated[0]}, and "
            f"a case must count once. Remove them with ds.drop_duplicates({dim!r})."
        )
