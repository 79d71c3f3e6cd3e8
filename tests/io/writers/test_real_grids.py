"""Real projected grids, from their files to a raster and a vector layer."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from tests.compliance import assert_strict_cf
from tests.io.writers import results
from tests.io.writers.test_geojson import holds
from tests.io.writers.test_geotiff import sampled

DATA = Path(os.environ.get("CLCP_TEST_DATA", "absent"))
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="needs CLCP_TEST_DATA")


@pytest.mark.parametrize(
    "name",
    [
        "cases/us_rain_grid.nc",
        "formats/uk_tmean_tmerc_celsius.nc",
        "formats/hrrr_surface_t.grib2",
        "formats/hrdps_rotated_cape.grib2",
    ],
)
def test_synthetic_warnings_lie_at_the_places_that_the_file_gives(name, tmp_path):
    path = DATA / name
    opened = (
        clcp.open_forecast(path)
        if "grib" in name
        else xr.open_dataset(path, decode_times=False).set_coords("crs")
    )
    grid = opened.isel(y=slice(-12, None), x=slice(-14, None)).coords.to_dataset()
    grid = grid.drop_vars(
        n for n, c in grid.coords.items() if n != "crs" and not {"x", "y"} & set(c.dims)
    )
    east, north = (
        grid[next(n for n in grid.coords if n.startswith(s))].values for s in ("lon", "lat")
    )
    result = results.issued(results.pairs(grid.drop_attrs(deep=False))).transpose(..., "y", "x")
    for each in (result, results.read_back(result, tmp_path)):
        (feature,) = results.as_geojson(each, tmp_path)["features"]
        np.testing.assert_array_equal(
            holds(feature["geometry"], east, north), result.warning[0] == 1
        )
        if "rotated" in name:
            with pytest.raises(clcp.ClcpError, match="rotated pole"):
                each.clcp.to_geotiff(tmp_path / "w.tif")
        else:
            each.clcp.to_geotiff(tmp_path / "w.tif")
            np.testing.assert_array_equal(
                sampled(tmp_path / "w.tif", east, north)[:1], result.warning
            )
    assert_strict_cf(tmp_path / "result.nc")
