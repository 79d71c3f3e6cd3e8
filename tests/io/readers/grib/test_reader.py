"""GRIB that the tests write with ecCodes. All of it is synthetic."""

import eccodes
import numpy as np
import pytest
import xarray as xr

from clcp_xr import open_forecast, open_truth
from clcp_xr.errors import ClcpError, ClcpWarning
from clcp_xr.io.readers.grib import decoder, headers, messages
from clcp_xr.io.readers.grib.handles import opened
from clcp_xr.io.readers.grib.unpacking import unpack
from tests.builders import (
    DAYS,
    HEAT,
    LATITUDES,
    LONGITUDES,
    field,
    hours,
    message,
    tigge,
    write,
)

RAIN = {"paramId": 228228}


def changed(original, **keys):
    with opened(original) as handle:
        for key, value in keys.items():
            (eccodes.codes_set_array if key == "values" else eccodes.codes_set)(handle, key, value)
        return eccodes.codes_get_message(handle)


def test_one_file_for_each_member_and_step_in_any_order(tmp_path):
    for member in (2, 0, 1):
        for step in (36, 18, 30, 24):
            tigge(tmp_path / f"{-step}_{member}", DAYS[::-1], [member], steps=[step])
    before = sorted(tmp_path.iterdir())
    forecast = open_forecast(tmp_path / "*")
    steps = (18, 24, 30, 36)
    expected = [[[field(d + hours(s), m) for s in steps] for m in range(3)] for d in DAYS]
    np.testing.assert_array_equal(forecast, expected)
    assert forecast.valid_time[2, 3] == np.datetime64("2020-07-04T12")
    assert sorted(tmp_path.iterdir()) == before


@pytest.mark.parametrize("step", [30, (24, 30)])
def test_fields_that_share_a_header_keep_their_own_date_and_member(tmp_path, monkeypatch, step):
    starts = np.array(["2019-12-31T12", "2020-02-29T00", "2020-02-29T06"], "M8[ns]")
    fields = [message(step, 10 * d + m, m, day) for d, day in enumerate(starts) for m in (1, 2)]
    asked, read_header = [], headers._read_header
    monkeypatch.setattr(headers, "_read_header", lambda *a: asked.append(a) or read_header(*a))
    forecast = open_forecast(write(tmp_path / "a", *fields))
    assert len(asked) == 1
    np.testing.assert_array_equal(forecast.time, starts)
    assert forecast[:, :, 0, 0, 0].values.tolist() == [[1, 2], [11, 12], [21, 22]]
    no_month = fields[1][:30] + bytes([13]) + fields[1][31:]
    with pytest.raises(ClcpError, match="damaged"):
        open_forecast(write(tmp_path / "b", fields[0], no_month))


def test_grib1_dates_are_read_across_a_century(tmp_path):
    sample = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    base = eccodes.codes_get_message(sample)
    stamps = [(19991231, 1800), (20000101, 30), (20001231, 2300), (20010101, 0)]
    fields = [changed(base, dataDate=day, dataTime=clock) for day, clock in stamps]
    expected = ["1999-12-31T18:00", "2000-01-01T00:30", "2000-12-31T23:00", "2001-01-01T00:00"]
    truth = open_truth(write(tmp_path / "a", *fields))
    np.testing.assert_array_equal(truth.time, np.array(expected, "M8[ns]"))


def test_a_file_is_read_whole_while_its_pages_are_released(tmp_path, monkeypatch):
    expected = open_forecast(tigge(tmp_path / "a", DAYS[:1]))
    monkeypatch.setattr(messages, "_MAPPED_BYTES", 1)
    xr.testing.assert_identical(open_forecast(tmp_path / "a"), expected)


