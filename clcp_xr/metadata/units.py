"""Units: reading their many spellings, and converting values."""

from __future__ import annotations

import re
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError

_SPELLINGS = {
    r"(deg(rees?)?|°)[ _]?c(elsius)?|celsius|℃|(?-i:C)": "degC",
    r"(deg(rees?)?|°)[ _]?f(ahrenheit)?|fahrenheit|℉|(?-i:F)": "degF",
    r"(deg(rees?)?|°)[ _]?k(elvin)?|kelvins?": "K",
    r"m of water equivalent": "m",
    r"\(0 ?- ?1\)": "1",
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_FACTOR = re.compile(r"(\d*\.?\d+(?:[eE][-+]?\d+)?)(?:/(\d+))?[ *]*([^\W\d].*|[°%℃℉].*)")
# pint evaluates arithmetic, so "9**9**9" would never return.
_PLAIN_UNITS = re.compile(r"(?!.*[\d)]\s*(\*\*|\^)\s*[-+(]*\d+\)*\s*(\*\*|\^)).{1,80}")


def units_of(array: xr.DataArray) -> str | None:
    """The units that an array declares, or None."""
    units = str(array.attrs.get("units", "")).strip()
    return None if units.lower() in {"", "unknown", "none", "~"} else units


def canonical(units: str) -> str:
    """A spelling that both pint and UDUNITS read.

    >>> canonical("degrees_celsius")
    'degC'
    """
    for pattern, spelling in _SPELLINGS.items():
        if re.fullmatch(pattern, units.strip(), flags=re.IGNORECASE):
            return spelling
    return units.strip()


def split_factor(units: str) -> tuple[float, str]:
    """The factor that some units begin with, and the rest.

    >>> split_factor("0.1 degC"), split_factor("1/10 mm"), split_factor("1/s")
    ((0.1, 'degC'), (0.1, 'mm'), (1.0, '1/s'))
    """
    match = _FACTOR.fullmatch(units.strip())
    if match is None or _unit(match[3]) is None:
        return 1.0, units
    over, under = float(match[1]), float(match[2] or 1)
    return (over / under, match[3]) if over and under else (1.0, units)


def require_known(units: object) -> None:
    if not isinstance(units, str) or not units.strip() or _unit(split_factor(units)[1]) is None:
        raise ClcpError(
            f"Cannot read units={units!r}. Write them like 'degC', 'mm', 'm s-1' or, with a "
            "factor, '0.1 mm'."
        )


def parse_quantity(text: str) -> tuple[float, str | None]:
    """Split text into its number and its units.

    >>> parse_quantity("−10 °C")
    (-10.0, 'degC')
    """
    match = _QUANTITY.fullmatch(text.replace("−", "-"))
    if match is None or (match[2] and (match[2][0] in ",.0123456789" or _unit(match[2]) is None)):
        raise ClcpError(
            f"Cannot read {text!r} as a number with units. Write it like '35 degC' or "
            "'12.5 mm', with a decimal point."
        )
    return float(match[1]), canonical(match[2]) or None


def convertible(source: str | None, target: str) -> bool:
    """Whether values in `source` units can be expressed in `target` units."""
    return source is not None and _line(source, target) is not None


def convert_number(
    value: float, source: str | None, target: str | None, *, what: str, difference: bool = False
) -> float:
    """Convert one number. Where either side has no units, it is returned as it is.

    >>> convert_number(95, "degF", "K", what="the threshold")
    308.15
    """
    scale, offset = _conversion(source, target, what)
    if (scale, offset) == (1, 0):
        return float(value)
    # Rounding removes the noise that would put 95 °F a hair above 35 °C.
    return float(f"{round(value * scale + (0 if difference else offset), 20):.12g}")


def convert(array: xr.DataArray, target: str | None, *, what: str) -> xr.DataArray:
    """Convert an array, lazily. Where either side has no units, it is returned as it is."""
    source = units_of(array)
    if source is None or target is None:
        return array
    scale, offset = _conversion(source, target, what)
    converted = array
    if (scale, offset) != (1, 0):
        dtype = np.result_type(array.dtype, np.float32)
        converted = array.astype(np.float64) * scale + offset
        if dtype == np.float64:
            # As in `convert_number`: 86 °F must come out as 30 °C, and not a hair above.
            short = converted.round(6 - min(0, int(np.log10(scale))))
            noise = 4e-15 * (abs(converted) + abs(offset))
            converted = short.where(abs(converted - short) <= noise, converted)
        converted = converted.astype(dtype)
    stale = {"units_metadata", "valid_range", "valid_min", "valid_max", "actual_range"}
    kept = {key: value for key, value in array.attrs.items() if key not in stale}
    converted = converted.copy(deep=False)
    converted.attrs = {**kept, "units": target}
    return converted


def _conversion(source: str | None, target: str | None, what: str) -> tuple[float, float]:
    if source is None or target is None:
        return 1.0, 0.0
    line = _line(source, target)
    if line is None:
        raise ClcpError(
            f"The units of {what}, {source!r}, cannot be converted to {target!r}. Give the same "
            "quantity on both sides; if only the label is wrong, correct it, as in "
            f"array.attrs['units'] = {target!r}."
        )
    return line


@cache
def _line(source: str, target: str) -> tuple[float, float] | None:
    """Scale and offset from `source` to `target`, or None if they measure different things."""
    if canonical(source) == canonical(target):
        return 1.0, 0.0
    (ours, source), (theirs, target) = split_factor(source), split_factor(target)
    if (ours, theirs) != (1, 1):
        line = _line(source, target)
        return line and (line[0] * ours / theirs, line[1] / theirs)
    first, second = _unit(source), _unit(target)
    if first is None or second is None:
        return None
    registry = _registry()
    # Rain comes as a depth (m, mm) or as a mass per area (kg m-2).
    water = registry.Quantity(1000.0, "kg / m**3")
    for power in (0, 1, -1):
        if (first.dimensionality * water.dimensionality**power) != second.dimensionality:
            continue
        zero, far = (registry.Quantity(value, first) for value in (0.0, 1e6))
        if power:
            if not any(f"{unit:~}".startswith(("kg", "g")) for unit in (first, second)):
                return None
            zero, far = zero * water**power, far * water**power
        offset = zero.to(second).magnitude
        scale = (far.to(second).magnitude - offset) / 1e6
        return float(f"{scale:.15g}"), float(f"{offset:.15g}")
    return None


@cache
def _unit(text: str) -> Any:
    if not _PLAIN_UNITS.fullmatch(text):
        return None
    try:
        return _registry().Unit(canonical(text))
    except Exception:  # pint lets its tokenizer's errors through, of many types
        return None


@cache
def _registry() -> Any:
    import pint

    # cf_xarray installs its registry for the whole process; the user's own must stay.
    users = pint.get_application_registry().get()
    from cf_xarray.units import units

    pint.set_application_registry(users)
    return units
