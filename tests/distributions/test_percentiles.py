"""Forecasts that come as percentiles or probabilities, made from known laws. All synthetic."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import clcp_xr as clcp

RELATION = "spp__relative_to_threshold"
LEVELS = [5, 10, 25, 50, 75, 90, 95]
THRESHOLDS = np.arange(14.0, 48, 2)
RULE = {"alpha": 0.2, "delta": 0.2}
HEAT = clcp.Mask(above="33 degC")


class Weather:
    """A SciPy law for each day and station, and truth that is drawn from it."""

    def __init__(self, days=400, rain=False):
        rng = np.random.default_rng(0)
        centre, scale = rng.uniform(25, 35, (days, 30, 1)), rng.uniform(1.5, 3, (days, 30, 1))
        self.law = stats.gamma(3, scale=scale) if rain else stats.norm(centre, scale)
        self.units = "mm" if rain else "degC"
        self.coords = {"time": pd.date_range("2020-01-01", periods=days), "station": range(30)}
        self.truth = self.field(self.law.rvs(random_state=rng), self.units)

    def field(self, values, units="1"):
        return xr.DataArray(values[..., 0], self.coords, attrs={"units": units})

    def cases(self, values, units, **axis):
        forecast = xr.DataArray(values, self.coords | axis, attrs={"units": units})
        return xr.Dataset({"forecast": forecast, "truth": self.truth})

    def percentiles(self, levels=LEVELS):
        values = self.law.ppf(np.divide(levels, 100))
        return self.cases(values, self.units, percentile=list(levels))

    def probabilities(self, thresholds=THRESHOLDS, relation="greater_than"):
        chance = self.law.sf if relation[0] in "ga" else self.law.cdf
        ds = self.cases(chance(thresholds), "1", threshold=list(thresholds))
        ds["threshold"].attrs = {"units": self.units, RELATION: relation}
        return ds

    def exact(self):
        quantiles = {"lower": 0.05, "median": 0.5, "upper": 0.95}
        ds = xr.Dataset({n: self.field(self.law.ppf(q), self.units) for n, q in quantiles.items()})
        return ds.assign(probability=self.field(self.law.sf(33)), truth=self.truth)


WEATHER = Weather()
KINDS = pytest.mark.parametrize("kind", ["percentiles", "probabilities"])


def one_cell(values, units="1", **axis):
    ((name, (points, attrs)),) = axis.items()
    coords = {"time": [0], name: (name, points, attrs)}
    return xr.Dataset({"forecast": (("time", name), [values], {"units": units})}, coords)


def rain_chances(values, thresholds=(0.2, 1, 5, 10), units="1"):
    attrs = {"units": "mm", RELATION: "greater_than_or_equal_to"}
    return one_cell(values, units, threshold=(list(thresholds), attrs)).clcp.distribution()


def improver(ds):
    """As the Met Office writes it: kelvin, float32, and the meaning in the variable's name."""
    kelvin = (ds["threshold"].values + 273.15).astype("f4")
    attrs = {"units": "K", "standard_name": "air_temperature"}
    forecast = ds.forecast.astype("f4").assign_coords(threshold=(ds.threshold.dims, kelvin, attrs))
    return forecast.rename("probability_of_air_temperature_above_threshold")


@KINDS
def test_the_sets_are_nearly_those_of_the_law(kind):
    ds, exact = getattr(WEATHER, kind)(), WEATHER.exact()
    given = clcp.Given(lower="lower", median="median", upper="upper")
    ours = ds.clcp.predict(ds.clcp.calibrate(clcp.Band(), **RULE))
    theirs = exact.clcp.predict(exact.clcp.calibrate(clcp.Band(), given, **RULE))
    assert ours.upper.dims == ("time", "station")
    np.testing.assert_allclose([ours.lower, ours.upper], [theirs.lower, theirs.upper], atol=0.01)
    ours = ds.clcp.predict(ds.clcp.calibrate(HEAT, **RULE))
    cal = exact.clcp.calibrate(HEAT, clcp.Given(probability="probability"), **RULE)
    assert (ours.warning == exact.clcp.predict(cal).warning).mean() > 0.995


