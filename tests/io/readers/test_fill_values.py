"""Gaps in synthetic NetCDF and Zarr files, however they are marked."""

import netCDF4
import numpy as np
import pytest
import zarr

import clcp_xr as clcp

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.ClcpWarning")


@pytest.mark.parametrize(
    ("dtype", "stored", "attrs", "expected"),
    [
        ("f4", [1, -0.9, 0], {"missing_value": np.float64(-0.9)}, [1, np.nan, 0]),
        ("f4", [1, -999.9, 7], {"missing_value": "-999.9, 7"}, [1, np.nan, np.nan]),
        ("f8", [1, -1, 0], {"FillValue": -1}, [1, np.nan, 0]),
        ("f4", [1, 2, 3], {"missing_value": "none"}, [1, 2, 3]),
        ("f4", [1, -999], {"missing_value": np.float32(-999)}, [1, np.nan, np.nan]),
        ("i2", [10, 20], {"scale_factor": np.float32(0.1)}, [1, 2, np.nan]),
        ("i4", [1, 2], {}, [1, 2, np.nan]),
        ("i2", [10, -9999, 0], {"scale_factor": 0.1, "missing_value": -999.9}, [1, np.nan, 0]),
        (
            "i2",
            [-32767, 0, 32767],
            {"scale_factor": 50 / 32767, "add_offset": 50.0},
            [0, 50, 100],
        ),
    ],
)
def test_netcdf(tmp_path, dtype, stored, attrs, expected):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 3)
        time = file.createVariable("time", "i4", ("time",))
        time.units, time[:] = "days since 2021-07-01", range(3)
        rain = file.createVariable("rain", dtype, ("time",))
        rain.set_auto_maskandscale(False)
        rain.setncatts({"units": "mm", **attrs})
        rain[: len(stored)] = stored
    np.testing.assert_allclose(clcp.open_truth(tmp_path / "a.nc"), expected, atol=1e-6)


def test_zarr_2_fills_with_zero_by_default(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    for name, units in {"time": "days since 2021-07-01", "rain": "mm", "t2m": "K"}.items():
        attrs = {"_ARRAY_DIMENSIONS": ["time"], "units": units}
        group.create_array(name, shape=(2,), dtype="f4", fill_value=0, attributes=attrs)[1] = 280
    with pytest.warns(clcp.ClcpWarning, match="'rain' the fill_value 0"):
        rain, heat = (clcp.open_truth(tmp_path / "a.zarr", name) for name in ("rain", "t2m"))
    np.testing.assert_array_equal([rain, heat], [[0, 280], [np.nan, 280]])
    assert rain.time[0] == np.datetime64("2021-07-01")
