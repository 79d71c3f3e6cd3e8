"""Stations and members are known by who they are. A synthetic station's value is its number."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import ClcpError, ClcpWarning, open_forecast, open_truth, pair

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.errors.ClcpWarning")
DAY = pd.Timestamp("2022-03-01")
ROLE = {"cf_role": "timeseries_id"}


def padded(numbers):
    return [f"{number:05d}" for number in numbers]


def places(numbers, dim="station"):
    numbers = np.array(numbers)
    return {"lat": (dim, 40 + numbers / 7), "lon": (dim, -numbers / 3)}


def reports(numbers, labels=None, dim="station", day=0):
    values = ("time", dim), [np.array(numbers, float)], {"units": "mm"}
    labels = {dim: numbers} if labels is None else labels
    return xr.Dataset({"v": values, **labels}, {"time": [DAY + pd.Timedelta(days=day)]})


FORMS = {
    "numbers": reports,
    "floats": lambda n: reports(n, {"station": np.array(n, float)}),
    "zeros": lambda n: reports(n, {"station": padded(n)}),
    "bytes with spaces": lambda n: reports(n, {"station": np.array([f"{i:<6}" for i in n], "S")}),
    "cf_role": lambda n: reports(n, {"who": ("obs", padded(n), ROLE)}, "obs"),
    "characters": lambda n: reports(
        n, {"stn_id": (("site", "chars"), np.array([list(i) for i in padded(n)], "S1"))}, "site"
    ),
    "beside a count": lambda n: reports(
        n, {"spot_index": range(len(n)), "wmo_id": ("spot_index", n)}, "spot_index"
    ),
    "beside a count from 1": lambda n: reports(
        n, {"station": range(1, len(n) + 1), "station_id": ("station", n)}
    ),
}


def paired(forecast, truth):
    return pair(open_forecast(forecast), open_truth(truth)).truth.values[0]


@pytest.mark.parametrize("second", FORMS)
@pytest.mark.parametrize("first", ["numbers", "zeros", "cf_role", "beside a count"])
def test_any_two_forms_of_ids_pair_and_join(first, second):
    ours, theirs = FORMS[first]([7, 12, 30]), FORMS[second]([30, 44, 7, 2])
    with pytest.warns(ClcpWarning, match="lacks 1 of the forecast's 3.*: 0*12"):
        np.testing.assert_array_equal(paired(ours, theirs), [7, np.nan, 30])
    later = theirs.assign_coords(time=theirs.time + pd.Timedelta("1D"))
    joined = open_truth([ours, later])
    np.testing.assert_array_equal(joined, [[7, 12, 30, np.nan, np.nan], [7, np.nan, 30, 44, 2]])
    assert pair(reports([2, 44], day=1).v, joined).truth.values.tolist() == [[2, 44]]


def test_a_classic_file_of_characters(tmp_path):
    FORMS["cf_role"]([30, 7]).to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    assert paired(reports([7, 30]), tmp_path / "a.nc").tolist() == [7, 30]


def test_zeros_count_where_they_tell_two_stations_apart():
    ours, theirs = (
        reports([1, 2], {"station": ["07", "7"]}),
        reports([2, 1], {"station": ["7", "07"]}),
    )
    assert paired(ours, theirs).tolist() == [1, 2]


def test_stations_without_ids_are_known_by_their_places():
    ours = reports([1, 2, 3], places([1, 2, 3]))
    theirs = reports([3, 9, 1, 2], places([3, 9, 1, 2], "point"), "point")
    theirs = theirs.assign(lat=theirs.lat.round(2), lon=(theirs.lon % 360).astype("f4"))
    assert paired(ours, theirs).tolist() == [1, 2, 3]
    joined = open_truth([ours, reports([4, 2], places([4, 2]), day=1)])
    np.testing.assert_array_equal(joined, [[1, 2, 3, np.nan], [np.nan, 2, np.nan, 4]])
    np.testing.assert_allclose(joined.latitude, places([1, 2, 3, 4])["lat"][1])


def test_places_stand_in_for_ids_of_two_kinds_and_for_missing_ones():
    ours = reports([1, 2], {"station": ["EGLL", "EGKK"], **places([1, 2])})
    assert paired(ours, reports([2, 1], {"station": [72, 71], **places([2, 1])})).tolist() == [1, 2]
    ours = reports([1, 2], {"station": ["", "EGKK"], **places([1, 2])})
    assert paired(ours, ours.isel(station=[1, 0])).tolist() == [1, 2]


def test_a_station_may_move_but_not_far_in_silence():
    ours = reports([5, 6, 7], {"station": [5, 6, 7], **places([5, 6, 7])})
    assert paired(ours, ours.assign(lat=ours.lat + 0.02)).tolist() == [5, 6, 7]
    with pytest.warns(ClcpWarning, match="111 km apart: 6"):
        paired(ours, ours.assign(lat=ours.lat + np.array([0, 1, 0])))
    with pytest.raises(ClcpError, match="other places"):
        paired(ours, ours.assign(lat=-ours.lat))


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        (reports([7, 7, 9]), "Duplicate.*: 7"),
        (reports([7, 9], {"name": ("station", ["Oslo", "Rome"])}), "No station.*'name'.*Oslo"),
        (reports([7, 9], places([7, 9])), "only ids"),
    ],
)
def test_what_cannot_be_matched_is_refused(truth, cause):
    with pytest.raises(ClcpError, match=cause):
        paired(reports([9, 7]), truth)


def test_a_file_for_each_station(tmp_path):
    for number in (4, 5, 6):
        one = reports([number], {"id": ("station", [f"S{number}"], ROLE), **places([number])})
        one.isel(station=0).to_netcdf(tmp_path / f"{number}.nc")
    joined = open_truth(tmp_path)
    assert joined.values.tolist() == [[4, 5, 6]]
    assert joined["id"].values.tolist() == ["S4", "S5", "S6"]
    np.testing.assert_allclose(joined.longitude, places([4, 5, 6])["lon"][1])


def test_two_meshes_are_not_joined_like_stations():
    with pytest.raises(ClcpError, match="does not fit"):
        open_truth([reports(n, places(n, "values"), "values", len(n)) for n in ([1, 2], [1, 2, 3])])


def test_real_sites_in_another_order(real_data):
    forecast = open_forecast(real_data / "formats/mogreps_uk_sites.nc")
    truth = xr.load_dataset(real_data / "formats/ukv_sites_truth.nc")
    truth = truth.assign_coords(time=forecast.valid_time.values.flat[0])
    truth = truth.drop_vars(["forecast_period", "forecast_reference_time"])
    turned = truth.isel(spot_index=slice(None, None, -1)).assign_coords(spot_index=range(121))
    np.testing.assert_array_equal(paired(forecast, turned), truth.air_temperature)


@pytest.mark.parametrize(
    ("dim", "labels"),
    [
        ("ens", lambda n: {"member_id": ("ens", n)}),
        ("e", lambda n: {"r": ("e", n, {"standard_name": "realization"})}),
        ("member", lambda n: {"member": range(len(n)), "realization": ("member", n)}),
    ],
)
def test_members_are_known_by_labels_beside_their_dimension(dim, labels):
    files = [reports(numbers, labels(numbers), dim) for numbers in ([5, 3], [4, 2])]
    forecast = open_forecast(files)
    assert forecast.number.values.tolist() == forecast.values[0].tolist() == [2, 3, 4, 5]


def test_wrf_places_are_kept_unless_the_grid_moves():
    dims, (north, east) = ("Time", "south_north", "west_east"), np.mgrid[50:52, 10:13] * 1.0
    wrf = xr.Dataset(
        {
            "T2": (dims, np.zeros((2, 2, 3))),
            "XLAT": (dims, [north] * 2),
            "XLONG": (dims, [east] * 2),
        },
        {"XTIME": ("Time", pd.date_range(DAY, periods=2))},
    )
    opened = open_forecast(wrf, "T2")
    np.testing.assert_array_equal([opened.latitude, opened.longitude], [north, east])
    with pytest.raises(ClcpError, match="moves"):
        open_forecast(wrf.assign(XLONG=(dims, [east, east + 1])), "T2")


def test_a_real_wrf_run_with_a_nest_is_one_grid_even_in_parts(real_data):
    wrf = xr.load_dataset(real_data / "formats/wrf_output.nc")
    for source in (wrf, [wrf.isel(Time=[0]), wrf.isel(Time=[1, 2, 3])]):
        opened = open_truth(source, "T2")
        np.testing.assert_allclose(opened.latitude, wrf.XLAT[0], atol=1e-5)
        np.testing.assert_array_equal(opened, wrf.T2)


def test_a_counting_index_tells_apart_two_stations_at_one_place():
    ds = reports([4, 5, 6], {"station": [0, 1, 2], **places([4, 4, 6])}).set_coords(["lat", "lon"])
    assert pair(ds.v, ds.v[:, [2, 1, 0]]).truth.values.tolist() == [[4, 5, 6]]
    with pytest.raises(ClcpError, match="cannot be told apart"):
        pair(ds.v, ds.v[:, [2, 1, 0]].assign_coords(station=[0, 1, 2]))


def test_an_accent_is_the_same_however_it_is_stored():
    composed = reports([1, 2], {"station": ["Gab\u00e8s", "Tunis"]})
    apart = reports([2, 1], {"station": ["Tunis", "Gabe\u0300s"]})
    assert pair(composed.v, apart.v).truth.values.tolist() == [[1, 2]]
