"""The Zarr store of paired days, and how it grows without ever showing half a day.

Readers take every array's length from the consolidated metadata in the root `zarr.json`. New days
are written past that length, where nobody looks, and replacing that file then shows them.
"""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.errors import ClcpError
from clcp_xr.io.atomic import Place, written_whole
from clcp_xr.io.readers.zarr import open_zarr
from clcp_xr.io.remote.failures import StorageError
from clcp_xr.io.remote.stores import ROOT
from clcp_xr.io.sources.paths import Source
from clcp_xr.metadata.axes import has_role, holds_dates
from clcp_xr.metadata.time import times

FORMAT_VERSION = 1
VERSION, INCOMPLETE = "clcp_store_version", "clcp_incomplete_positions"
_CHUNK_BYTES, _LARGEST_CHUNK_BYTES, _MOST_CHUNK_DAYS = 4 * 2**20, 64 * 2**20, 1024


class Store:
    """An existing store. Only the holder of its lock may change it."""

    def __init__(self, path: Place, root_key: str = ROOT) -> None:
        self.path, self.root_key = path, root_key
        try:
            self.root = json.loads((path / root_key).read_bytes())
            version = int(self.root["attributes"][VERSION])
            self.arrays = self.root["consolidated_metadata"]["metadata"]
        except StorageError:
            raise
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise ClcpError(
                f"{path} exists, and is not a store that to_store wrote, so it is left alone. "
                "Choose another name."
            ) from error
        if version > FORMAT_VERSION:
            raise ClcpError(
                f"{path} has format version {version}, which is newer than this clcp_xr writes "
                f"({FORMAT_VERSION}). Upgrade clcp_xr."
            )

    @classmethod
    def create(cls, path: Path, ds: xr.Dataset) -> Store:
        """A store with the layout of `ds`, and no days."""
        empty = ds.isel(time=slice(0)).drop_encoding()
        for name, variable in list(empty.variables.items()):
            if variable.chunks and not variable.size:  # Dask would decode a block to get nothing
                empty[name] = variable.copy(data=np.empty(variable.shape, variable.dtype))
        empty = empty.compute()
        encoding = {}
        for name, variable in ds.variables.items():
            encoding[name] = {"chunks": _chunks(ds, variable)}
            if variable.dtype.kind in "US":  # Zarr 3 specifies text of any length only
                empty[name] = empty[name].astype(str).astype(np.dtypes.StringDType())
            elif "time" in variable.dims and (variable.dtype.kind == "m" or holds_dates(ds[name])):
                empty[name] = _as_counts(ds[name])[:0]
        empty.attrs = {**ds.attrs, VERSION: FORMAT_VERSION, INCOMPLETE: []}
        with written_whole(path) as draft, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            empty.to_zarr(draft, zarr_format=3, consolidated=True, encoding=encoding)
        return cls(path)

    def open(self) -> xr.Dataset:
        """The days that are shown, lazily."""
        source = Source(
            "Zarr", str(self.path), str(self.path), content=self._for_zarr(read_only=True)
        )
        if self.arrays["time"]["shape"][0]:
            return open_zarr(source)
        # xarray cannot decode an empty axis in a calendar such as 360_day.
        return xr.decode_cf(
            open_zarr(source, decode_times=False),
            decode_times=False,
            decode_timedelta=xr.coders.CFTimedeltaCoder(decode_via_units=False),
        )

    @property
    def incomplete(self) -> set[int]:
        """The positions of the days in which some whole field is missing."""
        return set(self.root["attributes"][INCOMPLETE])

    def write(self, days: xr.Dataset, first: int) -> None:
        """Write computed days from position `first`. Each chunk's file is replaced in one step."""
        import zarr
        from zarr.storage import StorePath

        store = self._for_zarr(read_only=False)
        # A late write to object storage can be turned down, but not a late removal.
        config: Any = {"write_empty_chunks": not isinstance(self.path, Path)}
        last = first + days.sizes["time"]
        for name, variable in days.variables.items():
            metadata = self.arrays[name]
            if "time" in variable.dims:
                if variable.dtype.kind == "m" or holds_dates(days[name]):
                    variable = _as_counts(days[name])
                shape = [max(last, metadata["shape"][0]), *metadata["shape"][1:]]
                place = StorePath(store, str(name))
                grown: Any = {**metadata, "shape": shape}
                array = zarr.Array(zarr.AsyncArray(grown, place, config))
                array[first:last] = variable.transpose(*metadata["dimension_names"]).values

    def commit(self, length: int, incomplete: set[int]) -> None:
        """Show the first `length` days."""
        for metadata in self._along_time().values():
            metadata["shape"][0] = length
        self.root["attributes"][INCOMPLETE] = sorted(incomplete)
        self.write_root()
        for name, metadata in self._along_time().items():
            _replace_json(self.path / name / ROOT, metadata)

    def write_root(self) -> None:
        _replace_json(self.path / self.root_key, self.root)

    def repair(self) -> None:
        """Bring each array's own metadata up to the root's, for readers that do not consolidate."""
        for name, metadata in self.arrays.items():
            try:
                own = json.loads((self.path / name / ROOT).read_bytes())
            except FileNotFoundError:
                own = {}
            if any(own.get(key) != metadata.get(key) for key in ("shape", "chunk_key_encoding")):
                _replace_json(self.path / name / ROOT, metadata)

    def sweep(self) -> None:
        """Remove the temporary files of a writer that was killed."""
        for leftover in self.path.rglob("*.partial") if isinstance(self.path, Path) else ():
            if leftover.is_file():
                leftover.unlink()

    def _for_zarr(self, *, read_only: bool) -> Any:
        from zarr.storage import LocalStore

        from clcp_xr.io.remote.zarr_store import RemoteStore

        if isinstance(self.path, Path):
            return LocalStore(self.path, read_only=read_only)
        if read_only:
            return RemoteStore.for_reading(self.path.url, root_key=self.root_key)
        return RemoteStore.for_writing(self.path, self.root_key)

    def _along_time(self) -> dict[str, Any]:
        return {
            name: metadata
            for name, metadata in self.arrays.items()
            if "time" in (metadata.get("dimension_names") or ())
        }


