"""Paths, URLs, archives and stores, and the refusal of bad ones. The data is synthetic."""

import hashlib
import json
import shutil
import zipfile

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import datasets, open_forecast, open_truth
from clcp_xr.datasets import samples
from clcp_xr.errors import ClcpError, ClcpWarning
from tests.builders import DAYS, HEAT, HOURS, ensemble, hourly, tigge

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def netcdf_bytes(array, folder, **options):
    array.to_netcdf(folder / ".temporary", **options)
    return (folder / ".temporary").read_bytes()


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4", 2, 3])
def test_formats_are_known_by_content_and_stay_lazy(tmp_path, no_compute, kind):
    path, original = tmp_path / "misleading [1].grib", ensemble()
    if isinstance(kind, int):
        original.to_zarr(path, zarr_format=kind)
    else:
        original.to_netcdf(path, format=kind)
    with no_compute():
        forecast = open_forecast(path, **HEAT)
    np.testing.assert_array_equal(forecast, original.values[:, :, 2:].max(axis=2))


def test_a_read_only_folder_is_left_as_it_was(tmp_path):
    tigge(tmp_path / "a.grib2")
    (tmp_path / "a.grib2.5b7b6.idx").write_bytes(b"left by cfgrib")
    (tmp_path / "README.txt").write_text("notes")
    before = sorted(tmp_path.iterdir())
    tmp_path.chmod(0o555)
    try:
        assert open_forecast(tmp_path).compute().shape == open_forecast(tmp_path / "a.*").shape
    finally:
        tmp_path.chmod(0o755)
    assert sorted(tmp_path.iterdir()) == before


def test_urls_of_files_globs_and_stores(server):
    expected = open_forecast(tigge(server.folder / "a.grib2"))
    xr.testing.assert_identical(open_forecast(f"{server.url}/a.grib2?signed=1"), expected)
    fsspec.filesystem("memory").put(str(server.folder / "a.grib2"), "/clcp-test/a.grib2")
    xr.testing.assert_identical(open_forecast("memory://clcp-test/*.grib2"), expected)
    for version in (2, 3):
        ensemble().to_zarr(server.folder / f"v{version}", zarr_format=version)
        np.testing.assert_array_equal(open_forecast(f"{server.url}/v{version}"), ensemble())
    with pytest.raises(ClcpError, match=r"Could not read http.*absent"):
        open_forecast(f"{server.url}/absent.nc")


def test_a_zip_called_nc_with_members_on_two_grids(tmp_path):
    waves = hourly()[:, :2].rename("swh")
    members = {"oper.nc": netcdf_bytes(hourly(), tmp_path), "provenance.json": "{}"}
    path = zipped(tmp_path / "era5.nc", members | {"wave.nc": netcdf_bytes(waves, tmp_path)})
    np.testing.assert_array_equal(open_truth(path, "t2m"), hourly())
    with pytest.raises(ClcpError, match=r"Say which variable.*\['swh', 't2m'\]"):
        open_truth(path)


def test_a_zipped_store(tmp_path):
    ensemble().to_zarr(tmp_path / "s.zarr")
    path = shutil.make_archive(tmp_path / "s", "zip", tmp_path / "s.zarr")
    np.testing.assert_array_equal(open_forecast(path), ensemble())


@pytest.mark.parametrize("name", ["../up.nc", "a/../../up.nc", "..\\up.nc", "{folder}/up.nc"])
def test_a_zip_may_not_leave_its_folder(tmp_path, name):
    path = zipped(tmp_path / "a.zip", {name.format(folder=tmp_path): "x"})
    with pytest.raises(ClcpError, match="outside its folder"):
        open_truth(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_zip_may_not_unpack_past_the_limit(tmp_path):
    path = zipped(tmp_path / "a.zip", {"a.nc": bytes(600_000), "b.nc": bytes(600_000)})
    with pytest.raises(ClcpError, match="1,200,000 bytes, past the limit of 1,000,000"):
        open_truth(path, unpack_limit=10**6)
    with pytest.raises(ClcpError, match="inside an archive"):
        open_truth(zipped(tmp_path / "b.zip", {"a.zip": path.read_bytes()}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"<html>Please log in</html>", "is not GRIB, NetCDF.*Please log in"),
        (b"PK\x03\x04 cut short", "is a truncated, damaged or encrypted zip"),
        (b"CDF\x01\0\0", "is a truncated or damaged NetCDF"),
    ],
)
def test_bad_files_are_refused_by_name(tmp_path, content, cause):
    hourly().to_netcdf(tmp_path / "good.nc")
    (tmp_path / "bad.nc").write_bytes(content)
    for source in (tmp_path / "*.nc", tmp_path):
        with pytest.raises(ClcpError, match=f"bad.nc {cause}"):
            open_truth(source)


@pytest.mark.parametrize("unlimited", [[], ["valid_time"]])
@pytest.mark.parametrize(
    "kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_netcdf_that_lacks_its_last_bytes_is_refused(tmp_path, kind, unlimited):
    truth = hourly(HOURS[:5]).reset_coords(drop=True)
    whole = netcdf_bytes(truth, tmp_path, format=kind, unlimited_dims=unlimited, engine="netcdf4")
    (tmp_path / "whole.nc").write_bytes(whole)
    np.testing.assert_array_equal(open_truth(tmp_path / "whole.nc"), truth)
    (tmp_path / "cut.nc").write_bytes(whole[:-1])
    with pytest.raises(ClcpError, match=r"cut\.nc is a truncated"):
        open_truth(tmp_path / "cut.nc")


@pytest.mark.parametrize("source", [[], None, 3, np.zeros(3), "", "nothing/*.grib"])
def test_what_is_no_source_is_refused(source):
    with pytest.raises(ClcpError, match=r"Cannot open|No GRIB, NetCDF, Zarr or table data"):
        open_forecast(source)


def test_an_unknown_variable_lists_those_present(tmp_path):
    tigge(tmp_path / "a.grib2")
    hourly().to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ClcpError, match=r"no 'tmax'.*\['mx2t6', 't2m'\]"):
        open_forecast(tmp_path, "tmax")


