"""The commands in object storage give what they give on a disk."""

import fsspec
import numpy as np
import pytest
import xarray as xr

import clcp_xr
from tests.cli.archive import CALIBRATE, INGEST, contents
from tests.object_storage import snapshot


def test_a_day_of_service(clcp, here):
    at = f"memory://{here.parent.name}"
    read = fsspec.filesystem("memory").cat_file
    fsspec.filesystem("memory").put("era5.nc", f"{at}/era5.nc")
    ingest = f"{INGEST.replace('era5', f'{at}/era5')} --out {at}/pairs.zarr"
    assert clcp(f"{ingest} --json").json["out"] == f"{at}/pairs.zarr"
    assert xr.open_zarr(f"{at}/pairs.zarr").equals(xr.open_zarr("pairs.zarr"))
    calibrate = f"{CALIBRATE.replace('pairs', f'{at}/pairs')} --out {at}/heat.nc"
    clcp(calibrate)
    assert "--overwrite" in clcp(calibrate, code=3).err
    assert "the input" in clcp(f"{calibrate} --out {at}/pairs.zarr/a.nc --overwrite", code=1).err

    names = ["w.zarr", "w.nc", "w.tif", "w.geojson", "w.csv"]
    for start in (f"{at}/", ""):
        assert clcp(f"update {start}heat.nc pairs.zarr --json").json["changed"]
        outs = " ".join(f"--out {start}{name}" for name in names)
        clcp(f"predict {start}heat.nc pairs.zarr --start 2020-08-14 {outs}")
    assert clcp_xr.load(f"{at}/heat.nc").lam == clcp_xr.load("heat.nc").lam
    for name in ("w.geojson", "w.csv", "w.tif"):
        assert [read(f"{at}/{name}")] == list(contents(name).values())
    expected = xr.load_dataset("w.nc").warning
    np.testing.assert_array_equal(
        xr.open_zarr(f"{at}/w.zarr", consolidated=False).warning, expected
    )
    assert clcp(f"info {at}/heat.nc --json").json == clcp("info heat.nc --json").json
    clcp(f"plot {at}/w.nc --out {at}/w.png --coasts none --dpi 30")
    assert read(f"{at}/w.png").startswith(b"\x89PNG")
    assert not snapshot(f"{at}/.")


def test_update_in_place_on_s3(clcp, s3, here):
    s3.put("heat.nc", (here / "heat.nc").read_bytes())
    expected = clcp_xr.load("heat.nc").update(xr.open_zarr("pairs.zarr"))
    assert clcp(f"update {s3.url}/heat.nc pairs.zarr --json").json["changed"]
    (here / "back.nc").write_bytes(s3.get("heat.nc"))
    assert clcp_xr.load("back.nc").lam == expected.lam
    assert s3.names() == ["heat.nc"]


def test_models_and_reports(clcp, here):
    at, days = f"memory://{here.parent.name}", "pairs.zarr --start 2020-07-21"
    clcp(f"fit pairs.zarr --end 2020-07-20 --band --model emos --out {at}/emos.nc")
    rule = f"--model {at}/emos.nc --alpha 0.2 --delta 0.2"
    clcp(f"calibrate {days} --end 2020-08-05 {rule} --out {at}/band.nc")
    clcp(f"verify {at}/band.nc pairs.zarr --start 2020-08-06 --out {at}/report.zarr")
    assert xr.open_zarr(f"{at}/report.zarr", consolidated=False).loss.size == 9
    assert "emos" in clcp(f"compare {days} {rule} --no-raw --splits 1 --out {at}/models.svg").out
    assert not list(here.glob("memory*"))


@pytest.mark.parametrize(
    "line",
    ["info s3://absent/a.nc", "update s3://absent/a.nc b", f"{CALIBRATE} --out s3://absent/a"],
)
def test_a_missing_bucket_is_refused(clcp, s3, line):
    assert "The bucket 'absent'" in clcp(line, code=1).err


def test_a_signature_is_not_repeated(clcp):
    ran = clcp("info a.nc 'https://127.0.0.1/a.nc?Signature=hush' --json", code=2)
    assert "a.nc?***" in ran.err and "hush" not in ran.out + ran.err
