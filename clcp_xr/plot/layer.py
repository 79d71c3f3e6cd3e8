"""What a map shows, apart from where: kinds of cell or a scale of values, and marks on top."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from clcp_xr.metadata.space.districts import INDEX
from clcp_xr.plot import canvas

HATCHED, OUTLINED = "////", ""
_MARKERS: dict[str, dict[str, str]] = {"v": {"markerfacecolor": "white"}, "x": {"color": "#666666"}}


class Kind(NamedTuple):
    name: str
    colour: str
    where: xr.DataArray
    always_listed: bool = False


class Mark(NamedTuple):
    name: str
    style: str
    """A Matplotlib marker, HATCHED or OUTLINED."""
    where: xr.DataArray


@dataclass(frozen=True, eq=False)
class Layer:
    """Its arrays may hold several days or leads, which then share their colours."""

    title: str
    kinds: list[Kind]
    """A cell is of the first kind that claims it, so the most serious comes first."""
    marks: list[Mark] = field(default_factory=list)
    values: xr.DataArray | None = None
    """For the cells of no kind. Its name labels the colour bar."""
    scale: ScalarMappable | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def codes(self) -> xr.DataArray:
        """The position of each cell's kind, or -1."""
        codes = xr.full_like(self.kinds[0].where if self.values is None else self.values, -1, "i2")
        for code, kind in reversed(list(enumerate(self.kinds))):
            codes = codes.where(~kind.where.variable, code)
        return codes

    def isel(self, panel: Mapping[Hashable, int]) -> Layer:
        def part(array: xr.DataArray) -> xr.DataArray:
            return array.isel(panel, missing_dims="ignore")

        return replace(
            self,
            kinds=[kind._replace(where=part(kind.where)) for kind in self.kinds],
            marks=[mark._replace(where=part(mark.where)) for mark in self.marks],
            values=None if self.values is None else part(self.values),
        )

    def counts(self) -> dict[str, int]:
        """Of all that the legend lists."""
        codes = self.codes.values
        kinds = ((kind, np.count_nonzero(codes == code)) for code, kind in enumerate(self.kinds))
        listed = {kind.name: int(count) for kind, count in kinds if count or kind.always_listed}
        return listed | {mark.name: int(mark.where.sum()) for mark in self.marks}

    def handles(self, *, counted: bool) -> list[Artist]:
        labels = {name: name + f" ({n:,})" * counted for name, n in self.counts().items()}
        handles: list[Artist] = [
            Patch(facecolor=colour, edgecolor=canvas.GREY, linewidth=0.5, label=labels[name])
            for name, colour, *_ in self.kinds
            if name in labels
        ]
        for name, style, _ in self.marks:
            if style in (HATCHED, OUTLINED):
                handles.append(Patch(fill=False, ec=canvas.INK, hatch=style, label=labels[name]))
            else:
                handles.append(Line2D([], [], label=labels[name], **marker_style(style, 6)))
        return handles


def scale_for(values: xr.DataArray, name: str) -> ScalarMappable:
    """From light to dark, leaving grey for the unknown and black for the marks."""
    colours = ListedColormap(colormaps[name](np.linspace(0.1, 0.85, 256)))
    finite = values.values[np.isfinite(values.values)]
    ends = (finite.min(), finite.max()) if finite.size else (0, 1)
    return ScalarMappable(Normalize(*ends), colours.with_extremes(bad=(0, 0, 0, 0)))


def unknown_kinds(result: xr.Dataset, unknown: xr.DataArray) -> list[Kind]:
    """The cells without an answer, by the reason. With no λ, a forecast would not have helped."""
    nowhere = xr.zeros_like(unknown)
    lacking = result["lam"].isnull().variable if "lam" in result.coords else nowhere
    outside = result["n"].isnull().variable if "n" in result.coords else nowhere
    outside = outside | (result[INDEX].variable < 0) if INDEX in result.coords else outside
    needed = "forecast (or no threshold)" if "<map over" in result.attrs["task"] else "forecast"
    needed += " or calibration" * ("lam" not in result.coords)
    region = "district" if INDEX in result.coords else "region"
    return [
        Kind(f"Unknown: in no {region}", "#CFCFCF", unknown & outside),
        Kind("Unknown: too few days to calibrate", "#9C7FB8", unknown & lacking),
        Kind(f"Unknown: no {needed}", "#9A9A9A", unknown),
    ]


def marker_style(style: str, size: float) -> dict[str, Any]:
    plain = {"color": canvas.INK, "markersize": size, "markeredgewidth": size / 8}
    return {"marker": style, "linestyle": "none", **plain, **_MARKERS.get(style, {})}
