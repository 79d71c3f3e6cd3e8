import copy
from functools import partial

import numpy as np
import pytest
import torch
import xarray as xr
from scipy.special import expit
from torch import nn

import clcp_xr as clcp
from tests.models.asking import predicted
from tests.models.neural.cases import BAND, HOT, LEVELS, later, synthetic


def mean_plus(*offsets):
    """A module that adds each offset to the ensemble mean."""
    module = nn.Conv2d(5, len(offsets), 1)
    module.weight.data[:], module.bias.data[:] = 0.2, torch.tensor(offsets)
    return module


def around_the_mean(forecast, half_width=1):
    mean = forecast.mean("number")
    return mean + 2 - half_width, mean + 2, mean + 2 + half_width


@pytest.mark.parametrize("model", [mean_plus(1, 2, 3), around_the_mean])
@pytest.mark.parametrize("chunks", [None, {"time": 7, "number": 2}])
def test_own_code_calibrates_as_its_predictions_do(model, chunks):
    ds = later()
    ds["a"], ds["b"], ds["c"] = around_the_mean(ds.forecast)
    given = ds.clcp.calibrate(BAND, clcp.Given(lower="a", median="b", upper="c"), **LEVELS)
    ds = ds.chunk(chunks) if chunks else ds
    assert float(ds.clcp.calibrate(BAND, model, **LEVELS).lam) == pytest.approx(
        float(given.lam), 1e-3
    )


def test_a_module_may_give_logits_and_sees_the_truths_units():
    ds = later()
    expected = expit(ds.forecast.mean("number") - 290)
    ds["forecast"] = (ds.forecast - 273.15).assign_attrs(units="degC")
    found = predicted(clcp.Torch(mean_plus(-290), logits=True), ds, HOT).probability
    np.testing.assert_allclose(found, expected, atol=1e-4)
    with pytest.raises(clcp.ClcpError, match="robabilit"):
        ds.clcp.calibrate(HOT, mean_plus(-290), **LEVELS)


@pytest.mark.parametrize(
    "model",
    [
        clcp.Torch(nn.Conv2d(5, 1, 3, padding=1), logits=True),
        clcp.Function(lambda forecast: (forecast > 290).mean("number")),
    ],
)
def test_a_missing_forecast_is_unknown_and_does_not_spread(model, no_compute):
    ds = later(3)
    ds.forecast[0], ds.forecast[1, :, 2, 2], ds.forecast[2, 0] = np.nan, np.nan, np.nan
    with no_compute():
        lazy = predicted(model, ds.chunk(), HOT)
    np.testing.assert_array_equal(lazy.probability.isnull(), ds.forecast.isnull().all("number"))


def test_crossing_quantiles_still_give_nested_bands():
    losses = later().clcp.losses(BAND, mean_plus(3, 2, 4), lambdas=np.linspace(0, 5, 11))
    assert (losses.diff("lam") <= 0).all() and (losses.diff("lam") < 0).any()


def test_a_function_gets_labels_and_predictors(monkeypatch, no_compute):
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 1)

    def model(forecast, sigma, slope):
        median = forecast.max("number") + forecast.time.dt.day + slope * forecast.step
        median = median + forecast.height + forecast.hour
        return {"upper": median + sigma, "median": median.T, "lower": median - sigma}

    ds = later().expand_dims(step=[1, 2, 3]).assign(slope=lambda ds: ds.latitude / 7)
    ds["sigma"] = ds.sigma.isel(step=0, drop=True)
    ds.coords["height"] = ds.centre.isel(time=0, step=0, drop=True)
    ds.coords["hour"] = ("time", np.arange(30))
    wrapped = clcp.Function(model, predictors=["sigma", "slope"])
    with no_compute():
        found = predicted(wrapped, ds.chunk(time=8, step=2), BAND)
    for name, expected in model(ds.forecast, ds.sigma, ds.slope).items():
        np.testing.assert_array_equal(found[name], expected.transpose(*found[name].dims))


