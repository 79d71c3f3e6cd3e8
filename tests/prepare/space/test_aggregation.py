"""`aggregate`, against slices of synthetic grids."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from shapely import box

import clcp_xr as clcp
from clcp_xr import ClcpError, ClcpWarning
from tests.compliance import assert_strict_cf
from tests.districts import HALVES, SIDES, frame, pairs, regions

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.ClcpWarning")
GRID = ["latitude", "longitude"]


def by_hand(ds, reduce=lambda part: part.max(GRID)):
    return xr.concat([reduce(ds.isel(longitude=side)) for side in SIDES.values()], "region")


def assert_same(found, expected, rtol=1e-12):
    for name, array in expected.items():
        np.testing.assert_allclose(found[name].transpose(*array.dims), array, rtol)


def by_area(part):
    return part.weighted(np.cos(np.deg2rad(part.latitude))).mean(GRID)


@pytest.mark.parametrize("statistic", ["max", "min", "mean"])
def test_each_statistic_lazily(statistic, no_compute):
    ds = pairs()
    with no_compute():
        found = ds.chunk(time=30, number=2, longitude=2).clcp.aggregate(regions(), statistic)
    reduce = by_area if statistic == "mean" else lambda part: getattr(part, statistic)(GRID)
    assert_same(found, by_hand(ds, reduce))
    assert found.forecast.attrs == found.truth.attrs == ds.truth.attrs


def curvilinear(ds):
    north, east = (each.values for each in xr.broadcast(ds.latitude, ds.longitude))
    bare = ds.drop_vars(GRID).rename(latitude="j", longitude="i")
    return bare.assign_coords(lat=(("j", "i"), north), lon=(("j", "i"), east))


@pytest.mark.parametrize(
    "form",
    [
        lambda ds: ds.assign_coords(longitude=ds.longitude % 360).sortby("longitude"),
        lambda ds: ds.isel(latitude=slice(None, None, -1)).transpose("longitude", ...),
        lambda ds: ds.stack(station=GRID).reset_index("station"),
        curvilinear,
    ],
)
def test_any_form_of_grid(form):
    assert_same(form(pairs()).clcp.aggregate(regions(), "max"), by_hand(pairs()))


def test_a_curvilinear_mean_is_by_area():
    found = curvilinear(pairs()).clcp.aggregate(regions(), "mean")
    assert_same(found, by_hand(pairs(), by_area), 1e-5)


def test_a_projected_grid_without_latitudes():
    ds = pairs(latitude=np.arange(4) * 1e4 + 45e5, longitude=np.arange(6) * 1e4 + 4e5)
    grid = ds.rename(latitude="y", longitude="x").assign(crs=((), 0, pyproj.CRS(32631).to_cf()))
    halves = {"w": box(39e4, 44e5, 425e3, 46e5), "e": box(425e3, 44e5, 46e4, 46e5)}
    assert_same(grid.clcp.aggregate(clcp.open_regions(frame(halves, 32631)), "max"), by_hand(ds))


@pytest.mark.parametrize("longitude", [range(178, 184), [178, 179, -180, -179, -178, -177]])
def test_across_the_date_line(longitude):
    halves = {"w": box(177.5, 39, 180.5, 44), "e": box(-179.5, 39, -176, 44)}
    ds = pairs(longitude=longitude)
    assert_same(ds.clcp.aggregate(regions(halves), "max"), by_hand(ds))


def test_a_cell_on_a_border_counts_once_and_one_in_an_overlap_twice():
    ds = pairs()
    outlines = {"west": box(-2, 40, 0, 43), "east": box(0, 40, 3, 43)}
    assert_same(ds.clcp.aggregate(regions(outlines), "mean"), by_hand(ds, by_area))
    found = ds.clcp.aggregate(regions(HALVES | {"all": box(-9, 30, 9, 50)}), "max")
    assert_same(found.sel(region="all"), ds.max(GRID))
    assert_same(found.sel(region=list(HALVES)), by_hand(ds))


def test_a_small_district_takes_what_it_touches_and_a_far_one_nothing():
    ds = pairs()
    outlines = {"town": box(1.3, 41.1, 1.7, 41.5), "far": box(4, 41, 4.2, 41.2)}
    with pytest.warns(ClcpWarning, match="touch: 'town'.*left out: 'far'"):
        found = ds.clcp.aggregate(regions(outlines), "max")
    assert_same(found.squeeze("region"), ds.sel(latitude=41, longitude=[1, 2]).max("longitude"))
    with pytest.raises(ClcpError, match="No cell lies in any district"):
        ds.clcp.aggregate(regions({"far": outlines["far"]}), "max")


def test_forecast_and_truth_use_the_same_cells():
    ds = pairs()
    ds.truth[0, 0], ds.forecast[1, :, 1] = np.nan, np.nan
    expected = by_hand(ds.where(ds.truth.notnull() & ds.forecast.notnull().any("number")))
    expected["truth"] = expected.truth.isel(number=0, missing_dims="ignore", drop=True)
    ds.truth[2], expected.truth[:, 2] = np.nan, np.nan  # not yet observed
    ds.forecast[3, 4, 0, 0], expected.forecast[0, 3, 4] = np.nan, np.nan
    ds.forecast[4, 5], expected.forecast[:, 4, 5] = np.nan, np.nan
    with pytest.warns(ClcpWarning, match="mask them in new forecasts"):
        assert_same(ds.clcp.aggregate(regions(), "max"), expected)


def test_a_flag_does_not_hide_in_a_mean():
    ds = pairs()[["truth"]]
    ds.truth.attrs["standard_name"] = "air_temperature"
    ds.truth[0, 0, 0] = -999
    with pytest.warns(ClcpWarning, match="-999"):
        found = ds.clcp.aggregate(regions(), "mean")
    assert_same(found, by_hand(ds.where(ds > -999), by_area))


def test_a_result_is_warned_where_any_cell_is_and_promises_nothing(tmp_path):
    ds = pairs()
    heat = clcp.Mask(above={"yellow": "30 degC", "red": "33 degC"})
    cells = ds.clcp.predict(ds.clcp.calibrate(heat, alpha=0.2, delta=0.2))
    found = cells.clcp.aggregate(regions(), "max")
    assert_same(found, by_hand(cells))
    assert found.promise_kind == "none" and found.promise_for_cells == cells.promise
    assert not {"alpha", "delta", "lam", "lambda"} & {*found.attrs, *found.coords}
    found.clcp.to_netcdf(tmp_path / "w.nc")
    assert_strict_cf(tmp_path / "w.nc")

    cells.warning_level[:2] = 0
    cells.warning_level[:2, 0, 0], cells.warning_level[1, 1, 1] = np.nan, 2
    levels = cells.clcp.aggregate(regions(), "max").warning_level
    np.testing.assert_array_equal(levels[:2], [[np.nan, 0], [2, 0]])


@pytest.mark.parametrize("east", [[-2, -1, 0, 1], [3, 2, 1, 0], [0, 0, 0, 0], [1]])
def test_evenly_spaced_stations_are_not_taken_for_a_grid(east):
    at = {"longitude": east, "latitude": range(40, 40 + len(east))}
    ds = pairs().sel({name: xr.DataArray(list(own), dims="station") for name, own in at.items()})
    outlines = {"all": box(-9, 30, 9, 50), "south": box(-9, 30, 9, 41.5)}
    found = ds.clcp.aggregate(regions(outlines), "mean")
    assert_same(found.sel(region="all"), ds.mean("station"))
    assert_same(found.sel(region="south"), ds.isel(station=slice(2)).mean("station"))
