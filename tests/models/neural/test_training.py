import dask.array
import numpy as np
import pytest
import torch
import xarray as xr
from torch import nn

import clcp_xr as clcp
from clcp_xr.models import field_blocks
from clcp_xr.models.neural import fit, training_data, training_rows
from clcp_xr.models.neural.paper_recipe import PaperRecipe
from clcp_xr.prepare.cases import Naming, find_cases
from tests.models.asking import predicted
from tests.models.neural.cases import BAND, HOT, LEVELS, QUICK, later, synthetic


def test_the_seed_decides_and_chunks_do_not(band_model):
    before = torch.get_rng_state()
    same = synthetic().chunk(time=7, number=2, latitude=3).clcp.fit(BAND, "unet", **QUICK)
    other = synthetic().clcp.fit(BAND, "unet", seed=1, **QUICK)
    expected = predicted(band_model, later(), BAND)
    xr.testing.assert_identical(predicted(same, later(), BAND), expected)
    assert abs(predicted(other, later(), BAND) - expected)["median"].max() > 0.01
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (13, 6)])
@pytest.mark.parametrize("name", ["unet", "ndnn"])
def test_any_grid_size(shape, name):
    model = synthetic(19, shape).clcp.fit(BAND, name, epochs=1, width=2)
    band = predicted(model, later(2, shape=shape), BAND)
    assert band.lower.shape == (2, *shape) and (band.lower < band.upper).all()


@pytest.mark.parametrize("recipe", ["default", "paper"])
@pytest.mark.parametrize("task", [HOT, BAND])
def test_missing_values(recipe, task):
    ds, new = synthetic(), later(4)
    ds.truth[:, 0], ds.truth[5], ds.forecast[6], ds.forecast[:, :, 1, 1] = [np.nan] * 4
    model = ds.clcp.fit(task, "unet", recipe=recipe, **QUICK)
    new.forecast[0], new.forecast[1, :, 2, 2], new.forecast[2, 1:, 3, 3] = np.nan, np.inf, np.nan
    new.forecast[3, 0] = np.nan
    expected = np.zeros(new.truth.shape, bool)
    expected[0] = expected[1, 2, 2] = expected[2, 3, 3] = True
    for values in predicted(model, new, task).values():
        np.testing.assert_array_equal(~np.isfinite(values), expected)


def test_a_forecast_without_members():
    model = synthetic().isel(number=0, drop=True).clcp.fit(BAND, "unet", **QUICK)
    new = later().isel(number=0, drop=True)
    assert abs((predicted(model, new, BAND)["median"] - new.centre).mean()) < 0.5


def test_the_best_epoch_is_kept():
    class Spoilt(nn.Conv2d):
        """Its weights are ruined in the third epoch, which is its third batch."""

        steps = 0

        def forward(self, maps):
            self.steps += self.training
            if self.training and self.steps == 3:
                self.bias.data += 100
            return super().forward(maps)

    model = synthetic(30).clcp.fit(BAND, Spoilt(5, 3, 1), recipe="paper", epochs=4)
    assert model.history.validation_loss.idxmin() == 2 and "epoch 2 of 4" in repr(model)
    assert predicted(model, later(), BAND)["median"].max() < 400


@pytest.mark.parametrize("memory", [1, 10**9])
def test_an_epoch_sees_each_example_once(monkeypatch, memory):
    monkeypatch.setattr(training_rows, "_PIECE_BYTES", 4 * 5 * 35 * 4)
    ds = synthetic(53)
    ds["truth"] = ds.truth * 0 + np.arange(53)[:, None, None]
    cases = find_cases(ds, ["forecast"], Naming())
    arrays = field_blocks.arranged(cases, {"forecast": cases.forecast, "truth": cases.truth})
    lazy = {name: dask.array.from_array(a, {0: 6}) for name, a in arrays.items()}
    source = training_rows.Source(lazy, PaperRecipe, None)
    survey = source.survey(PaperRecipe.survey(cases), progress=False)
    recipe = PaperRecipe.estimate(survey, cases, None)
    held_out = np.arange(53) % 10 == 3
    stream = training_data.Examples(source, recipe, held_out, memory=memory, tile=None)

    def days(batches):
        return [round(52 * float(day)) for batch in batches for day in batch.target[:, 0, 0]]

    random = np.random.default_rng(0)
    first, second = days(stream.training(4, random)), days(stream.training(4, random))
    assert first != second
    assert sorted(first) == sorted(second) == np.flatnonzero(~held_out).tolist()
    assert days(stream.validation(4)) == [3, 13, 23, 33, 43]


