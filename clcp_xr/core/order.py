"""Order statistics of cell scores. Arrays are (rows, cells), one row a sample; NaN is no cell.

A cell's score is the least level at which the set covers it. Weights are integers, or None.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clcp_xr.core.rank_rule import allowance

# From this length on, selecting row by row beats sorting all rows at once.
LONG_ROW = 1024


def total(cells: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The weight of the true `cells` in each row."""
    if weights is not None:
        return np.sum(weights * cells, axis=1)
    if cells.shape[1] >= LONG_ROW:
        return np.array([np.count_nonzero(row) for row in cells], np.int64)
    return np.count_nonzero(cells, axis=1)


def share(part: np.ndarray, whole: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The weighted share of the `whole` cells that are in `part`; NaN where there are none."""
    with np.errstate(invalid="ignore"):
        return total(part & whole, weights) / total(whole, weights)


def mean(values: np.ndarray, cells: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """The weighted mean of `values` over the true `cells`; NaN where there are none."""
    counted = np.where(cells, values, 0.0)
    with np.errstate(invalid="ignore"):
        return np.sum(counted if weights is None else counted * weights, 1) / total(cells, weights)


def allowances(totals: np.ndarray, alphas: Sequence[float]) -> np.ndarray:
    return np.stack([allowance(alpha, totals) for alpha in alphas], axis=1)


def least_level(
    scores: np.ndarray,
    weights: np.ndarray | None,
    totals: np.ndarray,
    allowed: np.ndarray,
    *,
    unsigned: bool = False,
) -> np.ndarray:
    """For each column of `allowed`, the least level that leaves at most that weight above it.

    `totals` is the weight of each row's cells. Rows without any give NaN, and rows that may
    lose all of it give −∞. The order of `scores` within a row is not kept.

    Floats that are `unsigned`, with no sign bit even on a zero or NaN, are ordered as their bits
    are, and integers are ranked twice as fast.
    """
    if not scores.shape[1]:
        return np.full(allowed.shape, np.nan, scores.dtype)
    needed = totals[:, None] - allowed
    keys = scores.view(f"i{scores.itemsize}") if unsigned else scores
    if weights is None:
        ranks = np.maximum(needed - 1, 0)
        if scores.shape[1] >= LONG_ROW:
            for row, own in zip(keys, ranks.tolist(), strict=True):
                select(row, own)
        else:
            keys.sort(axis=1)
    else:
        ascending = np.argsort(keys, axis=1)
        scores = np.take_along_axis(scores, ascending, axis=1)
        covered = np.cumsum(np.take_along_axis(weights, ascending, axis=1), axis=1)
        ranks = np.stack([np.argmax(covered >= want[:, None], 1) for want in needed.T], axis=1)
    levels = scores[np.arange(len(scores))[:, None], ranks]
    levels[needed <= 0] = -np.inf
    levels[totals == 0] = np.nan
    return levels


def select(row: np.ndarray, ranks: Sequence[int]) -> None:
    """Move the values of these ranks to their places. NumPy is far faster at one than several."""
    start = 0
    for rank in sorted(set(ranks)):
        row[start:].partition(rank - start)
        start = rank + 1


class Packing:
    """Moves the chosen cells of each row to the left of a narrower array."""

    def __init__(self, cells: np.ndarray) -> None:
        self.cells = cells
        self.columns = [row.nonzero()[0] for row in cells] if cells.shape[1] >= LONG_ROW else None

    def __call__(self, array: np.ndarray) -> np.ndarray:
        """Rows are padded with NaN, or with 0 in integer arrays."""
        padding = np.nan if array.dtype.kind == "f" else 0
        if self.columns is None:
            counts = np.count_nonzero(self.cells, axis=1)
            filled = np.arange(counts.max(initial=0)) < counts[:, None]
            narrow = np.full(filled.shape, padding, array.dtype)
            narrow[filled] = array[self.cells]
            return narrow
        narrow = np.full((len(array), max(map(len, self.columns))), padding, array.dtype)
        for source, target, chosen in zip(array, narrow, self.columns, strict=True):
            # Any mode but "raise" lets NumPy write straight into `out`.
            source.take(chosen, out=target[: len(chosen)], mode="clip")
        return narrow

    def weights(self, weights: np.ndarray | None) -> np.ndarray | None:
        return None if weights is None else self(weights)
