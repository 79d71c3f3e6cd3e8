"""What holds for every format: names, extras, odd attributes, and each kind of result."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from shapely.geometry import shape

import clcp_xr as clcp
from tests.compliance import assert_strict_cf
from tests.io.writers import results
from tests.io.writers.results import issued, pairs, read_back


def test_no_method_writes_under_another_formats_name_in_silence(tmp_path):
    ds = pairs()
    result, calibration = issued(ds), ds.clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.2)
    for write in (result.clcp.to_geotiff, result.clcp.to_geojson, result.clcp.to_table):
        with pytest.raises(clcp.ClcpError, match="named as NetCDF"):
            write(tmp_path / "w.NC")
    assert not list(tmp_path.iterdir())
    released = [result.clcp.to_netcdf, result.clcp.to_zarr, ds.clcp.to_store, calibration.save]
    for position, write in enumerate(released):
        with pytest.warns(clcp.ClcpWarning, match="named as GeoTIFF, but is written as (Net|Zarr)"):
            write(tmp_path / f"{position}.tif")


@pytest.mark.parametrize(
    ("method", "name", "library", "extra"),
    [
        ("to_geotiff", "w.tif", "rasterio", "geo"),
        ("to_geojson", "w.geojson", "shapely", "geo"),
        ("to_table", "w.parquet", "pyarrow", "parquet"),
    ],
)
def test_a_missing_extra_is_named(method, name, library, extra, tmp_path, monkeypatch):
    write = getattr(issued(pairs()).clcp, method)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(clcp.ClcpError, match=rf"clcp_xr\[{extra}\]"):
        write(tmp_path / name)


def test_odd_attributes_and_stacked_cells_are_written(tmp_path):
    odd = {"issued": pd.Timestamp("2020-02-29"), "source": Path("a.grib2"), "settings": {"cy": 49}}
    band = issued(pairs(), clcp.Band()).assign_attrs(odd)
    stacked = band.stack(cell=["latitude", "longitude"])
    file = read_back(stacked, tmp_path)
    assert [file.attrs[key] for key in odd] == ["2020-02-29T00:00:00", "a.grib2", '{"cy": 49}']
    for name in ("upper", "latitude", "longitude"):
        np.testing.assert_array_equal(file[name].squeeze(), stacked[name].squeeze())
    assert results.as_geojson(stacked, tmp_path)["issued"] == "2020-02-29T00:00:00"
    band.clcp.to_geotiff(tmp_path / "w.tif")


@pytest.mark.parametrize(("units", "written"), [("gpm", "m"), ("Degree true", "degree")])
def test_the_units_of_grib_are_written_as_cf_spells_them(units, written, tmp_path):
    ds = pairs()
    ds.forecast.attrs = ds.truth.attrs = {"units": units}
    assert read_back(issued(ds, clcp.Band()), tmp_path).upper.units == written


def test_kept_leads_keep_their_statistic_and_its_bounds(tmp_path):
    band = issued(results.kept_leads(), clcp.Band())
    for each in (band.isel(step=1), band):
        file = read_back(each, tmp_path, decode_timedelta=False)
        assert file.upper.cell_methods == "step: maximum"
        assert_strict_cf(tmp_path / "result.nc")
    assert file.step_bounds.values[:2].tolist() == [[0, 6], [6, 12]]


def test_the_file_tells_an_uncalibrated_region_from_a_missing_forecast(tmp_path):
    ds = pairs()
    north = ds.latitude > 43.5
    ds["truth"] = ds.truth.where(~north, 10)
    by = xr.where(north, "north", "south").rename("region")
    with pytest.warns(clcp.ClcpWarning, match="north"):
        file = read_back(issued(ds, by=by, small_groups="unknown", gap=False), tmp_path)
    assert "no calibration, in which case `lam` is missing" in file.warning.comment
    assert (file.warning.isnull() == north).all() and (file.lam.isnull() == north).all()


def classes():
    ds = pairs()
    hot = (ds.forecast > 30).mean("number").clip(0.1, 0.9).drop_attrs()
    chances = xr.concat([1 - hot, hot], pd.Index(["mild", "hot"], name="label"))
    ds = xr.Dataset(
        {"p": chances, "truth": xr.where(ds.truth > 30, "hot", "mild", keep_attrs=False)}
    )
    cal = ds.clcp.calibrate(
        clcp.Labels(dim="label"), clcp.Given(probability="p"), alpha=0.2, delta=0.2
    )
    return ds.isel(time=-1).clcp.predict(cal)


def own_sets():
    task = clcp.Custom(
        sets=lambda prediction, lam: {"hot": prediction["forecast"].mean(axis=-1) > 32 - lam},
        loss=lambda sets, truth: np.mean((truth > 30) & (sets["hot"] == 0)),
        lambda_range=(0, 10),
    )
    return issued(pairs(), task)


@pytest.mark.parametrize("make", [classes, own_sets])
def test_classes_and_a_users_own_sets_reach_every_format(make, tmp_path):
    result = make().compute()
    name = next(iter(result))
    count = int(result[name].sum())
    features = results.as_geojson(result, tmp_path)["features"]
    assert sum(shape(feature["geometry"]).area for feature in features) == count > 0
    result.clcp.to_table(tmp_path / "w.csv")
    assert pd.read_csv(tmp_path / "w.csv")[name].sum() == count
    result.clcp.to_geotiff(tmp_path / "w.tif")
    with rasterio.open(tmp_path / "w.tif") as file:
        assert np.nansum(file.read()[: result[name].size // 48]) == count
