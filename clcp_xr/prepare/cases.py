"""A user's Dataset, checked and understood: what tasks and models work on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.execution.cluster import require_shared_stores
from clcp_xr.metadata import axes, members
from clcp_xr.metadata.axes import Layout
from clcp_xr.metadata.distribution_axis import DistributionAxis
from clcp_xr.metadata.domain import Domain, origin_of
from clcp_xr.metadata.quantity.units import (
    DIFFERENCE,
    are_differences,
    canonical,
    convert,
    convertible,
    units_of,
)
from clcp_xr.metadata.space import grids
from clcp_xr.metadata.time import leads
from clcp_xr.metadata.time.window import Window, windows_of
from clcp_xr.prepare import percentiles
from clcp_xr.prepare.quantity.impossible_values import screened_cases
from clcp_xr.prepare.space.at_stations import as_listed
from clcp_xr.prepare.variables import check_dims, select


@dataclass(frozen=True)
class Naming:
    """What the user said of their variables and dimensions. None means: find it."""

    forecast: str | None = None
    truth: str | None = None
    sample_dim: str | None = None
    member_dim: str | None = None
    lead_dim: str | None = None

    @property
    def dims(self) -> tuple[str | None, ...]:
        return self.sample_dim, self.member_dim, self.lead_dim


@dataclass(frozen=True, eq=False)
class Cases:
    """Forecasts, and their truth if it is known, on the grid of `domain`.

    In `ds` the two are always called `forecast` and `truth`, and the sample dimension exists.
    Other inputs keep the user's names. Arrays are in memory or in Dask chunks.
    """

    ds: xr.Dataset
    layout: Layout
    domain: Domain
    added_dims: tuple[str, ...] = ()
    users_order: Mapping[str, np.ndarray] = field(default_factory=dict)
    users_labels: Mapping[str, xr.Variable] = field(default_factory=dict)
    users_stations: xr.Dataset | None = None
    zones: xr.Variable | None = None
    """Where the field has several losses: a number that the cells of each one share."""

    @property
    def units(self) -> str | None:
        return self.domain.units

    @property
    def forecast(self) -> xr.DataArray:
        """The forecast, in the truth's units. Of percentiles or probabilities, stand-in members."""
        if self.domain.axis is not None:
            return percentiles.stand_in_members(self.stated, self.domain)
        return self.quantity("forecast")

    @property
    def stated(self) -> xr.DataArray:
        """The numbers along `domain.axis`: percentiles in the truth's units, or probabilities."""
        require_numbers(self.ds["forecast"], "The forecast")
        is_probability = self.domain.axis is not None and self.domain.axis.side is not None
        return self.ds["forecast"] if is_probability else self.quantity("forecast")

    @property
    def truth(self) -> xr.DataArray:
        return self.quantity("truth")

    @property
    def numeric_truth(self) -> xr.DataArray:
        if self.ds["truth"].dtype.kind not in "biuf":
            raise ClcpError(
                f"The truth holds {self.ds['truth'].dtype} values, where numbers are needed. "
                "For classes, use clcp.Labels."
            )
        return self.truth

    @property
    def provenance(self) -> dict[str, str]:
        """Whatever says that the input is synthetic, or whose it is, must reach the output."""
        return {key: self.ds.attrs[key] for key in ("source", "comment") if key in self.ds.attrs}

    @property
    def samples(self) -> np.ndarray | None:
        """The labels of the samples, if they have any."""
        sample = self.layout.sample
        return self.ds[sample].values if sample in self.ds.indexes else None

    @property
    def cells(self) -> xr.DataArray:
        """An empty field, to carry the grid's dimensions and labels."""
        dims = self.layout.field
        coords = {name: c for name, c in self.ds.coords.items() if set(c.dims) <= set(dims)}
        shape = [self.ds.sizes[dim] for dim in dims]
        return xr.DataArray(np.broadcast_to(False, shape), dims=dims, coords=coords)

    @property
    def valid_dates(self) -> xr.DataArray:
        return leads.valid_dates(self.ds, self.layout, self.domain.lead_seconds)

    def quantity(self, name: str) -> xr.DataArray:
        """A variable that measures what the truth does, in the truth's units."""
        what, difference = repr(self.domain.names.get(name, name)), self.domain.are_differences
        return convert(self.ds[name], self.units, what=what, difference=difference)

    def units_attrs(self, meaning: str) -> dict[str, str]:
        """CF's attributes for a value in the truth's units: "on_scale", or a "difference"."""
        if self.units is None:
            return {}
        meaning = "difference" if self.domain.are_differences else meaning
        temperature = {"units_metadata": f"temperature: {meaning}"}
        return {
            "units": canonical(self.units),
            **(temperature if convertible(self.units, "K") else {}),
        }

    def labelled(self, result: xr.Dataset) -> xr.Dataset:
        """A result with the coordinates of these cases, the samples first and the field last."""
        coords = {
            name: coordinate.variable
            for name, coordinate in self.ds.coords.items()
            if name not in result and set(coordinate.dims) <= set(result.dims)
        }
        order = (*self.layout.outer, ..., *self.layout.field)
        return result.assign_coords(coords).transpose(*order, missing_dims="ignore")

    def as_given(self, result: xr.Dataset, *, keep: str | None = None) -> xr.Dataset:
        """Put a result back into the order, labels and shape that the user's data had."""
        result = result.isel(self.users_order, missing_dims="ignore")
        labels = {dim: own for dim, own in self.users_labels.items() if dim in result.dims}
        result = as_listed(result.assign_coords(labels), self.users_stations)
        return result.squeeze([dim for dim in self.added_dims if dim != keep])


