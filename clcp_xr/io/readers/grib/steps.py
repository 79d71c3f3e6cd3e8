"""The time that a GRIB field covers, in seconds since its run began."""

from __future__ import annotations

from datetime import datetime
from typing import Any, NamedTuple

import pandas as pd

from clcp_xr.io.readers.grib.handles import key_of

# Code table 4.4. ecCodes takes every month for 30 days, and every year for 365.
_MONTHS = {3: 1, 4: 12, 5: 120, 6: 360, 7: 1200}
_SECONDS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200, 13: 1}
# The time range indicators of GRIB 1 that mean P1 alone, from P1 to P2, and both as one number.
_AT_P1, _P1_TO_P2, _LONG_P1 = (0, 1), (2, 3, 4, 5), 10


class Steps(NamedTuple):
    start: int
    end: int
    by_calendar: bool = False  # the same header would give others on another date


def steps_of(handle: Any, issued: datetime) -> Steps:
    import eccodes

    if spans := _spans_that_eccodes_misreads(handle):
        start, end = (_after(issued, *parts) for parts in spans)
        return Steps(_seconds(start, issued), _seconds(end, issued), True)
    eccodes.codes_set(handle, "stepUnits", "s")
    return Steps(key_of(handle, "startStep", int), key_of(handle, "endStep", int))


def seasonal_month(handle: Any, issued: datetime) -> Steps | None:
    """Seasonal forecasts code a month's mean as an instant, and name the month on the side."""
    year, month = divmod(key_of(handle, "verifyingMonth", int, 0), 100)
    if not (1 <= month <= 12 and abs(year - issued.year) < 100):
        return None
    first = pd.Timestamp(year, month, 1)
    return Steps(_seconds(first, issued), _seconds(first + pd.DateOffset(months=1), issued), True)


def signed(number: int) -> int:
    """Undo two's complement, which some centres write where GRIB has a sign and a magnitude."""
    return -(2**31 + number) if number < -(2**30) else number


def _spans_that_eccodes_misreads(handle: Any) -> list[list[tuple[int, int]]] | None:
    """The counts and units that lead to the start and to the end, if they need our own sum."""
    import eccodes

    unit = key_of(handle, "indicatorOfUnitOfTimeRange", int)
    if key_of(handle, "edition", int) == 1:
        if unit not in _MONTHS:
            return None
        first, second, meaning = (
            key_of(handle, k, int) for k in ("P1", "P2", "timeRangeIndicator")
        )
        if meaning not in (*_AT_P1, *_P1_TO_P2, _LONG_P1):
            return None
        first = 256 * first + second if meaning == _LONG_P1 else first
        return [[(first, unit)], [(second if meaning in _P1_TO_P2 else first, unit)]]
    stated = key_of(handle, "forecastTime", int, 0)
    parts = [(signed(stated), unit)]
    if eccodes.codes_is_defined(handle, "lengthOfTimeRange"):
        # Of nested ranges, the first is the outermost.
        length, its_unit = (
            int(eccodes.codes_get_long_array(handle, key)[0])
            for key in ("lengthOfTimeRange", "indicatorOfUnitForTimeRange")
        )
        parts += [(length, its_unit)] * bool(length)
    is_plain = signed(stated) == stated and not any(unit in _MONTHS for _, unit in parts)
    return None if is_plain else [parts[:1], parts]


def _after(issued: datetime, *parts: tuple[int, int]) -> datetime:
    months = sum(count * _MONTHS[unit] for count, unit in parts if unit in _MONTHS)
    if all(unit in _MONTHS for _, unit in parts):
        return issued + pd.DateOffset(months=months)  # at once, so that a 31st stays one
    for count, unit in parts:
        size = {"months": _MONTHS[unit]} if unit in _MONTHS else {"seconds": _SECONDS[unit]}
        issued += pd.DateOffset(**{name: count * each for name, each in size.items()})
    return issued


def _seconds(moment: datetime, issued: datetime) -> int:
    return int((moment - issued).total_seconds())
