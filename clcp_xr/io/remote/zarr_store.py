"""Zarr's access to a URL. Imported late, as Zarr itself is."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator, Mapping
from typing import Any

from zarr.storage import FsspecStore

from clcp_xr.io.remote.failures import StorageError, explained
from clcp_xr.io.remote.objects import Remote, uncached
from clcp_xr.io.remote.stores import ROOT, ZARR_MARKERS


class RemoteStore(FsspecStore):
    """Never takes a store that it cannot reach for one whose chunks are empty."""

    url: str
    root_key: str  # where `zarr.json` is kept
    place: Remote | None = None  # if it may be written

    @classmethod
    def for_reading(
        cls, url: str, options: Mapping[str, Any] | None = None, root_key: str = ROOT
    ) -> RemoteStore:
        return cls._at(url, options, root_key, read_only=True)

    @classmethod
    def for_writing(cls, place: Remote, root_key: str = ROOT) -> RemoteStore:
        store = cls._at(place.url, None, root_key, read_only=False)
        store.place = place
        return store

    @classmethod
    def _at(
        cls, url: str, options: Mapping[str, Any] | None, root_key: str, *, read_only: bool
    ) -> RemoteStore:
        with explained("read", url):
            store: Any = cls.from_url(url, uncached(url, options), read_only=read_only)
        store.url, store.root_key = url, root_key
        return store

    def with_read_only(self, read_only: bool = False) -> RemoteStore:
        store: Any = super().with_read_only(read_only)
        store.url, store.root_key, store.place = self.url, self.root_key, self.place
        return store

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        with explained("read", self.url):
            value = await super().get(self._stored_as(key), prototype, byte_range)
            is_chunk = not key.rpartition("/")[2].startswith((ROOT, ".z"))
            if value is None and is_chunk and not await self._has_root():
                raise StorageError(
                    f"{self.url} has gone since it was opened, or this worker cannot see it. "
                    "Open it again, and give every worker the same endpoint and credentials."
                )
            return value

    async def exists(self, key: str) -> bool:
        with explained("read", self.url):
            return await super().exists(self._stored_as(key))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        with explained("list", self.url):
            names = [name async for name in FsspecStore.list_dir(self, prefix)]
        for name in names:
            yield name

    async def set(self, key: str, value: Any, byte_range: Any = None) -> None:
        await asyncio.to_thread(self._object(key).write_bytes, value.to_bytes())

    async def delete(self, key: str) -> None:
        await asyncio.to_thread(self._object(key).unlink)

    async def _has_root(self) -> bool:
        for marker in ZARR_MARKERS:
            if await self.exists(marker):
                return True
        return False

    def _stored_as(self, key: str) -> str:
        return self.root_key if key == ROOT else key

    def _object(self, key: str) -> Remote:
        if self.read_only or self.place is None:
            raise StorageError(f"{self.url} was opened for reading only.")
        return self.place / self._stored_as(key)