@KINDS
def test_a_skewed_law_is_followed_between_the_points(kind):
    rain = Weather(20, rain=True)
    thresholds = [0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30]
    ds = rain.percentiles() if kind == "percentiles" else rain.probabilities(thresholds)
    law = ds.clcp.distribution()
    for q in (0.15, 0.6, 0.85):
        np.testing.assert_allclose(law.quantile(q), rain.law.ppf(q)[..., 0], rtol=0.04)
    np.testing.assert_allclose(law.probability(above=6), rain.law.sf(6)[..., 0], atol=0.02)
    np.testing.assert_allclose(law.probability(below="0.6 cm"), rain.law.cdf(6)[..., 0], atol=0.02)


@pytest.mark.parametrize("task", [HEAT, clcp.Band()])
@KINDS
def test_the_promise_holds_on_coarse_points(kind, task):
    weather = Weather(3000)
    ds = getattr(weather, kind)([26, 30, 34] if kind == "probabilities" else [25, 50, 75])
    calib, test = ds.round(1).clcp.split((0.5, 0.5))
    share = test.clcp.verify(calib.clcp.calibrate(task, **RULE)).exceedance
    assert share == pytest.approx(0.2, abs=0.045)  # three standard errors


@pytest.mark.parametrize(
    "relation", ["greater_than", "greater_than_or_equal_to", "above", "less_than", "below"]
)
def test_a_stated_threshold_has_exactly_its_probability(relation):
    ds = WEATHER.probabilities([36, 30, 33], relation)
    ds["forecast"][0, 0] = [0.9, np.nan, 0.4]  # the others cross it, or are missing
    own, other = ("above", "below") if relation[0] in "ga" else ("below", "above")
    stated, law = ds.forecast.sel(threshold=33), ds.clcp.distribution()
    everywhere = xr.full_like(ds.truth[0], 33).drop_vars("time")
    for threshold in (33, "91.4 degF", everywhere):
        np.testing.assert_array_equal(law.probability(**{own: threshold}), stated)
        np.testing.assert_array_equal(law.probability(**{other: threshold}), 1 - stated)
    assert np.isnan(law.probability(above=34)[0, 0])
    assert np.isnan(law.quantile(0.5)).sum() == 1


@pytest.mark.parametrize(
    "values",
    [
        [0, 0, 0, 0],
        [1, 1, 1, 1],
        [1, 1, 0, 0],
        [0.3, 0.3, 0.3, 0],
        [0.5, 0.6, 1e-9, 0],
        [1, 0.5] * 2,
    ],
)
def test_certain_tied_and_crossing_probabilities_give_a_distribution(values):
    law = rain_chances(values)
    between = [-1, 0.1, 0.5, 0.9, 1.1, 3, 7, 11, 50]
    chances = [law.probability(above=t).item() for t in between]
    assert (np.diff([1, *chances, 0]) <= 0).all()
    high, low = sorted(values, reverse=True)[1:3]
    assert low <= law.probability(above=3).item() <= high
    quantiles = law.quantile([0.01, 0.2, 0.5, 0.8, 0.99]).values.ravel()
    assert (np.diff([0, *quantiles, 100]) >= 0).all()


def test_per_cent_is_read_and_what_is_no_probability_is_refused():
    assert rain_chances([80, 50, 10, 0], units="%").probability(above="0.2 mm") == 0.8
    with pytest.raises(clcp.ClcpError, match="probability of 80, outside 0 to 1"):
        rain_chances([80, 50, 10, 0]).quantile(0.5)
    with pytest.raises(clcp.ClcpError, match="holds probabilities, but its units are 'mm'"):
        rain_chances([0.8, 0.5, 0.1, 0], units="mm")
    with pytest.raises(clcp.ClcpError, match="above or below each threshold"):
        one_cell([0.8, 0.5], threshold=([1, 2], {"units": "mm"})).clcp.distribution()


