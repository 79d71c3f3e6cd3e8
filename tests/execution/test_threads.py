"""Work in memory gives the same numbers, however it is cut and on any number of threads."""

import threading

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis.extra.numpy import mutually_broadcastable_shapes

import clcp_xr as clcp
from clcp_xr.execution import threads
from tests.districts import pairs, regions

pytestmark = pytest.mark.filterwarnings("ignore::clcp_xr.ClcpWarning")


def in_least_pieces(work):
    with pytest.MonkeyPatch.context() as patch, dask.config.set(num_workers=3):
        patch.setattr(threads, "_CELLS_AT_ONCE", 1)
        return work()


@given(mutually_broadcastable_shapes(num_shapes=2, min_side=0, max_dims=3, max_side=4))
def test_pieces_broadcast_as_numpy_does(shapes):
    rng, (first, second) = np.random.default_rng(0), shapes.input_shapes
    a, b = rng.random(first), rng.random((*second, 3))

    def both(a, b):
        return a + b.sum(axis=-1), a > b[..., 0]

    found = in_least_pieces(lambda: threads.by_pieces(both, a, b, own_axes=[0, 1]))
    for ours, whole in zip(found, both(a, b), strict=True):
        np.testing.assert_array_equal(ours, whole, strict=True)


@pytest.mark.parametrize("day", [slice(None), 0])
@pytest.mark.parametrize(
    "task", [clcp.Band(), clcp.Mask(above="300 K", within="120 km"), clcp.InnerMask(above="295 K")]
)
def test_sets_are_the_same_to_the_bit(task, day):
    ds = clcp.datasets.simulate(start="2001-06-01", days=80, members=4, shape=(5, 6)).compute()
    train, calib = ds.isel(time=slice(40)), ds.isel(time=slice(40, None))
    model = train.clcp.fit(task, "emos", shaping=not isinstance(task, clcp.InnerMask))

    def issued():
        cal = calib.clcp.calibrate(task, model, alpha=0.2, delta=0.2)
        return calib.isel(time=day).clcp.predict(cal)

    xr.testing.assert_equal(in_least_pieces(issued), issued())


def test_a_district_is_not_cut():
    day = pairs().isel(time=0)
    day["truth"][0, 0] = np.nan
    found = in_least_pieces(lambda: day.clcp.aggregate(regions(), "mean"))
    xr.testing.assert_equal(found, day.clcp.aggregate(regions(), "mean"))


def test_dasks_number_of_workers_limits_the_threads():
    with dask.config.set(num_workers=1):
        used = set(threads.mapped(lambda _: threading.get_ident(), range(9)))
    assert used == {threading.get_ident()}


def test_the_callers_handling_of_float_errors_holds_in_threads():
    with dask.config.set(num_workers=2), np.errstate(all="raise"):
        results = threads.mapped(lambda zero: np.ones(2) / zero, [0, 0])
        with pytest.raises(FloatingPointError):
            list(results)
