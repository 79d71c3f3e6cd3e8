"""Statistics of ensemble members, which lie along the last axis. NaN is no member.

Results do not depend on how the array is laid out in memory.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

# Working copies of this size stay in the cache. Those of a global field would not fit a worker.
_VALUES_AT_ONCE = 2**18


def known(members: np.ndarray) -> np.ndarray:
    """Where members enough are left."""
    finite = np.isfinite(members)
    if finite.all():
        return np.ones(members.shape[:-1], bool)
    return _enough(np.count_nonzero(finite, axis=-1), members.shape[-1])


def _enough(count: np.ndarray, members: int) -> np.ndarray:
    """A lone survivor of an ensemble has no spread, and would pass for certainty."""
    return count >= min(2, members)


# Files from R mark gaps with a signalling NaN, which NumPy would warn of.
@np.errstate(invalid="ignore", divide="ignore")
def mean_and_spread(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the sample standard deviation, in float64. NaN without enough members."""
    *shape, size = members.shape
    means, spreads = np.empty(shape), np.empty(shape)
    for piece, values, spare in _working_copies(members, np.dtype(float), member_axis=0):
        values, cells = values.reshape(size, -1), values.shape[1:]
        mean, count = np.divide(_total(values), size, out=spare), size
        if np.isfinite(mean).all():
            values -= mean
        else:
            missing = ~np.isfinite(values)
            count = size - np.count_nonzero(missing, axis=0)
            values[missing] = 0
            mean = np.where(_enough(count, size), _total(values) / count, np.nan)
            values -= mean
            values[missing & ~np.isnan(mean)] = 0
        variance = _total(np.square(values, out=values)) / np.maximum(count - 1, 1)
        means[piece], spreads[piece] = mean.reshape(cells), np.sqrt(variance).reshape(cells)
    return means, spreads


def _total(values: np.ndarray) -> np.ndarray:
    """Down each column in order. NumPy would add a lone column pairwise, and round otherwise."""
    return values.sum(axis=0) if values.shape[1] > 1 else values.cumsum(axis=0)[-1]


@np.errstate(invalid="ignore")
def quantiles(members: np.ndarray, probabilities: Sequence[float]) -> list[np.ndarray]:
    """As `np.nanquantile`, in one sort. NaN without enough members."""
    *shape, size = members.shape
    dtype = np.result_type(members.dtype, np.float32)
    results = [np.empty(shape, dtype) for _ in probabilities]
    for piece, ordered, _ in _working_copies(members, dtype, member_axis=-1):
        ordered.sort(axis=-1)
        count = np.asarray(size)
        if not np.isfinite(ordered[..., [0, -1]]).all():
            ordered[np.isinf(ordered)] = np.nan
            ordered.sort(axis=-1)
            count = size - np.count_nonzero(np.isnan(ordered), axis=-1)
        for result, probability in zip(results, probabilities, strict=True):
            value = _interpolated(ordered, probability, last=np.maximum(count - 1, 0))
            result[piece] = np.where(_enough(count, size), value, np.nan)
    return results


def _interpolated(ordered: np.ndarray, probability: float, last: np.ndarray) -> np.ndarray:
    if probability in (0, 1) and not last.ndim:
        return ordered[..., int(probability * last)]
    position = probability * last
    index = position.astype(np.intp)
    low, high = (
        np.take_along_axis(ordered, at[..., None], axis=-1)[..., 0] if at.ndim else ordered[..., at]
        for at in (index, np.minimum(index + 1, last))
    )
    return low + (position - index) * (high - low)


def _working_copies(
    members: np.ndarray, dtype: np.dtype, member_axis: int
) -> Iterator[tuple[tuple[slice, ...], np.ndarray, np.ndarray]]:
    """Each piece's index, a contiguous copy, and room for one more member; all to be reused.

    Dask's workers hand freed memory back at once, so a new array for each would fault every page.
    A mean that lay elsewhere would clash in the cache with rows of 2ⁿ cells, at 7 times the cost.
    """
    size = members.shape[-1]
    most = min(members.size, max(_VALUES_AT_ONCE, size))
    scratch = np.empty(most + most // size, dtype)
    for piece in _pieces(members.shape):
        source = np.moveaxis(members[piece], -1, member_axis)
        copy = scratch[: source.size].reshape(source.shape)
        copy[...] = source
        yield piece, copy, scratch[source.size :][: source.size // size]


def _pieces(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Indices that cut an array into runs of whole cells."""
    if len(shape) == 1 or 0 < prod(shape) <= _VALUES_AT_ONCE:
        yield ()
    elif prod(shape):
        step = _VALUES_AT_ONCE // prod(shape[1:])
        for start in range(0, shape[0], step or 1):
            for rest in _pieces(shape[1:]):
                yield (slice(start, start + (step or 1)), *rest)


def student_cdf(z: np.ndarray) -> np.ndarray:
    """Student's t with four degrees of freedom.

    Its tails fall as z⁻⁴, so cells far from a threshold keep their order where a normal law
    would tie them at zero. This form has no cancellation in the lower tail.
    """
    # In place: with g = 4 / (r (r + |z|)) and r = √(4 + z²), the tail is g² (3 − g) / 4.
    root, gap = np.asarray(z * z + 4, float), np.asarray(np.abs(z), float)
    np.sqrt(root, out=root)
    gap += root
    gap *= root
    np.divide(4, gap, out=gap)
    np.subtract(3, gap, out=root)
    gap *= gap
    gap *= root
    gap /= 4
    gap -= z >= 0
    return np.abs(gap, out=gap)
