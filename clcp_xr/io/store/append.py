"""Writing paired days to a Zarr store that can be resumed and added to."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT

from clcp_xr.errors import ClcpError, warn
from clcp_xr.execution.cluster import cluster_client, require_shared_stores
from clcp_xr.execution.progress import log, progress_of
from clcp_xr.io.atomic import Place, sole_writer
from clcp_xr.io.store import drafts
from clcp_xr.io.store.checks import differing, like_stored, on_all_stations
from clcp_xr.io.store.gaps import filled_in, lacks_a_field, late_reports
from clcp_xr.io.store.layout import Store
from clcp_xr.io.suffixes import warn_if_misnamed
from clcp_xr.metadata import axes
from clcp_xr.metadata.quantity import packing
from clcp_xr.metadata.space import stations
from clcp_xr.metadata.space.grids import take
from clcp_xr.metadata.time import times
from clcp_xr.metadata.time.date_labels import with_dates
from clcp_xr.prepare.pairing import DROPPED

# About one stored chunk. Each thread's allocator keeps the most it ever held, so with larger
# batches the peak goes on rising for years of data.
_BATCH_BYTES, _BATCH_BLOCKS = 4 * 2**20, 32


class Written(NamedTuple):
    """How many days were added, how many had missing fields filled in, and how many there are."""

    added: int
    filled: int
    total: int


def write_store(
    ds: xr.Dataset, path: str | os.PathLike[str], *, progress: bool | None = None
) -> Written:
    """Write the days of `ds` that a Zarr store lacks, creating the store if need be.

    The store only ever shows whole days. After an interruption, the same call goes on from the
    last days written; a new store takes its name once it is complete. A stored value is never
    changed, but a member or a truth that was missing altogether is filled in when it arrives,
    as is a station's late report. Stations are matched by id. One that is absent is NaN; a new
    one has the store copied, once.

    Parameters
    ----------
    ds
        A Dataset along `time`, such as `pair` returns.
    path
        A folder, or a URL in object storage. If another process is writing to it, this call
        waits its turn.
    progress
        Whether to show progress. By default it shows once the work takes two seconds.

    Returns
    -------
    Written
        The counts of days `added` and `filled`, and the store's `total`.
    """
    warn_if_misnamed(path, "Zarr")
    ds = _prepared(with_dates(ds) if isinstance(ds, xr.Dataset) else ds)
    require_shared_stores(ds)
    try:
        with sole_writer(path) as target:
            if store := drafts.existing(target):
                return _extend(store, ds, progress)
            with drafts.first_write(target, ds) as store:
                written = _extend(store, ds, progress)
            return written._replace(added=written.total, filled=0)
    except OSError as error:
        raise ClcpError(
            f"Could not write {path}: {error}. The days written so far are kept. Check that the "
            "folder is writable and has space, and that the input can be read; then run again."
        ) from error


def _prepared(ds: xr.Dataset) -> xr.Dataset:
    if (
        not isinstance(ds, xr.Dataset)
        or "time" not in ds.indexes
        or not axes.holds_dates(ds["time"])
    ):
        raise ClcpError("A store needs a Dataset with dates along `time`, such as pair returns.")
    if not all(ds.sizes.values()) or not any("time" in a.dims for a in ds.data_vars.values()):
        raise ClcpError(f"There are no days to store: the sizes are {dict(ds.sizes)}. Add some.")
    axes.require_unique(ds, "time")
    for name in map(str, ds.variables):
        if "/" in name or "\\" in name or name in ("", ".", "..", "zarr.json"):
            raise ClcpError(f"{name!r} cannot name an array in a Zarr store. Rename it.")
    ds = ds if ds.indexes["time"].is_monotonic_increasing else ds.sortby("time")
    ds = ds.assign({name: packing.with_step_noted(ds[name]) for name in ds}).transpose("time", ...)
    ds = stations.with_ids(ds).copy()
    ds.attrs = {key: _as_json(value) for key, value in ds.attrs.items() if key != DROPPED}
    for variable in ds.variables.values():
        variable.attrs = _as_json(variable.attrs)
    return ds


def _as_json(value: Any) -> Any:
    """Other libraries leave dates, arrays and objects in attributes. The rest become text."""
    if isinstance(value, Mapping):
        return {str(key): _as_json(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = (value.astype(str) if value.dtype.kind in "mM" else value).tolist()
    if isinstance(value, list | tuple):
        return [_as_json(each) for each in value]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str | int | float | None) else str(value)


def _extend(store: Store, ds: xr.Dataset, progress: bool | None) -> Written:
    store.sweep()
    store.repair()
    before = store.open()
    ds, stored = on_all_stations(ds, before, store.path)
    ds = like_stored(ds, stored, store.path)
    length, incomplete = stored.sizes["time"], store.incomplete
    known = pd.Index(times.seconds(stored["time"]) if length else [])
    position = known.get_indexer(pd.Index(times.seconds(ds["time"])))
    _compare_last_shared_day(ds, stored, position, store.path)
    if stored.sizes != before.sizes:
        return _rewritten(store, before, stored, ds, position, progress)
    new, to_fill = np.flatnonzero(position < 0), np.flatnonzero(np.isin(position, [*incomplete]))
    to_fill = np.union1d(to_fill, late_reports(ds, stored, position))
    if length and len(new) and times.seconds(ds["time"])[new[0]] < known.max():
        warn(
            f"{times.stamp(ds['time'].values[new[0]])} is earlier than days already in "
            f"{store.path}, and is added after them. Read the store with .sortby('time')."
        )
    done = filled = 0
    with progress_of("Writing days", show=progress) as report:
        for batch, days in _computed(ds, np.union1d(new, to_fill)):
            for row in np.flatnonzero(position[batch] >= 0):
                where = int(position[batch[row]])
                filled += filled_in(store, stored, days.isel(time=[row]), where, incomplete)
            added = take(days, {"time": np.flatnonzero(position[batch] < 0)})
            if added.sizes["time"]:
                store.write(added, length)
                incomplete |= set((length + np.flatnonzero(lacks_a_field(added))).tolist())
                length += added.sizes["time"]
            if added.sizes["time"] or incomplete != store.incomplete:
                store.commit(length, incomplete)
            done += len(batch)
            report(done, len(new) + len(to_fill))
            del days, added  # or they would stay while the next batch is computed
    return Written(len(new), filled, length)


def _rewritten(
    store: Store,
    before: xr.Dataset,
    wider: xr.Dataset,
    ds: xr.Dataset,
    position: np.ndarray,
    progress: bool | None,
) -> Written:
    """A store that gains stations is copied, and the copy takes its place once it is whole."""
    dim = next(dim for dim in wider.dims if wider.sizes[dim] != before.sizes[dim])
    is_old = xr.Variable(dim, np.arange(wider.sizes[dim]) < before.sizes[dim])
    shared = int((position >= 0).sum())
    past = ds.isel(time=position >= 0).chunk().reindex(time=wider["time"]) if shared else None
    for name, array in wider.data_vars.items():
        if past is not None and {dim, "time"} <= set(array.dims):
            values = array.variable.where(is_old, past[name].variable).astype(array.dtype)
            wider = wider.assign({name: array.copy(data=values.transpose(*array.dims).data)})
    log.info(
        "%s gains the stations %s", store.path, stations.listed(wider, str(dim), ~is_old.values)
    )
    with drafts.replacement(store, wider) as copy:
        _extend(copy, wider, progress)
        written = _extend(copy, ds, progress)
    return written._replace(filled=shared)


def _compare_last_shared_day(
    ds: xr.Dataset, stored: xr.Dataset, position: np.ndarray, path: Place
) -> None:
    """One day shows whether this is the same archive, without decoding all of it again."""
    shared = np.flatnonzero(position >= 0)
    if not len(shared):
        return
    day = ds.isel(time=shared[-1])
    names = differing(day, stored.isel(time=position[shared[-1]]))
    cause = f"{path} holds other values of {names} for {times.stamp(day['time'].values)}"
    if names == ["truth"]:  # preliminary ERA5 is revised now and then
        warn(f"{cause}. It keeps them; write a new store to take the revised truth.")
    elif names:
        raise ClcpError(f"{cause}, so it is left unchanged. Write a new store for this data.")


def _computed(ds: xr.Dataset, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, xr.Dataset]]:
    """The wanted days in batches of bounded size, cut where Dask's blocks end."""
    timed = [array for array in ds.data_vars.values() if "time" in array.dims]
    largest = max(timed, key=lambda array: array.nbytes)
    most = max(1, _BATCH_BYTES * ds.sizes["time"] // sum(array.nbytes for array in timed))
    sizes = largest.variable.chunksizes.get("time")
    block = np.searchsorted(np.cumsum(sizes), wanted, "right") if sizes else wanted // most
    client = cluster_client()
    threads = sum(client.nthreads().values()) if client else CPU_COUNT
    batch: list[np.ndarray] = []
    groups = np.split(wanted, np.flatnonzero(np.diff(block)) + 1) if len(wanted) else []
    for number, group in enumerate(groups, start=1):
        batch.append(group)
        # A block for each thread at least, so that even large ones are decoded side by side.
        full = len(batch) >= _BATCH_BLOCKS or (
            len(batch) >= threads and sum(map(len, batch)) >= most
        )
        if full or number == len(groups):
            rows, batch = np.concatenate(batch), []
            yield rows, take(ds, {"time": rows}).compute()