def test_stations_and_a_task_of_ones_own():
    ds = later().isel(latitude=0, drop=True)
    task = clcp.Custom(
        sets=lambda p, lam: {"top": p["centre"] + lam},
        loss=lambda sets, truth: float((truth > sets["top"]).any()),
        lambda_range=(0, 20),
    )
    module = nn.Conv1d(5, 1, 1, bias=False)
    module.weight.data[:] = 0.2
    function = clcp.Function(lambda forecast: forecast.values.mean(axis=1), outputs=["centre"])
    expected = np.sort((ds.truth - ds.forecast.mean("number")).max("longitude"))[27]
    for model in (function, clcp.Torch(module, outputs=["centre"])):
        assert float(ds.clcp.calibrate(task, model, **LEVELS).lam) == pytest.approx(expected, 1e-3)
    with pytest.raises(clcp.ClcpError, match="outputs="):
        ds.clcp.calibrate(task, module, **LEVELS)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda f: around_the_mean(f - f.mean("time")), "given alone"),
        (nn.Sequential(mean_plus(1, 2, 3), nn.BatchNorm2d(3, track_running_stats=False)), "alone"),
        (lambda f: f.mean("number"), "does not hold"),
        (lambda f: (f, f, f), "members reduced"),
        (lambda f: around_the_mean(f.sortby("latitude")), "other labels"),
        (mean_plus(1, 2), r"returned shape \(30, 2, 5, 7\)"),
        (nn.Conv2d(4, 3, 1), r"failed on float32 inputs of shape \(30, 5, 5, 7\)"),
    ],
)
def test_mistaken_models_are_refused(model, message):
    with pytest.raises(clcp.ClcpError, match=message):
        later().clcp.calibrate(BAND, model, **LEVELS)


def test_a_module_is_copied_and_checked_on_loading(tmp_path):
    ds, path = later(), tmp_path / "cal.nc"
    module = nn.Sequential(mean_plus(1, 2, 3), nn.Dropout(0.5))
    original = copy.deepcopy(module)
    calibration = ds.clcp.calibrate(BAND, module, **LEVELS)
    calibration.save(path)
    assert module.training
    module[0].bias.data += 1e-3
    loaded = clcp.load(path, model=original)
    xr.testing.assert_equal(ds.clcp.predict(loaded), ds.clcp.predict(calibration))
    with pytest.raises(clcp.ClcpError, match="model=module"):
        clcp.load(path)
    for other in (module, nn.Sequential(original[0], nn.Tanh())):
        with pytest.raises(clcp.ClcpError, match="weights or layers"):
            clcp.load(path, model=other)


def widened_by(half_width):
    return lambda forecast: around_the_mean(forecast, half_width)


@pytest.mark.parametrize(
    ("saved", "same", "other"),
    [
        (widened_by(1), widened_by(1), widened_by(2)),
        (
            partial(around_the_mean, half_width=1),
            partial(around_the_mean, half_width=1),
            partial(around_the_mean, half_width=3),
        ),
        (lambda f: f.mean("number"), lambda x: x.mean("number"), lambda f: f.max("number")),
        (lambda f: f + 1, lambda f: f + 1, lambda f: f - 1),
    ],
)
def test_a_function_is_checked_on_loading(tmp_path, saved, same, other):
    clcp.Function(saved).save(tmp_path / "model.nc")
    assert isinstance(clcp.load(tmp_path / "model.nc", model=same), clcp.Function)
    for supplied, message in [(None, "model=function"), (other, "is not the")]:
        with pytest.raises(clcp.ClcpError, match=message):
            clcp.load(tmp_path / "model.nc", model=supplied)


def test_an_architecture_of_ones_own_is_trained_saved_and_checked(tmp_path):
    def architecture(width=6, activation=nn.ReLU):
        return nn.Sequential(nn.LazyConv2d(width, 1), activation(), nn.Conv2d(width, 3, 1))

    module, new, path = architecture(), later(), tmp_path / "model.nc"
    before = module[2].weight.clone()
    model = synthetic(200).clcp.fit(BAND, module, epochs=10)
    assert torch.equal(module[2].weight, before)
    assert model.history.training_loss[-1] < 0.9 * model.history.training_loss[0]
    model.save(path)
    loaded = clcp.load(path, model=architecture())
    xr.testing.assert_equal(predicted(loaded, new, BAND), predicted(model, new, BAND))
    with pytest.raises(clcp.ClcpError, match="do not fit"):
        clcp.load(path, model=architecture(width=7))
    with pytest.raises(clcp.ClcpError, match="computes something else"):
        clcp.load(path, model=architecture(activation=nn.Tanh))
    with pytest.raises(clcp.ClcpError, match=r"\(batch, 18, y, x\).*LazyConv2d"):
        synthetic().clcp.fit(BAND, mean_plus(1, 2, 3))
