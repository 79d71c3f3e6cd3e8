"""`pytest -m gpu` runs these on CUDA and MPS. The CPU case shows that the tests work."""

import dask
import pytest
import torch
import xarray as xr
from torch import nn

import clcp_xr as clcp
from tests.models.asking import predicted
from tests.models.neural.cases import BAND, LEVELS, later, synthetic

GPUS = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
SHAPE = (16, 16)
pytestmark = pytest.mark.parametrize(
    "device",
    ["cpu"]
    + [
        pytest.param(
            name, marks=[pytest.mark.gpu, pytest.mark.skipif(not has, reason=f"no {name}")]
        )
        for name, has in GPUS.items()
    ],
)


def on(device, calibration, ds):
    with dask.config.set({"clcp.device": device}):
        return ds.clcp.predict(calibration).compute(num_workers=4)


def test_a_network_trained_there_passes_its_probe_and_agrees_with_the_cpu(device, monkeypatch):
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 1)
    model = synthetic(40, SHAPE).clcp.fit(BAND, "unet", device=device, epochs=3)
    assert model.history.training_loss[-1] < model.history.training_loss[0]
    new = later(shape=SHAPE)
    calibration = new.clcp.calibrate(BAND, model, **LEVELS)
    in_threads, expected = on(device, calibration, new.chunk(time=3)), on("cpu", calibration, new)
    xr.testing.assert_allclose(in_threads, expected, rtol=0, atol=1e-4)


def test_raw_kelvins_are_not_rounded_by_autocast_or_tf32(device):
    """Wide enough for tensor cores, where TF32 would move the mean by about 0.01 K."""
    module = nn.Conv2d(64, 64, 1, bias=False)
    module.weight.data[:] = 1 / 64
    names = ["lower", "median", "upper", *map(str, range(61))]
    new, before = later(8, shape=SHAPE, members=64), torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("medium")
    try:
        kind = device if torch.amp.is_autocast_available(device) else "cpu"
        with torch.autocast(kind):
            found = predicted(clcp.Torch(module, outputs=names, device=device), new, BAND)
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision(before)
    assert abs(found["median"] - new.forecast.astype(float).mean("number")).max() < 1e-3


def test_a_seed_decides_dropout_and_leaves_the_generators_alone(device):
    def states():
        gpus = [getattr(torch, name).get_rng_state() for name, has in GPUS.items() if has]
        return [state.tolist() for state in (torch.get_rng_state(), *gpus)]

    module = nn.Sequential(nn.Conv2d(18, 8, 1), nn.Dropout(0.5), nn.Conv2d(8, 3, 1))
    losses = []
    for _ in range(2):
        torch.rand(5, device=device)
        before = states()
        losses.append(synthetic(20).clcp.fit(BAND, module, device=device, epochs=2).history)
        assert states() == before
    xr.testing.assert_allclose(*losses, rtol=1e-4)


def test_the_allocators_own_complaint_halves_the_batch(device):
    class Greedy(nn.Module):
        def forward(self, members):
            torch.empty(2**58 if len(members) > 4 else 1, device=members.device)
            return members[:, :3].sort(dim=1).values

    found = predicted(clcp.Torch(Greedy(), device=device), later(), BAND)
    assert (found["median"] == later().forecast[:, :3].median("number")).all()
