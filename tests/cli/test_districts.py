"""Districts from the command, against the library."""

import numpy as np
import pytest
import xarray as xr
from shapely import box

from clcp_xr import Mask, load
from tests.compliance import assert_strict_cf
from tests.districts import frame, pairs, regions

CALIBRATE = "calibrate pairs.nc --above '30 degC' --alpha 0.3 --delta 0.2 --out heat.nc"
REGIONS = "--regions d.gpkg --region-name label"
HEAT, RULE = Mask(above="30 degC"), {"alpha": 0.3, "delta": 0.2}


@pytest.fixture
def ds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame().rename(columns={"name": "label"}).to_file("d.gpkg")
    (ds := pairs(150)).to_netcdf("pairs.nc")
    return ds


def test_a_promise_for_each(clcp, ds):
    rows = clcp(f"{CALIBRATE} {REGIONS} --by time.season --json").json["rows"]
    assert {row["region"] for row in rows} == {"west", "east"}
    expected = ds.clcp.calibrate(HEAT, **RULE, by=["time.season", regions()])
    xr.testing.assert_equal(load("heat.nc").lam, expected.lam)
    assert "district_outlines" not in clcp("verify heat.nc pairs.nc").out


def test_whole_districts_with_a_model(clcp, ds):
    clcp(f"fit pairs.nc --end 2020-02 --model emos {REGIONS} --aggregate max --out m.nc")
    clcp(f"{CALIBRATE} --start 2020-03 --model m.nc --by region")
    clcp("predict heat.nc pairs.nc --strict --out w.nc")
    whole = ds.clcp.aggregate(regions(), "max")
    model = whole.sel(time=slice("2020-02")).clcp.fit(model="emos")
    cal = whole.sel(time=slice("2020-03", None)).clcp.calibrate(HEAT, model, **RULE, by="region")
    written = xr.load_dataset("w.nc").warning.transpose("time", ...)
    np.testing.assert_array_equal(written, whole.clcp.predict(cal).warning)
    assert_strict_cf("w.nc")


def test_whole_districts_from_grib(clcp, here):
    frame({"all": box(-180, -90, 180, 90)}).to_file("d.geojson")
    rule = "--band --alpha 0 --delta 0.3 --regions d.geojson --aggregate max"
    clcp(f"calibrate pairs.zarr {rule} --out all.nc")
    clcp("predict all.nc cf.grib2 pf.grib2 --variable mx2t6 --strict --out w.nc")
    expected = xr.open_zarr("pairs.zarr", consolidated=False).clcp.predict(load("all.nc"))
    upper = xr.load_dataset("w.nc").upper.squeeze()
    np.testing.assert_allclose(upper, expected.upper.squeeze()[-2:])


def test_mistakes_name_the_flag(clcp, ds):
    assert "--regions" in clcp(f"{CALIBRATE} --aggregate max", 2).err
    assert "--region-name" in clcp(f"{CALIBRATE} --regions d.gpkg", 1).err
