"""CF output and saved calibrations."""

import pickle
import shutil

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clcp_xr as clcp
from recipes import real_cases
from tests import synthetic
from tests.compliance import assert_strict_cf

pytestmark = pytest.mark.filterwarnings("ignore::clcp_xr.errors.ClcpWarning")
RULE = {"alpha": 0.2, "delta": 0.2}
BAND, HEAT = clcp.Band(), clcp.Mask(above="35 degC")


def stations():
    ds = synthetic.ensemble().stack(station=["lat", "lon"]).reset_index("station")
    return ds.assign_coords(station=[f"Zürich/{i}" for i in range(20)])


def with_regions():
    ds = synthetic.ensemble()
    return ds.assign_coords(region=xr.where(ds.lat > 50, "north", xr.where(ds.lon > 0, "east", "")))


def runs():
    ds = synthetic.ensemble(leads=2)
    ds.time.attrs["standard_name"] = "forecast_reference_time"
    return ds.assign_coords(valid_time=(ds.time + ds.step).chunk(time=11)).chunk(number=3)


def windowed():
    ds = synthetic.ensemble()
    ds.forecast.attrs |= {"window_start_hours": 12, "window_end_hours": 36, "window_reduce": "max"}
    return ds.assign_coords(step=pd.Timedelta("36h"), valid_time=ds.time + pd.Timedelta("36h"))


def as_from_the_cds():
    ds = synthetic.ensemble().rename(time="valid_time")
    ds.truth.attrs |= {"standard_name": "unknown", "GRIB_name": "2 metre temperature"}
    ds.truth.encoding = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 300.0}
    ds.lat.attrs |= {"stored_direction": "decreasing", "is_regular": True}
    ds.lat.encoding["_FillValue"] = np.nan
    return ds.assign_coords(expver=("valid_time", ["0001"] * 80), surface=0.0)


def without_leap_days():
    dates = xr.date_range("2020-01-01", periods=80, calendar="360_day", use_cftime=True)
    return windowed().drop_vars("valid_time").assign_coords(time=dates)


KINDS = {
    "grid": (synthetic.ensemble, {}),
    "leads": (lambda: synthetic.ensemble(leads=2).chunk(time=30), {}),
    "stations": (stations, {}),
    "by station": (lambda: stations().isel(station=[0, 1]), {"by": "station"}),
    "point": (lambda: synthetic.ensemble().isel(lat=0, lon=0), {}),
    "lists": (synthetic.ensemble, {"alpha": [0.2, 0.1, 0.3], "delta": [0.1, 0.2]}),
    "seasons": (synthetic.ensemble, {"by": "time.season", "weights": "area", "confidence": 0.8}),
    "regions": (with_regions, {"by": "region", "grid": np.linspace(0, 1, 11)}),
    "risk": (synthetic.ensemble, {"control": "mean", "delta": None}),
    "window": (windowed, {}),
    "runs": (runs, {}),
    "cds": (as_from_the_cds, {}),
    "360 days": (without_leap_days, {}),
    "no labels": (
        lambda: (
            synthetic.ensemble()
            .drop_vars(["time", "lat", "lon"])
            .rename(time="sample", lat="row", lon="column")
        ),
        {},
    ),
}


