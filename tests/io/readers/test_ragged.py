"""Synthetic reports in CF's two ragged layouts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import ClcpError, open_truth

DAYS = pd.date_range("2021-07-01", periods=3)


def ragged(days, values, **link):
    ids = "site", ["B", "A", "C"], {"cf_role": "timeseries_id"}
    rain = "obs", values, {"units": "mm", "cell_methods": "time: sum"}
    bounds = ("obs", "nv"), np.c_[DAYS[days] - pd.Timedelta("6h"), DAYS[days]]
    time = "obs", DAYS[days], {"bounds": "time_bnds"}
    return xr.Dataset({"rain": rain, "id": ids, "time_bnds": bounds, **link}, {"time": time})


COUNTS = "site", [2, 3, 0], {"sample_dimension": "obs"}
INDEX = "obs", [1, 0, 1, 1, 0], {"instance_dimension": "site"}


@pytest.mark.parametrize(
    "ds",
    [
        ragged([0, 2, 0, 1, 2], [1, 2, 3, 4, 5], size=COUNTS),
        ragged([2, 2, 0, 1, 0], [5, 2, 3, 4, 1], index=INDEX),
    ],
)
def test_each_report_comes_to_its_station_and_time(ds, tmp_path):
    ds.to_netcdf(tmp_path / "a.nc", encoding={"time": {"units": "hours since 2021-01-01"}})
    truth = open_truth(tmp_path / "a.nc")
    np.testing.assert_array_equal(truth, [[1, 3, np.nan], [np.nan, 4, np.nan], [2, 5, np.nan]])
    assert truth["id"].values.tolist() == ["B", "A", "C"]
    assert truth.indexes["time"].equals(DAYS)
    assert truth.interval.values.tolist() == [6 * 3600] * 3


def test_two_values_for_one_time_and_a_short_file_are_refused():
    ds = ragged([0, 0, 0, 1, 2], [1, 2, 3, 4, 5], size=COUNTS)
    with pytest.raises(ClcpError, match="conflict at 2021-07-01"):
        open_truth(ds)
    with pytest.raises(ClcpError, match="counts reports or stations that it lacks"):
        open_truth(ds.isel(obs=slice(4)))
