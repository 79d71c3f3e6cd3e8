"""Choosing among synthetic GRIB messages from the command."""

import numpy as np
import xarray as xr

from tests.builders import write
from tests.io.readers.grib.builders import coded


def test_keys_choose_the_forecast_and_the_truth(clcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, models in {"runs": (1, 2), "analyses": (3, 4)}.items():
        fields = [
            coded(280 + model, paramId=167, generatingProcessIdentifier=model, day=day)
            for day in range(1, 7)
            for model in models
        ]
        write(tmp_path / name, *fields)
    ingest, key = (
        "ingest --forecast runs --truth analyses --out s.zarr",
        "generatingProcessIdentifier",
    )
    assert "grib_keys= is --grib-key" in clcp(ingest, code=1).err
    assert "level=850" in clcp(f"{ingest} --grib-key level", code=2).err
    clcp(f"{ingest} --grib-key {key}=2 --grib-key day=1,2,3,4,5 --truth-grib-key {key}=3")
    pairs = xr.open_zarr("s.zarr")
    assert pairs.sizes["time"] == 5
    assert (np.unique(pairs.forecast).item(), np.unique(pairs.truth).item()) == (282, 283)
    clcp("calibrate s.zarr --band --alpha 0.2 --delta 0.2 --out c.nc")
    clcp(f"predict c.nc runs --grib-key {key}=1 --out w.nc")
    assert (xr.load_dataset("w.nc")["median"] == 281).all()
