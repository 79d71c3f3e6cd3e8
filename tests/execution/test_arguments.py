"""A slip in an argument's type is refused by the argument's name."""

import numpy as np
import pytest

import clcp_xr as clcp
from tests import synthetic

DS = synthetic.ensemble(20, shape=(2, 2))


def calibrate(ds=DS, **options):
    return ds.clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.2, **options)


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("seed=-1", lambda: DS.clcp.split(method="random", seed=-1)),
        ("seed='42'", lambda: DS.clcp.split(method="random", seed="42")),
        ("fractions=", lambda: DS.clcp.split((0.5, (0.2, 0.3)))),
        ("forecast= cannot be a DataArray", lambda: calibrate(forecast=DS.forecast)),
        ("sample_dim= cannot be", lambda: calibrate(sample_dim=["time"])),
        ("predictors=", lambda: DS.clcp.fit(model="emos", predictors=[DS.truth])),
        ("by='zone' mixes", lambda: calibrate(by=zones())),
        ("path= cannot be a Dataset", lambda: clcp.load(DS)),
        ("path= cannot be None", lambda: clcp.load(None)),
        ("overwrite= cannot be 'no'", lambda: calibrate().save("x.nc", overwrite="no")),
        ("variable= cannot be a DataArray", lambda: clcp.open_truth(DS, DS.truth)),
        ("regrid= cannot be", lambda: clcp.pair(DS.forecast, DS.truth, regrid=DS.truth)),
        ("bound= cannot be '1'", lambda: clcp.Custom(sets=max, loss=max, bound="1")),
        ("outputs= cannot be 2", lambda: clcp.Function(max, outputs=2)),
    ],
)
def test_a_slip_is_named(cause, call):
    with pytest.raises(clcp.ClcpError, match=cause):
        call()


def zones():
    return DS.lat.copy(data=np.array(["coast", 2], object)).rename("zone")


def test_numpy_scalars_are_no_slip():
    assert calibrate(sample_dim=np.str_("time"), progress=np.False_).lam == calibrate().lam
