"""Named outlines, and the coordinate in which data and results carry them."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.execution.extras import require_extra
from clcp_xr.metadata.axes import Labelled
from clcp_xr.metadata.time import times

REGION = "region"
OUTLINES = "district_outlines"
"""A scalar coordinate, as `crs` is, so that it outlasts any selection and any file format."""
INDEX = "district_index"
"""On cells calibrated by district: the position of each one's feature in the outlines, or -1."""


@dataclass(frozen=True, repr=False)
class Districts:
    """What `clcp.open_regions` gives. It is plain text, which needs no library to keep or read."""

    geojson: str
    """A FeatureCollection of MultiPolygons in degrees, cut at the date line. Each has the
    properties `name`, and the `latitude` and `longitude` of a point inside it."""

    @classmethod
    def of(cls, features: Iterable[dict[str, Any]]) -> Districts:
        collection = {"type": "FeatureCollection", "features": list(features)}
        return cls(json.dumps(collection, separators=(",", ":")))

    @classmethod
    def carried_by(cls, data: Labelled) -> Districts | None:
        """Those of a Dataset or a result. A selection of `region` still carries them all."""
        held = data[OUTLINES].attrs if OUTLINES in data.coords else {}
        return cls(held["geojson"]) if "geojson" in held else None

    @cached_property
    def features(self) -> list[dict[str, Any]]:
        return list(json.loads(self.geojson)["features"])

    @property
    def names(self) -> list[str]:
        return [feature["properties"]["name"] for feature in self.features]

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return dict(json.loads(self.geojson))

    def only(self, which: Iterable[int]) -> Districts:
        return self.of(self.features[position] for position in which)

    def listed(self, which: Iterable[int]) -> str:
        names = self.names
        return times.listed([repr(names[position]) for position in which])

    def coordinate(self, **attrs: str) -> xr.Variable:
        described = {"long_name": "outlines of the districts", "geojson": self.geojson}
        return xr.Variable((), np.int8(0), described | attrs)

    def __len__(self) -> int:
        return len(self.features)

    def __repr__(self) -> str:
        return f"<{len(self)} district(s): {self.listed(range(len(self)))}>"


def require_geo() -> None:
    require_extra("Working with districts", "geo", "geopandas", "regionmask")
