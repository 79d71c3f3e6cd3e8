"""One synthetic forecast, shared out among files by station, percentile or threshold."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import ClcpError, open_forecast, open_truth

DAYS = pd.date_range("2021-07-01", periods=4)
SIDE = {"units": "K", "spp__relative_to_threshold": "greater_than"}


def whole(units, **labels):
    coords = {"time": DAYS, **labels, "station": ["C", "A", "B"]}
    array = xr.DataArray(0.0, coords, list(coords), "v", {"units": units})
    return array + np.arange(array.size).reshape(array.shape)


def test_stations_with_their_own_periods_and_units(no_compute):
    rain = whole("mm").assign_attrs(units="mm").assign_coords(lat=("station", [1.0, 2, 3]), lon=9)
    rain = rain.assign_coords(lon=rain.lat + 5)
    in_cm = (rain[:, 1] / 10).assign_attrs(units="cm")
    with no_compute():
        joined = open_truth([rain[:2, 0], in_cm[1:], rain[:, 2], rain[1:, 0]])
    assert joined.station.values.tolist() == ["C", "A", "B"]
    assert joined.latitude.values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(joined, rain.where(rain != 1))
    with pytest.raises(ClcpError, match="differ by up to 2"):
        open_truth([rain[:, 0], rain[:, 1], (rain[:, 0] + 2).assign_attrs(units="mm")]).compute()


@pytest.mark.parametrize("one", [lambda at: at, lambda at: [at]])
@pytest.mark.parametrize(
    ("name", "points", "attrs"),
    [("percentile", [10, 50, 90], {"units": "%"}), ("threshold", [300.0, 305, 310], SIDE)],
)
def test_a_file_for_each_percentile_or_threshold(name, points, attrs, one, tmp_path):
    array = whole("%", **{name: xr.Variable(name, points, attrs)}).assign_attrs(units="%")
    for at in range(3):
        for day in (0, 2):
            part = array.isel({name: one(at), "time": slice(day, day + 2)})
            part.to_netcdf(tmp_path / f"{2 - at}_{day}.nc")
    xr.testing.assert_identical(open_forecast(tmp_path).compute(), open_forecast(array).compute())


def test_thresholds_of_two_sides_are_not_joined():
    array = whole("%", threshold=xr.Variable("threshold", [300.0, 305], SIDE))
    below = array.threshold[1].assign_attrs(spp__relative_to_threshold="less_than")
    with pytest.raises(ClcpError, match="what their thresholds mean"):
        open_forecast([array[:, 0], array[:, 1].assign_coords(threshold=below.variable)])
