"""Values that cannot be physical. They become NaN, with a warning, in the chunk that reads them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from clcp_xr.core import members
from clcp_xr.errors import ClcpError
from clcp_xr.execution.cluster import warn_from_worker
from clcp_xr.metadata.quantity.quantities import AIR_IN_KELVIN, RAIN, quantity_of, size_as

_PACKING_NOISE_MM = 1.0  # half a step of 500 mm in 8 bits
# Air is never this cold in kelvin. Anomalies are, but they are not this warm on average.
_COLDEST_KELVIN, _WARMEST_ANOMALY = 100, 10
_SCREENED = "clcp_screened"


class Screen(NamedTuple):
    """The limits of one variable, for NumPy arrays. By default there are none."""

    low: float = -np.inf
    high: float = np.inf
    flags: tuple[float, ...] = ()
    name: str = ""
    complaint: str = ""
    is_air_in_kelvin: bool = False

    @classmethod
    def of(cls, array: xr.DataArray, *, is_truth: bool = False) -> Screen:
        found = quantity_of(array)
        if found is None or array.dtype.kind not in "iuf":
            return cls()
        quantity, size = found
        leeway = 0 if is_truth else quantity.leeway
        complaint = (
            f"{array.attrs['units']}, which is not possible for {quantity.name}. If it marks a "
            "gap, say so with missing= when opening it; if the units are wrong, state them with "
            "units=; if the values are anomalies, say so in their long_name."
        )
        low, high = (quantity.low - leeway) / size, (quantity.high + leeway) / size
        is_air = quantity is AIR_IN_KELVIN and size == 1
        return cls(low, high, quantity.flags, repr(array.name), complaint, is_air)

    def within(self, values: np.ndarray) -> np.ndarray:
        """The very same array, if all its values are possible."""
        least, most = _least(values), _most(values)
        if not self._doubts(least, most):
            return values
        is_flag = np.isin(values.astype("f4"), np.array(self.flags, "f4"))
        wrong = (values < self.low) | (values > self.high) | is_flag
        if wrong.any():
            worst = least if least < self.low else values[wrong].max()
            message = f"{self.name} holds {worst:g} {self.complaint}"
            if values.dtype.kind != "f":
                raise ClcpError(message)
            warn_from_worker(f"{message} Such values are taken as missing.")
            values = np.where(wrong, np.nan, values)
        is_cold = self.is_air_in_kelvin and _most(values) < _COLDEST_KELVIN
        if is_cold and np.nanmean(values) > _WARMEST_ANOMALY:
            warn_from_worker(
                f"{self.name} is labelled as an air temperature in K, but its values are below "
                f"{_COLDEST_KELVIN}. If they are in degC or degF, state that with units= when "
                "opening it; if they are anomalies, say so in their long_name."
            )
        return values

    # A pass over an ensemble would slow every calibration, but its statistics bound its members.

    def mean_and_spread(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, spread = members.mean_and_spread(values)
        reach = np.sqrt(values.shape[-1])  # no member is more spreads than this from the mean
        if self._doubts(_least(mean) - reach * _most(spread), _most(mean) + reach * _most(spread)):
            cells = self._doubts(mean - reach * spread, mean + reach * spread)
            if (possible := self.within(doubtful := values[cells])) is not doubtful:
                mean[cells], spread[cells] = members.mean_and_spread(possible)
        return mean, spread

    def quantiles(self, values: np.ndarray, levels: Sequence[float]) -> list[np.ndarray]:
        least, most, *found = members.quantiles(values, [0, 1, *levels])
        possible = self.within(values) if self._doubts(_least(least), _most(most)) else values
        return found if possible is values else members.quantiles(possible, levels)

    def _doubts(self, least: Any, most: Any) -> Any:
        high = min([self.high, *(flag * (1 - 1e-6) for flag in self.flags)])
        is_cold = self.is_air_in_kelvin & (most < _COLDEST_KELVIN)
        return (least < self.low) | (most > high) | is_cold


def screened(array: xr.DataArray, *, is_truth: bool) -> xr.DataArray:
    """Without flags that nobody declared, and values that belong to other units."""
    screen = Screen.of(array, is_truth=is_truth)
    return array if screen == Screen() else _by_chunk(screen.within, array)


def noted_as_screened(array: xr.DataArray, *, is_truth: bool) -> xr.DataArray:
    """So that `pair` need not screen it again. New values or labels void the note."""
    array = array.copy(deep=False)
    array.encoding[_SCREENED] = _signature(array, is_truth)
    return array


def is_screened(array: object, *, is_truth: bool) -> bool:
    if not isinstance(array, xr.DataArray) or array.chunks is None:
        return False
    return array.encoding.get(_SCREENED) == _signature(array, is_truth)


def screened_cases(ds: xr.Dataset, member: str | None) -> xr.Dataset:
    """A Dataset that may not have come through the readers. An ensemble is left to its model."""
    names = [name for name in ("forecast", "truth") if name in ds and member not in ds[name].dims]
    given = {name: ds[name] for name in names}
    found = {name: screened(array, is_truth=name == "truth") for name, array in given.items()}
    changed = {name: array.variable for name, array in found.items() if array is not given[name]}
    return ds.assign(changed) if changed else ds


def after_subtraction(array: xr.DataArray) -> xr.DataArray:
    """Rain as the difference of two totals, which were packed apart: none is below zero."""
    size = size_as(RAIN, array)
    if size is None:
        return array
    complaint = (
        f"{array.attrs['units']}, as a total is less than the one before it. If the totals do not "
        "run from the start, say what each covers with covers=."
    )
    screen = Screen(-_PACKING_NOISE_MM / size, name=repr(array.name), complaint=complaint)
    return _by_chunk(lambda values: np.maximum(screen.within(values), 0), array)


def _signature(array: xr.DataArray, is_truth: bool) -> str:
    return f"{array.data.name} {Screen.of(array, is_truth=is_truth)[:3]}"


def _by_chunk(kernel: Callable[[np.ndarray], np.ndarray], array: xr.DataArray) -> xr.DataArray:
    if array.chunks is None:
        return array.copy(deep=False, data=kernel(array.values))
    return array.copy(deep=False, data=array.data.map_blocks(kernel, meta=array.data._meta))


def _least(values: np.ndarray) -> float:
    return float(np.fmin.reduce(values, axis=None)) if values.size else np.nan


def _most(values: np.ndarray) -> float:
    return float(np.fmax.reduce(values, axis=None)) if values.size else np.nan
