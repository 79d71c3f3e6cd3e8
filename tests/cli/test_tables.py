"""From synthetic tables to a band, by the command alone."""

import numpy as np
import pandas as pd
import xarray as xr


def test_tables_are_ingested_and_predicted_from(clcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2020-01-01", periods=12)
    rows = pd.MultiIndex.from_product([days, ["007", "012"]], names=["run", "spot"])
    values = np.random.default_rng(0).normal(20, 3, (len(rows), 4)).round(1)
    runs = pd.DataFrame(values[:, :3], rows, ["M1", "M2", "M3"]).assign(ahead=1, other=0)
    pd.concat([runs, runs[:1].assign(M1=9)]).to_csv("runs.csv", date_format="%m/%d/%Y")
    seen = pd.DataFrame({"date": rows.get_level_values(0) + pd.Timedelta("1D"), "t": values[:, 3]})
    seen = seen.assign(spot=rows.get_level_values(1))
    seen.to_csv("seen.csv", sep=";", decimal=",", index=False)

    how = "--variable M1,M2,M3 --units degC --station-dim spot --lead-dim ahead(days)"
    ingest = "ingest --forecast runs.csv --truth seen.csv --out pairs.zarr --truth-units degC"
    ingest += " --truth-station-dim spot"
    assert "is --date-format (--truth-date-format" in clcp(f"{ingest} {how}", code=1).err
    how += " --date-format %m/%d/%Y"
    assert "conflicts= is --conflicts" in clcp(f"{ingest} {how}", code=1).err
    how += " --conflicts first"
    clcp(f"{ingest} {how}")
    pairs = xr.open_zarr("pairs.zarr").squeeze("step").transpose("time", "station", ...)
    np.testing.assert_allclose(pairs.forecast.values.reshape(-1, 3), values[:, :3], rtol=1e-6)
    np.testing.assert_allclose(pairs.truth.values.ravel(), values[:, 3], rtol=1e-6)

    clcp("calibrate pairs.zarr --band --alpha 0.5 --delta 0.3 --out band.nc")
    clcp(f"predict band.nc runs.csv {how} --out of_table.nc")
    clcp("predict band.nc pairs.zarr --out of_store.nc")
    ours, stored = xr.load_dataset("of_table.nc"), xr.load_dataset("of_store.nc")
    assert np.isfinite(ours.upper).all()
    np.testing.assert_allclose(ours.upper, stored.upper, rtol=1e-5)