def test_only_the_steps_in_the_window_are_decoded(tmp_path, monkeypatch, no_compute):
    path = tigge(tmp_path / "a", DAYS[:1], steps=range(6, 49, 6))
    decoded = []
    monkeypatch.setattr(decoder, "unpack", lambda *a: decoded.append(a) or unpack(*a))
    with no_compute():
        forecast = open_forecast(path, **HEAT)
    assert not decoded
    expected = np.max([field(DAYS[0] + hours(step), 2) for step in (18, 24, 30, 36)], axis=0)
    np.testing.assert_array_equal(forecast.values[0, 2], expected)
    assert len(decoded) == 3 * 4


@pytest.mark.parametrize("rows", [1, -1])
@pytest.mark.parametrize("columns", [1, -1])
def test_every_scanning_direction_keeps_values_at_their_places(tmp_path, rows, columns):
    grid = {"latitudes": LATITUDES[::rows], "longitudes": LONGITUDES[::columns]}
    forecast = open_forecast(tigge(tmp_path / "a", DAYS[:1], [0], steps=[18], **grid))
    placed = forecast.sel(latitude=LATITUDES, longitude=LONGITUDES).squeeze()
    np.testing.assert_array_equal(placed, field(DAYS[0] + hours(18), 0))


def test_rows_that_alternate_in_direction(tmp_path):
    stored = [[0, 1, 2, 3], [7, 6, 5, 4], [8, 9, 10, 11]]
    path = write(tmp_path / "a", message(6, stored, alternativeRowScanning=1))
    assert open_forecast(path).values.ravel().tolist() == list(range(12))


def test_several_fields_in_one_message(tmp_path):
    first, second = (next(messages.split(message(s, s + field(DAYS[0])))) for s in (6, 12))
    body = first.message[16:-4] + b"".join(second.sections[n] for n in (4, 5, 6, 7)) + b"7777"
    path = write(tmp_path / "a", first.message[:8], (16 + len(body)).to_bytes(8), body)
    np.testing.assert_array_equal(open_forecast(path)[0, 0], [s + field(DAYS[0]) for s in (6, 12)])


def test_a_control_without_a_number_is_member_zero(tmp_path):
    path = write(tmp_path / "a", message(6, 281, member=1), message(6, 280, member=None))
    forecast = open_forecast(path)
    assert forecast.number.values.tolist() == [0, 1]
    assert forecast[0, :, 0, 0, 0].values.tolist() == [280, 281]


def test_the_ensemble_mean_is_not_a_member(tmp_path):
    write(tmp_path / "gep01", message(6, 281))
    write(tmp_path / "geavg", changed(message(6, 5), productDefinitionTemplateNumber=2))
    with pytest.warns(ClcpWarning, match="not members.*geavg"):
        assert open_forecast(tmp_path).number.values.tolist() == [1]


def test_duplicates_pass_only_if_they_are_equal(tmp_path):
    first = write(tmp_path / "a", message(6, field(DAYS[0])))
    repacked = write(tmp_path / "b", message(6, field(DAYS[0]), bitsPerValue=24))
    assert open_forecast([first, repacked]).sizes["time"] == 1
    stale = write(tmp_path / "stale", message(6, field(DAYS[1])))
    with pytest.raises(ClcpError, match=r"stale hold different values.*step 6 h, member 1"):
        open_forecast([first, stale])


def test_final_era5_outranks_preliminary(tmp_path):
    sample = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    base, size = eccodes.codes_get_message(sample), eccodes.codes_get_size(sample, "values")
    versions = [
        changed(base, experimentVersionNumber=version, values=np.full(size, value))
        for version, value in (("0005", 5.0), ("0001", 1.0))
    ]
    assert (open_truth(write(tmp_path / "a", *versions)) == 1).all()


def test_two_centres_are_not_one_ensemble(tmp_path):
    path = write(tmp_path / "a", message(6, 1), changed(message(6, 2, member=2), centre="egrr"))
    with pytest.raises(ClcpError, match="several values of centre"):
        open_forecast(path, "t2m")
    assert (open_forecast(path, "t2m", grib_keys={"centre": "egrr"}) == 2).all()
    with pytest.raises(ClcpError, match="No field of 't2m' has grib_keys"):
        open_forecast(path, "t2m", grib_keys={"level": 850})
    with pytest.raises(ClcpError, match="cannot select by"):
        open_forecast(path, "t2m", grib_keys={"colour": 1})


