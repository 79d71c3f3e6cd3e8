"""Promises by district, and for whole districts, on synthetic pairs."""

import json
import sys

import numpy as np
import pytest
import xarray as xr
from shapely import box
from shapely.geometry import shape

import clcp_xr as clcp
from clcp_xr import ClcpError, ClcpWarning
from tests.compliance import assert_strict_cf
from tests.districts import HALVES, SIDES, pairs, regions

RULE = {"alpha": 0.3, "delta": 0.2}
HEAT = clcp.Mask(above="30 degC")
TASKS = [
    clcp.Mask(above={"yellow": "29 degC", "red": "32 degC"}, within="300 km"),
    clcp.InnerMask(above="30 degC"),
    clcp.Band(),
]


@pytest.mark.parametrize("task", TASKS, ids=repr)
def test_each_district_is_calibrated_as_if_alone(task):
    ds, later = pairs(100).clcp.split((0.8, 0.2))
    cal = ds.clcp.calibrate(task, **RULE, confidence=0.8, by=regions()).update(later)
    for name, side in SIDES.items():
        own = ds.isel(longitude=side).clcp.calibrate(task, **RULE, confidence=0.8)
        own = own.update(later.isel(longitude=side))
        np.testing.assert_array_equal(cal.lam.sel(region=name), own.lam)


def test_with_seasons_and_in_losses():
    ds = pairs(150)
    cal = ds.clcp.calibrate(HEAT, **RULE, by=[regions(), "time.season"])
    east = ds.isel(longitude=SIDES["east"])
    own = east.clcp.calibrate(HEAT, **RULE, by="time.season")
    np.testing.assert_array_equal(cal.lam.sel(region="east"), own.lam)
    losses = ds.clcp.losses(HEAT, lambdas=[0.3], by=regions()).sel(region="east")
    np.testing.assert_array_equal(losses, east.clcp.losses(HEAT, lambdas=[0.3]))


def test_cells_outside_in_an_overlap_and_districts_without_any_are_said_once():
    ds = pairs()
    outlines = {"city": box(-1.5, 40.5, -0.5, 42.5), "dot": box(0.1, 40.1, 0.2, 40.2)}
    with pytest.warns(ClcpWarning) as said:
        cal = ds.clcp.calibrate(HEAT, **RULE, by=regions(outlines | {"west": HALVES["west"]}))
    (message,) = [str(each.message) for each in said if "district" in str(each.message)]
    assert "12 of the 24" in message and "for 'west'" in message and "promise: 'dot'" in message
    result = ds.isel(latitude=slice(None, None, -1)).clcp.predict(cal)
    assert cal.lam.region.values.tolist() == ["city", "west"]
    assert result.district_index.sel(latitude=41).values.tolist() == [1, 0, 1, -1, -1, -1]
    assert (result.warning.isnull() == (result.district_index < 0)).all()


@pytest.mark.parametrize("whole", [False, True])
def test_a_saved_calibration_needs_no_geopandas_and_hands_on_outlines(tmp_path, whole):
    ds = pairs()
    given, by = (ds.clcp.aggregate(regions(), "max"), "region") if whole else (ds, regions())
    cal = given.clcp.calibrate(HEAT, **RULE, by=by)
    expected = given.clcp.predict(cal)
    cal.save(tmp_path / "cal.nc")
    with pytest.MonkeyPatch.context() as patch:
        for library in ("geopandas", "regionmask", "shapely"):
            patch.setitem(sys.modules, library, None)
        result = ds[["forecast"]].clcp.predict(clcp.load(tmp_path / "cal.nc"))
    xr.testing.assert_identical(result, expected)
    result.isel(time=0).clcp.to_netcdf(tmp_path / "w.nc")
    assert_strict_cf(tmp_path / "w.nc")
    features = json.loads(xr.load_dataset(tmp_path / "w.nc").district_outlines.geojson)["features"]
    assert [each["properties"]["name"] for each in features] == list(HALVES)
    assert all(shape(f["geometry"]).equals(HALVES[f["properties"]["name"]]) for f in features)


