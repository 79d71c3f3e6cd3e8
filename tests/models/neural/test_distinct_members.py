"""The default recipe on an ensemble in which one member knows more than the rest."""

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from tests.models.asking import predicted
from tests.models.neural.cases import BAND, LEVELS, QUICK, later, synthetic

NAMES = list("abcdefgh")


def with_a_leader(ds):
    """Member "g" sees the truth. The members are then shifted, so that their mean does not."""
    forecast = ds.forecast.copy()
    forecast[:, 6] = ds.truth - 2
    forecast += ds.forecast.mean("number") - forecast.mean("number")
    return ds.assign(forecast=forecast.assign_attrs(units="K")).assign_coords(number=NAMES)


@pytest.fixture(scope="module")
def model():
    train = with_a_leader(synthetic(200, members=8))
    return train.clcp.fit(BAND, "unet", epochs=8, width=4, depth=0)


@pytest.fixture
def new():
    return with_a_leader(later(members=8))


def error(model, ds):
    return float(abs(predicted(model, ds, BAND)["median"] - ds.truth).mean())


def test_the_leader_is_found_and_followed(model, new):
    assert error(model, new) < 0.3 * abs(new.centre - new.truth).mean()


def test_members_are_found_by_label_in_any_order_number_and_chunks(model, new, tmp_path):
    model.save(tmp_path / "model.nc")
    shuffled = new.isel(number=[3, 6, 0, 7, 5, 1, 2, 4]).chunk(time=7, number=3)
    xr.testing.assert_allclose(
        predicted(clcp.load(tmp_path / "model.nc"), shuffled, BAND).compute(),
        predicted(model, new, BAND),
    )
    extra = new.forecast.mean("number", keep_attrs=True).expand_dims(number=["z"])
    larger = new.drop_dims("number").assign(forecast=xr.concat([extra, new.forecast], "number"))
    assert error(model, larger) < 0.3 * abs(new.centre - new.truth).mean()


def test_an_absent_leader_is_named_and_the_mean_stands_in(model, new):
    cal = new.clcp.calibrate(BAND, model, **LEVELS)
    with pytest.warns(clcp.ClcpWarning, match=r"the forecast lacks \['g'\]"):
        band = new.assign_coords(number=list("abcdefxh")).clcp.predict(cal)
    assert abs(band["median"] - new.centre).mean() < 0.5


def test_a_gap_in_the_leader_leaves_the_cell_known(model, new):
    new["forecast"][:, 6, 2] = np.nan
    assert predicted(model, new, BAND).to_dataarray().notnull().all()


def test_repeating_each_day_as_many_leads_is_no_evidence():
    steps = np.arange(1, 61).astype("m8[h]").astype("m8[ns]")
    train, new = (ds.expand_dims(step=steps) for ds in (synthetic(20), later(2)))
    model = train.clcp.fit(BAND, "unet", **QUICK | {"epochs": 1})
    relabelled = new.assign_coords(number=new.number.values[::-1])
    xr.testing.assert_equal(predicted(model, relabelled, BAND), predicted(model, new, BAND))
