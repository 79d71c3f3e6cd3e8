"""Which cells make up one loss, how much each counts, and which samples share a λ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.calibration.weights import Weights, cell_weights
from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.metadata.saved_state import State
from clcp_xr.metadata.space import grids
from clcp_xr.metadata.space.districts import INDEX, OUTLINES, REGION, Districts
from clcp_xr.metadata.time.date_labels import with_dates
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.space.districts import district_map

Entry = str | xr.DataArray | Districts
By = Entry | Sequence[Entry] | None

_SEASONS = ["DJF", "MAM", "JJA", "SON"]


@dataclass(frozen=True, eq=False)
class Labelling:
    """A name for each group of samples, or for each region."""

    dim: str
    source: str
    labels: np.ndarray

    @classmethod
    def of(cls, source: str, values: xr.DataArray) -> Labelling:
        present = pd.unique(values.values.ravel())
        try:
            labels = np.array(sorted(each for each in present if not pd.isna(each) and each != ""))
        except TypeError:
            raise ClcpError(
                f"by={source!r} mixes labels of several types. Make them alike, as with "
                ".astype(str)."
            ) from None
        if not labels.size:
            raise ClcpError(f"by={source!r} has only missing labels. Fill them in.")
        if set(labels.tolist()) <= set(_SEASONS):
            labels = np.array([season for season in _SEASONS if season in labels])
        return cls(source.rpartition(".")[2], source, labels)

    def codes(self, values: xr.DataArray) -> xr.Variable:
        """The position of each value among the labels, or -1."""
        found = pd.Index(self.labels).get_indexer(pd.Index(values.values.ravel()))
        return xr.Variable(values.dims, found.reshape(values.shape))

    def sample_codes(self, cases: Cases) -> xr.Variable:
        values = label_values(cases, self.source)
        codes = self.codes(values)
        if (codes < 0).any():
            unseen = pd.unique(values.values[codes.values < 0]).tolist()
            raise ClcpError(
                f"The group(s) {unseen} of {self.source!r} have no calibration; only "
                f"{self.labels.tolist()} do. Leave those samples out, or calibrate on days of "
                "every group."
            )
        return codes

    def to_state(self) -> State:
        return State({"dim": self.dim, "source": self.source}, {"labels": self.labels})

    @classmethod
    def from_state(cls, state: State) -> Labelling:
        return cls(labels=state.arrays["labels"], **state.settings)


@dataclass(frozen=True, eq=False)
class Scope:
    weights: xr.DataArray | None = None
    """Whole numbers over the field."""
    kept: tuple[str, ...] = ()
    """Dimensions of the field along which each position has its own loss and λ."""
    groups: Labelling | None = None
    regions: Labelling | None = None
    region_codes: xr.DataArray | None = None
    districts: Districts | None = None
    """The outlines of the regions, in their order, if they came as outlines."""

    @classmethod
    def read(cls, cases: Cases, *, weights: Weights, by: By) -> Scope:
        scope = cls(weights=None if weights is None else cell_weights(cases, weights))
        for entry in _entries(by):
            if isinstance(entry, Districts):
                scope = scope._also_by_district(cases, entry)
            else:
                scope = scope._also_by(cases, entry)
        if scope.groups and scope.regions and scope.groups.dim == scope.regions.dim:
            raise ClcpError(f"by= has two labels called {scope.groups.dim!r}. Rename one.")
        if scope.region_codes is not None and set(scope.region_codes.dims) & set(scope.kept):
            raise ClcpError(
                f"by= has both regions and their dimension(s) {list(scope.kept)}. Keep one."
            )
        return scope

    def _also_by_district(self, cases: Cases, districts: Districts) -> Scope:
        if REGION in cases.ds.dims:
            raise ClcpError(
                f"The data lies along {REGION!r} already. Use by={REGION!r} to give each its own "
                "promise, or rename that dimension."
            )
        if self.regions is not None:
            raise ClcpError("by= has two sets of regions, and a cell can be in one. Keep one.")
        districts, codes = district_map(cases.cells, districts)
        labelling = Labelling(REGION, REGION, np.array(districts.names))
        return replace(self, regions=labelling, region_codes=codes, districts=districts)

    def _also_by(self, cases: Cases, entry: str | xr.DataArray) -> Scope:
        layout = cases.layout
        if isinstance(entry, xr.DataArray) and layout.sample not in entry.dims:
            source, values = (
                _name_of(entry, "region"),
                grids.on_grid(entry, cases.cells, what="by="),
            )
        else:
            source = source_of(entry)
            if source == layout.lead:
                return self
            if source in layout.field:
                return replace(self, kept=tuple(dict.fromkeys((*self.kept, source))))
            values = label_values(cases, source)
        labelling, dims = Labelling.of(source, values), set(values.dims)
        if labelling.dim in cases.ds.dims:
            raise ClcpError(
                f"by={source!r} would make a dimension {labelling.dim!r}, which the data has "
                "already. Group by a label that many samples share, under a name of its own."
            )
        if dims <= set(layout.outer) and self.groups is None:
            if (labelling.codes(values) < 0).any():
                raise ClcpError(f"by={source!r} has missing labels. Fill them, or drop those days.")
            return replace(self, groups=labelling)
        if dims and dims <= set(layout.field) and self.regions is None:
            codes = xr.DataArray(labelling.codes(values))
            return replace(self, regions=labelling, region_codes=codes)
        raise ClcpError(
            f"by={source!r} varies over {list(values.dims)}. by= takes dimensions of the field, "
            "one label of the samples, and one map of regions. Combine several labels into one."
        )

    def zoned(self, cases: Cases) -> Cases:
        """The cases, knowing which of their cells share a loss."""
        zones = None if self.region_codes is None else self.region_codes.variable
        for dim in self.kept:
            along = xr.Variable(dim, np.arange(cases.ds.sizes[dim]))
            zones = along if zones is None else zones * along.size + along
        return replace(cases, zones=zones)

    def outlined(self, result: xr.Dataset, cases: Cases) -> xr.Dataset:
        """A result with what it takes to draw its districts, if it has any."""
        if self.districts is None or self.region_codes is None:
            own = cases.domain.coords.variables.get(OUTLINES)
            return result if own is None else result.assign_coords({OUTLINES: own})
        coords = {OUTLINES: self.districts.coordinate()}
        if set(self.region_codes.dims) <= set(result.dims):
            coords[INDEX] = self.region_codes.variable.astype(np.int32)
            coords[INDEX].attrs = {"long_name": f"position of the district in {OUTLINES}, or -1"}
        return result.assign_coords(coords)

    def to_state(self) -> State:
        maps = {"weights": self.weights, "region_codes": self.region_codes}
        labellings = {"groups": self.groups, "regions": self.regions}
        parts = {name: State.of_array(array) for name, array in maps.items() if array is not None}
        parts |= {name: labels.to_state() for name, labels in labellings.items() if labels}
        arrays = {} if self.districts is None else {"districts": np.array(self.districts.geojson)}
        return State({"kept": list(self.kept)}, arrays, parts)

    @classmethod
    def from_state(cls, state: State) -> Scope:
        parts = state.parts
        return cls(
            parts["weights"].to_array() if "weights" in parts else None,
            tuple(state.settings["kept"]),
            Labelling.from_state(parts["groups"]) if "groups" in parts else None,
            Labelling.from_state(parts["regions"]) if "regions" in parts else None,
            parts["region_codes"].to_array() if "region_codes" in parts else None,
            Districts(state.arrays["districts"].item()) if "districts" in state.arrays else None,
        )


def with_labels(ds: xr.Dataset, by: By) -> xr.Dataset:
    """Make the labels that `by` names coordinates, so that they stay with the cases."""
    for entry in _entries(by):
        if isinstance(entry, str):
            ds = ds.set_coords(entry) if entry in getattr(ds, "data_vars", ()) else ds
        elif (
            isinstance(entry, xr.DataArray)
            and "." not in source_of(entry)
            and any(dim in ds.dims and axes.has_role(entry, dim, "sample") for dim in entry.dims)
        ):
            name = source_of(entry)
            labelled = ds.assign_coords({name: entry.reset_coords(drop=True)})
            if name in ds.variables and not ds[name].variable.equals(labelled[name].variable):
                raise ClcpError(
                    f"by= is called {name!r}, and the data has other labels of that name, which "
                    "could be taken for these. Give it a name of its own, with .rename."
                )
            ds = labelled
    return ds


def source_of(labels: str | xr.DataArray) -> str:
    """The name by which new data will be asked for these labels of its samples."""
    if isinstance(labels, str):
        return labels
    name, labels = _name_of(labels, "group"), with_dates(labels)
    for dim in labels.indexes:
        part = getattr(labels[dim].dt, name, None) if axes.holds_dates(labels[dim]) else None
        if isinstance(part, xr.DataArray) and part.variable.equals(labels.variable):
            return f"{dim}.{name}"
    return name


def label_values(cases: Cases, source: str) -> xr.DataArray:
    """The labels that `source` names: a coordinate, or a part of a date as in "time.season"."""
    ds = cases.ds
    name, _, part = source.partition(".")
    if source in ds.coords:
        return ds[source]
    if part and name in ds.coords and axes.holds_dates(ds[name]):
        values = getattr(ds[name].dt, part, None)
        if isinstance(values, xr.DataArray):
            return values
    raise ClcpError(
        f"by={source!r} names no label of this data. Use a part of a date, as in 'time.season', "
        f"or add it as a coordinate known at forecast time; there are {list(ds.coords)}."
    )


def _entries(by: By) -> list[Entry]:
    entries: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    if not all(isinstance(entry, Entry) for entry in entries):
        raise ClcpError(
            f"by={by!r} is not understood. Give a name, a DataArray, districts from "
            "clcp.open_regions, or a list of them."
        )
    return entries


def _name_of(labels: xr.DataArray, default: str) -> str:
    return default if labels.name is None or labels.name in labels.dims else str(labels.name)
