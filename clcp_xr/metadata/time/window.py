"""The lead-time windows that a forecast was reduced over, as kept in its attributes.

With several windows, the hours are lists, and each `step` is the end of one. Attributes outlive a
selection of steps, so only `windows_of` says which windows are still there.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from clcp_xr.metadata.time.times import DAY, HOUR

CELL_METHODS = {"max": "maximum", "min": "minimum", "mean": "mean", "sum": "sum"}
SAMPLING = "window_sampling_hours"
"""The spacing of the instants in a window. The maximum of 4 is not the maximum of 24."""

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


@dataclass(frozen=True)
class Window:
    """The hours (start, end] after the forecast's reference time, and their reduction."""

    start_hours: float
    end_hours: float
    reduce: str

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Window | None:
        """None if there are several."""
        return only(stated_windows(attrs))

    @property
    def seconds(self) -> tuple[int, int]:
        return round(self.start_hours * HOUR), round(self.end_hours * HOUR)

    def to_attrs(self) -> dict[str, Any]:
        return attrs_of([self])

    def __str__(self) -> str:
        return in_words([self])


def only(windows: Sequence[Window]) -> Window | None:
    return windows[0] if len(windows) == 1 else None


def in_words(windows: Sequence[Window]) -> str:
    hours = ", ".join(f"{window.start_hours:g}–{window.end_hours:g}" for window in windows)
    return f"the {CELL_METHODS[windows[0].reduce]} over {hours} h"


def attrs_of(windows: Sequence[Window]) -> dict[str, Any]:
    if not windows:
        return {}
    return {
        "window_start_hours": _plain([window.start_hours for window in windows]),
        "window_end_hours": _plain([window.end_hours for window in windows]),
        "window_reduce": windows[0].reduce,
    }


def stated_windows(attrs: Mapping[Any, Any]) -> tuple[Window, ...]:
    if "window_end_hours" not in attrs:
        return ()
    edges = (np.ravel(attrs[f"window_{edge}_hours"]) for edge in ("start", "end"))
    reduce = str(attrs["window_reduce"])
    return tuple(Window(float(a), float(b), reduce) for a, b in zip(*edges, strict=True))


def windows_of(data: xr.DataArray | xr.Dataset) -> tuple[Window, ...]:
    """One for each step that is there."""
    return at_steps(stated_windows(data.attrs), data)


def at_steps(stated: tuple[Window, ...], data: xr.DataArray | xr.Dataset) -> tuple[Window, ...]:
    """The windows that end at the data's steps. If its steps do not tell, all that are stated."""
    steps = data.coords.get("step", data.coords.get("forecast_period"))
    if not stated or steps is None or steps.dtype.kind != "m" or steps.ndim > 1:
        return stated
    ends = np.ravel(steps.values / np.timedelta64(1, "s")).tolist()
    found = [_ending_at(end, stated) for end in ends]
    return tuple(filter(None, found)) if all(found) else stated


def _ending_at(end: float, stated: Sequence[Window]) -> Window | None:
    if len(stated) > 1:
        return next((window for window in stated if window.seconds[1] == end), None)
    # Lead days that were joined with xarray all carry the attributes of the first.
    first, last = stated[0].seconds
    later = end - last
    if first + later < 0 or (later % DAY and later % (last - first)):
        return None
    return Window((first + later) / HOUR, end / HOUR, stated[0].reduce) if later else stated[0]


def sampling_of(attrs: Mapping[Any, Any]) -> dict[Window, float]:
    """For each stated window that was reduced from instants."""
    hours = np.ravel(attrs.get(SAMPLING, [])).tolist()
    return dict(zip(stated_windows(attrs), hours, strict=False))


def with_own_windows(data: Data) -> Data:
    """With attributes that list the windows of its steps, and no others."""
    windows, sampling = windows_of(data), sampling_of(data.attrs)
    if windows == stated_windows(data.attrs):
        return data
    attrs = attrs_of(windows)
    if sampling and set(windows) <= set(sampling):
        attrs[SAMPLING] = _plain([sampling[window] for window in windows])
    return data.assign_attrs(attrs)


def window_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Those that describe a window, its sampling included."""
    return {key: _plain(value) for key, value in attrs.items() if str(key).startswith("window_")}


def _plain(values: Any) -> Any:
    """One value or a list, which compare alike whichever format kept them."""
    return np.squeeze(values).tolist()
