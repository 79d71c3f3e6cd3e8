"""Inference on a series of samples in time order, where neighbours resemble each other."""

from __future__ import annotations

import numpy as np

_MOST_BLOCKS, _FEWEST_BLOCKS, _SHORTEST_BLOCK = 10, 4, 5
_RECENT_SHARES = (1, 1 / 2, 1 / 4)


def correlation_time(values: np.ndarray) -> float:
    """How many samples are worth one independent one, by Geyer's initial positive sequence."""
    centred = values - values.mean()
    if len(values) < 4 or not centred.any():
        return 1.0
    covariance = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(values))) ** 2)
    correlation = covariance[: len(values) // 2 * 2] / covariance[0]
    pairs = correlation[0::2] + correlation[1::2]
    positive = np.minimum.accumulate(pairs[np.cumprod(pairs > 0, dtype=bool)])
    return max(1.0, 2 * float(positive.sum()) - 1)


def rate_interval(
    happened: np.ndarray, underlying: np.ndarray, coverage: float
) -> tuple[float, float]:
    """Clopper and Pearson's interval for a rate, on the effective number of samples.

    A few events say little about their own clustering, so that of the `underlying` values
    that they were cut from sets a floor: half of its excess over independence.
    """
    from scipy.special import betaincinv

    if not len(happened):
        return np.nan, np.nan
    floor = (1 + correlation_time(_ranks(underlying))) / 2
    effective = len(happened) / max(correlation_time(happened.astype(float)), floor)
    count, tail = happened.mean() * effective, (1 - coverage) / 2
    low = betaincinv(count, effective - count + 1, tail) if happened.any() else 0.0
    high = 1.0 if happened.all() else betaincinv(count + 1, effective - count, 1 - tail)
    return float(low), float(high)


def shift_test(
    before: np.ndarray, after: np.ndarray, groups_before: np.ndarray, groups_after: np.ndarray
) -> tuple[float, float]:
    """Whether values have moved since `before`: a p-value, and the change in mean rank.

    Values are ranked within their group. Means of long blocks of ranks are nearly independent,
    so a t test on them allows for serial correlation. All of `after`, its last half and its last
    quarter are each tested, with Bonferroni's correction, to catch a recent change too. NaN if
    there are too few blocks.
    """
    from scipy.special import stdtr

    values, groups = np.concatenate([before, after]), np.concatenate([groups_before, groups_after])
    ranks = np.empty(len(values))
    for group in np.unique(groups):
        ranks[groups == group] = _ranks(values[groups == group])
    before, after = ranks[: len(before)], ranks[len(before) :]
    length = max(_SHORTEST_BLOCK, int(np.ceil(3 * correlation_time(before)))) if len(before) else 1
    old = _block_means(before, length)
    results = []
    for share in _RECENT_SHARES:
        new = _block_means(after[len(after) - int(share * len(after)) :], length)
        if min(len(old), len(new)) >= _FEWEST_BLOCKS:
            change = new.mean() - old.mean()
            error = np.sqrt(old.var(ddof=1) / len(old) + new.var(ddof=1) / len(new))
            p_value = 2 * stdtr(min(len(old), len(new)) - 1, -abs(change) / max(error, 1e-9))
            results.append((min(1.0, len(_RECENT_SHARES) * float(p_value)), float(change)))
    return min(results, default=(np.nan, np.nan))


def _ranks(values: np.ndarray) -> np.ndarray:
    """Mid-ranks, scaled into (0, 1)."""
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[position] / len(values)


def _block_means(values: np.ndarray, shortest: int) -> np.ndarray:
    count = min(_MOST_BLOCKS, len(values) // shortest)
    return np.array([block.mean() for block in np.array_split(values, count)] if count else [])
