"""Each family against SciPy, or against values worked out by hand."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from clcp_xr.distributions.normal import Censored, Normal
from clcp_xr.distributions.quantiles import Quantiles
from clcp_xr.distributions.shaping import Shaping
from clcp_xr.prepare.cases import Naming, find_cases

CASES = find_cases(
    xr.Dataset({"forecast": ("time", [0.0]), "truth": ("time", [0.0])}), ["forecast"], Naming()
)


def cells(*values):
    return xr.DataArray(np.array(values, float), dims="cell")


def one(value):
    return xr.DataArray(float(value))


def known_by(by_level, **options):
    return Quantiles(CASES, {level: one(value) for level, value in by_level.items()}, **options)


def test_the_normal_is_normal_and_keeps_its_order_far_out():
    margins = np.linspace(-300, 4, 3041)
    law = Normal(CASES, cells(*margins), one(1))
    above, near = law.exceedance(one(0), "above").values, margins >= -4
    np.testing.assert_allclose(above[near], stats.norm.cdf(margins[near]))
    assert (np.diff(above.astype(np.float32), prepend=0) > 0).all()
    np.testing.assert_allclose(law.exceedance(one(0), "below"), 1 - above)
    np.testing.assert_allclose(law.quantiles([0.2])[0], stats.norm.ppf(0.2, margins))


def test_rain_probabilities_count_the_dry_days_strictly():
    law = Censored(CASES, one(0.5), one(1), least_spread=one(0.1))
    above, below = (law.exceedance(cells(-1, 0, 4), side) for side in ("above", "below"))
    np.testing.assert_allclose(above, [1, stats.norm.sf(-0.5), stats.norm.sf(1.5)])
    np.testing.assert_allclose(below, [0, 0, stats.norm.cdf(1.5)])
    np.testing.assert_allclose(law.quantiles([0.1, 0.9]), [0, stats.norm.ppf(0.9, 0.5) ** 2])


def test_quantiles_of_students_law_give_that_law_back():
    t = stats.t(4, loc=3, scale=2)
    law, values = known_by({q: t.ppf(q) for q in (0.1, 0.3, 0.5, 0.95)}), np.linspace(-90, 90, 61)
    np.testing.assert_allclose(law.exceedance(cells(*values), "above"), t.sf(values))
    np.testing.assert_allclose(law.exceedance(cells(*values), "below"), t.cdf(values))
    np.testing.assert_allclose(law.quantiles([0.001, 0.4, 0.99]), t.ppf([0.001, 0.4, 0.99]))


@given(st.lists(st.integers(-50, 50), min_size=4, max_size=4, unique=True), st.floats(0.01, 0.99))
def test_quantile_and_probability_are_inverses(values, level):
    law = known_by(dict(zip((0.05, 0.25, 0.5, 0.9), sorted(values), strict=True)))
    assert law.exceedance(law.quantiles([level])[0], "below") == pytest.approx(level)


def test_tied_quantiles_are_a_pile_that_is_neither_above_nor_below():
    law = known_by({0.1: 0, 0.5: 0, 0.7: 0, 0.9: 8}, minimum=0)
    np.testing.assert_allclose(law.exceedance(cells(-1, 0, 8), "above"), [1, 0.3, 0.1])
    np.testing.assert_allclose(law.exceedance(cells(-1, 0, 8), "below"), [0, 0, 0.9])
    assert law.quantiles([0.01, 0.6]) == [0, 0]


def test_crossed_quantiles_never_give_a_probability_that_rises_with_the_threshold():
    above = known_by({0.05: 2, 0.5: 1, 0.95: 5}).exceedance(cells(*np.arange(-2, 9) / 1.5), "above")
    assert (np.diff(above) <= 0).all() and above[0] > 0.95 > 0.05 > above[-1]


@pytest.mark.parametrize("missing", range(3))
def test_any_missing_quantile_makes_the_cell_unknown(missing):
    values = np.where(np.arange(3) == missing, np.nan, [1, 2, 3])
    law = known_by(dict(zip((0.05, 0.5, 0.95), values, strict=True)), minimum=0)
    assert law.exceedance(cells(-1, 1.5, 9), "above").isnull().all()
    assert np.isnan(law.quantiles([0.01, 0.5, 0.99])).all()


def test_shaping_by_hand():
    # A field with 30% expected: (0.32 / 0.12) ** 0.75 = 2.0868 divides the odds.
    tilted = Shaping().tilted(np.array([[[0.5, 0.1, np.nan]]]), field=2)
    np.testing.assert_allclose(tilted, [[[1 / 3.0868, 1 / (1 + 9 * 2.0868), np.nan]]], rtol=1e-4)
    spread = np.array([[[1.0, 16.0]]])
    lower, upper = Shaping().evened(-spread, 0 * spread, spread, field=2)
    np.testing.assert_allclose([-lower, upper], [[[[8.5**0.25, 8 * 8.5**0.25]]]] * 2)
