"""Long and wide tables, and their conflicts. The data is synthetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import ClcpError, ClcpWarning, open_forecast, open_truth
from tests.builders import DAYS, hours

LABELS = {"time": DAYS, "number": [1, 2], "step": hours([24, 48]), "station": ["001", "002"]}
CUBE = xr.DataArray(np.arange(24.0).reshape(3, 2, 2, 2), LABELS, name="rain")
LONG = CUBE.to_dataframe().reset_index().sample(frac=1, random_state=0)
VALID = LONG.time + LONG.step
OBSERVED = CUBE.isel(number=0, step=0, drop=True)
GAUGES = OBSERVED.to_dataframe().reset_index()


def by_member(prefix):
    return CUBE.to_series().unstack("number").add_prefix(prefix).reset_index()


def with_lead(name, values):
    return LONG.drop(columns="step").assign(**{name: values})


FORECASTS = {
    "long": (LONG, "rain", {}),
    "Series": (CUBE.to_series(), None, {}),
    "a column a member": (by_member("M"), ["m2", "M1"], {}),
    "members found": (by_member("member_"), None, {}),
    "hours": (with_lead("step", LONG.step.dt.days * 24), "rain", {}),
    "days": (with_lead("Lead (days)", LONG.step.dt.days), "rain", {}),
    "days stated": (with_lead("k", LONG.step.dt.days), "rain", {"lead_dim": "k (days)"}),
    "days shown": (with_lead("lead", LONG.step.dt.days).assign(valid=VALID), "rain", {}),
    "valid time": (with_lead("valid_time", VALID), "rain", {}),
    "issue and time": (with_lead("issued", LONG.time).assign(time=VALID), "rain", {}),
    "valid and lead": (LONG.drop(columns="time").assign(valid_time=VALID), "rain", {}),
    "elements": (LONG.rename(columns={"rain": "value"}).assign(element="RAIN"), "rain", {}),
    "names stated": (
        LONG.set_axis(["a", "b", "c", "d", "rain"], axis=1),
        "rain",
        {"sample_dim": "A", "member_dim": "b", "lead_dim": "c", "station_dim": "d"},
    ),
}


@pytest.mark.parametrize("kind", ["memory", "csv", "parquet"])
@pytest.mark.parametrize("layout", FORECASTS)
def test_each_layout_of_a_forecast(tmp_path, layout, kind):
    source, variable, options = FORECASTS[layout]
    if kind != "memory":
        frame, source = pd.DataFrame(source), tmp_path / "table"
        getattr(frame, f"to_{kind}")(source, index=layout == "Series")
    forecast = open_forecast(source, variable, **options)
    xr.testing.assert_equal(forecast.drop_vars("valid_time").compute(), CUBE)


WIDE = OBSERVED.to_pandas()
TRUTHS = {
    "long": (GAUGES, "rain", {}),
    "nullable": (GAUGES.convert_dtypes(), "rain", {}),
    "categories": (GAUGES.astype("category"), "rain", {}),
    "zone": (
        GAUGES.assign(time=pd.DatetimeIndex(GAUGES.time, tz="UTC").tz_convert("CET")),
        None,
        {},
    ),
    "date objects": (GAUGES.assign(time=GAUGES.time.dt.date), "rain", {}),
    "periods": (GAUGES.assign(time=GAUGES.time.dt.to_period("D")), "rain", {}),
    "unnamed index": (GAUGES.set_index("time").rename_axis(None), "rain", {}),
    "start and end": (
        GAUGES.rename(columns={"time": "end"}).assign(start=GAUGES.time - hours(24)),
        "rain",
        {},
    ),
    "pivoted": (WIDE, "rain", {}),
    "ids as columns": (WIDE.reset_index().rename_axis(columns=None), None, {}),
    "columns listed": (WIDE.rename_axis(columns=None).assign(note=1), ["001", "002"], {}),
    "columns stated": (WIDE.rename_axis(columns=None), "rain", {"station_dim": "columns"}),
    "several": ([GAUGES[GAUGES.station == each] for each in ("002", "001")], "rain", {}),
    "repeated": (pd.concat([GAUGES, GAUGES.assign(rain=np.nan), GAUGES]), "rain", {}),
    "beside forecasts": (GAUGES.assign(time=GAUGES.time - hours(6), step="6h"), "rain", {}),
}


@pytest.mark.parametrize("layout", TRUTHS)
def test_each_layout_of_observations(layout):
    source, variable, options = TRUTHS[layout]
    xr.testing.assert_equal(open_truth(source, variable, **options).compute(), OBSERVED)


def test_ids_that_differ_by_case_stay_apart_if_they_report_together():
    np.testing.assert_array_equal(open_truth(GAUGES.assign(station=["A", "a"] * 3)), OBSERVED)


def test_one_unnamed_place_has_no_station():
    truth = open_truth(pd.Series([36.1, 37.4, 35.0], DAYS), "tmax", units="degC")
    assert (truth.dims, truth.name, truth.values.tolist()) == (("time",), "tmax", [36.1, 37.4, 35])


def test_places_come_with_their_stations_or_stand_for_them():
    placed = GAUGES.assign(Lat=[36.8, 33.9] * 3, LON=[10.2, 10.1] * 3)
    south = {"latitude": (30, 35)}
    assert open_truth(placed, region=south).station.values.tolist() == ["002"]
    truth = open_truth(placed.drop(columns="station"), region=south)
    np.testing.assert_array_equal(truth, OBSERVED[:, 1:])
    assert (truth.latitude.values[0], truth.longitude.values[0]) == (33.9, 10.1)
    with pytest.warns(ClcpWarning, match="'001'.*latitudes 5° apart"):
        open_truth(placed.assign(Lat=[31.8, 33.9, *placed.Lat[2:]]))


@pytest.mark.parametrize(
    ("way", "kept"), [("drop", [np.nan] * 2), ("first", [0, 4]), ("last", [9, 4])]
)
def test_conflicting_rows(way, kept):
    table = by_member("M")
    tables = [table, table[:1].assign(M1=9.0)]
    with pytest.raises(ClcpError, match=r"station 001 has both 0 and 9.*conflicts='drop'"):
        open_forecast(tables)
    expected = CUBE.copy()
    expected[0, :, 0, 0] = kept
    np.testing.assert_array_equal(open_forecast(tables, conflicts=way), expected)


def test_percentiles_are_not_taken_for_members():
    table = pd.DataFrame({"time": DAYS[:1], "p90": 3.0, "p10": 1.0, "p50": 2.0})
    long = pd.DataFrame({"time": DAYS[0], "quantile": [0.9, 0.1, 0.5], "t": [3, 1, 2]})
    for forecast in (open_forecast(table), open_forecast(long)):
        assert forecast.percentile.values.tolist() == [10, 50, 90]
        assert forecast.values.tolist() == [[1, 2, 3]]
    assert "number" in open_forecast(table.set_axis(["time", "p01", "p02", "p03"], axis=1)).dims


def test_units_in_the_table():
    for table in (GAUGES.rename(columns={"rain": "Rain [mm]"}), GAUGES.assign(units="mm")):
        assert open_truth(table, "rain").units == "mm"
    assert "units" not in open_truth(GAUGES.rename(columns={"rain": "T (2 m)"}), "t").attrs


@pytest.mark.parametrize(
    ("table", "variable", "cause"),
    [
        (with_lead("lead", LONG.step.dt.days), "rain", "hours or days"),
        (LONG.assign(valid=VALID + hours(1)), "rain", "not the time from"),
        (LONG.assign(units=["mm", "inch"] * 12), "rain", "several units"),
        (LONG.assign(snow=0), None, r"\['rain', 'snow'\]"),
        (by_member("M"), ["M1", "M3"], "no column 'M3'"),
        (LONG[:0], "rain", "no rows"),
    ],
)
def test_refusals(table, variable, cause):
    with pytest.raises(ClcpError, match=cause):
        open_forecast(table, variable)


def test_a_run_that_lacks_a_member_is_reported():
    with pytest.warns(ClcpWarning, match="2 of the 12 fields"):
        open_forecast(LONG[(LONG.time > DAYS[0]) | (LONG.number == 1)])


def test_a_cube_past_the_size_limit_is_refused():
    count = np.arange(40_000)
    table = pd.DataFrame({"time": count.astype("M8[m]"), "station": count, "t": 1.0})
    with pytest.raises(ClcpError, match=r"40,000 times × 40,000 stations.*size limit"):
        open_truth(table)
