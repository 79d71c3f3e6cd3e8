"""`ds.clcp.split`: keeping training, calibration and test samples apart."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from numbers import Real
from typing import Literal

import numpy as np
import xarray as xr

from clcp_xr.core.rank_rule import as_typed
from clcp_xr.errors import ClcpError, require_choice, whole_number
from clcp_xr.metadata import axes
from clcp_xr.metadata.time.date_labels import with_dates
from clcp_xr.prepare.variables import labels_in_memory

Method = Literal["time", "random", "blocks"]


def split(
    ds: xr.Dataset,
    fractions: Sequence[float],
    *,
    method: Method,
    block: int,
    gap: int,
    seed: int | None,
    sample_dim: str | None,
) -> tuple[xr.Dataset, ...]:
    require_choice("method", method, ("time", "random", "blocks"))
    block, gap = whole_number("block", block), whole_number("gap", gap, least=0)
    ds = with_dates(ds, sample_dim)
    sample = axes.sample_dim_of(ds, sample_dim)
    count = ds.sizes[sample]
    if sample not in ds.indexes:
        # Labels let a model remember which samples it was fitted on.
        ds = ds.assign_coords({sample: np.arange(count)})
    dated = (
        c for c in (ds[sample], *ds.coords.values()) if c.dims == (sample,) and axes.holds_dates(c)
    )
    in_time_order = np.argsort(
        labels_in_memory(next(dated, ds[sample]).variable).values, kind="stable"
    )

    units = np.arange(count) // (block if method == "blocks" else 1)
    size = int(units.max(initial=-1)) + 1
    places = np.arange(size) if method == "time" else _shuffled(size, seed)
    owners = np.searchsorted(_ends(fractions, size), places[units], side="right")
    kept = np.ones(count, bool)
    for back in range(1, min(gap, count) + 1):
        kept[back:] &= owners[back:] == owners[:-back]
    parts = [in_time_order[kept & (owners == part)] for part in range(len(fractions))]
    if not all(map(len, parts)):
        raise ClcpError(
            f"Splitting {count} samples into {list(fractions)} leaves a part empty. Add samples, "
            "or use a smaller block or gap."
        )
    return tuple(ds.isel({sample: _as_slice(part)}) for part in parts)


def _shuffled(size: int, seed: int | None) -> np.ndarray:
    try:
        return np.random.default_rng(seed).permutation(size)
    except (TypeError, ValueError):
        raise ClcpError(f"seed={seed!r} is not a whole number of at least 0. Give one.") from None


def _ends(fractions: Sequence[float], size: int) -> list[int]:
    flat = np.iterable(fractions) and all(isinstance(share, Real) for share in fractions)
    shares = np.asarray(fractions if flat else ())
    if not (
        shares.dtype.kind in "iuf"
        and shares.ndim == 1
        and shares.size > 1
        and (shares > 0).all()
        and abs(shares.sum() - 1) < 1e-6
    ):
        raise ClcpError(
            f"fractions={fractions!r} must be two or more positive shares that add up to 1. "
            "Write, for example, (0.64, 0.16, 0.2)."
        )
    return [*(round(end * size) for end in accumulate(map(as_typed, shares[:-1]))), size]


def _as_slice(positions: np.ndarray) -> slice | np.ndarray:
    """A slice keeps Dask's chunks, and makes no copy of data in memory."""
    if (np.diff(positions) == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions
