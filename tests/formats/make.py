"""Write the files of a new format version: `python -m tests.formats.make tests/formats/v2`."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import clcp_xr as clcp
from tests.formats import cases


def calibrations(ds):
    train, calib, later = ds.clcp.split((0.4, 0.4, 0.2), method="random")
    later = later.assign_coords(time=later.time + np.timedelta64(731, "D")).drop_vars("valid_time")
    band, rule = clcp.Band(minimum="-80 degC"), {"alpha": 0.2, "delta": 0.2}
    warm = clcp.Mask(above=train.truth.median("time", keep_attrs=True))
    region = xr.where(ds.latitude > 35, "north", "south").rename("region")
    small = {"epochs": 1, "width": 4, "depth": 1}
    led = train.assign(truth=train.forecast.isel(number=2, drop=True))
    grouped = calib.clcp.calibrate(
        band, alpha=[0.1, 0.2], delta=0.2, by=["time.season", region], weights="area"
    )
    return {
        "updated": grouped.update(later, delay="5D"),
        "risk": calib.clcp.calibrate(warm, alpha=0.2, control="mean", grid=np.arange(101) / 100),
        "emos": calib.clcp.calibrate(band, train.clcp.fit(band, "emos"), confidence=0.9, **rule),
        "unet": calib.clcp.calibrate(warm, train.clcp.fit(warm, "unet", **small), **rule),
        "members": calib.clcp.calibrate(band, led.clcp.fit(band, "unet", **small), **rule),
        "paper": calib.clcp.calibrate(
            band, train.clcp.fit(band, "ndnn", recipe="paper", **small), **rule
        ),
    }


def main(folder):
    folder.mkdir()
    ds = clcp.datasets.simulate(years=1, members=4, shape=(4, 5)).compute()
    days = ds.isel(time=[20, 200])
    days.clcp.to_store(folder / "days.zarr")
    (folder / ".days.zarr.lock").unlink(missing_ok=True)
    issued = {}
    for name, cal in calibrations(ds).items():
        cal.save(folder / f"{name}.nc")
        issued |= {f"{name}_{key}": array.values for key, array in days.clcp.predict(cal).items()}
    np.savez_compressed(folder / "issued.npz", **issued)
    every_case(folder / "cases", ds)


def every_case(folder, ds):
    folder.mkdir()
    train, calib = ds.clcp.split((0.6, 0.4), method="random")
    days = clcp.datasets.simulate(start="2012-01-01", years=1, members=4, shape=(4, 5))
    days = days.isel(time=slice(5, None, 24)).compute()
    days.to_netcdf(folder / "days.nc")
    cases.stations(days).clcp.to_store(folder / "stations.zarr")
    (folder / ".stations.zarr.lock").unlink(missing_ok=True)
    found = {}
    for name, case in cases.CASES.items():
        model = case.model(case.data(train))
        cal = case.data(calib).clcp.calibrate(case.task, model, **case.rule)
        cal.save(folder / f"{name}.nc")
        if name in cases.SAVED_ALONE:
            model.save(folder / f"{name}_model.nc")
        found |= cases.results(name, cal, days)
    np.savez_compressed(folder / "results.npz", **found)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
