"""Dates that are written as text, in whichever spelling, and never by guessing day or month."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.ids import as_text

_BLANKS = {"", "nan", "nat", "na", "n/a", "none", "null"}
_DIGITS_AS_ZEROS = str.maketrans("123456789", "0" * 9)
# These match a text's shape, in which every digit is 0. Their groups stand for the codes beside
# them, and {0} and {1} are the day and month in an order that the whole column decides.
_YEAR, _NAME = r"(0000|00)(?!0)", r"([A-Za-z]{3,9})"
_DATES = {
    r"(0000)[-/._ ](00?)[-/._ ](00?)(?!0)": "%Y %m %d",
    r"(0000)(00)(00)": "%Y %m %d",
    r"(0000)[-/](00)$": "%Y %m",
    rf"(00?)[-/.] ?(00?)[-/.] ?{_YEAR}": "{0} {1} %Y",
    rf"(?:[A-Za-z]+,? )?(00?)[-/. ]*{_NAME}[-/., ]*{_YEAR}": "%d %b %Y",
    rf"(?:[A-Za-z]+,? )?{_NAME}[-/. ]+(00?)[-/., ]+{_YEAR}": "%b %d %Y",
    rf"(0000)[-/. ]{_NAME}[-/. ](00?)(?!0)": "%Y %b %d",
}
_CLOCK = (
    r"(?:[-T_,: ]*(00?)(?:[:._h]?(00)(?:[:._]?(00)(?:[.,](0+))?)?)?(?: ?([AaPp][Mm]))?"
    r"(?: ?(?:UTC|GMT|[Zz])?([+-]00(?::?00)?)?))?(?: ?(?:UTC|GMT|Z))?"
)
_CLOCK_CODES = ("%H", "%M", "%S", "%f", "%p", "%z")
_END_OF_DAY = r"(?:(?<=[T_ ])|(?<=^\d{8}))24(?=(?::?00){0,2}(?:\.0+)?(?: ?[Z+U].*)?$)"


class UnreadableDatesError(ClcpError):
    """Text that is not known to be dates. `cause` is the message without its remedy."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


class AmbiguousDatesError(UnreadableDatesError):
    """Text that gives other dates with the day first than with the month first."""


def parse_dates(values: Any, format: str | None = None) -> np.ndarray:
    """A column of dates as datetime64[ns] in UTC, with NaT for blanks.

    Values may be text, bytes, date objects, or numbers such as 20200701. Those without an offset
    are taken as UTC. `format` is in the codes of `strftime`.

    >>> parse_dates(["12/07/2020", "13/07/2020 14:00+02:00", ""]).astype("M8[h]")
    array(['2020-07-12T00', '2020-07-13T12',           'NaT'],
          dtype='datetime64[h]')
    """
    column = values if isinstance(values, pd.Series | pd.Index) else pd.Series(np.ravel(values))
    positions, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        dates = pd.to_datetime(distinct, utc=True).tz_localize(None).as_unit("ns").to_numpy()
    else:
        texts = np.array([" ".join(as_text(each).split()) for each in distinct.tolist()], object)
        filled = np.array([text.lower() not in _BLANKS for text in texts], bool)
        dates = np.full(len(texts), "NaT", "M8[ns]")
        if filled.any():
            dates[filled] = _as_stated(texts[filled], format) if format else _found(texts[filled])
    # A missing value has the position -1.
    return np.append(dates, np.datetime64("NaT", "ns"))[positions].reshape(np.shape(values))


def _as_stated(texts: np.ndarray, format: str) -> np.ndarray:
    try:
        dates = _read(texts, format)
    except (ValueError, TypeError, re.error) as error:
        raise UnreadableDatesError(
            f"{format!r} is not a format for dates ({error}).", "Write it like '%d/%m/%Y %H:%M'."
        ) from None
    if np.isnat(dates).any():
        raise UnreadableDatesError(
            f"{texts[np.isnat(dates)][0]!r} is not a date of the form {format!r}.",
            "Correct the date, or the format.",
        )
    return dates


