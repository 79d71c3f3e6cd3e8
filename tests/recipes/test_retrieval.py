"""The retrieval recipes, against synthetic look-alikes that answer only what is asked."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from recipes import retrieve_tigge_era5, retrieve_weatherbench
from recipes.benchmarks import grib_global, grib_to_zarr, grib_unpacking
from tests.builders import HOURS, ensemble, field, hourly, hours, tigge, truth_over

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


class Service:
    def __init__(self):
        self.asked = []

    def retrieve(self, dataset, request, target):
        self.asked.append((dataset, request))
        days = pd.to_datetime([f"{request['year']}-{request['month']}-{d}" for d in request["day"]])
        north, west, south, east = request["area"]
        spacing = request.get("grid", [0.25])[0]
        grid = {
            "latitudes": np.arange(north, south - 0.01, -spacing),
            "longitudes": np.arange(west, east + 0.01, spacing),
        }
        if dataset == "reanalysis-era5-single-levels":
            times = [day + pd.Timedelta(f"{time}:00") for day in days for time in request["time"]]
            hourly(pd.DatetimeIndex(times), **grid).to_netcdf(target)
        else:
            members = {"control_forecast": [0], "perturbed_forecast": [1, 2]}
            parameter = {"max": 121, "min": 122}[request["variable"][0][:3]]
            steps = [int(step) for step in request["leadtime_hour"]]
            tigge(
                target,
                days,
                members[request["forecast_type"]],
                steps=steps,
                paramId=parameter,
                **grid,
            )


def test_the_request_for_the_maximum():
    request = retrieve_tigge_era5.tigge_request(pd.Period("2019-02"), "max", "control_forecast")
    assert request["variable"] == ["maximum_2_m_temperature_in_the_last_6_hours"]
    assert (request["time"], request["day"][-1]) == ("00:00", "28")


def test_the_papers_data_is_requested_once_and_paired(tmp_path):
    ecds, cds, months = Service(), Service(), pd.period_range("2020-02", "2020-02", freq="M")
    for _ in range(2):
        store = retrieve_tigge_era5.build(tmp_path, months, "min", ecds, cds)
    assert [dataset for dataset, _ in ecds.asked] == ["tigge-forecasts"] * 2
    assert [request["month"] for _, request in cds.asked] == ["02", "03"]
    ds, last = xr.open_zarr(store), pd.Timestamp("2020-02-29")
    assert dict(ds.sizes) == {"time": 29, "number": 3, "latitude": 27, "longitude": 27}
    grid = {"latitudes": np.linspace(42, 29, 27), "longitudes": np.linspace(109, 122, 27)}
    np.testing.assert_array_equal(ds.truth[-1], truth_over(last, 13, 36, np.min, **grid))
    steps = [field(last + hours(step), 2, **grid) for step in (18, 24, 30, 36)]
    np.testing.assert_array_equal(ds.forecast[-1, 2], np.min(steps, axis=0))


def test_an_interrupted_download_is_not_taken_for_a_whole_one(tmp_path):
    class Interrupted(Service):
        def retrieve(self, *arguments):
            super().retrieve(*arguments)
            raise KeyboardInterrupt

    months = pd.period_range("2020-02", "2020-02", freq="M")
    with pytest.raises(KeyboardInterrupt):
        retrieve_tigge_era5.build(tmp_path, months, "max", Interrupted(), Service())
    assert not list((tmp_path / "tigge").iterdir())


def test_weatherbench_with_arco(tmp_path):
    latitudes, longitudes = np.arange(-90, 91, 30, "f4"), np.arange(0, 360, 30, "f4")
    starts = pd.date_range("2020-07-01", periods=6, freq="12h")
    members = ensemble(starts, range(0, 49, 6), latitudes, longitudes).rename("2m_temperature")
    members["step"] = ("step", np.arange(0, 49, 6), {"units": "hours"})
    members = members.rename(step="prediction_timedelta").chunk(time=1, prediction_timedelta=1)
    members.to_zarr(tmp_path / "wb2", zarr_format=2)
    era5 = hourly(HOURS, latitudes[::-1], longitudes).reset_coords(drop=True)
    era5 = era5.rename(valid_time="time").to_dataset(name="2m_temperature")
    era5.attrs = {"valid_time_start": "2020-07-01", "valid_time_stop": "2020-07-03"}
    era5.chunk(time=1).to_zarr(tmp_path / "arco", zarr_format=2)

    options = [
        "--first",
        "2020-07-01",
        "--last",
        "2020-07-03",
        "--latitude",
        "30",
        "60",
        "--longitude",
        "-30",
        "30",
    ]
    stores = ["--ensemble", str(tmp_path / "wb2"), "--era5", str(tmp_path / "arco")]
    with pytest.warns(match="Dropped 1 of 3"):
        retrieve_weatherbench.main([str(tmp_path / "pair.zarr"), *options, *stores])

    ds, grid = (
        xr.open_zarr(tmp_path / "pair.zarr"),
        {"latitudes": [30, 60], "longitudes": [-30, 0, 30]},
    )
    np.testing.assert_array_equal(ds.truth, [truth_over(d, 13, 36, **grid) for d in starts[:4:2]])
    steps = [field(starts[2] + hours(step), 1, **grid) for step in (18, 24, 30, 36)]
    np.testing.assert_array_equal(ds.forecast[1, 1], np.max(steps, axis=0))


def test_the_benchmark_runs_and_both_ways_agree(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(grib_to_zarr, "PERTURBED", [1, 2])
    grib_to_zarr.main(["--days", "2", "--folder", str(tmp_path)])
    printed = capsys.readouterr().out
    assert "equal values" in printed
    assert printed.count("peak_mb=") == 2


def test_the_unpacking_benchmark_runs(capsys):
    grib_unpacking.main(["--grids", "1", "--seconds", "0.002"])
    assert capsys.readouterr().out.count("times faster") == 5


def test_the_global_benchmark_runs(capsys):
    grib_global.main(["--members", "2", "--degrees", "5", "--rounds", "1"])
    assert capsys.readouterr().out.count("times faster") == 4 * len(grib_global.PACKINGS)
