"""Dates and durations as whole seconds, so that one piece of arithmetic serves every calendar."""

from __future__ import annotations

from datetime import timedelta
from typing import Any

import cftime
import numpy as np
import pandas as pd

from clcp_xr.errors import ClcpError

HOUR, DAY = 3600, 86400
EPOCH = "seconds since 1970-01-01"


def seconds(values: Any) -> np.ndarray:
    """Durations in seconds, or dates in seconds since 1970. Decoding noise is rounded away."""
    values = np.asarray(values)
    if values.dtype.kind == "i":
        return values.astype(np.int64)
    if values.dtype.kind == "O":
        counts = cftime.date2num(values, EPOCH, values.flat[0].calendar)
        return np.round(counts).astype(np.int64)
    milliseconds = values.astype(f"{values.dtype.kind}8[ms]").astype(np.int64)
    return np.asarray((milliseconds + 500) // 1000)


def dates(counts: Any, calendar: str) -> np.ndarray:
    if calendar == "standard":
        return np.asarray(counts).astype("M8[s]").astype("M8[ns]")
    return np.asarray(cftime.num2date(counts, EPOCH, calendar))


def durations(counts: Any) -> np.ndarray:
    return np.asarray(counts).astype("m8[s]").astype("m8[ns]")


def calendar_of(values: Any) -> str:
    values = np.asarray(values)
    calendar = values.flat[0].calendar if values.dtype.kind == "O" else "standard"
    return "standard" if calendar == "proleptic_gregorian" else calendar


def parse_duration(value: Any, what: str) -> int:
    """Seconds in a duration that the user gave. A bare number is refused: of what?

    >>> parse_duration("36h", "window")
    129600
    """
    try:
        if isinstance(value, str | timedelta | np.timedelta64):
            duration = pd.Timedelta(value)
            if duration.value >= 0 and duration.value % 10**9 == 0:
                return int(duration.value // 10**9)
    except (ValueError, OverflowError):
        pass
    raise ClcpError(f"Cannot read {value!r} in {what} as a duration. Write it like '12h' or '2D'.")


def hours(counts: Any) -> str:
    """Durations for a message.

    >>> hours([64800, 86400])
    '18, 24 h'
    """
    return listed([f"{count / HOUR:g}" for count in np.atleast_1d(counts)]) + " h"


def stamp(value: Any) -> str:
    return str(value)[:16].replace("T", " ")


def label(value: Any) -> str:
    """A sample's label for a message: a date has its time of day only if that is not midnight.

    >>> label(np.datetime64("2020-07-01T00:00:00.000000000")), label(12)
    ('2020-07-01', '12')
    """
    value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value
    return (
        value.isoformat().removesuffix("T00:00:00") if hasattr(value, "isoformat") else str(value)
    )


def listed(words: list[str], most: int = 8) -> str:
    return ", ".join(words if len(words) <= most else [*words[: most - 2], "…", words[-1]])
