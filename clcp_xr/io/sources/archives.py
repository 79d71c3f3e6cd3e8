"""Zips and compressed files, and the temporary folder that holds them unpacked until the end."""

from __future__ import annotations

import atexit
import bz2
import gzip
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any

from clcp_xr.errors import ClcpError

ZIP = "zip"
_MARKS = {
    ZIP: rb"PK(\x03\x04|\x05\x06)",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]",
    "xz": rb"\xfd7zXZ\x00",
}
_OPENERS: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
# With those that are not read, so that such a file in a folder is refused and not passed over.
_SUFFIX = re.compile(r"\.(gz|gzip|bz2|xz|z|zst|lz4|lzma|7z)$", re.IGNORECASE)
_PIECE = 2**20


@dataclass
class Allowance:
    """The bytes that one file may unpack to, with all that is packed inside it."""

    limit: float
    used: int = 0


def wrapping_of(head: bytes) -> str | None:
    """How a file that starts so is packed, if it is."""
    return next((name for name, mark in _MARKS.items() if re.match(mark, head)), None)


def plain_name(name: str) -> str:
    """`a.grib2` for `a.grib2.bz2`."""
    return _SUFFIX.sub("", name)


def unpack(path: Path, wrapping: str, name: str, allowance: Allowance) -> Path:
    """The folder that a zip becomes, or the file that a compressed one does."""
    folder = new_folder()
    try:
        if wrapping == ZIP:
            return _unzip(path, folder, name, allowance)
        return _decompress(
            path, wrapping, folder / (plain_name(path.name) or "file"), name, allowance
        )
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise ClcpError(
            f"Could not unpack {name}: {error}. Set TMPDIR to a folder with more room."
        ) from error
    except ClcpError:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def unpacked_head(path: Path, wrapping: str, name: str, size: int) -> bytes:
    with _refusing_damage(wrapping, name), _OPENERS[wrapping](path) as stream:
        return stream.read(size)


def _decompress(path: Path, wrapping: str, target: Path, name: str, allowance: Allowance) -> Path:
    """No size is stated that could be trusted, so the bytes are counted as they come."""
    with _OPENERS[wrapping](path) as stream, target.open("wb") as file:
        while True:
            with _refusing_damage(wrapping, name):
                piece = stream.read(_PIECE)
            if not piece:
                return target
            allowance.used += len(piece)
            if allowance.used > allowance.limit:
                raise ClcpError(
                    f"{name} would unpack past the limit of {allowance.limit:,.0f} bytes. If that "
                    "is expected, pass a larger unpack_limit."
                )
            file.write(piece)


@contextmanager
def _refusing_damage(wrapping: str, name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ClcpError(
            f"{name} is a truncated or damaged {wrapping} file ({error}). Retrieve it again, or "
            "leave it out."
        ) from error


def _unzip(archive: Path, folder: Path, name: str, allowance: Allowance) -> Path:
    """Every member's name and the total size are checked first."""
    try:
        with zipfile.ZipFile(archive) as contents:
            _check_members(contents.infolist(), name, allowance)
            # zipfile stops each member at its stated size, and writes links as plain files.
            contents.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError) as error:
        raise ClcpError(
            f"{name} is a truncated, damaged or encrypted zip ({error}). Retrieve it again."
        ) from error
    return folder


def _check_members(members: list[zipfile.ZipInfo], name: str, allowance: Allowance) -> None:
    for member in members:
        # Read as a Windows path, a name splits at either kind of slash.
        path = PureWindowsPath(member.filename)
        if path.anchor or ".." in path.parts:
            raise ClcpError(
                f"{name} would unpack {member.filename!r} outside its folder, so it is refused. "
                "Retrieve it again from a source that you trust."
            )
    allowance.used += sum(member.file_size for member in members)
    size, limit = allowance.used, allowance.limit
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
