"""Writers that are cut off, or meet. Stores are read back with plain xarray."""

import logging
import multiprocessing
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

from clcp_xr import open_truth
from clcp_xr.errors import ClcpError
from clcp_xr.io.atomic import sole_writer, written_whole
from clcp_xr.io.remote import lease
from clcp_xr.io.store import append, layout
from clcp_xr.io.store.append import write_store
from tests.object_storage import restored, snapshot, states_passed, use_endpoint

pytestmark = pytest.mark.filterwarnings("ignore:Object at .clcp-unfinished")


def stored(url, **options):
    return xr.open_zarr(url, chunks=None, **options).load()


def cut_off_everywhere(start, write, monkeypatch):
    """The URL of what is left, for each change that `write` makes."""
    url = restored(start)
    with states_passed(url, monkeypatch) as states:
        write(f"{url}/a.zarr")
    assert len(states) >= 8
    return (f"{restored(state)}/a.zarr" for state in states)


def after(write):
    url = restored({})
    write(f"{url}/a.zarr")
    return snapshot(url)


@pytest.mark.parametrize("earlier", [0, 4])  # 4 leaves the last chunk partly filled
def test_a_store_may_be_cut_off_at_any_write(whole, monkeypatch, earlier):
    whole = whole if earlier else whole.isel(time=slice(4))
    total = whole.sizes["time"]
    start = after(whole.isel(time=slice(earlier)).clcp.to_store) if earlier else {}
    seen = set()
    for url in cut_off_everywhere(start, whole.chunk(time=1).clcp.to_store, monkeypatch):
        if "/zarr.json" in snapshot(url):
            seen.add(count := (left := stored(url)).sizes["time"])
            xr.testing.assert_equal(left, whole.isel(time=slice(count)))
        else:
            seen.add(0)
            with pytest.raises(ClcpError, match=r"was stopped|nothing of that name"):
                open_truth(url)
        assert write_store(whole, url).total == total
        for consolidated in (True, False):
            xr.testing.assert_equal(stored(url, consolidated=consolidated), whole)
        assert "/.clcp-unfinished" not in snapshot(url)
    assert seen == ({4, 6, 7} if earlier else {0, 4})


def test_a_store_that_gains_a_station_may_be_cut_off_at_any_write(whole, monkeypatch):
    before = whole.isel(time=slice(2), station=[0, 1])
    whole = whole.isel(time=slice(3))
    seen = set()
    for url in cut_off_everywhere(after(before.clcp.to_store), whole.clcp.to_store, monkeypatch):
        seen.add(count := (left := stored(url)).sizes["station"])
        xr.testing.assert_equal(left, before if count == 2 else whole)
        write_store(whole, url)
        xr.testing.assert_equal(stored(url, consolidated=False), whole)
    assert seen == {2, 3}


def test_stations_may_be_added_again_and_again_under_a_reader(whole):
    url = "memory://b/a.zarr"
    write_store(whole.isel(time=slice(2), station=[0]), url)
    for count in (2, 3):
        reader, expected = xr.open_zarr(url), stored(url)
        write_store(whole.isel(time=slice(2 * count), station=slice(count)), url)
        xr.testing.assert_equal(reader, expected)
        write_store(whole.isel(time=slice(2 * count + 1), station=slice(count)), url)
    xr.testing.assert_equal(stored(url), whole)


def test_an_unfinished_store_of_other_data_is_not_resumed(whole, monkeypatch):
    *_, url, _, _ = cut_off_everywhere({}, (whole + 5).clcp.to_store, monkeypatch)
    assert "/zarr.json" not in snapshot(url) and "/truth/c/2/0" in snapshot(url)
    write_store(whole.isel(time=slice(2)), url)
    xr.testing.assert_equal(stored(url), whole.isel(time=slice(2)))
    assert "/truth/c/2/0" not in snapshot(url)


def test_a_zarr_result_is_old_or_absent_or_new_and_never_a_mixture(whole, monkeypatch):
    old, new = whole.chunk(time=4), (whole + 1).isel(time=slice(3))
    start, seen = after(old.clcp.to_zarr), []
    for number, url in enumerate(cut_off_everywhere(start, new.clcp.to_zarr, monkeypatch)):
        if "/zarr.json" in snapshot(url):
            values = stored(url, consolidated=False).truth.transpose("time", ...).values.tolist()
            seen.append([each.truth.values.tolist() for each in (old, new)].index(values))
        elif number % 4 == 0:
            new.clcp.to_zarr(url, overwrite=False)
            assert stored(url, consolidated=False).sizes["time"] == 3
            assert not snapshot(url.replace("a.zarr", "."))
            seen.append(None)
    assert list(dict.fromkeys(seen)) == [0, None, 1]


