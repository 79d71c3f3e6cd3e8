"""Flags that nobody declared, beside the records that must pass. The series are synthetic."""

import warnings

import numpy as np
import pytest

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
