"""Telling a URL from a local path. Every name that a user gives passes through `location`."""

from __future__ import annotations

import os
import re
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from clcp_xr.errors import ClcpError, without_secrets

Named = str | os.PathLike[str]
BUCKETS = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss")
WEB = ("http", "https")
# Two letters at least, since C:/ is a drive.
_START = re.compile(r"([a-z][a-z0-9+.-]+)(://|::|:[/\\])", re.IGNORECASE)


def location(path: Named) -> str:
    """A URL, or a local path. `file://` is the second."""
    text = os.fspath(path)
    if not (start := _START.match(text)):
        return text
    protocol, rest = start[1].lower(), text[start.end() :]
    if start[2] == "://":
        if protocol in ("file", "local"):
            rest = re.sub(r"^localhost(?=/)|^/(?=[A-Za-z]:/)", "", rest)
            # Path.as_uri writes a space as %20, and fsspec leaves it as it is.
            return rest if Path(rest).exists() else unquote(rest)
        if protocol in BUCKETS and re.match(r"[^/]*:.*@", rest):
            raise ClcpError(
                f"A {protocol}:// URL cannot hold credentials. Put them in the environment or in "
                "fsspec's configuration."
            )
        return f"{protocol}://{rest}"
    if start[2] != "::" and _is_known(protocol):
        raise ClcpError(
            f"{protocol}://{rest} is a URL that has lost one of its two slashes, as happens in "
            "a pathlib.Path. Give it as text. For a local folder of that name, give the full path."
        )
    return text


def is_url(text: str) -> bool:
    start = _START.match(text)
    return start is not None and (start[2] == "://" or (start[2] == "::" and _is_known(start[1])))


def protocol_of(url: str) -> str:
    return url.partition(":")[0]


def is_chained(url: str) -> bool:
    """As in simplecache::s3://. An IPv6 address has two colons too."""
    return "::" in re.sub(r"//\[[^]]*]", "", url)


def local_path(path: Named, what: str) -> Path:
    """For the few things that cannot be anywhere else."""
    if is_url(text := location(path)):
        raise ClcpError(f"{text} is a URL, and {what} must be on this machine. Give a folder.")
    return Path(text).expanduser()


def file_name(path: Named) -> PurePosixPath:
    """The last part, without a web address's query."""
    text = os.fspath(path)
    return PurePosixPath(Path(text.partition("?")[0] if protocol_of(text) in WEB else text).name)


def shown(path: Named) -> str:
    text = location(path)
    return without_secrets(text) if is_url(text) else str(Path(text))


def _is_known(protocol: str) -> bool:
    import fsspec

    return protocol in fsspec.available_protocols() or protocol in fsspec.registry