def find_cases(
    ds: xr.Dataset,
    inputs: Sequence[str],
    naming: Naming,
    *,
    with_truth: bool = True,
    unitless: Sequence[str] = (),
    extra_dims: Sequence[str] = (),
) -> Cases:
    """Understand a Dataset of `inputs` and their truth, seen for the first time."""
    names = {"forecast": naming.forecast or "forecast", "truth": naming.truth or "truth"}
    wanted = [*inputs, "truth"] if with_truth else inputs
    ds = select(ds, wanted, names, naming.sample_dim)
    axis = None
    if inputs[0] == "forecast" and "forecast" not in unitless:
        ds, axis = percentiles.on_own_axis(ds, names["forecast"], (*naming.dims, *extra_dims))
    first = ds[inputs[0]]
    truth = ds["truth"] if with_truth else first
    layout = _layout(ds, truth, naming, extra_dims)
    check_dims(ds, inputs, layout, extra_dims)
    input_units = {name: units_of(ds[name]) for name in wanted if name not in unitless}
    differences = (
        axis.differences
        if axis
        else are_differences(first if inputs[0] == "forecast" else truth, truth)
    )
    domain = Domain(
        layout=layout,
        sizes={dim: ds.sizes[dim] for dim in layout.field},
        coords=_defining_coords(ds, layout, extra_dims, Window.from_attrs(first.attrs)),
        names=names,
        units=axis.units if axis and axis.side else units_of(truth) or input_units.get(inputs[0]),
        input_units=input_units,
        quantity={
            key: str(truth.attrs[key])
            for key in ("standard_name", "long_name")
            if truth.attrs.get(key, "unknown") != "unknown"
        }
        | (DIFFERENCE if differences else {}),
        members=member_count(ds, layout, axis),
        member_labels=members.member_labels(ds, layout),
        windows=windows_of(first),
        origin=origin_of(first),
        axis=axis,
    )
    ds = blocks.chunked_if_on_disk(ds, layout.sample)
    require_shared_stores(ds)
    return Cases(screened_cases(ds, layout.member), layout, domain)


def member_count(ds: xr.Dataset, layout: Layout, axis: DistributionAxis | None) -> int | None:
    """Of `Cases.forecast`."""
    if axis is not None:
        return percentiles.STAND_INS
    return ds.sizes[layout.member] if layout.member else None


def _layout(
    ds: xr.Dataset, truth: xr.DataArray, naming: Naming, extra_dims: Sequence[str]
) -> Layout:
    sample, member, lead = axes.find_roles(
        ds, sample_dim=naming.sample_dim, member_dim=naming.member_dim, lead_dim=naming.lead_dim
    )
    sample = axes.sample_dim_of(ds, sample)
    others = {sample, member, lead, *extra_dims}
    return Layout(sample, member, lead, tuple(str(d) for d in truth.dims if d not in others))


def _defining_coords(
    ds: xr.Dataset, layout: Layout, extra_dims: Sequence[str], window: Window | None
) -> xr.Dataset:
    kept = {*layout.field, *extra_dims, layout.lead, *grids.identifying(ds, layout.field)}
    kept |= {name for name, coordinate in ds.coords.items() if _describes_all(ds, coordinate)}
    coords = {
        name: xr.Variable(coordinate.dims, coordinate.values.copy(), coordinate.attrs)
        for name, coordinate in ds.coords.items()
        if name in kept
    }
    if layout.lead is not None and layout.lead not in coords:
        coords[layout.lead] = xr.Variable(layout.lead, np.arange(ds.sizes[layout.lead]))
    if (seconds := leads.lead_seconds(ds, layout, window)) is not None:
        coords[leads.SECONDS] = seconds
    return xr.Dataset(coords=coords)


def _describes_all(ds: xr.Dataset, coordinate: xr.DataArray) -> bool:
    """A single lead, station or height, which later data should share."""
    changes = coordinate.name == "expver" or axes.has_role(ds, coordinate.name, "member")
    is_mapping = "grid_mapping_name" in coordinate.attrs
    return not (coordinate.ndim or changes or is_mapping or axes.holds_dates(coordinate))


def require_numbers(array: xr.DataArray, what: str) -> None:
    if array.dtype.kind not in "biuf":
        raise ClcpError(f"{what} holds {array.dtype} values. Give it as numbers.")
