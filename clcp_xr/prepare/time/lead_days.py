"""`window=` as the user gives it: one window, or a list that gives a `step` for each."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.fields import Fields
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.intervals import with_length
from clcp_xr.metadata.time.window import CELL_METHODS, SAMPLING, Window, attrs_of, in_words
from clcp_xr.prepare.time.windows import over_window


def parse_windows(window: Any, reduce: str | None) -> Window | list[Window] | None:
    if window is None and reduce is None:
        return None
    is_list = isinstance(window, tuple | list) and window and isinstance(window[0], tuple | list)
    if not is_list:
        return _parse(window, reduce)
    windows = sorted((_parse(each, reduce) for each in window), key=lambda each: each.end_hours)
    if len({each.end_hours for each in windows}) < len(windows):
        raise ClcpError(
            f"Two windows of {in_words(windows)} end together, and each is labelled by its end. "
            "Open them apart."
        )
    return windows


def _parse(window: Any, reduce: str | None) -> Window:
    if not isinstance(window, tuple | list) or len(window) != 2 or reduce not in list(CELL_METHODS):
        raise ClcpError(
            f"Cannot use window={window!r} with reduce={reduce!r}. Give both, as in "
            f"window=('12h', '36h'), reduce='max'. The reductions are {list(CELL_METHODS)}."
        )
    start, end = (times.parse_duration(edge, "window") for edge in window)
    if start >= end:
        raise ClcpError(f"window={window!r} must end after it starts, as in ('12h', '36h').")
    return Window(start / times.HOUR, end / times.HOUR, str(reduce))


def over_windows(fields: Fields, windows: Window | list[Window] | None) -> Fields:
    """One window leaves `step` as a scalar. A list keeps it as a dimension."""
    if not isinstance(windows, list):
        return fields if windows is None else over_window(fields, windows)
    days = [over_window(fields, window) for window in windows]
    arrays = [day.values for day in days]
    whole = xr.concat(arrays, "step", coords="minimal", compat="override")
    whole = whole.transpose(*fields.values.dims).assign_attrs(attrs_of(windows))
    if len(windows) > 1 and SAMPLING in whole.attrs:
        whole.attrs[SAMPLING] = [array.attrs[SAMPLING] for array in arrays]
    if len(windows) > 1 and "long_name" in whole.attrs:
        whole.attrs["long_name"] = whole.attrs["long_name"].removesuffix(f": {windows[0]}")
    whole = with_length(whole, "step", [end - start for start, end in (w.seconds for w in windows)])
    present = fields.present
    if present is not None:
        held = [
            day.present.reindex_like(present, fill_value=True)
            for day in days
            if day.present is not None
        ]
        present = xr.concat(held, "window").all("window")
    return replace(fields, values=whole, present=present, scalar_step=False)
