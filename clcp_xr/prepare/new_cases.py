"""Checking new data against the domain of a calibration or a fitted model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.execution import blocks
from clcp_xr.execution.cluster import require_shared_stores
from clcp_xr.metadata import axes, members
from clcp_xr.metadata.axes import Layout
from clcp_xr.metadata.domain import Domain, origin_of
from clcp_xr.metadata.quantity.units import convert, units_of
from clcp_xr.metadata.space import grids
from clcp_xr.metadata.time import leads, times
from clcp_xr.metadata.time.window import Window, in_words, windows_of
from clcp_xr.prepare.cases import Cases, Naming, member_count
from clcp_xr.prepare.percentiles import on_known_axis
from clcp_xr.prepare.quantity.impossible_values import screened_cases
from clcp_xr.prepare.space.aggregation import on_known_districts
from clcp_xr.prepare.space.at_stations import on_known_stations
from clcp_xr.prepare.variables import check_dims, select


def conform(
    ds: xr.Dataset,
    domain: Domain,
    inputs: Sequence[str],
    naming: Naming,
    *,
    with_truth: bool,
    extra_dims: Sequence[str] = (),
) -> Cases:
    """Bring `ds` into the order and units of `domain`, lazily, or refuse.

    The leads may be a subset; the domain of the result holds those present.
    """
    held = getattr(ds, "variables", ())
    names = {
        role: given
        or (domain.names[role] if domain.names[role] in held or role not in held else role)
        for role, given in (("forecast", naming.forecast), ("truth", naming.truth))
    }
    wanted = [*inputs, "truth"] if with_truth else inputs
    ds = select(ds, wanted, names, naming.sample_dim or domain.layout.sample)
    if inputs[0] == "forecast" and "forecast" in domain.input_units:
        ds = on_known_axis(ds, names["forecast"], domain, (*naming.dims, *extra_dims))
    window = Window.from_attrs(ds[inputs[0]].attrs)
    if (window,) != domain.windows:  # if they agree, only the lead can be wrong
        _check_windows(windows_of(ds[inputs[0]]), domain.windows)
    ds, users_stations = on_known_stations(on_known_districts(ds, domain), domain)
    _check_origin(origin_of(ds[inputs[0]]), domain.origin)
    ds, layout, added_dims = _with_outer_dims(ds, domain, naming)
    check_dims(ds, inputs, layout, extra_dims)
    ahead = leads.lead_seconds(ds, layout, window)
    ds, coords = _on_leads(blocks.chunked_if_on_disk(ds, layout.sample), layout, domain)
    require_shared_stores(ds)
    ds = members.in_known_order(ds, layout, domain.member_labels)

    sizes = {**domain.sizes, **{dim: coords.sizes.get(dim, ds.sizes[dim]) for dim in extra_dims}}
    order = grids.field_order(ds, coords, sizes, what="the forecast", exact=True)
    order = grids.needed(order, ds)
    labels = {dim: coords[dim].variable for dim in sizes if dim in coords.indexes}
    users_labels = {dim: ds[dim].variable for dim in labels if dim in ds.indexes}
    ds = ds.isel(order).assign_coords(labels)
    grids.require_same_cells(ds, coords, layout.field, "the forecast")
    _check_lead_times(ahead, coords.variables.get(leads.SECONDS))
    _warn_of_other_scalars(ds, coords)
    return Cases(
        _in_units(screened_cases(ds, layout.member), domain, names),
        layout,
        replace(
            domain,
            layout=layout,
            coords=coords,
            names=names,
            members=member_count(ds, layout, domain.axis),
            origin=origin_of(ds[inputs[0]]) | dict(domain.origin),
            member_labels=members.member_labels(ds, layout),
        ),
        added_dims,
        {dim: np.argsort(found) for dim, found in order.items()},
        users_labels,
        users_stations,
    )


def _with_outer_dims(
    ds: xr.Dataset, domain: Domain, naming: Naming
) -> tuple[xr.Dataset, Layout, tuple[str, ...]]:
    """Find the dimensions, and turn a single day or lead into a dimension of length one."""
    known = domain.layout

    def named(given: str | None, before: str | None) -> str | None:
        return given or (before if before in ds.dims else None)

    sample, member, lead = axes.find_roles(
        ds.isel(dict.fromkeys(known.field, 0), drop=True, missing_dims="ignore"),
        sample_dim=named(naming.sample_dim, known.sample),
        member_dim=named(naming.member_dim, known.member),
        lead_dim=named(naming.lead_dim, known.lead),
    )
    if (member is None) != (known.member is None):
        was = f"{domain.members} members" if known.member else "no members"
        raise ClcpError(
            f"This was made from a forecast with {was}, and the present one has "
            f"{ds.sizes[member] if member else 'none'}. Give the same kind of forecast, or name "
            "its members with member_dim=."
        )
    if lead is not None and known.lead is None and ds.sizes[lead] == 1:
        ds, lead = ds.squeeze(lead), None
    added = []
    if sample is None:
        sample = known.sample
        if sample not in ds.coords:
            sample = axes.find_coord(ds, "sample") or sample
            sample = known.sample if sample in ds.coords and ds[sample].ndim else sample
        added.append(sample)
    if lead is None and known.lead is not None:
        lead = known.lead if known.lead in ds.coords else axes.find_coord(ds, "lead")
        if lead is None or ds[lead].ndim:
            raise ClcpError(
                f"Each lead has its own calibration ({_listed(domain.coords[known.lead])}), and "
                f"this forecast does not say which it is. Add the coordinate {known.lead!r}."
            )
        added.append(lead)
    ds = ds.expand_dims(added) if added else ds
    if lead is not None and known.lead is not None and lead != known.lead:
        ds, added = ds.rename({lead: known.lead}), [known.lead if d == lead else d for d in added]
        lead = known.lead
    return ds, Layout(sample, member, lead, known.field), tuple(added)


def _on_leads(ds: xr.Dataset, layout: Layout, domain: Domain) -> tuple[xr.Dataset, xr.Dataset]:
    """Refuse leads that were not calibrated. Returns the data, and the domain's coordinates."""
    lead, coords = domain.layout.lead, domain.coords
    before = lead or axes.find_coord(coords, "lead")
    now = layout.lead or axes.find_coord(ds, "lead")
    if before in domain.layout.field:
        return ds, coords
    if layout.lead is not None and lead is None:
        raise ClcpError(
            f"This was made for a single lead, and the forecast has several ({_listed(ds[now])}). "
            "Select the lead that it was made for."
        )
    if before is None or now is None or ds[now].ndim > 1:
        return ds, coords
    found = grids.positions(np.atleast_1d(coords[before].values), np.atleast_1d(ds[now].values))
    unlabelled = lead is not None and lead not in ds.indexes
    if (found < 0).any() or (unlabelled and ds.sizes[lead] != coords.sizes[lead]):
        raise ClcpError(
            f"The forecast's leads ({_listed(ds[now])}) are not all among those that this was "
            f"made for ({_listed(coords[before])}). Select those, or calibrate the others too."
        )
    if lead is None:
        return ds, coords
    coords = coords.isel({lead: found})
    return ds.assign_coords({lead: coords[lead].variable}), coords


