"""The step of values that were packed into integers, which decoding leaves a little off."""

from __future__ import annotations

import xarray as xr

from clcp_xr.metadata.quantity.units import convert_number, convertible, units_of

_STEP = "packing_step"


def with_step_noted(array: xr.DataArray) -> xr.DataArray:
    """As an attribute, which outlives the encoding; with units, so that it outlives those too."""
    step, units = encoded_step(array), units_of(array)
    return array.assign_attrs({_STEP: f"{step:g} {units}"}) if step and units else array


def relabelled(array: xr.DataArray, units: str) -> xr.DataArray:
    """The same numbers, said to be in other units."""
    attrs = {"units": units}
    if _STEP in array.attrs:
        attrs[_STEP] = f"{str(array.attrs[_STEP]).partition(' ')[0]} {units}"
    return array.assign_attrs(attrs)


def noise(array: xr.DataArray, units: str | None) -> float:
    """How far, in `units`, a value may be from what it stands for: 304 × 0.1 is above 30.4."""
    step, own_units = encoded_step(array), units_of(array)
    if not step and _STEP in array.attrs:
        number, _, own_units = str(array.attrs[_STEP]).partition(" ")
        step = float(number)
        if own_units != units and not convertible(units, own_units):
            return 0.0
    return convert_number(step / 1000, own_units, units, what="the packing", difference=True)


def encoded_step(array: xr.DataArray) -> float:
    return abs(float(array.encoding.get("scale_factor", 0)))
