"""Cases whose forecast is percentiles, or probabilities at thresholds."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np
import xarray as xr

from clcp_xr.core import interpolation
from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.metadata import axes
from clcp_xr.metadata.distribution_axis import RELATION, DistributionAxis, certainty, find_axis
from clcp_xr.metadata.domain import Domain
from clcp_xr.metadata.quantity.units import units_of

Data = TypeVar("Data", xr.DataArray, xr.Dataset)
STAND_INS = 9
"""How many equally spaced quantiles stand in for members, for a model that needs those."""


def on_own_axis(
    ds: xr.Dataset, name: str, taken: Collection[Any]
) -> tuple[xr.Dataset, DistributionAxis | None]:
    """With any such axis ascending along `number`. `name` is the user's for the forecast."""
    axis = find_axis(ds["forecast"].rename(name), ds.get("truth"), taken)
    if axis is None or _is_one_value(axis):
        return (ds.squeeze(axis.name) if axis else ds), None
    axis = axis.in_units(units_of(ds["truth"]) if "truth" in ds else None)
    return _at(ds, axis, np.argsort(axis.points)), replace(axis, points=tuple(sorted(axis.points)))


def on_known_axis(ds: xr.Dataset, name: str, domain: Domain, taken: Collection[Any]) -> xr.Dataset:
    """As `on_own_axis`, with just the points of `domain`. Other points give other sets."""
    known, layout = domain.axis, domain.layout
    taken = {*taken, *layout.outer, *layout.field, None if known else layout.member}
    axis = find_axis(ds["forecast"].rename(name), taken=taken)
    if known is None and (axis is None or _is_one_value(axis) or axis.name in domain.coords):
        return ds.squeeze(axis.name) if axis and ds.sizes.get(axis.name) == 1 else ds
    if known and axis and axis.side == known.side and (axis.units or not known.units):
        axis = replace(axis, differences=known.differences)
        found = axis.in_units(known.units).positions(known.points)
        if (found >= 0).all():
            return _at(ds, axis, found)
    neither = "neither percentiles nor probabilities"
    raise ClcpError(
        f"The forecast gives {axis or neither}, but this was made for one that gives "
        f"{known or neither}. Give the same kind of forecast, or calibrate on this kind."
    )


def _is_one_value(axis: DistributionAxis) -> bool:
    return axis.side is None and len(axis.points) == 1


def _at(ds: xr.Dataset, axis: DistributionAxis, positions: np.ndarray) -> xr.Dataset:
    ds = along_members(ds, axis)
    if others := [name for name in ds if name != "forecast" and "number" in ds[name].dims]:
        raise ClcpError(
            f"Only the forecast may lie along {axis.name!r}, and so do {others}. Select one "
            "entry of each."
        )
    in_order = np.array_equal(positions, np.arange(ds.sizes["number"]))
    return ds if in_order else ds.isel(number=positions)


def along_members(data: Data, axis: DistributionAxis) -> Data:
    """With the axis where members would be, unlabelled, since it too is no part of the field."""
    dim = data[axis.name].dims[0] if data[axis.name].ndim else None
    member = axes.find_dim(data, "member", taken=[str(dim)])
    if member is not None and data.sizes[member] > 1:
        raise ClcpError(
            f"The forecast has both {data.sizes[member]} members and {axis}. Select one member, "
            "or take their mean."
        )
    data = data if member is None else data.isel({member: 0}, drop=True)
    labels: list[Hashable] = [name for name in data.coords if dim in data[name].dims]
    data = data.drop_vars([axis.name, "number", *labels], errors="ignore")
    if dim is not None:
        return data.rename({dim: "number"})
    if isinstance(data, xr.Dataset):
        return data.assign(forecast=data["forecast"].expand_dims("number"))
    return data.expand_dims("number", 1)


def along_own_axis(pairs: xr.Dataset, axis: DistributionAxis, labels: xr.DataArray) -> xr.Dataset:
    """Undo `along_members`. Thresholds become those of `axis`, which may be in other units."""
    values, attrs = labels.values, dict(labels.attrs)
    if axis.side is not None:
        attrs = {RELATION: axis.side, **attrs}
        if axis.units != units_of(labels):
            values = np.reshape(axis.points, labels.shape)
            attrs["units"] = axis.units
    attrs.pop("bounds", None)
    pairs = pairs.rename_dims(number=labels.dims[0]) if labels.ndim else pairs.isel(number=0)
    return pairs.assign_coords({axis.name: (labels.dims, values, attrs)})


def quantiles(stated: xr.DataArray, domain: Domain, levels: Sequence[float]) -> list[xr.DataArray]:
    """Interpolated lazily, from percentiles in the truth's units or from probabilities."""
    axis = domain.axis
    assert axis is not None
    if len(axis.points) == 1:
        refuse_all_but_one_event(axis, "a band, quantiles or a model's inputs")
    kernel = partial(_quantiles, axis, certainty(stated), levels, axis.stops_at_zero(domain.units))
    sample, dtype = domain.layout.sample, np.dtype(np.float64)
    return blocks.over_members(kernel, stated, sample, "number", dtype, len(levels))


def _quantiles(
    axis: DistributionAxis, full: Any, levels: Sequence[float], stops: bool, values: np.ndarray
) -> list[np.ndarray]:
    if axis.side is None:
        return interpolation.quantiles_of_percentiles(values, axis.points, levels, stops)
    chances, above = interpolation.fractions(values, full), axis.side == "above"
    return interpolation.quantiles_of_probabilities(chances, axis.points, above, levels, stops)


def stand_in_members(stated: xr.DataArray, domain: Domain) -> xr.DataArray:
    levels = (np.arange(STAND_INS) + 0.5) / STAND_INS
    each = quantiles(stated, domain, levels.tolist())
    values = xr.Variable.concat([q.variable for q in each], "number").transpose(*stated.dims)
    values = values.astype(np.result_type(stated.dtype, np.float32))
    values.attrs = {"units": domain.units} if domain.units else {}
    return xr.DataArray(values, each[0].coords, name=stated.name)


def refuse_all_but_one_event(axis: DistributionAxis, question: str) -> NoReturn:
    event = f"{axis.points[0]:.7g} {axis.units or ''}".strip()
    raise ClcpError(
        f"The forecast gives only {axis}, not {question}. Use clcp.Mask({axis.side}={event!r}) "
        "with no model, or a forecast with probabilities at several thresholds."
    )
