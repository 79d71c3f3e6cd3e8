"""Reading and writing at URLs, and what is said when that fails. The data is synthetic."""

import socket
import sys
import traceback
from pathlib import Path

import fsspec
import numpy as np
import pytest

import clcp_xr as clcp
from clcp_xr.errors import ClcpError
from clcp_xr.io.atomic import written_whole
from clcp_xr.io.remote import objects
from tests.object_storage import snapshot, use_endpoint


@pytest.fixture(scope="module")
def calibration():
    ds = clcp.datasets.simulate(days=30, members=3, shape=(2, 2))
    return ds.clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.2)


@pytest.fixture
def uses(whole, calibration):
    """Each way to read or write, as a function of a folder's URL."""
    return [
        lambda url: clcp.load(f"{url}/a.nc"),
        lambda url: clcp.open_truth(f"{url}/a.zarr"),
        lambda url: clcp.open_truth(f"{url}/*.nc"),
        lambda url: clcp.open_regions(f"{url}/a.geojson"),
        lambda url: calibration.save(f"{url}/a.nc"),
        lambda url: whole.clcp.to_store(f"{url}/a.zarr"),
        lambda url: whole.clcp.to_zarr(f"{url}/a.zarr"),
        lambda url: whole.clcp.to_netcdf(f"{url}/a.nc"),
    ]


def assert_all_say(uses, url, cause):
    for use in uses:
        with pytest.raises(ClcpError, match=cause):
            use(url)


def test_a_missing_bucket(s3, uses):
    assert_all_say(uses, "s3://absent", "The bucket 'absent' of .* does not exist")


def test_no_permission(s3, uses):
    s3.intercept = lambda *_: (403, "AccessDenied")
    assert_all_say(uses, s3.url, "PermissionError.*Check the credentials")


def test_an_endpoint_that_does_not_answer(s3, uses, monkeypatch):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        use_endpoint(f"http://127.0.0.1:{ours.getsockname()[1]}", monkeypatch)
        monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
        assert_all_say(uses, s3.url, "Could not connect.*the endpoint")


