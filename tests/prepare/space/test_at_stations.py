"""Grids brought to stations, and networks that change. All data is synthetic."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import clcp_xr as clcp
from clcp_xr import ClcpError, ClcpWarning, pair
from clcp_xr.cli import main

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.errors.ClcpWarning")
DAYS, RULE = pd.date_range("2021-01-01", periods=60), {"alpha": 0.3, "delta": 0.2}
KELVIN = {"units": "K"}


def observed(latitude, longitude, values=0.0, days=DAYS[:1], attrs=KELVIN):
    coords = {"time": days, "station": list("ABCDEFGH")[: len(latitude)]}
    array = xr.DataArray(np.zeros((len(days), len(latitude))) + values, coords, attrs=attrs)
    return array.assign_coords(latitude=("station", latitude), longitude=("station", longitude))


def smooth(latitude, longitude):
    return latitude + 50 * np.sin(np.deg2rad(longitude))


def on_grid(kind, centre):
    """`smooth` within 100 km or more of (50, centre), with its cells' latitudes and longitudes."""
    if kind == "regular":
        axes = {"lat": np.arange(52, 48, -0.1), "lon": (centre + np.arange(-2, 2, 0.1)) % 360}
        places = np.meshgrid(*axes.values(), indexing="ij")
        return xr.DataArray(smooth(*places), axes), places
    mapping = {
        "grid_mapping_name": "lambert_azimuthal_equal_area",
        "latitude_of_projection_origin": 60.0,
        "longitude_of_projection_origin": centre - 20.0,
    }
    projection = pyproj.Proj(proj="laea", lat_0=60, lon_0=centre - 20, ellps="WGS84")
    x, y = (middle + np.arange(-15e4, 15e4, 1e4) for middle in projection(centre, 50))
    east, north = projection(*np.meshgrid(x, y), inverse=True)
    array = xr.DataArray(smooth(north, east), dims=("y", "x"))
    if kind == "projected":
        axes = {"x": ("x", x / 1000, {"units": "km"}), "y": ("y", y / 1000, {"units": "km"})}
        array = array.assign_coords(**axes, crs=((), 0, mapping)).assign_attrs(grid_mapping="crs")
        return array, (north, east)
    array = array.assign_coords(lat=(array.dims, north), lon=(array.dims, east))
    if kind == "unstructured":
        array = array.stack(values=array.dims, create_index=False)
        array = array[np.random.default_rng(0).permutation(array.size)]
    return array, (north, east)


@pytest.mark.parametrize("centre", [0, 180])
@pytest.mark.parametrize("kind", ["regular", "curvilinear", "projected", "unstructured"])
def test_any_grid_comes_to_the_stations(kind, centre, no_compute):
    grid, cells = on_grid(kind, centre)
    grid = grid.expand_dims(time=DAYS[:1]).assign_attrs(KELVIN).chunk(7)
    north = np.array([50.02, 49.43, 50.61, 50.33, 55, np.nan])
    east = (centre + np.array([-0.02, 0.58, -0.77, 0.03, 0, 0]) + 180) % 360 - 180
    with no_compute(), pytest.warns(ClcpWarning, match="2 of the 6 stations lie outside.*E, F"):
        found = {m: pair(grid, observed(north, east), regrid=m) for m in ("linear", "nearest")}
    expected = np.r_[smooth(north, east)[:4], np.nan, np.nan]
    np.testing.assert_allclose(found["linear"].forecast[0], expected, atol=3e-4)
    earth = pyproj.Geod(ellps="WGS84")
    for station in range(4):
        here = (np.full_like(cells[0], each[station]) for each in (east, north))
        nearest = earth.inv(*here, *cells[::-1])[2].argmin()
        assert found["nearest"].forecast[0, station] == smooth(*cells).flat[nearest]
    assert found["nearest"].forecast[0, 4:].isnull().all()


@pytest.mark.parametrize("two_dimensional", [False, True])
def test_a_global_grid_has_no_seam(two_dimensional):
    axes = {"time": DAYS[:1], "lat": [-1.0, 0, 1], "lon": np.arange(360.0)}
    grid = xr.DataArray(np.tile(axes["lon"], (1, 3, 1)), axes, attrs=KELVIN)
    if two_dimensional:
        north, east = (each.values for each in xr.broadcast(grid.lat, grid.lon))
        grid = grid.drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
        grid = grid.assign_coords(lat=(("j", "i"), north), lon=(("j", "i"), east))
    found = pair(grid, observed([0.2], [-0.25]), regrid="linear").forecast
    np.testing.assert_allclose(found, 359 / 4, rtol=1e-3)


def test_a_rotated_grid():
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    axes = {"time": DAYS[:1], "rlat": [-1.0, 0, 1], "rlon": [359.0, 360, 361]}
    grid = xr.DataArray(np.arange(9.0).reshape(1, 3, 3), axes, attrs=KELVIN | {"grid_mapping": "p"})
    grid = grid.assign_coords(p=((), 0, {"grid_mapping_name": "rotated_latitude_longitude"} | pole))
    # This pole puts the grid's origin at 50° N, 10° E.
    found = pair(grid, observed([50, 50.5], [10.0, 10]), regrid="linear").forecast
    np.testing.assert_allclose(found, [[4, 5.5]], atol=1e-6)