@pytest.mark.parametrize("task", TASKS, ids=repr)
def test_whole_districts_serve_as_stations(task):
    train, calib, test = pairs(200).clcp.split((0.4, 0.4, 0.2))
    whole = [part.clcp.aggregate(regions(), "max") for part in (train, calib, test)]
    plain = [part.drop_vars("district_outlines").rename(region="station") for part in whole]
    cal, own = (
        parts[1].clcp.calibrate(task, parts[0].clcp.fit(model="emos"), **RULE)
        for parts in (whole, plain)
    )
    np.testing.assert_array_equal(cal.lam, own.lam)
    np.testing.assert_array_equal(test.clcp.verify(cal).loss, plain[2].clcp.verify(own).loss)
    np.testing.assert_array_equal(cal.update(test).lam, own.update(plain[2]).lam)


@pytest.mark.parametrize("chosen", [["east", "west"], ["east"], "east"])
def test_a_new_grid_may_be_larger_reordered_and_in_other_units(chosen):
    large = pairs(latitude=range(38, 46), longitude=range(-4, 6))
    whole = large.sel(latitude=slice(40, 43)).clcp.aggregate(regions(), "mean").sel(region=chosen)
    cal = whole.clcp.calibrate(clcp.Band(), **RULE)
    new = large.assign_coords(longitude=(large.longitude % 360).astype("f4")).sortby("longitude")
    new["forecast"] = (new.forecast + 273.15).assign_attrs(units="K")
    result, expected = new.clcp.predict(cal), whole.clcp.predict(cal)
    np.testing.assert_allclose(result.upper, expected.upper)
    assert result.region.values.tolist() == chosen


def test_other_cells_or_another_statistic_are_refused():
    ds = pairs()
    cal = ds.clcp.aggregate(regions(), "max").clcp.calibrate(HEAT, **RULE)
    moved = {"west": box(-2.5, 39.5, 1.5, 43.5), "east": box(1.5, 39.5, 3.5, 43.5)}
    for new, cause in (
        (ds.isel(longitude=slice(1, None)), "lacks cells of 1 of them, first 'west'"),
        (ds.clcp.aggregate(regions(), "mean"), "district's mean, but this was made for its max"),
        (ds.clcp.aggregate(regions(moved), "max"), "'west' was aggregated over other cells"),
    ):
        with pytest.raises(ClcpError, match=cause):
            new.clcp.predict(cal)
    with pytest.raises(ClcpError, match="made for cells"):
        ds.clcp.aggregate(regions(), "max").clcp.predict(ds.clcp.calibrate(HEAT, **RULE))


@pytest.mark.parametrize("writer", ["to_store", "to_netcdf"])
def test_aggregated_pairs_remember_their_cells_in_a_file(tmp_path, writer):
    ds, path = pairs(), tmp_path / ("p.zarr" if writer == "to_store" else "p.nc")
    whole = ds.clcp.aggregate(regions(), "max")
    getattr(whole.clcp, writer)(path)
    with xr.open_dataset(path) as stored:
        cal = stored.clcp.calibrate(HEAT, **RULE)
    expected = whole.clcp.predict(whole.clcp.calibrate(HEAT, **RULE))
    np.testing.assert_array_equal(ds.clcp.predict(cal).warning, expected.warning)


def test_on_a_cluster():
    from distributed import Client

    ds = pairs()

    def lambdas(data):
        whole = data.clcp.aggregate(regions(), "mean").clcp.calibrate(HEAT, **RULE, by="region")
        return [whole.lam, data.clcp.calibrate(HEAT, **RULE, by=regions()).lam]

    with Client(processes=False, n_workers=1, dashboard_address=None):
        found = lambdas(ds.chunk(time=20))
    np.testing.assert_allclose(found, lambdas(ds))


def test_aggregating_and_calibrating_reads_each_chunk_once():
    ds, read = pairs().chunk(time=20), []

    def noted(block):
        read.append(block.shape)
        return block

    for array in ds.values():
        array.data = array.data.map_blocks(noted, meta=array.data._meta)
    ds.clcp.aggregate(regions(), "max").clcp.calibrate(HEAT, **RULE)
    assert len(read) == 8
