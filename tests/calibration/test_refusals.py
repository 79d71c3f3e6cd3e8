"""Each mistake gets a ClcpError that names its cause and a remedy."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clcp_xr as clcp
from tests import synthetic
from tests.synthetic import MASK, PROBABILITY, QUANTILES

RULE = {"alpha": 0.1, "delta": 0.1}
BAND = clcp.Band()


@pytest.fixture
def ds():
    return synthetic.ensemble()


@pytest.fixture(scope="module")
def by_lead():
    ds = synthetic.ensemble(leads=2)
    return ds.drop_vars("truth"), ds.clcp.calibrate(BAND, **RULE)


def refused(pattern):
    return pytest.raises(clcp.ClcpError, match=pattern)


def test_too_few_samples_says_how_many_are_needed():
    truth = np.zeros((420, 2))
    truth[:61, 0] = 1
    ds = synthetic.table(p=truth, truth=truth)
    message = r"delta=0.01 needs at least 99 calibration days with the event; 61 of these 420"
    with refused(message + r".*Add days, or use delta >= 0.017\."):
        ds.clcp.calibrate(MASK, PROBABILITY, alpha=0.1, delta=0.01)
    assert ds.clcp.calibrate(MASK, PROBABILITY, alpha=0.1, delta=0.017).n == 61


def test_the_least_number_of_samples_is_enough(ds):
    assert ds.isel(time=slice(9)).clcp.calibrate(BAND, alpha=0.5, delta=0.1).n == 9
    with refused("at least 9"):
        ds.isel(time=slice(8)).clcp.calibrate(BAND, **RULE)
    with refused("alpha=0.1 needs at least 9 .* alpha >= 0.12"):
        ds.isel(time=slice(8)).clcp.calibrate(BAND, alpha=0.1, control="mean")


@pytest.mark.parametrize(
    ("rule", "pattern"),
    [
        ({"alpha": 1}, "alpha=1 is out of range.*write 0.1"),
        ({"alpha": -0.1}, "alpha=-0.1 is out of range"),
        ({"alpha": [0.1, 10]}, "out of range"),
        ({"alpha": np.nan}, "not a finite number"),
        ({"alpha": "0.1"}, "not a finite number"),
        ({"alpha": []}, "not a finite number"),
        ({"alpha": True}, "not a finite number"),
        ({"alpha": [0.1, 0.1]}, "repeats"),
        ({"delta": 0}, "delta=0 is out of range"),
        ({"delta": 90}, "delta=90 is out of range.*write 0.1"),
        ({"delta": None}, "delta is needed"),
        ({"confidence": 90}, "confidence=90 is out of range"),
        ({"control": "mean"}, "no promise with delta"),
        ({"control": "risk"}, "Choose from"),
        ({"grid": [-1, 2]}, "Keep to that range"),
        ({"grid": [0.1, 0.2]}, r"No λ of the grid .* Extend the grid up to at least \d"),
        ({"weights": "population"}, "Give 'area' or a DataArray"),
        ({"weights": xr.DataArray([1, -1, 1, 1], dims="lat")}, "none negative"),
        ({"weights": xr.DataArray([1, np.nan, 1, 1], dims="lat")}, "fillna"),
        ({"weights": xr.DataArray([1, 1], dims="lat")}, "does not fit along 'lat'"),
        ({"weights": xr.DataArray([1, 1], dims="y")}, "not among those of the field"),
        ({"by": "time.saeson"}, "names no label"),
        ({"by": "time"}, "many samples share"),
        ({"truth": "obs"}, r"no variable 'obs'; it has \['forecast', 'truth'\].*truth="),
        ({"sample_dim": "day"}, "not a free dimension"),
    ],
)
def test_bad_keywords(ds, rule, pattern):
    with refused(pattern):
        ds.clcp.calibrate(BAND, **(RULE | rule))


@pytest.mark.parametrize("side", ["above", "below"])
def test_celsius_typed_against_kelvin(ds, side):
    with refused(f"{side} 35.*with its units, as in '35 degC'") as error:
        ds.clcp.calibrate(clcp.Mask(**{side: 35}), **RULE)
    assert " K" in str(error.value)


@pytest.mark.parametrize(
    "threshold", ["hot", "35,5 degC", "35 degrees hot", "9**9**9", np.nan, [35], True, ""]
)
def test_unreadable_thresholds(threshold):
    with refused("Write it like|Give"):
        clcp.Mask(above=threshold)


def test_a_mask_takes_one_side():
    for sides in ({}, {"above": 1, "below": 0}):
        with refused("exactly one"):
            clcp.Mask(**sides)


def test_units_that_cannot_be_converted(ds):
    with refused("'mm', cannot be converted to 'K'.*same quantity"):
        ds.clcp.calibrate(clcp.Mask(above="35 mm"), **RULE)
    ds.forecast.attrs["units"], ds.truth.attrs["units"] = "mm/day", "mm"
    with refused(r"'mm/day', cannot be converted to 'mm'.*attrs\['units'\]"):
        ds.clcp.calibrate(BAND, **RULE)
    with refused("has none to convert it to"):
        ds.drop_attrs().clcp.calibrate(clcp.Mask(above="35 degC"), **RULE)


@pytest.mark.filterwarnings("ignore::clcp_xr.errors.ClcpWarning")
@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("bad", [1.01, -0.01, 35, np.inf])
def test_probabilities_outside_the_unit_interval(bad, chunked):
    rng = np.random.default_rng(0)
    ds = synthetic.table(p=rng.random((20, 5)), truth=rng.random((20, 5)))
    ds["p"][:] = (ds.p + ds.truth) / 2
    cal = ds.clcp.calibrate(MASK, PROBABILITY, alpha=0.4, delta=0.4)
    ds["p"][3, 2], ds["truth"][3, 2], ds["p"][4, 0] = bad, 0, np.nan
    ds = ds.chunk(time=5) if chunked else ds
    for action in (
        lambda: ds.clcp.calibrate(MASK, PROBABILITY, **RULE),
        lambda: ds.clcp.predict(cal).compute(),
        lambda: ds.clcp.verify(cal),
        lambda: ds.clcp.losses(MASK, PROBABILITY, lambdas=0.5).compute(),
    ):
        with refused(r"must lie in \[0, 1\].*Divide percentages"):
            action()


def test_rounding_past_the_unit_interval_is_clipped():
    ds = synthetic.table(p=np.tile([1 + 1e-7, -1e-7], (9, 1)), truth=np.tile([1, 0], (9, 1)))
    cal = ds.clcp.calibrate(MASK, PROBABILITY, **RULE)
    assert cal.lam == 0
    assert ds.clcp.predict(cal).probability[0].values.tolist() == [1, 0]


def test_infinite_values_have_no_band():
    with refused("infinite.*missing"):
        synthetic.series(np.array([1.0] * 9 + [np.inf])).clcp.calibrate(BAND, QUANTILES, **RULE)


def test_ambiguous_dimensions(ds):
    with refused(r"sample dimension is ambiguous.*'time', 'date'.*sample_dim="):
        ds.expand_dims(date=synthetic.days(2), axis=-1).clcp.calibrate(BAND, **RULE)
    with refused(r"\['run'\] are ambiguous.*member_dim="):
        ds.rename(number="run").clcp.calibrate(BAND, **RULE)
    with refused("looks like time or samples.*sample_dim="):
        ds.drop_vars("time").rename(time="row").clcp.calibrate(BAND, **RULE)


def test_duplicate_and_missing_times(ds):
    twice = xr.concat([ds, ds.isel(time=[5])], "time")
    cal = ds.clcp.calibrate(BAND, **RULE)
    for action in (
        lambda: twice.clcp.calibrate(BAND, **RULE),
        lambda: twice.clcp.verify(cal),
        lambda: cal.update(twice),
        twice.clcp.split,
    ):
        with refused("duplicate.*2020-01-06.*drop_duplicates"):
            action()
    with refused("missing labels"):
        ds.assign_coords(time=ds.time.where(ds.time.dt.day != 3)).clcp.calibrate(BAND, **RULE)


def test_truth_that_does_not_line_up(ds):
    with refused("lacks the dimension.*clcp.pair"):
        ds.assign(forecast=ds.forecast.isel(lon=0, drop=True)).clcp.calibrate(BAND, **RULE)
    leads = synthetic.ensemble(leads=2)
    with refused("needs one value for each.*clcp.pair"):
        leads.assign(truth=ds.truth).clcp.calibrate(BAND, **RULE)
    with refused("No sample has a cell"):
        ds.assign(truth=ds.truth * np.nan).clcp.calibrate(BAND, **RULE)
    with refused("empty along"):
        ds.sel(lat=slice(30, 60)).clcp.calibrate(BAND, **RULE)


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (lambda ds: ds.isel(lat=slice(1, None)), "does not fit along 'lat'.*60.1 is absent"),
        (lambda ds: ds.assign_coords(lon=ds.lon + 0.01), "does not fit along 'lon'.*regrid"),
        (lambda ds: ds.reindex(lat=[70, *ds.lat.values]), "does not fit along 'lat'"),
        (lambda ds: ds.rename(lat="y"), r"\['y'\] are ambiguous"),
        (lambda ds: ds.assign_coords(step=ds.step * 3), r"leads \(72 h, 144 h\).*24 h, 48 h"),
        (lambda ds: ds.isel(step=0, drop=True), "does not say which"),
        (lambda ds: ds.isel(number=0), "7 members, and the present one has none"),
        (lambda ds: ds.drop_attrs(), r"has no units, and was in 'K'.*attrs\['units'\]"),
        (lambda ds: ds.assign(forecast=ds.forecast.assign_attrs(units="mm")), "cannot be conv"),
    ],
)
def test_forecasts_that_do_not_fit_the_calibration(by_lead, change, pattern):
    today, cal = by_lead
    with refused(pattern):
        change(today).clcp.predict(cal)


def test_another_lead_window_or_place_than_the_single_one_calibrated(ds):
    window = {"window_start_hours": 12, "window_end_hours": 36, "window_reduce": "max"}
    point = ds.isel(lat=0, lon=0).assign_coords(step=pd.Timedelta("36h"))
    point.forecast.attrs |= window
    cal = point.clcp.calibrate(BAND, **RULE)
    with refused(r"leads \(60 h\)"):
        point.assign_coords(step=pd.Timedelta("60h")).clcp.predict(cal)
    with refused("other places"):
        point.assign_coords(lat=3.0).clcp.predict(cal)
    with refused("the minimum over 12–36 h, but this was made for the maximum"):
        point.assign(forecast=point.forecast.assign_attrs(window_reduce="min")).clcp.predict(cal)


def test_a_forecast_sampled_otherwise_or_of_another_quantity(ds):
    window = {"window_start_hours": 12, "window_end_hours": 36, "window_reduce": "max"}
    ds.forecast.attrs |= window | {"short_name": "mx2t6"}
    cal = ds.clcp.calibrate(BAND, **RULE)
    with refused("from instants 12 h apart, but this was made for whole intervals"):
        ds.assign(forecast=ds.forecast.assign_attrs(window_sampling_hours=12)).clcp.predict(cal)
    with pytest.warns(clcp.ClcpWarning, match="short name is '2d', and was 'mx2t6'"):
        ds.assign(forecast=ds.forecast.assign_attrs(short_name="2d")).clcp.predict(cal)


def test_a_damaged_chunk(ds, tmp_path):
    ds.to_zarr(tmp_path / "cases.zarr", consolidated=False)
    chunk = tmp_path / "cases.zarr/forecast/c/0/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:100])
    with refused("chunk could not be read.*ingest it again"):
        xr.open_zarr(tmp_path / "cases.zarr", consolidated=False).clcp.calibrate(BAND, **RULE)


def test_things_that_are_not_a_task_model_or_calibration(ds):
    with refused("must be a task"):
        ds.clcp.calibrate(clcp.Band, **RULE)
    with refused("'unet' is not a model.*fit"):
        ds.clcp.calibrate(BAND, "unet", **RULE)
    with refused(r"lacks \['lower', 'median', 'upper'\]"):
        ds.assign(p=ds.truth * 0).clcp.calibrate(BAND, PROBABILITY, **RULE)
    with refused("one number for each cell"):
        ds.clcp.calibrate(MASK, clcp.Given(probability="forecast"), **RULE)
    with refused("clcp.load"):
        ds.clcp.predict("heat.nc")
    with refused("Choose 'auto', 'emos', 'unet', 'ndnn' or 'climatology'"):
        ds.clcp.fit(BAND, "u-net")
    with refused("not known at forecast time"):
        ds.clcp.fit(BAND, "emos", predictors=["truth"])


@pytest.mark.parametrize(
    ("shape", "chunks", "by", "pattern"),
    [
        ((20, 10**5, 10**5), (1, -1, -1), None, "One sample would take 37 GiB.*Select a region"),
        ((5000, 721, 1440), (1, 7, 7), None, "chunks, and the limit is 20,000,000"),
        ((5000, 721, 1440), (50, -1, -1), ["y", "x"], "numbers in memory.*coarser groups"),
    ],
)
def test_sizes_past_the_limits_are_refused_unread(shape, chunks, by, pattern, no_compute):
    field = ("time", "y", "x"), dask.array.zeros(shape, chunks=chunks, dtype="f4")
    with no_compute(), refused(pattern):
        xr.Dataset({"p": field, "truth": field}).clcp.calibrate(MASK, PROBABILITY, by=by, **RULE)


def test_a_models_name_is_pointed_to_fit(ds):
    with pytest.raises(clcp.ClcpError, match=r"train\.clcp\.fit\(task, 'emos'\)"):
        ds.clcp.calibrate(clcp.Band(), "emos", alpha=0.1, delta=0.1)
