"""Wind speed from synthetic components."""

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from clcp_xr.cli import main
from tests.gauges import hourly, run

NAMES = ("u10", "v10")


def component(name, seed):
    one = run(0, [6, 12], name, units="m s-1").expand_dims(number=range(3), station=["a", "b"])
    return one.copy(data=np.random.default_rng(seed).normal(0, 8, one.shape))


U, V = component("u10", 0), component("v10", 1)
SPEED = np.sqrt(U**2 + V**2).transpose("time", "number", "step", "station")


def test_speed_is_taken_for_each_member_and_step_before_the_window():
    knots = (V * 3600 / 1852).assign_attrs(units="kt").isel(number=[2, 0, 1], station=[1, 0])
    found = clcp.open_forecast(
        iter([U, knots]), components=NAMES, window=("0h", "12h"), reduce="mean"
    )
    np.testing.assert_allclose(found.sel(station=["a", "b"]), SPEED.mean("step"))
    assert (found.standard_name, found.units) == ("wind_speed", "m s-1")


def test_a_member_with_one_component_is_missing():
    with pytest.warns(clcp.ClcpWarning, match="member 2"):
        found = clcp.open_forecast([U, V.isel(number=[0, 1])], components=NAMES)
    np.testing.assert_allclose(found, SPEED.where(SPEED.number < 2))


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ([U, V.assign_attrs(units="degree")], "'v10' is in 'degree'"),
        ([U.assign_coords(height=10), V.assign_coords(height=100)], "differ in 'height'"),
        ([U.rename(station="x"), V.rename(station="x_stag")], "staggered"),
        ([U.rename(None)], "names"),
        ([U], "no 'v10'"),
    ],
)
def test_what_is_no_pair_of_components_is_refused(arrays, cause):
    with pytest.raises(clcp.ClcpError, match=cause):
        clcp.open_forecast(arrays, components=NAMES)


def test_the_command_takes_components_units_and_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    xr.merge([run([3, -77], [6, 12], "u"), run(4, [6, 12], "v")]).to_netcdf("run.nc")
    xr.merge([hourly(60, "a"), hourly(np.where(np.arange(97) == 6, 55, 80), "b")]).to_netcdf("o.nc")
    line = (
        "ingest --forecast run.nc --components u,v --units m/s --missing -77 --truth o.nc "
        "--truth-components a,b --truth-missing 55 --truth-missing 1 --out pairs.zarr"
    )
    assert main([*line.split(), "--truth-units", "0.1 km/h"]) == 0
    stored = xr.load_dataset("pairs.zarr", engine="zarr")
    np.testing.assert_allclose(stored.forecast, [[18, np.nan]])
    np.testing.assert_allclose(stored.truth, [[np.nan, 10]])
