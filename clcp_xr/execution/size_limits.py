"""Sizes past which work is refused at once, rather than after hours or by running out of memory."""

from __future__ import annotations

import math
from collections.abc import Mapping

from clcp_xr.errors import ClcpError

SAMPLE_BYTES = 32 * 2**30
CHUNKS = 20_000_000
KEPT_NUMBERS = 2**30


def check_sample(size_bytes: int) -> None:
    if size_bytes > SAMPLE_BYTES:
        raise ClcpError(
            f"One sample would take {size_bytes / 2**30:.0f} GiB in one piece, and the limit is "
            f"{SAMPLE_BYTES // 2**30} GiB. Select a region, or store fewer leads in each chunk."
        )


def check_chunks(count: int) -> None:
    if count > CHUNKS:
        raise ClcpError(
            f"The data is in {count:,} chunks, and the limit is {CHUNKS:,}. Select a region or "
            "period, or open it with larger chunks, as in xr.open_zarr(store, chunks='auto')."
        )


def check_table(sizes: Mapping[str, int], origin: str) -> None:
    if (count := math.prod(sizes.values())) > KEPT_NUMBERS:
        shape = " × ".join(f"{size:,} {dim}s" for dim, size in sizes.items())
        raise ClcpError(
            f"{origin} is too large: {shape} make {count:,} values, and the size limit is "
            f"{KEPT_NUMBERS:,}. Open fewer stations or a shorter period. If stations report at "
            "their own minutes, round the times first."
        )


def check_kept(count: int) -> None:
    if count > KEPT_NUMBERS:
        raise ClcpError(
            f"This would keep {count:,} numbers in memory, and the limit is {KEPT_NUMBERS:,}. Use "
            "fewer values of alpha or of the grid, coarser groups in by=, or one lead at a time."
        )
