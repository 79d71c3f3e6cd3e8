"""The kernels on long rows, against the definition: sort the cells, and count in fractions."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clcp_xr import ClcpError
from clcp_xr.core import bands, masks

ALPHAS = st.lists(st.sampled_from([0, 0.01, 0.1, 0.29, 0.5, 0.999]), min_size=1, max_size=3)
FIELDS = {
    "seed": st.integers(0, 2**32 - 1),
    "cells": st.integers(1024, 1040),
    "dtype": st.sampled_from(["f4", "f8"]),
    "alphas": ALPHAS,
    "gaps": st.booleans(),
    "order": st.sampled_from("CF"),
}


def may_miss(alpha, count):
    return int(Fraction(str(alpha)) * count)


@given(**FIELDS)
def test_a_masks_threshold_is_a_rank_among_its_events(seed, cells, dtype, alphas, gaps, order):
    rng = np.random.default_rng(seed)
    probability = rng.random((7, cells)).round(rng.integers(1, 9)).astype(dtype, order=order)
    event = rng.random((7, cells)) < rng.choice([0, 0.002, 0.2, 1], (7, 1))
    event[rng.integers(7), -1] = True
    if gaps:
        odd = rng.random(probability.shape) < rng.choice([0, 0.3, 1], (7, 1))
        probability[odd] = rng.choice([np.nan, -np.nan, -0.0], odd.sum())
    before = probability.copy()

    checked = masks.checked_rows(probability)
    found = masks.critical_levels(checked.values, event.copy(order), None, alphas)
    for p, e, levels, highest in zip(before, event, found, checked.highest, strict=True):
        ranked = sorted(p[e & ~np.isnan(p)])
        wanted = [ranked[may_miss(a, len(ranked))] if ranked else np.nan for a in alphas]
        np.testing.assert_array_equal(-levels, wanted)
        np.testing.assert_array_equal(highest, max(p[~np.isnan(p)], default=np.nan))
    np.testing.assert_array_equal(probability, before)


@given(**FIELDS, dry=st.booleans())
def test_a_bands_lambda_is_the_least_float_that_passes(
    seed, cells, dtype, alphas, gaps, order, dry
):
    rng = np.random.default_rng(seed)
    median, truth = rng.normal(size=(2, 5, cells)).round(rng.integers(1, 9))
    below, above = rng.random((2, 5, cells)) + (-0.2 if dry else 0.1)
    arrays = np.array([median - below, median, median + above, truth])
    if gaps:
        odd = rng.random(arrays.shape) < rng.choice([0, 0.1], (5, 1))
        arrays[odd] = rng.choice([np.nan, -np.nan], odd.sum())
    *three, truth = (array.astype(dtype, order=order) for array in arrays)
    quantiles, known = bands.Quantiles(*three), ~np.isnan(arrays).any(axis=0)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bands, "_CELLS_AT_ONCE", 2 * cells)
        found = bands.critical_lambdas(quantiles, truth, None, alphas, bands.Limits())

    def missed(lam):
        low, high = bands.edges(quantiles, lam[:, None], bands.Limits())
        return ((truth < low) | (truth > high)).sum(axis=1)

    for alpha, lam in zip(alphas, found.T, strict=True):
        allowed = np.array([may_miss(alpha, count) for count in known.sum(axis=1)])
        assert (missed(lam) <= allowed).all()
        assert ((missed(np.nextafter(lam, 0)) > allowed) | (lam == 0)).all()


@pytest.mark.parametrize("beside", [0.5, np.nan, np.inf])
@pytest.mark.parametrize("value", [np.inf, -np.inf])
@pytest.mark.parametrize("which", range(4))
def test_an_infinite_value_is_refused_wherever_it_is(which, value, beside):
    arrays = np.ones((4, 2, 9), "f4") * np.array([-1, 0, 1, 0.5], "f4")[:, None, None]
    arrays[3, 1, 4] = beside
    arrays[which, 1, 4] = value
    with pytest.raises(ClcpError, match="infinite"):
        bands.critical_lambdas(bands.Quantiles(*arrays[:3]), arrays[3], None, [0.1], bands.Limits())
