"""A horizontal axis of days or leads, in any calendar."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.window import Window
from clcp_xr.plot import captions


@dataclass(frozen=True, eq=False)
class Timeline:
    order: np.ndarray
    """The positions that put the samples in time order."""
    x: np.ndarray
    label: str
    calendar: str | None
    of_leads: bool

    @classmethod
    def of(cls, result: xr.Dataset, dim: Hashable) -> Timeline:
        labels, calendar = result[dim], None
        name = captions.with_units(str(dim), labels.attrs.get("units"))
        if axes.holds_dates(labels):
            labels, name = _dates(result, dim)
            calendar = times.calendar_of(labels.values)
            seconds = times.seconds(labels.values)
            standard = calendar == "standard"
            x = dates.date2num(seconds.astype("M8[s]")) if standard else seconds / times.DAY
        elif labels.dtype.kind == "m":
            x, name = labels.values / np.timedelta64(1, "h"), "Lead time (h)"
        elif labels.dtype.kind in "iuf":
            x = labels.values.astype(float)
        else:
            raise ClcpError(
                f"A series runs along days or leads, and the labels of {dim!r} are text. Give it "
                "dates or numbers; for stations, draw a map."
            )
        order = np.argsort(x, kind="stable")
        return cls(order, x[order], name, calendar, axes.has_role(result, dim, "lead"))

    def steps(self, *series: np.ndarray) -> list[np.ndarray]:
        """Positions and values of a level stretch for each sample. Absent days stay empty."""
        gaps = np.diff(self.x)
        # Leads may be unevenly spaced. Days are as wide as the closest two are apart.
        reach = np.inf if self.of_leads else gaps.min(initial=np.inf)
        halves = np.minimum(gaps, reach) / 2 if gaps.size else np.array([0.5])
        left = self.x - np.r_[halves[0], halves][: self.x.size]
        right = self.x + np.r_[halves, halves[-1]][: self.x.size]
        breaks = 2 * (1 + np.flatnonzero(gaps > 1.01 * reach))
        doubled = [np.stack([left, right], axis=1).ravel(), *(np.repeat(y, 2) for y in series)]
        return [np.insert(values.astype(float), breaks, np.nan) for values in doubled]

    def frame(self, ax: Axes) -> None:
        calendar = self.calendar
        if calendar == "standard":
            locator = dates.AutoDateLocator(minticks=4, maxticks=9)
            ax.xaxis.set_major_locator(locator)
            formatter = dates.ConciseDateFormatter(locator)
            formatter.formats[2], formatter.zero_formats[2] = "%d %b", "%d %b"
            formatter.offset_formats[2] = "%Y"
            ax.xaxis.set_major_formatter(formatter)
        elif calendar is not None:

            def date(day: float, _: object) -> str:
                return captions.label_text(times.dates(round(day * times.DAY), calendar))

            ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            ax.xaxis.set_major_formatter(FuncFormatter(date))
        ax.margins(x=0.01)


def _all_dates(labels: xr.DataArray) -> bool:
    return axes.holds_dates(labels) and bool(labels.notnull().all())


def _dates(result: xr.Dataset, dim: Hashable) -> tuple[xr.DataArray, str]:
    """The time that each value is for, where that is known, and what to call it."""
    windowed = Window.from_attrs(result.attrs) is not None
    for name, other in result.coords.items():
        is_valid_time = name == "valid_time" or other.attrs.get("standard_name") == "time"
        if is_valid_time and name != dim and other.dims == (dim,) and _all_dates(other):
            return other, "End of the forecast's window" if windowed else "Valid time"
    declared = result[dim].attrs.get("standard_name")
    if windowed and dim == "time" and declared != "time":
        hours = result.attrs["window_end_hours"]
        calendar = times.calendar_of(result[dim].values)
        ends = times.dates(times.seconds(result[dim].values) + round(hours * times.HOUR), calendar)
        return xr.DataArray(ends), "End of the forecast's window"
    is_run = declared == "forecast_reference_time"
    return result[dim], "Start of the forecast run" if is_run else captions.capital(str(dim))
