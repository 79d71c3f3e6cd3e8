"""Tables, read back by the csv module and pandas, against xarray's own `to_dataframe`."""

import csv
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyarrow import parquet

import clcp_xr as clcp
from tests import districts
from tests.io.writers import results
from tests.io.writers.results import LEVELS, issued, pairs

# Before 3.1, pandas' own parser rounds the last digit.
IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
EXACT = {} if IS_EXACT else {"float_precision": "round_trip"}
READERS = {
    "csv": partial(pd.read_csv, **EXACT),
    "tsv": partial(pd.read_csv, sep="\t", **EXACT),
    "parquet": pd.read_parquet,
}


def table(result, folder, suffix="csv"):
    result.clcp.to_table(folder / f"w.{suffix}")
    return READERS[suffix](folder / f"w.{suffix}")


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.parametrize("task", [LEVELS, clcp.Band(), clcp.InnerMask(above="30 degC")], ids=repr)
def test_every_value_is_in_its_own_row(task, suffix, tmp_path):
    result = issued(pairs(), task, alpha=[0.2, 0.3])
    for each in (result, results.read_back(result, tmp_path)):
        written, dims = table(each, tmp_path, suffix), list(result.dims)
        written["time"] = pd.to_datetime(written.time).dt.tz_localize(None)
        ours, theirs = written.set_index(dims).sort_index(), result.to_dataframe(dims).sort_index()
        assert list(ours.index) == list(theirs.index) and set(theirs) <= set(ours)
        for name in [*result.data_vars, "lam"]:
            np.testing.assert_array_equal(ours[name].astype(float), theirs[name])
        assert set(ours.promise) == {result.promise} and set(ours.source) == {"synthetic"}
        assert set(ours.units.astype(str)) == {"degC" if "upper" in result else "1"}


def test_names_stay_text(tmp_path):
    names = ["007", "=1+1", 'Béja, "Nord"\n2', "+216", "-A1", "@x", " =A1", "-3"]
    result = issued(pairs(xr.Dataset({"station": names}))).rename(probability="=p")
    assert list(table(result, tmp_path, "parquet").station) == names
    assert (
        parquet.read_metadata(tmp_path / "w.parquet").metadata[b"promise"].decode()
        == result.promise
    )
    table(result, tmp_path)
    assert (tmp_path / "w.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "w.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    safe = ["007", "'=1+1", names[2], "'+216", "'-A1", "'@x", "' =A1", "-3"]
    assert [row["station"] for row in rows] == safe and "'=p" in rows[0]
    assert rows[0]["warning"] == "" and {row["warning"] for row in rows[1:]} == {"0", "1"}


@pytest.mark.parametrize(
    ("ds", "hours"),
    [(results.lead_days, [(0, 12), (12, 36)]), (results.kept_leads, [(0, 6), (6, 12)])],
)
def test_each_lead_has_its_own_interval(ds, hours, tmp_path):
    band = issued(ds(), clcp.Band()).isel(latitude=1, longitude=1, step=[0, 1])
    for steps in ([0, 1], [1], 1):
        chosen = band.isel(step=steps)
        for each in (chosen, chosen.isel(time=0), results.read_back(chosen, tmp_path)):
            written = table(each, tmp_path)
            run, *edges = (pd.to_datetime(written[n]) for n in ("time", "valid_start", "valid_end"))
            assert set(run) == {pd.Timestamp("2020-07-12", tz="UTC")}
            found = np.transpose([(edge - run) / pd.Timedelta("1h") for edge in edges])
            np.testing.assert_array_equal(found, np.array(hours)[np.ravel(steps)])
            np.testing.assert_array_equal(written.step, found[:, 1])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_model_calendar_keeps_its_dates(suffix, tmp_path):
    days = xr.date_range("2020-01-20", periods=40, calendar="360_day")
    result = issued(pairs().assign_coords(time=days, step=np.timedelta64(24, "h")))
    assert set(table(result, tmp_path, suffix).valid_end) == {"2020-02-30T00:00:00Z"}


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_reports_groups_follow_its_days(suffix, tmp_path):
    earlier, later = pairs(days=70).clcp.split((0.2, 0.8))
    report = later.clcp.verify(
        earlier.clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.2), by="time.month"
    )
    written = table(report, tmp_path, suffix)
    days, groups = written[:56], written[56:]
    np.testing.assert_array_equal(days.loss, report.loss)
    np.testing.assert_array_equal(groups.group_exceedance, report.group_exceedance)
    assert list(groups.month) == [7, 8, 9] and groups.loss.isna().all()
    assert set(written.exceedance) == {report.exceedance.item()} and set(written.units) == {"degC"}


def test_cells_are_named_by_their_district(tmp_path):
    written = table(issued(districts.pairs(), by=districts.regions()), tmp_path)
    assert list(written.region) == list(np.where(written.longitude > 0.5, "east", "west"))


def test_a_long_table_is_exact_and_gives_the_promise_once(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 3, 20_000))
    values[1, 2, :3] = np.inf, -np.inf, np.nan
    ds = xr.Dataset({"upper": (("a", "b", "c"), values, {"units": "K"})}, attrs={"promise": "p"})
    written = table(ds, tmp_path)
    np.testing.assert_array_equal(written.upper, values.ravel())
    np.testing.assert_array_equal(written[["a", "b", "c"]], list(np.ndindex(values.shape)))
    assert list(written.promise.dropna()) == ["p"] and set(written.units) == {"K"}