@pytest.mark.parametrize("task", [HEAT, BAND], ids=["mask", "band"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_output_is_strict_cf_and_every_calibration_loads_whole(kind, task, tmp_path):
    make, rule = KINDS[kind]
    if "grid" in rule and task == BAND:
        rule = rule | {"grid": np.linspace(0, 9, 91)}
    ds = make()
    cal = ds.clcp.calibrate(task, **(RULE | rule))
    cal.save(tmp_path / "calibration.nc")
    loaded = clcp.load(tmp_path / "calibration.nc")
    assert repr(loaded) == repr(cal) and loaded.task == task
    xr.testing.assert_identical(loaded.critical, cal.critical)
    xr.testing.assert_identical(ds.clcp.predict(loaded), ds.clcp.predict(cal))
    ds.clcp.predict(loaded).clcp.to_netcdf(tmp_path / "sets.nc")
    ds.clcp.verify(loaded).clcp.to_netcdf(tmp_path / "report.nc")
    ds.isel({ds.truth.dims[0]: 0}).clcp.predict(loaded).clcp.to_netcdf(tmp_path / "one_day.nc")
    for path in tmp_path.iterdir():
        assert_strict_cf(path)


@pytest.mark.parametrize("case", ["magdeburg", "uwme", "india", "europe"])
def test_outputs_from_real_files_are_strict_cf(case, real_data, tmp_path):
    ds = getattr(real_cases, case)().isel(time=slice(60))
    ds.clcp.predict(ds.clcp.calibrate(BAND, **RULE)).clcp.to_netcdf(tmp_path / "band.nc")
    assert_strict_cf(tmp_path / "band.nc")


@pytest.mark.parametrize(
    ("name", "variable"),
    [("uk_tmean_tmerc_celsius", "tmean"), ("hadcm3_360day", "air_temperature")],
)
def test_real_projections_and_calendars_reach_the_output(name, variable, real_data, tmp_path):
    real = xr.load_dataset(real_data / "formats" / f"{name}.nc").isel(time=slice(12))
    if real.sizes["time"] == 1:
        real = real.isel(time=[0] * 12).assign_coords(time=synthetic.days(12))
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(12, 3)), dims=["time", "number"])
    ds = real.assign(forecast=(real[variable] + noise).assign_attrs(real[variable].attrs))
    cal = ds.clcp.calibrate(BAND, truth=variable, **RULE)
    ds.clcp.predict(cal).clcp.to_netcdf(tmp_path / "band.nc")
    assert_strict_cf(tmp_path / "band.nc")
    with xr.open_dataset(tmp_path / "band.nc") as band:
        assert band.lower.grid_mapping == real[variable].grid_mapping


def test_a_mask_is_int8_with_unknown_and_says_what_it_promises(tmp_path):
    ds = windowed()
    cal = ds.clcp.calibrate(HEAT, alpha=0.1, delta=0.2)
    ds["forecast"][0, :, 0, 0] = np.nan
    sets = ds.chunk(time=7).clcp.predict(cal)
    sets.clcp.to_netcdf(tmp_path / "warning.nc")
    with netCDF4.Dataset(tmp_path / "warning.nc") as file:
        file.set_auto_mask(False)
        warning = file["warning"]
        assert warning.dtype == np.int8 and warning.flag_meanings == "no_warning warning"
        np.testing.assert_array_equal(warning[:], sets.warning.fillna(-1))
        assert warning[0, 0, 0] == warning._FillValue == -1
        assert (file.alpha, file.delta, file.n) == (0.1, 0.2, cal.n)
        assert file.getncattr("lambda") == file["lam"][...] == cal.lam.item()
        assert (file.calibration_start, file.calibration_end) == ("2020-01-01", "2020-03-20")
        assert file.promise.startswith(
            "On at least 80% of the days with the event, the warning holds at least 90% of the "
            "cells that are above 35 degC."
        )
    first = xr.load_dataset(tmp_path / "warning.nc").isel(time=0)
    assert first.forecast_reference_time == np.datetime64("2020-01-01T00")
    assert first.time == first.time_bounds[1] == np.datetime64("2020-01-02T12")
    assert first.time_bounds[0] == np.datetime64("2020-01-01T12")


def test_a_run_is_never_labelled_as_the_valid_time(tmp_path):
    ds = runs()
    del ds.time.attrs["standard_name"]
    ds.clcp.predict(ds.clcp.calibrate(BAND, **RULE)).clcp.to_netcdf(tmp_path / "band.nc")
    band = xr.load_dataset(tmp_path / "band.nc")
    np.testing.assert_array_equal(band.forecast_reference_time, ds.time)
    assert [c.name for c in band.coords.values() if c.attrs.get("standard_name") == "time"] == [
        "valid_time"
    ]


