"""Inputs far outside their training range. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clcp_xr as clcp

MODELS = {
    "emos": {"model": "emos"},
    "unet": {"model": "unet", "epochs": 8, "width": 4, "depth": 1},
    "paper": {"model": "unet", "recipe": "paper", "epochs": 2, "width": 4, "depth": 1},
}


def weather(variation=3.0, days=120):
    """The truth is the forecast plus twice `aloft`, give or take 0.5 K."""
    random, dims = np.random.default_rng(0), ("time", "latitude", "longitude")
    centre, aloft, error, noise = random.normal(size=(4, days, 4, 4))
    centre = 300 + variation * centre
    members = centre[..., None] + min(variation, 1) * random.normal(0, 0.3, (days, 4, 4, 5))
    return xr.Dataset(
        {
            "forecast": ((*dims, "number"), members, {"units": "K"}),
            "truth": (dims, centre + 2 * aloft + 0.5 * error, {"units": "K"}),
            "aloft": (dims, aloft),
            "noise": (dims, 1e-7 * noise),
            "constant": (dims, 0 * noise),
            "rare": (dims, 1e-6 * (noise > 3)),
        },
        {"time": pd.date_range("2020-01-01", periods=days)},
    )


def interval(ds, model, **added):
    ds = ds.assign({name: ds[name].copy(data=ds[name].values + by) for name, by in added.items()})
    return ds.clcp.distribution(model).quantile([0.05, 0.95]).values


@pytest.mark.parametrize("name", MODELS)
def test_a_predictor_far_out_is_disregarded(name, tmp_path):
    ds, predictors = weather(), ["noise", "constant", "rare", "aloft"]
    ds.clcp.fit(**MODELS[name], predictors=predictors).save(tmp_path / "model.nc")
    model = clcp.load(tmp_path / "model.nc")
    usual = interval(ds, model)
    for by in (0.2, -0.2, 1e5):
        far = interval(ds, model, noise=by, constant=by, rare=by)
        assert np.abs(far - usual).mean() < 0.5
        assert np.abs(far - usual).max() < 4
    level = ds.assign(aloft=xr.full_like(ds.aloft, float(ds.aloft.mean())))
    np.testing.assert_allclose(interval(ds, model, aloft=1e3), interval(level, model), atol=1)


@pytest.mark.parametrize("name", ["emos", "unet"])
def test_a_record_is_followed(name, monkeypatch):
    ds = weather()
    model = ds.clcp.fit(**MODELS[name], predictors=["aloft"])
    usual = interval(ds, model)
    assert (interval(ds, model, forecast=15) - usual).mean() == pytest.approx(15, rel=0.15)
    record = interval(ds, model, forecast=15, aloft=5)
    for module in ("emos.equation", "neural.predictors", "neural.inputs"):
        monkeypatch.setattr(f"clcp_xr.models.{module}.restrained", lambda values, *_: values)
    np.testing.assert_array_equal(record, interval(ds, model, forecast=15, aloft=5))


@pytest.mark.parametrize("name", ["emos", "unet"])
def test_a_forecast_that_hardly_varied_is_taken_at_its_word(name):
    ds = weather(variation=2e-3)
    model = ds.clcp.fit(**MODELS[name])
    assert np.abs(interval(ds, model, forecast=20) - interval(ds, model) - 20).max() < 5
