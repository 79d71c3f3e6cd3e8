"""Converting values between units."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.quantity.unit_spellings import canonical as canonical
from clcp_xr.metadata.quantity.unit_spellings import without_numbers
from clcp_xr.metadata.time.window import Window

DIFFERENCE = {"units_metadata": "temperature: difference"}
_DIFFERENCES = re.compile(r"(anomal(y|ies)|depression)$|^(difference|change)_", re.IGNORECASE)
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
# pint evaluates arithmetic, so "9**9**9" would never return.
_PLAIN_UNITS = re.compile(r"(?!.*[\d)]\s*(\*\*|\^)\s*[-+(]*\d+\)*\s*(\*\*|\^)).{1,80}")


def units_of(array: xr.DataArray) -> str | None:
    """The units that an array declares, or None."""
    units = str(array.attrs.get("units", "")).strip()
    return None if units.lower() in {"", "unknown", "none", "~"} else units


def is_difference(array: xr.DataArray) -> bool:
    """Whether it says that it is a difference of two values, which no offset applies to."""
    stated = str(array.attrs.get("units_metadata", ""))
    if "difference" in stated or "on_scale" in stated:
        return "difference" in stated
    names = (str(array.attrs.get(key, "")) for key in ("standard_name", "long_name"))
    return canonical(units_of(array) or "").startswith("delta_") or any(
        map(_DIFFERENCES.search, names)
    )


def total_of(units: str | None) -> tuple[str, float] | None:
    """For a rate, the units of its total, and how many of those it gives in a second.

    >>> total_of("mm/min"), total_of("W m-2"), total_of("mm")
    (('mm', 0.0166666666666667), ('J m-2', 1.0), None)
    """
    if units is None or not re.search(r"/|-1|⁻¹|\bper\b|W|watt", units):
        return None
    own = [total for total in ("kg m-2", "in") if units.startswith(total[:2])]
    lines = ((total, _line(units, f"{total} s-1")) for total in (*own, "mm", "J m-2"))
    return next(((total, line[0]) for total, line in lines if line), None)


def require_known(units: object) -> None:
    if not isinstance(units, str) or not units.strip() or not _is_known(units):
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
    if match is None or (match[2] and (match[2][0] in ",.0123456789" or not _is_known(match[2]))):
        raise ClcpError(
            f"Cannot read {text!r} as a number with units. Write it like '35 degC' or "
            "'12.5 mm', with a decimal point."
        )
    return float(match[1]), canonical(match[2]) or None


def convertible(source: str | None, target: str) -> bool:
    """Whether values in `source` units can be expressed in `target` units."""
    return source is not None and _line(source, target) is not None


def convert_number(
    value: float,
    source: str | None,
    target: str | None,
    *,
    what: str,
    difference: bool = False,
    window: Window | None = None,
) -> float:
    """Convert one number. Where either side has no units, it is returned as it is.

    >>> convert_number(95, "degF", "K", what="the threshold")
    308.15
    """
    scale, offset = _conversion(source, target, what, window)
    if (scale, offset) == (1, 0):
        return float(value)
    # Rounding removes the noise that would put 95 °F a hair above 35 °C.
    return float(f"{round(value * scale + (0 if difference else offset), 20):.12g}")


def convert(
    array: xr.DataArray,
    target: str | None,
    *,
    what: str,
    difference: bool = False,
    window: Window | None = None,
) -> xr.DataArray:
    """Convert an array, lazily. Where either side has no units, it is returned as it is."""
    source = units_of(array)
    if source is None or target is None:
        return array
    scale, offset = _conversion(source, target, what, window or Window.from_attrs(array.attrs))
    difference = (difference or is_difference(array)) and is_temperature(target)
    offset = 0 if difference else offset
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
    converted.attrs = {**kept, "units": target, **(DIFFERENCE if difference else {})}
    return converted


def are_differences(forecast: xr.DataArray, truth: xr.DataArray) -> bool:
    """Whether both are differences. If one is, the other must not leave the offset in doubt."""
    ours, theirs = is_difference(forecast), is_difference(truth)
    source, target = units_of(forecast), units_of(truth)
    if ours != theirs and source and target and is_temperature(target):
        name, other = ("truth", truth) if ours else ("forecast", forecast)
        _, offset = _line(source, target) or (1, 0)
        if offset or "on_scale" in str(other.attrs.get("units_metadata")):
            raise ClcpError(
                f"One side is a difference of temperatures, such as an anomaly, and the {name} "
                f"does not say that it is. If it is, give it the attribute {DIFFERENCE}; if not, "
                "make both the same."
            )
    return ours or theirs


def is_temperature(units: str) -> bool:
    return without_numbers(units)[1].removeprefix("delta_") in ("K", "degC", "degF")


def _is_known(units: str) -> bool:
    return _unit(without_numbers(units)[1]) is not None


def _conversion(
    source: str | None, target: str | None, what: str, window: Window | None
) -> tuple[float, float]:
    if source is None or target is None:
        return 1.0, 0.0
    line = _line(source, target)
    if line is None and window is not None and window.reduce in ("sum", "mean"):
        line = _line(*(_over(window, units) for units in (source, target)))
    if line is None:
        is_rate = (total_of(source) is None) != (total_of(target) is None)
        cause = ": only one is a rate" if is_rate else ""
        raise ClcpError(
            f"The units of {what}, {source!r}, cannot be converted to {target!r}{cause}. Give "
            "the same quantity on both sides; if only the label is wrong, correct it with units= "
            f"when opening, or as in array.attrs['units'] = {target!r}."
        )
    return line


def _over(window: Window, units: str) -> str:
    """Over 24 hours, mm/day and mm are the same."""
    total, (start, end) = total_of(units), window.seconds
    return total[0] if total and np.isclose(total[1] * (end - start), 1) else units


@cache
def _line(source: str, target: str) -> tuple[float, float] | None:
    """Scale and offset from `source` to `target`, or None if they measure different things."""
    if canonical(source) == canonical(target):
        return 1.0, 0.0
    (ours, source), (theirs, target) = without_numbers(source), without_numbers(target)
    if (ours, theirs) != (1, 1):
        line = _line(source, target)
        return line and (line[0] * ours / theirs, line[1] / theirs)
    if source.startswith("delta_") or target.startswith("delta_"):
        line = _line(source.removeprefix("delta_"), target.removeprefix("delta_"))
        return line and (line[0], 0.0)
    first, second = _unit(source), _unit(target)
    if first is None or second is None or _is_angle(first) != _is_angle(second):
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


def _is_angle(unit: Any) -> bool:
    """To pint an angle is a bare number, as a per cent is."""
    return str(_registry().get_root_units(unit)[1]) == str(_registry().radian)


@cache
def _unit(text: str) -> Any:
    if not _PLAIN_UNITS.fullmatch(text):
        return None
    # The letter case of a symbol has meaning, but not that of a word: "Knots".
    for spelling in (canonical(text), re.sub(r"[A-Za-z]{3,}", lambda word: word[0].lower(), text)):
        with suppress(Exception):  # pint lets its tokenizer's errors through, of many types
            return _registry().Unit(spelling)
    return None


@cache
def _registry() -> Any:
    import pint

    # cf_xarray installs its registry for the whole process; the user's own must stay.
    users = pint.get_application_registry().get()
    from cf_xarray.units import units

    pint.set_application_registry(users)
    return units
