"""The benchmark of EMOS, at a size that only shows that it runs."""

import numpy as np
import xarray as xr

from recipes.benchmarks import emos


def test_the_longer_store_repeats_the_days(tmp_path, monkeypatch):
    monkeypatch.setattr("clcp_xr.io.store.layout._MOST_CHUNK_DAYS", 3)
    stores = emos.write_stores(tmp_path, 6, (3, 4), 2, 3)
    short, long = (xr.open_zarr(store, consolidated=False) for store in stores)
    for name in ("forecast", "truth"):
        np.testing.assert_array_equal(long[name], np.concatenate([short[name]] * 3))


def test_it_runs(capsys, monkeypatch):
    monkeypatch.setattr(emos, "in_new_process", lambda fit, *arguments: (fit(*arguments), 1))
    emos.main(["--days", "6", "--shape", "3", "4", "--rounds", "1", "--on", "threads"])
    assert "60 synthetic days, threads=2" in capsys.readouterr().out
