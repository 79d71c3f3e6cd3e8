"""`by=` and `confidence=`."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import clcp_xr as clcp
from clcp_xr.core import rank_rule
from tests import literal, synthetic
from tests.synthetic import QUANTILES

BAND, HEAT = clcp.Band(), clcp.Mask(above="33 degC")
RULE = {"alpha": 0.2, "delta": 0.2}
either_task = pytest.mark.parametrize("task", [HEAT, BAND], ids=["mask", "band"])
either_rule = pytest.mark.parametrize("rule", [RULE, {"alpha": 0.2, "control": "mean"}])


@pytest.fixture
def ds():
    return synthetic.ensemble(count=120, leads=2)


@pytest.fixture
def new():
    return synthetic.ensemble(count=100, leads=2, seed=1, start="2021-01-01")


def assert_same_as_alone(cal, sets, report, alone, part):
    np.testing.assert_array_equal(cal, alone.lam)
    expected = part.clcp.predict(alone)
    for name in expected.data_vars:
        np.testing.assert_array_equal(sets[name], expected[name])
    np.testing.assert_array_equal(report.loss, part.clcp.verify(alone).loss)


@either_task
@either_rule
def test_each_season_is_calibrated_as_if_alone(task, rule, ds, new):
    cal = ds.clcp.calibrate(task, by="time.season", **rule)
    assert cal.lam.dims == cal.n.dims == ("season", "step")
    sets, report = new.chunk(time=30).clcp.predict(cal), new.clcp.verify(cal)
    for season in ("DJF", "MAM"):
        alone = ds.sel(time=ds.time.dt.season == season).clcp.calibrate(task, **rule)
        days = {"time": (new.time.dt.season == season).values}
        lam = cal.lam.sel(season=season)
        assert_same_as_alone(lam, sets.isel(days), report.isel(days), alone, new.isel(days))
        expected = new.isel(days).clcp.verify(alone)
        for name in ("exceedance", "exceedance_upper", "mean_size", "n"):
            np.testing.assert_allclose(report[f"group_{name}"].sel(season=season), expected[name])


@either_task
@either_rule
@pytest.mark.parametrize("form", ["variable", "array"])
def test_each_region_has_its_own_loss(task, rule, form, ds, new):
    regions = xr.DataArray(["west", "west", "", "east", "east"], {"lon": ds.lon}, name="region")
    by = "region" if form == "variable" else regions.sortby("lon", ascending=False)
    cal = ds.assign(region=regions).clcp.calibrate(task, by=by, **rule)
    sets, report = new.clcp.predict(cal), new.clcp.verify(cal)
    assert all(
        array.isel(lon=2).isnull().all()
        for array in sets.data_vars.values()
        if array.name in ("warning", "lower")
    )
    for region, cells in (("west", {"lon": [0, 1]}), ("east", {"lon": [3, 4]})):
        alone, at = ds.isel(cells).clcp.calibrate(task, **rule), {"region": region}
        assert_same_as_alone(
            cal.lam.sel(at), sets.isel(cells), report.sel(at), alone, new.isel(cells)
        )


@either_task
def test_a_dimension_gives_each_position_its_own_lambda(task, ds, new):
    cal = ds.chunk(lat=3).clcp.calibrate(task, by=["lat", "step"], **RULE)
    sets, report, row = new.clcp.predict(cal), new.chunk(lat=1).clcp.verify(cal), {"lat": 2}
    alone = ds.isel(row).clcp.calibrate(task, **RULE)
    assert_same_as_alone(cal.lam.isel(row), sets.isel(row), report.isel(row), alone, new.isel(row))


def test_groups_may_follow_the_valid_time_or_a_label_of_ones_own(ds, new):
    ds, new = (part.assign_coords(valid_time=part.time + part.step * 20) for part in (ds, new))
    cal = ds.clcp.calibrate(BAND, by="valid_time.quarter", **RULE)
    expected = cal.lam.sel(quarter=new.valid_time.dt.quarter, step=new.step)
    np.testing.assert_array_equal(new.clcp.predict(cal).lam, expected.transpose("time", "step"))

    ds, new = (part.assign(regime=part.time.dt.day % 2 == 0) for part in (ds, new))
    cal = ds.clcp.calibrate(BAND, by="regime", **RULE)
    even = ds.sel(time=ds.regime).clcp.calibrate(BAND, **RULE)
    np.testing.assert_array_equal(new.isel(time=1).clcp.predict(cal).lam, even.lam)
    with pytest.raises(clcp.ClcpError, match="'regime' names no label"):
        new.drop_vars("regime").clcp.predict(cal)


def test_small_and_unseen_groups_are_named():
    ds = synthetic.ensemble(count=62)
    with pytest.raises(clcp.ClcpError, match=r"for season=MAM, 2 of these 2.*small_groups"):
        ds.clcp.calibrate(HEAT, by="time.season", **RULE)
    with pytest.warns(clcp.ClcpWarning, match="season=MAM.*unknown"):
        cal = ds.clcp.calibrate(HEAT, by="time.season", small_groups="unknown", **RULE)
    new = synthetic.ensemble(count=62, seed=1, start="2024-01-01")
    unknown = new.clcp.predict(cal).warning.isnull().all(["lat", "lon"])
    assert unknown.values.tolist() == [False] * 60 + [True] * 2
    assert new.clcp.verify(cal).group_n.values.tolist() == [60, 0]
    with pytest.raises(clcp.ClcpError, match=r"\['JJA'\] of 'time.season' have no calibration"):
        synthetic.ensemble(count=5, start="2020-07-01").clcp.predict(cal)


@given(st.integers(1, 80), synthetic.deltas, st.sampled_from([0.5, 0.75, 0.9, 0.99]))
def test_the_confident_rank_follows_the_binomial_law(n, delta, confidence):
    cover = 1 - literal.typed(delta)

    def chance(k):
        return sum(comb(n, j) * cover**j * (1 - cover) ** (n - j) for j in range(k))

    enough = [k for k in range(1, n + 2) if chance(k) >= literal.typed(confidence)]
    expected = min(k for k in enough if Fraction(k, n + 1) >= cover)
    assert rank_rule.rank(n, delta, confidence) == expected
    assert (n >= clcp.samples_needed(delta, confidence)) == (expected <= n)


def test_confidence_holds_for_nine_in_ten_calibration_sets():
    """With uniform errors, a calibration's true coverage is its λ."""
    rng = np.random.default_rng(0)
    ds = synthetic.series(np.zeros(100))
    ds = ds.expand_dims(trial=2000).assign(truth=(("trial", "time"), rng.random((2000, 100))))
    rule = {"alpha": 0, "delta": 0.1, "by": "trial"}
    with pytest.warns(clcp.ClcpWarning, match="useless"):
        plain = ds.clcp.calibrate(BAND, QUANTILES, **rule)
        sure = ds.clcp.calibrate(BAND, QUANTILES, confidence=0.9, **rule)
    assert (plain.lam >= 0.9).mean() < 0.6
    assert 0.9 <= (sure.lam >= 0.9).mean() < 0.97
    assert "for this calibration set with 90% confidence" in sure.promise
    with pytest.raises(clcp.ClcpError, match=r"confidence=0\.9 needs at least 22"):
        ds.isel(time=slice(21), trial=[0]).clcp.calibrate(BAND, QUANTILES, confidence=0.9, **rule)


def test_other_labels_under_a_known_name_are_refused():
    ds = synthetic.ensemble()
    ds = ds.assign_coords(regime=("time", np.arange(ds.sizes["time"]) % 2))
    rule, swapped = {"alpha": 0.2, "delta": 0.2}, 1 - ds.regime
    cal = ds.clcp.calibrate(clcp.Band(), by=ds.regime, **rule)
    with pytest.raises(clcp.ClcpError, match="name of its own"):
        ds.clcp.calibrate(clcp.Band(), by=swapped, **rule)
    with pytest.raises(clcp.ClcpError, match="name of its own"):
        ds.clcp.verify(cal, by=swapped)
    with pytest.warns(clcp.ClcpWarning, match="flatters"):
        sizes = [ds.clcp.verify(cal, by=by).mean_size for by in (None, swapped.rename("other"))]
    assert sizes[0] == sizes[1]
