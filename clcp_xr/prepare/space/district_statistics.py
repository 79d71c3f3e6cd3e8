"""The maximum, minimum or mean over each district's cells, and what missing cells do to it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import ClassVar

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.execution.cluster import warn_from_worker
from clcp_xr.metadata import axes
from clcp_xr.metadata.space.districts import REGION
from clcp_xr.prepare.quantity.impossible_values import screened_cases
from clcp_xr.prepare.space.interpolation import full_turn

Arrays = Mapping[Hashable, xr.DataArray]

STATISTICS = {"max": "maximum", "min": "minimum", "mean": "mean"}
_OF_THE_PROMISE = ("alpha", "delta", "confidence", "lambda", "lam", "n", "probability_threshold")


@dataclass(frozen=True, eq=False)
class Grouping:
    """Along `DIM` lie the cells of one district after another."""

    DIM: ClassVar[str] = "_cell"
    statistic: str
    sizes: np.ndarray
    weights: np.ndarray | None

    def each(self, function: np.ufunc, values: np.ndarray) -> np.ndarray:
        return function.reduceat(values, np.cumsum(self.sizes) - self.sizes, axis=-1)

    def spread(self, counted: np.ndarray) -> np.ndarray:
        """For each cell, whether any in its district is counted."""
        return np.repeat(self.each(np.logical_or, counted), self.sizes, axis=-1)

    def over(self, values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """NaN where no cell is counted, or where one that is has no value."""
        if self.weights is not None:
            total = self.each(np.add, np.where(counted, values * self.weights, 0))
            with np.errstate(invalid="ignore"):
                return (total / self.each(np.add, counted * self.weights)).astype(values.dtype)
        function, none = (np.maximum, -np.inf) if self.statistic == "max" else (np.minimum, np.inf)
        extreme = self.each(function, np.where(counted, values, none))
        return np.where(self.each(np.logical_or, counted), extreme, np.nan)

    def flags(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Unknown cells leave the answer unknown, unless the others settle it."""
        found = self.over(values, known)
        settled = {"max": found > 0, "min": found == 0}.get(self.statistic, False)
        return np.where(settled | self.each(np.logical_and, known), found, np.nan)

    def shared(self, *known: np.ndarray) -> np.ndarray:
        """The cells that all have. One that has none in a district has no say in it."""
        return reduce(np.logical_and, [own | ~self.spread(own) for own in known])

    def shared_with_truth(self, forecast: np.ndarray, truth: np.ndarray) -> np.ndarray:
        counted = self.shared(forecast, truth)
        if (forecast & ~counted).any():
            warn_from_worker(
                "The truth is missing in cells of a district that have a forecast, so both are "
                "aggregated without them. A forecast alone is aggregated over all its cells: if "
                "some never have a truth, as at sea, mask them in new forecasts too."
            )
        return counted

    def apply(
        self, kernel: Callable[..., np.ndarray], array: xr.DataArray, counted: xr.DataArray
    ) -> xr.DataArray:
        result = xr.apply_ufunc(
            kernel,
            *xr.unify_chunks(array, counted),
            input_core_dims=[[self.DIM]] * 2,
            output_core_dims=[[REGION]],
            output_dtypes=[array.dtype],
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": {REGION: len(self.sizes)}},
            keep_attrs=False,
        )
        return xr.DataArray(result.assign_attrs(array.attrs))


def of_values(arrays: Arrays, rest: xr.Dataset, grouping: Grouping) -> xr.Dataset:
    """Forecasts and truth, both over the cells that both have. `rest` is all that has no cells."""
    ds = rest.assign(arrays)
    member = next((str(dim) for dim in ds.dims if axes.has_role(ds, dim, "member")), None)
    ds = screened_cases(ds, member)
    is_pair = {"forecast", "truth"} <= set(arrays)
    # Under other names it is not known which are the pair, so all but constant maps have a say.
    varying = [name for name in arrays if arrays[name].ndim > 1] or list(arrays)
    deciding: list[Hashable] = (
        [name for name in ("forecast", "truth") if name in arrays]
        if "forecast" in arrays
        else varying
    )
    common = set.intersection(*(set(arrays[name].dims) for name in deciding)) - {member}
    bare = {name: xr.DataArray(ds[name].variable) for name in arrays}
    known = [bare[name].notnull().any(set(bare[name].dims) - common) for name in deciding]
    kernel = grouping.shared_with_truth if is_pair else grouping.shared
    counted = blocks.elementwise(kernel, *known, dtypes=[bool], whole=1)
    counted = counted & reduce(xr.DataArray.__or__, known)
    for name, array in bare.items():
        if name in deciding and grouping.statistic == "mean" and full_turn(ds[name]):
            raise ClcpError(f"{name!r} is a direction. Aggregate its components in its place.")
        own = counted if name in deciding else array.notnull()
        rest = rest.assign({name: grouping.apply(grouping.over, array, own)})
    return rest


def of_result(arrays: Arrays, rest: xr.Dataset, grouping: Grouping) -> xr.Dataset:
    """What `predict` gave. Its promise was about cells, and is not handed on."""
    word = STATISTICS[grouping.statistic]
    rest = rest.drop_vars(set(_OF_THE_PROMISE) - set(rest.dims), errors="ignore")
    for name, array in arrays.items():
        is_flag = "flag_values" in array.attrs
        result = grouping.apply(
            grouping.flags if is_flag else grouping.over, array, array.notnull()
        )
        if is_flag and grouping.statistic == "mean":
            del result.attrs["flag_values"], result.attrs["flag_meanings"]
            result.attrs["units"] = "1"
        elif is_flag:
            result.encoding = {"dtype": "int8", "_FillValue": -1}
        if is_flag:
            result.attrs["comment"] = "A missing value means unknown: so were cells that decide it."
        result.attrs["long_name"] = f"district's {word} of: {array.attrs.get('long_name', name)}"
        rest = rest.assign({name: result})
    dropped = (*_OF_THE_PROMISE, "promise_for_each")
    attrs = {key: value for key, value in rest.attrs.items() if key not in dropped}
    rest.attrs = attrs | {
        "title": f"{attrs.get('title', 'Result')}: the {word} over each district",
        "promise": f"None for whole districts: each has the {word} over cells that were "
        "calibrated as cells. For a promise on districts, aggregate before calibrating.",
        "promise_kind": "none",
        "promise_for_cells": attrs.get("promise_for_cells", attrs["promise"]),
    }
    return rest
