"""Tables as services publish them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clcp_xr as clcp

MEMBERS = ["CNTRLFC", *(f"M{number}" for number in range(1, 51))]


@pytest.fixture
def tables(real_data):
    if not (real_data / "tables").is_dir():
        pytest.skip("the test data has no tables")
    return real_data / "tables"


def test_each_table_has_the_values_of_its_manifest(tables):
    manifest = pd.read_csv(tables / "MANIFEST.tsv", sep="\t")
    assert len(manifest) >= 5
    for row in manifest.itertuples():
        factor = 0.1 if row.units.startswith("0.1 ") else 1
        for units in (None, row.units):
            truth = clcp.open_truth(tables / row.file, row.variable, units=units).compute()
            assert truth.count() == row.n_valid
            found = [truth.min(), truth.mean(), truth.max()]
            np.testing.assert_allclose(found, factor * np.r_[row.min, row.mean, row.max], 1e-6)
            # These two services let the user choose.
            chosen = units is None and row.file.startswith(("ghcnd", "meteostat"))
            assert truth.attrs.get("units") == (None if chosen else row.units.split()[-1])


@pytest.mark.filterwarnings("ignore::clcp_xr.ClcpWarning")
def test_a_band_from_the_east_africa_tables(tables, real_data):
    files = str(tables / "east_africa_*.txt")
    with pytest.raises(clcp.ClcpError, match="conflicts='drop'"):
        clcp.open_forecast(files, MEMBERS)

    forecast = clcp.open_forecast(files, MEMBERS, units="mm", conflicts="drop")
    truth = clcp.open_truth(files, "OBS", units="mm")
    ds = clcp.pair(forecast, truth)
    calibration = ds.sel(step="24h").clcp.calibrate(clcp.Band(minimum=0), alpha=0.2, delta=0.2)
    band = ds.sel(step="24h").clcp.predict(calibration)
    held = (band.lower <= ds.truth.sel(step="24h")) & (ds.truth.sel(step="24h") <= band.upper)
    assert held.sum() / (ds.truth.sel(step="24h") + band.upper).count() > 0.8

    case = xr.load_dataset(real_data / "cases/east_africa_rain_ecmwf.nc")
    case = case.assign_coords(station=case.station.astype(str)).sel(time=ds.time)
    ds = ds.compute().reindex(station=case.station)
    np.testing.assert_allclose(ds.forecast, case.forecast, rtol=1e-6)
    known = case.truth.notnull().values
    assert known.sum() > 10_000
    np.testing.assert_allclose(ds.truth.values[known], case.truth.values[known], rtol=1e-6)
    placed = ds.latitude.notnull().values
    np.testing.assert_allclose(ds.latitude[placed], case.latitude[placed])