def test_two_grids_are_refused_unless_cut_to_one(tmp_path):
    tigge(tmp_path / "small", DAYS[:1])
    tigge(tmp_path / "large", DAYS[1:], longitudes=np.arange(109, 113, 0.5))
    with pytest.raises(ClcpError, match="does not fit along 'longitude'"):
        open_forecast(tmp_path)
    joined = open_forecast(tmp_path, region={"longitude": (110, 111.5)})
    xr.testing.assert_equal(joined, open_forecast(tigge(tmp_path / ".whole")))


def test_three_hourly_extremes_take_steps_15_to_36(tmp_path):
    three_hourly = [message((s - 3, s), 100 - s, paramId=228026) for s in range(3, 43, 3)]
    assert (open_forecast(write(tmp_path / "a", *three_hourly), "mx2t3", **HEAT) == 85).all()


def test_extremes_that_reset_every_six_hours(tmp_path):
    spans = [((step - 1) // 6 * 6, step) for step in range(3, 40, 3)]
    path = write(tmp_path / "a", *(message(span, span[1], parameterNumber=4) for span in spans))
    assert (open_forecast(path, window=("12h", "33h"), reduce="max") == 33).all()
    with pytest.raises(ClcpError, match="do not tile"):  # step 18 reaches back to hour 12
        open_forecast(path, window=("15h", "36h"), reduce="max")


@pytest.mark.parametrize("start_of", [lambda s: 0, lambda s: s - 3, lambda s: (s - 1) // 6 * 6])
def test_rain_sums_alike_however_it_is_accumulated(tmp_path, start_of):
    rain = np.arange(40) % 7  # rain[h] falls in the hour after h
    spans = [(start_of(step), step) for step in range(3, 40, 3)]
    path = write(tmp_path / "a", *(message(s, rain[s[0] : s[1]].sum(), **RAIN) for s in spans))
    assert (open_forecast(path, window=("9h", "33h"), reduce="sum") == rain[9:33].sum()).all()


def test_a_step_that_no_file_has_is_refused(tmp_path):
    with pytest.raises(ClcpError, match="12–18, 18–24, 30–36 h"):
        open_forecast(tigge(tmp_path / "a", steps=[18, 24, 36]), **HEAT)


def test_a_day_without_its_perturbed_members_is_reported(tmp_path):
    files = tigge(tmp_path / "cf", members=[0]), tigge(tmp_path / "pf", DAYS[:2], [1, 2])
    with pytest.warns(ClcpWarning, match="8 of the 36 fields.*2020-07-03 00:00, member 1"):
        forecast = open_forecast(files, **HEAT)
    assert forecast[..., 0, 0].isnull().values.tolist() == [[0, 0, 0], [0, 0, 0], [0, 1, 1]]


def test_a_file_cut_at_any_byte_of_a_message_is_refused(tmp_path):
    first, second = message(6, field(DAYS[0])), message(12, field(DAYS[0]))
    for kept in [1, 3, 4, 8, 15, 16, 100, len(second) - 4, len(second) - 1]:
        with pytest.raises(ClcpError, match=r"cut\.grib is truncated"):
            open_forecast(write(tmp_path / "cut.grib", first, second[:kept]))


def test_a_message_with_a_broken_section_is_refused(tmp_path):
    whole = message(6)
    with pytest.raises(ClcpError, match="damaged"):
        open_forecast(write(tmp_path / "a", whole[:16], bytes(4), whole[20:]))


def test_a_file_replaced_after_opening_is_not_read(tmp_path):
    forecast = open_forecast(tigge(tmp_path / "a"))
    tigge(tmp_path / "a", members=range(4))
    with pytest.raises(ClcpError, match="has changed"):
        forecast.compute()
