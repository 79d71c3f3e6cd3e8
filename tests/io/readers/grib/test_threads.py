"""Decoding one block on several threads, with ecCodes built for them or not. Synthetic data."""

import multiprocessing
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import eccodes
import numpy as np
import pytest
from distributed import Client

from clcp_xr import open_forecast
from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.grib import ccsds, handles, threads, unpacking
from tests.builders import write
from tests.io.readers.grib.builders import coded, globe

forks = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
SHAPE, MEMBERS = (361, 720), range(1, 7)


def member(number, step=6):
    values = 250 + number + np.arange(np.prod(SHAPE)) % 2
    keys = {"productDefinitionTemplateNumber": 1, "number": number, "step": step}
    return coded(values, 2, globe(*SHAPE), values.size, packingType="grid_ccsds", **keys)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two steps, and so two blocks."""
    fields = (member(number, step) for number in MEMBERS for step in (6, 12))
    return open_forecast(write(tmp_path_factory.mktemp("run") / "a", *fields))


@pytest.fixture
def overlaps(monkeypatch):
    """For each field that ecCodes or libaec decodes, how many were being decoded just then."""
    inside, counts = set(), []

    def slowly(decode, *arguments):
        inside.add(threading.get_ident())
        time.sleep(0.03)
        counts.append(len(inside))
        inside.remove(threading.get_ident())
        return decode(*arguments)

    for owner, name in [(eccodes, "codes_get_values"), (unpacking, "first_integers")]:
        monkeypatch.setattr(owner, name, partial(slowly, getattr(owner, name)))
    monkeypatch.setattr(threads, "CPU_COUNT", 3)
    return counts


@pytest.fixture
def built_with(monkeypatch):
    """An ecCodes that hides its libaec, and so decodes the fields itself."""

    def pretend(features):
        monkeypatch.setattr(ccsds, "_decoder", lambda: None)
        monkeypatch.setattr(eccodes, "codes_get_features", lambda _: features)
        handles.is_built_for_threads.cache_clear()

    yield pretend
    handles.is_built_for_threads.cache_clear()


def assert_read(run, **options):
    values = run.compute(**options).transpose("number", ...)
    assert all((values.sel(number=number)[..., 1::2] == 251 + number).all() for number in MEMBERS)


@pytest.mark.parametrize(
    ("features", "most"),
    [("AEC ECCODES_THREADS", 3), ("ECCODES_OMP_THREADS AEC", 3), ("AEC MEMFS", 1)],
)
@pytest.mark.parametrize("steps", [[0], [0, 1]])
def test_every_core_decodes_unless_eccodes_forbids(
    run, overlaps, built_with, features, most, steps
):
    if most > 1 and not handles.is_built_for_threads():
        pytest.skip("this ecCodes would not bear it")
    built_with(features)
    assert run.data.npartitions == 2
    assert_read(run.isel(step=steps))
    assert max(overlaps) == most


def test_every_core_decodes_one_block_of_ccsds(run, overlaps):
    assert_read(run.isel(step=0))
    assert max(overlaps) == 3


@pytest.mark.parametrize("settings", [{"scheduler": "synchronous"}, {"num_workers": 1}])
def test_dask_settings_limit_the_threads(run, overlaps, settings):
    with dask.config.set(settings):
        assert_read(run.isel(step=0))
    assert max(overlaps) == 1


@pytest.mark.parametrize("share", [1, 2])
def test_a_worker_keeps_to_its_share(run, overlaps, share):
    addresses = {"dashboard_address": "127.0.0.1:0", "host": "127.0.0.1", "protocol": "tcp://"}
    with Client(n_workers=1, threads_per_worker=share, processes=False, **addresses):
        assert_read(run)
    assert max(overlaps) == share


def test_damage_that_another_thread_meets_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(threads, "CPU_COUNT", 2)
    first = member(1)
    at = first.index(b"\0\0\0\x19\x05") + 21  # the options of CCSDS
    path = write(tmp_path / "a", first[:at] + b"\x0e\0\0\0" + first[at + 4 :], member(2))
    with pytest.raises(ClcpError, match="message at byte 0"):
        open_forecast(path).load()


def assert_read_in_a_child(run):
    # Dask's own pool does not survive a fork.
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_read(run, scheduler=ThreadPoolExecutor(1))
    )
    child.start()
    child.join(20)
    code = child.exitcode
    child.kill()
    assert code == 0


@forks
def test_a_child_decodes_after_its_parent_did(run, monkeypatch):
    monkeypatch.setattr(threads, "CPU_COUNT", 2)
    assert_read(run)
    assert_read_in_a_child(run)


@forks
def test_a_child_decodes_though_another_thread_held_the_lock(run, built_with):
    built_with("AEC")
    holds = threading.Event()

    def hold():
        with handles.opened(coded(1)):
            holds.set()
            time.sleep(0.2)

    threading.Thread(target=hold).start()
    holds.wait()
    assert_read_in_a_child(run)
    assert_read(run)
