import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr.datasets import simulate
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.time.window import Window

FIELD = ["latitude", "longitude"]
PLAIN = {"latitude": 34.0, "longitude": 116.0}
RIDGE = {"latitude": 31.5, "longitude": 110.0}


@pytest.fixture(scope="module")
def record():
    return simulate(years=3, members=11).compute()


@pytest.fixture(scope="module")
def error(record):
    return record.forecast.mean("number") - record.truth


def anomaly(array):
    return array.groupby("time.month") - array.groupby("time.month").mean()


def correlation(array, **shift):
    return float(xr.corr(array, array.shift(shift)))


def test_default_is_lazy_and_shaped_like_the_papers_data(no_compute):
    with no_compute():
        ds = simulate()
    assert ds.forecast.sizes == {"time": 5114, "number": 51, "latitude": 27, "longitude": 27}
    assert ds.truth.dims == ("time", *FIELD)
    assert ds.time[-1] == np.datetime64("2020-12-31")
    np.testing.assert_array_equal(ds.latitude, np.arange(42, 28.9, -0.5))
    np.testing.assert_array_equal(ds.longitude, np.arange(109, 122.1, 0.5))
    assert (ds.valid_time - ds.time == pd.Timedelta("36h")).all()


@pytest.mark.parametrize(("variable", "reduce"), [("tmax", "max"), ("tmin", "min")])
def test_says_what_it_is(variable, reduce):
    ds = simulate(days=2, variable=variable, members=1, shape=(1, 3)).compute()
    assert Window.from_attrs(ds.forecast.attrs) == Window(12, 36, reduce)
    assert ds.forecast.dtype == ds.truth.dtype == np.float32
    for label in (ds.title, ds.source, ds.forecast.long_name, ds.truth.long_name):
        assert "synthetic" in label.lower()


def test_a_date_has_the_same_values_in_any_record(record):
    short = simulate(start="2007-03-01", days=9, members=11)
    xr.testing.assert_identical(short.compute(), record.sel(time=short.time))


def test_seeds_differ_when_computed_together():
    first, second = (simulate(days=3, start="1969-12-30", seed=seed) for seed in (0, 1))
    difference = abs(first - second).mean().compute()
    assert difference.truth > 0.5
    assert difference.forecast > 0.5


@pytest.mark.parametrize(
    ("variable", "happens", "days_in_paper", "season"),
    [
        ("tmax", lambda kelvin: kelvin > 308.15, 1200, "JJA"),
        ("tmin", lambda kelvin: kelvin < 258.15, 1233, "DJF"),
    ],
)
def test_events_are_as_common_as_in_the_paper(variable, happens, days_in_paper, season):
    event = happens(simulate(variable=variable).truth).any(FIELD).compute()
    assert float(event.mean()) == pytest.approx(days_in_paper / 4945, abs=0.025)
    assert event[event.time.dt.season == season].sum() > 0.7 * event.sum()


def test_has_seasons(record):
    monthly = record.truth.mean(FIELD).groupby("time.month").mean()
    assert 20 < monthly.sel(month=7) - monthly.sel(month=1) < 35


def test_heat_and_cold_come_in_spells(record):
    departure = anomaly(record.truth.sel(PLAIN)).to_numpy()
    for extreme in (
        departure > np.quantile(departure, 0.9),
        departure < np.quantile(departure, 0.1),
    ):
        # Independent days would give 0.1.
        assert extreme[1:][extreme[:-1]].mean() > 0.3


def test_errors_are_correlated_in_space_and_time(error):
    random_part = anomaly(error)
    for dim in FIELD:
        assert correlation(random_part, **{dim: 1}) > 0.8
        assert abs(correlation(random_part, **{dim: 20})) < 0.3
    assert 0.25 < correlation(random_part, time=1) < 0.55
    assert abs(correlation(random_part, time=10)) < 0.1


def test_bias_follows_terrain_and_season(record, error):
    assert record.truth.sel(RIDGE).mean() < record.truth.sel(RIDGE | {"longitude": 113}).mean() - 4
    assert error.sel(RIDGE).mean() > 1.5
    plain = error.sel(PLAIN).groupby("time.season").mean()
    assert plain.sel(season="JJA") < plain.sel(season="DJF") - 0.3 < 0


def test_spread_is_too_small_even_without_the_bias(record, error):
    spread = np.sqrt(record.forecast.var("number", ddof=1).mean())
    assert 0.35 < spread / anomaly(error).std() < 0.7


def test_skill_varies_by_day_and_the_spread_tells(record, error):
    daily_error = anomaly(error).std(FIELD)
    assert daily_error.quantile(0.9) > 2 * daily_error.quantile(0.1)
    assert xr.corr(daily_error, record.forecast.std("number").mean(FIELD)) > 0.5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"variable": "rain"}, "tmax"),
        ({"years": 0}, "years=0"),
        ({"years": 400}, "2261"),
        ({"days": 2.5}, "days=2.5"),
        ({"members": 0}, "members=0"),
        ({"shape": 27}, "shape=27"),
        ({"shape": (3, 0)}, r"shape\[1\]"),
        ({"seed": -1}, "seed=-1"),
        ({"start": "soon"}, "plain date"),
        ({"start": "2007-01-01 12:00"}, "plain date"),
    ],
)
def test_refuses_bad_options(options, cause):
    with pytest.raises(ClcpError, match=cause):
        simulate(**options)


def test_lead_days_share_one_truth_keep_the_first_day_and_lose_skill():
    options = {"days": 60, "members": 5, "shape": (6, 6)}
    one, three = simulate(**options).compute(), simulate(**options, lead_days=3).compute()
    xr.testing.assert_equal(three.isel(step=0), one)
    np.testing.assert_array_equal(three.truth[:-2, 2], one.truth[2:])
    assert three.forecast.attrs["window_end_hours"] == [36, 60, 84]
    assert (three.valid_time == three.time + three.step).all()
    errors = (
        (three.forecast.mean("number") - three.truth).std("time").mean(["latitude", "longitude"])
    )
    assert (errors.diff("step") > 0).all()
