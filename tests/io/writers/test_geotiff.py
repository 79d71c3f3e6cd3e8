"""GeoTIFF, read back by rasterio at each cell's own latitude and longitude."""

import numpy as np
import pytest
import rasterio
import rasterio.warp
import xarray as xr

import clcp_xr as clcp
from tests.io.writers import results
from tests.io.writers.results import IRREGULAR, LEVELS, REGULAR, issued, pairs


def sampled(path, east, north):
    with rasterio.open(path) as file:
        x, y = rasterio.warp.transform(4326, file.crs, east.ravel(), north.ravel())
        if file.crs.is_geographic:
            x = file.bounds.left + (np.array(x) - file.bounds.left) % 360
        rows, columns = rasterio.transform.rowcol(file.transform, x, y)
        assert file.width * file.height == east.size and min(*rows, *columns) == 0
        return file.read()[:, rows, columns].reshape(-1, *east.shape)


@pytest.mark.parametrize("name", REGULAR)
def test_every_cell_is_at_its_own_place(name, tmp_path):
    grid, east, north = REGULAR[name]
    result = issued(pairs(grid), LEVELS)
    expected = np.concatenate([result.warning_level, result.warning[0], result.probability[0]])
    assert set(np.nan_to_num(expected[0], nan=-1).flat) == {-1, 0, 1, 2}
    for each in (
        result,
        results.read_back(result, tmp_path).transpose(*list(grid.dims)[::-1], ...),
    ):
        each.clcp.to_geotiff(tmp_path / "w.tif")
        np.testing.assert_array_equal(
            sampled(tmp_path / "w.tif", east, north), expected.astype("f4")
        )


@pytest.mark.parametrize("cause", [*IRREGULAR, "stations", "no latitude"])
def test_a_grid_that_it_cannot_hold_is_refused_by_that_cause(cause, tmp_path):
    fields = {name: each[0] for name, each in IRREGULAR.items()}
    fields |= {"stations": results.STATIONS, "no latitude": xr.Dataset({"y": [1, 2], "x": [1, 2]})}
    with pytest.raises(clcp.ClcpError, match=cause):
        issued(pairs(fields[cause])).clcp.to_geotiff(tmp_path / "w.tif")
    assert not list(tmp_path.iterdir())


def test_each_band_has_its_interval_and_exact_edges(tmp_path):
    band = issued(results.lead_days(), clcp.Band(), alpha=[0.1, 0.3])
    band.clcp.to_geotiff(tmp_path / "w.tif")
    with rasterio.open(tmp_path / "w.tif") as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and np.isnan(file.nodata)
        assert (file.count, file.units[0], file.tags()["promise"]) == (10, "K", band.promise)
        assert file.descriptions[3].startswith("lower, 2020-07-12T12:00:00Z/2020-07-13T12:00:00Z")
        assert (file.tags(4)["alpha"], file.tags(1)["valid_end"]) == ("0.3", "2020-07-12T12:00:00Z")
        np.testing.assert_array_equal(file.read(4), band.lower.sel(alpha=0.3)[0, 1])


def test_a_shaped_probability_gives_way_to_the_chance(tmp_path):
    result = issued(pairs())
    result.assign(chance=result.probability / 2).clcp.to_geotiff(tmp_path / "w.tif")
    with rasterio.open(tmp_path / "w.tif") as file:
        assert [text.split(",")[0] for text in file.descriptions] == ["warning", "chance"]
        np.testing.assert_allclose(file.read(2), result.probability[0] / 2, rtol=1e-6)
        assert file.tags()["source"] == "synthetic"


def test_overviews_hold_only_levels(tmp_path):
    level = np.random.default_rng(0).choice([0.0, 3.0], (40, 1100))
    grid = results.plain(np.arange(40) / 4, np.arange(1100) / 4)[0]
    grid.assign(warning_level=(tuple(grid.dims), level)).clcp.to_geotiff(tmp_path / "w.tif")
    with rasterio.open(tmp_path / "w.tif", overview_level=0) as file:
        assert file.width == 550 and set(file.read(1).flat) == {0, 3}
