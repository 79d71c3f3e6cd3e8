"""`ds.clcp.distribution`, and one model for every task. The data is synthetic."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import clcp_xr as clcp
from tests.compliance import assert_strict_cf
from tests.models.neural.cases import BAND, HOT, LEVELS, QUICK, later, synthetic


@pytest.fixture(scope="module")
def emos():
    return synthetic(300).clcp.fit(model="emos")


@pytest.fixture(scope="module")
def unet():
    return synthetic().clcp.fit(model="unet", **QUICK)


def test_emos_finds_the_true_distribution():
    emos, ds = synthetic(300, members=40).clcp.fit(model="emos"), later(members=40)
    law, truly = ds.drop_vars("truth").clcp.distribution(emos), stats.norm(ds.centre, ds.sigma)
    found = law.quantile([0.1, 0.9])
    assert found.dims == ("time", "quantile", "latitude", "longitude") and found.units == "K"
    assert np.abs(found.sel(quantile=0.9) - truly.ppf(0.9)).mean() < 0.2
    assert np.abs(law.probability(above="19 degC") - truly.sf(292.15)).mean() < 0.03
    assert np.abs(law.probability(below=288) - truly.cdf(288)).mean() < 0.03


def test_the_raw_ensemble_needs_no_truth_and_gives_its_members_quantiles():
    ds = later()
    found = ds[["forecast"]].clcp.distribution().quantile(0.25)
    xr.testing.assert_allclose(found, ds.forecast.quantile(0.25, "number").astype("f4"))


@pytest.mark.parametrize("name", ["emos", "unet"])
def test_it_is_lazy_and_keeps_the_users_order_and_a_single_day(name, request, no_compute):
    model, ds = request.getfixturevalue(name), later()
    other = ds.isel(latitude=slice(None, None, -1), time=3).chunk()
    with no_compute():
        law = other.clcp.distribution(model)
        answers = law.quantile([0.3]), law.probability(above=292)
    law = ds.clcp.distribution(model)
    for found, whole in zip(
        answers, (law.quantile([0.3]), law.probability(above=292)), strict=True
    ):
        assert found.chunks
        xr.testing.assert_allclose(found, whole.isel(time=3).sortby("latitude"), rtol=1e-4)


@pytest.mark.parametrize("name", ["emos", "unet"])
def test_a_model_with_no_task_is_saved_and_serves_every_mask_and_band(name, request, tmp_path):
    request.getfixturevalue(name).save(tmp_path / "model.nc")
    model, (calib, test) = clcp.load(tmp_path / "model.nc"), later(600).clcp.split((0.5, 0.5))
    for task in (HOT, clcp.Mask(below="15 degC"), BAND):
        report = test.clcp.verify(calib.clcp.calibrate(task, model, **LEVELS))
        assert report.exceedance_lower <= 0.1 <= report.exceedance_upper


def test_a_shaped_mask_also_has_the_models_own_chance(unet, emos, tmp_path):
    ds = later()
    calibration = ds.clcp.calibrate(HOT, unet, **LEVELS)
    sets = ds.clcp.predict(calibration)
    np.testing.assert_array_equal(sets.chance, ds.clcp.distribution(unet).probability(above=292))
    np.testing.assert_array_equal(sets.warning, sets.probability >= sets.probability_threshold)
    assert np.abs(sets.chance - sets.probability).max() > 0.1
    assert "comment" in sets.probability.attrs and "comment" not in sets.chance.attrs
    sets.clcp.to_netcdf(tmp_path / "warning.nc")
    assert_strict_cf(tmp_path / "warning.nc")
    assert "chance" not in ds.clcp.predict(ds.clcp.calibrate(HOT, emos, **LEVELS))


@pytest.mark.parametrize("q", [0, 1, 95, [], [[0.5]], "0.5", np.nan])
def test_a_level_that_is_no_probability_is_refused(q):
    with pytest.raises(clcp.ClcpError, match="between 0 and 1"):
        later().clcp.distribution().quantile(q)


def test_the_papers_mask_network_answers_for_its_own_event_alone():
    law = later().clcp.distribution(synthetic().clcp.fit(HOT, "unet", recipe="paper", **QUICK))
    assert law.probability(above="292 K").notnull().all()
    for other in (lambda: law.probability(above="293 K"), lambda: law.quantile(0.5)):
        with pytest.raises(clcp.ClcpError, match="only the probability of values above 292 K"):
            other()


def test_given_values_are_never_passed_off_as_another_answer():
    ds = later().assign(p=lambda ds: ds.sigma / 4)
    law = ds.clcp.distribution(clcp.Given(probability="p"))
    with pytest.warns(clcp.ClcpWarning, match="whatever the threshold"):
        np.testing.assert_array_equal(law.probability(above=300), ds.p)
    with pytest.raises(clcp.ClcpError, match=r"Given\(probability='p'\) lacks"):
        law.quantile(0.5)
    law = ds.clcp.distribution(clcp.Given(lower="sigma", median="centre", upper="centre"))
    np.testing.assert_array_equal(law.quantile(0.5), ds.centre)
    with pytest.warns(clcp.ClcpWarning, match="which quantiles"):
        law.quantile(0.05)
    with pytest.raises(clcp.ClcpError, match=r"not quantiles at \[0.3\]"):
        law.quantile(0.3)
