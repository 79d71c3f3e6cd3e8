"""Choosing a model and its shaping. All data is synthetic."""

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from tests.models import weather

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*(flatters|useless)")

RULE = {"alpha": 0.1, "delta": 0.1}
BAND, WET = clcp.Band(), clcp.Mask(above="2 mm")
NO_NETWORK = ["raw", "emos", "climatology"]


def size(ds, task, model):
    return float(ds.clcp.verify(ds.clcp.calibrate(task, model, **RULE)).mean_size.mean())


def chosen(model):
    (row,) = (row for row in model.choice.tried if row["chosen"])
    return row


@pytest.mark.parametrize(
    "options", [{"model": "auto"}, {"model": "emos", "shaping": True}], ids=str
)
def test_rain_bands_are_narrower_than_plain_emos_and_climatology_and_keep_the_promise(options):
    train, calib, test = weather.gauges(days=1800, stations=10).clcp.split((0.2, 0.4, 0.4))
    model, plain = train.clcp.fit(BAND, **options), train.clcp.fit(BAND, "emos")
    assert plain.shaping is None and plain.choice is None
    assert size(calib, BAND, model) < 0.95 * size(calib, BAND, plain)
    assert size(calib, BAND, model) < size(calib, BAND, train.clcp.fit(BAND, "climatology"))
    assert test.clcp.verify(calib.clcp.calibrate(BAND, model, **RULE)).exceedance < 0.13


def test_wind_gets_its_own_law_and_narrower_bands():
    train, rest = weather.wind().clcp.split((0.5, 0.5))
    model, plain = train.clcp.fit(BAND, "auto"), train.clcp.fit(BAND, "emos")
    assert chosen(model)["model"] == "emos speed"
    assert size(rest, BAND, model) < 0.97 * size(rest, BAND, plain)
    assert rest.clcp.predict(rest.clcp.calibrate(BAND, model, **RULE)).lower.min() >= 0


def test_a_bias_is_mended_and_a_perfect_ensemble_is_left_alone():
    assert chosen(weather.temperature(days=80).clcp.fit(BAND, "auto"))["model"] == "emos"
    perfect = weather.temperature(days=24, bias=0, spread=1, members=200)
    assert chosen(perfect.clcp.fit(BAND, "auto"))["model"] == "raw"


def test_the_size_that_is_reported_is_that_of_new_days():
    train, rest = weather.temperature(days=900).clcp.split((0.4, 0.6))
    model = train.clcp.fit(BAND, "auto", alpha=0.3, delta=0.2)
    cal = rest.clcp.calibrate(BAND, model, alpha=0.3, delta=0.2)
    assert chosen(model)["size"] == pytest.approx(float(rest.clcp.verify(cal).mean_size), rel=0.04)


def test_the_calibration_days_change_no_choice(tmp_path):
    ds = weather.gauges(days=200)
    changed = ds.copy(deep=True)
    changed.truth[100:] = 3 * changed.truth.values[:99:-1]
    found = []
    for each in (ds, changed):
        train, calib = each.clcp.split((0.5, 0.5))
        cal = calib.clcp.calibrate(BAND, train.clcp.fit(BAND, "auto"), **RULE)
        cal.save(tmp_path / "band.nc")
        found.append(clcp.load(tmp_path / "band.nc"))
        assert str(found[-1].model) == str(cal.model)
        xr.testing.assert_equal(ds.clcp.predict(found[-1]).upper, ds.clcp.predict(cal).upper)
    first, second = found
    assert first.lam != second.lam
    assert first.model.choice == second.model.choice and first.model.shaping == second.model.shaping


def test_the_days_that_chose_cannot_calibrate_even_the_raw_ensemble():
    ds = weather.temperature(days=40)
    with pytest.raises(clcp.ClcpError, match="used to train"):
        ds.clcp.calibrate(BAND, ds.clcp.fit(BAND, "auto", models=["raw"]), **RULE)


@pytest.mark.parametrize(
    "task",
    [WET, clcp.Mask(above={"yellow": "1 mm", "red": "5 mm"})],
    ids=repr,
)
def test_masks_for_showers_use_the_neighbourhood(task):
    train, rest = weather.showers(days=140, side=12).clcp.split((0.5, 0.5))
    model = train.clcp.fit(task, "auto", models=NO_NETWORK)
    assert chosen(model)["model"] == "emos neighbourhood"
    assert size(rest, task, model) < size(rest, task, train.clcp.fit(task, "emos"))


