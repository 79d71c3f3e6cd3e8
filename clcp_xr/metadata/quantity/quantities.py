"""What a variable measures, as far as its names and units tell, and the values it can take."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import xarray as xr

from clcp_xr.metadata.quantity.unit_spellings import without_numbers
from clcp_xr.metadata.quantity.units import is_difference, units_of


class Quantity(NamedTuple):
    """The limits lie well beyond any record, and short of the usual flags: −99, 999, −9999."""

    name: str
    names: str  # a pattern for any of a variable's names; empty if the units suffice
    units: Mapping[str, float]  # spellings without spaces or signs of power, and their sizes
    low: float
    high: float
    leeway: float = 0  # how much further a forecast may stray, as a regression's does
    flags: tuple[float, ...] = ()  # within the limits, but never a measurement
    unless: str = ""  # a pattern for names that only look like its own


_MILLIMETRES = {"mm": 1, "kgm-2": 1, "kg/m2": 1}
_DEPTH = {**_MILLIMETRES, "cm": 10, "m": 1000, "in": 25.4, "inch": 25.4, "inches": 25.4}
_SPEED = {"ms-1": 1, "m/s": 1, "knot": 0.514, "knots": 0.514, "km/h": 0.278, "mph": 0.447}
_RATE = {
    **dict.fromkeys(["mm/h", "mm/hr", "mmh-1", "mmhr-1"], 1),
    **dict.fromkeys(["mm/day", "mm/d", "mmday-1", "mmd-1"], 1 / 24),
    **dict.fromkeys(["kgm-2s-1", "kg/m2/s", "mm/s", "mms-1"], 3600),
}
_ANGLE = {
    **dict.fromkeys(["degree", "degrees", "deg", "°", "Degree", "Degrees"], 1),
    **dict.fromkeys(["Degreetrue", "degreetrue", "degreestrue", "degree_true", "degrees_true"], 1),
    **dict.fromkeys(["radian", "radians", "rad"], 57.29577951308232),
}
_RAIN = r"precip|\brain|snowfall|^(tp|cp|lsp|sf|apcp|prcp|pr|prate|ppt|rr|rsk)$"
_AIR = (
    r"air temperature|2 ?m(etre)? temperature|dew ?point|^(t2m|2t|d2m|tas|t(as)?(max|min)|t[xn])$"
)
_WIND = r"wind ?speed|^(ws|ff|si10|10si|sfcwind|i?10fg|fg10|gust)$"
_COMPONENT = (
    r"component|zonal|meridional|vertical|(east|north|up)ward|radial|cross|shear|\b[uvw](\d+m?)?\b"
)
_ALTITUDE = r"(rain|snowfall) (limit|level|line|altitude|height|top)"
_SHARE = r"cloud (cover|area fraction|fraction)|relative humidity|^(tcc|clt|rh|r2|2r|hurs)$"
_DIRECTION = r"direction|^(wdir|wd|dd|mwd|10wdir|wdir10)$"

RAIN = Quantity("precipitation", _RAIN, _DEPTH, -2.5, 30_000, 50, (9999, 9999.9), _ALTITUDE)
DIRECTION = Quantity("a direction", _DIRECTION, _ANGLE, -360, 720)
AIR_IN_KELVIN = Quantity("a temperature", _AIR, {"K": 1}, -98.5, 9000, flags=(999.9,))
# The first that fits is taken. Anomalies often keep a temperature's labels, so K may be negative.
_QUANTITIES = (
    RAIN,
    DIRECTION,
    Quantity("a rate of precipitation", _RAIN, _RATE, -2.5, 3000, 1.5),
    Quantity("an air temperature", _AIR, {"degC": 1}, -98.5, 98.5),
    Quantity("a wind speed", _WIND, _SPEED, -2.5, 150, 20, unless=_COMPONENT),
    Quantity("a share", _SHARE, {"%": 1, "percent": 1, "1": 100}, -8.5, 200, 50),
    AIR_IN_KELVIN,
    AIR_IN_KELVIN._replace(names=""),
    Quantity("a temperature", "", {"degC": 1}, -98.5, 990),
    Quantity("a temperature", "", {"degF": 1}, -150, 990),
    Quantity("an amount", "", _MILLIMETRES, -900, 1e6),
    Quantity("a rate", "", _RATE, -37, 1e5),
    Quantity("a speed", "", _SPEED, -250, 250),
    Quantity("a pressure", "", {"hPa": 1, "mbar": 1}, -900, 2000),
    Quantity("a measurement", "", {"m": 1, "Pa": 1, "%": 1, "Wm-2": 1, "W/m2": 1}, -1e9, 1e9),
)
# These words make it another quantity, to which none of the limits apply.
_OTHER = re.compile(
    r"anom|differen|departure|change|tendency|error|minus|deficit|balance|index|okta|potential"
    r"|bias|residual|\blog|transformed|accumulated temperature"
    r"|degree.?day|temperature sum|\b[hcg]dd\b|brightness|cloud top|sea (level|surface height)"
)


def names_of(array: xr.DataArray) -> list[str]:
    """As the patterns expect them."""
    labels = (array.name, *map(array.attrs.get, ("standard_name", "long_name", "short_name")))
    return [str(label).lower().replace("_", " ") for label in labels if label]


def quantity_of(array: xr.DataArray) -> tuple[Quantity, float] | None:
    """The quantity, and the size of the array's units in those of its limits."""
    units = units_of(array)
    if units is None or is_difference(array):
        return None
    names = names_of(array)
    if any(_OTHER.search(name.replace("mean sea level", "")) for name in names):
        return None
    # Not through pint, whose import would slow every opening.
    factor, plain = without_numbers(units)
    plain = re.sub(r"[\s*^.]", "", plain)
    for quantity in _QUANTITIES:
        is_other = quantity.unless and any(re.search(quantity.unless, name) for name in names)
        is_named = any(re.search(quantity.names, name) for name in [*names, ""])
        if plain in quantity.units and is_named and not is_other:
            return quantity, factor * quantity.units[plain]
    return None


def size_as(quantity: Quantity, array: xr.DataArray) -> float | None:
    """The size of the array's units, if it holds this quantity."""
    found = quantity_of(array)
    return found[1] if found and found[0] is quantity else None


def is_direction(array: xr.DataArray) -> bool:
    return size_as(DIRECTION, array) is not None
