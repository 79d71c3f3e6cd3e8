"""Chunks and dimension order change nothing; lazy calls compute nothing; data is read once."""

import logging
from collections import Counter

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import clcp_xr as clcp
from clcp_xr.execution import blocks, progress
from tests import synthetic

TASKS = [clcp.Mask(above="35 degC"), clcp.Band()]
RULE = {"alpha": 0.2, "delta": 0.2}
either_task = pytest.mark.parametrize("task", TASKS, ids=["mask", "band"])


@pytest.fixture(scope="module")
def gappy():
    ds = synthetic.ensemble(count=30, members=11, leads=2).astype(float) + 0.123456789
    rng = np.random.default_rng(0)
    for name in ds:
        ds[name] = ds[name].where(rng.random(ds[name].shape) > 0.05).assign_attrs(units="K")
    return ds


@pytest.mark.filterwarnings("ignore:.*flatters")
@either_task
@settings(max_examples=15)
@given(data=st.data())
def test_chunks_and_dimension_order_change_nothing(task, gappy, data):
    def rearranged(array):
        array = array.transpose(*data.draw(st.permutations(array.dims)))
        array = array.copy(data=np.ascontiguousarray(array.values))
        sizes = {dim: st.integers(max(1, n // 3), n) for dim, n in array.sizes.items()}
        chunks = data.draw(st.none() | st.fixed_dictionaries(sizes))
        return array if chunks is None else array.chunk(chunks)

    other = xr.Dataset({name: rearranged(gappy[name]) for name in gappy})
    weights = data.draw(st.sampled_from([None, "area"]))
    expected = gappy.clcp.calibrate(task, weights=weights, **RULE)
    cal = other.clcp.calibrate(task, weights=weights, **RULE)
    xr.testing.assert_identical(cal.critical, expected.critical)
    xr.testing.assert_identical(cal.lam, expected.lam)
    sets = gappy.clcp.predict(expected)
    xr.testing.assert_equal(
        other.clcp.predict(cal).transpose(*sets.dims), sets.transpose(*sets.dims)
    )
    xr.testing.assert_allclose(other.clcp.verify(cal), gappy.clcp.verify(expected))


@either_task
def test_lazy_calls_compute_nothing(task, no_compute):
    ds = synthetic.ensemble(leads=2)
    cal = ds.clcp.calibrate(task, weights="area", by="time.month", **RULE)
    lazy = ds.chunk(time=7, number=2, lat=3)
    lazy.coords["valid_time"] = (ds.time + ds.step).chunk(time=11)
    with no_compute():
        parts = lazy.clcp.split(method="random")
        losses = lazy.clcp.losses(task, lambdas=[0.1, 0.5], weights="area")
        sets = lazy.isel(lat=slice(None, None, -1)).clcp.predict(cal)
        repr(cal), repr(sets)
    assert losses.chunks and all(part.forecast.chunks for part in parts)
    assert all(array.chunks for array in sets.data_vars.values())


def test_a_file_opened_without_chunks_is_not_loaded(tmp_path, no_compute):
    ds = synthetic.ensemble()
    ds.to_netcdf(tmp_path / "cases.nc")
    cal = ds.clcp.calibrate(clcp.Band(), **RULE)
    with xr.open_dataset(tmp_path / "cases.nc") as opened:
        with no_compute():
            sets = opened.clcp.predict(cal)
        assert sets.lower.chunks
        xr.testing.assert_equal(sets, ds.clcp.predict(cal))


class CountingStore(zarr.storage.WrapperStore):
    reads = Counter()  # noqa: RUF012

    async def get(self, key, prototype, byte_range=None):
        if key.startswith(("forecast/c", "truth/c")):
            self.reads[key] += 1
        return await super().get(key, prototype, byte_range)


@pytest.mark.parametrize("tiny_blocks", [False, True])
@pytest.mark.parametrize(
    "chunks",
    [{"time": 1}, {"number": 1}, {"lat": 2, "lon": 2}, {"time": 13, "number": 3, "lat": 3}],
    ids=["day", "member", "tiles", "all"],
)
@either_task
def test_each_chunk_is_read_once(task, chunks, tiny_blocks, tmp_path, monkeypatch):
    if tiny_blocks:
        monkeypatch.setattr(blocks, "SMALL_BLOCK_BYTES", 2000)
        monkeypatch.setattr(blocks, "LARGE_BLOCK_BYTES", 4000)
    ds, store = synthetic.ensemble(count=30), tmp_path / "cases.zarr"
    ds.chunk(chunks).to_zarr(store, consolidated=False)
    stored = sum(path.is_file() for name in ds for path in (store / name / "c").rglob("*"))
    counting = CountingStore(zarr.storage.LocalStore(store, read_only=True))
    opened = xr.open_zarr(counting, consolidated=False)
    earlier = synthetic.ensemble(start="2019-01-01").clcp.calibrate(task, **RULE)

    def reads(action):
        counting.reads.clear()
        action()
        return list(counting.reads.values())

    once = [1] * stored
    assert reads(lambda: opened.clcp.calibrate(task, alpha=[0.1, 0.2], delta=[0.2, 0.3])) == once
    assert reads(lambda: opened.clcp.calibrate(task, alpha=0.2, control="mean")) == once
    assert reads(lambda: opened.clcp.verify(earlier)) == once
    assert reads(lambda: opened.clcp.verify(earlier, online=True)) == once
    assert set(reads(lambda: opened.clcp.predict(earlier).clcp.to_netcdf(tmp_path / "o.nc"))) == {1}


def test_the_task_graph_grows_linearly():
    def tasks(count):
        ds = synthetic.ensemble(count=count).chunk(time=1, number=3, lat=2)
        return len(ds.clcp.losses(clcp.Band(), lambdas=[1]).__dask_graph__())

    assert tasks(400) <= 10 * tasks(40)


@pytest.mark.parametrize("chunks", [None, {"time": 10}])
def test_progress_shows_only_on_long_work_or_when_asked(chunks, capsys, caplog, monkeypatch):
    ds = synthetic.ensemble()
    ds = ds.chunk(chunks) if chunks else ds
    caplog.set_level(logging.INFO, "clcp_xr")
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e6)
    ds.clcp.calibrate(clcp.Band(), **RULE)
    assert not capsys.readouterr().err and not caplog.text
    ds.clcp.calibrate(clcp.Band(), progress=True, **RULE)
    assert "100%" in capsys.readouterr().err
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    ds.clcp.calibrate(clcp.Band(), progress=False, **RULE)
    assert not capsys.readouterr().err and not caplog.text
    ds.clcp.calibrate(clcp.Band(), **RULE)
    assert "Scoring" in caplog.text
