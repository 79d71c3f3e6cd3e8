"""Statistics of members against NumPy's own, however the work is cut up."""

import warnings
from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from clcp_xr.core import members

LEVELS = (0.05, 0.5, 0.95)


@st.composite
def ensembles(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = [*draw(st.lists(st.integers(1, 4), max_size=3)), draw(st.sampled_from([2, 3, 20]))]
    values = rng.normal(290, 5, shape).astype(draw(st.sampled_from(["f4", "f8"])))
    gaps = rng.random(shape) < draw(st.sampled_from([0, 0.02, 0.6]))
    values[gaps] = rng.choice([np.nan, np.inf, -np.inf], gaps.sum())
    return values


def statistics(values):
    return np.array([*members.mean_and_spread(values), *members.quantiles(values, LEVELS)])


@given(ensembles())
def test_they_are_numpys(values):
    finite = np.where(np.isfinite(values), values.astype(float), np.nan)
    with warnings.catch_warnings(action="ignore"):
        mean, spread = np.nanmean(finite, -1), np.nanstd(finite, -1, ddof=1)
        expected = np.array([mean, spread, *np.nanquantile(finite, LEVELS, -1)])
    enough = np.isfinite(values).sum(-1) >= 2
    np.testing.assert_allclose(statistics(values), np.where(enough, expected, np.nan), rtol=1e-6)
    np.testing.assert_array_equal(members.known(values), enough)


@given(ensembles(), st.integers(1, 100))
def test_pieces_and_memory_layout_change_no_bit(values, at_once):
    whole = statistics(values)
    with mock.patch.object(members, "_VALUES_AT_ONCE", at_once):
        np.testing.assert_array_equal(statistics(np.array(values, order="F")), whole)
