"""Regrouping chunks into blocks of work, so that each chunk is still read once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.execution import size_limits
from clcp_xr.execution.threads import by_pieces

SMALL_BLOCK_BYTES = 8 * 2**20
"""Blocks are merged up to this size, past which the cost of a task no longer shows."""
LARGE_BLOCK_BYTES = 64 * 2**20
"""Blocks that gathering takes past this size are cut, down to one sample if need be."""

MemberKernel = Callable[[np.ndarray], Sequence[np.ndarray]]


def chunked_if_on_disk(ds: xr.Dataset, sample: str) -> xr.Dataset:
    """Give chunks to variables that were opened without any, so that nothing loads whole."""
    chunked = {}
    for name, array in ds.data_vars.items():
        if array.chunks is None and not array.variable._in_memory and sample in array.dims:
            stored = array.encoding.get("preferred_chunks", {}).get(sample, 1)
            stored = 1 if array.encoding.get("contiguous") else stored
            per_sample = array.nbytes // array.sizes[sample]
            size = max(1, SMALL_BLOCK_BYTES // (per_sample * stored)) * stored
            chunked[name] = array.chunk({sample: size})
    return ds.assign(chunked) if chunked else ds


def gathered(array: xr.DataArray, sample: str, whole: Sequence[str]) -> xr.DataArray:
    """The array in blocks that span all of each dimension in `whole`. In memory, unchanged."""
    return gathered_together({"array": array}, sample, whole)["array"]


def gathered_together(
    arrays: Mapping[str, xr.DataArray], sample: str, whole: Sequence[str]
) -> dict[str, xr.DataArray]:
    """As `gathered`, with the same blocks for all. If any array is lazy, all become so."""
    lazy = [array for array in arrays.values() if array.chunks is not None]
    if not lazy:
        return dict(arrays)
    import dask

    chunks: dict[str, tuple[int, ...]] = {}
    for array in lazy:
        size_limits.check_chunks(array.data.npartitions)
        for dim, sizes in array.variable.chunksizes.items():
            if len(sizes) > len(chunks.get(str(dim), ())):
                chunks[str(dim)] = sizes
    chunks.update({dim: (sum(chunks[dim]),) for dim in whole if dim in chunks})
    if sample in chunks and sample not in whole:
        per_sample = max(
            array.dtype.itemsize * prod(max(chunks[str(d)]) for d in array.dims if d != sample)
            for array in lazy
        )
        size_limits.check_sample(per_sample)
        chunks[sample] = _regrouped(chunks[sample], per_sample)
    # Peer-to-peer rechunking goes through disk and restarts when a worker is lost.
    with dask.config.set({"array.rechunk.method": "tasks"}):
        return {name: _rechunked(array, chunks) for name, array in arrays.items()}


def elementwise(function: Any, *arrays: xr.DataArray, dtypes: Sequence[Any], whole: int = 0) -> Any:
    """Apply a NumPy function cell by cell, lazily, whatever the chunks. Results have no attrs.

    In memory, the last `whole` axes are not cut.
    """
    if all(array.chunks is None for array in arrays):
        function = partial(by_pieces, function) if max(a.ndim for a in arrays) > whole else function
    elif len(dtypes) == 1:
        function = partial(_blockwise, function, dtypes[0])
    results = xr.apply_ufunc(
        function,
        *xr.unify_chunks(*arrays),
        dask="allowed" if len(dtypes) == 1 else "parallelized",
        output_dtypes=list(dtypes),
        output_core_dims=[()] * len(dtypes),
        keep_attrs="drop_conflicts",  # for the coordinates
    )
    for result in results if len(dtypes) > 1 else [results]:
        result.attrs = {}
    return results


def _blockwise(function: Any, dtype: Any, *arrays: Any) -> Any:
    """Dask fuses such steps into one task, where it would give each "parallelized" one its own."""
    import dask.array

    axes = tuple(range(max(map(np.ndim, arrays))))
    indexed = ((dask.array.asarray(array), axes[len(axes) - np.ndim(array) :]) for array in arrays)
    arguments = (item for pair in indexed for item in pair)
    return dask.array.blockwise(function, axes, *arguments, meta=np.empty((0,) * len(axes), dtype))


def over_fields(
    kernel: Callable[..., Any],
    arrays: Sequence[xr.DataArray],
    field: Sequence[str],
    *,
    dtypes: Sequence[Any],
) -> Any:
    """As `elementwise`, on whole fields. They lie on the last axes, and `field=` says how many."""
    arrays = [array.transpose(..., *field) for array in arrays]
    arrays = [a if a.chunks is None else a.chunk(dict.fromkeys(field, -1)) for a in arrays]
    return elementwise(partial(kernel, field=len(field)), *arrays, dtypes=dtypes, whole=len(field))


def over_members(
    kernel: MemberKernel,
    array: xr.DataArray,
    sample: str,
    member: str | None,
    dtype: np.dtype,
    outputs: int,
) -> list[xr.DataArray]:
    """Apply a kernel that reduces the last axis to the members. Lazy if the array is.

    An array without members counts as an ensemble of one.
    """
    if member is None or member not in array.dims:
        array = array.expand_dims(member := "_member")
    array = gathered(array, sample, [member]).transpose(..., member)
    if array.chunks is None:
        results = by_pieces(kernel, array.values, own_axes=[1])
    else:
        # Not `apply_ufunc`: for a core dimension Dask copies each block, which can be 200 MB.
        stacked = array.data.map_blocks(
            partial(_stacked, kernel),
            chunks=(*array.chunks[:-1], (outputs,)),
            meta=np.empty((0,) * array.ndim, dtype),
        )
        results = [stacked[..., position] for position in range(outputs)]
    coords = array.drop_vars(name for name, c in array.coords.items() if member in c.dims).coords
    return [xr.DataArray(xr.Variable(array.dims[:-1], data), coords) for data in results]


def _stacked(kernel: MemberKernel, block: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.stack(kernel(block)), 0, -1)


def slabs(arrays: Sequence[xr.DataArray], dim: str, size_bytes: int) -> Iterator[slice]:
    """Stretches of `dim`, of whole chunks, in which the arrays together take about this size."""
    length = arrays[0].sizes[dim]
    wanted = size_bytes * length // max(1, sum(array.nbytes for array in arrays))
    chunks = next((array.variable.chunksizes[dim] for array in arrays if array.chunks), (length,))
    start = stop = 0
    for size in chunks:
        stop += size
        if stop - start >= wanted or stop == length:
            yield slice(start, stop)
            start = stop


def _rechunked(array: xr.DataArray, chunks: Mapping[str, tuple[int, ...]]) -> xr.DataArray:
    if not array.ndim:
        return array
    # Chunking the Variable leaves the coordinates in memory.
    own = {dim: chunks.get(str(dim), -1) for dim in array.dims}
    if array.chunks is None:
        import dask.array

        data = dask.array.from_array(array.values, tuple(own.values()), name=False)
        return array.copy(deep=False, data=data)
    return array.copy(deep=False, data=array.variable.chunk(own).data)


def _regrouped(sizes: Sequence[int], bytes_per_sample: int) -> tuple[int, ...]:
    """Merge small chunks and cut large ones, with no block across part of a chunk."""
    few = max(1, SMALL_BLOCK_BYTES // bytes_per_sample)
    many = max(1, LARGE_BLOCK_BYTES // bytes_per_sample)
    blocks: list[int] = []
    open_block = False
    for size in sizes:
        if size > many:
            blocks += [many] * (size // many) + [size % many] * bool(size % many)
        elif open_block and blocks[-1] + size <= few:
            blocks[-1] += size
        else:
            blocks.append(size)
        open_block = size <= many
    return tuple(blocks)
