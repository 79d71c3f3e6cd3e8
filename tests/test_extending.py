"""A new model is one class that serves every task, and a new task one that takes every model."""

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from clcp_xr.core import order
from clcp_xr.distributions.normal import Normal
from clcp_xr.distributions.shaping import Shaping
from clcp_xr.models.base import Model
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.scales import Scale
from tests.models.neural.cases import BAND, HOT, QUICK, later, synthetic

RULE = {"alpha": 0.2, "delta": 0.2}


class Warmer(Model):
    """The ensemble mean plus 2 K, give or take 1 K."""

    kind = "warmer"

    def distribution(self, cases):
        return Normal(cases, cases.forecast.mean(cases.layout.member) + 2, xr.DataArray(1.0))


class Ceiling(Task):
    """A value that few cells pass: the 80% quantile plus λ."""

    kind, scale = "ceiling", Scale(-50, 50)

    def ask(self, distribution):
        return {"high": distribution.quantiles([0.8])[0].astype(float)}

    def sets(self, forecast, level, cases):
        return {"ceiling": forecast["high"] + level}

    def loss(self, batch, levels):
        passed = batch["truth"] - batch["high"] > levels[:, None]
        return order.share(passed, batch.usable, batch.weights)

    def critical(self, batch, alphas):
        totals = order.total(batch.usable, batch.weights)
        allowed = order.allowances(totals, alphas)
        return order.least_level(batch["truth"] - batch["high"], batch.weights, totals, allowed)


CUSTOM = clcp.Custom(
    sets=lambda p, lam: {"ceiling": p["median"] + lam},
    loss=lambda sets, truth: (truth > sets["ceiling"]).mean(),
    lambda_range=(-9, 9),
)
DEGREES = clcp.Labels(dict.fromkeys(range(270, 311), 1))
LOSSES = {
    "mask": (HOT, lambda s, y: (s.warning == 0).where(y > 292)),
    "band": (BAND, lambda s, y: (y < s.lower) | (y > s.upper)),
    "labels": (DEGREES, lambda s, y: s.included.sel({"class": y.astype(int)}) == 0),
    "custom": (CUSTOM, lambda s, y: y > s.ceiling),
    "toy": (Ceiling(), lambda s, y: y > s.ceiling + 1e-9),
}


def assert_the_rank_rule_holds(name, model, ds):
    """Of n days with a loss, ⌊δ(n + 1)⌋ − 1 exceed α, counted from the issued sets alone."""
    task, missed = LOSSES[name]
    calibration = ds.clcp.calibrate(task, model, **RULE)
    loss = missed(ds.clcp.predict(calibration), ds.truth).mean(["latitude", "longitude"])
    assert (loss > 0.2 + 1e-12).sum() == (int(loss.count()) + 1) // 5 - 1
    return calibration


@pytest.mark.parametrize("shaping", [None, Shaping()], ids=["plain", "shaped"])
@pytest.mark.parametrize("name", LOSSES)
def test_a_toy_model_serves_every_task(name, shaping):
    ds, model = later(50), Warmer()
    model.shaping = shaping
    ds = ds.assign(truth=ds.truth.round()) if name == "labels" else ds
    assert_the_rank_rule_holds(name, model, ds.chunk(time=20, latitude=2))


@pytest.mark.parametrize(
    "options",
    [
        None,
        {"model": "emos"},
        {"model": "emos", "nonnegative": True},
        {"model": "unet", **QUICK},
        {"model": "ndnn", "recipe": "paper", **QUICK},
    ],
    ids=["raw", "emos", "censored emos", "unet", "paper"],
)
def test_a_toy_task_takes_every_model(options):
    model = options and synthetic().clcp.fit(**options)
    calibration = assert_the_rank_rule_holds("toy", model, later(50))
    new = synthetic(20, seed=2, start="2020-01-01")
    assert new.clcp.verify(calibration).n == 20
    assert calibration.update(new).lam != calibration.lam


def test_a_toy_task_gets_groups_weights_risk_control_and_files(tmp_path, monkeypatch):
    monkeypatch.setattr("clcp_xr.tasks.registry._TASKS", (Ceiling,))
    ds = later(59)
    options = {"alpha": 0.2, "control": "mean", "by": "time.month", "weights": "area"}
    ds.clcp.calibrate(Ceiling(), **options).save(tmp_path / "toy.nc")
    sets = ds.clcp.predict(clcp.load(tmp_path / "toy.nc"))
    missed = (ds.truth > sets.ceiling).weighted(np.cos(np.deg2rad(ds.latitude)))
    by_month = missed.mean(["latitude", "longitude"]).groupby("time.month").mean()
    assert ((by_month > 0.1) & (by_month <= 0.2)).all()
