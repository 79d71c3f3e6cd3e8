"""Units as weather services spell them, and as pint and UDUNITS need them."""

from __future__ import annotations

import re

_DEGREES = r"(deg(rees?|s)?\.?|[°º˚])[ _]?"
_POWER = r"(\*\*|\^)?"
# Whole texts, in any letter case. pint takes some for other units: "mb" for millibarn.
_SPELLINGS = {
    rf"{_DEGREES}c(elsius|entigrade)?|cel(sius)?|centigrade|℃|oc|(?-i:C)": "degC",
    rf"{_DEGREES}f(ahrenheit)?|fahrenheit|℉|(?-i:F)": "degF",
    rf"{_DEGREES}k(elvin)?|kelvins?|k": "K",
    r"Δ°C": "delta_degC",
    r"Δ°F": "delta_degF",
    rf"{_DEGREES}(true|t)": "degree",
    r"m of water equivalent|(?-i:M)": "m",
    r"(?-i:MM)|(l|lit(er|re)s?) ?/ ?m(\*\*|\^)?[2²]": "mm",
    r"(?-i:IN)": "in",
    r"gpm": "m",
    r"\(0 ?- ?1\)|0 ?- ?1|fraction|proportion": "1",
    r"pct|per cent|percentage": "%",
    r"mbs?|hpa": "hPa",
    r"kts?": "knot",
    r"kmh|kmph|kph": "km/h",
    rf"ms{_POWER}-1|mps|(?-i:M/S)": "m s-1",
    rf"kgm{_POWER}-2": "kg m-2",
    rf"kgm{_POWER}-2 ?s{_POWER}-1": "kg m-2 s-1",
    rf"wm{_POWER}-2": "W m-2",
    rf"jm{_POWER}-2": "J m-2",
    rf"mmhr?{_POWER}-1|(?-i:MM/HR?)": "mm/h",
    rf"mmd(ay)?{_POWER}-1|(?-i:MM/DAY)": "mm/day",
}
_PER_PERIOD = re.compile(r"(.+?) ?/ ?\(?([1-9]\d*) ?(h|d|min)(?:ou)?(?:r|ay|ute)?s?\)?", re.I)
_FACTOR = re.compile(r"(\d*\.?\d+(?:[eE][-+]?\d+)?)(?:/(\d+))?[ *]*([^\W\d].*|[°%℃℉].*)")


def canonical(units: str) -> str:
    """A spelling that both pint and UDUNITS read.

    >>> canonical("degrees_celsius"), canonical("mm/3hr")
    ('degC', 'mm/(3 h)')
    """
    units = units.strip()
    for pattern, spelling in _SPELLINGS.items():
        if re.fullmatch(pattern, units, flags=re.IGNORECASE):
            return spelling
    if rate := _PER_PERIOD.fullmatch(units):
        return f"{canonical(rate[1])}/({rate[2]} {rate[3].lower()})"
    return units


def split_factor(units: str) -> tuple[float, str]:
    """The factor that some units begin with, and the rest.

    >>> split_factor("0.1 degC"), split_factor("1/10 mm"), split_factor("1/s")
    ((0.1, 'degC'), (0.1, 'mm'), (1.0, '1/s'))
    """
    match = _FACTOR.fullmatch(units.strip())
    if match is None or re.fullmatch(r"[eE][-+]?\d+", match[3]):
        return 1.0, units
    over, under = float(match[1]), float(match[2] or 1)
    return (over / under, match[3]) if over and under else (1.0, units)


def without_numbers(units: str) -> tuple[float, str]:
    """As `split_factor`, and with any period taken out of the divisor.

    >>> without_numbers("mm/4h")
    (0.25, 'mm/h')
    """
    factor, rest = split_factor(units)
    if rate := _PER_PERIOD.fullmatch(rest := canonical(rest)):
        return factor / int(rate[2]), f"{rate[1]}/{rate[3]}"
    return factor, rest
