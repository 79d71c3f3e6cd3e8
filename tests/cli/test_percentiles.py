"""From files of percentiles or probabilities to warnings, by command. Synthetic data."""

import json

import numpy as np
import pytest
import xarray as xr

from tests.distributions.test_percentiles import HEAT, RULE, WEATHER, improver


@pytest.mark.parametrize("kind", ["percentiles", "probabilities", "one probability"])
def test_the_commands_give_what_python_does(kind, clcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if kind == "percentiles":
        ds = WEATHER.percentiles()
        forecast = ds.forecast.rename("air_temperature")
    else:
        ds = WEATHER.probabilities([30, 33, 36])
        ds = ds if kind == "probabilities" else ds.sel(threshold=33)
        forecast = improver(ds)
    forecast.to_netcdf("runs.nc")
    forecast[-1].to_netcdf("today.nc")
    ds.truth.to_netcdf("truth.nc")
    clcp("ingest --forecast runs.nc --truth truth.nc --out pairs.zarr")
    clcp("calibrate pairs.zarr --above 33degC --alpha 0.2 --delta 0.2 --out heat.nc")
    clcp("predict heat.nc today.nc --strict --out warning.nc")
    expected = ds.clcp.predict(ds.clcp.calibrate(HEAT, **RULE))
    with xr.open_dataset("warning.nc") as issued:
        np.testing.assert_array_equal(issued.warning.squeeze(), expected.warning[-1])
    described = json.loads(clcp("info heat.nc --json").out)["forecast"]
    assert ("percentiles 5" if kind == "percentiles" else "values above 3") in described
