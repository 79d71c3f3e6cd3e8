"""A band's limits, and quantities that have no band. All data is synthetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clcp_xr as clcp
from clcp_xr.cli import main
from tests import literal, synthetic
from tests.synthetic import QUANTILES, alphas, deltas, tied_cases

pytestmark = pytest.mark.filterwarnings("ignore::clcp_xr.errors.ClcpWarning")


def literal_losses(ds, minimum, maximum):
    def loss(day, lam):
        cells = [cell for cell in day.T.tolist() if not np.isnan(cell).any()]
        outside = 0
        for low, middle, high, truth in cells:
            middle = min(max(middle, minimum), maximum)
            lower = max(middle - lam * max(middle - low, 1e-6), minimum)
            upper = min(middle + lam * max(high - middle, 1e-6), maximum)
            outside += not lower <= truth <= upper
        return Fraction(outside, len(cells)) if cells else None

    days = ds[["q05", "q50", "q95", "truth"]].to_dataarray().transpose("time", ...).values
    return lambda lam: [loss(day, lam) for day in days]


@given(tied_cases(), alphas, deltas, st.sampled_from([None, 0.125]), st.data())
def test_with_limits_lambda_is_the_least_float_that_passes(ds, alpha, delta, minimum, data):
    maximum, mean = data.draw(st.sampled_from([0.5, 0.75, 1])), data.draw(st.booleans())
    if data.draw(st.booleans()):
        ds["truth"] = ds.truth.clip(minimum, maximum)
    losses = literal_losses(ds, minimum or -np.inf, maximum)
    rule = {"alpha": 0.3, "control": "mean"} if mean else {"alpha": alpha, "delta": delta}

    def search(grid):
        if mean:
            return literal.risk_control(losses, grid, 0.3)
        return literal.algorithm_1(losses, grid, alpha, delta)

    try:
        cal = ds.clcp.calibrate(clcp.Band(minimum=minimum, maximum=maximum), QUANTILES, **rule)
    except clcp.ClcpError:
        assert search([1e12]) is None
        return
    lam, band = cal.lam.item(), ds.clcp.predict(cal)
    assert search([np.nextafter(lam, 0), lam]) == lam
    assert not (band.to_dataarray() > maximum).any()
    expected = [np.nan if loss is None else float(loss) for loss in losses(lam)]
    np.testing.assert_array_equal(ds.clcp.verify(cal).loss, expected)


def relabelled(change, **attrs):
    ds = synthetic.ensemble()
    ds = change(ds - float(ds.truth.mean()))
    return ds.assign({name: ds[name].drop_attrs(deep=False).assign_attrs(attrs) for name in ds})


def test_a_maximum_is_converted_saved_and_given_by_the_command(tmp_path):
    cloud = relabelled(lambda ds: (0.8 + ds / 20).clip(0, 1), units="1")
    cloud.to_netcdf(pairs := str(tmp_path / "pairs.nc"))
    words = ["calibrate", pairs, "--alpha", "0.2", "--delta", "0.2", "--maximum", "100 %"]
    assert main([*words, "--above", "0.5", "--out", str(tmp_path / "mask.nc")]) == 2
    assert main([*words, "--band", "--minimum", "0", "--out", str(tmp_path / "band.nc")]) == 0
    cal = clcp.load(tmp_path / "band.nc")
    assert cal.task == clcp.Band(minimum="0", maximum="100 %") != clcp.Band(minimum="0")
    assert cloud.chunk(time=7).clcp.predict(cal).upper.max().compute() == 1
    with pytest.raises(clcp.ClcpError, match=r"maximum, 0\.5, is not above its minimum, 1"):
        cloud.clcp.calibrate(clcp.Band(minimum=1, maximum="50 %"), alpha=0.2, delta=0.2)


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "degree", "standard_name": "wind_from_direction"},
        {"units": "Degree true", "long_name": "Mean wave direction"},
        {"units": "degrees", "short_name": "wdir"},
        {"units": "rad", "long_name": "wind direction"},
        {"standard_name": "sea_water_velocity_to_direction"},
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_direction_is_refused_by_that_cause(attrs, dtype):
    ds = relabelled(lambda ds: (ds % 6).astype(dtype), **attrs)
    for work in (
        lambda: ds.clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.2),
        lambda: ds.clcp.calibrate(clcp.Mask(above=3), alpha=0.2, delta=0.2),
        lambda: ds.clcp.calibrate(clcp.InnerMask(above=3), alpha=0.2, delta=0.2),
        lambda: ds.clcp.distribution().quantile(0.5),
        lambda: ds.clcp.fit(model="emos"),
        lambda: ds.clcp.fit(model="unet"),
    ):
        with pytest.raises(clcp.ClcpError, match="is a direction"):
            work()


def test_other_angles_and_the_users_own_probability_of_a_direction_are_served():
    ds, rule = relabelled(lambda ds: ds, units="degree"), {"alpha": 0.2, "delta": 0.2}
    plain = relabelled(lambda ds: ds).clcp.calibrate(clcp.Band(), **rule)
    assert ds.clcp.calibrate(clcp.Band(), **rule).lam == plain.lam
    ds = ds.rename(truth="wdir").assign(p=0.7 * (ds.truth > 0).drop_attrs(deep=False))
    with pytest.raises(clcp.ClcpError, match="is a direction"):
        ds.clcp.calibrate(clcp.Band(), truth="wdir", **rule)
    cal = ds.clcp.calibrate(clcp.Mask(above=0), clcp.Given(probability="p"), truth="wdir", **rule)
    assert cal.probability_threshold == 0.7
