"""Rates, running totals and directions over a window. It rains a synthetic 1 mm an hour."""

import numpy as np
import pytest

import clcp_xr as clcp
from tests.gauges import cases, gauge, hourly, marked, run

DAY = {"window": ("0h", "24h"), "reduce": "sum"}
RAIN = {"mm/h": 1, "kg m-2 s-1": 1 / 3600, "mm/day": 24, "m s-1": 1 / 3.6e6, "mm/3hr": 3}


def hours(array, lengths):
    return array.assign_coords(interval=("step", 3600 * np.array(lengths), {"units": "s"}))


@pytest.mark.parametrize("reduce", ["sum", "mean"])
@pytest.mark.parametrize("units", RAIN)
def test_rates_of_unequal_steps_give_the_gauges_total(units, reduce):
    rates = run(np.array([2, 2, 0, 1]) * RAIN[units], [3, 6, 12, 24], units=units)
    forecast = clcp.open_forecast(hours(rates, [3, 3, 6, 12]), window=DAY["window"], reduce=reduce)
    ds = clcp.pair(forecast, clcp.open_truth(hourly(1, "tp", units="mm"), covers="1h"))
    np.testing.assert_allclose([ds.forecast, ds.truth], 24)


@pytest.mark.parametrize("units", RAIN)
def test_a_truth_of_rates_is_summed_by_its_hours(units):
    forecast = clcp.open_forecast(run(6, [6, 12, 18, 24], "tp", units="mm"), covers="6h", **DAY)
    truth = clcp.open_truth(hourly(RAIN[units], units=units)[::3], covers="3h")
    ds = clcp.pair(forecast, truth)
    np.testing.assert_allclose([ds.forecast, ds.truth], 24)


def test_daily_truth_in_millimetres_a_day():
    forecast = clcp.open_forecast(run(24, [24], "tp", units="mm"), covers="24h", **DAY)
    ds = clcp.pair(forecast, gauge([7, 9], units="mm/day"), daily=True)
    assert (ds.forecast.values[0], ds.truth.values[0]) == (24, 7)


def test_a_days_total_takes_a_threshold_per_day_but_not_per_hour():
    window = {"window_start_hours": 0, "window_end_hours": 24, "window_reduce": "sum"}
    ds = marked(cases("mm", mean=20), window)

    def lam(limit):
        return ds.clcp.calibrate(clcp.Mask(above=limit), alpha=0.2, delta=0.2).lam.item()

    assert lam("20 mm/day") == lam("20 mm")
    with pytest.raises(clcp.ClcpError, match="only one is a rate"):
        lam("1 mm/h")


def test_a_rate_without_its_hours_is_refused():
    with pytest.raises(clcp.ClcpError, match=r"is a rate.*covers="):
        clcp.open_forecast(run(1, [12, 24], units="mm/h"), **DAY)


def test_an_archive_that_changes_its_intervals_and_units():
    steps = [6, 12, 18, 24, 30, 36]
    runs = [
        hours(run(6, steps, "tp", units="mm"), [6] * 6),
        hours(run(np.array(steps) / 500, steps, "tp", day=1, units="m"), steps),
        hours(run(9, range(3, 37, 3), "tp", day=2, units="mm"), [3] * 12),
        hours(run(6, steps, "tp", day=3, units="mm"), [6] * 6),
    ]
    day = {"window": ("12h", "36h"), "reduce": "sum"}
    np.testing.assert_allclose(clcp.open_forecast(runs, **day), [24, 48, 72, 24])
    with pytest.warns(clcp.ClcpWarning, match="1 forecast.* NaN, from 2021-07-02.*do not tile"):
        found = clcp.open_forecast([runs[0], runs[1][:, 2:]], **day)
    np.testing.assert_allclose(found, [24, np.nan])
    with pytest.raises(clcp.ClcpError, match=r"differ from one forecast.*window="):
        clcp.open_forecast(runs)


def test_subtracted_totals_make_no_negative_rain():
    def difference(totals, name="tp"):
        forecast = run(totals, [12, 36], name, units="mm")
        return clcp.open_forecast(forecast, covers="start", window=("12h", "36h"), reduce="sum")

    assert difference([7.7, 7.65]).values == 0
    assert difference([8, 3], "evaporation").values == -5
    with pytest.warns(clcp.ClcpWarning, match="less than the one before"):
        assert np.isnan(difference([8, 3]).values)


def test_directions_are_averaged_on_the_circle():
    marks = {"units": "degree", "standard_name": "wind_from_direction"}
    winds, window = run([350, 20], [6, 12], **marks), ("0h", "12h")
    truth = hourly(np.resize([340, 10], 97), **marks)
    ds = clcp.pair(clcp.open_forecast(winds, window=window, reduce="mean"), truth)
    np.testing.assert_allclose([ds.forecast, ds.truth], [[5], [355]])
    with pytest.raises(clcp.ClcpError, match="directions"):
        clcp.open_forecast(winds, window=window, reduce="max")
    ds = marked(cases("degree", mean=180), marks)
    with pytest.raises(clcp.ClcpError, match="is a direction"):
        ds.clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.2)