def test_directions_are_mixed_as_vectors():
    axes, degrees = {"time": DAYS[:1], "lat": [0.0, 1], "lon": [0.0, 1]}, {"units": "degrees"}
    grid = xr.DataArray([[[340.0, 10], [340, 10]]], axes, attrs=degrees)
    station, between = observed([0.5], [0.5], attrs=degrees), grid[..., :1].assign_coords(lon=[0.5])
    np.testing.assert_allclose(pair(grid, station, regrid="linear").forecast, 355)
    np.testing.assert_allclose(pair(station, grid, regrid="linear").truth, 355)
    np.testing.assert_allclose(pair(between, grid, regrid="linear").truth, 355)


@pytest.fixture(scope="module")
def world():
    random = np.random.default_rng(0)
    axes = {"time": DAYS, "number": range(5), "latitude": [3.0, 2, 1], "longitude": [4.0, 5, 6]}
    weather = random.normal(290, 4, (60, 1, 3, 3))
    grid = xr.DataArray(weather + random.normal(0, 1, (60, 5, 3, 3)), axes, name="t", attrs=KELVIN)
    north, east = [1.2, 2.9, 2.0, 1.6], [4.4, 5.3, 6.0, 5.9]
    formula = RegularGridInterpolator(
        [axes["latitude"], axes["longitude"]], grid.values.T.swapaxes(0, 1)
    )
    expected = formula(np.c_[north, east]).T
    values = expected.mean(axis=1) + np.arange(4) + random.normal(0, 1, (60, 4))
    return grid, observed(north, east, values, DAYS).rename("t"), expected


@pytest.fixture(scope="module")
def ds(world):
    return pair(*world[:2], regrid="linear").compute()


def test_the_forecast_at_stations_agrees_with_scipy(world, ds):
    grid, truth, expected = world
    np.testing.assert_allclose(ds.forecast, expected)
    one = pair(grid, truth.isel(station=1), regrid="linear")
    np.testing.assert_allclose(one.forecast, expected[..., 1])
    part = pair(grid, truth, regrid="linear", region={"latitude": (1.1, 1.7)})
    np.testing.assert_allclose(part.forecast, expected[..., [0, 3]])
    holed = grid.where(grid.longitude != 5)
    np.testing.assert_allclose(
        pair(holed, truth, regrid="linear").forecast[..., 2], expected[..., 2]
    )


def test_what_cannot_come_to_stations_is_refused(world, ds):
    grid, truth, _ = world
    with pytest.raises(ClcpError, match="Pass regrid="):
        pair(grid, truth)
    with pytest.raises(ClcpError, match="one latitude and longitude"):
        pair(grid, truth.drop_vars("latitude"), regrid="linear")
    with pytest.raises(ClcpError, match="do not overlap in space"):
        pair(grid, truth.assign_coords(latitude=-truth.latitude), regrid="linear")
    with pytest.raises(ClcpError, match="regrid='linear'"):
        pair(grid, truth, regrid="nearest").clcp.predict(ds.clcp.calibrate(clcp.Band(), **RULE))
    own = ds.assign(forecast=ds.forecast.drop_attrs(deep=False).assign_attrs(KELVIN))
    with pytest.raises(ClcpError, match="the present one is a grid"):
        grid.to_dataset(name="forecast").clcp.predict(own.clcp.calibrate(clcp.Band(), **RULE))


@pytest.mark.parametrize("where", [slice(None), 1])
def test_a_calibration_and_a_model_bring_a_new_grid_to_their_stations(
    world, ds, where, tmp_path, no_compute
):
    ds, grid = ds.isel(station=where), world[0].sortby("latitude").to_dataset(name="forecast")
    model = ds.isel(time=slice(30)).clcp.fit(model="emos")
    ds.isel(time=slice(30, 50)).clcp.calibrate(clcp.Band(), model, **RULE).save(tmp_path / "c.nc")
    cal, new = clcp.load(tmp_path / "c.nc"), {"time": slice(50, None)}
    with no_compute():
        band = grid.chunk().clcp.predict(cal)
    xr.testing.assert_allclose(band.upper.variable, ds.clcp.predict(cal).upper.variable)
    medians = [each.clcp.distribution(model).quantile(0.5) for each in (grid, ds)]
    np.testing.assert_allclose(*medians)
    reports = [each.isel(new).clcp.verify(cal) for each in (grid.assign(truth=ds.truth), ds)]
    np.testing.assert_allclose(*(report["size"] for report in reports))


