"""`units=` and `missing=`, on synthetic gauges."""

import numpy as np
import pytest

import clcp_xr as clcp
from tests.gauges import gauge


@pytest.mark.parametrize("units", ["0.1 degC", "1/10 °C", "1e-1 degC", "0.1degC"])
@pytest.mark.parametrize("dtype", ["i2", "i8", "f4", "f8"])
def test_a_factor_is_multiplied_out_after_the_flags_are_found(units, dtype):
    truth = clcp.open_truth(gauge([304, -999, -3], dtype), units=units, missing=-999)
    np.testing.assert_array_equal(truth, np.array([30.4, np.nan, -0.3], truth.dtype))
    assert truth.units in ("degC", "°C")


def test_stated_units_outrank_the_label_and_convert_nothing():
    truth = clcp.open_truth(gauge([86, 95], units="degC"), units="degF")
    assert (truth.values.tolist(), truth.units) == ([86, 95], "degF")


def test_a_flag_is_found_in_any_precision():
    values = gauge(np.float32([1, -99.9, -99.8, 7]))
    found = clcp.open_truth(values, missing=["-99.9", "M", 7]).isnull()
    assert found.values.tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    "slip",
    [
        {"units": "warm"},
        {"units": 1},
        {"missing": [None]},
        {"unpack_limit": "20GB"},
        {"components": "u"},
    ],
)
def test_slips_are_refused_by_name(slip):
    with pytest.raises(clcp.ClcpError, match=f"{next(iter(slip))}="):
        clcp.open_truth(gauge([1]), **slip)
