"""Thresholds, which are text with units, numbers or maps; and the event of passing one."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes
from clcp_xr.metadata.quantity import packing
from clcp_xr.metadata.quantity.plain_numbers import is_pint, plain_numbers
from clcp_xr.metadata.quantity.units import (
    canonical,
    convert,
    convert_number,
    parse_quantity,
    units_of,
)
from clcp_xr.metadata.saved_state import State
from clcp_xr.metadata.space import grids
from clcp_xr.prepare.cases import Cases

GivenThreshold = str | float | xr.DataArray

_CALENDAR_DIMS = ("dayofyear", "month", "season")


@dataclass(frozen=True, eq=False)
class Threshold:
    value: float | xr.DataArray
    units: str | None

    @classmethod
    def read(cls, given: Any, keyword: str) -> Threshold:
        if is_pint(given):
            given = xr.DataArray(type(given)(np.asarray(given.magnitude), given.units))
        given = plain_numbers(given) if isinstance(given, xr.DataArray) else given
        if isinstance(given, xr.DataArray) and given.dtype.kind in "iuf":
            if given.ndim:
                kept = {*given.dims, *grids.identifying(given, given.dims)}
                others = [n for n, c in given.coords.items() if n not in kept or not c.ndim]
                return cls(given.drop_vars(others).compute().copy(), units_of(given))
            value, units = float(given), units_of(given)
        elif isinstance(given, str):
            value, units = parse_quantity(given)
        elif isinstance(given, Real) and not isinstance(given, bool):
            value, units = float(str(given) if isinstance(given, np.floating) else given), None
        else:
            raise ClcpError(
                f"{keyword}= got a {type(given).__name__}. Give text with units ('35 degC'), a "
                "number in the truth's units, or a numeric DataArray."
            )
        if not np.isfinite(value):
            raise ClcpError(f"{keyword}={given} is not a finite number. Give one that is.")
        return cls(value, units)

    def on(self, cases: Cases) -> xr.DataArray:
        """The threshold in the truth's units, ready to broadcast against `cases`."""
        lengths = {window.end_hours - window.start_hours for window in cases.domain.windows}
        how: dict[str, Any] = {
            "difference": cases.domain.are_differences,
            "window": cases.domain.windows[0] if len(lengths) == 1 else None,
        }
        if isinstance(self.value, xr.DataArray):
            return convert(self._map_on(self.value, cases), cases.units, what=str(self), **how)
        if self.units is not None and cases.units is None:
            raise ClcpError(
                f"{self} has units, but the truth has none to convert it to. State them, as in "
                "ds['truth'].attrs['units'] = 'K', or give a bare number."
            )
        return xr.DataArray(
            convert_number(self.value, self.units, cases.units, what=str(self), **how)
        )

    @staticmethod
    def _map_on(values: xr.DataArray, cases: Cases) -> xr.DataArray:
        seasonal = [d for d in _CALENDAR_DIMS if d in values.dims and d not in cases.ds.dims]
        cells, lead = cases.cells, cases.layout.lead
        if lead is not None:
            cells = cells.expand_dims({lead: cases.ds[lead].values})
        if not seasonal:
            return grids.on_grid(values, cells, what="the threshold map")
        dim = seasonal[0]
        values = grids.on_grid(
            values, cells.expand_dims({dim: values[dim].values}), what="the threshold map"
        )
        dates = cases.valid_dates
        if not axes.holds_dates(dates):
            raise ClcpError(f"A threshold by {dim} needs dates as the samples' labels. Add them.")
        labels = getattr(dates.dt, dim)
        found = grids.positions(values[dim].values, labels.values.ravel())
        if (found < 0).any():
            raise ClcpError(
                f"The threshold map has no {dim} {labels.values.ravel()[found < 0][0]}. Extend it."
            )
        if any(array.chunks is not None for array in cases.ds.data_vars.values()):
            values = values.chunk()
        return values.drop_vars(dim).isel(
            {dim: xr.Variable(dates.dims, found.reshape(dates.shape))}
        )

    def to_state(self) -> State:
        if isinstance(self.value, xr.DataArray):
            return State({"units": self.units}, parts={"map": State.of_array(self.value)})
        return State({"units": self.units, "value": self.value})

    @classmethod
    def from_state(cls, state: State) -> Threshold:
        value = state.parts["map"].to_array() if state.parts else state.settings["value"]
        return cls(value, state.settings["units"])

    def __str__(self) -> str:
        if isinstance(self.value, xr.DataArray):
            return "the threshold map"
        return f"{self.value:.12g} {self.units or ''}".strip()

    def __repr__(self) -> str:
        if isinstance(self.value, xr.DataArray):
            return f"<map over {', '.join(map(str, self.value.dims))}>"
        return repr(str(self)) if self.units else str(self)


@dataclass(frozen=True, eq=False)
class Event:
    """The truth lies strictly on one side of a threshold."""

    side: str
    threshold: Threshold

    @classmethod
    def read(cls, above: GivenThreshold | None, below: GivenThreshold | None) -> Event:
        if (above is None) == (below is None):
            raise ClcpError("An event needs exactly one threshold. Give either above= or below=.")
        side = "above" if below is None else "below"
        return cls(side, Threshold.read(above if below is None else below, side))

    def boundary(self, cases: Cases) -> xr.DataArray:
        """What the truth is compared with."""
        noise = packing.noise(cases.ds["truth"], cases.units)
        return strict(self.threshold.on(cases), self.side, cases.truth, noise)

    def passes(self, truth: Any, boundary: Any) -> Any:
        return truth > boundary if self.side == "above" else truth < boundary

    def happened(self, cases: Cases) -> xr.DataArray:
        """1 where it happened, 0 where not, NaN where that is unknown. Lazy."""
        truth, boundary = cases.numeric_truth, self.boundary(cases)
        happened = self.passes(truth, boundary).astype(np.float32)
        return happened.where(truth.notnull() & boundary.notnull()).drop_attrs(deep=False)

    def to_state(self) -> State:
        return State({"side": self.side}, parts={"threshold": self.threshold.to_state()})

    @classmethod
    def from_state(cls, state: State) -> Event:
        return cls(state.settings["side"], Threshold.from_state(state.parts["threshold"]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Event) and self.to_state().equals(other.to_state())

    def in_words(self, truth_units: str | None) -> str:
        """With the units that a bare number is taken in."""
        return f"{self.side} {Threshold(self.threshold.value, self.threshold.units or truth_units)}"

    def __str__(self) -> str:
        return self.in_words(None)


def rounded_like(limit: xr.DataArray, truth: xr.DataArray) -> xr.DataArray:
    """In the truth's precision: a stored 0.1 is not above 0.1."""
    return limit.astype(truth.dtype) if truth.dtype.kind == "f" else limit


def strict(threshold: xr.DataArray, side: str, truth: xr.DataArray, noise: float) -> xr.DataArray:
    """What the truth is compared with, so that a value equal to the threshold is no event."""
    margin = np.maximum(noise, _rounding(threshold, units_of(truth)))
    moved = threshold.astype(float) + (margin if side == "above" else -margin)
    return rounded_like(moved, truth)


def _rounding(threshold: xr.DataArray, units: str | None) -> Any:
    """How far a value moves if it was once kept in float32, in these units or in others."""
    if units is None:
        return 0
    if degree := {"K": 1, "degC": 1, "degF": 1.8}.get(canonical(units)):
        return 4e-5 * degree  # float32 has steps of 3e-5 at 300 K
    return np.minimum(2e-7 * abs(threshold.astype(float)), 0.01)