def test_percentiles_in_any_order_under_either_name_with_their_ends():
    expected = WEATHER.percentiles().clcp.calibrate(HEAT, **RULE).lam
    shuffled = WEATHER.percentiles([100, *LEVELS[::-1], 0])  # those two are infinite
    fractions = shuffled.assign_coords(percentile=shuffled.percentile / 100)
    for ds in (shuffled, fractions.rename(percentile="quantile")):
        assert ds.clcp.calibrate(HEAT, **RULE).lam == expected
    with pytest.raises(clcp.ClcpError, match="'quantile' for levels from 0 to 1"):
        fractions.clcp.calibrate(HEAT, **RULE)
    law = one_cell([3, 2, 9], "K", percentile=([0, 50, 100], {})).clcp.distribution()
    assert law.quantile([0.001, 0.5, 0.999]).values.ravel().tolist() == [2, 3, 9]


def test_a_dry_day_keeps_a_tail_and_a_band():
    ds = one_cell([0, 0, 0], "mm", percentile=([10, 50, 90], {}))
    law = ds.clcp.distribution()
    assert law.probability(above=0).item() == pytest.approx(0.1)
    assert 0.1 > law.probability(above=1) > law.probability(above=5) > 1e-4
    assert law.probability(below=0) == 0
    assert rain_chances([0.1, 0.05, 0, 0]).probability(below=0) == 0
    wet = ds.assign(truth=("time", [3.0], {"units": "mm"}))
    losses = wet.clcp.losses(clcp.Band(minimum=0), lambdas=[2.9, 3])  # the least spread is 1 mm
    assert losses.values.ravel().tolist() == [1, 0]


@pytest.mark.parametrize("chosen", [33, [33]])
def test_one_threshold_answers_its_own_event_only(chosen):
    forecast = improver(WEATHER.probabilities([33]).sel(threshold=chosen))
    ds = clcp.pair(forecast, WEATHER.truth)
    cal = ds.clcp.calibrate(HEAT, **RULE)
    today = forecast[-1].to_dataset(name="forecast")
    today["threshold"].attrs[RELATION] = "greater_than"
    np.testing.assert_array_equal(today.clcp.predict(cal).probability, forecast[-1].squeeze())
    for ask in (
        lambda: ds.clcp.calibrate(clcp.Mask(above=34), **RULE),
        lambda: ds.clcp.losses(clcp.Band(), lambdas=[1]),
        lambda: ds.clcp.fit(model="emos"),
    ):
        with pytest.raises(clcp.ClcpError, match="only the probability of values above 33 degC"):
            ask()


@KINDS
def test_from_files_to_a_saved_calibration_and_its_update(kind, tmp_path):
    direct = getattr(WEATHER, kind)()
    if kind == "probabilities":
        forecast = improver(direct)
    else:
        forecast = (direct.forecast + 273.15).assign_attrs(units="K").rename("air_temperature")
    forecast.to_netcdf(tmp_path / "run.nc")
    opened = clcp.open_forecast(tmp_path / "run.nc")
    pairs = clcp.pair(opened, WEATHER.truth)
    pairs.isel(time=slice(200)).clcp.to_store(tmp_path / "pairs.zarr")
    pairs.clcp.to_store(tmp_path / "pairs.zarr")
    stored = xr.open_zarr(tmp_path / "pairs.zarr")
    xr.testing.assert_allclose(stored.reset_coords(drop=True), direct, atol=1e-6)

    calib, later = stored.clcp.split((0.9, 0.1))
    calib.clcp.calibrate(HEAT, **RULE).save(tmp_path / "heat.nc")
    cal = clcp.load(tmp_path / "heat.nc")
    expected = direct.isel(time=slice(360)).clcp.calibrate(HEAT, **RULE)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = opened.to_dataset(name="forecast").clcp.predict(cal)
    np.testing.assert_array_equal(result.warning, direct.clcp.predict(expected).warning)
    updated = expected.update(direct.isel(time=slice(360, None)))
    np.testing.assert_allclose(cal.update(later).lam, updated.lam, rtol=1e-5)


