"""How a new store, or a wider copy of one, stays out of sight until it is whole.

On a disk it is a hidden folder, which is then renamed. In object storage it is written in its
final place, and only the root is held back.
"""

from __future__ import annotations

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.execution.progress import log
from clcp_xr.io.atomic import Place, clear_drafts, written_whole
from clcp_xr.io.remote import stores
from clcp_xr.io.remote.failures import StorageError
from clcp_xr.io.remote.objects import Remote, side_by_side
from clcp_xr.io.remote.stores import ROOT, UNFINISHED
from clcp_xr.io.store.checks import differing, like_stored
from clcp_xr.io.store.layout import Store


def existing(target: Place) -> Store | None:
    if isinstance(target, Path):
        is_free = not target.exists() or (target.is_dir() and not any(target.iterdir()))
        return None if is_free else Store(target)
    if not stores.is_taken(target):
        return None
    store = Store(target)
    if (target / UNFINISHED).kind():  # its first writer was stopped at the very end
        (target / UNFINISHED).unlink()
    return store


@contextmanager
def first_write(target: Place, ds: xr.Dataset) -> Iterator[Store]:
    """Yield a store for `ds` that nobody sees yet. It may hold days from an interrupted run."""
    if isinstance(target, Path):
        draft = target.with_name(f".{target.name}.partial")
        clear_drafts(draft)
        store = _resumed(draft, ROOT, ds) if draft.exists() else None
        if store is None and draft.exists():
            # The root goes first, so that a half-removed draft is never taken for a whole one.
            (draft / ROOT).unlink(missing_ok=True)
            shutil.rmtree(draft)
        yield store or Store.create(draft, ds)
        draft.replace(target)
        return
    store = _resumed(target, UNFINISHED, ds) if (target / UNFINISHED).kind() else None
    if store is None:
        with _local_store(ds) as (_, files):
            stores.begin(target)
            _upload({key: file for key, file in _files(files).items() if key != ROOT}, target)
            (target / UNFINISHED).upload(files / ROOT)
        store = Store(target, UNFINISHED)
    yield store
    store.root_key = ROOT
    store.write_root()
    (target / UNFINISHED).unlink()


@contextmanager
def replacement(store: Store, ds: xr.Dataset) -> Iterator[Store]:
    """Yield an empty store with the layout of `ds`, which takes the place of `store` once whole."""
    if isinstance(store.path, Path):
        with written_whole(store.path) as draft:
            yield Store.create(draft, ds)
        return
    with _local_store(ds) as (copy, files):
        yield copy
        # Zarr may name a chunk c/0/1 or c.0.1. The copy takes the spelling that is not in use, so
        # that one write of the root changes over. The old chunks stay, for those who read them.
        in_use = store.arrays["time"]["chunk_key_encoding"]["configuration"]["separator"]
        spare = "." if in_use == "/" else "/"
        is_spare = re.compile(rf"[^/]+/c{re.escape(spare)}\d").match
        store.path.remove(filter(is_spare, store.path.keys()))
        chunks = {}
        for key, file in _files(files).items():
            if file.name != ROOT:
                name, _, index = key.partition("/")
                chunks[f"{name}/{index.replace('/', spare)}"] = file
        _upload(chunks, store.path)
    for metadata in copy.arrays.values():
        metadata["chunk_key_encoding"] = {"name": "default", "configuration": {"separator": spare}}
    store.root, store.arrays = copy.root, copy.arrays
    store.write_root()
    store.repair()


def _resumed(draft: Place, root_key: str, ds: xr.Dataset) -> Store | None:
    """The draft of an interrupted first write, if it was a write of these same days."""
    try:
        store = Store(draft, root_key)
        stored = store.open()
        days = like_stored(ds, stored, draft)
        count = stored.sizes["time"]
        same_days = count and days.indexes["time"][:count].equals(stored.indexes["time"])
        if same_days and not differing(days.isel(time=count - 1), stored.isel(time=-1)):
            return store
    except StorageError:
        raise
    except ClcpError as error:
        log.info("Starting afresh: %s", error)
    return None


@contextmanager
def _local_store(ds: xr.Dataset) -> Iterator[tuple[Store, Path]]:
    with TemporaryDirectory(prefix="clcp_xr-") as folder:
        yield Store.create(Path(folder, "store"), ds), Path(folder, "store")


def _files(folder: Path) -> dict[str, Path]:
    return {f.relative_to(folder).as_posix(): f for f in folder.rglob("*") if f.is_file()}


def _upload(files: dict[str, Path], target: Remote) -> None:
    side_by_side(lambda key: (target / key).upload(files[key]), files)
