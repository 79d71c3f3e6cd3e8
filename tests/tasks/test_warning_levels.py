"""Named thresholds, against plain masks that are calibrated one by one. The data is synthetic."""

import dask
import numpy as np
import pytest
import torch
import xarray as xr

import clcp_xr as clcp
from tests import synthetic
from tests.compliance import assert_strict_cf

pytestmark = pytest.mark.filterwarnings("ignore:.*nearly all of the warning")
THRESHOLDS = {"yellow": "33 degC", "orange": "36 degC", "dark red": "39 degC"}
HEAT = clcp.Mask(above=THRESHOLDS)
ALPHA = {"yellow": 0.4, "orange": 0.2, "dark red": 0.0}
DELTA = {"yellow": 0.3, "orange": 0.2, "dark red": 0.1}
RULE = {"alpha": ALPHA, "delta": DELTA}
FIELD = ["lat", "lon"]


@pytest.fixture(scope="module")
def ds():
    return synthetic.ensemble(120, leads=2)


def apart(ds, model=None, mask=None, **options):
    return {
        name: ds.clcp.calibrate(
            clcp.Mask(above=threshold, **mask or {}),
            model,
            **{"alpha": ALPHA[name], "delta": DELTA[name]} | options,
        )
        for name, threshold in THRESHOLDS.items()
    }


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": ["time.season", "lat"], "small_groups": "unknown"},
        {"by": xr.DataArray(list("aabbb"), dims="lon"), "weights": "area", "confidence": 0.7},
        {"alpha": [0.1, 0.3], "grid": np.arange(101) / 100},
        {"alpha": 0.2, "delta": None, "control": "mean"},
    ],
    ids=["plain", "groups", "regions", "lists", "risk"],
)
@pytest.mark.filterwarnings("ignore::clcp_xr.ClcpWarning")
def test_each_level_is_its_own_mask_with_the_higher_ones_added(ds, options, tmp_path):
    ds.chunk(time=50).clcp.calibrate(HEAT, **RULE | options).save(tmp_path / "heat.nc")
    calibration, singles = clcp.load(tmp_path / "heat.nc"), apart(ds, **options)
    sets, higher = ds.clcp.predict(calibration), False
    for name, single in reversed(singles.items()):
        own = ds.clcp.predict(single)
        np.testing.assert_array_equal(calibration.lam.sel(severity=name), single.lam)
        np.testing.assert_array_equal(calibration.n.sel(severity=name), single.n)
        np.testing.assert_array_equal(sets.probability.sel(severity=name), own.probability)
        higher = (own.warning == 1) | higher
        expected = own.warning.where(~higher, 1)
        np.testing.assert_array_equal(sets.warning.sel(severity=name), expected)
    counted = (sets.warning == 1).sum("severity").where(sets.warning[:, :, 0].notnull())
    np.testing.assert_array_equal(sets.warning_level, counted)
    sets.clcp.to_netcdf(tmp_path / "warning.nc")
    assert_strict_cf(tmp_path / "warning.nc")


