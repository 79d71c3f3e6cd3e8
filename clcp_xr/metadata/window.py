"""The lead-time window that a forecast was reduced over, as kept in its attributes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from clcp_xr.metadata.times import HOUR

CELL_METHODS = {"max": "maximum", "min": "minimum", "mean": "mean", "sum": "sum"}
SAMPLING = "window_sampling_hours"
"""The spacing of the instants in a window. The maximum of 4 is not the maximum of 24."""


@dataclass(frozen=True)
class Window:
    """The hours (start, end] after the forecast's reference time, and their reduction."""

    start_hours: float
    end_hours: float
    reduce: str

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Window | None:
        if "window_end_hours" not in attrs:
            return None
        return cls(
            float(attrs["window_start_hours"]),
            float(attrs["window_end_hours"]),
            str(attrs["window_reduce"]),
        )

    @property
    def seconds(self) -> tuple[int, int]:
        return round(self.start_hours * HOUR), round(self.end_hours * HOUR)

    def to_attrs(self) -> dict[str, float | str]:
        return {
            "window_start_hours": self.start_hours,
            "window_end_hours": self.end_hours,
            "window_reduce": self.reduce,
        }

    def __str__(self) -> str:
        return f"the {CELL_METHODS[self.reduce]} over {self.start_hours:g}–{self.end_hours:g} h"


def window_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Those that describe a window, its sampling included."""
    return {key: value for key, value in attrs.items() if str(key).startswith("window_")}