def test_other_points_than_were_calibrated_are_not_used():
    cal = WEATHER.percentiles().clcp.calibrate(HEAT, **RULE)
    more = WEATHER.percentiles([99, *LEVELS, 40])
    xr.testing.assert_equal(more.clcp.predict(cal), WEATHER.percentiles().clcp.predict(cal))
    members = WEATHER.percentiles().rename(percentile="number")
    for other in (WEATHER.percentiles([1, *LEVELS[1:]]), WEATHER.probabilities(), members):
        with pytest.raises(clcp.ClcpError, match="made for one that gives percentiles 5, 10"):
            other.clcp.predict(cal)
    with pytest.raises(clcp.ClcpError, match="The forecast gives percentiles 5, 10"):
        WEATHER.percentiles().clcp.predict(members.clcp.calibrate(HEAT, **RULE))
    cal = WEATHER.probabilities().clcp.calibrate(HEAT, **RULE)
    for other in (WEATHER.probabilities(THRESHOLDS + 1), WEATHER.probabilities(relation="below")):
        with pytest.raises(clcp.ClcpError, match="gives probabilities of values above 14, 16"):
            other.clcp.predict(cal)


def test_the_two_sides_are_not_joined_in_files_or_a_store(tmp_path):
    above = WEATHER.probabilities().isel(time=[0, 1])
    below = WEATHER.probabilities(relation="less_than").isel(time=[2, 3])
    with pytest.raises(clcp.ClcpError, match="thresholds mean"):
        clcp.open_forecast([above.forecast, below.forecast])
    above.clcp.to_store(tmp_path / "pairs.zarr")
    with pytest.raises(clcp.ClcpError, match="meaning of the thresholds"):
        below.clcp.to_store(tmp_path / "pairs.zarr")


@KINDS
def test_a_window_takes_one_step_only(kind):
    steps = pd.to_timedelta([12, 24], "h")
    forecast = getattr(WEATHER, kind)().forecast[:3].expand_dims(step=steps)
    with pytest.raises(clcp.ClcpError, match=f"holds {kind}, and those of the maximum"):
        clcp.pair(clcp.open_forecast(forecast, window=("0h", "24h"), reduce="max"), WEATHER.truth)
    if kind == "percentiles":
        forecast["percentile"].attrs["units"] = "%"
    with pytest.raises(clcp.ClcpError, match="those of the sum"):  # a difference of two totals
        clcp.open_forecast(forecast, window=("12h", "24h"), reduce="sum", covers="start")
    whole = clcp.open_forecast(forecast, window=("0h", "24h"), reduce="sum", covers="start")
    np.testing.assert_array_equal(whole, forecast[1])


@pytest.mark.parametrize("model", ["emos", "ndnn"])
@KINDS
def test_a_fitted_model_removes_a_bias(kind, model, tmp_path):
    ds = (
        getattr(WEATHER, kind)()
        .drop_vars("station")
        .coarsen(station=6)
        .construct(station=("y", "x"))
    )
    train, test = ds.assign(truth=ds.truth.copy(data=ds.truth + 3)).clcp.split((0.8, 0.2))
    train.clcp.fit(model=model, **({"epochs": 3} if model == "ndnn" else {})).save(tmp_path / "m")
    median = test.chunk(time=50).clcp.distribution(clcp.load(tmp_path / "m")).quantile(0.5)
    assert np.abs(median - WEATHER.law.median()[320:].reshape(-1, 5, 6) - 3).mean() < 0.7


