"""From what the user names to the files and stores behind it, each recognised by its content."""

from __future__ import annotations

import glob
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from clcp_xr.errors import ClcpError
from clcp_xr.io.remote.objects import Remote
from clcp_xr.io.remote.urls import is_url, location
from clcp_xr.io.sources import archives, downloads


class Format(NamedTuple):
    """How a format is read, and how it is recognised."""

    read: Callable[..., Iterable[Any]]  # from Sources and Options to Contents
    recognises: Callable[[bytes], bool] | None = None  # a file, by its first `head` bytes
    suffixes: tuple[str, ...] = ()  # in a folder, such a file is refused if broken, not skipped
    markers: tuple[str, ...] = ()  # the files that make a folder one store
    types: tuple[type, ...] = ()  # of objects in memory
    together: bool = False  # all its files must go to the reader in one call
    head: int = 1024
    # Its files count in a folder only if no other data is there. Then these are the `suffixes`.
    may_be_notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Source:
    """A local file, a store, or an object (the `content`). `name` is what messages call it."""

    format: str
    name: str
    location: str
    stamp: tuple[int, int] | None = None
    content: Any = None
    in_folder: bool = False  # it was not named, and may be a note
    is_note: bool = False  # it is taken for one, since other data lies beside it

    @property
    def path(self) -> Path:
        return Path(self.location)

    def open_unchanged(self) -> IO[bytes]:
        """Open the file, unless it was replaced: offsets into the old one would read nonsense."""
        if not self.path.exists() or _stamp(self.path) != self.stamp:
            raise ClcpError(
                f"{self.name} has changed or gone since it was opened, or this worker cannot see "
                "it. Open it again, from a folder that every worker can read."
            )
        return self.path.open("rb")


class _Inside(NamedTuple):
    """What a file was unpacked from."""

    wrappings: tuple[str, ...]
    allowance: archives.Allowance


