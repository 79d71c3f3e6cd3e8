"""The recipes on real records, and the benchmarks at a size that only shows that they run."""

import sys

import numpy as np
import pytest

import clcp_xr as clcp
from recipes import real_cases, real_forecasts, seasons_and_drift, warning_costs
from recipes.benchmarks import calibrate, cluster, warning_levels
from tests.compliance import assert_strict_cf

RULE = {"alpha": 0.1, "delta": 0.1}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")


def test_the_whole_job_on_real_forecasts(real_data, tmp_path, capsys):
    cases = ["magdeburg-24h", "india"]
    real_forecasts.main(["--out", str(tmp_path), "--splits", "5", "--cases", *cases])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if "±" in line]
    assert len(rows) == 3 and all(0.05 < float(row[4].split()[0]) < 0.13 for row in rows)
    assert_strict_cf(tmp_path / "magdeburg-24h/mask.nc")


def test_the_table_of_what_warnings_cost(real_data, capsys):
    warning_costs.main(["--splits", "2", "--only", "by cell"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if ": red" in line]
    strict, looser = (int(row[5].split()[0]) for row in rows)
    assert 0 < looser < strict


def test_the_benchmark_of_warning_levels_runs(capsys):
    warning_levels.main(["--summers", "1", "--side", "6", "--rounds", "1"])
    assert "three levels" in capsys.readouterr().out


def test_magdeburg_as_others_found_it(real_data):
    """The raw 5–95% range misses 55% of days in 2011–14; calibrated on 2008–10, 12%."""
    ds = real_cases.magdeburg()
    calib, test = ds.sel(time=slice("2008", "2010")), ds.sel(time=slice("2011", None))
    assert test.clcp.losses(clcp.Band(), lambdas=1).mean() == pytest.approx(0.55, abs=0.02)
    report = test.clcp.verify(calib.clcp.calibrate(clcp.Band(), **RULE))
    assert report.exceedance == pytest.approx(0.12, abs=0.01)


@pytest.mark.parametrize("name", ["tunisia", "europe"])
def test_era5_masks_are_far_from_the_whole_domain(real_data, name):
    read, (_, task) = real_forecasts.CASES[name]
    calib, test = read().clcp.split((0.5, 0.5))
    report = test.clcp.verify(calib.clcp.calibrate(task, **RULE))
    assert report.mean_size < 0.6 and report["size"].quantile(0.99) < 0.85


@pytest.mark.parametrize("bias", [0, 2])
def test_updates_hold_magdeburg_at_delta(real_data, bias):
    ds = real_cases.magdeburg()
    cal = ds.sel(time=slice("2003")).clcp.calibrate(clcp.Band(), **RULE)
    rest = ds.sel(time=slice("2004", None))
    rest["forecast"][rest.sizes["time"] // 2 :] += bias
    assert rest.clcp.verify(cal).exceedance > 0.15
    assert rest.clcp.verify(cal, online=True, delay="5D").exceedance == pytest.approx(0.1, abs=0.01)


def test_the_tables_on_seasons_and_drift(real_data, capsys):
    seasons_and_drift.main(["--cases", "magdeburg-24h", "--splits", "2", "--trials", "10"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines()]
    seasonal = next(row for row in rows if row[3:4] == [" by season "])
    np.testing.assert_allclose([float(cell.split()[0]) for cell in seasonal[4:8]], 0.1, atol=0.04)


@on_linux
def test_the_benchmark_of_calibrate_runs(capsys):
    calibrate.main(["--fields", "20", "--side", "96", "--rounds", "1"])
    printed = capsys.readouterr().out
    assert (printed.count("times faster"), printed.count("times as long")) == (7, 6)


@on_linux
def test_the_benchmark_of_clusters_runs(capsys):
    cluster.main(["--days", "6", "--shape", "30", "40", "--members", "5", "--rounds", "1"])
    assert capsys.readouterr().out.count("0 bytes spilled; 0 restarts") == 2