def test_verify_and_the_cost_count_the_sets_as_they_are_issued(ds):
    calibration = ds.clcp.calibrate(HEAT, **RULE)
    with pytest.warns(clcp.ClcpWarning, match="flatters"):
        report = ds.clcp.verify(calibration)
    warned = ds.clcp.predict(calibration).warning == 1
    alone = ds.clcp.predict(apart(ds)["yellow"]).warning
    assert warned.sel(severity="yellow").sum() > alone.sum()
    event = ds.truth > xr.DataArray(np.float32([306.15, 309.15, 312.15]), dims="severity")
    loss = (event & ~warned).sum(FIELD) / event.sum(FIELD)
    np.testing.assert_allclose(report.loss, loss)
    np.testing.assert_allclose(report.exceeded, (loss > report.alpha).where(loss.notnull()))
    cells = ["time", *FIELD]
    expected = {
        "n_warned": warned.any(FIELD).sum("time"),
        "false_alarm_ratio": (warned & ~event).sum(cells) / warned.sum(cells),
        "quiet_size": warned.mean(FIELD).where(~event.any(FIELD)).mean("time"),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(report[name], values)
        np.testing.assert_allclose(calibration.cost[name], values)
    assert "cost of dark red" in repr(calibration)


def test_the_file_and_the_promise_name_each_level(ds, tmp_path):
    calibration = ds.clcp.calibrate(HEAT, **RULE)
    assert (calibration.alpha, calibration.delta) == (ALPHA, DELTA)
    assert "orange: On at least 80% of the days with the event" in calibration.promise
    assert "all the cells that are above 39 degC" in calibration.promise
    today = ds.isel(time=-1, step=0).copy(deep=True)
    today.forecast[:, 0, 0] = np.nan
    today.clcp.predict(calibration).clcp.to_netcdf(tmp_path / "warning.nc")
    level = xr.load_dataset(tmp_path / "warning.nc", mask_and_scale=False).warning_level
    assert level.dtype == np.int8 and level[0, 0] == -1
    assert level.flag_meanings == "none yellow orange dark_red"
    assert level.flag_values.tolist() == [0, 1, 2, 3]


def test_a_level_may_be_a_seasonal_map_that_crosses_a_fixed_one(ds, no_compute):
    month = xr.DataArray(np.arange(1, 13), dims="month", name="month")
    usual = (306 + month / 6 + xr.where(ds.lat > 60, 5, 0)).assign_coords(month=month)
    task = clcp.Mask(above={"yellow": usual, "red": 310})
    calibration = ds.clcp.calibrate(task, alpha=0.1, delta=0.1)
    alone = ds.clcp.calibrate(clcp.Mask(above=usual), alpha=0.1, delta=0.1)
    np.testing.assert_array_equal(calibration.lam.sel(severity="yellow"), alone.lam)
    with no_compute():
        sets = ds.chunk(time=50).clcp.predict(calibration)
    xr.testing.assert_equal(*dask.compute(sets), ds.clcp.predict(calibration))


def test_below_mirrors_above(ds):
    cold = clcp.Mask(below={"yellow": 293.85, "orange": 290.85, "dark red": 287.85})
    mirrored = ds.assign({name: (600 - ds[name]).assign_attrs(units="K") for name in ds})
    sets = mirrored.clcp.predict(mirrored.clcp.calibrate(cold, **RULE))
    expected = ds.clcp.predict(ds.clcp.calibrate(HEAT, **RULE))
    np.testing.assert_array_equal(sets.warning_level, expected.warning_level)


@pytest.mark.parametrize("name", ["emos", "unet"])
def test_one_fitted_model_serves_all_levels_with_a_tolerance(ds, name):
    options = {"epochs": 1, "width": 4, "depth": 1} if name == "unet" else {}
    model = synthetic.ensemble(40, leads=2, seed=1, start="2010").clcp.fit(HEAT, name, **options)
    calibration = ds.clcp.calibrate(clcp.Mask(above=THRESHOLDS, within="400 km"), model, **RULE)
    for level, single in apart(ds, model, {"within": "400 km"}).items():
        np.testing.assert_array_equal(calibration.lam.sel(severity=level), single.lam)
    assert ("chance" in ds.clcp.predict(calibration)) == (name == "unet")


def test_users_give_one_probability_for_each_level(ds):
    class Logits(torch.nn.Module):
        def forward(self, members):
            edges = torch.tensor([306.15, 309.15, 312.15])[:, None, None]
            return members.mean(dim=1, keepdim=True) - edges

    def three(forecast):
        return [1 / (1 + np.exp(t - forecast.mean("number"))) for t in (306.15, 309.15, 312.15)]

    given = ds.assign(dict(zip("abc", three(ds.forecast.astype(float)), strict=True)))
    given["p"] = given[list("cba")].to_dataarray("severity")
    given = given.assign_coords(severity=list(THRESHOLDS)[::-1])
    by_name = clcp.Given(**dict(zip(THRESHOLDS, "abc", strict=True)))
    models = [clcp.Given(probability="p"), by_name, three, clcp.Torch(Logits(), logits=True)]
    first, *others = (given.clcp.calibrate(HEAT, model, **RULE).lam for model in models)
    for other in others:
        xr.testing.assert_allclose(other, first, atol=1e-4)
    with pytest.raises(clcp.ClcpError, match=r"lacks \['yellow'"):
        given.clcp.calibrate(HEAT, clcp.Given(probability="a"), **RULE)


def test_updates_follow_each_level_with_its_own_delta(ds):
    new = synthetic.ensemble(40, leads=2, seed=2, start="2021")
    calibration = ds.clcp.calibrate(HEAT, **RULE)
    updated = calibration.update(new, delay="2D")
    for name, single in apart(ds).items():
        expected = single.update(new, delay="2D").lam
        np.testing.assert_array_equal(updated.lam.sel(severity=name), expected)
    replay = new.clcp.verify(calibration, online=True, delay="2D")
    assert replay.lam.dims == ("time", "step", "severity") and (replay.lam.std("time") > 0).any()


def test_a_level_with_too_few_event_days_is_refused_by_name(ds):
    ds = ds.isel(step=0)
    fourth = float(np.sort(ds.truth.max(FIELD))[-5])
    task = clcp.Mask(above={"yellow": 306, "red": fourth})
    with pytest.raises(clcp.ClcpError, match=r"severity=red, 4 of .* delta >= 0.2 for red"):
        ds.clcp.calibrate(task, alpha=0.2, delta=0.1)
    assert ds.clcp.calibrate(task, alpha=0.2, delta={"yellow": 0.1, "red": 0.2}).n[1] == 4
    with pytest.warns(clcp.ClcpWarning, match="severity=red"):
        calibration = ds.clcp.calibrate(task, alpha=0.2, delta=0.1, small_groups="unknown")
    sets = ds.clcp.predict(calibration)
    assert sets.warning.sel(severity="red").isnull().all() and sets.warning_level.max() == 1


@pytest.mark.parametrize(
    ("above", "rule", "pattern"),
    [
        ({"yellow": "40 degC", "red": "38 degC"}, {}, "'red' .* no more severe"),
        ({"yellow": "35 degC", "red": "95 degF"}, {}, "no more severe"),
        ({"yellow": "35 degC", "red": 42}, {}, "check their units"),
        ({}, {}, "each level a name"),
        ({1: "35 degC"}, {}, "each level a name"),
        (THRESHOLDS, {"alpha": {"yellow": 0.1}}, r"names \['yellow'\], and the levels are"),
        (THRESHOLDS, {"delta": DELTA | {"orange": 20}}, "out of range"),
        ("35 degC", {"alpha": ALPHA}, "no named levels"),
    ],
)
def test_mistakes(ds, above, rule, pattern):
    with pytest.raises(clcp.ClcpError, match=pattern):
        ds.clcp.calibrate(clcp.Mask(above=above), **{"alpha": 0.1, "delta": 0.1} | rule)
