"""Zarr stores of format 2 or 3, local or remote."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io.readers import cf
from clcp_xr.io.readers.base import Contents, Options
from clcp_xr.io.readers.fill_values import decoded
from clcp_xr.io.remote.urls import is_url
from clcp_xr.io.sources.paths import Source


def read(sources: Iterable[Source], options: Options) -> Iterator[Contents]:
    for source in sources:
        yield cf.contents(open_zarr(source, options.storage_options), source, options)


def open_zarr(
    source: Source, storage_options: Mapping[str, Any] | None = None, *, decode_times: bool = True
) -> xr.Dataset:
    """Open a store lazily and without Dask, so that a vast one can be cut down first."""
    import zarr

    from clcp_xr.io.remote.zarr_store import RemoteStore

    store = source.location if source.content is None else source.content
    if isinstance(store, str) and is_url(store):
        store = RemoteStore.for_reading(store, storage_options)
    try:
        group = zarr.open_group(store, mode="r")
        for name, array in group.arrays():
            codecs = (*array.filters, array.serializer, *array.compressors)
            if any("pickle" in type(codec).__name__.lower() for codec in codecs):
                raise ClcpError(
                    f"{source.name} keeps {name!r} as a pickle, and reading one can run any code, "
                    "so it is refused. Have the store written with plain numbers and text."
                )
        raw = xr.open_dataset(
            store,
            engine="zarr",
            cache=False,
            decode_cf=False,
            consolidated=group.metadata.consolidated_metadata is not None,
        )
        if group.metadata.zarr_format == 2:
            _keep_zeros(raw, source)
        return decoded(raw, decode_times=decode_times)
    except ClcpError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ClcpError(
            f"{source.name} is not a Zarr store that xarray can read ({error}). Check that it "
            "was written or copied in full."
        ) from error


def _keep_zeros(raw: xr.Dataset, source: Source) -> None:
    """Zarr 2 fills with 0 unless told otherwise, and xarray would take every 0 for a gap."""
    for name, variable in raw.variables.items():
        attrs = variable.attrs
        cannot_be_zero = attrs.get("add_offset") or attrs.get("units") in ("K", "Pa", "hPa")
        is_data = name in raw.data_vars and variable.ndim
        if (
            variable.dtype.kind in "iuf"
            and attrs.get("_FillValue") == 0
            and not (is_data and cannot_be_zero)
        ):
            del attrs["_FillValue"]
            if is_data and "missing_value" not in attrs:
                warn(
                    f"{source.name} gives {name!r} the fill_value 0, which is Zarr's default, so "
                    "zeros are read as values. If they mark gaps, open it with missing=0."
                )
