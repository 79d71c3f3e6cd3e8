"""Files and folders that appear whole or not at all."""

from __future__ import annotations

import errno
import glob
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from clcp_xr.errors import ClcpError
from clcp_xr.execution.progress import log
from clcp_xr.io.remote import stores
from clcp_xr.io.remote.lease import as_held, leased
from clcp_xr.io.remote.objects import Remote
from clcp_xr.io.remote.stores import ZARR_MARKERS
from clcp_xr.io.remote.urls import Named, is_url, location

Place = Path | Remote


def place_of(path: Named) -> Place:
    """Where an output goes."""
    if is_url(text := location(path)):
        return as_held(Remote.to_write(text))
    return Path(text).expanduser().resolve()


def is_taken(place: Place) -> bool:
    return place.exists() if isinstance(place, Path) else stores.is_taken(place)


@contextmanager
def written_whole(path: Named, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a hidden local path, and move what is written there into place on success."""
    target = place_of(path)
    if not overwrite and is_taken(target):
        raise _exists(path)
    try:
        with _beside(target) if isinstance(target, Path) else _uploaded(target, overwrite) as draft:
            yield draft
    except (OSError, RuntimeError) as error:
        # The NetCDF library reports a full disk as a RuntimeError.
        if isinstance(error, RuntimeError) and "NetCDF:" not in str(error):
            raise
        raise ClcpError(
            f"Could not write {path}: {error}. Anything it held before is untouched. Check that "
            f"{'the folder' if isinstance(target, Path) else 'TMPDIR'} is writable and has space, "
            "and that the input can be read."
        ) from error


@contextmanager
def store_written_whole(path: Named, *, overwrite: bool = True) -> Iterator[Place]:
    """As `written_whole`, for a Zarr store. Its draft lies where workers can write to it."""
    if isinstance(target := place_of(path), Path):
        with written_whole(path, overwrite=overwrite) as folder:
            yield folder
        return
    with leased(target) as target:  # or the chunks of two writers could mix
        if not overwrite and is_taken(target):
            raise _exists(path)
        with stores.drafted(target) as draft:
            yield draft


@contextmanager
def sole_writer(path: Named) -> Iterator[Place]:
    """Wait until no other run writes there, and keep others waiting."""
    target = place_of(path)
    with _locked(target, path) if isinstance(target, Path) else leased(target) as held:
        yield held


def _exists(path: object) -> ClcpError:
    return ClcpError(f"{path} exists already. Choose another name, or ask to overwrite it.")


@contextmanager
def _uploaded(target: Remote, overwrite: bool) -> Iterator[Path]:
    if (kind := target.kind()) is None:
        target.require_bucket()  # before the work, and not after it
    elif kind != "file" and target.keys():
        raise ClcpError(f"Could not write {target}: it is a folder. Name a file.")
    with tempfile.TemporaryDirectory(prefix="clcp_xr-") as folder:
        yield (draft := Path(folder, "draft.partial"))
        try:
            target.upload(draft, overwrite=overwrite)
        except FileExistsError as error:
            raise _exists(target) from error


@contextmanager
def _beside(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        _move_into_place(draft, target)
    finally:
        _remove(draft)


@contextmanager
def _locked(target: Path, path: Named) -> Iterator[Path]:
    """The system holds the lock for this process, so that it ends however the process does."""
    # The fallback locks by the file's existence, and would wait for ever on one from a past run.
    lock = FileLock(target.with_name(f".{target.name}.lock"), fallback_to_soft=False)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.warning("Waiting for another writer to finish with %s", target)
            lock.acquire()
    except OSError as error:
        if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise ClcpError(
                f"Could not write {path}: its file system has no flock, which keeps two writers "
                "apart. Write to another disk, or have this one mounted with flock."
            ) from error
        raise ClcpError(
            f"Could not write {path}: {error}. Check that the folder is writable."
        ) from error
    try:
        clear_drafts(target)
        yield target
    finally:
        lock.release()


def clear_drafts(target: Path) -> None:
    """What a killed run left beside `target`. Under the lock, no living run owns any of it."""
    stem = f".{glob.escape(target.name[:100])}.{'[0-9a-f]' * 8}"
    for previous in target.parent.glob(f"{stem}.previous"):
        if not target.exists():  # killed between the two renames that swap a store
            previous.rename(target)
    for left in [*target.parent.glob(f"{stem}.partial"), *target.parent.glob(f"{stem}.previous")]:
        log.info("Removing %s, which a killed run left", left)
        _remove(left)


def _move_into_place(draft: Path, target: Path) -> None:
    if draft.is_file():
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
    elif target.is_dir() and any(target.iterdir()):
        _replace_store(draft, target)
        return
    draft.replace(target)


def _replace_store(draft: Path, target: Path) -> None:
    if not any((target / marker).exists() for marker in ZARR_MARKERS):
        raise ClcpError(
            f"{target} is a folder that is not a Zarr store, so it is not replaced. "
            "Choose another name."
        )
    # No portable call swaps two folders: the old one steps aside until the new one is in.
    previous = draft.with_suffix(".previous")
    target.rename(previous)
    try:
        draft.rename(target)
    except BaseException:
        previous.rename(target)
        raise
    _remove(previous)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()
