"""Results taken one by one, under each scheduler."""

import threading
from collections import Counter

import dask
import dask.array
import numpy as np
import pytest

from clcp_xr.errors import ClcpError
from clcp_xr.execution import stream

READS = Counter()
MEETING = threading.Barrier(2, timeout=60)
VALUES = np.arange(24.0 * 6).reshape(24, 6)


@pytest.fixture(params=["synchronous", "threads", "cluster"])
def scheduler(request):
    own = request.getfixturevalue("two_workers") if request.param == "cluster" else request.param
    READS.clear()
    with dask.config.set(scheduler=own, num_workers=2):
        yield request.param


def counted(block, block_id=None):
    READS[block_id] += 1
    return block


def source(chunks):
    return dask.array.from_array(VALUES, chunks).map_blocks(counted, meta=VALUES[:0, :0])


def blocks_of(array):
    return stream.computed_blocks(array, stream.BATCH_BYTES)


def assembled(array):
    found = dict(blocks_of(array))
    rows, columns = array.numblocks
    return np.block([[found[i, j] for j in range(columns)] for i in range(rows)])


def meet():
    return MEETING.wait()


def damaged(block):
    raise RuntimeError("error during blosc decompression")


@pytest.mark.parametrize("chunks", [(5, 6), (24, 2), (1, 3)])
def test_a_chunk_that_blocks_share_is_read_once(scheduler, chunks):
    array = source(chunks)
    pieces = array.rechunk((4, 3), method="tasks")
    np.testing.assert_array_equal(assembled(pieces - pieces[:1]), VALUES - VALUES[:1])
    assert list(READS.values()) == [1] * array.npartitions


def test_blocks_are_computed_only_a_little_ahead(scheduler):
    for taken, _ in enumerate(blocks_of(source((1, 6))), start=1):
        assert taken <= len(READS) <= taken + 4
    assert taken == 24


def test_jobs_are_drawn_only_a_little_ahead_and_answered_in_order(scheduler):
    jobs = ((READS.update([number]) or number, 2) for number in range(20))
    for number, square in enumerate(stream.results(pow, jobs)):
        assert square == number**2
        assert len(READS) <= number + 5
    assert number == 19


@pytest.mark.parametrize("scheduler", ["threads", "cluster"], indirect=True)
def test_jobs_run_side_by_side(scheduler):
    assert sorted(stream.results(meet, [(), ()])) == [0, 1]


def test_numpy_warns_and_raises_as_the_caller_has_set_it(scheduler):
    def overflow():
        return list(stream.results(np.exp, [(np.array([1e3]),)]))

    with pytest.warns(RuntimeWarning, match="^overflow encountered in exp$"):
        assert overflow() == [np.inf]
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        overflow()


def test_a_damaged_chunk_is_explained(scheduler):
    with pytest.raises(ClcpError, match="damaged"):
        assembled(dask.array.ones((24, 6), chunks=4).map_blocks(damaged, meta=VALUES[:0, :0]))


@pytest.mark.parametrize("scheduler", ["cluster"], indirect=True)
def test_data_that_the_cluster_holds_or_shuffles(scheduler, two_workers):
    held = two_workers.persist(source((2, 6)))
    np.testing.assert_array_equal(assembled(held.rechunk((4, 6), method="tasks") + 1), VALUES + 1)
    shuffled = dask.array.from_array(VALUES, (2, 6)).rechunk((24, 1), method="p2p")
    np.testing.assert_array_equal(assembled(shuffled + shuffled[:, ::-1]), VALUES + VALUES[:, ::-1])
    assert list(READS.values()) == [1] * 12


def nested():
    return list(stream.results(pow, [(3, 2)])), assembled(source((8, 6))).sum()


def test_tasks_that_stream_on_every_worker_do_not_wait_for_each_other(two_workers):
    futures = [two_workers.submit(nested, pure=False) for _ in range(2)]
    assert [future.result(timeout=60) for future in futures] == [([9], VALUES.sum())] * 2
