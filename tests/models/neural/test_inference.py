import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import dask
import numpy as np
import pytest
import torch
import xarray as xr
from torch import nn

import clcp_xr as clcp
from clcp_xr.models.neural import devices
from clcp_xr.models.neural.inference import Runner
from tests.models.asking import predicted
from tests.models.neural.cases import BAND, LEVELS, QUICK, later, synthetic


def assert_same_but_for_rounding(found, expected):
    xr.testing.assert_allclose(found.compute(), expected, rtol=0, atol=1e-4)


def test_chunks_and_batches_change_only_rounding(fitted, no_compute, monkeypatch):
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 1)
    model, task = fitted
    new = later()
    new.forecast[3, :, 1], new.forecast[20, 0] = np.nan, np.nan
    expected = predicted(model, new, task)
    for chunks, size in [({"time": 1}, 64), ({"time": 11, "number": 2, "longitude": 3}, 4)]:
        with no_compute(), dask.config.set({"clcp.batch_size": size}):
            lazy = predicted(model, new.chunk(chunks).transpose("longitude", ...), task)
        assert lazy.chunks
        assert_same_but_for_rounding(lazy, expected)


def test_a_saved_calibration_predicts_the_same_in_a_new_process(tmp_path):
    new, expected = later(), {}
    new.to_netcdf(tmp_path / "new.nc")
    for recipe, task in [("default", clcp.Mask(above=new.centre.mean("time"))), ("paper", BAND)]:
        model = synthetic().clcp.fit(task, "unet", recipe=recipe, predictors=["sigma"], **QUICK)
        calibration = new.clcp.calibrate(task, model, **LEVELS)
        calibration.save(tmp_path / f"{recipe}.nc")
        expected[recipe] = new.clcp.predict(calibration)
    new.clcp.calibrate(BAND, **LEVELS).save(tmp_path / "raw.nc")
    script = """
import pickle, sys, xarray as xr, clcp_xr as clcp
new = xr.load_dataset("new.nc")
new.clcp.predict(clcp.load("raw.nc")), clcp.Function(abs)
assert "torch" not in sys.modules
import torch
torch.load = pickle.load = pickle.loads = None
for name in ("default", "paper"):
    new.clcp.predict(clcp.load(f"{name}.nc")).to_netcdf(f"{name}_out.nc")
"""
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    for recipe, sets in expected.items():
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{recipe}_out.nc"), sets)


def test_a_model_saves_alone(fitted, tmp_path):
    model, task = fitted
    model.save(tmp_path / "model.nc")
    loaded = clcp.load(tmp_path / "model.nc")
    xr.testing.assert_identical(predicted(loaded, later(), task), predicted(model, later(), task))
    xr.testing.assert_identical(loaded.history, model.history)
    with pytest.raises(clcp.ClcpError, match="used to train"):
        synthetic().clcp.calibrate(task, loaded, **LEVELS)


def test_threads_share_one_network():
    built = []
    runner = Runner(lambda: built.append(1) or nn.Identity())
    with ThreadPoolExecutor(4) as pool:
        outputs = list(pool.map(runner, np.arange(8.0).reshape(8, 1, 1)))
    assert len(built) == 1 and np.ravel(outputs).tolist() == list(range(8))


def test_a_cluster_builds_once_a_worker_and_survives_losing_one(band_model, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 1)
    new, marker = later(), tmp_path / "died"
    expected = predicted(band_model, new, BAND)

    def die_once(chunk, block_id=None):
        if block_id[0] == 5 and not marker.exists():
            marker.touch()
            os._exit(1)
        return chunk

    def networks_built():
        return len(sys.modules["clcp_xr.models.neural.inference"]._built)

    new = new.chunk(time=3)
    new.forecast.data = new.forecast.data.map_blocks(die_once, meta=new.forecast.data._meta)
    local = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **local) as client:
        for _ in range(2):
            assert_same_but_for_rounding(predicted(band_model, new, BAND), expected)
        assert marker.exists() and list(client.run(networks_built).values()) == [1]


class Cramped(nn.Module):
    def __init__(self, room):
        super().__init__()
        self.room, self.sizes = room, []

    def forward(self, maps):
        self.sizes.append(len(maps))
        if len(maps) > self.room:
            raise torch.cuda.OutOfMemoryError("a stand-in for a full GPU")
        return 2 * maps


def test_the_batch_halves_until_it_fits():
    module, inputs = Cramped(5), np.arange(20.0)[:, None]
    runner = Runner(lambda: module)
    np.testing.assert_array_equal(runner(inputs), 2 * inputs)
    runner(inputs[:7])
    assert module.sizes == [20, 10, 5, 5, 5, 5, 5, 2]
    with pytest.raises(clcp.ClcpError, match="One field does not fit"):
        Runner(lambda: Cramped(0))(inputs)


@pytest.mark.parametrize(
    ("words", "full"),
    [
        ("DefaultCPUAllocator: can't allocate memory: you tried to allocate 64 bytes", True),
        ("DefaultCPUAllocator: not enough memory: you tried to allocate 64 bytes", True),
        ("std::bad_alloc", True),
        ("bad allocation", True),
        ("CUDA error: out of memory", True),
        ("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`", True),
        ("cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED", True),
        ("MPS backend out of memory (MPS allocated: 5 GB)", True),
        ("Invalid buffer size: 9.75 GB", True),
        ("UR_RESULT_ERROR_OUT_OF_DEVICE_MEMORY", True),
        ("CUDA error: an illegal memory access was encountered", False),
        ("expected input[2, 5, 5, 7] to have 4 channels", False),
    ],
)
def test_each_allocators_words_for_a_lack_of_memory(words, full):
    assert devices.is_out_of_memory(RuntimeError(words)) == full


def pretend(monkeypatch, gpus, mps=False):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)


@pytest.mark.parametrize(
    ("gpus", "mps", "expected"), [(1, True, "cuda:0"), (0, True, "mps"), (0, False, "cpu")]
)
def test_auto_prefers_cuda_then_mps(monkeypatch, gpus, mps, expected):
    pretend(monkeypatch, gpus, mps)
    assert str(devices.choose("auto")) == expected


def test_threads_share_out_the_gpus(monkeypatch):
    pretend(monkeypatch, 2)
    together = Barrier(4)

    def chosen(_):
        together.wait()
        return devices.choose("auto").index

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(chosen, range(4))) == [0, 0, 1, 1]


def test_workers_share_out_the_gpus(monkeypatch):
    distributed = pytest.importorskip("distributed")
    pretend(monkeypatch, 3)
    local = {"n_workers": 3, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(processes=False, protocol="inproc://", **local) as client:
        tasks = [
            client.submit(devices.choose, "cuda", workers=[worker], pure=False)
            for worker in client.nthreads()
            for _ in range(2)
        ]
        found = np.reshape([device.index for device in client.gather(tasks)], (3, 2))
    assert sorted(found.tolist()) == [[0, 0], [1, 1], [2, 2]]
