"""One synthetic table, saved as people and spreadsheets save it."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from clcp_xr import ClcpError, ClcpWarning, open_truth
from tests.builders import hourly

PLAIN = """date,station,pressure
2020-07-01,007,998.5
2020-07-01,Gabès,1013.25
2020-07-13,007,-3.5
2020-07-13,Gabès,
"""
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
HEADER, BODY = PLAIN.split("\n", 1)


def saved(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def dated(first, second):
    return PLAIN.replace("2020-07-01", first).replace("2020-07-13", second)


SAME = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace("s,\n", "s,NA\n").replace(",", "   "),
    "decimal comma": EUROPEAN,
    "decimal comma and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal comma": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "thousands": PLAIN.replace("1013.25", '"1,013.25"'),
    "thousands with points": EUROPEAN.replace("1013", "1.013"),
    "thousands with spaces": EUROPEAN.replace("1013", "1\xa0013"),
    "printer's minus": PLAIN.replace("-3.5", "−3.5"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-le"),
    "Windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "accent apart": PLAIN.replace("è", "e\u0300"),
    "a name mistyped": PLAIN.replace("13,Gabès", "13,GABÈS."),
    "capitals and spaces": f" DATE , Station,PRESSURE \n{BODY}",
    "title": f'Pressure by date, "two stations\n\n{PLAIN}',
    "padded title": f"Pressure,,\nDate,2024-01-31,\nBy,export 2,\n,,\n{PLAIN}",
    "two tables": f"latitude,longitude,height\n36.8,10.2,4\n\n{PLAIN}",
    "separator line": f"sep=;\n{EUROPEAN}",
    "comments": f"# 2 stations, 2020\n# {PLAIN}# end\n",
    "group names": f"When,Where,What\n{PLAIN}",
    "units row": f"{HEADER}\n,,hPa\n{BODY}",
    "empty rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "last separator": f"{HEADER}\n" + BODY.replace("\n", ",\n"),
    "no last line end": PLAIN.strip(),
    "header again": PLAIN + PLAIN,
    "totals": PLAIN + "Total,,2008.25\n",
    "gap as text": PLAIN.replace("s,\n", "s, n/a \n"),
    "day first": dated("01/07/2020", "13/07/2020"),
    "month first": dated("7/1/2020", "7/13/2020"),
    "month name": dated("1 Jul 2020", "13 Jul 2020"),
    "digits": dated("20200701", "20200713"),
    "serial days": dated("44013", "44025"),
    "offset": dated("2020-07-01T02:00+02:00", "2020-07-12T19:00-05:00"),
    "split": dated("2020,7,1", "2020,7,13").replace("date", "Year,Month,Day"),
    "hour 24": dated("20200630,24", "20200712,24").replace("date", "date,hour"),
    "clock": dated("2020-07-01,00:00", "2020-07-13,0:00").replace("date", "date,time"),
    "day of the year": dated("2020,183", "2020,195").replace("date", "year,doy"),
    "unusual name": PLAIN.replace("date", "päivä"),
}


@pytest.mark.parametrize("way", SAME)
def test_each_way_of_saving_gives_the_same(tmp_path, way):
    truth = open_truth(saved(tmp_path, SAME[way]), "pressure")
    np.testing.assert_array_equal(truth, [[998.5, 1013.25], [-3.5, np.nan]])
    np.testing.assert_array_equal(truth.time, pd.to_datetime(["2020-07-01", "2020-07-13"]))
    assert truth.station.values.tolist() == ["007", "Gabès"]


REFUSED = {
    "two ways": (dated("01/07/2020", "02/07/2020"), "two ways.*date_format="),
    "no date": (dated("2020-07-01", "2020-02-30"), "2020-02-30"),
    "word": (PLAIN.replace("998.5", "ca. 998"), r"'ca. 998', which is not a number.*missing="),
    "infinity": (PLAIN.replace("998.5", "inf"), "not a number"),
    "bare decimal comma": (PLAIN.replace(".", ","), "do not fit"),
    "one late decimal comma": (PLAIN + BODY * 30 + "2020-07-14,007,1,5\n", "do not fit"),
    "comma or thousands": ("date\tpressure\n2020-07-01\t1,013\n", "1.013 or 1013"),
    "short row": ("date a pressure\n2020-07-01 1 2\n2020-07-02   3\n", "fewer"),
    "cut short": (PLAIN + "2020-07-14,0", "truncated"),
    "no station": (PLAIN + "2020-07-14,,5\n", "'station'.*empty"),
    "local time": ("time (CET),pressure\n2020-07-01 14:00,1\n", "local time"),
    "local by name": ("local_time,pressure\n2020-07-01 14:00,1\n", "local time"),
    "local in camel case": ("DateTimeLocal,pressure\n2020-07-01 14:00,1\n", "local time"),
    "zone above": (
        "latitude,utc_offset_seconds\n36.8,3600\n\ntime,pressure\n2020-07-01T14:00,1\n",
        "local time",
    ),
    "no time": ("station,pressure\nA,1\n", "sample_dim="),
    "same name twice": ("date,pressure,pressure\n2020-07-01,1,2\n", "2 columns"),
    "header only": (HEADER, "rows below"),
    "web page": ("<!DOCTYPE html>\n<p>1, 2</p>", "DOCTYPE.*Retrieve it again"),
    "error text": ("Error 503\nTry again in 5 minutes\n", "Error 503.*Retrieve it again"),
    "JSON": ('{"error": 404,\n"code": 1}', "Retrieve it again"),
    "half a Parquet": (b"PAR1\x15\x04\x15", "truncated or damaged Parquet"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_refused_by_its_cause(tmp_path, fault):
    content, cause = REFUSED[fault]
    with pytest.raises(ClcpError, match=cause):
        open_truth(saved(tmp_path, content), "pressure")


def test_a_saved_series_has_no_name_for_its_dates(tmp_path):
    assert open_truth(saved(tmp_path, ",t\n2020-07-01,3\n")).sel(time="2020-07-01") == 3


def test_options_settle_dates_and_flags(tmp_path):
    text = dated("01/07/2020", "02/07/2020").replace("998.5", "***") + "01/07/2020,Gabès,-99\n"
    truth = open_truth(saved(tmp_path, text), date_format="%m/%d/%Y", missing=["***", -99])
    np.testing.assert_array_equal(truth.time.dt.month, [1, 2])
    np.testing.assert_array_equal(truth, [[np.nan, 1013.25], [-3.5, np.nan]])


@pytest.mark.parametrize(
    ("encoding", "names"), [("cp1251", ["Москва", "Новосибирск"]), ("cp1252", ["Évora", "Århus"])]
)
def test_older_encodings(tmp_path, encoding, names):
    text = "date,station,t\n" + "".join(f"2020-07-01,{name},1\n" for name in names)
    assert set(open_truth(saved(tmp_path, text.encode(encoding))).station.values) == set(names)


def test_an_accent_far_down_the_file(tmp_path):
    text = f"{HEADER}\n" + "2020-07-01,007,998.5\n" * 30_000 + BODY
    assert open_truth(saved(tmp_path, text.encode("cp1252"))).station[1] == "Gabès"


def test_long_ids_far_down_a_file_in_many_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("clcp_xr.io.readers.table.text._CHUNK_ROWS", 64)
    ids = [f"{number:03}" for number in range(300)] + ["é" * 40 + end for end in "ab"]
    rows = "".join(f"2020-07-01,{name},{value}\n" for value, name in enumerate(ids))
    truth = open_truth(saved(tmp_path, f"date,station,x\n{rows}"))
    assert truth.station.values.tolist() == ids
    np.testing.assert_array_equal(truth, [range(302)])
    with pytest.raises(ClcpError, match="do not fit"):  # in the first row of a chunk
        open_truth(saved(tmp_path, f"date,station,x\n{rows}".replace(",64\n", ",6,4\n")))


def test_a_zip_may_hold_notes_but_no_broken_table(tmp_path):
    files = {"a.txt": PLAIN, "README": "Data, 2020.", "sites.csv": "station,height\n007,4\n"}
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    assert open_truth(tmp_path / "all.zip").sum() == 2008.25
    with zipfile.ZipFile(tmp_path / "all.zip", "a") as archive:
        archive.writestr("b.csv", "<html>Please log in</html>")
    with pytest.raises(ClcpError, match=r"b\.csv.*Please log in"):
        open_truth(tmp_path / "all.zip")


def test_a_table_beside_other_data_is_a_note(tmp_path):
    hourly().to_netcdf(tmp_path / "era5.nc")
    saved(tmp_path, PLAIN)
    assert open_truth(tmp_path).name == "t2m"


def test_a_flag_may_be_given_as_the_table_writes_it(tmp_path):
    truth = open_truth(saved(tmp_path, EUROPEAN), missing="-3,5")
    np.testing.assert_array_equal(truth, [[998.5, 1013.25], [np.nan, np.nan]])


def test_a_nul_byte_is_named_and_its_file_is_not_passed_over(tmp_path):
    saved(tmp_path, PLAIN, "a.txt")
    saved(tmp_path, PLAIN.replace("998", "9\0\0"), "b.txt")
    with pytest.raises(ClcpError, match=r"b\.txt is damaged: line 2 holds a NUL"):
        open_truth(tmp_path)


def test_a_table_beside_other_data_is_named_if_it_holds_the_variable(tmp_path, recwarn):
    late = open_truth(saved(tmp_path, PLAIN.replace("2020", "2021"))).compute()
    late.to_netcdf(tmp_path / "late.nc")
    path = saved(tmp_path, "station,height\n007,4\n")
    assert open_truth(tmp_path).sizes["time"] == 2
    assert not [each for each in recwarn if each.category is ClcpWarning]
    saved(tmp_path, PLAIN)
    with pytest.warns(ClcpWarning, match=r"left out, yet these hold 'pressure': .*table\.csv"):
        assert open_truth(tmp_path).sizes["time"] == 2
    assert open_truth([path, tmp_path]).sizes == open_truth([tmp_path, path]).sizes
    assert open_truth([path, tmp_path]).sizes["time"] == 4
