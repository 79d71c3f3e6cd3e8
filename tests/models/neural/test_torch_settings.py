"""A caller's torch settings change nothing here, and are the same afterwards."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from threading import Barrier

import dask
import numpy as np
import pytest
import torch
import xarray as xr
from torch import backends, nn

import clcp_xr as clcp
from clcp_xr.models.neural import devices, inference, threads, torch_settings
from clcp_xr.models.neural.unet import UNet
from tests.models.asking import predicted
from tests.models.neural.cases import BAND, LEVELS, QUICK, later, synthetic

NEW_SWITCHES = hasattr(backends, "fp32_precision")


@contextmanager
def setting(getter, setter, value):
    before = getter()
    setter(value)
    try:
        yield
    finally:
        setter(before)


def switch(owner, name, value):
    return setting(partial(getattr, owner, name), partial(setattr, owner, name), value)


default_dtype = partial(setting, torch.get_default_dtype, torch.set_default_dtype)
thread_count = partial(setting, torch.get_num_threads, torch.set_num_threads)
matmul = partial(setting, torch.get_float32_matmul_precision, torch.set_float32_matmul_precision)

ROUNDING = {
    "autocast": lambda: torch.autocast("cpu", torch.bfloat16),
    "medium": lambda: matmul("medium"),
    "old TF32": lambda: switch(backends.cuda.matmul, "allow_tf32", True),
}
if NEW_SWITCHES:
    ROUNDING |= {
        "all TF32": lambda: switch(backends, "fp32_precision", "tf32"),
        "bfloat16 convolutions": lambda: switch(backends.mkldnn.conv, "fp32_precision", "bf16"),
        "oneDNN": lambda: backends.mkldnn.flags(True, allow_tf32=None, fp32_precision="bf16"),
    }
SETTINGS = ROUNDING | {
    "float64": lambda: default_dtype(torch.float64),
    "bfloat16": lambda: default_dtype(torch.bfloat16),
    "meta device": lambda: torch.device("meta"),
    "no_grad": torch.no_grad,
    "inference_mode": torch.inference_mode,
}


def precisions(*, cuda=False):
    """What torch's kernels consult."""
    if not NEW_SWITCHES:
        tf32 = cuda and backends.cudnn.allow_tf32
        return [torch.get_float32_matmul_precision(), "tf32" if tf32 else "none"]
    own = [backends.mkldnn.conv, backends.mkldnn.rnn, backends.mkldnn.matmul, backends.cuda.matmul]
    return [each.fp32_precision for each in own + [backends.cudnn.conv, backends.cudnn.rnn] * cuda]


def is_exact(**options):
    return set(precisions(**options)) <= {"none", "ieee", "highest"}


def state():
    made = torch.zeros(1)
    modes = torch.is_grad_enabled(), made.is_inference(), torch.is_autocast_enabled("cpu")
    return made.dtype, made.device, modes, precisions(cuda=True), torch.get_rng_state().tolist()


class Sensitive(nn.Conv2d):
    """Most processors ignore a request for bfloat16, so this one acts as if it were heeded."""

    def __init__(self):
        super().__init__(5, 3, 1, dtype=torch.float32, device="cpu")
        self.weight.data[:], self.bias.data[:] = 0.2, torch.tensor([1.0, 2.0, 3.0], device="cpu")

    def forward(self, members):
        members = members if is_exact() else members.bfloat16().float()
        return super().forward(members) + torch.tensor(0.1) + self.training


def own_architecture(dtype=None):
    torch.default_generator.manual_seed(0)
    return nn.Sequential(nn.LazyConv2d(4, 1, dtype=dtype), nn.Dropout(0.2), nn.LazyConv2d(3, 1))


@pytest.fixture(scope="module")
def standard(band_model, tmp_path_factory):
    """Models and their sets, made under torch's own defaults."""
    folder, sets = tmp_path_factory.mktemp("settings"), {}
    for name, model in {"unet": band_model, "module": Sensitive()}.items():
        calibration = later().clcp.calibrate(BAND, model, **LEVELS)
        calibration.save(folder / f"{name}.nc")
        sets[name] = later().clcp.predict(calibration)
    return folder, sets, synthetic(20).clcp.fit(BAND, own_architecture(), epochs=1)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_moves_no_set_and_no_fit(standard, band_model, name):
    folder, sets, own = standard
    module, architecture = Sensitive(), own_architecture()
    with SETTINGS[name]():
        before = state()
        unet = clcp.load(folder / "unet.nc")
        anew = later().clcp.calibrate(BAND, module, **LEVELS)
        xr.testing.assert_equal(later().clcp.predict(unet), sets["unet"])
        xr.testing.assert_equal(later().chunk().clcp.predict(anew).compute(), sets["module"])
        fitted = synthetic().clcp.fit(BAND, "unet", **QUICK)
        own_again = synthetic(20).clcp.fit(BAND, architecture, epochs=1)
        assert state() == before
    xr.testing.assert_equal(fitted.history, band_model.history)
    xr.testing.assert_equal(own_again.history, own.history)
    assert module.training and is_exact()


@pytest.mark.parametrize("name", ROUNDING)
def test_a_function_that_runs_torch_is_not_rounded(name):
    module = Sensitive()

    def function(forecast):
        return tuple(
            module(torch.from_numpy(forecast.values)).detach().float().numpy().swapaxes(0, 1)
        )

    expected = predicted(function, later(2), BAND)
    with ROUNDING[name]():
        assert abs(function(later(2).forecast)[0] - expected.lower).max() > 0.1
        xr.testing.assert_equal(predicted(function, later(2), BAND), expected)


