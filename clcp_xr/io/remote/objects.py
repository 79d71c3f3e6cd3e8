"""A name in object storage: one object, or the prefix of several.

All that is assumed is that an object appears whole, and that reads and lists see it at once.
"""

from __future__ import annotations

import errno
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from clcp_xr.errors import ClcpError, without_secrets
from clcp_xr.io.remote.failures import StorageError, explained
from clcp_xr.io.remote.urls import BUCKETS, WEB, is_chained, protocol_of

if TYPE_CHECKING:
    from clcp_xr.io.remote.lease import Lease

Item = TypeVar("Item")

# These cannot be written to, or show a file while it is being written.
_READ_ONLY = (*WEB, "ftp", "sftp", "ssh", "smb", "hdfs", "webhdfs", "zip", "tar", "data")
_ONE_REQUEST_BYTES = 64 * 2**20
_REQUESTS_AT_ONCE = 16


def uncached(url: str, options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """fsspec keeps listings for good, and would miss what another writer has added since."""
    fresh = {"use_listings_cache": False} if protocol_of(url) in BUCKETS else {}
    return {**fresh, **(options or {})}


@dataclass(frozen=True, repr=False)
class Remote:
    url: str
    system: Any
    path: str
    lease: Lease | None = None  # if there is one, nothing is changed once it is lost

    @classmethod
    def at(cls, url: str, options: Mapping[str, Any] | None = None, verb: str = "read") -> Remote:
        import fsspec

        with explained(verb, url):
            system, path = fsspec.url_to_fs(url, **uncached(url, options))
            system.invalidate_cache()
        return cls(url, system, path)

    @classmethod
    def to_write(cls, url: str) -> Remote:
        if protocol_of(url) in _READ_ONLY or is_chained(url) or without_secrets(url) != url:
            raise ClcpError(
                f"{url} is a URL where a file cannot appear whole. Write to a folder and upload "
                "from there, or to object storage, as in s3://BUCKET/NAME."
            )
        place = (
            cls.at(url.rstrip("/"), verb="write") if url.partition("://")[2].strip("/") else None
        )
        if place is None or (protocol_of(url) in BUCKETS and "/" not in place.path):
            raise ClcpError(f"{url} names nothing within a bucket. Add a name, as in BUCKET/NAME.")
        if {"", ".", ".."} & set(place.path.lstrip("/").split("/")):
            raise ClcpError(f"{url} has an empty part, or one of dots. Write the name in full.")
        return replace(place, path=place.path.rstrip("/"))

    def __str__(self) -> str:
        return without_secrets(self.url)

    def __truediv__(self, key: str) -> Remote:
        return replace(
            self, url=f"{self.url.rstrip('/')}/{key}", path=f"{self.path.rstrip('/')}/{key}"
        )

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def with_name(self, name: str) -> Remote:
        url, path = (f"{each.rpartition('/')[0]}/{name}" for each in (self.url, self.path))
        return replace(self, url=url, path=path)

    def kind(self) -> str | None:
        """'file', 'directory' or None. Unlike fsspec's `exists`, this hides no failure."""
        with explained("read", self.url):
            return self._info().get("type")

    def require_bucket(self) -> None:
        """Drivers report a missing bucket just as they do a missing object."""
        if protocol_of(self.url) in BUCKETS and not is_chained(self.url):
            bucket = self.path.partition("/")[0]
            # Access to one prefix need not include a look at the whole bucket.
            with explained("reach", self.url), suppress(PermissionError):
                try:
                    # gcsfs finds no empty bucket whose settings it may not read, but can list it.
                    replace(self, path=bucket)._info() or self.system.ls(bucket)
                except FileNotFoundError:
                    raise StorageError(
                        f"The bucket {bucket!r} of {self} does not exist. Check its name and the "
                        "endpoint, or create it."
                    ) from None

    def keys(self) -> list[str]:
        """Of all objects under this prefix, relative to it."""
        with explained("list", self.url):
            self.system.invalidate_cache()
            try:
                found = self.system.find(self.path)
            except FileNotFoundError:
                return []
        start = f"{self.path}/"
        # Web consoles mark a folder with an empty object.
        return [key[len(start) :] for key in found if key.startswith(start) and key[-1] != "/"]

    def read_bytes(self) -> bytes:
        """Raises FileNotFoundError only if the storage answers, and has no such object."""
        with explained("read", self.url):
            try:
                return self.system.cat_file(self.path)
            except (FileNotFoundError, IsADirectoryError):
                if protocol_of(self.url) in WEB:
                    raise
        self.require_bucket()
        raise FileNotFoundError(str(self))

    def write_bytes(self, content: bytes, *, overwrite: bool = True) -> None:
        """Raises FileExistsError if it may not overwrite, and another writer came first."""
        # Looked up before the lease is checked: a successor's object then fails the condition.
        condition = self._as_it_is_now() if overwrite else {"mode": "create"}
        with self._changing():
            try:
                return self.system.pipe_file(self.path, content, **condition)
            except OSError as error:
                unmet = isinstance(error, FileExistsError) or error.errno == errno.EINVAL
                if not condition or not (unmet or error.errno == errno.ENOSYS):
                    raise
            if overwrite or not unmet:
                # With the lease still ours, the server cannot judge the condition, or the
                # driver sent the request twice.
                if self.lease:
                    self.lease.renew()
                return self.system.pipe_file(self.path, content)
        raise FileExistsError(str(self))

    def upload(self, file: Path, *, overwrite: bool = True) -> None:
        if file.stat().st_size <= _ONE_REQUEST_BYTES:
            return self.write_bytes(file.read_bytes(), overwrite=overwrite)
        if not overwrite and self.kind():
            raise FileExistsError(str(self))
        with self._changing():
            self.system.put_file(str(file), self.path)

    def copy_from(self, source: Remote) -> None:
        with self._changing():
            self.system.cp_file(source.path, self.path)

    def unlink(self) -> None:
        with self._changing(), suppress(FileNotFoundError):
            self.system.rm_file(self.path)

    def remove(self, keys: Iterable[str]) -> None:
        side_by_side(lambda key: (self / key).unlink(), keys)

    def _info(self) -> dict[str, Any]:
        try:
            return self.system.info(self.path)
        except FileNotFoundError:
            return {}

    def _as_it_is_now(self) -> dict[str, str]:
        if self.lease is None or protocol_of(self.url) not in ("s3", "s3a"):
            return {}
        with explained("write", self.url):
            tag = self._info().get("ETag")
        return {"IfMatch": tag} if tag else {"mode": "create"}

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self.lease.in_use() if self.lease else nullcontext(), explained("write", self.url):
            try:
                yield
            except FileNotFoundError:
                self.require_bucket()
                raise
            finally:
                # Or the caller's own xr.open_zarr would take new chunks for missing ones.
                for system in list(getattr(type(self.system), "_cache", {}).values()):
                    system.invalidate_cache()


def side_by_side(request: Callable[[Item], object], items: Iterable[Item]) -> None:
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        list(pool.map(request, items))
    finally:
        pool.shutdown(cancel_futures=True)
