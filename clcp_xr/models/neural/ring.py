"""Grids that go round the globe, so that their last column lies beside their first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clcp_xr.metadata.axes import has_role
from clcp_xr.prepare.cases import Cases


class Ring(NamedTuple):
    axis: int
    """That of the longitudes: -1, or -2."""
    cells: int
    """How many go round once. A grid from 0° to 360° has one column more."""

    def angles(self, size: int) -> np.ndarray:
        """Of a map's columns, shaped to broadcast against it."""
        return (2 * np.pi * np.arange(size) / self.cells).reshape(-1, *[1] * (-1 - self.axis))

    def slope(self, values: np.ndarray) -> np.ndarray:
        columns = np.arange(values.shape[self.axis])
        after, before = (values.take((columns + by) % self.cells, self.axis) for by in (1, -1))
        return (after - before) / 2


def ring_of(cases: Cases) -> Ring | None:
    """Longitudes may start anywhere, run either way, and be rounded."""
    cells = cases.cells
    for name, longitudes in cells.coords.items():
        numbers = longitudes.ndim == 1 and longitudes.size > 2 and longitudes.dtype.kind in "iuf"
        if numbers and has_role(cells, name, "longitude"):
            steps = (np.diff(longitudes.values.astype(float)) + 180) % 360 - 180
            for count in (longitudes.size, longitudes.size - 1):
                even = np.allclose(steps, steps.mean(), rtol=0.2, atol=0)
                if even and abs(abs(steps.mean()) * count - 360) < 0.2 * 360 / count:
                    return Ring(cells.dims.index(longitudes.dims[0]) - cells.ndim, count)
    return None