def _listed(leads: xr.DataArray) -> str:
    values = np.atleast_1d(leads.values)
    word = (lambda lead: times.hours(times.seconds(lead))) if values.dtype.kind == "m" else str
    return times.listed([word(value) for value in values])


def _check_windows(now: Sequence[Window], before: Sequence[Window]) -> None:
    if before and not set(now) <= set(before):
        raise ClcpError(
            f"The forecast is {in_words(now)}, but this was made for {in_words(before)}. Open it "
            "with the same window= and reduce=."
        )


def _check_origin(now: Mapping[str, str], before: Mapping[str, str]) -> None:
    changed = [key for key in before if now.get(key, before[key]) != before[key]]
    if key := next((key for key in changed if key.startswith("sampling")), None):
        raise ClcpError(
            f"The forecast was reduced from {now[key]}, but this was made for "
            f"{before[key]}, which gives other extremes. Use the same variable and steps."
        )
    if "regrid" in changed:
        raise ClcpError(
            f"The forecast came to the stations by regrid={now['regrid']!r}, but this was made "
            f"for regrid={before['regrid']!r}. Pair it so, or give the grid itself."
        )
    for key in changed[:1]:
        warn(
            f"The forecast's {key} is {now[key]!r}, and was {before[key]!r} when this was made. "
            "If it is another quantity or product, the promise does not hold: check the variable."
        )


def _check_lead_times(now: xr.Variable | None, before: xr.Variable | None) -> None:
    """Equal labels may still be in other units, and a lead may show only in `valid_time`."""
    if now is not None and before is not None and (now != before).any():
        ahead, made_for = (_listed(xr.DataArray(s.values.astype("m8[s]"))) for s in (now, before))
        raise ClcpError(
            f"The forecast looks {ahead} ahead, but this was made for {made_for}. Select that "
            "lead, or calibrate this one."
        )


def _warn_of_other_scalars(ds: xr.Dataset, coords: xr.Dataset) -> None:
    for name, before in coords.coords.items():
        if not before.ndim and name in ds.coords and not ds[name].ndim:
            values = np.atleast_1d(before.values), np.atleast_1d(ds[name].values)
            if grids.positions(*values, circular=axes.has_role(ds, name, "longitude"))[0] < 0:
                warn(
                    f"The forecast is for {name} = {values[1][0]}, and this was made for "
                    f"{values[0][0]}. If that is another lead or place, the promise does not hold."
                )


def _in_units(ds: xr.Dataset, domain: Domain, names: dict[str, str]) -> xr.Dataset:
    for name, before in domain.input_units.items():
        if name not in ds:
            continue
        own = names.get(name, name)
        if before is not None and units_of(ds[name]) is None:
            raise ClcpError(
                f"{own!r} has no units, and was in {before!r} when this was made. State them with "
                f"units= when opening it, or as in ds[{own!r}].attrs['units'] = {before!r}."
            )
        difference = domain.are_differences and name in names
        ds = ds.assign({name: convert(ds[name], before, what=repr(own), difference=difference)})
    return ds
