"""What a URL stands for, and local copies of the files among it."""

from __future__ import annotations

import glob
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from clcp_xr.errors import ClcpError
from clcp_xr.io.remote import stores
from clcp_xr.io.remote.failures import explained
from clcp_xr.io.remote.objects import Remote
from clcp_xr.io.remote.urls import BUCKETS, WEB, protocol_of
from clcp_xr.io.sources import archives


def is_pattern(place: Remote) -> bool:
    # In a web address, a question mark starts the query.
    if protocol_of(place.url) in WEB:
        return "*" in place.path.partition("?")[0]
    return glob.has_magic(place.path)


def matches(place: Remote) -> list[Remote]:
    """Those of a pattern, or else `place` itself."""
    system, in_bucket = place.system, protocol_of(place.url) in BUCKETS
    # fsspec's `isfile` and `glob` take most failures for "nothing there".
    with explained("read", place.url):
        if not is_pattern(place):
            if in_bucket:
                with suppress(FileNotFoundError, PermissionError):
                    system.info(place.path)
            return [place]
        found = sorted(system.glob(place.path))
        if in_bucket and not found:
            place.require_bucket()
            with suppress(FileNotFoundError):
                system.ls(re.split(r"[*?[]", place.path)[0].rpartition("/")[0])
    return [replace(place, url=system.unstrip_protocol(path), path=path) for path in found]


def download(place: Remote, target: Path | None = None) -> Path:
    target = target or archives.new_folder() / "download"
    with explained("read", place.url):
        try:
            place.system.get_file(place.path, str(target))
        except (FileNotFoundError, IsADirectoryError):
            if protocol_of(place.url) in WEB:
                raise
    if target.is_file():
        return target
    place.require_bucket()
    if place.kind() is None:
        raise ClcpError(f"Could not read {place}: there is nothing of that name. Check it.")
    if (place / stores.UNFINISHED).kind():
        raise ClcpError(
            f"{place} is still being written, or its writer was stopped. Wait for that run, or "
            "start it again."
        )
    raise ClcpError(f"{place} is a folder but no Zarr store. Name its files with a *.")
