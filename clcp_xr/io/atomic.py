"""Files and folders that appear whole or not at all."""

from __future__ import annotations

import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from clcp_xr.errors import ClcpError
from clcp_xr.execution.progress import log
from clcp_xr.io.sources.paths import ZARR_MARKERS


@contextmanager
def written_whole(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a hidden path beside `path`, and move what is written there into place on success."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not overwrite:
        raise ClcpError(f"{path} exists already. Choose another name, or ask to overwrite it.")
    draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        _move_into_place(draft, target)
    except (OSError, RuntimeError) as error:
        # The NetCDF library reports a full disk as a RuntimeError.
        if isinstance(error, RuntimeError) and "NetCDF:" not in str(error):
            raise
        raise ClcpError(
            f"Could not write {path}: {error}. Anything it held before is untouched. Check that "
            "the folder is writable and has space, and that the input can be read."
        ) from error
    finally:
        _remove(draft)


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """The system holds the lock for this process, so that it ends however the process does."""
    target = path.expanduser().resolve()
    lock = FileLock(target.with_name(f".{target.name}.lock"))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.warning("Waiting for another writer to finish with %s", target)
            lock.acquire()
    except OSError as error:
        raise ClcpError(
            f"Could not write {path}: {error}. Check that the folder is writable."
        ) from error
    try:
        clear_drafts(target)
        yield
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
