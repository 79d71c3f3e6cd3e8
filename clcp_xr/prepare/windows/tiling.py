"""Which values make up a window (start, end], and their reduction. Times are in seconds."""

from __future__ import annotations

from collections import defaultdict, deque
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.window import CELL_METHODS
from clcp_xr.prepare.windows.intervals import COVERS_HINT, INTERVAL, is_instantaneous, statistic_of


class Tiles(NamedTuple):
    """Positions along an axis, and their weights in a sum or a mean."""

    positions: np.ndarray
    weights: np.ndarray


def check_reducible(array: xr.DataArray, reduce: str, what: str) -> None:
    """Refuse a reduction that the values cannot give."""
    wanted, statistic = CELL_METHODS[reduce], statistic_of(array)
    if is_instantaneous(array):
        if reduce == "sum":
            raise ClcpError(
                f"A sum needs amounts over intervals, and {what} does not say that it holds any. "
                + COVERS_HINT
            )
    elif statistic not in (None, wanted):
        raise ClcpError(
            f"Each value of {what} is a {statistic} over time, from which no {wanted} follows. "
            "Use a variable that holds the same statistic, or instantaneous values."
        )
    elif INTERVAL not in array.coords:
        raise ClcpError(
            f"Each value of {what} is a {statistic}, but nothing says over which hours. "
            + COVERS_HINT
        )


def tile_instants(labels: np.ndarray, start: int, end: int, spacing: int) -> Tiles | None:
    """The instants at start + spacing, …, end, or None if one is not among the sorted labels."""
    wanted = np.arange(start + spacing, end + 1, spacing)
    found = np.searchsorted(labels, wanted).clip(max=len(labels) - 1)
    if (end - start) % spacing or (labels[found] != wanted).any():
        return None
    return Tiles(found, np.full(len(found), 1 / len(found)))


def tile_intervals(
    starts: np.ndarray, ends: np.ndarray, start: int, end: int, reduce: str
) -> Tiles | None:
    """The shortest chain of intervals from `start` to `end`, or None if there is none.

    A sum or a mean may walk an interval backwards, which subtracts it: 12–36 h of an
    accumulation is 0–36 h less 0–12 h.
    """
    moves = defaultdict(list)
    for position, (first, last) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        moves[first].append((last, position))
        if reduce in ("sum", "mean"):
            moves[last].append((first, position))
    chains: dict[int, list[tuple[int, int]]] = {start: []}
    frontier = deque([start])
    while frontier and end not in chains:
        here = frontier.popleft()
        for there, position in moves[here]:
            if there not in chains:
                chains[there] = [*chains[here], (position, there - here)]
                frontier.append(there)
    if not chains.get(end):
        return None
    positions, lengths = np.array(sorted(chains[end])).T
    return Tiles(positions, np.sign(lengths) if reduce == "sum" else lengths / (end - start))


def reduced(values: Any, weights: np.ndarray, axis: int, reduce: str) -> Any:
    """Reduce a NumPy or Dask array. One missing value makes the result missing.

    `weights` spans the leading axes of `values`, up to `axis`.
    """
    if reduce in ("max", "min"):
        return getattr(values, reduce)(axis=axis)
    weights = weights.astype(np.float64).reshape(weights.shape + (1,) * (values.ndim - axis - 1))
    return (values * weights).sum(axis=axis).astype(np.result_type(values.dtype, np.float32))
