"""Each forecast's positions among the times of the truth, and the values that are there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import pandas as pd

from clcp_xr.prepare.time import reports
from clcp_xr.prepare.time.windows import Tiles, reduced


@dataclass(frozen=True)
class Plan:
    """For one step: each forecast's positions in the truth, or None where it has none."""

    tiles: list[Tiles | None]
    needs: str
    reduce: str | None = None
    spacing: int | None = None
    rates: np.ndarray | None = None
    """For uneven reports, their spacing for each forecast. The tiles' weights then hold times."""
    length: int = 0

    @property
    def found(self) -> np.ndarray:
        return np.array([tiles is not None for tiles in self.tiles])


def by_label(labels: np.ndarray, wanted: np.ndarray, needs: str) -> Plan:
    found = pd.Index(labels).get_indexer(pd.Index(wanted))[:, None]
    return Plan([Tiles(each, np.ones(1)) if each[0] >= 0 else None for each in found], needs)


def gathered(truth: Any, plan: Plan, kept: np.ndarray, chunks: tuple[int, ...]) -> Any:
    """The truth of the `kept` forecasts, from a Dask array whose first axis is time."""
    tiles = [plan.tiles[position] for position in kept]
    found = plan.found[kept]
    width = max((len(each.positions) for each in tiles if each), default=1)
    positions, weights = np.zeros((len(tiles), width), int), np.zeros((len(tiles), width))
    if plan.rates is not None:
        weights[:] = np.nan
    # Rows are padded with a position that is read anyway, at no weight.
    padding = next((each.positions[0] for each in tiles if each), 0)
    for row, each in enumerate(tiles):
        positions[row] = padding = each.positions[0] if each else padding
        if each:
            positions[row, : len(each.positions)], weights[row, : len(each.weights)] = each
    first = positions.min()
    taken = truth[first : positions.max() + 1][positions.ravel() - first]
    taken = taken.rechunk({0: tuple(size * width for size in chunks)})
    shape = len(tiles), width, *truth.shape[1:]
    if plan.rates is not None:
        rows, rates = taken.reshape(shape), plan.rates[kept]
        taken = reports.from_reports(rows, weights, rates, plan.length, plan.reduce)
    elif plan.reduce is not None:
        taken = reduced(taken.reshape(shape), weights, 1, plan.reduce)
    if not found.all():
        taken = dask.array.where(found.reshape(-1, *[1] * (truth.ndim - 1)), taken, np.nan)
    return taken.rechunk({0: chunks})
