"""The CRS and cell edges of a grid, against values worked out by hand."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from clcp_xr.metadata.space.georeference import cell_corners, georeference

LAMBERT = pyproj.CRS("+proj=lcc +lat_1=35 +lat_2=45 +lat_0=40 +lon_0=-95 +R=6371229")


@pytest.mark.parametrize(
    ("longitudes", "edges", "order"),
    [
        ([0, 90, 180, 270], [-225, -135, -45, 45, 135], [2, 3, 0, 1]),
        ([0, 90, 180, 270, 360], [-225, -135, -45, 45, 135], [2, 3, 0, 1]),
        ([0, 10, 350], [-15, -5, 5, 15], [2, 0, 1]),
        ([-170, 170, 180], [165, 175, 185, 195], [1, 2, 0]),
        ([260, 250], [-115, -105, -95], [1, 0]),
        ([20], [19, 21], [0]),
    ],
)
def test_edges_rise_without_a_seam(longitudes, edges, order):
    grid = georeference(xr.Dataset(coords={"lat": [12, 10], "lon": longitudes}))
    assert (grid.x.edges.tolist(), grid.x.order.tolist()) == (edges, order)
    assert (grid.y.edges.tolist(), grid.y.order.tolist()) == ([9, 11, 13], [1, 0])


def test_a_projected_grid_is_found_from_its_axes_or_its_places():
    x, y = np.array([0, 5e4, 1e5]), np.array([2e5, 2.5e5])
    east, north = pyproj.Proj(LAMBERT)(*np.meshgrid(x, y), inverse=True)
    mapping = {"crs": ((), 0, LAMBERT.to_cf())}
    places = {"latitude": (("x", "y"), north.T), "longitude": (("x", "y"), east.T)}
    in_km = {"x": ("x", x / 1e3, {"units": "km"}), "y": ("y", y / 1e3, {"units": "km"})}
    for coords in (in_km, places, places | {"x": [0, 1, 2], "y": [0, 1]}):
        grid = georeference(xr.Dataset(coords=coords | mapping))
        assert (grid.crs, grid.y.dim, grid.x.dim) == (LAMBERT, "y", "x")
        np.testing.assert_allclose(grid.x.edges, [-2.5e4, 2.5e4, 7.5e4, 1.25e5], atol=1)

    assert georeference(xr.Dataset(coords=places)) is None
    _, north, east = cell_corners(xr.Dataset(coords=places))
    corners = np.meshgrid(grid.x.edges, grid.y.edges, indexing="ij")
    np.testing.assert_allclose(pyproj.Proj(LAMBERT)(east, north), corners, atol=100)


def test_stations_are_no_grid():
    stations = xr.Dataset(coords={"lat": ("station", [1, 2]), "lon": ("station", [3, 4])})
    assert georeference(stations) is None and cell_corners(stations) is None