def test_a_missing_driver(s3, uses, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    assert_all_say(uses, s3.url, r"pip install 'clcp_xr\[s3\]'")


def test_a_url_never_becomes_a_folder(s3, uses, tmp_path):
    assert_all_say(uses, Path(s3.url), "lost one of its two slashes")
    assert_all_say(uses, "s4://bucket", "how the URL starts")
    assert_all_say(uses, "s3://key:se/cret@bucket", "^A s3:// URL cannot hold credentials")
    assert not list(tmp_path.iterdir())


def test_file_urls_are_local_paths(whole, calibration, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calibration.save(f"file://{tmp_path}/a.nc")
    calibration.save("run::1.nc")
    whole.clcp.to_store(f"file://localhost{tmp_path}/a.zarr")
    assert clcp.load((tmp_path / "a.nc").as_uri()).lam == clcp.load("run::1.nc").lam
    np.testing.assert_array_equal(clcp.open_truth(f"file://{tmp_path}/a.zarr"), whole.truth)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"a.nc", "a.zarr", "run::1.nc"}
    calibration.save(spaced := (tmp_path / "my files" / "a.nc"))
    assert clcp.load(spaced.as_uri()).lam == clcp.load(f"file://{spaced}").lam


def test_a_store_that_cannot_be_read_is_not_taken_for_empty(s3, whole):
    whole.clcp.to_store(url := f"{s3.url}/a.zarr")
    truth = clcp.open_truth(url)
    for refusal, cause in (((403, "AccessDenied"), "credentials"), ((404, "NoSuchKey"), "gone")):
        s3.intercept = lambda *_, refusal=refusal: refusal
        with pytest.raises(ClcpError, match=cause):
            truth.compute()
    # It may be listed, but not read.
    s3.intercept = lambda _, path, __: (403, "AccessDenied") if "a.zarr/" in path else None
    assert_all_say([clcp.open_truth, whole.clcp.to_store], url, "Check the credentials")


def test_cached_listings_hide_nothing(s3, whole, tmp_path):
    url = f"{s3.url}/a.zarr"
    s3.put("a.zarr/.clcp-unfinished", b"{}")
    theirs = fsspec.filesystem("s3")
    theirs.find(s3.bucket)
    whole.clcp.to_store(url)
    assert theirs.exists(f"{url}/truth/c/2/0")
    for day in (0, 1):
        s3.put(f"{day}.nc", bytes(whole.isel(time=[day]).to_netcdf(engine="scipy")))
        assert clcp.open_truth(f"{s3.url}/*.nc").sizes["time"] == day + 1


def test_what_is_not_ours_is_left_alone(whole, calibration):
    fsspec.filesystem("memory").pipe("/b/mine/notes", b"mine")
    writers = [whole.clcp.to_store, whole.clcp.to_zarr]
    assert_all_say(writers, "memory://b/mine", "left alone|not replaced")
    assert_all_say(writers, "memory://b/mine/notes", "left alone|not replaced")
    assert_all_say([calibration.save, whole.clcp.to_netcdf], "memory://b/mine", "is a folder")
    assert_all_say(writers, "memory://b/c/../mine", "name in full")
    assert_all_say(writers, "memory://", "Add a name")
    assert snapshot("memory://b") == {"/mine/notes": b"mine"}


@pytest.mark.parametrize("one_request_bytes", [0, 100])
def test_a_file_that_came_meanwhile_is_not_overwritten(s3, monkeypatch, one_request_bytes):
    monkeypatch.setattr(objects, "_ONE_REQUEST_BYTES", one_request_bytes)
    with (
        pytest.raises(ClcpError, match="exists already"),
        written_whole(f"{s3.url}/a", overwrite=False) as draft,
    ):
        draft.write_bytes(b"ours")
        s3.put("a", b"theirs")
    assert s3.get("a") == b"theirs"
    with written_whole(f"{s3.url}/a") as draft:
        draft.write_bytes(b"ours")
    assert s3.get("a") == b"ours"


def test_a_result_that_fails_leaves_the_earlier_one(whole):
    whole.clcp.to_zarr("memory://b/a.zarr")
    before = snapshot("memory://b")
    broken = whole.chunk(time=2).map_blocks(lambda _: 1 / 0, template=whole.chunk(time=2))
    with pytest.raises(ZeroDivisionError):
        broken.clcp.to_zarr("memory://b/a.zarr")
    assert {k: v for k, v in snapshot("memory://b").items() if ".partial" not in k} == before


@pytest.mark.filterwarnings("ignore:.*is named as")
def test_secrets_reach_neither_messages_nor_files(server, whole, calibration, uses, tmp_path):
    calibration.save(server.folder / "cal.nc")
    whole.to_netcdf(server.folder / "truth.nc")
    (server.folder / "bad.nc").write_bytes(b"\x00")
    start, end = server.url.replace("://", "://me:hush@"), "?day=1&Signature=hush%2Fhush"
    assert clcp.load(f"{start}/cal.nc{end}").lam == calibration.lam
    truth = clcp.open_truth(f"{start}/truth.nc{end}")
    truth.to_dataset().clcp.to_store(tmp_path / "a.zarr")
    assert (
        "hush" not in f"{truth.attrs}{truth.encoding}{(tmp_path / 'a.zarr/zarr.json').read_text()}"
    )
    for use in (clcp.load, clcp.open_truth, calibration.save, whole.clcp.to_store):
        for name in ("absent.nc", "bad.nc"):
            with pytest.raises(ClcpError, match=name) as refusal:
                use(f"{start}/{name}{end}")
            assert "hush" not in "".join(traceback.format_exception(refusal.value))


def test_a_shapefile_comes_with_its_parts(whole, tmp_path):
    import geopandas
    import shapely

    frame = geopandas.GeoDataFrame(
        {"name": ["a"]}, geometry=[shapely.box(0, 0, 9e4, 9e4)], crs=3857
    )
    frame.to_file(tmp_path / "d.shp")
    fsspec.filesystem("memory").put(f"{tmp_path}/d.*", "/b/")
    assert (
        clcp.open_regions("memory://b/d.shp").geojson
        == clcp.open_regions(tmp_path / "d.shp").geojson
    )