def test_modules_that_were_made_under_float64(standard, tmp_path):
    folder, sets, _ = standard
    with default_dtype(torch.float64):
        loaded = clcp.load(folder / "module.nc", model=Sensitive().double())
        synthetic(20).clcp.fit(BAND, own_architecture(), epochs=1).save(tmp_path / "own.nc")
    xr.testing.assert_equal(later().clcp.predict(loaded), sets["module"])
    found, expected = (predicted(m, later(), BAND) for m in (Sensitive().double(), Sensitive()))
    xr.testing.assert_allclose(found, expected, rtol=1e-6)
    own = clcp.load(tmp_path / "own.nc", model=own_architecture())
    assert predicted(own, later(), BAND).lower.notnull().all()


@pytest.mark.parametrize("name", [name for name in ROUNDING if name != "autocast"])
def test_tf32_is_off_for_cuda_by_the_old_switches_and_the_new(name):
    with ROUNDING[name]():
        before = state()
        with pytest.raises(KeyError), torch_settings.full_precision("cuda"):
            assert is_exact(cuda=True)
            assert not backends.cudnn.allow_tf32 and not backends.cuda.matmul.allow_tf32
            raise KeyError
        assert state() == before
    assert is_exact() and not is_exact(cuda=True)


def test_settings_return_only_when_the_last_thread_is_done():
    inside = Barrier(3)

    def work(delay):
        with torch_settings.standard():
            inside.wait()
            time.sleep(delay)
            return is_exact(), torch.get_default_dtype()

    with default_dtype(torch.float64), matmul("medium"), ThreadPoolExecutor(3) as pool:
        before = state()
        assert set(pool.map(work, [0, 0.02, 0.04])) == {(True, torch.float32)}
        assert state() == before


def test_fits_in_threads_keep_their_seeds(standard, band_model):
    fits = [partial(synthetic().clcp.fit, BAND, "unet", **QUICK)] * 2
    fits += [partial(synthetic(20).clcp.fit, BAND, own_architecture(), epochs=1)] * 2
    before = state()
    with ThreadPoolExecutor(4) as pool:
        found = [model.history for model in pool.map(lambda fit: fit(), fits)]
    assert state() == before
    for history, model in zip(found, [band_model] * 2 + [standard[2]] * 2, strict=True):
        xr.testing.assert_equal(history, model.history)


def test_only_the_chosen_device_is_seeded_and_it_is_put_back(monkeypatch):
    """The CPU's kind of generator stands in for the GPUs'."""
    generators = {index: torch.Generator().manual_seed(7 + index) for index in (0, 1)}
    expected = torch.rand(3, generator=torch.Generator().manual_seed(5))
    for library, name in [(torch.cuda, "manual_seed_all"), (torch.mps, "manual_seed")]:
        monkeypatch.setattr(library, name, lambda seed: pytest.fail("every GPU was seeded"))
    synthetic(10).clcp.fit(BAND, "unet", device="cpu", **QUICK)

    monkeypatch.setattr(torch, "Generator", lambda _, new=torch.Generator: new())
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda on: generators[on.index].get_state())
    monkeypatch.setattr(
        torch.cuda, "set_rng_state", lambda s, on: generators[on.index].set_state(s)
    )
    with torch_settings.seeded(5, torch.device("cuda:1")):
        assert torch.equal(torch.rand(3, generator=generators[1]), expected)
        assert generators[0].initial_seed() == 7
    assert generators[1].initial_seed() == 8


class CountsThreads(nn.Module):
    def forward(self, members):
        return torch.full_like(members[:, :3], torch.get_num_threads())


def test_tasks_share_the_callers_threads_and_give_them_back(monkeypatch):
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 1)
    with thread_count(6), dask.config.set(num_workers=3):
        used = predicted(CountsThreads(), later().chunk(time=10), BAND)["median"].compute()
        with ThreadPoolExecutor(1) as new:
            assert new.submit(torch.get_num_threads).result() == torch.get_num_threads() == 6
    assert (used == 2).all()


def test_a_worker_elsewhere_goes_by_its_own_threads():
    def used():
        with threads.Share(1, callers_threads=64, callers_process="another").taken():
            return torch.get_num_threads()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(used).result() == torch.get_num_threads()


def test_one_thread_at_a_time_uses_mps(monkeypatch):
    """The CPU stands in for it."""
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 1)
    monkeypatch.setattr(devices, "turn", lambda _, turn=devices.turn: turn(torch.device("mps")))
    busy, most = [], []

    def occupy(*_):
        busy.append(1)
        time.sleep(0.003)
        most.append(len(busy))
        busy.pop()

    monkeypatch.setattr(UNet, "_outputs", lambda *a, run=UNet._outputs: occupy() or run(*a))
    monkeypatch.setattr(
        torch.Tensor, "backward", lambda a, run=torch.Tensor.backward: occupy() or run(a)
    )
    fit = partial(synthetic(30).clcp.fit, BAND, "unet", **QUICK)
    lazy = predicted(fit(), later().chunk(time=2), BAND)
    with ThreadPoolExecutor(3) as pool:
        jobs = [pool.submit(job) for job in (fit, fit, partial(lazy.compute, num_workers=4))]
    assert all(job.result() for job in jobs) and len(most) > 30 and max(most) == 1


@pytest.mark.parametrize(("device", "last"), [("cpu", True), ("meta", False)])
def test_channels_are_last_only_where_that_is_known_to_work(device, last):
    network = inference.placed(UNet(3, 1, width=2), torch.device(device), built_in=True)
    maps = inference.as_input(np.zeros((2, 3, 4, 4)), network, torch.device(device), built_in=True)
    assert maps.is_contiguous() == next(network.parameters()).is_contiguous() != last
    layouts = [devices.layout(torch.device(kind), built_in=True) for kind in ("cuda", "mps")]
    assert layouts == [torch.channels_last, torch.contiguous_format]
