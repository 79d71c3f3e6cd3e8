"""What a calibration or a fitted model remembers of the data that it was made from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import xarray as xr

from clcp_xr.metadata.axes import Layout
from clcp_xr.metadata.distribution_axis import DistributionAxis
from clcp_xr.metadata.saved_state import State
from clcp_xr.metadata.time import leads
from clcp_xr.metadata.time.window import (
    Window,
    at_steps,
    attrs_of,
    only,
    sampling_of,
    stated_windows,
)

REGRID = "clcp_regrid"
"""The attribute that says how a forecast was brought from its grid to stations."""
SPACING = "clcp_grid_spacing"


def origin_of(forecast: xr.DataArray) -> dict[str, str]:
    attrs = forecast.attrs
    described = {
        "short name": attrs.get("short_name", attrs.get("GRIB_shortName")),
        "standard name": attrs.get("standard_name"),
        "regrid": attrs.get(REGRID),
        "grid spacing": attrs.get(SPACING),
    }
    windows, sampling = stated_windows(attrs), sampling_of(attrs)
    for window in windows:
        hours = sampling.get(window)
        words = f"instants {hours:g} h apart" if hours else "whole intervals"
        described[f"sampling to {window.end_hours:g} h"] = words
        if len(windows) == 1:
            described["sampling"] = words
    return {key: str(text) for key, text in described.items() if text not in (None, "unknown")}


@dataclass(frozen=True, eq=False)
class Domain:
    """The grid, leads, units and names that later data must fit."""

    layout: Layout
    sizes: Mapping[str, int]
    """Of the field's dimensions."""
    coords: xr.Dataset
    """Labels of the field, the leads and the classes; and what else identifies the cells."""
    names: Mapping[str, str]
    """What the user calls `forecast` and `truth`."""
    units: str | None
    """The truth's, in which all work is done."""
    input_units: Mapping[str, str | None]
    quantity: Mapping[str, str]
    """The truth's `standard_name` and `long_name`, and `units_metadata` if it is a difference."""
    members: int | None
    member_labels: np.ndarray | None
    windows: tuple[Window, ...]
    """One for each lead, if the forecast was reduced over any."""
    origin: Mapping[str, str]
    """What the forecast's attributes say of the quantity, and of how it was sampled."""
    axis: DistributionAxis | None = None
    """If the forecast is percentiles or probabilities. Ascending, and in `units`."""

    @property
    def window(self) -> Window | None:
        return only(self.windows)

    @property
    def are_differences(self) -> bool:
        return "units_metadata" in self.quantity

    @property
    def labelled_truth(self) -> xr.DataArray:
        """A stand-in for the truth, with its names and units but none of its values."""
        attrs = {**self.quantity, "units": self.units}
        return xr.DataArray(0, name=self.names["truth"], attrs=attrs)

    @property
    def lead_seconds(self) -> xr.Variable | None:
        return self.coords.variables.get(leads.SECONDS)

    def to_state(self) -> State:
        settings = {
            "layout": asdict(self.layout) | {"field": list(self.layout.field)},
            "sizes": dict(self.sizes),
            "names": dict(self.names),
            "units": self.units,
            "input_units": dict(self.input_units),
            "quantity": dict(self.quantity),
            "origin": dict(self.origin),
            "members": self.members,
            "window": attrs_of(self.windows),
        }
        if self.axis is not None:
            settings["axis"] = asdict(self.axis) | {"points": list(self.axis.points)}
        arrays = {} if self.member_labels is None else {"member_labels": self.member_labels}
        return State(settings, arrays, {"coords": State.of_dataset(self.coords)})

    @classmethod
    def from_state(cls, state: State) -> Domain:
        settings = dict(state.settings)
        layout = settings.pop("layout")
        if axis := settings.get("axis"):
            settings["axis"] = DistributionAxis(**{**axis, "points": tuple(axis["points"])})
        coords = state.parts["coords"].to_dataset()
        return cls(
            layout=Layout(**{**layout, "field": tuple(layout["field"])}),
            windows=at_steps(stated_windows(settings.pop("window")), coords),
            member_labels=state.arrays.get("member_labels"),
            coords=coords,
            **settings,
        )
