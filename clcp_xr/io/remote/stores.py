"""A Zarr store in object storage appears whole: without its root, no program opens it.

Until the root is written, last of all, the object `UNFINISHED` marks the rest as ours to remove.
"""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from clcp_xr.errors import ClcpError
from clcp_xr.io.remote.failures import StorageError
from clcp_xr.io.remote.objects import Remote, side_by_side

ROOT, UNFINISHED = "zarr.json", ".clcp-unfinished"
ZARR_MARKERS = (ROOT, ".zmetadata", ".zgroup")


def is_store(place: Remote) -> bool:
    return any((place / marker).kind() for marker in ZARR_MARKERS)


def is_taken(place: Remote) -> bool:
    """Whether anything is there but what an interrupted run left."""
    if (kind := place.kind()) != "directory":
        return kind is not None
    return is_store(place) or not ((place / UNFINISHED).kind() or not place.keys())


def begin(place: Remote) -> None:
    """Empty the prefix. At no moment does a part of what it held pass for a whole store."""
    (place / UNFINISHED).write_bytes(b"{}")
    keys = set(place.keys()) - {UNFINISHED}
    place.remove(keys & set(ZARR_MARKERS))
    place.remove(keys - set(ZARR_MARKERS))


@contextmanager
def drafted(place: Remote) -> Iterator[Remote]:
    """Yield a hidden prefix, and copy the store that is written there to a leased `place`."""
    if is_taken(place) and not is_store(place):
        raise ClcpError(f"{place} is not a Zarr store, so it is not replaced. Choose another name.")
    drafts = place.with_name(f".{place.name}.partial")
    drafts.remove(drafts.keys())
    # Workers write to it, and a lease cannot travel. No other run uses this name.
    draft = replace(drafts / uuid.uuid4().hex[:8], lease=None)
    try:
        yield draft
        keys = set(draft.keys())
        begin(place)
        side_by_side(lambda key: (place / key).copy_from(draft / key), keys - set(ZARR_MARKERS))
        for marker in keys & set(ZARR_MARKERS):
            (place / marker).write_bytes((draft / marker).read_bytes())
        (place / UNFINISHED).unlink()
    finally:
        with suppress(StorageError):  # the next run does it
            draft.remove(draft.keys())
