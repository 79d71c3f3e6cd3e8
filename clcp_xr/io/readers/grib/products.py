"""What a GRIB field's numbers are: a quantity, a percentile of it, or a probability."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from clcp_xr.io.readers.grib.handles import key_of, opened
from clcp_xr.io.readers.grib.steps import signed

PERCENTILE, THRESHOLD = "percentile", "threshold"
UNKNOWN = "unknown"
# Code table 4.9: the limit that counts, and its relation. Other events are no threshold.
_EVENTS = {
    0: ("LowerLimit", "less_than"),
    1: ("UpperLimit", "greater_than"),
    3: ("LowerLimit", "greater_than"),
    4: ("UpperLimit", "less_than"),
}
_SUMMARY_TYPES = {"em", "es", "ep"}
_MRMS = 209  # the discipline of NOAA's radar mosaics, whose table ecCodes lacks
# Category 6 numbers its totals in sets of seven, one set for each source of data.
_MRMS_MINUTES = {2 + n: 60 * (1, 3, 6, 12, 24, 48, 72)[n % 7] for n in range(42)} | {45: 15}


class Quantity(NamedTuple):
    """The names are ecCodes keys."""

    shortName: str
    cfVarName: str
    name: str
    cfName: str
    units: str

    @property
    def variable(self) -> str:
        return self.shortName if self.cfVarName in (UNKNOWN, "~", "") else self.cfVarName


class Product(NamedTuple):
    """`dim` is the dimension along which the product's fields lie, at `label`."""

    own: Quantity  # as ecCodes names the field
    quantity: Quantity  # of a probability, what passes the threshold; otherwise the same
    summary: str = ""  # how it sums up an ensemble, if it does
    dim: str = ""
    label: float = 0.0
    relation: str = ""
    floor: float | None = None  # values below it are flags
    seconds: int = 0  # of a total that is coded as an instant

    @property
    def units(self) -> str:
        return "%" if self.summary == "probability" else self.quantity.units

    @property
    def attrs(self) -> dict[str, str]:
        attrs = {"units": self.units, "long_name": self.quantity.name}
        if self.summary == "probability":
            return attrs | ({"long_name": f"Probability: {self.quantity.name}"} if self.dim else {})
        return attrs | {"standard_name": self.quantity.cfName}

    @property
    def label_attrs(self) -> dict[str, str]:
        if self.dim == PERCENTILE:
            return {"units": "%"}
        attrs = {"units": self.quantity.units, "standard_name": self.quantity.cfName}
        known = {key: value for key, value in attrs.items() if value != UNKNOWN}
        return known | {"spp__relative_to_threshold": self.relation}


def product_of(handle: Any) -> Product:
    own = _quantity(handle)
    if (event := key_of(handle, "probabilityType", int)) is not None:
        side, relation = _EVENTS.get(event, ("", ""))
        threshold = limit_of(handle, side) if side else None
        if threshold is None:
            return Product(own, own, "probability")
        return Product(own, _passing(handle), "probability", THRESHOLD, threshold, relation)
    if (percent := _percent(handle)) is not None:
        return Product(own, _with_table_units(own, handle), "percentile", PERCENTILE, percent)
    if key_of(handle, "discipline", int) == _MRMS:
        return _radar(own, handle)
    data_type = key_of(handle, "dataType", str)
    if data_type == "ep" and key_of(handle, "edition", int) == 1:
        return Product(own, own, "probability")
    is_derived = data_type in _SUMMARY_TYPES or key_of(handle, "derivedForecast") is not None
    return Product(own, own, "statistic" if is_derived else "")


def limit_of(handle: Any, side: str) -> float | None:
    """ecCodes' own `lowerLimit` and `upperLimit` are off in their last digit."""
    import eccodes

    keys = (f"scaledValueOf{side}", f"scaleFactorOf{side}")
    digits, decimals = (key_of(handle, key, int) for key in keys)
    # The mark of a missing value is also -1 in two's complement.
    lacks_digits, lacks_decimals = (eccodes.codes_is_missing(handle, key) for key in keys)
    if lacks_decimals:
        return None if lacks_digits else float(signed(digits))
    return float(f"{-1 if lacks_digits else signed(digits)}e{-decimals}")


def _quantity(handle: Any) -> Quantity:
    return Quantity(*(key_of(handle, key, str, UNKNOWN) for key in Quantity._fields))


def _percent(handle: Any) -> float | None:
    if parts := key_of(handle, "totalNumberOfQuantiles", int):
        return 100 * key_of(handle, "quantileValue", int) / parts
    return key_of(handle, "percentileValue", float)


def _passing(handle: Any) -> Quantity:
    """ecCodes names some thresholds apart (`tpg1`), so it is asked about the plain field."""
    import eccodes

    with opened(eccodes.codes_get_message(handle)) as plain:
        has_interval = eccodes.codes_is_defined(plain, "lengthOfTimeRange")
        eccodes.codes_set(plain, "productDefinitionTemplateNumber", 8 if has_interval else 0)
        return _with_table_units(_quantity(plain), handle)


def _with_table_units(quantity: Quantity, handle: Any) -> Quantity:
    """A field that ecCodes has no name for may still be in the WMO's table."""
    units = key_of(handle, "parameterUnits", str, UNKNOWN)
    if quantity.units != UNKNOWN or re.fullmatch(r"\d*", units):
        return quantity
    if key_of(handle, "stepType", str) == "accum":  # the table gives the rate's
        units = re.sub(r"^W ", "J ", re.sub(r"( s-1|/s)$", "", units))
    return quantity._replace(units=units, name=key_of(handle, "parameterName", str, UNKNOWN))


def _radar(own: Quantity, handle: Any) -> Product:
    """MRMS marks gaps by -1 and -3, or by -99 and -999 where values may be negative."""
    category, number = (key_of(handle, f"parameter{key}", int) for key in ("Category", "Number"))
    units, minutes, floor = own.units, 0, -998.5
    if category == 6:
        minutes, floor = _MRMS_MINUTES.get(number, 0), -0.5
        units = "mm" if minutes else "mm h-1" if number == 1 else units
    elif category == 3 and 26 <= number <= 47:  # hail, liquid water and echo tops
        floor = -0.5
    elif 7 <= category <= 11 or (category == 3 and number > 47):
        units, floor = "dBZ" if category == 10 else units, -98.5
    return Product(own, own._replace(units=units), floor=floor, seconds=60 * minutes)
