"""Data that is labelled or stored in less usual ways gives the right number, or a refusal."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.linear_model import LogisticRegression

import clcp_xr as clcp
from recipes import real_cases
from tests import synthetic
from tests.compliance import assert_strict_cf
from tests.synthetic import MASK, PROBABILITY

pytestmark = pytest.mark.filterwarnings("ignore:.*(flatters|useless|every cell)")
BAND, RULE = clcp.Band(), {"alpha": 0.2, "delta": 0.2}
BACKWARDS = {"station": slice(None, None, -1)}


@pytest.fixture
def stations():
    ds = synthetic.ensemble(shape=(2, 3)).stack(station=["lat", "lon"]).reset_index("station")
    ds["truth"][:, 5] += 9
    return ds


@pytest.mark.parametrize(("before", "after"), [("f8", "f4"), ("f4", "f8")])
@pytest.mark.parametrize("p", [0.7, 0.1, 3 / 51])
def test_ties_survive_another_precision(p, before, after):
    ds = synthetic.table(p=np.tile([p, 0], (9, 1)), truth=np.tile([1, 0], (9, 1)))
    cal = ds.astype(before).clcp.calibrate(MASK, PROBABILITY, alpha=0, delta=0.1)
    assert ds.astype(after).clcp.predict(cal).warning.values.tolist() == [[1, 0]] * 9
    report = ds.astype(after).clcp.verify(cal)
    assert report.exceedance == report.mean_loss == 0


def test_stations_are_known_by_ids_beside_their_dimension(stations):
    ds = stations.drop_vars(["lat", "lon"]).assign_coords(wmo=("station", list("abcdef")))
    weights = xr.DataArray([1, 1, 1, 1, 1, 0], {"wmo": ds.wmo}, "station")
    cal = ds.clcp.calibrate(BAND, by="station", **RULE)
    expected = ds.clcp.predict(cal).isel(BACKWARDS)
    xr.testing.assert_equal(ds.isel(BACKWARDS).clcp.predict(cal), expected)
    weighted = ds.clcp.calibrate(BAND, weights=weights.isel(BACKWARDS), **RULE)
    assert weighted.lam == ds.isel(station=slice(5)).clcp.calibrate(BAND, **RULE).lam
    with pytest.warns(clcp.ClcpWarning, match="unknown: [fz]"):
        other = ds.assign_coords(wmo=("station", list("abcdez"))).clcp.predict(cal)
    assert other.wmo[other.lower.isnull().all("time")].values.tolist() == ["z", "f"]
    alone = ds.isel(station=0).clcp.calibrate(BAND, **RULE)
    with pytest.warns(clcp.ClcpWarning, match="wmo = b, and this was made for a"):
        ds.isel(station=1).clcp.predict(alone)


def test_a_map_is_matched_by_its_places(stations):
    usual = stations.truth.mean("time")
    for lam in (
        lambda map: stations.clcp.calibrate(clcp.Mask(above=map), **RULE).lam,
        lambda map: stations.clcp.calibrate(BAND, weights=map - usual.min(), **RULE).lam,
    ):
        assert lam(usual.isel(BACKWARDS)) == lam(usual)
        with pytest.raises(clcp.ClcpError, match="other places"):
            lam(usual.assign_coords(lat=usual.lat + 0.123))
        with pytest.raises(clcp.ClcpError, match=r"1 station\(s\) are absent"):
            lam(usual[1:])


def test_a_seasonal_threshold_follows_the_valid_date_however_it_is_stated():
    ds = synthetic.ensemble(count=50)
    by_month = xr.DataArray([300.0, 305, 310], {"month": [1, 2, 3]}, attrs={"units": "K"})
    lead = pd.Timedelta("10D")
    forms = ds.assign_coords(valid_time=ds.time + lead), ds.assign_coords(step=lead), ds
    cal = forms[0].clcp.calibrate(clcp.Mask(above=by_month), **RULE)
    february = ds.clcp.predict(ds.clcp.calibrate(clcp.Mask(above=305), **RULE)).probability
    for form in forms:
        found = form.clcp.predict(cal).probability
        assert (found.values == february.values).all((1, 2)).tolist() == [False] * 21 + [True] * 29


def test_leads_are_found_and_compared_as_lengths_of_time():
    ds = synthetic.ensemble(leads=2)
    expected = ds.clcp.calibrate(BAND, **RULE).lam.values
    in_hours = ds.rename(step="fxx").assign_coords(fxx=("fxx", [24, 48], {"units": "hours"}))
    by_table = ds.assign_coords(valid_time=ds.time + ds.step).drop_vars("step").rename(step="fxx")
    for form in (by_table, in_hours):
        cal = form.clcp.calibrate(BAND, **RULE)
        np.testing.assert_array_equal(cal.lam, expected)
    with pytest.raises(clcp.ClcpError, match=r"looks 576 h, 1152 h ahead.*24 h, 48 h"):
        in_hours.assign_coords(fxx=in_hours.fxx.assign_attrs(units="days")).clcp.predict(cal)
    with pytest.raises(clcp.ClcpError, match="looks 48 h ahead, but this was made for 24 h"):
        by_table.isel(fxx=1).clcp.predict(by_table.isel(fxx=0).clcp.calibrate(BAND, **RULE))


def test_one_lead_of_the_india_file_does_not_pass_for_another(real_data):
    ds = real_cases.india()
    with pytest.raises(clcp.ClcpError, match="looks 48 h ahead"):
        ds.isel(day=1).clcp.predict(ds.isel(day=0).clcp.calibrate(BAND, **RULE))


def test_a_value_equal_to_the_threshold_is_no_event_however_it_is_stored(tmp_path):
    ds = synthetic.table(p=np.tile([0.1, 0.8], (9, 1)), truth=np.tile([30.4, 31.0], (9, 1)))
    ds.truth.attrs["units"] = "degC"
    packing = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -999}
    ds.to_netcdf(tmp_path / "packed.nc", encoding={"truth": packing})
    hot, rule = clcp.Mask(above="30.4 degC"), {"alpha": 0, "delta": 0.1}
    packed = xr.load_dataset(tmp_path / "packed.nc")
    packed.clcp.to_store(tmp_path / "store.zarr")
    opened = clcp.open_truth(tmp_path / "packed.nc", "truth")
    for form, task in [
        (packed, hot),
        (xr.open_zarr(tmp_path / "store.zarr"), hot),
        (clcp.pair(packed.truth, opened).assign(p=ds.p), hot),
        (ds.assign(truth=(ds.truth - 0.3).astype("f4")), clcp.Mask(above=ds.truth[0] * 0 + 30.1)),
    ]:
        assert form.clcp.calibrate(task, PROBABILITY, **rule).probability_threshold == 0.8
    cal = ds.clcp.calibrate(clcp.Mask(above="30 degC"), PROBABILITY, **rule)
    fahrenheit = ds.assign(truth=xr.full_like(ds.truth, 86).assign_attrs(units="degF"))
    assert fahrenheit.clcp.verify(cal).n == 0


def test_a_truth_that_lost_its_units_is_refused(stations):
    cal = stations.clcp.calibrate(BAND, **RULE)
    with pytest.raises(clcp.ClcpError, match="'truth' has no units"):
        stations.assign(truth=stations.truth.drop_attrs()).clcp.verify(cal)


def test_features_reach_a_classifier_by_name():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["wind", "temp"])
    own = LogisticRegression().fit(table, table.temp > 0)
    ds = xr.Dataset(
        {
            "forecast": (("case", "feature"), table.values[:, ::-1]),
            "truth": ("case", table.temp > 0),
        },
        {"feature": ["temp", "wind"]},
    )
    cal = ds.clcp.calibrate(clcp.Labels(), own, alpha=0, delta=0.1)
    np.testing.assert_array_equal(ds.clcp.predict(cal).probability, own.predict_proba(table))


def test_coordinates_of_any_name_or_kind_go_through_the_whole_job(tmp_path):
    def labelled(ds):
        ds = ds.stack(cell=["lat", "lon"])
        along_time = dict.fromkeys(["group", "usable", "size"], ("time", ds.time.dt.day.values % 2))
        altitude = "cell", np.arange(20.0), {"standard_name": "altitude", "units": "m"}
        return ds.assign_coords(level=850, median=1, alpha=3, elevation=altitude, **along_time)

    ds, new = labelled(synthetic.ensemble()), labelled(synthetic.ensemble(start="2021-01-01"))
    ds.clcp.calibrate(BAND, by="group", **RULE).update(new).save(tmp_path / "cal.nc")
    cal = clcp.load(tmp_path / "cal.nc")
    new.clcp.predict(cal).clcp.to_netcdf(tmp_path / "band.nc")
    assert_strict_cf(tmp_path / "band.nc")
    assert new.clcp.verify(cal).group_n.sum() == 80


def test_a_part_of_the_date_may_be_given_as_an_array(stations):
    cal = stations.clcp.calibrate(BAND, by=stations.time.dt.season, **RULE)
    new = stations.assign_coords(time=synthetic.days(80, "2023-01-10"))
    assert new.clcp.verify(cal, by=new.time.dt.month).group_n.values.tolist() == [22, 28, 30]
    with pytest.raises(clcp.ClcpError, match="not one label"):
        new.clcp.verify(cal, by=["time.month"])


def test_dates_with_a_zone_are_taken_in_utc(stations):
    local = stations.indexes["time"].tz_localize("UTC").tz_convert("America/Lima")
    found = stations.assign_coords(time=local).clcp.calibrate(BAND, **RULE)
    xr.testing.assert_equal(found.critical, stations.clcp.calibrate(BAND, **RULE).critical)


def test_split_follows_dates_beside_the_sample_dimension():
    ds = xr.Dataset(
        {"truth": ("sample", np.arange(10))}, {"time": ("sample", synthetic.days(10)[::-1])}
    )
    assert ds.clcp.split((0.7, 0.3))[1].truth.values.tolist() == [2, 1, 0]


def test_updates_say_when_samples_are_not_new(stations):
    numbered = stations.assign_coords(time=np.arange(80))
    with pytest.warns(clcp.ClcpWarning, match="80 of these samples have the numbers"):
        numbered.clcp.calibrate(BAND, **RULE).update(numbered)
    cal = stations.clcp.calibrate(BAND, **RULE)
    with pytest.warns(clcp.ClcpWarning, match="before the calibration period ends"):
        cal.update(stations.assign_coords(time=synthetic.days(80, "2010-01-01")))
    with pytest.raises(clcp.ClcpError, match="not labelled alike"):
        cal.update(numbered)
    with pytest.raises(clcp.ClcpError, match="must be a Dataset"):
        cal.update(stations.truth)


def test_a_bare_threshold_is_promised_in_the_truths_units():
    ds = synthetic.ensemble()
    cal = ds.clcp.calibrate(clcp.Mask(above=305), **RULE)
    assert "above 305 K" in cal.promise
    assert ds.clcp.predict(cal).warning.long_name.endswith("above 305 K")