@pytest.mark.parametrize("name", ["percentile", "quantile", "threshold"])
def test_those_names_may_still_be_members_or_cells(name):
    plain = WEATHER.percentiles().rename(percentile="number")
    expected = plain.clcp.calibrate(HEAT, **RULE)
    as_members, as_cells = plain.rename(number=name), plain.rename(station=name)
    as_cells = clcp.pair(as_cells.forecast, as_cells.truth)
    for ds, named in ((as_members, {"member_dim": name}), (as_cells, {})):
        cal = ds.clcp.calibrate(HEAT, **RULE, **named)
        sets = ds.drop_vars("truth").clcp.predict(cal)
        np.testing.assert_array_equal(sets.warning, plain.clcp.predict(expected).warning)


def test_one_percentile_is_a_forecast_of_one_value():
    ds = WEATHER.percentiles()
    expected = ds.sel(percentile=50, drop=True).clcp.calibrate(clcp.Band(), **RULE).lam
    for chosen in (50, [50]):
        cal = ds.sel(percentile=chosen).clcp.calibrate(clcp.Band(), **RULE)
        assert cal.lam == expected
        with pytest.warns(clcp.ClcpWarning, match="percentile = 90"):
            ds.sel(percentile=np.add(chosen, 40)).clcp.predict(cal)


def test_cells_that_are_called_percentile_still_take_a_window():
    plain = WEATHER.percentiles().isel(time=slice(5)).rename(percentile="number")
    ds = plain.rename(station="percentile")
    steps = ds.forecast.expand_dims(step=pd.to_timedelta([12, 24], "h"))
    highest = clcp.open_forecast(steps, window=("0h", "24h"), reduce="max")
    pairs = clcp.pair(highest, ds.truth, daily="start")
    ours, expected = (each.clcp.losses(clcp.Band(), lambdas=[1]) for each in (pairs, plain))
    np.testing.assert_array_equal(ours, expected)


def test_a_store_fills_in_a_percentile_that_came_late(tmp_path):
    ds = WEATHER.percentiles().isel(time=[0, 1])
    early = ds.copy(deep=True)
    early["forecast"][1, :, 2] = np.nan
    early.clcp.to_store(tmp_path / "pairs.zarr")
    ds.clcp.to_store(tmp_path / "pairs.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "pairs.zarr"), ds)


@KINDS
def test_leads_and_seasonal_thresholds_in_any_chunks(kind):
    ds = getattr(WEATHER, kind)().isel(time=slice(60))
    ds = ds.expand_dims(step=pd.to_timedelta([0, 1], "h"))
    by_month = xr.DataArray([30.0, 31.0], {"month": [1, 2]}, attrs={"units": "degC"})
    expected = WEATHER.law.sf(np.where(np.arange(400) < 31, 30, 31)[:, None, None])[:60, :, 0]
    for each in (ds, ds.chunk({dim: 4 + 10 * (dim == "time") for dim in ds.dims})):
        chance = each.clcp.distribution().probability(above=by_month)
        np.testing.assert_allclose(chance.isel(step=1), expected, atol=0.02)


def test_a_users_function_gets_equally_spaced_quantiles_as_members():
    def spread(forecast):
        return forecast.min("number"), forecast.median("number"), forecast.max("number")

    ds = WEATHER.probabilities()
    sets = ds.clcp.predict(ds.clcp.calibrate(clcp.Band(), spread, **RULE))
    np.testing.assert_allclose(sets["median"], WEATHER.law.median()[..., 0])


def test_improvers_own_percentiles(real_data):
    path = real_data / "formats/mogreps_uk_percentiles.nc"
    law = clcp.open_forecast(path, "wind_speed").to_dataset(name="forecast").clcp.distribution()
    with xr.open_dataset(path) as ds:
        np.testing.assert_allclose(law.quantile([0.25, 0.5, 0.75])[0], ds.wind_speed)
        upper = ds.wind_speed.sel(percentile=75).reset_coords(drop=True)
        assert np.median(law.probability(above=upper).values) == pytest.approx(0.25)