def test_a_file_that_was_read_back_can_be_written_again(tmp_path):
    ds = windowed()
    ds.clcp.predict(ds.clcp.calibrate(HEAT, **RULE)).clcp.to_netcdf(tmp_path / "first.nc")
    first = xr.load_dataset(tmp_path / "first.nc")
    first.clcp.to_netcdf(tmp_path / "second.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "second.nc"), first)
    assert_strict_cf(tmp_path / "second.nc")


@pytest.mark.parametrize("make", [stations, windowed])
def test_zarr_output_holds_what_netcdf_does(make, tmp_path):
    ds = make()
    ds["forecast"][0] = np.nan
    sets = ds.chunk(time=(9, 40, 31)).clcp.predict(ds.clcp.calibrate(HEAT, **RULE))
    before = sets.copy(deep=True)
    sets.clcp.to_netcdf(tmp_path / "sets.nc")
    sets.isel(time=[0]).clcp.to_zarr(tmp_path / "sets.zarr")
    sets.clcp.to_zarr(tmp_path / "sets.zarr")
    stored = xr.open_zarr(tmp_path / "sets.zarr", consolidated=False)
    xr.testing.assert_equal(stored, xr.load_dataset(tmp_path / "sets.nc"))
    xr.testing.assert_identical(sets, before)


@pytest.mark.parametrize("method", ["to_netcdf", "to_zarr"])
def test_a_failed_write_leaves_what_was_there(method, tmp_path):
    ds = synthetic.ensemble()
    cal, path = ds.clcp.calibrate(BAND, **RULE), tmp_path / "band"

    def fail_late(block, block_id=None):
        if block_id[0] == 7:
            raise OSError("the disk went away")
        return block

    def contents():
        return {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}

    data = ds.forecast.chunk(time=10).data.map_blocks(fail_late, dtype="f4")
    failing = getattr(
        ds.assign(forecast=ds.forecast.copy(data=data)).clcp.predict(cal).clcp, method
    )
    for _ in ("nothing there", "a file there"):
        before = contents()
        with pytest.raises(clcp.ClcpError, match="the disk went away"):
            failing(path)
        assert contents() == before
        getattr(ds.clcp.predict(cal).clcp, method)(path)
    with pytest.raises(clcp.ClcpError, match="exists already"):
        failing(path, overwrite=False)


@pytest.mark.parametrize("method", ["to_netcdf", "to_zarr"])
def test_someone_elses_folder_is_never_replaced(method, tmp_path):
    (tmp_path / "mine.txt").write_text("keep")
    ds = synthetic.ensemble()
    with pytest.raises(clcp.ClcpError):
        getattr(ds.clcp.predict(ds.clcp.calibrate(BAND, **RULE)).clcp, method)(tmp_path)
    assert (tmp_path / "mine.txt").read_text() == "keep"


@pytest.fixture
def saved(tmp_path):
    synthetic.ensemble().clcp.calibrate(HEAT, **RULE).save(tmp_path / "heat.nc")
    return tmp_path / "heat.nc"


@pytest.mark.parametrize("keep", [0, 0.01, 0.5, 0.95])
def test_a_truncated_calibration_is_refused(saved, keep):
    saved.write_bytes(saved.read_bytes()[: int(keep * saved.stat().st_size)])
    with pytest.raises(clcp.ClcpError, match=r"heat\.nc is damaged.*Restore it"):
        clcp.load(saved)


def test_any_edited_value_is_refused(saved, tmp_path):
    def variables(group):
        yield from (f"{group.path}/{name}" for name in group.variables)
        for child in group.groups.values():
            yield from variables(child)

    with netCDF4.Dataset(saved) as file:
        paths = list(variables(file))
    assert len(paths) > 8
    for path in paths:
        edited = shutil.copy(saved, tmp_path / "edited.nc")
        with netCDF4.Dataset(edited, "a") as file:
            file[path][...] = np.asarray(file[path][...]) + 1
        with pytest.raises(clcp.ClcpError, match="checksum"):
            clcp.load(edited)


def test_newer_foreign_and_absent_files_are_refused(saved, tmp_path):
    with netCDF4.Dataset(saved, "a") as file:
        file.clcp_format_version = 99
    with pytest.raises(clcp.ClcpError, match=r"version 99, which is newer.*Upgrade"):
        clcp.load(saved)
    synthetic.ensemble().to_netcdf(tmp_path / "cases.nc")
    with pytest.raises(clcp.ClcpError, match="not a saved calibration"):
        clcp.load(tmp_path / "cases.nc")
    with pytest.raises(clcp.ClcpError, match="There is no file"):
        clcp.load(tmp_path / "absent.nc")


def test_a_threshold_map_is_saved(tmp_path):
    ds = synthetic.ensemble()
    task = clcp.Mask(below=ds.truth.quantile(0.3, "time").assign_attrs(units="K"))
    ds.clcp.calibrate(task, **RULE).save(tmp_path / "cold.nc")
    assert clcp.load(tmp_path / "cold.nc").task == task != HEAT


def test_a_calibration_cannot_be_changed():
    ds = synthetic.ensemble(leads=2)
    cal = ds.clcp.calibrate(BAND, **RULE)
    before = cal.lam.copy(), cal.critical.copy(), ds.clcp.predict(cal).copy(deep=True)
    with pytest.raises(AttributeError):
        cal.lam = 3
    cal.lam.values[:] = 0
    cal.critical.values[:] = 0
    ds.clcp.predict(cal).lam.values[:] = 0
    for other in (cal, pickle.loads(pickle.dumps(cal))):
        assert other.lam.equals(before[0]) and other.critical.equals(before[1])
        assert ds.clcp.predict(other).equals(before[2])


def test_users_text_stays_text_in_a_notebook():
    ds = synthetic.series(np.arange(20.0)).rename(q50="<script>")
    model = clcp.Given(lower="q05", median="<script>", upper="q95")
    page = ds.clcp.calibrate(BAND, model, **RULE)._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert "On at least 80% of forecasts, the truth lies inside the band." in page


@pytest.mark.parametrize("model", [None, "emos"])
def test_text_labels_from_a_zarr_store_go_all_the_way(model, tmp_path):
    rng, names = np.random.default_rng(0), ["Rome", "Oslo", "Bern"]
    ds = xr.Dataset(
        {
            "forecast": (("time", "member", "station"), rng.normal(size=(60, 3, 3))),
            "truth": (("time", "station"), rng.normal(size=(60, 3))),
        },
        {
            "time": synthetic.days(60),
            "member": ["ifs", "gfs", "icon"],
            "station": names,
            "code": ("station", ["LIRF", "ENGM", "LSZB"]),
            "side": ("station", ["south", "north", "south"]),
            "regime": ("time", ["dry", "wet"] * 30),
        },
    )
    ds.isel(time=slice(50)).clcp.to_store(tmp_path / "first.zarr")
    ds.clcp.to_store(tmp_path / "first.zarr")
    xr.open_zarr(tmp_path / "first.zarr").clcp.to_store(tmp_path / "copy.zarr")
    stored = xr.open_zarr(tmp_path / "copy.zarr")
    has_string_type = tuple(map(int, xr.__version__.split(".")[:2])) >= (2026, 9)
    assert stored.code.dtype == (np.dtypes.StringDType() if has_string_type else object)
    assert clcp.pair(stored.forecast, stored.truth).truth.shape == (60, 3)

    def calibrated(data):
        train, calib = data.clcp.split((0.5, 0.5))
        fitted = model and train.clcp.fit(clcp.Band(), model)
        return calib.clcp.calibrate(clcp.Band(), fitted, alpha=0, delta=0.2, by=["side", "regime"])

    calibrated(stored).save(tmp_path / "cal.nc")
    cal, expected = clcp.load(tmp_path / "cal.nc"), ds.clcp.predict(calibrated(ds))
    stored.clcp.predict(cal).clcp.to_netcdf(tmp_path / "band.nc")
    stored.clcp.predict(cal).clcp.to_zarr(tmp_path / "band.zarr")
    with pytest.warns(clcp.ClcpWarning):
        stored.clcp.verify(cal).clcp.to_netcdf(tmp_path / "report.nc")
    written = xr.load_dataset(tmp_path / "band.nc")
    assert written.station_label.values.tolist() == names
    np.testing.assert_allclose(written.upper.transpose("time", "station"), expected.upper)
