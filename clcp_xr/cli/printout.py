"""Labelled results as the plain values of JSON, and as text."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.metadata.time import times

Row = dict[str, Any]
_MOST_ROWS_IN_TEXT = 40


def plain(value: Any) -> Any:
    """As strict JSON can hold it: NaN is null, and what JSON has no type for is text.

    >>> plain({"lam": np.array([0.5, np.nan, np.inf]), "step": np.timedelta64(36, "h")})
    {'lam': [0.5, None, 'inf'], 'step': '36h'}
    """
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and not value.ndim:
        return plain(value[()])
    if isinstance(value, np.ndarray | list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.datetime64 | np.timedelta64):
        if np.isnat(value):
            return None
        if isinstance(value, np.timedelta64):
            return f"{times.seconds(value) / times.HOUR:g}h"
        return str(value.astype("M8[s]"))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def rows(ds: xr.Dataset, order: Sequence[Any] = ()) -> list[Row]:
    """One row for each combination of labels; a single row if there are no dimensions."""
    sizes = {dim: ds.sizes[dim] for dim in order or ds.dims}
    columns = {name: ds[name].variable.set_dims(sizes).values for name in [*sizes, *ds]}
    return [
        plain({name: values[index] for name, values in columns.items()})
        for index in np.ndindex(*sizes.values())
    ]


def listing(facts: Mapping[str, Any]) -> str:
    """A line for each name and value."""
    width = max(map(len, facts), default=0)
    return "\n".join(f"  {name:<{width}}  {_worded(value)}" for name, value in facts.items())


def table(content: list[Row]) -> str:
    if len(content) == 1:
        return listing(content[0])
    shown = content[:_MOST_ROWS_IN_TEXT]
    lines = [list(shown[0]), *([_worded(value) for value in row.values()] for row in shown)]
    widths = [max(map(len, column)) + 2 for column in zip(*lines, strict=True)]
    text = "\n".join("".join(map(str.rjust, line, widths)) for line in lines)
    return text + f"\n  ... of {len(content)} rows; --json has them all" * (shown != content)


def _worded(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_worded(item)}" for name, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_worded, value))
    return (
        "unknown" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    )