def _as_counts(array: xr.DataArray) -> xr.Variable:
    """CF times in fixed units, so that every later day is counted the same way."""
    counts = np.where(array.isnull(), np.iinfo(np.int64).min, times.seconds(array))
    if array.dtype.kind == "m":
        attrs = {"units": "seconds", "dtype": "timedelta64[ns]"}
    else:
        calendar = times.calendar_of(array).replace("standard", "proleptic_gregorian")
        attrs = {"units": times.EPOCH, "calendar": calendar}
    return xr.Variable(array.dims, counts, array.attrs | attrs)


def _chunks(ds: xr.Dataset, variable: xr.Variable) -> tuple[int, ...]:
    """Whole fields with all their members, one lead, and some megabytes' worth of days."""
    if "time" not in variable.dims:
        return variable.shape
    days = min(_days_in_chunk(ds, array.variable) for array in ds.data_vars.values())
    is_data = any(variable is ds.variables[name] for name in ds.data_vars)
    one_day = _one_day(ds, variable) if is_data else dict(variable.sizes)
    return tuple({**one_day, "time": days if is_data else _MOST_CHUNK_DAYS}.values())


def _one_day(ds: xr.Dataset, variable: xr.Variable) -> dict[Any, int]:
    sizes = {
        dim: 1 if dim == "time" or has_role(ds, dim, "lead") else size
        for dim, size in variable.sizes.items()
    }
    excess = math.ceil(math.prod(sizes.values()) * variable.dtype.itemsize / _LARGEST_CHUNK_BYTES)
    for dim in sizes:
        if has_role(ds, dim, "member"):
            sizes[dim] = math.ceil(sizes[dim] / excess)
    return sizes


def _days_in_chunk(ds: xr.Dataset, variable: xr.Variable) -> int:
    size = math.prod(_one_day(ds, variable).values()) * variable.dtype.itemsize
    return min(max(_CHUNK_BYTES // size, 1), _MOST_CHUNK_DAYS)


def _replace_json(path: Place, content: Mapping[str, Any]) -> None:
    text = json.dumps(content, indent=2).encode()
    with written_whole(path) if isinstance(path, Path) else nullcontext(path) as draft:
        draft.write_bytes(text)
