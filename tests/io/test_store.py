"""The store, read back with plain xarray. The data is synthetic."""

import errno
import itertools
import json
import multiprocessing
import os
import pathlib
import shutil
import signal

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import open_forecast, pair
from clcp_xr.errors import ClcpError, ClcpWarning
from clcp_xr.io.store import append, layout
from clcp_xr.io.store.append import write_store
from tests.builders import HEAT, ensemble, hourly, tigge

DAYS = pd.date_range("2020-07-01", periods=7)
HOURS = pd.date_range("2020-07-01", "2020-07-09", freq="h")


@pytest.fixture(scope="module")
def whole():
    return pair(open_forecast(ensemble(DAYS), **HEAT), hourly(HOURS)).compute()


@pytest.fixture(scope="module")
def start_store(whole, tmp_path_factory):
    """Put a store of the first `count` days at a path. Each is written once, and then copied."""
    folder = tmp_path_factory.mktemp("stores")

    def start(target, count):
        if not (folder / str(count)).exists():
            write_store(whole.isel(time=slice(count)), folder / str(count))
        shutil.copytree(folder / str(count), target)

    return start


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A place for a store, whose chunks hold three days and whose batches hold two."""
    monkeypatch.setattr(layout, "_MOST_CHUNK_DAYS", 3)
    monkeypatch.setattr(append, "_BATCH_BLOCKS", 2)
    return tmp_path / "pair.zarr"


def assert_holds(path, expected, **options):
    xr.testing.assert_equal(xr.open_zarr(path, chunks=None, **options), expected)


def files_in(path):
    return {file: file.stat().st_mtime_ns for file in path.rglob("*") if file.is_file()}


def counting(ds, computed):
    def note(block, block_info):
        computed.append(block_info[0]["chunk-location"][0])
        return block

    data = ds.forecast.chunk(time=1).data
    return ds.assign(forecast=ds.forecast.copy(data=data.map_blocks(note, meta=data._meta)))


def test_days_are_added_once_and_a_rerun_changes_nothing(whole, path):
    assert write_store(whole.isel(time=slice(4)), path) == (4, 0, 4)
    computed = []
    assert write_store(counting(whole, computed), path) == (3, 0, 7)
    assert sorted(computed) == [3, 4, 5, 6]  # day 3 is compared with the store's
    before = files_in(path)
    assert write_store(whole, path) == (0, 0, 7)
    assert files_in(path) == before
    assert_holds(path, whole)
    assert_holds(path, whole, consolidated=False)
    stored = xr.open_zarr(path)
    assert stored.attrs["clcp_store_version"] == 1
    assert stored.forecast.attrs == whole.forecast.attrs
    assert stored.forecast.data.chunksize == (3, 2, 3, 4)


def test_leads_stations_flags_and_a_later_hour_survive(path):
    forecast = ensemble(pd.to_datetime(["2020-07-01T00", "2020-07-02T00", "2020-07-02T12"]))
    ds = pair(forecast, hourly()).isel(latitude=0).rename(longitude="station")
    ds = ds.assign_coords(station=["Zürich", "b", "c", "d"]).assign(hot=lambda d: d.truth > 303)
    ds["label"] = ds.hot.astype("int8")
    for count in (2, 3):
        write_store(ds.isel(time=slice(count)), path)
    assert_holds(path, ds)


def test_other_units_and_order_are_converted(whole, path, start_store):
    start_store(path, 3)
    later = whole.isel(latitude=[2, 1, 0]).transpose("longitude", ...)
    later["truth"] = (later.truth.astype(float) - 273.15).assign_attrs(
        whole.truth.attrs, units="degC"
    )
    write_store(later, path)
    xr.testing.assert_allclose(xr.open_zarr(path), whole)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda ds: ds.isel(number=[0]), "along 'number'"),
        (lambda ds: ds.assign_coords(latitude=ds.latitude + 1), "along 'latitude'"),
        (lambda ds: ds.drop_vars("truth"), "set of variables"),
        (lambda ds: ds.assign(truth=ds.truth.assign_attrs(window_reduce="min")), "window"),
        (lambda ds: ds.assign(truth=ds.truth.assign_attrs(units="mm")), "cannot be converted"),
        (lambda ds: ds.assign_coords(step=pd.Timedelta("48h")), "'step' is 48 h"),
        (lambda ds: ds.assign(forecast=ds.forecast + 1), "other values of .'forecast'"),
        (lambda ds: ds.isel(time=[5, 5]), "duplicate"),
        (lambda ds: ds.isel(time=[]), "no days"),
        (lambda ds: ds.drop_vars("time"), "dates along"),
        (lambda ds: ds.rename(truth="../truth"), "cannot name an array"),
    ],
)
def test_days_that_do_not_belong_leave_the_store_alone(whole, path, start_store, spoil, cause):
    start_store(path, 3)
    before = files_in(path)
    with pytest.raises(ClcpError, match=cause):
        write_store(spoil(whole), path)
    assert files_in(path) == before


def test_revised_truth_is_reported_and_not_taken(whole, path):
    write_store(whole, path)
    with pytest.warns(ClcpWarning, match="revised truth"):
        write_store(whole.assign(truth=whole.truth + 1), path)
    assert_holds(path, whole)


def test_other_folders_and_newer_stores_are_left_alone(whole, path, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for other in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(ClcpError, match="left alone"):
            write_store(whole, other)
    write_store(whole, path)
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["clcp_store_version"] = 2
    (path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(ClcpError, match="Upgrade"):
        write_store(whole, path)


def test_members_that_arrive_late_are_filled_in(whole, path):
    early = whole.copy(deep=True)
    early.forecast[2, 1] = early.truth[4] = np.nan
    write_store(early, path)
    assert write_store(early, path) == (0, 0, 7)
    assert write_store(whole, path) == (0, 2, 7)
    assert_holds(path, whole)
    assert xr.open_zarr(path).attrs["clcp_incomplete_positions"] == []


def test_an_earlier_day_goes_last_and_says_so(whole, path):
    write_store(whole.drop_isel(time=2), path)
    with pytest.warns(ClcpWarning, match="2020-07-03 00:00 is earlier.*sortby"):
        write_store(whole, path)
    assert_holds(path, whole.isel(time=[0, 1, 3, 4, 5, 6, 2]))


def failing_at(rename, monkeypatch, fail):
    """Every file of a store arrives by a rename. Make the n-th call `fail` instead."""
    replace, calls = pathlib.Path.replace, itertools.count()
    monkeypatch.setattr(
        pathlib.Path, "replace", lambda *args: fail() if next(calls) == rename else replace(*args)
    )


def assert_whole_days_only(path, whole, at_least):
    count = xr.open_zarr(path).sizes["time"] if path.exists() else 0
    assert count >= at_least if at_least else count in (0, 7)
    if path.exists():
        assert_holds(path, whole.isel(time=slice(count)))


@pytest.mark.parametrize("earlier", [0, 4])
def test_a_write_may_fail_at_any_rename(whole, path, start_store, monkeypatch, earlier):
    def disk_full():
        raise OSError(28, "No space left on device")

    for rename in itertools.count(0, 1 if earlier else 5):
        target = path.with_name(f"{rename}.zarr")
        if earlier:
            start_store(target, earlier)
        with monkeypatch.context() as patch:
            failing_at(rename, patch, disk_full)
            try:
                write_store(whole.chunk(time=1), target)
                break
            except ClcpError as error:
                assert "No space left" in str(error)
        assert_whole_days_only(target, whole, earlier)
        write_store(whole, target)
        assert_holds(target, whole, consolidated=False)
    assert rename > 10


def test_a_first_write_resumes_but_not_from_other_data(whole, path):
    def broken(block, block_info):
        if block_info[0]["chunk-location"][0] == 5:
            raise OSError("input lost")
        return block

    data = whole.forecast.chunk(time=1).data
    failing = whole.assign(
        forecast=whole.forecast.copy(data=data.map_blocks(broken, meta=data._meta))
    )
    for again, expected in ((whole, [3, 3, 4, 5, 6]), (whole + 1, [0, 1, 2, 3, 3, 4, 5, 6])):
        target, computed = path.with_name(f"{len(expected)}.zarr"), []
        with pytest.raises(ClcpError, match="input lost"):
            write_store(failing, target)
        assert not target.exists()
        write_store(counting(again, computed), target)
        assert sorted(computed) == expected
        assert_holds(target, again)


def write_in_a_child(whole, path, kill_at, barrier):
    append._BATCH_BLOCKS = 2
    ds = whole.chunk(time=1)
    barrier.wait(120)
    failing_at(kill_at, pytest.MonkeyPatch(), lambda: os.kill(os.getpid(), signal.SIGKILL))
    write_store(ds, path)


def run_children(whole, *jobs):
    context = multiprocessing.get_context("forkserver")  # so that the children share one import
    context.set_forkserver_preload(["clcp_xr.io.store.append", "dask.array", "zarr", __name__])
    barrier = context.Barrier(len(jobs))
    children = [
        context.Process(target=write_in_a_child, args=(whole, *job, barrier)) for job in jobs
    ]
    for child in children:
        child.start()
    for child in children:
        child.join(180)
    return [child.exitcode for child in children]


def test_kill_9_and_two_writers_at_once(whole, path):
    first, shared = path.with_name("first.zarr"), path.with_name("shared.zarr")
    write_store(whole.isel(time=slice(2)), path)
    codes = run_children(whole, (path, 13), (first, 40), (shared, -1), (shared, -1))
    assert codes == [-9, -9, 0, 0]
    assert_holds(shared, whole)
    assert not first.exists()
    assert_whole_days_only(path, whole, 3)
    for target in (path, first):
        write_store(whole, target)
        assert_holds(target, whole)
    assert not list(path.parent.rglob("*.partial"))


def test_from_grib_on_a_cluster_and_from_within_a_worker(tmp_path):
    from distributed import Client

    ds = pair(open_forecast(tigge(tmp_path / "a", DAYS), **HEAT), hourly(HOURS))
    expected = ds.compute()

    def on_the_worker(grib, target):
        with dask.config.set(scheduler="sync"):
            return write_store(open_forecast(grib, **HEAT).to_dataset(name="forecast"), target)

    with Client(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        write_store(ds, tmp_path / "driver.zarr")
        assert client.submit(on_the_worker, tmp_path / "a", tmp_path / "worker.zarr").result().added
    assert_holds(tmp_path / "driver.zarr", expected)
    assert_holds(tmp_path / "worker.zarr", expected[["forecast"]])


def test_attributes_that_json_cannot_hold_are_stored_as_text_and_lists(path):
    odd = {"made": np.datetime64("2021-07-01T03:00"), "crs": {"parallels": np.array([30.0, 60])}}
    ds = xr.Dataset({"truth": ("time", [1.0], odd)}, {"time": DAYS[:1]}, odd)
    write_store(ds, path)
    stored = xr.open_zarr(path)
    assert stored.truth.attrs == {"made": "2021-07-01T03:00", "crs": {"parallels": [30, 60]}}
    assert stored.attrs["made"] == "2021-07-01T03:00"
    assert ds.truth.attrs["made"] is odd["made"]


def test_a_file_system_without_flock_is_refused(whole, path, monkeypatch):
    def no_flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    path.with_name(f".{path.name}.lock").touch()  # on which a lock by existence would wait
    monkeypatch.setattr("fcntl.flock", no_flock)
    with pytest.raises(ClcpError, match="has no flock"):
        write_store(whole, path)
    assert not path.exists()