def test_a_tolerance_counts_in_the_choice():
    ds = weather.showers(days=70, side=12)
    ds = ds.assign_coords({dim: (dim, 10.0 * np.arange(12), {"units": "km"}) for dim in "yx"})
    near, exact = (
        chosen(ds.clcp.fit(clcp.Mask(above=2, within=within), "auto", models="raw", shaping=True))
        for within in ("15 km", None)
    )
    assert near["shaped"] and near["size"] < 0.7 * exact["size"]


def test_an_inner_mask_gets_the_model_that_marks_most():
    model = weather.temperature(days=120).clcp.fit(clcp.InnerMask(above=285), "auto")
    sizes = {row["model"]: row["size"] for row in model.choice.tried}
    assert sizes["emos"] < min(sizes["raw"], sizes["climatology"])
    assert chosen(model)["model"] == "emos" and model.shaping is None


def test_a_mask_at_one_station_is_judged_by_its_false_alarms():
    ds = weather.temperature(days=400, stations=1).isel(station=0)
    model = ds.clcp.fit(clcp.Mask(above=float(ds.truth.quantile(0.8))), "auto")
    assert chosen(model)["size"] < 0.7 * model.choice.tried[-1]["size"]


def test_percentiles_and_no_task():
    ds = weather.temperature(days=80)
    stated = ds.forecast.quantile([0.1, 0.25, 0.5, 0.75, 0.9], "number", keep_attrs=True)
    model = ds.assign(forecast=stated).clcp.fit(model="auto")
    assert chosen(model)["model"] == "emos" and "Band()" in model.choice.measure


def test_a_network_is_tried_on_a_grid_and_can_have_its_shaping_chosen():
    ds, quick = weather.showers(days=60, side=6), {"epochs": 1, "width": 2, "depth": 0}
    tried = ds.clcp.fit(WET, "auto", **quick).choice.tried
    assert {row["model"].split()[0] for row in tried} == {"unet", *NO_NETWORK}
    assert ds.clcp.fit(BAND, "unet", shaping=True, **quick).choice is None
    assert ds.clcp.fit(BAND, "unet", shaping="auto", **quick).shaping.typical != 1


def test_lazy_data_is_read_once_and_gives_the_same_choice(capsys):
    ds, reads = weather.gauges(days=90), []

    def counted(block):
        reads.append(len(block))
        return block

    lazy = ds.chunk(time=30)
    lazy.forecast.data = lazy.forecast.data.map_blocks(counted, meta=lazy.forecast.data._meta)
    assert lazy.clcp.fit(BAND, "auto", progress=True).choice == ds.clcp.fit(BAND, "auto").choice
    assert reads == [30] * 3
    assert "Choosing a model" in capsys.readouterr().err


def test_data_too_large_for_memory_gives_the_same_choice(monkeypatch):
    ds = weather.temperature(days=40, stations=5, leads=2)
    expected = ds.clcp.fit(BAND, "auto")
    monkeypatch.setattr("clcp_xr.calibration.selection.fit.READ_ONCE_BYTES", 0)
    assert str(ds.chunk(time=15).clcp.fit(BAND, "auto")) == str(expected)


@pytest.mark.parametrize(("days", "task"), [(8, BAND), (60, clcp.Mask(above=400))])
def test_with_too_little_to_choose_by_plain_emos_is_kept(days, task):
    with pytest.warns(clcp.ClcpWarning, match="Too few training days"):
        model = weather.temperature(days=days).clcp.fit(task, "auto")
    assert repr(model).startswith("EMOS") and model.shaping is None


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (clcp.Labels(), {}, "masks or bands"),
        (BAND, {"alpha": [0.1, 0.2]}, "one alpha"),
        (BAND, {"delta": 10}, "out of range"),
        (BAND, {"models": ["forest"]}, "Choose from"),
        (BAND, {"models": []}, "Choose from"),
        (BAND, {"epoch": 3}, "no option"),
        (BAND, {"shaping": "yes"}, "not a switch"),
    ],
)
def test_refusals(task, options, message):
    with pytest.raises(clcp.ClcpError, match=message):
        weather.temperature(days=20).clcp.fit(task, "auto", **options)
