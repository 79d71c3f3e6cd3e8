"""What the text in a cell is: a number in any country's spelling, a gap, or something else."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.ids import as_text
from clcp_xr.prepare.quantity.flags_and_units import without_flags

GAPS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "None", "M", "-", "--", "---")
_GAPS = {gap.casefold() for gap in GAPS} | {"missing", "<na>", "nat", "–", "—"}
_DATE = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/.] ?\d\d?[-/.] ?\d\d(\d\d)?(?!\d)"
    r"|(\w+,? )?(\d\d?[-/. ]*[a-z]{3,9}|[a-z]{3,9}[-/. ]+\d\d?)[-/., ]+\d\d",
    re.IGNORECASE,
)
_DIGITS_OF_DATE = re.compile(r"(1[89]|20)\d\d(0\d|1[012])[0-3]\d(\d\d){0,3}")
# By the decimal mark. The other mark, a space or an apostrophe may part the thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)"
        rf"([{mark}]\d*)?(e[-+]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def is_gap(text: str) -> bool:
    return text.casefold() in _GAPS


def is_date(text: str) -> bool:
    return bool(_DATE.match(text) or _DIGITS_OF_DATE.fullmatch(text))


def is_number(text: str) -> bool:
    return bool(_readings(text))


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The one mark that these cells show. 1,234 shows none."""
    marks = {next(iter(found)) for text in texts if len(found := _readings(text)) == 1}
    return marks.pop() if len(marks) == 1 else None


def numbers(
    column: pd.Series,
    where: str,
    mark: str | None = None,
    missing: Collection[float | str] = (),
    trace: float | str | None = None,
) -> np.ndarray:
    """A column as floats. `mark` is the table's decimal mark, for where the column shows none."""
    flags = [flag for flag in missing if not isinstance(flag, str)]
    if column.dtype.kind in "iufb":
        # A flag that is written as the table writes it, "-99,9", has been read as a number.
        written = (_readings(flag.strip()) for flag in missing if isinstance(flag, str))
        flags += [each.get(mark or ".", next(iter(each.values()))) for each in written if each]
        dtype = np.float32 if column.dtype in ("float32", "Float32") else np.float64
        values = column.to_numpy(dtype, na_value=np.nan, copy=True)
    else:
        positions, cells = pd.factorize(column)
        texts = [as_text(cell) for cell in cells if not isinstance(cell, Real)]
        mark = decimal_mark(texts) or mark
        stated = {flag.strip().casefold(): np.nan for flag in missing if isinstance(flag, str)}
        stated |= {trace.casefold(): 0.0} if isinstance(trace, str) else {}
        stated |= {str(flag): np.nan for flag in missing if flag in (np.inf, -np.inf)}
        found = [_number(cell, where, mark, stated) for cell in cells.tolist()]
        values = np.array([*found, np.nan])[positions]
    if flags:
        values = without_flags(values, flags)
    if isinstance(trace, Real):
        values[values == trace] = 0
    if (endless := values[np.isinf(values)]).size:
        _number(str(endless[0]), where, mark, {})  # refuses it
    return values


def _number(cell: Any, where: str, mark: str | None, stated: dict[str, float]) -> float:
    if isinstance(cell, Real):
        return float(cell)
    text = as_text(cell)
    if text.casefold() in stated or is_gap(text):
        return stated.get(text.casefold(), np.nan)
    found = _readings(text)
    if not found:
        raise ClcpError(
            f"{where} holds {text!r:.60}, which is not a number. Correct it, or if it stands for "
            f"a gap, pass missing=[{text!r:.60}]."
        )
    if len(set(found.values())) > 1 and mark is None and "," in text:
        raise ClcpError(
            f"{where} holds {text!r}, which may be {found[',']:g} or {found['.']:g}: no other "
            "number shows the decimal mark. Read it with pandas.read_csv(decimal=...) or "
            "(thousands=...), and pass the DataFrame."
        )
    return found.get(mark or ".", next(iter(found.values())))


def _readings(text: str) -> dict[str, float]:
    """The text's value by each decimal mark with which it is a number."""
    if not text.isascii():  # wide digits, unbreakable spaces and the printer's minus
        text = re.sub(r"[\uff0b-\uff19\s]", lambda m: unicodedata.normalize("NFKC", m[0]), text)
        text = text.replace("−", "-")
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }
