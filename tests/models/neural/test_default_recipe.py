import numpy as np
import pytest
import xarray as xr
from scipy import stats

import clcp_xr as clcp
from clcp_xr.models.neural.climate import ClimateSurvey
from tests.models.asking import predicted
from tests.models.neural.cases import BAND, HOT, LEVELS, QUICK, later, synthetic

SMALL = {"width": 8, "depth": 1, "epochs": 6}


@pytest.fixture(scope="module")
def skilled():
    return synthetic(500).clcp.fit(BAND, "unet", shaping=False, width=8, depth=1)


def test_it_learns_the_true_quantiles(skilled):
    new = later(200)
    band = predicted(skilled, new, BAND)
    assert abs(band["median"] - new.centre).mean() < 0.2
    for sigma in (0.5, 2.0):
        width = (band.upper - band.lower).where(new.sigma == sigma).mean()
        assert float(width) == pytest.approx(2 * stats.norm.ppf(0.95) * sigma, rel=0.2)


def test_the_promise_holds_with_bands_near_the_ideal(skilled):
    new = later(1000)
    new["low"], new["high"] = new.centre - new.sigma, new.centre + new.sigma
    calib, test = new.clcp.split((0.5, 0.5))
    ours, ideal = (
        test.clcp.verify(calib.clcp.calibrate(BAND, model, **LEVELS))
        for model in (skilled, clcp.Given(lower="low", median="centre", upper="high"))
    )
    assert 0.05 < ours.exceedance < 0.15
    assert ours.mean_size < 1.1 * ideal.mean_size


@pytest.mark.parametrize("side", ["above", "below"])
def test_unshaped_probabilities_are_the_true_ones(side):
    task, new = clcp.Mask(**{side: "18.85 degC"}), later(100)
    model = synthetic(300).clcp.fit(task, "unet", shaping=False, **SMALL)
    law = stats.norm(new.centre, new.sigma)
    expected = law.sf(292) if side == "above" else law.cdf(292)
    assert abs(predicted(model, new, task).probability - expected).mean() < 0.03


def test_shaping_keeps_a_days_ranking_and_says_what_it_is():
    plain, shaped = (
        predicted(synthetic().clcp.fit(HOT, "unet", shaping=on, **QUICK), later(), HOT).probability
        for on in (False, True)
    )
    assert "not the chance" in shaped.attrs["comment"] and not plain.attrs
    assert abs(plain - shaped).max() > 0.05 and shaped.min() > 0 and shaped.max() < 1
    for before, after in zip(plain.values, shaped.values, strict=True):
        np.testing.assert_array_equal(np.argsort(before, None), np.argsort(after, None))


def test_the_number_and_order_of_members_are_free(skilled):
    new = later(members=20)
    band = predicted(skilled, new, BAND)
    xr.testing.assert_allclose(
        predicted(skilled, new.isel(number=slice(None, None, -1)), BAND), band
    )
    assert abs(band["median"] - new.centre).mean() < 0.25
    with pytest.raises(clcp.ClcpError, match="reads its spread"):
        predicted(skilled, new.isel(number=[0]), BAND)


def test_the_season_needs_dates(skilled):
    with pytest.raises(clcp.ClcpError, match="time of year"):
        predicted(skilled, later().assign_coords(time=np.arange(30)), BAND)


def test_predictors_are_used_and_needed():
    def with_surprise(ds):
        surprise = xr.DataArray(np.random.default_rng(2).normal(size=len(ds.time)), dims="time")
        orography = ds.latitude * ds.longitude
        return ds.assign(truth=ds.truth + 4 * surprise, season=1e5 + surprise, orography=orography)

    train, new = with_surprise(synthetic(300)), with_surprise(later())
    model = train.clcp.fit(BAND, "unet", predictors=["season", "orography"], **SMALL)
    assert abs(predicted(model, new, BAND)["median"] - new.truth).mean() < 1.6  # 3.4 without
    new["season"][3] = np.nan
    unknown = predicted(model, new.chunk(time=7), BAND)["median"].isnull()
    assert unknown[3].all() and unknown.sum() == unknown[3].size


def test_each_lead_keeps_its_own_bias():
    def with_leads(ds):
        steps = xr.DataArray(np.array([24, 48, 72], "m8[h]").astype("m8[ns]"), dims="step")
        bias = xr.DataArray([0, 10, -5], {"step": steps})
        with xr.set_options(keep_attrs=True):
            return ds.assign(forecast=ds.forecast + bias, truth=ds.truth + 0 * bias)

    model, new = with_leads(synthetic()).clcp.fit(BAND, "unet", **QUICK), with_leads(later())
    whole = predicted(model, new, BAND)
    assert abs((whole["median"] - new.centre).mean(["time", "latitude", "longitude"])).max() < 0.5
    some = predicted(model, new.isel(step=[2, 1]).chunk(step=1, time=7), BAND)
    xr.testing.assert_allclose(some.compute(), whole.isel(step=[2, 1]), rtol=0, atol=1e-4)


def test_rain_bands_stop_at_zero():
    def as_rain(ds):
        rain = (ds[["forecast", "truth"]] - 290).clip(min=0)
        return rain.map(lambda array: array.assign_attrs(units="mm"))

    model, new = as_rain(synthetic()).clcp.fit(BAND, "unet", **QUICK), as_rain(later())
    assert new.clcp.predict(new.clcp.calibrate(BAND, model, **LEVELS)).lower.min() == 0


def test_the_climate_is_that_of_the_whole_record():
    random = np.random.default_rng(0)
    angle = np.linspace(0, 8 * np.pi, 4000)
    season = np.stack([np.ones_like(angle), np.sin(angle), np.cos(angle)], axis=1)
    mean = 1e5 + 30 * season[:, 1, None, None] + random.normal(0, [[2, 5]], (4000, 1, 2))
    truth = mean + random.normal([[1, -3]], [[1, 4]], mean.shape)
    truth[::3, 0, 0] = np.nan
    survey = ClimateSurvey((1, 2), 1)
    for part in np.array_split(np.arange(4000), 7):
        survey.add(mean[part], truth[part], season[part], np.zeros(len(part), int))
    climate = survey.finish()
    fit = np.linalg.lstsq(season, mean[:, 0])[0]
    np.testing.assert_allclose(climate.cycle[:, 0], fit, atol=0.1)
    np.testing.assert_allclose(climate.deviation, mean.std(axis=0), rtol=0.01)
    np.testing.assert_allclose(climate.anomaly_deviation, [[2, 5]], rtol=0.05)
    np.testing.assert_allclose(climate.bias, np.nanmean(truth - mean, axis=0), atol=0.01)
    np.testing.assert_allclose(climate.error_scale, np.nanstd(truth - mean, axis=0), rtol=0.02)