@dataclass(frozen=True)
class Finder:
    formats: Mapping[str, Format]
    storage_options: Mapping[str, Any]
    unpack_limit: float

    def sources(self, given: Any) -> list[Source]:
        """All that a path, folder, glob, URL or object stands for, or a list of them."""
        types = {kind: name for name, each in self.formats.items() for kind in each.types}
        single = (str, os.PathLike, *types)
        listed = isinstance(given, Iterable) and not isinstance(given, (*single, bytes))
        items = list(given) if listed and not hasattr(given, "shape") else [given]
        if not items or not all(isinstance(item, single) for item in items):
            raise ClcpError(
                f"Cannot open {given!r:.80}. Give a path, a glob, a URL, an xarray object or a "
                "DataFrame, or a list with at least one of them."
            )
        objects: list[Source] = []
        files: dict[str, Source] = {}
        for item in items:
            if name := next((types[kind] for kind in types if isinstance(item, kind)), None):
                objects.append(Source(name, f"{name} object {len(objects) + 1}", "", content=item))
            else:
                found = self._at(location(item))
                # A table that is named is data, even if its folder is named too.
                files |= {s.location: s for s in found if not (s.is_note and s.location in files)}
        return [*objects, *files.values()]

    def _at(self, text: str) -> list[Source]:
        found = list(self._remote(text) if is_url(text) else self._local(text))
        if not found:
            *others, last = self._file_formats()
            start = "" if is_url(text) else f"; a relative one starts from {Path.cwd()}"
            raise ClcpError(
                f"No {', '.join(others)} or {last} data was found at {text}. Check the name{start}."
            )
        return found

    def _local(self, text: str) -> Iterator[Source]:
        path = Path(text).expanduser()
        if text and path.exists():
            yield from self._identify(path, text)
            return
        for match in sorted(glob.glob(str(path), recursive=True) if text else []):  # noqa: PTH207
            if not _is_side_file(match):
                yield from self._identify(Path(match), match)

    def _remote(self, url: str) -> Iterator[Source]:
        named = Remote.at(url, self.storage_options)
        for place in downloads.matches(named):
            if place is not named and _is_side_file(place.path):
                continue
            if "?" not in place.path and (
                store := self._store_format(place.path, place.system.isfile)
            ):
                yield Source(store, str(place), place.url)
            elif not _is_side_file(place.path):
                yield from self._identify(downloads.download(place), str(place))

    def _identify(self, path: Path, name: str, inside: _Inside | None = None) -> Iterator[Source]:
        if path.is_dir():
            yield from self._without_notes(path, name, inside)
        elif wrapping := archives.wrapping_of(_head(path, name)):
            wrappings, allowance = inside or _Inside((), archives.Allowance(self.unpack_limit))
            if wrapping in wrappings:
                raise ClcpError(f"{name} is an archive inside an archive. Unpack it yourself.")
            unpacked = archives.unpack(path, wrapping, name, allowance)
            yield from self._identify(unpacked, name, _Inside((*wrappings, wrapping), allowance))
        elif found := self._file_format(partial(_head, path, name)):
            yield Source(found, name, str(path.resolve()), _stamp(path))
        elif not path.stat().st_size:
            raise ClcpError(f"{name} is empty. Retrieve it again, or leave it out.")
        else:
            raise ClcpError(
                f"{name} is not {', '.join(self._file_formats())} or one of them in zip, gzip, "
                f"bzip2 or xz: it starts with {_head(path, name)[:24]!r}. Retrieve it again, or "
                "leave it out."
            )

    def _without_notes(self, path: Path, name: str, inside: _Inside | None) -> list[Source]:
        found = list(self._in_folder(path, name, inside))
        doubtful = [bool(self.formats[each.format].may_be_notes) for each in found]
        if not all(doubtful):
            return [replace(each, is_note=note) for each, note in zip(found, doubtful, strict=True)]
        suffixes = {suffix for each in found for suffix in self.formats[each.format].may_be_notes}
        for child in sorted(path.iterdir()):
            if child.suffix.lower() in suffixes and not _is_side_file(child.name):
                list(self._identify(child, f"{name.rstrip('/')}/{child.name}"))  # refuses if broken
        return [replace(each, in_folder=True) for each in found]

    def _in_folder(self, path: Path, name: str, inside: _Inside | None) -> Iterator[Source]:
        if store := self._store_format(str(path), os.path.exists):
            yield Source(store, name, str(path.resolve()))
            return
        for child in sorted(path.iterdir()):
            its_name = f"{name.rstrip('/')}/{child.name}"
            if not _is_side_file(child.name) and (child.is_dir() or self._is_data(child, its_name)):
                yield from self._identify(child, its_name, inside)

    def _is_data(self, path: Path, name: str) -> bool:
        """A folder may hold notes and licences. A broken data file is still refused."""
        suffix = Path(archives.plain_name(path.name)).suffix.lower()
        if any(suffix in each.suffixes for each in self.formats.values()):
            return True
        head: Callable[[int], bytes] = partial(_head, path, name)
        if (wrapping := archives.wrapping_of(head(1024))) not in (None, archives.ZIP):
            head = partial(archives.unpacked_head, path, str(wrapping), name)
        return bool(archives.wrapping_of(head(1024)) or self._file_format(head))

    def _store_format(self, folder: str, exists: Callable[[str], bool]) -> str | None:
        for name, each in self.formats.items():
            if any(exists(f"{folder.rstrip('/')}/{marker}") for marker in each.markers):
                return name
        return None

    def _file_format(self, head: Callable[[int], bytes]) -> str | None:
        for name, each in sorted(self.formats.items(), key=lambda item: item[1].may_be_notes):
            if each.recognises and each.recognises(head(each.head)):
                return name
        return None

    def _file_formats(self) -> list[str]:
        return sorted(key for key, each in self.formats.items() if each.recognises or each.markers)


def _head(path: Path, name: str, size: int = 1024) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise ClcpError(f"Could not read {name}: {error}. Check its permissions.") from error


def _is_side_file(name: str) -> bool:
    is_index = archives.plain_name(name).endswith((".idx", ".index"))
    return is_index or Path(name).name.startswith((".", "__MACOSX"))


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
