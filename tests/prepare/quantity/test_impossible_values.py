"""Flags that nobody declared, beside the records that must pass. The series are synthetic."""

import warnings

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from tests.gauges import cases, gauge


@pytest.mark.parametrize(
    ("name", "units", "possible", "impossible"),
    [
        ("rain", "mm", [-0.08, 0, 1825, 26470], [-9999, -99.9, -9, 9999, 32767, 1e20]),
        ("tp", "m", [-1e-5, 1.8], [-1, 999]),
        ("pr", "kg m-2 s-1", [0, 0.08], [-999, 1e20]),
        ("tmax", "degC", [-89.2, 56.7], [-99.9, 99.9, 303]),
        ("t2m", "K", [-5, 184, 330], [-999, 9999]),
        (None, "°F", [-128.6, 134], [-999, 9999.9]),
        (None, "mm", [-300, 9999], [-999, 9.97e36]),
        ("wind_speed", "knots", [0, 220], [-9, 999.9]),
        ("u_component_of_wind_speed", "m/s", [-30, 30], [-999]),
        ("zonal_wind_speed", "m/s", [-30, 30], [999.9]),
        ("snowfall_limit", "m", [0, 3500], [1e20]),
        ("precipitation_bias", "mm", [-70, 12], []),
        ("accumulated_temperature", "degC", [0, 1700], []),
        ("tcc", "(0 - 1)", [0, 1.001], [80]),
        ("wind_direction", "degree", [-180, 360], [990]),
        ("precipitation_anomaly", "mm", [-999, 12], []),
        ("elevation", "m", [-9999, 8848], [1e20]),
    ],
)
def test_records_pass_and_flags_do_not(name, units, possible, impossible):
    with warnings.catch_warnings(action="error", category=clcp.ClcpWarning):
        clean = clcp.open_truth(gauge(possible, "f4", name, units=units)).values
        flagged = clcp.open_truth(gauge(possible + impossible, "f4", name, units=units))
    np.testing.assert_array_equal(clean, np.float32(possible))
    if impossible:
        with pytest.warns(clcp.ClcpWarning, match="not possible.*missing="):
            np.testing.assert_array_equal(flagged, [*clean, *[np.nan] * len(impossible)])


def test_whole_numbers_cannot_be_nan_and_are_refused():
    rain = gauge([1, -999], "i2", "rain", units="mm")
    with pytest.raises(clcp.ClcpError, match="-999 mm"):
        clcp.open_truth(rain).compute()
    np.testing.assert_array_equal(clcp.open_truth(rain, missing=-999), [1, np.nan])


def test_a_forecast_may_stray_below_zero():
    assert clcp.open_forecast(gauge([-7, 1], name="rain", units="mm")).values[0] == -7


@pytest.mark.parametrize("chunked", [False, True])
def test_a_dataset_that_no_reader_saw(chunked):
    ds = cases("degC", mean=30)
    ds["truth"][::3, 0] = np.nan
    expected = ds.clcp.calibrate(clcp.Band(), alpha=0.1, delta=0.1).lam
    ds = ds.fillna(-999).chunk(time=10) if chunked else ds.fillna(-999)
    with pytest.warns(clcp.ClcpWarning, match="'truth' holds -999 degC"):
        assert ds.clcp.calibrate(clcp.Band(), alpha=0.1, delta=0.1).lam == expected


@pytest.mark.parametrize("model", [None, "emos"])
@pytest.mark.parametrize("task", [clcp.Band(), clcp.Mask(above="30 degC")])
@pytest.mark.parametrize(("units", "mean", "flag"), [("degC", 30, -99.9), ("K", 303, 999.9)])
def test_a_flag_among_members_is_no_member(model, task, units, mean, flag):
    gappy = cases(units, mean).astype("f4")
    gappy["forecast"][::3, 1, 2] = np.nan

    def sets(ds):
        fitted = model and ds.isel(time=slice(20)).clcp.fit(model=model)
        later = ds.isel(time=slice(20, None)).chunk(time=10)
        return later.clcp.predict(later.clcp.calibrate(task, fitted, alpha=0.3, delta=0.3)).load()

    with pytest.warns(clcp.ClcpWarning, match=f"'forecast' holds {flag}"):
        flagged = sets(gappy.fillna(np.float32(flag)))
    xr.testing.assert_equal(flagged, sets(gappy))


def test_celsius_labelled_as_kelvin_is_noticed_and_anomalies_are_not():
    with pytest.warns(clcp.ClcpWarning, match="in K, but its values are below 100"):
        assert clcp.open_truth(gauge([18, 31], name="t2m", units="K")).values.tolist() == [18, 31]
    with warnings.catch_warnings(action="error", category=clcp.ClcpWarning):
        clcp.open_truth(gauge([-6, 2, 14], name="t2m", units="K")).compute()


def test_opened_values_are_screened_again_only_once_they_have_changed():
    opened = clcp.open_truth(gauge([1, 150], name="rain", units="mm"))
    assert clcp.open_truth(opened).data.name == opened.data.name
    for changed in (opened.copy(data=opened.data**3), opened.assign_attrs(units="m")):
        with pytest.warns(clcp.ClcpWarning, match="not possible"):
            np.testing.assert_array_equal(clcp.open_truth(changed), [1, np.nan])
