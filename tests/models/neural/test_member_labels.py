"""A model that tells members apart gets the same member, or the user is told."""

import numpy as np
import pytest
import xarray as xr

import clcp_xr as clcp
from tests.models.neural.cases import BAND, LEVELS, QUICK, later, synthetic

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.errors.ClcpWarning")


def around_the_first(forecast):
    first = forecast.isel(number=0, drop=True)
    return first - 1, first, first + 1


def led(ds, labels):
    ds["forecast"][:, 0] = ds.truth + 0.1 * (ds.forecast[:, 0] - ds.centre)
    return ds.assign_coords(number=labels)


def calibrated(model, labels):
    if isinstance(model, str):
        options = QUICK if model == "unet" else {}
        model = led(synthetic(100), labels).clcp.fit(BAND, model, **options)
    new = led(later(), labels)
    return new, new.clcp.calibrate(BAND, model, **LEVELS)


@pytest.mark.parametrize(
    ("model", "labels"),
    [("emos", list("abcde")), ("unet", [1, 2, 3, 4, 5]), (around_the_first, [1, 2, 3, 4, 5])],
)
def test_order_is_restored_by_label_and_kept_without(model, labels):
    new, cal = calibrated(model, labels)
    expected = new.clcp.predict(cal)
    for given in (new.isel(number=[3, 0, 4, 1, 2]), new.drop_vars("number")):
        xr.testing.assert_equal(given.clcp.predict(cal), expected)
    with pytest.warns(clcp.ClcpWarning) as said:
        new.assign_coords(number=np.arange(5)).clcp.predict(cal)
    assert any("no members labelled" in str(warning.message) for warning in said)


def test_repeated_labels_of_a_lagged_ensemble_count_as_positions():
    repeated, lagged = calibrated("unet", [0, 1, 2, 0, 1])
    unique, plain = calibrated("unet", [0, 1, 2, 3, 4])
    xr.testing.assert_equal(repeated.clcp.predict(lagged), unique.clcp.predict(plain))


def test_the_raw_ensemble_does_not_mind_labels():
    new = later()
    cal = new.clcp.calibrate(BAND, clcp.Ensemble(min_spread=3), **LEVELS)
    renamed = new.assign_coords(number=list("abcde"))
    xr.testing.assert_equal(renamed.clcp.predict(cal), new.clcp.predict(cal))
