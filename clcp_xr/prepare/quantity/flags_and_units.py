"""The values as they were read, made plain numbers in plain units, with NaN for each gap."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.quantity import packing
from clcp_xr.metadata.quantity.unit_spellings import split_factor
from clcp_xr.metadata.quantity.units import convert, require_known

Missing = float | str | Iterable[float | str] | None


def parse_missing(missing: Any) -> tuple[float | str, ...]:
    """Each flag as a number if it reads as one, and otherwise as text.

    >>> parse_missing([-999, "-99.9", "M"])
    (-999.0, -99.9, 'M')
    """
    if missing is None:
        return ()
    is_many = isinstance(missing, Iterable) and not isinstance(missing, str)
    flags: list[float | str] = []
    for flag in missing if is_many else [missing]:
        if not isinstance(flag, str | Real) or isinstance(flag, bool):
            raise ClcpError(
                f"Cannot use missing={missing!r}. Give the numbers or the text that stand for a "
                "gap, as in missing=[-999, 'M']."
            )
        with suppress(ValueError):
            flag = float(str(flag))
        flags.append(flag if isinstance(flag, float) else str(flag))
    return tuple(flags)


def as_stated(fields: Fields, units: str | None, missing: Iterable[float | str]) -> Fields:
    """Apply the user's `missing` and `units`, which outrank what the file says. Lazy."""
    array, precision = fields.values, fields.precision
    # An xarray object that was never decoded still has its flag as an attribute.
    declared = parse_missing(np.ravel(array.attrs.get("missing_value", ())).astype(str).tolist())
    flags = [flag for flag in (*missing, *declared) if not isinstance(flag, str)]
    if flags and array.dtype.kind in "iuf":
        dtype = np.result_type(array.dtype, np.float32)
        array = array.copy(data=array.data.map_blocks(without_flags, flags, dtype=dtype))
        array.attrs.pop("missing_value", None)
    if units is not None:
        require_known(units)
        array = packing.relabelled(array, units)
    factor, plain = split_factor(units or "")
    if factor != 1:
        array, precision = convert(array, plain, what=fields.origin), precision * factor
    return replace(fields, values=array, precision=precision)


def without_flags(values: np.ndarray, flags: Iterable[float]) -> np.ndarray:
    """A flag matches to float32's precision, in which the file may once have been."""
    values = values.astype(np.result_type(values.dtype, np.float32))
    for flag in flags:
        low, high = np.sort(np.array([1 - 2e-7, 1 + 2e-7]) * flag)
        values[(values >= low) & (values <= high)] = np.nan
    return values
