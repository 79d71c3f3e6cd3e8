"""What an object hands over to be saved: JSON settings, plain arrays, and parts of the same."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr


@dataclass(frozen=True, eq=False)
class State:
    """Data only, so that loading it can run no code.

    Arrays may hold numbers, booleans, text, dates or durations.
    """

    settings: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    parts: Mapping[str, State] = field(default_factory=dict)

    @classmethod
    def of_dataset(cls, ds: xr.Dataset) -> State:
        described = {
            str(name): {"dims": list(variable.dims), "attrs": _plain(variable.attrs)}
            for name, variable in ds.variables.items()
        }
        return cls(
            {"variables": described, "coords": [str(name) for name in ds.coords]},
            {str(name): variable.values for name, variable in ds.variables.items()},
        )

    @classmethod
    def of_array(cls, array: xr.DataArray) -> State:
        return cls.of_dataset(array.to_dataset(name="array"))

    def to_dataset(self) -> xr.Dataset:
        variables = {
            name: xr.Variable(described["dims"], self.arrays[name], described["attrs"])
            for name, described in self.settings["variables"].items()
        }
        return xr.Dataset(variables).set_coords(self.settings["coords"])

    def to_array(self) -> xr.DataArray:
        return self.to_dataset()["array"].rename(None)

    def equals(self, other: State) -> bool:
        return (
            self.settings == other.settings
            and self.arrays.keys() == other.arrays.keys()
            and self.parts.keys() == other.parts.keys()
            and all(_same(array, other.arrays[name]) for name, array in self.arrays.items())
            and all(part.equals(other.parts[name]) for name, part in self.parts.items())
        )


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        str(name): value.item() if isinstance(value, np.generic) else value
        for name, value in attrs.items()
        if isinstance(value, str | int | float | np.integer | np.floating) and value == value
    }
