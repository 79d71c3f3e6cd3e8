"""Values that cannot be physical. They become NaN, with a warning, in the chunk that reads them."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError, ClcpWarning, warn
from clcp_xr.metadata.quantities import RAIN, quantity_of, size_as

_PACKING_NOISE_MM = 1.0  # half a step of 500 mm in 8 bits


def screened(array: xr.DataArray, *, is_truth: bool) -> xr.DataArray:
    """Without flags that nobody declared, and values that belong to other units."""
    found = quantity_of(array)
    if found is None or array.dtype.kind not in "iuf":
        return array
    quantity, size = found
    leeway = 0 if is_truth else quantity.leeway
    complaint = (
        f"which is not possible for {quantity.name}. If it marks a gap, say so with missing= when "
        "opening it; if the units are wrong, state them with units=; if the values are anomalies, "
        "say so in their long_name."
    )
    limits = (quantity.low - leeway) / size, (quantity.high + leeway) / size
    return _by_chunk(_kernel(array, limits, quantity.flags, complaint), array)


def screened_cases(ds: xr.Dataset, member: str | None) -> xr.Dataset:
    """A Dataset that may not have come through the readers.

    An ensemble is left out: a pass over its members would slow every calibration.
    """
    names = [name for name in ("forecast", "truth") if name in ds and member not in ds[name].dims]
    return ds.assign(
        {name: screened(ds[name], is_truth=name == "truth").variable for name in names}
    )


def after_subtraction(array: xr.DataArray) -> xr.DataArray:
    """Rain as the difference of two totals, which were packed apart: none is below zero."""
    size = size_as(RAIN, array)
    if size is None:
        return array
    complaint = (
        "as a total is less than the one before it. If the totals do not run from the start, say "
        "what each covers with covers=."
    )
    within = _kernel(array, (-_PACKING_NOISE_MM / size, np.inf), (), complaint)
    return _by_chunk(lambda values: np.maximum(within(values), 0), array)


def _kernel(
    array: xr.DataArray, limits: tuple[float, float], flags: tuple[float, ...], complaint: str
) -> Callable[[np.ndarray], np.ndarray]:
    words = f"{array.name!r} holds", f"{array.attrs['units']}, {complaint}"
    return partial(_within, limits=limits, flags=flags, words=words)


def _by_chunk(kernel: Callable[[np.ndarray], np.ndarray], array: xr.DataArray) -> xr.DataArray:
    if array.chunks is None:
        return array.copy(deep=False, data=kernel(array.values))
    return array.copy(deep=False, data=array.data.map_blocks(kernel, meta=array.data._meta))


def _within(
    values: np.ndarray,
    limits: tuple[float, float],
    flags: tuple[float, ...],
    words: tuple[str, str],
) -> np.ndarray:
    if not values.size:
        return values
    low, high = limits
    least, most = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
    if not (least < low or most > high or most >= min(flags, default=np.inf)):
        return values
    wrong = (values < low) | (values > high) | np.isin(values.astype("f4"), np.array(flags, "f4"))
    if not wrong.any():
        return values
    message = f"{words[0]} {least if least < low else values[wrong].max():g} {words[1]}"
    if values.dtype.kind != "f":
        raise ClcpError(message)
    tell(f"{message} Such values are taken as missing.")
    return np.where(wrong, np.nan, values)


def tell(message: str) -> None:
    """A worker's warning must reach the user, and not only its own log."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # this is no worker
            distributed.get_worker()
            return distributed.warn(message, ClcpWarning)
    warn(message)