def _found(texts: np.ndarray) -> np.ndarray:
    kinds, shapes = pd.factorize(np.array([t.translate(_DIGITS_AS_ZEROS) for t in texts], object))
    day_first, month_first = np.full((2, len(texts)), "NaT", "M8[ns]")
    remedy = "Convert them first, with pd.to_datetime(labels, format=...)."
    for kind, shape in enumerate(shapes):
        these, format = kinds == kind, _format_of(shape)
        if format is None:
            raise UnreadableDatesError(f"Cannot read {texts[these][0]!r} as a date.", remedy)
        day_first[these] = month_first[these] = _read(texts[these], format.format("%d", "%m"))
        if "{" in format:
            month_first[these] = _read(texts[these], format.format("%m", "%d"))
    dates, other = sorted((day_first, month_first), key=lambda each: np.isnat(each).sum())
    if np.isnat(dates).any():
        raise UnreadableDatesError(
            f"Cannot read {texts[np.isnat(dates)][0]!r} as a date, in the spelling of the others.",
            remedy,
        )
    # Nobody writes the month first with dots.
    if np.isnat(other).any() or (dates == other).all() or re.match(r"00?\.", shapes[0]):
        other = dates
    if all(re.match(r"00[-/.]00[-/.]00(?!0)", shape) for shape in shapes):
        other = _year_first(texts, dates) if other is dates else other
    if (differ := np.flatnonzero(dates != other)).size:
        one, two = (f"{pd.Timestamp(each[differ[0]]):%d %B %Y}" for each in (dates, other))
        raise AmbiguousDatesError(
            f"The dates read two ways: {texts[differ[0]]!r} may be {one.lstrip('0')} or "
            f"{two.lstrip('0')}, and none of the others settles the order of day and month.",
            remedy,
        )
    return dates


def _year_first(texts: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """20/07/01 may begin with its year. That is a rival only if it brings the dates closer."""
    rival = _read(np.array([re.sub(r"\D", "", text[:8]) for text in texts], object), "%y%m%d")
    closer = not np.isnat(rival).any() and np.ptp(rival) < np.ptp(dates.astype("M8[D]"))
    return rival if closer else dates


def _format_of(shape: str) -> str | None:
    for pattern, date_codes in _DATES.items():
        if match := re.fullmatch(pattern + _CLOCK, shape):
            format, codes = shape, [*date_codes.split(), *_CLOCK_CODES]
            for group, code in reversed(list(enumerate(codes, 1))):
                if match[group]:
                    code = {("%Y", 2): "%y", ("%b", 3): "%b"}.get(
                        (code, len(match[group])), code.replace("%b", "%B")
                    )
                    format = format[: match.start(group)] + code + format[match.end(group) :]
            return format.replace("%H", "%I") if "%p" in format else format
    return None


def _read(texts: np.ndarray, format: str) -> np.ndarray:
    """NaT where a text does not fit."""

    def fitting(some: Any) -> np.ndarray:
        dates = pd.to_datetime(some, format=format, errors="coerce", utc=True).tz_localize(None)
        if "%y" in format:  # 65 is 1965, not 2065
            ahead = dates.year > pd.Timestamp.now().year + 10
            dates = dates.where(~ahead, dates - pd.DateOffset(years=100))
        held = (dates > pd.Timestamp.min) & (dates < pd.Timestamp.max)
        return np.array(dates.where(held).as_unit("ns"))

    # Services write the end of a day as hour 24.
    late = np.array(["24" in text and bool(re.search(_END_OF_DAY, text)) for text in texts])
    late &= "%H" in format
    dates = fitting(texts)
    if late.any():
        midnights = [re.sub(_END_OF_DAY, "00", text) for text in texts[late]]
        dates[late] = fitting(midnights) + np.timedelta64(1, "D")
    return dates
