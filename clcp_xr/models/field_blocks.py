"""Cases as bare arrays of whole fields, and NumPy kernels mapped over them.

Every array of a block has the axes (sample, lead, member, *field), of length 1 where it has no
such dimension. Every array of some *rows* has the axes (row, member, *field), in the same way.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.core import members
from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.prepare.cases import Cases, require_numbers
from clcp_xr.prepare.quantity.impossible_values import screened

Arrays = Mapping[str, np.ndarray]
Kernel = Callable[[Arrays], np.ndarray]
"""From a block to its outputs in float64, which lie along the member axis."""


def predictor_names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else () if given is None else tuple(given)
    named = all(isinstance(name, str) for name in names)
    if not named or len(set(names)) < len(names) or {"forecast", "truth"} & set(names):
        raise ClcpError(
            "predictors= takes the names of further variables in the Dataset, each once, and "
            "neither the forecast nor the truth. Write predictors=['orography']."
        )
    return names


def predictor_key(position: int) -> str:
    """By position, because a user's name could be one of ours."""
    return f"predictor {position}"


def model_inputs(cases: Cases, predictors: Sequence[str]) -> dict[str, xr.DataArray]:
    for name in ("forecast", *predictors):
        require_numbers(cases.ds[name], repr(name))
    dims = [*cases.layout.outer, *cases.layout.field]
    if lacking := [dim for dim in dims if dim not in cases.forecast.dims]:
        raise ClcpError(f"The forecast lacks the dimension(s) {lacking}. Give it for each of them.")
    extra = {predictor_key(i): cases.ds[name] for i, name in enumerate(predictors)}
    return {"forecast": screened(cases.forecast, is_truth=False), **extra}


def arranged(cases: Cases, arrays: Mapping[str, xr.DataArray]) -> dict[str, Any]:
    """The arrays with the axes of a block: all NumPy, or all Dask in chunks of whole fields."""
    layout = cases.layout
    whole = [dim for dim in (layout.member, *layout.field) if dim is not None]
    if layout.lead is not None:
        field_bytes = cases.forecast.nbytes // prod(cases.ds.sizes[dim] for dim in layout.outer)
        leads = max(1, blocks.LARGE_BLOCK_BYTES // field_bytes)
        arrays = {name: _at_most(array, layout.lead, leads) for name, array in arrays.items()}
    axes = (layout.sample, layout.lead, layout.member, *layout.field)
    gathered = blocks.gathered_together(arrays, layout.sample, whole)
    return {name: with_axes(array, axes) for name, array in gathered.items()}


def with_axes(array: xr.DataArray, axes: Sequence[str | None]) -> Any:
    """The bare data along these axes, of length 1 where the array has no such dimension."""
    data = array.transpose(*(dim for dim in axes if dim in array.dims)).data
    return data[tuple(slice(None) if dim in array.dims else None for dim in axes)]


def _at_most(array: xr.DataArray, dim: str, size: int) -> xr.DataArray:
    if array.chunks is None or max(array.chunksizes.get(dim, (0,))) <= size:
        return array
    return array.copy(deep=False, data=array.variable.chunk({dim: size}).data)


def block_count(arrays: Mapping[str, Any]) -> int | None:
    """How many blocks `arranged` arrays have. None if they are in memory."""
    return getattr(arrays["forecast"], "npartitions", None)


def of_first_block(function: Callable[[Arrays], Any], arrays: Mapping[str, Any]) -> xr.DataArray:
    """An array of one object. Lazy if the `arranged` arrays are, so as to share their reading."""

    def boxed(*blocks: np.ndarray) -> np.ndarray:
        return np.full((1,) * blocks[0].ndim, function(dict(zip(names, blocks, strict=True))))

    names = tuple(arrays)
    if block_count(arrays) is None:
        return xr.DataArray(boxed(*arrays.values()))
    import dask.array

    first = [array.blocks[(0,) * array.ndim] for array in arrays.values()]
    meta = np.empty((0,) * first[0].ndim, object)
    name = f"first-block-{uuid.uuid4().hex}"
    chunks = (1,) * meta.ndim
    return xr.DataArray(dask.array.map_blocks(boxed, *first, name=name, chunks=chunks, meta=meta))


def mapped(
    kernel: Kernel, arrays: Mapping[str, Any], cases: Cases, outputs: int
) -> list[xr.DataArray]:
    """Apply `kernel` to each block of `arranged` arrays, lazily if they are lazy."""
    if block_count(arrays) is None:
        result = kernel(arrays)
    else:
        import dask
        import dask.array

        samples, leads, _, *field = arrays["forecast"].chunks
        token = uuid.uuid4().hex
        # A key of its own: a worker gets the weights once, and again if it replaces a lost one.
        shared = dask.delayed(kernel, name=f"model-{token}", traverse=False)
        result = dask.array.map_blocks(
            _on_block,
            shared,
            tuple(arrays),
            *arrays.values(),
            name=f"predict-{token}",
            chunks=(samples, leads, (outputs,), *field),
            meta=np.empty((0,) * (3 + len(field))),
        )
    dims = (*cases.layout.outer, *cases.layout.field)
    lead = 0 if cases.layout.lead is None else slice(None)
    coords = {name: c.variable for name, c in cases.ds.coords.items() if set(c.dims) <= set(dims)}
    return [xr.DataArray(xr.Variable(dims, result[:, lead, i]), coords) for i in range(outputs)]


def _on_block(kernel: Kernel, names: Sequence[str], *arrays: np.ndarray) -> np.ndarray:
    return kernel(dict(zip(names, arrays, strict=True)))


def row_batches(block: Arrays, size: int) -> Iterator[dict[str, np.ndarray]]:
    """The block's rows, one for each sample and lead, `size` at a time."""
    samples, leads = block["forecast"].shape[:2]
    for start in range(0, samples * leads, size):
        sample, lead = np.divmod(np.arange(start, min(start + size, samples * leads)), leads)
        yield {name: _rows(array, sample, lead) for name, array in block.items()}


def _rows(array: np.ndarray, sample: np.ndarray, lead: np.ndarray) -> np.ndarray:
    if array.shape[:2] == (1, 1):
        return np.broadcast_to(array[0], (len(sample), *array.shape[2:]))
    if array.shape[1] == 1 and not lead.any() and len(sample) == sample[-1] - sample[0] + 1:
        return array[sample[0] : sample[-1] + 1, 0]  # a view, as one field can be 200 MB
    return array[sample % array.shape[0], lead % array.shape[1]]


def has_forecast(forecast: np.ndarray, member_axis: int) -> np.ndarray:
    """Where members enough are left, keeping their axis."""
    return np.expand_dims(members.known(np.moveaxis(forecast, member_axis, -1)), member_axis)


def member_mean(rows: np.ndarray) -> np.ndarray:
    """A stand-in from the finite members, even from one. It keeps their axis; NaN without any."""
    finite = np.isfinite(rows)
    total = np.where(finite, rows, 0).sum(axis=1, keepdims=True, dtype=np.float64)
    with np.errstate(invalid="ignore"):
        return total / finite.sum(axis=1, keepdims=True)
