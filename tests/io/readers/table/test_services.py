"""Synthetic rows in the layouts of weather services."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import ClcpError, ClcpWarning, open_forecast, open_truth, pair
from tests.builders import DAYS, hours
from tests.io.readers.table.test_text import saved

KNMI = "TX = maximum, in 0.1 degrees\n\n# STN,YYYYMMDD,   TX,   RH\n\n" + "".join(
    f"  260,2020070{day},  {tx},  {rh}\n"
    for day, tx, rh in [(1, 301, -1), (2, 375, 24), (3, "", 0)]
)
DWD = "STATIONS_ID;MESS_DATUM; RSK; TXK;eor\n" + "".join(
    f"  260;2020070{day}; {rsk}; {txk};eor\n"
    for day, rsk, txk in [(1, 0.0, 30.1), (2, 2.4, 37.5), (3, 0.0, -999)]
)


def run_covering(first, last, reduce, units):
    labels = {"time": DAYS[1:2], "step": hours([last]), "station": ["260"]}
    values = xr.DataArray([[[1.0]]], labels, attrs={"units": units})
    return open_forecast(values, covers="24h", window=(f"{first}h", f"{last}h"), reduce=reduce)


@pytest.mark.parametrize(
    ("text", "name", "window", "units", "expected"),
    [
        (KNMI, "TX", (0, 24, "max"), "degC", [30.1, 37.5, np.nan]),
        (KNMI, "RH", (0, 24, "sum"), "mm", [0, 2.4, 0]),
        (DWD, "TXK", (0, 24, "max"), "degC", [30.1, 37.5, np.nan]),
        (DWD, "RSK", (6, 30, "sum"), "mm", [0, 2.4, 0]),
    ],
    ids=["TX", "RH", "TXK", "RSK"],
)
def test_a_day_has_its_units_flags_and_hours(tmp_path, text, name, window, units, expected):
    truth = open_truth(saved(tmp_path, text), name)
    assert truth.units == units
    np.testing.assert_array_equal(truth.time, DAYS)
    np.testing.assert_array_equal(truth.squeeze(), expected)
    assert pair(run_covering(*window, units), truth).truth.values.item() == expected[1]


def test_tenths_are_never_taken_for_degrees(tmp_path):
    path = saved(tmp_path, KNMI)
    assert open_truth(path, "TX", units="0.1 degC").max() == 37.5
    with pytest.warns(ClcpWarning, match="KNMI writes 'TX' in 0.1 degC"):
        assert open_truth(path, "TX", units="degC").max() == 37.5
    with pytest.raises(ClcpError, match="not in K"):
        open_truth(path, "TX", units="K")
    converted = pd.DataFrame({"STN": 260, "YYYYMMDD": [20200701], "TX": [37.5]})
    assert open_truth(converted, "TX", units="degC").max() == 37.5


def test_knmi_hours_end_at_their_number(tmp_path):
    rows = "".join(f"260,20200702,{hour},10\n" for hour in range(1, 25))
    truth = open_truth(saved(tmp_path, f"# STN,YYYYMMDD,HH,RH\n{rows}"), "RH")
    assert pair(run_covering(0, 24, "sum", "mm"), truth).truth.values.item() == 24


@pytest.mark.parametrize(
    "header", ["", "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"]
)
def test_ghcn_by_year(tmp_path, header):
    rows = ["01,TMAX,301,,,S,", "01,PRCP,24,,,S,0700", "02,TMAX,599,,X,S,", "03,TMAX,-9999,,,S,"]
    path = saved(tmp_path, header + "".join(f"XX000000001,202007{row}\n" for row in rows))
    np.testing.assert_array_equal(open_truth(path, "tmax").squeeze(), [30.1, np.nan, np.nan])
    assert open_truth(path, "PRCP").values.item() == 2.4
    with pytest.raises(ClcpError, match=r"\['PRCP', 'TMAX'\]"):
        open_truth(path)


def from_noaa(rain, heat, flags=",,S,0700"):
    rows = [
        ["STATION", "DATE", "NAME", "PRCP", "PRCP_ATTRIBUTES", "TMAX", "TMAX_ATTRIBUTES", "WDF2"]
    ]
    for day, (r, t, own) in enumerate(zip(rain, heat, [",,S", ",X,S", "H,,S"], strict=True), 1):
        rows.append(["XX000000001", f"2020-07-0{day}", "A, XX", r, flags, t, own, "  270"])
    return "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)


@pytest.mark.parametrize("as_frame", [False, True])
def test_ghcn_with_a_column_for_each_element_is_in_tenths(tmp_path, as_frame):
    path = saved(tmp_path, from_noaa(["    0", "   24", ""], ["  301", "  599", "  -15"]))
    source = pd.read_csv(path, dtype=str) if as_frame else path
    rain, heat = open_truth(source, "PRCP"), open_truth(source, "TMAX")
    np.testing.assert_array_equal(rain.squeeze(), [0, 2.4, np.nan])
    np.testing.assert_array_equal(heat.squeeze(), [30.1, np.nan, -1.5])
    assert (rain.units, heat.units) == ("mm", "degC")
    with pytest.warns(ClcpWarning, match="writes 'PRCP' in 0.1 mm"):
        assert open_truth(source, "PRCP", units="mm").max() == 2.4


def test_noaa_in_chosen_units_is_not_in_tenths_and_keeps_its_checks(tmp_path):
    path = saved(tmp_path, from_noaa(["0.00", "1.00", "0.00"], ["86", "140", "29"]))
    heat = open_truth(path, "TMAX")
    np.testing.assert_array_equal(heat.squeeze(), [86, np.nan, 29])
    assert "units" not in heat.attrs


@pytest.mark.parametrize(
    ("flags", "kept"), [("T,,S,", 3), (",O,7,0700", 0), (",T,,0", 3), ("ok", 3)]
)
def test_only_the_flag_of_quality_rejects_a_value(tmp_path, flags, kept):
    path = saved(
        tmp_path,
        from_noaa(["0.0", "2.4", "0.0"], ["30.1"] * 3, flags)
        + '"XX000000001","2020-07-04","A, XX","1.0",",,S",,,\n',
    )
    assert open_truth(path, "PRCP").count() == kept + 1


def test_tenths_that_lost_their_padding_are_not_read_as_millimetres_in_silence(tmp_path):
    text = from_noaa(["0", "24", "3"], ["301", "599", "-15"]).replace("_ATTR", " ATTR")
    path = saved(tmp_path, text)
    with pytest.warns(ClcpWarning, match="give units='0.1 mm'"):
        open_truth(path, "PRCP", units="mm")
    heat = open_truth(path, "TMAX", units="0.1 degC")
    np.testing.assert_allclose(heat.squeeze(), [30.1, np.nan, -1.5])


@pytest.mark.filterwarnings("error::clcp_xr.ClcpWarning")
def test_noaa_in_millimetres_or_fahrenheit_raises_no_doubt(tmp_path):
    path = saved(tmp_path, from_noaa(["0.0", "2.4", "3.0"], ["86", "90", "29"]))
    assert open_truth(path, "PRCP", units="mm").max() == 3
    assert open_truth(path, "TMAX", units="degF").max() == 86


def test_aligned_columns_are_not_taken_for_tenths(tmp_path):
    path = saved(tmp_path, "station,date,tmax\nA,2020-07-01,   31\nA,2020-07-02,   29\n")
    np.testing.assert_array_equal(open_truth(path, "tmax").squeeze(), [31, 29])


def test_a_trace_is_no_rain_only_where_the_service_says_so(tmp_path):
    text = "station,valid,p01i\nAMW,2020-07-01 00:53,T\nAMW,2020-07-01 01:53,M\n"
    truth = open_truth(saved(tmp_path, text), "p01i")
    assert truth.units == "inch"
    np.testing.assert_array_equal(truth.squeeze(), [0, np.nan])
    with pytest.raises(ClcpError, match="'T', which is not a number"):
        open_truth(saved(tmp_path, text.replace("p01i", "rain")), "rain")


def test_the_global_summary_has_a_flag_for_each_column(tmp_path):
    header = "STATION,DATE,TEMP_ATTRIBUTES,SLP,MAX,PRCP,FRSHTT\n"
    rows = "06260,2020-07-01,24,999.9,9999.9,0.25,010000\n06260,2020-07-02,24,9999.9,86,99.99,0\n"
    path = saved(tmp_path, header + rows)
    for name, values in {
        "SLP": [999.9, np.nan],
        "MAX": [np.nan, 86],
        "PRCP": [0.25, np.nan],
    }.items():
        np.testing.assert_array_equal(open_truth(path, name).squeeze(), values)
    assert open_truth(path, "MAX").units == "degF"


def test_covers_on_bare_dates_warns_that_it_means_the_day_before(tmp_path):
    with pytest.warns(ClcpWarning, match="day before its date"):
        open_truth(saved(tmp_path, "GME00000044,20200701,PRCP,24,,,E,\n"), covers="24h")
