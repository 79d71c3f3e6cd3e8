"""From synthetic tables to a band, by the command alone."""

from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from tests.io.readers.grib.builders import coded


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


def test_grib_over_two_lead_days_against_a_table_of_stations(clcp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2021-07-01", periods=8)
    sites = pd.DataFrame({"lat": [40.25, 40.9, 40.5], "lon": [20.5, 21.9, 21.2]}, ["07", "12", "A"])

    def kelvin(day, step, member, lat, lon):  # linear, so interpolation is exact
        return 290 + day + step / 12 + member / 2 + 2 * (lat - 40) + (lon - 20)

    grid = np.meshgrid([41.0, 40.0], [20.0, 21.0, 22.0], indexing="ij")
    for day, date in enumerate(days[:6]):
        run = {"dataDate": int(f"{date:%Y%m%d}"), "productDefinitionTemplateNumber": 1}
        messages = (
            coded(kelvin(day, step, member, *grid), **run, shortName="2t", number=member, step=step)
            for member, step in product(range(2), (12, 24, 36, 48))
        )
        (tmp_path / f"{day}.grib2").write_bytes(b"".join(messages))
    seen = sites.reset_index(names="station").merge(pd.Series(days, name="date"), how="cross")
    seen["tmax"] = 20 + np.arange(24) / 2
    is_late = (seen.station == "12") & (seen.date > days[3])
    seen[~is_late].to_csv("early.csv.gz", index=False)
    seen[::-1].to_csv("late.csv", index=False)

    region = "--latitude 40.3 41"  # holds one row of the grid, and two of the stations
    ingest = f"ingest --forecast *.grib2 --window 0h 24h --window 24h 48h --reduce max {region}"
    ingest += " --truth-units degC --daily date --regrid linear --out pairs.zarr --json"
    clcp(f"{ingest} --truth early.csv.gz")
    assert clcp(f"{ingest} --truth late.csv").json["filled"] == 3
    assert clcp(f"{ingest} --truth late.csv").json["filled"] == 0
    pairs = xr.open_zarr("pairs.zarr").load()
    assert pairs.station.values.tolist() == ["12", "A"]
    for name in ("12", "A"):
        here, tmax = pairs.sel(station=name), seen.tmax[seen.station == name].to_numpy()
        expected = kelvin(np.arange(6)[:, None], np.array([24, 48]), 1, *sites.loc[name]) - 273.15
        np.testing.assert_allclose(here.forecast.sel(number=1), expected, atol=1e-3)
        np.testing.assert_allclose(here.truth, np.c_[tmax[:6], tmax[1:7]])

    clcp("calibrate pairs.zarr --band --alpha 0.4 --delta 0.3 --out band.nc")
    clcp(f"predict band.nc 5.grib2 {region} --strict --out of_grid.nc")
    clcp("predict band.nc pairs.zarr --start 2021-07-06 --out of_store.nc")
    ours, stored = xr.load_dataset("of_grid.nc"), xr.load_dataset("of_store.nc")
    assert np.isfinite(ours.upper).all()
    np.testing.assert_allclose(ours.upper.transpose(*stored.upper.dims), stored.upper, rtol=1e-5)
