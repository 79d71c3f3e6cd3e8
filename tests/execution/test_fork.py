"""A forked child works on, whatever its parent's threads were doing."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import pytest
import torch
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

import clcp_xr as clcp
from clcp_xr.models.neural import devices, inference, torch_settings
from tests.models.neural.cases import BAND, LEVELS, QUICK, later, synthetic

pytestmark = [
    pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]


def in_a_child(work):
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(60)
    hangs = child.is_alive()
    child.kill()
    assert not hangs and child.exitcode == 0


def raw_lambda():
    return float(later().chunk(time=10).clcp.calibrate(BAND, alpha=0.5, delta=0.5).lam)


def same_lambda_in_a_child():
    expected = raw_lambda()

    def work():
        assert raw_lambda() == expected

    in_a_child(work)


@pytest.mark.parametrize("key", [None, "num_workers", "pool", "scheduler"])
def test_after_dasks_threads(key):
    pool = ThreadPoolExecutor(1)
    with pool, dask.config.set({key: 1 if key == "num_workers" else pool} if key else {}):
        same_lambda_in_a_child()


def test_while_a_client_is_open():
    distributed = pytest.importorskip("distributed")
    local = {"n_workers": 1, "protocol": "inproc://", "dashboard_address": None}
    with distributed.Client(processes=False, **local):
        same_lambda_in_a_child()


@contextmanager
def held_by_another_thread(*contexts, seconds=None):
    holding, done = threading.Event(), threading.Event()

    def hold(first, *rest):
        with first:
            hold(*rest) if rest else (holding.set(), done.wait(seconds))

    with ThreadPoolExecutor(1) as pool:
        pool.submit(hold, *contexts)
        assert holding.wait(10)
        try:
            yield
        finally:
            done.set()


def test_after_torchs_threads_and_while_its_locks_are_held(tmp_path):
    train, new, before = synthetic(12, (32, 32)), later(shape=(32, 32)), torch.get_num_threads()
    module = torch.nn.Conv2d(5, 3, 3, padding=1)

    def function(forecast):
        return tuple(module(torch.from_numpy(forecast.values)).detach().numpy().swapaxes(0, 1))

    def work():
        assert torch.get_float32_matmul_precision() == "medium"
        model = train.clcp.fit(BAND, "unet", device="cpu", **QUICK)
        xr.testing.assert_allclose(model.history, history, rtol=1e-3)
        xr.testing.assert_allclose(new.clcp.predict(clcp.load(tmp_path / "band.nc")), sets)
        new.clcp.losses(BAND, function, lambdas=[1])
        with devices.turn(torch.device("mps")):
            assert torch.get_num_threads() == 2

    torch.set_num_threads(2)
    torch.set_float32_matmul_precision("medium")
    try:
        model = train.clcp.fit(BAND, "unet", device="cpu", **QUICK)
        calibration = new.clcp.calibrate(BAND, model, **LEVELS)
        calibration.save(tmp_path / "band.nc")
        history, sets = model.history, new.clcp.predict(calibration)
        locks = inference._building(), devices.turn(torch.device("mps")), torch_settings.seeded(0)
        with (
            held_by_another_thread(torch_settings.standard(), *locks),
            held_by_another_thread(NETCDF4_PYTHON_LOCK, seconds=0.1),
        ):
            in_a_child(work)
    finally:
        torch.set_num_threads(before)
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize("kind", ["cuda", "mps"])
def test_a_gpu_that_the_parent_used_is_avoided_or_refused(monkeypatch, kind):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(getattr(torch, kind), "_is_in_bad_fork", lambda: True)
    assert devices.choose("auto").type == "cpu"
    with pytest.raises(clcp.ClcpError, match=r"forked.*spawn"):
        devices.choose(f"{kind}:0")
