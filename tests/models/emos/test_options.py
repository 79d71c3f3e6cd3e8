"""Climatology, speed, the neighbourhood, leads that share, and rain below zero. All synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import clcp_xr as clcp
from tests.models import weather

pytestmark = pytest.mark.filterwarnings("ignore:.*(flatters|useless set)")

RULE = {"alpha": 0.1, "delta": 0.1}


def error(ds, model):
    return float(abs(ds.clcp.distribution(model).quantile(0.5) - ds.truth).mean())


def test_climatology_is_each_stations_own_and_ignores_the_forecast(tmp_path):
    ds = weather.temperature(days=300, stations=6)
    ds.clcp.fit(model="climatology").save(tmp_path / "model.nc")
    model = clcp.load(tmp_path / "model.nc")
    found = ds.clcp.distribution(model).quantile([0.1, 0.5, 0.9])
    assert repr(model).startswith("Climatology")
    assert float(abs(found - ds.truth.quantile([0.1, 0.5, 0.9], "time")).max()) < 1
    other = ds.assign(forecast=ds.forecast.copy(data=ds.forecast.values[::-1] + 3))
    xr.testing.assert_equal(other.clcp.distribution(model).quantile([0.1, 0.5, 0.9]), found)


def test_climatology_of_rain_has_its_share_of_dry_days():
    ds = weather.gauges(days=300)
    ds.truth[:] = np.random.default_rng(0).normal(-0.5, 2, ds.truth.shape).clip(0) ** 2
    wet = ds.clcp.distribution(ds.clcp.fit(model="climatology")).probability(above=0)
    assert float(wet.mean()) == pytest.approx(float((ds.truth > 0).mean()), abs=0.015)


def test_the_law_of_speed_is_recovered_with_its_calms(tmp_path):
    ds = weather.wind(days=1500, stations=4)
    location = 0.8 * ds.forecast.mean("number") - 1
    ds.truth[:] = np.random.default_rng(1).normal(location, 1.5).clip(0)
    ds.clcp.fit(model="emos", speed=True).save(tmp_path / "model.nc")
    law = ds.clcp.distribution(clcp.load(tmp_path / "model.nc"))
    for speed in (0, 6):
        expected = stats.norm.sf(speed, location, 1.5)
        assert abs(law.probability(above=speed) - expected).mean() < 0.015
    assert abs(law.quantile(0.1) - stats.norm.ppf(0.1, location, 1.5).clip(0)).mean() < 0.08
    assert (law.probability(below=0) == 0).all()


def test_the_neighbourhood_shrinks_a_mask_for_misplaced_showers(tmp_path, no_compute):
    train, rest = weather.showers(days=160).clcp.split((0.5, 0.5))
    train.clcp.fit(model="emos", neighbourhood=True).save(tmp_path / "model.nc")
    near, plain = (
        rest.clcp.calibrate(clcp.Mask(above="2 mm"), model, **RULE)
        for model in (clcp.load(tmp_path / "model.nc"), train.clcp.fit(model="emos"))
    )
    assert rest.clcp.verify(near).mean_size < 0.75 * rest.clcp.verify(plain).mean_size
    with no_compute():
        lazy = rest.chunk(time=30, x=5).clcp.predict(near)
    xr.testing.assert_allclose(lazy.probability, rest.clcp.predict(near).probability)


def test_the_neighbourhood_of_a_station_is_found_by_distance():
    """Fours of stations, listed in no order, whose truth is the mean forecast of the four."""
    ds = weather.temperature(days=150, stations=24, bias=0)
    town = np.random.default_rng(0).permutation(np.arange(24) // 4)
    ds["truth"] = ds.truth.copy(data=ds.truth.values @ (town[:, None] == town) / 4)
    with pytest.raises(clcp.ClcpError, match="latitude and longitude"):
        ds.clcp.fit(model="emos", neighbourhood=True)
    ds = ds.assign_coords(lat=("station", 5.0 * town), lon=("station", np.arange(24) / 50))
    assert error(ds, ds.clcp.fit(model="emos", neighbourhood=True)) < 0.5
    assert error(ds, ds.clcp.fit(model="emos")) > 1


def test_leads_share_on_a_short_record_but_only_at_one_time_of_day():
    ds = weather.temperature(days=110, stations=8, leads=8)
    ds = ds.assign_coords(step=pd.to_timedelta(12 * np.arange(8), "h"))
    ds.forecast[:, ::2] += 5  # too warm at night
    train, later = ds.isel(time=slice(8)), ds.isel(time=slice(8, None))
    shared, apart = (train.clcp.fit(model="emos", share_leads=on) for on in (True, False))
    least = np.sqrt(2 / np.pi)  # the mean size of the truth's own noise
    assert error(later, shared) - least < 0.6 * (error(later, apart) - least)


@pytest.mark.filterwarnings("error::clcp_xr.ClcpWarning")
@pytest.mark.parametrize(("units", "size"), [("mm", 1), ("kg m-2", 1), ("m", 1e-3), ("mm/day", 1)])
@pytest.mark.parametrize("task", [clcp.Band(), clcp.Band(minimum=0)], ids=repr)
def test_slightly_negative_rain_is_dry_and_the_promise_says_so(task, units, size):
    clean = weather.gauges(days=120) * size
    for name in clean:
        clean[name].attrs.update(units=units, long_name="precipitation")
    noise = np.random.default_rng(0).uniform(-0.03, 0, clean.truth.shape) * size
    noisy = clean.assign(truth=clean.truth.where(clean.truth > 0, noise))
    found = []
    for ds in (clean, noisy):
        train, calib, test = ds.clcp.split((0.4, 0.3, 0.3))
        cal = calib.clcp.calibrate(task, train.clcp.fit(task, "emos"), **RULE)
        found.append((float(cal.lam), float(test.clcp.verify(cal).mean_loss)))
    assert found[0] == found[1]
    assert f"down to {-0.2 * size:g} " in cal.promise


def test_a_plot_shows_slightly_negative_rain_inside_the_band():
    ds = weather.gauges(days=40, stations=1).isel(station=0)
    ds["truth"] = ds.truth.where(ds.truth > 0, -0.05)
    cal = ds.clcp.calibrate(clcp.Band(minimum=0), **RULE)
    outside = round(40 * float(ds.clcp.verify(cal).exceedance))
    ax = Figure().subplots()
    clcp.plot.band_series(ds.clcp.predict(cal), ds, ax=ax)
    assert f"Truth outside ({outside})" in [line.get_label() for line in ax.lines]


def test_rain_far_below_zero_is_still_a_miss():
    ds = weather.gauges(days=30)
    ds["truth"] = ds.truth.where(ds.truth > 0, -0.3)
    with pytest.raises(clcp.ClcpError, match="below the band's minimum"):
        ds.clcp.calibrate(clcp.Band(minimum=0), **RULE)
