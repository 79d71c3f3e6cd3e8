"""Synthetic station reports at uneven times, against pandas on each station's own series."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import ClcpError, ClcpWarning, open_forecast, open_truth, pair
from tests.builders import hours

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.errors.ClcpWarning")
RUNS = pd.date_range("2021-07-01", periods=4)
HOURS = pd.date_range(RUNS[0], periods=24 * 5, freq="h")


def past(minutes):
    return HOURS + pd.Timedelta(minutes=minutes)


def reporting(*stations):
    rng = np.random.default_rng(0)
    series = [pd.Series(rng.normal(size=len(times)), times) for times in stations]
    table = pd.concat(series, axis=1, sort=True)
    return series, xr.DataArray(table, dims=("time", "station"), attrs={"units": "K"})


def forecast_for(truth, reduce=None, **options):
    coords = {"time": RUNS, "step": pd.to_timedelta([24, 36], "h"), "station": truth.station.values}
    run = xr.DataArray(np.zeros((4, 2, truth.station.size)), coords, attrs={"units": "K"})
    window = {"window": ("12h", "36h"), "reduce": reduce} if reduce else {}
    return open_forecast(run, **window, **options).drop_vars("valid_time").chunk(time=3)


def within(series, run, late=0):
    after = series.index - run - pd.Timedelta(minutes=late)
    return series[(after > hours(12)) & (after <= hours(36))]


@pytest.mark.parametrize("reduce", ["max", "min", "mean"])
@pytest.mark.parametrize(
    "stations",
    [
        [past(53)],
        [HOURS, past(20), past(40)],  # together they look like one even record
        [past(25).union(past(55)), past(51), pd.date_range(HOURS[0], HOURS[-1], freq="10min")],
    ],
)
def test_each_station_is_reduced_over_its_own_reports(stations, reduce, no_compute):
    series, truth = reporting(*stations)
    with no_compute():
        found = pair(forecast_for(truth, reduce), truth).truth
    expected = [[within(each, run).agg(reduce) for each in series] for run in RUNS]
    np.testing.assert_allclose(found, expected)


def test_a_report_a_few_minutes_late_is_its_hours():
    (series,), truth = reporting(past(4))
    expected = [within(series, run, late=4).mean() for run in RUNS]
    np.testing.assert_allclose(pair(forecast_for(truth, "mean"), truth).truth[:, 0], expected)


def test_a_special_report_counts_in_an_extreme_and_not_in_a_mean():
    special = RUNS[0] + pd.Timedelta("12h5min")
    (series,), truth = reporting(HOURS.union([special]))
    truth = truth.where(truth.time != special, 99)
    assert pair(forecast_for(truth, "max"), truth).truth[0] == 99
    mean = pair(forecast_for(truth, "mean"), truth).truth[0]
    np.testing.assert_allclose(mean, within(series.drop(special), RUNS[0]).mean())


def test_a_station_that_misses_an_hour_is_missing_alone():
    _, truth = reporting(past(53).delete(20), past(50))
    found = pair(forecast_for(truth, "max"), truth).truth
    assert np.argwhere(found.isnull().values).tolist() == [[0, 0]]


def test_an_instant_takes_each_stations_nearest_report():
    series, truth = reporting(past(53), past(25).union(past(55)), past(3).union(past(50)), past(30))
    found = pair(forecast_for(truth), truth).truth.sel(step="24h")
    for station, minutes in enumerate((-7, -5, 3)):
        expected = series[station][RUNS + pd.Timedelta(hours=24, minutes=minutes)]
        np.testing.assert_array_equal(found[:, station], expected)
    assert found[:, 3].isnull().all()
    _, truth = reporting(past(30))
    with pytest.raises(ClcpError, match="30 minutes past the hour"):
        pair(forecast_for(truth), truth)


def test_a_record_that_changes_its_rate():
    (series,), truth = reporting(HOURS[:48:3].union(HOURS[48:]))
    with pytest.warns(ClcpWarning, match="reporting rate changes: it is 1, 3 h"):
        found = pair(forecast_for(truth, "max"), truth).truth[:, 0]
    np.testing.assert_array_equal(found, [within(series, run).max() for run in RUNS])
    _, truth = reporting(HOURS.delete([14, 15, 17, 18]))
    with pytest.warns(ClcpWarning, match="Dropped 1 of 4"):
        pair(forecast_for(truth, "max"), truth)


def test_hourly_totals_that_end_just_before_the_hour():
    (series,), truth = reporting(past(53))
    found = pair(forecast_for(truth, "sum", covers="12h"), open_truth(truth, covers="1h")).truth
    np.testing.assert_allclose(found[:, 0], [within(series, run).sum() for run in RUNS])
