"""A machine that computes otherwise is noticed. Rounding as TF32 does stands in for one."""

import dask
import numpy as np
import pytest
import torch
import xarray as xr
from torch import nn

import clcp_xr as clcp
from clcp_xr.models.neural.probe import Probe
from recipes.benchmarks import probe_tolerance
from recipes.benchmarks.probe_tolerance import TF32_BITS, rounding_to
from tests.models.neural.cases import BAND, HOT, LEVELS, QUICK, later, synthetic


def test_float32_passes_with_room_and_lower_precision_fails(tmp_path):
    probe_tolerance.prepare(tmp_path, days=12, epochs=1, side=9)
    table = probe_tolerance.measure(probe_tolerance.runners_in(tmp_path))
    lower = ["TF32", "bfloat16"]
    assert len(table) == 7 and (table[lower] > 1).all(axis=None)
    assert (table.drop(columns=lower) < 0.1).all(axis=None)


@pytest.mark.parametrize("kind", ["unet", "architecture", "module"])
def test_predict_stays_lazy_and_refuses_where_it_computes(kind, band_model, tmp_path, no_compute):
    model, code = band_model, None
    if kind != "unet":
        model = code = nn.Conv2d(5, 3, 1)
        code.weight.data[:], code.bias.data[:] = 0.2, torch.tensor([-1.0, 2.0, 5.0])
    if kind == "architecture":
        model = synthetic().clcp.fit(BAND, code, recipe="paper", epochs=1)
    calibration = later().chunk(time=7).clcp.calibrate(BAND, model, **LEVELS)
    calibration.save(tmp_path / "band.nc")
    loaded = clcp.load(tmp_path / "band.nc", model=code)
    with rounding_to(TF32_BITS):
        with no_compute():
            lazy = later().chunk().clcp.predict(loaded)
        for _ in range(2):
            with pytest.raises(clcp.ClcpError, match=r"On cpu .* otherwise.*TF32.*calibrate again"):
                lazy.compute()
    xr.testing.assert_equal(lazy.compute(), later().clcp.predict(calibration))


def test_a_probe_is_checked_once(monkeypatch):
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 1)
    checked = []
    monkeypatch.setattr(Probe, "check", lambda *arguments: checked.append(arguments))
    model = synthetic(20).clcp.fit(BAND, "unet", **QUICK)
    calibration = later().chunk(time=5).clcp.calibrate(BAND, model, **LEVELS)
    later().clcp.predict(calibration)
    assert len(checked) == 1


class Warm(nn.Module):
    def __init__(self, limit):
        super().__init__()
        self.limit = limit

    def forward(self, members):
        return (members.mean(1, keepdim=True) - self.limit).sigmoid()


def test_a_changed_forward_is_noticed_and_calibrating_again_mends_it(tmp_path):
    ds = later()
    ds.forecast[:2], ds.forecast[2] = np.nan, 200  # a probe of these gives 0 under either limit
    ds.clcp.calibrate(HOT, Warm(290), **LEVELS).save(tmp_path / "hot.nc")
    changed = clcp.load(tmp_path / "hot.nc", model=Warm(290.1))
    with pytest.raises(clcp.ClcpError, match="code of your own module"):
        ds.clcp.predict(changed)
    again = ds.clcp.calibrate(HOT, changed.model, **LEVELS)
    assert ds.clcp.predict(again).probability[3:].notnull().all()


@pytest.mark.parametrize("on_cluster", [False, True])
def test_making_a_probe_reads_no_chunk_twice(on_cluster, request, tmp_path):
    def noted(block, block_id=None):
        with (tmp_path / "reads").open("a") as file:
            print(block_id[0], file=file)
        return block

    ds = later().chunk(time=7)
    ds["forecast"].data = ds.forecast.data.map_blocks(noted, meta=ds.forecast.data._meta)
    scheduler = request.getfixturevalue("two_workers") if on_cluster else "threads"
    with dask.config.set(scheduler=scheduler):
        calibration = ds.clcp.calibrate(HOT, Warm(290), **LEVELS)
    reads = sorted(map(int, (tmp_path / "reads").read_text().split()))
    assert reads == list(range(len(ds.chunks["time"])))
    assert calibration.model._runner.probe is not None


@pytest.mark.parametrize(
    ("change", "noticed"),
    [
        (lambda outputs: outputs, False),
        (lambda outputs: np.nan_to_num(outputs), True),
        (lambda outputs: outputs * np.nan, True),
        (lambda outputs: outputs[:, :1], True),
        (lambda outputs: np.where(np.arange(20) == 0, 0, outputs), True),
    ],
)
def test_missing_outputs_other_shapes_and_a_wrong_edge(change, noticed):
    def network(maps):
        return np.where(maps > 1, np.nan, maps)

    probe = Probe.of(network, np.random.default_rng(0).normal(size=(2, 99)), (9, 20))
    assert (probe.distance(lambda maps: change(network(maps))) > probe.tolerance) == noticed
