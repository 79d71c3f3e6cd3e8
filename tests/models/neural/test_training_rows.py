"""Examples are prepared piece by piece, and the network is the same wherever that happens."""

import dask
import numpy as np
import pytest
import xarray as xr

from clcp_xr.models.neural import devices, training_rows
from clcp_xr.models.neural.inputs import Inputs
from tests.models.neural.cases import BAND, HOT, QUICK, synthetic

ROW_BYTES = 5 * 35 * 4
OPTIONS = QUICK | {"predictors": ["sigma", "height"]}


@pytest.fixture(scope="module")
def ds():
    """All year round, with leads, gaps and predictors. The third member knows the truth."""
    ds = xr.concat([synthetic(48, seed=seed) for seed in range(3)], "step").transpose("time", ...)
    ds = ds.assign_coords(step=[1, 2, 3], time=xr.date_range("2001", periods=48, freq="16D"))
    ds.forecast[:, :, 2] = ds.truth
    ds.forecast[:7], ds.truth[20:22], ds.sigma[30, 0, 1] = np.nan, np.nan, np.nan
    return ds.assign(height=ds.centre.isel(time=0, step=0, drop=True)).copy(deep=True)


def fitted(ds, rows, monkeypatch, task=BAND, **options):
    monkeypatch.setattr(training_rows, "_PIECE_BYTES", rows * ROW_BYTES)
    return ds.clcp.fit(task, "unet", **OPTIONS, **options).to_state()


@pytest.mark.parametrize(
    ("rows", "options"),
    [(20, {}), (2, {"task": HOT, "recipe": "paper"}), (12, {"memory": 100 * 26 * 35 * 4})],
    ids=["several days", "part of a day", "streamed"],
)
def test_chunks_and_layout_change_no_bit(ds, monkeypatch, rows, options):
    expected = fitted(ds, rows, monkeypatch, **options)
    other = ds.copy(data={name: np.asfortranarray(array) for name, array in ds.items()})
    assert fitted(other, rows, monkeypatch, **options).equals(expected)
    other = ds.chunk(time=17, step=2, number=3)
    assert fitted(other, rows, monkeypatch, **options).equals(expected)


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_merged_surveys_are_the_survey_of_the_whole(ds, monkeypatch, recipe):
    def compare(found, expected):
        assert found.settings == expected.settings and found.parts.keys() == expected.parts.keys()
        for name, array in expected.arrays.items():
            np.testing.assert_allclose(found.arrays[name], array, 1e-6, 1e-7, err_msg=name)
        for name, part in expected.parts.items():
            compare(found.parts[name], part)

    found, expected = (fitted(ds, n, monkeypatch, recipe=recipe).parts["recipe"] for n in (7, 999))
    compare(found, expected)
    assert recipe == "paper" or ("distinct" in found.parts and found.settings["seasonal"])


def test_workers_prepare_the_examples_and_read_each_chunk_twice(ds, monkeypatch):
    distributed = pytest.importorskip("distributed")
    expected, encode = fitted(ds, 20, monkeypatch), Inputs.encode
    workers, read = set(), []
    monkeypatch.setattr(
        Inputs, "encode", lambda *a: workers.add(devices.this_worker()) or encode(*a)
    )
    lazy = ds.chunk(time=17)
    local = {"n_workers": 2, "protocol": "inproc://", "dashboard_address": None}
    with distributed.Client(processes=False, **local):
        assert fitted(lazy, 20, monkeypatch).equals(expected)
    assert workers and None not in workers

    data = lazy.forecast.data
    lazy.forecast.data = data.map_blocks(lambda a: read.append(len(a)) or a, meta=data._meta)
    with dask.config.set(scheduler="sync"):
        assert fitted(lazy, 20, monkeypatch).equals(expected)
    assert sum(read) == 2 * 48
