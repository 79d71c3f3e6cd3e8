"""However synthetic days are labelled, every step gives what it gives for datetime64."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clcp_xr as clcp
from tests import synthetic

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.errors.ClcpWarning")
RULE = {"alpha": 0.2, "delta": 0.2}
FORMS = {
    "ISO": lambda days: days.strftime("%Y-%m-%d").to_numpy(str),
    "day first": lambda days: days.strftime("%d/%m/%Y").to_numpy(object),
    "bytes": lambda days: days.strftime("%Y%m%d%H").to_numpy("S"),
    "date objects": lambda days: days.date,
    "periods": lambda days: days.to_period("D"),
    "zone": lambda days: days.tz_localize("UTC").tz_convert("America/New_York"),
}


@pytest.fixture(scope="module")
def ds():
    return synthetic.ensemble(60, shape=(2, 2))


@pytest.fixture(scope="module")
def model(ds):
    return ds.clcp.fit(model="emos")


def relabelled(ds, form):
    return ds.assign_coords(time=FORMS[form](ds.indexes["time"]))


@pytest.mark.parametrize("form", FORMS)
def test_from_the_split_to_the_written_file(ds, model, form, tmp_path):
    given = relabelled(ds, form)
    earlier, later = ds.clcp.split((0.5, 0.5))
    xr.testing.assert_equal(given.clcp.split((0.5, 0.5))[0], earlier)
    with pytest.raises(clcp.ClcpError, match="60 of these 60 samples were used to train"):
        given.clcp.calibrate(clcp.Band(), model, **RULE)
    by_month = given.clcp.calibrate(clcp.Band(), by="time.month", **RULE)
    assert by_month.n.values.tolist() == [31, 29]

    relabelled(earlier, form).clcp.calibrate(clcp.Band(), **RULE).save(tmp_path / "band.nc")
    found, expected = clcp.load(tmp_path / "band.nc"), earlier.clcp.calibrate(clcp.Band(), **RULE)
    new = relabelled(later, form)
    assert found.update(new).lam == expected.update(later).lam
    xr.testing.assert_equal(new.clcp.verify(found).loss, later.clcp.verify(expected).loss)
    relabelled(new.clcp.predict(found), form).clcp.to_netcdf(tmp_path / "out.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "out.nc").time, later.time)


def test_text_that_is_unclear_is_refused_and_names_stay_names(ds):
    with pytest.raises(clcp.ClcpError, match=r"'time'.*two ways: '02/01/2020'.*to_datetime"):
        relabelled(ds.isel(time=slice(12)), "day first").clcp.split((0.5, 0.5))
    mistyped = FORMS["ISO"](ds.indexes["time"])
    mistyped[40] = "2020-02-31"
    with pytest.raises(clcp.ClcpError, match="2020-02-31"):
        ds.assign_coords(time=mistyped).clcp.split()
    for names in ([f"storm {n:02}" for n in range(60)], [f"{n:08}" for n in range(60)]):
        named = ds.assign_coords(time=names)
        band = named.clcp.predict(named.clcp.calibrate(clcp.Band(), **RULE))
        assert band.time.values.tolist() == names


def test_files_that_hold_text_labels_know_their_days(ds, tmp_path, monkeypatch):
    later = synthetic.ensemble(60, shape=(2, 2), seed=1, start="2021-01-01")
    with monkeypatch.context() as unread:
        unread.setattr("clcp_xr.prepare.variables.with_dates", lambda data, _: data)
        model = relabelled(ds, "day first").clcp.fit(model="emos")
        made = relabelled(later, "ISO").clcp.calibrate(clcp.Band(), model, **RULE)
        made.save(tmp_path / "band.nc")
    assert made.critical.time.dtype.kind == "U"
    loaded = clcp.load(tmp_path / "band.nc")
    np.testing.assert_array_equal(loaded.critical.time, later.time)
    with pytest.raises(clcp.ClcpError, match="used to train"):
        loaded.update(relabelled(ds, "day first"))


def test_members_may_be_called_sample(ds):
    generated = ds.rename(number="sample")
    assert generated.clcp.split((0.5, 0.5))[0].forecast.shape == (30, 7, 2, 2)
    found, expected = (each.clcp.calibrate(clcp.Band(), **RULE) for each in (generated, ds))
    assert found.lam == expected.lam


def test_another_run_of_the_day_is_never_taken_in_silence(ds, model):
    calibration = ds.clcp.calibrate(clcp.Band(), **RULE)
    noon = ds.assign_coords(time=ds.time + pd.Timedelta("100D12h"))
    for use in (
        lambda: noon.isel(time=0).clcp.predict(calibration),
        lambda: noon.clcp.verify(calibration),
        lambda: calibration.update(noon),
        lambda: noon.clcp.distribution(model),
        lambda: noon.clcp.calibrate(clcp.Band(), model, **RULE),
    ):
        with pytest.warns(clcp.ClcpWarning, match="12:00 UTC, but the .* of 00:00 UTC"):
            use()
    both = xr.concat([ds, noon], "time").clcp.calibrate(clcp.Band(), **RULE)
    assert noon.clcp.predict(both).lower.notnull().all()


@pytest.mark.parametrize("trained_on_numbers", [False, True])
def test_training_days_are_known_as_whole_numbers_too(trained_on_numbers):
    ds = clcp.datasets.simulate(days=40, members=4, shape=(2, 2)).compute()
    numbered = ds.drop_vars("valid_time", errors="ignore").assign_coords(
        time=ds.indexes["time"].strftime("%Y%m%d").astype(int)
    )
    train, calib = (numbered, ds) if trained_on_numbers else (ds, numbered)
    with warnings.catch_warnings(action="ignore"):
        model = train.clcp.fit(model="emos")
    with pytest.raises(clcp.ClcpError, match=r"train|fitted"):
        calib.clcp.calibrate(clcp.Band(), model, **RULE)
