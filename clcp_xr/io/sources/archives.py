"""Zips, and the temporary folder that holds unpacked and downloaded files until the end."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
import zipfile
import zlib
from functools import cache
from pathlib import Path, PureWindowsPath

from clcp_xr.errors import ClcpError


def unpack(archive: Path, name: str, limit: float) -> Path:
    """Unpack a zip, after checking every member's name and the total size."""
    folder = new_folder()
    try:
        with zipfile.ZipFile(archive) as contents:
            _check_members(contents.infolist(), name, limit)
            # zipfile stops each member at its stated size, and writes links as plain files.
            contents.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise ClcpError(
            f"{name} is a truncated, damaged or encrypted zip ({error}). Retrieve it again."
        ) from error
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise ClcpError(
            f"Could not unpack {name}: {error}. Set TMPDIR to a folder with more room."
        ) from error
    return folder


def _check_members(members: list[zipfile.ZipInfo], name: str, limit: float) -> None:
    for member in members:
        # Read as a Windows path, a name splits at either kind of slash.
        path = PureWindowsPath(member.filename)
        if path.anchor or ".." in path.parts:
            raise ClcpError(
                f"{name} would unpack {member.filename!r} outside its folder, so it is refused. "
                "Retrieve it again from a source that you trust."
            )
    size = sum(member.file_size for member in members)
    if size > limit:
        raise ClcpError(
            f"{name} would unpack to {size:,} bytes, past the limit of {limit:,.0f}. If that is "
            f"expected, pass unpack_limit={size}."
        )


def new_folder() -> Path:
    return Path(tempfile.mkdtemp(dir=_root(os.getpid())))


@cache
def _root(owner: int) -> str:
    root = tempfile.mkdtemp(prefix="clcp_xr-")

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # a forked child must leave its parent's files
            shutil.rmtree(root, ignore_errors=True)

    return root
