"""Public files, against values that other readers found."""

import csv
import os
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import open_forecast, open_truth, pair
from clcp_xr.errors import ClcpError, ClcpWarning
from clcp_xr.io.store.append import write_store
from tests.builders import HEAT, hours


def manifest():
    folder = os.environ.get("CLCP_TEST_DATA")
    if not folder:
        return [{"file": "none"}]
    with (Path(folder) / "formats" / "MANIFEST.tsv").open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


def with_cfgrib(path, **options):
    options = {"indexpath": "", **options}
    return xr.open_dataset(path, engine="cfgrib", decode_timedelta=True, backend_kwargs=options)


@pytest.mark.filterwarnings("ignore:.*fields of .* are missing")
@pytest.mark.parametrize("opener", [open_forecast, open_truth])
@pytest.mark.parametrize("row", manifest(), ids=lambda row: row["file"])
def test_every_file_gives_the_listed_values(formats, row, opener):
    if opener is open_truth and "lagged" in row["file"]:
        with pytest.raises(ClcpError, match="different values"):  # two forecasts of one time
            opener(formats / row["file"], row["variable"])
        return
    array = opener(formats / row["file"], row["variable"])
    values = array.values.astype(float)
    found = [np.nanmin(values), np.nanmean(values), np.nanmax(values)]
    np.testing.assert_allclose(found, [float(row[key]) for key in ("min", "mean", "max")], 1e-6)
    assert np.isfinite(values).sum() == int(row["n_valid"])
    assert array.attrs["units"] == row["units"]
    assert array.attrs.get("standard_name") != "unknown"
    if opener is open_forecast:
        listed = [int(size.split("=")[1]) for size in row["dims"].split()]
        assert sorted(n for n in array.shape if n > 1) == sorted(n for n in listed if n > 1)


@pytest.mark.parametrize("names", [("cf", "pf"), ("both",), ("pf", "both", "cf")])
def test_control_and_perturbed_members_merge(formats, names):
    files = [formats / "altered" / f"tigge_like_{name}.grib2" for name in names]
    forecast = open_forecast(files, "mx2t6", **HEAT)
    assert forecast.number.values.tolist() == list(range(51))
    assert forecast.notnull().all()


def test_labels_and_values_are_those_of_cfgrib(formats):
    path = formats / "ecmwf_ens_cf_pf_51.grib"
    expected = with_cfgrib(path, ignore_keys=["dataType"]).z
    xr.testing.assert_equal(open_forecast(path).squeeze(), expected)


def test_a_variable_with_other_steps_does_not_displace_mx2t6(formats):
    path = formats / "altered" / "tigge_like_mix.grib2"
    assert list(open_forecast(path, "mx2t6").step.values) == list(hours([18, 24, 30, 36]))
    assert open_forecast(path, "2t").sizes["step"] == 5


def test_a_truncated_file_is_refused_by_name(formats):
    with pytest.raises(ClcpError, match=r"tigge_like_trunc\.grib2 is truncated"):
        open_forecast(formats / "altered" / "tigge_like_trunc.grib2", "mx2t6")


def test_a_missing_message_comes_out_missing(formats):
    path = formats / "altered" / "tigge_like_hole.grib2"
    with pytest.warns(ClcpWarning, match="1 of the 12 fields"):
        forecast = open_forecast(path, "mx2t6", **HEAT)
    expected = with_cfgrib(path).mx2t6.max("step", skipna=False)
    assert expected.isnull().all(["latitude", "longitude"]).sum() == 1
    np.testing.assert_array_equal(forecast[0], expected)


def test_a_daily_mean_called_t2m_gives_no_maximum(formats):
    path = formats / "s2s_ecds_control_2026.grib2"
    with pytest.raises(ClcpError, match="is a mean over time"):
        open_forecast(path, "t2m", window=("0h", "48h"), reduce="max")
    mean = open_forecast(path, "t2m", window=("0h", "48h"), reduce="mean")
    expected = with_cfgrib(path, filter_by_keys={"shortName": "2t"}).t2m.mean("step")
    np.testing.assert_allclose(mean.squeeze(), expected, 1e-6)


def test_real_accumulations_are_differenced(formats):
    path = formats / "s2s_ecds_control_2026.grib2"
    totals = with_cfgrib(path, filter_by_keys={"shortName": "tp"}).tp
    rain = open_forecast(path, "tp", window=("6h", "12h"), reduce="sum")
    expected = totals.sel(step=hours(12)) - totals.sel(step=hours(6))
    np.testing.assert_allclose(rain.squeeze(), expected.clip(min=0), atol=1e-5)


def test_era5_minimum_is_a_minimum_whatever_its_step_type_says(formats):
    truth = open_truth(formats / "era5_newcds_stepType-max.nc", "mn2t")
    assert truth.attrs["cell_methods"] == "time: minimum"
    assert (truth.interval == 3600).all()


