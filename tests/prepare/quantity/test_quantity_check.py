"""`pair` says when the labels name two quantities, and only then."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import ClcpWarning, pair

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.errors.ClcpWarning")


def labelled(name, **attrs):
    return xr.DataArray(np.ones(3), {"time": pd.date_range("2020", periods=3)}, None, name, attrs)


@pytest.mark.parametrize(
    ("forecast", "truth", "said"),
    [
        (labelled("t2m"), labelled("x", standard_name="dew_point_temperature"), "dew point"),
        (labelled("x", long_name="2 metre temperature"), labelled("d2m"), "dew point"),
        (labelled("si10"), labelled("x", standard_name="wind_speed_of_gust"), "gust"),
        (labelled("x", long_name="maximum temperature"), labelled("tn"), "minimum"),
        (labelled("x", standard_name="altitude"), labelled("x", standard_name="depth"), "depth"),
    ],
)
def test_another_quantity_is_noticed(forecast, truth, said):
    with pytest.warns(ClcpWarning, match=f"truth .* the {said}"):
        pair(forecast, truth, daily=True)


@pytest.mark.parametrize(
    ("forecast", "truth"),
    [
        (labelled("t2m"), labelled("obs", standard_name="air_temperature")),
        (labelled("t2m"), labelled("obs")),
        (labelled("tx"), labelled("x", long_name="daily maximum temperature")),
        (
            labelled("x", standard_name="precipitation_amount"),
            labelled("x", standard_name="thickness_of_rainfall_amount"),
        ),
    ],
)
def test_other_words_for_one_quantity_pass(forecast, truth):
    assert pair(forecast, truth, daily=True).sizes["time"] == 3
