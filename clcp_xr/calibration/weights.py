"""How much each cell counts in a loss."""

from __future__ import annotations

from typing import Literal

import numpy as np
import xarray as xr

from clcp_xr.core.rank_rule import whole_weights
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.space import grids
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.space.cell_areas import cell_areas
from clcp_xr.prepare.variables import labels_in_memory

Weights = Literal["area"] | xr.DataArray | None


def cell_weights(cases: Cases, weights: object) -> xr.DataArray:
    cells = cases.cells
    if isinstance(weights, xr.DataArray):
        given = grids.on_grid(weights, cells, what="the weights")
        given = xr.DataArray(labels_in_memory(given.variable))
    elif isinstance(weights, str) and weights == "area":
        given = cell_areas(cells)
    else:
        raise ClcpError(f"weights={weights!r} is not understood. Give 'area' or a DataArray.")
    values = given.values
    if values.dtype.kind == "f" and -1e-6 * values.max() < values.min() < 0:
        given = given.clip(min=0)  # in float32, cos 90° is −4e-8
        values = given.values
    if values.dtype.kind not in "biuf" or not (
        np.isfinite(values).all() and values.min() >= 0 and values.max() > 0
    ):
        raise ClcpError(
            "Weights must be finite numbers, none negative and not all zero. Give cells that "
            "should not count a weight of 0, as in weights.fillna(0)."
        )
    spread = given.variable.set_dims(dict(cells.sizes)).transpose(*cells.dims)
    return xr.DataArray(whole_weights(spread.values), dims=cells.dims)