def test_start_by_step_layout_is_flattened(formats, tmp_path):
    path = tmp_path / "two_months.grib"  # cfgrib is slow on the whole file
    path.write_bytes((formats / "era5_time_x_step.grib").read_bytes()[: 2 * 24 * 7 * 360])
    keys = {"filter_by_keys": {"shortName": "tp"}, "time_dims": ["valid_time"]}
    expected, truth = with_cfgrib(path, **keys).tp, open_truth(path, "tp")
    np.testing.assert_array_equal(truth.time, expected.valid_time)
    np.testing.assert_array_equal(truth, expected)


def test_expver_is_coalesced(formats):
    mixed = open_truth(formats / "altered" / "era5_expver_dim.nc")
    xr.testing.assert_allclose(mixed, open_truth(formats / "era5_oldcds_hourly.nc"))


def test_differently_packed_files_survive_being_written(formats, tmp_path):
    files = [formats / f"era5_oldcds_pack_{name}.nc" for name in "ab"]
    open_truth(files, "t2m").to_netcdf(tmp_path / "joined.nc")
    expected = []
    for path in files:
        with netCDF4.Dataset(path) as file:
            expected.append(file["t2m"][0])
    np.testing.assert_allclose(xr.load_dataarray(tmp_path / "joined.nc"), expected, atol=1e-4)


def test_float32_coordinates_lose_no_cell(formats):
    path = formats / "era5land_oldcds_0p1.nc"
    original = xr.load_dataarray(path)
    exact = {name: original[name].astype(float).round(2) for name in ("latitude", "longitude")}
    forecast = original.assign_coords(exact)
    assert xr.align(forecast, original)[0].shape != original.shape
    ds = pair(forecast, open_truth(path))
    assert ds.truth.shape == (48, 10, 10)
    np.testing.assert_array_equal(ds.forecast, ds.truth)


def test_a_perfect_forecast_in_disguise_has_no_error(formats):
    path = formats / "era5_2t_hourly_uk.grib"
    era5 = with_cfgrib(path).t2m.reset_coords(drop=True).load()
    starts = pd.date_range("2019-03-01", "2019-03-30").drop("2019-03-12")
    leads = np.arange(1, 37)
    values = [era5.sel(time=start + hours(leads)).values.astype(float) - 273.15 for start in starts]
    coords = {"init_time": starts, "lead_time": ("lead_time", leads, {"units": "hours"})}
    coords |= {"lat": era5.latitude.values, "lon": era5.longitude.values % 360}
    forecast = xr.DataArray(values, coords, list(coords), attrs={"units": "degree_Celsius"})
    forecast = forecast.sortby(["lat", "lon"]).expand_dims(ensemble_member=2)

    ds = pair(open_forecast(forecast, **HEAT), open_truth(path))

    assert dict(ds.sizes) == {"time": 29, "number": 2, "latitude": 33, "longitude": 49}
    assert abs(ds.forecast - ds.truth).max(skipna=False) == 0
    assert ds.forecast.attrs["units"] == "K"
    assert (ds.longitude.diff("longitude") == 0.25).all()
    london = {"latitude": 51.5, "longitude": -0.25}
    expected = era5.sel(time=slice("2019-03-13T13", "2019-03-14T12"), **london).max()
    assert ds.truth.sel(time="2019-03-13", **london) == expected


def test_a_360_day_calendar_pairs_and_is_stored(formats, tmp_path):
    truth = open_truth(formats / "hadcm3_360day.nc")
    forecast = truth[::40].drop_vars(["interval", "interval_end"]).drop_attrs()
    ds = pair(forecast.assign_attrs(units="K"), truth, daily=True)
    write_store(ds.isel(time=slice(3)), tmp_path / "s.zarr")
    write_store(ds, tmp_path / "s.zarr")
    stored = xr.open_zarr(tmp_path / "s.zarr")
    assert list(stored.time.values) == list(truth.time.values[::40])
    np.testing.assert_array_equal(stored.truth, truth[::40])


def test_a_reduced_gaussian_grid_takes_a_region(formats):
    path = formats / "reduced_gg.grib"
    whole = with_cfgrib(path).u10
    inside = (abs(whole.latitude) <= 20) & ((whole.longitude <= 10) | (whole.longitude >= 350))
    part = open_forecast(path, region={"latitude": (-20, 20), "longitude": (-10, 10)})
    np.testing.assert_array_equal(part.squeeze(), whole.values[inside])


def test_leads_are_read_from_a_table_of_valid_dates(real_data):
    case = xr.load_dataset(real_data / "cases" / "ifs_india_rain.nc").isel(day=slice(6))
    ds = pair(case.tp_forecast.assign_attrs(units="mm"), case.rain_obs)
    np.testing.assert_array_equal(ds.valid_time, case.obs_date)
    np.testing.assert_array_equal(ds.truth, case.rain_obs)
