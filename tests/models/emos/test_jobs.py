"""EMOS in many small jobs, on threads and on workers, against one job in this process."""

import threading
import time
from collections import Counter

import dask
import numpy as np
import pytest
from distributed import get_worker

from clcp_xr.errors import ClcpError, ClcpWarning
from clcp_xr.execution import progress
from clcp_xr.models.emos import estimation
from clcp_xr.models.emos.regression import minimise_crps
from tests.clusters import local_client
from tests.models.emos.test_fit import noise, world

READS = Counter()
KINDS = {
    "normal": {"nonnegative": False, "predictors": ["height"]},
    "rain": {"share_leads": True},
    "wind": {"speed": True},
    "neighbourhood": {"neighbourhood": True},
    "climatology": {"model": "climatology"},
}


@pytest.fixture
def ds():
    """Synthetic amounts, with gaps and a cell that has no truth."""
    ds = (world(days=24, members=4, step=2, y=3, x=4)[["forecast", "truth"]] - 275).clip(min=0)
    ds["truth"] = ds.truth.where((ds.time != ds.time[3]) & (ds.x + ds.y > 0))
    for array in ds.values():
        array.attrs = {"units": "mm"}
    return ds.assign(height=noise(np.random.default_rng(1), y=3, x=4))


@pytest.fixture
def small_jobs(monkeypatch):
    def cut():
        for limit, size in {
            "models.emos.jobs.LEAST_SHARED_CASES": 0,
            "models.emos.jobs.JOB_BYTES": 1,
            "models.emos.estimation.TILE_CASES": 120,
            "models.emos.disk_buffer.MEMORY_BYTES": 1000,
            "execution.blocks.SMALL_BLOCK_BYTES": 1000,
            "execution.stream.BATCH_BYTES": 1,
        }.items():
            monkeypatch.setattr(f"clcp_xr.{limit}", size)

    return cut


def coefficients(ds, scheduler="synchronous", **options):
    with dask.config.set(scheduler=scheduler, num_workers=3):
        return ds.clcp.fit(**{"model": "emos", **options}).to_state().arrays


def counted(block, label, block_id=None):
    READS[label, block_id] += 1
    return block


@pytest.mark.parametrize("kind", KINDS)
def test_chunks_and_schedulers_change_no_bit_and_each_chunk_is_read_once(
    ds, kind, small_jobs, two_workers
):
    expected = coefficients(ds, **KINDS[kind])
    small_jobs()
    for scheduler, chunks in (("threads", {"x": 3, "number": 3}), (two_workers, {"time": 5})):
        READS.clear()
        lazy = ds.chunk(chunks).assign(truth=ds.truth.chunk(time=13))
        for name in ("forecast", "truth"):
            data = lazy[name].data
            lazy[name].data = data.map_blocks(counted, name, meta=data._meta)
        np.testing.assert_equal(coefficients(lazy, scheduler, **KINDS[kind]), expected)
        chunk_count = lazy.forecast.data.npartitions + lazy.truth.data.npartitions
        assert list(READS.values()) == [1] * chunk_count


@pytest.mark.parametrize("on_cluster", [False, True])
def test_no_regression_is_left_to_the_calling_thread(
    ds, on_cluster, small_jobs, two_workers, monkeypatch
):
    places = set()

    def noted(*arguments):
        places.add(get_worker().address if on_cluster else threading.current_thread())
        return minimise_crps(*arguments)

    small_jobs()
    monkeypatch.setattr(estimation, "minimise_crps", noted)
    coefficients(ds, two_workers if on_cluster else "threads")
    assert len(places) > 1
    assert threading.current_thread() not in places


def test_progress_rises_to_the_end_and_a_lost_worker_changes_nothing(ds, small_jobs, monkeypatch):
    expected, shares = coefficients(ds), []
    small_jobs()
    with local_client(3) as client:
        doomed = list(client.cluster.workers.values())[1:]

        def report(display, done, total):
            shares.append(done / total)
            # One while reading, and one while fitting.
            if doomed and shares[-1] > (0.7 if len(doomed) == 1 else 0):
                client.sync(doomed.pop().close)

        monkeypatch.setattr(progress._Display, "report", report)
        np.testing.assert_equal(coefficients(ds.chunk(time=2), client), expected)
    assert not doomed
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_errors_and_warnings_on_a_worker_reach_the_caller(ds, small_jobs, two_workers):
    small_jobs()
    coded = ds.assign(height=ds.height.where(ds.x > 0, -1e20)).chunk(time=4)
    with pytest.raises(ClcpError, match="codes for missing data"):
        coefficients(coded, two_workers, predictors=["height"])
    deadline = time.monotonic() + 30
    while two_workers.cluster.scheduler.tasks:
        assert time.monotonic() < deadline, "the failed fit left work on the cluster"
        time.sleep(0.01)
    ds.forecast[0, 0] = -999
    with pytest.warns(ClcpWarning, match="holds -999 mm"):
        coefficients(ds.chunk(time=4), two_workers)
