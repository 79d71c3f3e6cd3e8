"""Every axis of a table's rows: members, percentiles and stations, after the times."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import warn
from clcp_xr.io.readers.table.dates import Timing
from clcp_xr.io.readers.table.labels import Axis, LabelColumns
from clcp_xr.metadata.axes import PLACES
from clcp_xr.metadata.ids import as_text
from clcp_xr.metadata.time.date_labels import utc_offset
from clcp_xr.metadata.time.times import DAY

_MOVED = 0.1  # degrees


class Labeller(LabelColumns):
    def axes(self) -> dict[str, Axis]:
        """By dimension. Times and leads are in seconds."""
        axes = Timing(self.frame, self.roles, self.options, self.origin).axes()
        # Observations are repeated beside each member of a table of forecasts.
        if "member" in self.roles and not self.options.is_truth:
            axes["number"] = self._axis("member", _members)
        for role, factor in (("percentile", 1), ("quantile", 100)):
            if role in self.roles and not self.options.is_truth:
                codes, levels = self._numbers(role)
                axes["percentile"] = Axis(codes, (levels * factor).round(9))
        if "station" in self.roles:
            axes["station"] = _respelled(self._axis("station", _texts), axes)
        elif "latitude" in self.roles:
            north, east = (self._numbers(place).rows for place in PLACES)
            codes, points = pd.factorize(north + 1j * east)
            ids = [f"{point.real:.7g},{point.imag:.7g}" for point in points]
            axes["station"] = Axis(codes, np.array(ids, object))
        return axes

    def utc_offset(self, labels: np.ndarray) -> float:
        """For one row a day in a time zone, what brings the times back to their local dates."""
        role = next((role for role in ("valid", "time") if role in self.roles), None)
        if role is None or np.ptp(labels) < (len(labels) - 2) * DAY:
            return 0
        cells = pd.Index(self.frame[self.roles[role].position].unique().tolist())
        return utc_offset(xr.DataArray(cells, dims="time")) if len(cells) == len(labels) else 0

    def places(self, stations: Axis | None) -> pd.DataFrame | None:
        """Each station's latitude and longitude, from the last row that gives them."""
        if stations is None or "latitude" not in self.roles:
            return None
        found = {}
        for place in PLACES:
            codes, cells = pd.factorize(self.frame[self.roles[place].position])
            degrees = np.append(self._as_numbers(cells, place), np.nan)[codes]
            by_station = pd.Series(degrees).groupby(stations.codes)
            found[place] = by_station.last()
            spread = by_station.max() - by_station.min()
            if (moved := spread.index[spread > _MOVED]).size:
                warn(
                    f"Station {stations.labels[moved[0]]!r} of {self.origin} has {place}s "
                    f"{spread[moved[0]]:g}° apart, and the last is used. If those are two places, "
                    "give each its own id."
                )
        places = pd.DataFrame(found)
        return places.set_axis(stations.labels[places.index])


def _texts(cells: pd.Index, role: str = "") -> np.ndarray:
    return np.array([as_text(cell) for cell in cells.tolist()], object)


def _respelled(stations: Axis, others: dict[str, Axis]) -> Axis:
    """TUNIS and Tunis. are Tunis mistyped, unless both have a row for the same time."""
    plain = [
        unicodedata.normalize("NFKC", label).casefold().rstrip(".") for label in stations.labels
    ]
    if len(set(plain)) == len(set(stations.labels)):
        return stations
    rows = pd.DataFrame({dim: axis.rows for dim, axis in others.items()})
    rows = rows.assign(label=stations.rows, plain=np.array(plain, object)[stations.codes])
    apart = set(rows["plain"][rows.duplicated([*others, "plain"]) & ~rows.duplicated()])
    counts = rows["label"].value_counts()
    ranked = sorted(
        zip(plain, stations.labels, strict=True),
        key=lambda each: (counts[each[1]], each[1].istitle(), each[1].isascii(), -len(each[1])),
    )
    usual = {key: label for key, label in ranked if key not in apart}
    labels = [usual.get(key, label) for key, label in zip(plain, stations.labels, strict=True)]
    return Axis(stations.codes, np.array(labels, object))


def _members(cells: pd.Index, role: str) -> Any:
    texts = _texts(cells)
    return texts.astype(int) if all(re.fullmatch(r"-?\d{1,9}", t) for t in texts) else texts
