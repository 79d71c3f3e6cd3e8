"""Any field, any units, missing values, leads, weights and the raw ensemble."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import clcp_xr as clcp
from tests import synthetic
from tests.synthetic import MASK, PROBABILITY, QUANTILES

RULE = {"alpha": 0.2, "delta": 0.2}
BAND, HEAT = clcp.Band(), clcp.Mask(above="35 degC")
either_task = pytest.mark.parametrize("task", [HEAT, BAND], ids=["mask", "band"])


@pytest.fixture
def ds():
    return synthetic.ensemble()


@either_task
def test_leads_are_calibrated_separately(task):
    ds = synthetic.ensemble(leads=3)
    cal = ds.clcp.calibrate(task, **RULE)
    alone = [ds.isel(step=i).clcp.calibrate(task, **RULE).lam.item() for i in range(3)]
    assert cal.lam.values.tolist() == alone == sorted(set(alone))
    sets = ds.clcp.predict(cal)
    for some in ({"step": [2, 0]}, {"step": 1}, {"time": 4}, {"time": 4, "step": 2}):
        xr.testing.assert_equal(ds.isel(some).clcp.predict(cal), sets.isel(some))


def test_the_single_lead_of_a_calibration_may_come_as_a_dimension():
    ds, new = synthetic.ensemble(leads=2), synthetic.ensemble(leads=2, start="2021-01-01")
    cal = ds.isel(step=1).clcp.calibrate(BAND, **RULE)
    assert cal.update(new.isel(step=[1])).lam == cal.update(new.isel(step=1)).lam != cal.lam
    with pytest.raises(clcp.ClcpError, match=r"single lead.*several \(24 h, 48 h\)"):
        new.clcp.predict(cal)


@either_task
def test_stations_equal_the_grid_that_they_came_from(task, ds):
    stations = ds.stack(station=["lat", "lon"]).reset_index("station")
    stations["station"] = [f"S{i}" for i in range(20)]
    cal = stations.clcp.calibrate(task, **RULE)
    assert cal.lam == ds.clcp.calibrate(task, **RULE).lam
    shuffled = {"station": np.random.default_rng(0).permutation(20)}
    expected = stations.clcp.predict(cal).isel(shuffled)
    xr.testing.assert_equal(stations.isel(shuffled).clcp.predict(cal), expected)


def test_one_point_is_split_conformal_prediction():
    from crepes import ConformalRegressor

    errors = np.random.default_rng(0).normal(size=200)
    cal = synthetic.series(errors).clcp.calibrate(BAND, QUANTILES, alpha=0, delta=0.125)
    interval = ConformalRegressor().fit(errors).predict_int(np.zeros(1), confidence=0.875)
    assert cal.lam.item() == pytest.approx(interval[0, 1], rel=1e-12)


def test_other_names_for_variables_and_dimensions(ds):
    names = {"forecast": "f", "truth": "o", "time": "row", "number": "run"}
    odd = ds.drop_vars("time").rename(names)
    keywords = {"forecast": "f", "truth": "o", "sample_dim": "row", "member_dim": "run"}
    cal, usual = odd.clcp.calibrate(BAND, **keywords, **RULE), ds.clcp.calibrate(BAND, **RULE)
    assert cal.lam == usual.lam
    np.testing.assert_array_equal(odd.clcp.predict(cal).upper, ds.clcp.predict(cal).upper)
    odd = odd.assign_coords(
        row=("row", np.arange(80), {"standard_name": "time"}),
        run=odd.run.assign_attrs(standard_name="realization"),
    )
    assert odd.clcp.calibrate(BAND, forecast="f", truth="o", **RULE).lam == usual.lam


def test_the_same_grid_spelled_another_way_is_accepted_and_kept(ds):
    cal = ds.clcp.calibrate(BAND, by="lat", **RULE)
    other = ds.assign_coords(lon=(ds.lon % 360).astype("f4"), lat=ds.lat.astype("f4"))
    other = other.sortby("lon").sortby("lat")
    sets = other.clcp.predict(cal)
    assert all(sets[dim].variable.identical(other[dim].variable) for dim in ("lat", "lon"))
    expected = ds.clcp.predict(cal).upper.values[:, ::-1][:, :, [3, 4, 0, 1, 2]]
    np.testing.assert_array_equal(sets.upper, expected)


@pytest.mark.parametrize(
    "threshold",
    [308.15, "308.15", "308.15 K", "35°C", "35 degrees_celsius", "95 °F", " 3.5e1 deg C "],
)
def test_a_threshold_may_be_spelled_in_many_ways(ds, threshold):
    ds["truth"][:, 0, 0] = 308.15
    cal = ds.clcp.calibrate(clcp.Mask(above=threshold), **RULE)
    xr.testing.assert_equal(cal.critical, ds.clcp.calibrate(HEAT, **RULE).critical)


def test_events_are_strict_in_the_precision_of_the_truth():
    truth = np.tile(np.float32([0.1, 0.2, 0.0]), (9, 1))
    ds = synthetic.table(p=np.tile([0.1, 0.8, 0.7], (9, 1)), truth=truth)
    for side, expected in (("above", 0.8), ("below", 0.7)):
        cal = ds.clcp.calibrate(clcp.Mask(**{side: 0.1}), PROBABILITY, alpha=0, delta=0.1)
        assert cal.probability_threshold == expected


@either_task
def test_forecasts_in_other_units_are_converted(task, ds):
    ds = ds.astype(float)
    celsius = ds.assign(forecast=(ds.forecast - 273.15).assign_attrs(units="degree_C"))
    cal = ds.clcp.calibrate(task, **RULE)
    assert celsius.clcp.calibrate(task, **RULE).lam.item() == pytest.approx(cal.lam.item())
    new = synthetic.ensemble(seed=1).astype(float)
    fahrenheit = new.assign(forecast=(new.forecast * 1.8 - 459.67).assign_attrs(units="degF"))
    xr.testing.assert_allclose(fahrenheit.clcp.predict(cal), new.clcp.predict(cal))


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("seasonal", [False, True])
def test_a_threshold_map_equals_a_number_on_anomalies(ds, seasonal, chunked):
    ds = ds.astype(float)
    source = ds.truth.groupby("time.month") if seasonal else ds.truth
    percentile = source.quantile(0.7, "time").assign_attrs(units="K") + 0.001
    percentile[..., 0, 0] = np.nan
    offset = percentile.sel(month=ds.time.dt.month) if seasonal else percentile
    anomalies = (ds - offset).reset_coords(drop=True)
    expected = anomalies.clcp.calibrate(clcp.Mask(above=0), clcp.Ensemble(min_spread=0.1), **RULE)
    celsius = (percentile - 273.15).assign_attrs(units="degC").sortby("lat").transpose("lon", ...)
    ds = ds.chunk(time=9, lat=3) if chunked else ds
    cal = ds.clcp.calibrate(clcp.Mask(above=celsius), **RULE)
    xr.testing.assert_allclose(cal.critical, expected.critical)
    assert ds.clcp.predict(cal).warning[:, 0, 0].isnull().all()


def test_area_weights_are_the_cosine_of_latitude(ds):
    losses = ds.clcp.losses(BAND, lambdas=[1], weights="area").squeeze("lam")
    low, high = (ds.forecast.quantile(q, "number") for q in (0.05, 0.95))
    outside = (ds.truth < low) | (ds.truth > high)
    expected = outside.weighted(np.cos(np.deg2rad(ds.lat))).mean(["lat", "lon"])
    np.testing.assert_allclose(losses, expected, atol=1e-12)
    with pytest.raises(clcp.ClcpError, match="needs a latitude–longitude grid"):
        ds.stack(s=["lat", "lon"]).reset_index("s").clcp.calibrate(BAND, weights="area", **RULE)


@either_task
def test_missing_forecasts_are_unknown_and_empty_days_are_counted(task, ds):
    ds["forecast"][0] = np.nan
    ds["truth"][1] = np.nan
    ds["forecast"][2, 1:, 0, 0] = np.nan
    ds["forecast"][2, 0, 1, 1] = np.nan
    cal = ds.clcp.calibrate(task, **RULE)
    assert cal.n_dropped == 2
    assert cal.lam == ds.isel(time=slice(2, None)).clcp.calibrate(task, **RULE).lam
    unknown = np.zeros(ds.truth.shape, bool)
    unknown[0], unknown[2, 0, 0] = True, True
    for array in ds.clcp.predict(cal).data_vars.values():
        np.testing.assert_array_equal(array.isnull(), unknown)


def test_days_without_the_event_are_left_out_and_their_warnings_reported():
    p = [[0.5, 0.1]] * 9 + [[0.9, 0.9], [0.0, 0.0], [0.6, np.nan], [np.nan, np.nan]]
    ds = synthetic.table(p=p, truth=[[1, 0]] * 9 + [[0, 0], [0, 0], [0, 1], [1, 1]])
    cal = ds.clcp.calibrate(MASK, PROBABILITY, alpha=0, delta=0.1)
    assert (cal.n, cal.n_dropped, cal.lam) == (9, 1, 0.5)
    assert "days with the event" in cal.promise
    report = ds.assign_coords(time=synthetic.days(13, "2021-01-01")).clcp.verify(cal)
    assert (report.n, report.n_quiet, report.n_dropped) == (9, 3, 1)
    assert (report.mean_size, report.quiet_size) == (0.5, 2 / 3)


def test_the_raw_ensemble_is_students_t_on_mean_and_spread(ds):
    ds["forecast"][:, 0, 0] = np.nan
    members = ds.forecast.astype(float)
    z = (members.mean("number") - 308.15) / members.std("number", ddof=1)
    for side, expected in (("above", stats.t.cdf(z, 4)), ("below", stats.t.sf(z, 4))):
        cal = ds.clcp.calibrate(clcp.Mask(**{side: "35 degC"}), **RULE)
        np.testing.assert_allclose(ds.clcp.predict(cal).probability, expected, rtol=1e-10)


def test_the_raw_band_scales_the_quantiles_of_the_members(ds):
    ds["forecast"][:, 0, 0] = np.nan
    cal = ds.clcp.calibrate(BAND, clcp.Ensemble(min_spread=1e-5), **RULE)
    low, middle, high = np.nanquantile(ds.forecast.astype(float), [0.05, 0.5, 0.95], axis=1)
    sets, lam = ds.clcp.predict(cal), cal.lam.item()
    np.testing.assert_allclose(sets.lower, middle - lam * (middle - low), atol=3e-4)
    np.testing.assert_allclose(sets.upper, middle + lam * (high - middle), atol=3e-4)


@pytest.mark.parametrize(
    ("attrs", "least"),
    [
        ({"units": "m s-1"}, 0.1),
        ({"units": "km/h", "standard_name": "wind_speed_of_gust"}, 0.36),
        ({"units": "kt", "long_name": "eastward wind"}, 0.1 * 3600 / 1852),
        ({"units": "mm/h"}, 1 / 24),
        ({"units": "m s-1", "standard_name": "lwe_precipitation_rate"}, 1e-6),  # the paper's own
    ],
)
def test_equal_members_get_the_least_spread_of_their_quantity(attrs, least):
    values = xr.DataArray(least * np.arange(0.0, 38, 2)[:, None], dims=("time", "station"))
    truth = values + least * np.linspace(1, 3, 19)[:, None]
    forecast = values.expand_dims(number=3, axis=1)
    ds = xr.Dataset({"forecast": forecast.assign_attrs(attrs), "truth": truth.assign_attrs(attrs)})
    cal = ds.clcp.calibrate(BAND, alpha=0.1, delta=0.1)
    assert cal.lam.item() == pytest.approx(3 - 1 / 9, rel=1e-6)  # the 18th of 19


def test_equal_members_and_dry_days_still_give_useful_sets():
    rng = np.random.default_rng(0)
    rain = np.where(rng.random((200, 30)) < 0.7, 0, rng.gamma(2, 5, (200, 30)))
    seen = np.maximum(rain + rng.normal(0, 1, rain.shape), 0)
    ds = synthetic.table(forecast=rain, truth=seen)
    ds = ds.assign(
        forecast=ds.forecast.expand_dims(number=5), truth=ds.truth.assign_attrs(units="mm")
    )
    band = ds.clcp.predict(ds.clcp.calibrate(clcp.Band(minimum=0), **RULE))
    assert band.lower.min() == 0 and (band.upper - band.lower).max() < 4
    assert ds.clcp.predict(ds.clcp.calibrate(clcp.Mask(above="5 mm"), **RULE)).warning.mean() < 0.3


def test_truth_below_the_minimum_is_a_miss():
    ds = synthetic.series(np.array([-0.5] * 3 + [0.5] * 17))
    cal = ds.clcp.calibrate(clcp.Band(minimum=0), QUANTILES, alpha=0, delta=0.2)
    assert cal.lam == 0.5 and np.isinf(cal.critical[:3]).all()
    with pytest.raises(clcp.ClcpError, match="goes below the band's minimum"):
        ds.clcp.calibrate(clcp.Band(minimum=0), QUANTILES, alpha=0, delta=0.1)


def test_useless_sets_are_warned_of(ds):
    fraction = ds.assign(p=(ds.forecast > 308.15).mean("number"))
    with pytest.warns(clcp.ClcpWarning, match="useless set: it covers about 100%") as caught:
        fraction.clcp.calibrate(HEAT, PROBABILITY, alpha=0, delta=0.1)
    assert caught[0].filename == __file__
    mislabelled = ds.assign(forecast=(ds.forecast - 273.15).assign_attrs(units="K"))
    with pytest.warns(clcp.ClcpWarning, match="useless set: it is about .* wide"):
        mislabelled.clcp.calibrate(BAND, **RULE)


@pytest.mark.filterwarnings("error")
@either_task
def test_ordinary_work_is_silent(task, ds, tmp_path):
    calib, test = ds.clcp.split((0.5, 0.5))
    cal = calib.clcp.calibrate(task, **RULE)
    test.clcp.predict(cal).clcp.to_netcdf(tmp_path / "sets.nc")
    assert test.clcp.verify(cal).n > 0


def test_a_changed_number_of_members_is_warned_of(ds):
    cal = ds.clcp.calibrate(BAND, **RULE)
    with pytest.warns(clcp.ClcpWarning, match="3 members, and the calibration had 7"):
        ds.isel(number=slice(3)).clcp.predict(cal)


@either_task
@pytest.mark.filterwarnings("ignore::clcp_xr.errors.ClcpWarning")
def test_the_callers_data_is_left_as_it_was(task, ds):
    ds = ds.assign(p=ds.truth * 0 + 0.5, q05=ds.truth - 1, q50=ds.truth + 0.3, q95=ds.truth + 1)
    before = ds.copy(deep=True)
    for model in (None, PROBABILITY if task == HEAT else QUANTILES):
        cal = ds.clcp.calibrate(task, model, **RULE)
        ds.clcp.predict(cal), ds.clcp.verify(cal)
    xr.testing.assert_identical(ds, before)