def append_in_a_child(ds, url, endpoint):
    use_endpoint(endpoint, pytest.MonkeyPatch())
    layout._MOST_CHUNK_DAYS, append._BATCH_BLOCKS = 3, 2
    write_store(ds.chunk(time=1), url)


def test_kill_9_in_the_middle_of_an_append(s3, whole, caplog):
    url = f"{s3.url}/a.zarr"
    write_store(whole.isel(time=slice(4)), url)
    partly_filled = s3.get("a.zarr/truth/c/1/0")

    def kill(method, path, _):
        if method == "PUT" and path.endswith("a.zarr/zarr.json"):
            os.kill(child.pid, signal.SIGKILL)
            return 500, "InternalError"

    context = multiprocessing.get_context("forkserver")
    child = context.Process(target=append_in_a_child, args=(whole, url, s3.endpoint))
    s3.intercept = kill
    child.start()
    child.join(180)
    s3.intercept = None
    assert child.exitcode == -9
    assert s3.get("a.zarr/truth/c/1/0") != partly_filled
    assert any(".lock/" in key for key in s3.names())
    xr.testing.assert_equal(stored(url), whole.isel(time=slice(4)))
    assert write_store(whole, url) == (3, 0, 7)
    assert "Waiting" not in caplog.text  # on the same machine, its death is known at once
    xr.testing.assert_equal(stored(url, consolidated=False), whole)
    assert not any(".lock/" in key for key in s3.names())


def test_the_claim_of_a_writer_that_died_elsewhere_runs_out(whole, monkeypatch, caplog):
    monkeypatch.setattr(lease, "TERM_SECONDS", 0.2)
    url = restored({f"/.a.zarr.lock/.{'0' * 32}.000000007": b""})
    with caplog.at_level(logging.WARNING):
        assert write_store(whole, f"{url}/a.zarr").added == 7
    assert caplog.text.count("Waiting for another writer") == 1


def test_a_living_writer_keeps_its_turn_for_many_terms(whole, monkeypatch):
    monkeypatch.setattr(lease, "TERM_SECONDS", 0.5)
    with ThreadPoolExecutor(1) as pool:
        with sole_writer("memory://b/a.zarr"):
            rival = pool.submit(write_store, whole, "memory://b/a.zarr")
            with pytest.raises(TimeoutError):
                rival.result(1.1)
            assert not snapshot("memory://b/a.zarr")
        assert rival.result(60).added == 7


def test_writers_at_once_take_turns(s3, monkeypatch):
    monkeypatch.setattr(lease, "TERM_SECONDS", 4)
    s3.put("count", b"")
    together = threading.Barrier(3)

    def add(letter):
        together.wait()
        with sole_writer(f"{s3.url}/count"), written_whole(f"{s3.url}/count") as draft:
            draft.write_bytes(s3.get("count") + letter)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(add, [b"a", b"b", b"c"]))
    assert sorted(s3.get("count")) == list(b"abc")
    assert s3.names() == ["count"]


def test_a_writer_that_has_lost_its_turn_writes_no_more(whole, monkeypatch):
    with sole_writer("memory://b/a.zarr") as place:
        claims = place.with_name(".a.zarr.lock")
        place.system.rm(claims.path, recursive=True)
        monkeypatch.setattr(lease, "TERM_SECONDS", 0)
        with pytest.raises(ClcpError, match="taken over"):
            write_store(whole, "memory://b/a.zarr")
    assert not snapshot("memory://b/")


def test_on_s3_a_request_that_arrives_after_a_takeover_is_turned_down(s3, whole):
    url = f"{s3.url}/a.zarr"
    write_store(whole.isel(time=slice(4)), url)

    def hold_back(method, path, _):
        if method == "PUT" and path.endswith("truth/c/1/0"):
            s3.intercept = None
            for claim in (key for key in s3.names() if ".lock/" in key):  # as if it had run out
                s3.client.delete_object(Bucket=s3.bucket, Key=claim)
            write_store(whole, url)

    s3.intercept = hold_back
    with pytest.raises(ClcpError, match="taken over"):
        write_store(whole.isel(time=slice(5)), url)  # its chunk has NaN for the sixth day
    xr.testing.assert_equal(stored(url), whole)


def test_a_server_without_conditional_writes_will_do(s3):
    refused = []

    def refuse(method, path, headers):
        if method == "PUT" and {"HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH"} & set(headers):
            refused.append(path)
            return 501, "NotImplemented"

    s3.intercept = refuse
    for content in (b"first", b"second"):
        with sole_writer(f"{s3.url}/a"), written_whole(f"{s3.url}/a") as draft:
            draft.write_bytes(content)
        assert s3.get("a") == content
    assert len(refused) == 2