def test_a_store_larger_than_memory_is_streamed(tmp_path, monkeypatch):
    synthetic(200)[["forecast", "truth"]].chunk(time=20).to_zarr(tmp_path, consolidated=False)
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 1)
    monkeypatch.setattr(training_rows, "_PIECE_BYTES", 10 * 5 * 35 * 4)
    read, held, batches = [], [], training_data._batches
    monkeypatch.setattr(
        training_data,
        "_batches",
        lambda some, *rest: held.append(len(some)) or batches(some, *rest),
    )
    ds = xr.open_zarr(tmp_path, consolidated=False)
    ds["forecast"].data = ds.forecast.data.map_blocks(
        lambda chunk: read.append(len(chunk)) or chunk, meta=ds.forecast.data._meta
    )
    model = ds.clcp.fit(BAND, "unet", memory=40 * 20 * 35 * 4, **QUICK)
    assert max(held) <= 40 and sum(read) > 3 * 200
    assert abs(predicted(model, later(), BAND)["median"] - later().centre).mean() < 0.4


def test_large_fields_are_learnt_in_tiles_that_cover_them(monkeypatch):
    monkeypatch.setattr(fit, "_TILE", 4)
    ds = synthetic(20, (9, 7))
    ds.truth[:, :4] = np.nan
    model = ds.clcp.fit(BAND, "unet", **QUICK)
    assert predicted(model, later(2, shape=(9, 7)), BAND).lower.notnull().all()
    for size in range(1, 30):
        spans = [range(size)[span] for span in training_data._spans(size, 4)]
        assert set().union(*spans) == set(range(size))
        assert len(set(map(len, spans))) == 1 and len(spans[0]) <= 4


def test_calibrating_on_training_days_is_refused(fitted):
    model, task = fitted
    with pytest.raises(clcp.ClcpError, match="used to train"):
        synthetic(90).isel(time=slice(59, None)).clcp.calibrate(task, model, **LEVELS)


def test_progress_is_shown_on_request(capsys):
    synthetic(10).clcp.fit(BAND, "unet", progress=True, **QUICK)
    assert "Training" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recipe": "best"}, "no recipe 'best'"),
        ({"epoch": 3}, r"no option \['epoch'\]"),
        ({"recipe": "paper", "neighbourhood": True}, "no option"),
        ({"epochs": 0}, "epochs=0"),
        ({"batch_size": 2.5}, "batch_size=2.5"),
        ({"learning_rate": -1}, "learning_rate=-1"),
        ({"learning_rate": 1e30, **QUICK}, "diverged"),
        ({"memory": "lots"}, "memory='lots'"),
        ({"seed": -1}, "seed=-1"),
        ({"device": "gpu"}, "not a device"),
        ({"device": "cuda:99"}, "not available"),
        ({"predictors": ["sigma", "sigma"]}, "each once"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(clcp.ClcpError, match=message):
        synthetic().clcp.fit(BAND, "unet", **options)


def test_bad_data():
    ds = synthetic()
    with pytest.raises(clcp.ClcpError, match="emos"):
        ds.isel(latitude=0).clcp.fit(BAND, "unet")
    with pytest.raises(clcp.ClcpError, match="Only 0 of 60"):
        ds.assign(truth=ds.truth * np.nan).clcp.fit(BAND, "unet")
    with pytest.raises(clcp.ClcpError, match="missing everywhere"):
        ds.assign(sigma=ds.sigma * np.nan).clcp.fit(BAND, "unet", predictors=["sigma"])