@pytest.mark.parametrize("by", [None, "station"])
@pytest.mark.parametrize("task", [clcp.Band(), clcp.Mask(above=288)], ids=["band", "mask"])
def test_stations_that_come_or_go_are_unknown_and_named(ds, task, by, tmp_path):
    known = ds.sel(station=["A", "B", "C"])
    model = known.isel(time=slice(20)).clcp.fit(model="emos")
    cal = known.isel(time=slice(20, 50)).clcp.calibrate(task, model, by=by, **RULE)
    today = ds.isel(time=slice(50, None)).sel(station=["C", "D", "A"])
    gap = known.isel(time=slice(50, None)).where(known.station != "B")
    with pytest.warns(ClcpWarning, match="unknown: [BD]") as said:
        sets, report, updated = today.clcp.predict(cal), today.clcp.verify(cal), cal.update(today)
    assert {"B", "D"} == {str(each.message).partition("unknown: ")[2][0] for each in said}
    assert sets.station.values.tolist() == ["C", "D", "A", "B"]
    np.testing.assert_array_equal(sets.latitude, ds.latitude.sel(station=sets.station))
    for name, expected in gap.clcp.predict(cal).items():
        np.testing.assert_array_equal(sets[name], expected.reindex(station=sets.station))
    assert sets.to_array().sel(station=["B", "D"]).isnull().all()
    found = report.mean_size.sel(station=known.station) if by else report.mean_size
    np.testing.assert_array_equal(found, gap.clcp.verify(cal).mean_size)
    np.testing.assert_array_equal(updated.lam, cal.update(gap).lam)
    sets.clcp.to_netcdf(tmp_path / "sets.nc")
    report.clcp.to_netcdf(tmp_path / "report.nc")


def test_another_grid_is_noticed(world, ds):
    coarse = world[0][..., ::2, :].to_dataset(name="forecast")
    with pytest.warns(ClcpWarning, match="spacing is '2 degrees', and was '1 degrees'"):
        coarse.clcp.predict(ds.clcp.calibrate(clcp.Band(), **RULE))


def test_todays_ids_may_be_kept_in_another_way(ds):
    cal = ds.clcp.calibrate(clcp.Band(), by="station", **RULE)
    expected = ds.clcp.predict(cal).upper
    today = ds.isel(station=[2, 0, 3, 1]).drop_vars(["station", "latitude", "longitude"])
    today = today.rename(station="site").assign(code=("site", np.array([*"CADB"], "S")))
    np.testing.assert_array_equal(today.clcp.predict(cal).upper, expected[:, [2, 0, 3, 1]])
    with pytest.warns(ClcpWarning, match="lacks 3 of the 4"):
        alone = ds.sel(station="C").clcp.predict(cal).upper
    np.testing.assert_array_equal(alone.sel(station="C"), expected.sel(station="C"))


def test_a_store_follows_its_network(ds, tmp_path):
    path, ds = tmp_path / "pairs.zarr", ds.assign(height=("station", [1.0, 2, 3, 4]))
    ds.isel(time=slice(20), station=[0, 1]).clcp.to_store(path)
    assert ds.isel(time=slice(20, 30), station=[1]).clcp.to_store(path) == (10, 0, 30)
    assert ds.isel(time=slice(25, 60), station=[3, 0, 2]).clcp.to_store(path) == (30, 5, 60)
    held = np.zeros((60, 4), bool)
    held[:20, :2] = held[20:30, 1] = held[25:, [0, 2, 3]] = True
    stored = xr.open_zarr(path).compute()
    assert stored.station.values.tolist() == ["A", "B", "D", "C"]
    stored = stored.isel(station=[0, 1, 3, 2])
    np.testing.assert_array_equal(stored.truth, np.where(held, ds.truth, np.nan))
    np.testing.assert_array_equal(stored.forecast, np.where(held[:, None], ds.forecast, np.nan))
    np.testing.assert_array_equal([stored.latitude, stored.height], [ds.latitude, ds.height])
    wrong = ds.assign(forecast=ds.forecast + 1).assign_coords(station=list("ABCZ"))
    with pytest.raises(ClcpError, match="other values"):
        wrong.clcp.to_store(path)
    assert xr.open_zarr(path).sizes["station"] == 4


def test_the_command_from_grids_to_stations(world, ds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    world[0].to_netcdf("grid.nc")
    world[0][-1:].to_dataset(name="forecast").to_netcdf("today.nc")
    world[1][:30, :3].to_netcdf("obs1.nc")
    world[1][30:].to_netcdf("obs2.nc")
    for line in (
        "ingest --forecast grid.nc --truth obs1.nc --regrid linear --out p.zarr",
        "ingest --forecast grid.nc --truth obs*.nc --regrid linear --out p.zarr",
        "calibrate p.zarr --band --alpha 0.3 --delta 0.2 --out c.nc",
        "predict c.nc today.nc --strict --out a.nc",
        "predict c.nc grid.nc --strict --out b.nc",
    ):
        assert main(line.split()) == 0, line
    expected = ds.clcp.predict(clcp.load("c.nc")).upper[-1]
    for name in ("a.nc", "b.nc"):
        np.testing.assert_allclose(xr.load_dataset(name).upper.isel(time=-1), expected)