@pytest.mark.parametrize(
    "codec", [{"filters": [{"id": "pickle"}]}, {"compressor": {"id": "pickle"}}]
)
def test_a_store_that_holds_a_pickle_is_refused(tmp_path, codec):
    ensemble().to_zarr(tmp_path / "s", zarr_format=2, consolidated=False)
    metadata = tmp_path / "s" / "number" / ".zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | codec))
    with pytest.raises(ClcpError, match=r"as a pickle|'pickle'"):
        open_forecast(tmp_path / "s")


def test_netcdf_files_join_however_they_are_divided(tmp_path):
    whole = ensemble()
    whole.isel(number=0).to_netcdf(tmp_path / "control.nc")
    whole.isel(number=[1], step=slice(3)).to_netcdf(tmp_path / "early.nc")
    for day in range(3):
        late = whole.isel(time=day, number=1, step=slice(2, None), latitude=[2, 1, 0])
        celsius = (late.astype(float) - 273.15).assign_attrs(units="degC")
        celsius.to_netcdf(tmp_path / f"late_{day}.nc")
    np.testing.assert_allclose(open_forecast(tmp_path), whole, 1e-7)
    (tmp_path / "late_1.nc").unlink()
    with pytest.warns(ClcpWarning, match="3 of the 24 fields.*2020-07-02 00:00, member 1, step 24"):
        assert open_forecast(tmp_path, **HEAT).isnull().sum() == 12


def test_overlapping_files_must_agree():
    first, second = hourly(HOURS[:30]), hourly(HOURS[20:])
    np.testing.assert_array_equal(open_truth([second, first, first]), hourly())
    with pytest.raises(ClcpError, match=r"differ by up to 0\.5"):
        open_truth([first, second + 0.5]).compute()


def test_two_levels_do_not_join_as_one():
    parts = [
        hourly(HOURS[:5]).assign_coords(level=850),
        hourly(HOURS[5:9]).assign_coords(level=500),
    ]
    with pytest.raises(ClcpError, match="differ in 'level'"):
        open_truth(parts)


def test_a_time_axis_longer_than_the_data_is_cut(tmp_path):
    store = hourly().rename(valid_time="time").reset_coords(drop=True).to_dataset()
    store.attrs = {"valid_time_start": "2020-07-02", "valid_time_stop": "2020-07-03"}
    store.to_zarr(tmp_path / "arco", zarr_format=2)
    expected = pd.date_range("2020-07-02", "2020-07-03T23", freq="h")
    np.testing.assert_array_equal(open_truth(tmp_path / "arco").time, expected)


def test_a_store_tiled_in_space_with_its_own_names(tmp_path):
    names = {"time": "init_time", "number": "ensemble_member", "step": "lead_time"}
    tiled = ensemble().rename(names).rename("maximum_temperature_2m")
    tiled["lead_time"] = ("lead_time", np.arange(6, 37, 6) * 3600, {"units": "seconds"})
    tiled.chunk(init_time=1, latitude=2, longitude=2).to_zarr(tmp_path / "gefs")
    with pytest.raises(ClcpError, match="nothing says over which hours"):
        open_forecast(tmp_path / "gefs", **HEAT)
    forecast = open_forecast(tmp_path / "gefs", covers="6h", **HEAT)
    assert forecast.chunksizes["longitude"] == (2, 2)
    np.testing.assert_array_equal(forecast, ensemble().values[:, :, 2:].max(axis=2))
    forecast.chunk(time=2).to_zarr(tmp_path / "again")  # no stale chunk encoding is in the way
    assert len(xr.open_zarr(tmp_path / "again").time) == len(DAYS)


@pytest.fixture
def sample(server, monkeypatch):
    served = server.folder / "owner" / "repository" / "abc123"
    served.mkdir(parents=True)
    digest = hashlib.sha256(tigge(served / "file").read_bytes()).hexdigest()
    entry = samples._Sample("owner/repository", "abc123", "file", digest)
    monkeypatch.setattr(samples, "_HOST", server.url)
    monkeypatch.setattr(samples, "_SAMPLES", {"a.grib2": entry})
    return served / "file"


def test_a_sample_is_fetched_once_and_again_if_damaged(server, sample, tmp_path, monkeypatch):
    monkeypatch.setenv("CLCP_CACHE", str(tmp_path / "cache"))
    path = datasets.fetch("a.grib2")
    assert path == datasets.fetch("a.grib2") == tmp_path / "cache" / "a.grib2"
    assert len(server.requests) == 1
    path.write_bytes(b"damaged")
    assert datasets.fetch("a.grib2").read_bytes() == sample.read_bytes()


def test_a_wrong_or_absent_sample_is_refused(sample, tmp_path):
    sample.write_bytes(b"something else")
    with pytest.raises(ClcpError, match="SHA-256"):
        datasets.fetch("a.grib2", cache=tmp_path / "cache")
    assert not list((tmp_path / "cache").iterdir())
    sample.unlink()
    with pytest.raises(ClcpError, match="Could not fetch"):
        datasets.fetch("a.grib2", cache=tmp_path / "cache")
    with pytest.raises(ClcpError, match=r"Choose from \['a.grib2'\]"):
        datasets.fetch("../b")


def test_the_pins_are_those_of_the_real_files(formats):
    for name, entry in samples._SAMPLES.items():
        assert hashlib.sha256((formats / name).read_bytes()).hexdigest() == entry.sha256
