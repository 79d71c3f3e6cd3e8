"""What a calibration says of its false alarms."""

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from recipes import real_cases
from tests import synthetic
from tests.synthetic import MASK, PROBABILITY

RULE = {"alpha": 0.1, "delta": 0.1}


def test_a_rare_heat_warning_that_is_nearly_all_false_says_so(real_data):
    earlier, later = real_cases.tunisia().clcp.split((0.5, 0.5))
    with pytest.warns(clcp.ClcpWarning, match="nearly all of the warning is false.*InnerMask"):
        calibration = earlier.clcp.calibrate(clcp.Mask(above="42 degC"), **RULE)
    assert later.clcp.verify(calibration).false_alarm_ratio > 0.98
    assert calibration.cost.false_alarm_ratio > 0.98


def test_the_cost_by_hand():
    p = [[0.8, 0.1, 0.0, 0.9]] * 9 + [[0.85, 0.0, 0.0, 0.0], [0.3, 0.0, 0.0, 0.0]]
    ds = synthetic.table(p=p, truth=[[1.0, 0, 0, 0]] * 9 + [[0.0] * 4] * 2)
    calibration = ds.clcp.calibrate(MASK, PROBABILITY, **RULE)
    words = "warns on 10 of 11 days; 53% of warned cells are false alarms; 12.5% of the area"
    assert words in repr(calibration) and words in calibration._repr_html_()
    assert (
        ds.clcp.calibrate(clcp.Band(), clcp.Given(lower="p", median="p", upper="p"), **RULE).cost
        is None
    )


@pytest.mark.filterwarnings("ignore:.*flatters")
def test_on_large_fields_it_is_an_estimate_that_says_so():
    ds = synthetic.ensemble(60, shape=(12, 70), members=3)
    ds["truth"][::3] -= 20
    thirds = xr.DataArray(np.arange(70) // 50, dims="lon", name="part")
    options = {"weights": "area", "by": ["time.month", thirds]}
    calibration = ds.clcp.calibrate(clcp.Mask(above="36 degC"), **RULE, **options)
    report, cost = ds.clcp.verify(calibration), calibration.cost
    assert "about" in repr(calibration) and "Estimated" in cost.quiet_size.comment
    np.testing.assert_array_equal(cost.n_warned, report.group_n_warned)
    for name in ("false_alarm_ratio", "quiet_size"):
        np.testing.assert_allclose(cost[name], report[f"group_{name}"], atol=0.02)
        np.testing.assert_allclose(cost[name][:, 1], report[f"group_{name}"][:, 1])
