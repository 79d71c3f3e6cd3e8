"""`Calibration.update`, its replay, and the drift test."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clcp_xr as clcp
from clcp_xr.core import time_series
from clcp_xr.verification import per_sample
from tests import synthetic
from tests.compliance import assert_strict_cf
from tests.synthetic import QUANTILES

BAND, HEAT = clcp.Band(), clcp.Mask(above="35 degC")
RULE = {"alpha": 0.2, "delta": 0.2}
either_task = pytest.mark.parametrize("task", [HEAT, BAND], ids=["mask", "band"])


def later(count=40, **options):
    return synthetic.ensemble(count=count, seed=1, start="2021-01-01", **options)


def point(errors, **rule):
    calib, test = synthetic.series(errors).clcp.split((0.1, 0.9))
    return calib.clcp.calibrate(BAND, QUANTILES, **{"alpha": 0, "delta": 0.1, **rule}), test


@either_task
def test_the_replay_equals_operations_day_by_day(task, monkeypatch):
    """Each morning: feed what has arrived, which is two days past its valid time, then issue."""
    first, new = synthetic.ensemble(leads=2).clcp.calibrate(task, **RULE), later(14, leads=2)
    new = new.drop_isel(time=[5])
    cal, issued = first, []
    for day in new.time.values:
        arrived = new.time + new.step + pd.Timedelta("2D") <= day
        cal = cal.update(new.assign(truth=new.truth.where(arrived)), delay="2D")
        issued.append(cal.lam)
    replayed = new.clcp.verify(first, online=True, delay=2)
    np.testing.assert_array_equal(replayed.lam, issued)
    assert len(np.unique(issued)) > 6

    monkeypatch.setattr(per_sample, "_REPLAY_BYTES", 1)
    in_stretches = new.chunk(time=3).isel(time=slice(None, None, -1))
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 1)
    xr.testing.assert_equal(in_stretches.clcp.verify(first, online=True, delay=2), replayed)


def test_the_replay_does_not_look_ahead():
    errors = np.random.default_rng(0).normal(size=300)
    cal, test = point(errors)
    changed = test.assign(truth=test.truth.where(np.arange(270) < 100, 50))
    before, after = (ds.clcp.verify(cal, online=True, delay="5D").lam for ds in (test, changed))
    assert (before[:105] == after[:105]).all() and (before[105:] != after[105:]).any()


@either_task
def test_batches_order_repeats_and_saving_change_nothing(task, tmp_path):
    calib, new = synthetic.ensemble(), later(70)
    first = calib.clcp.calibrate(task, alpha=[0.1, 0.2], delta=[0.2, 0.3], by="time.season")
    whole = first.update(new, delay="3D")
    assert (whole.lam != first.lam).all()

    cal = first.update(new.isel(time=slice(30, None)), delay="3D")
    cal.save(tmp_path / "online.nc")
    assert_strict_cf(tmp_path / "online.nc")
    cal = clcp.load(tmp_path / "online.nc").update(new.isel(time=slice(1, 40)))
    cal = cal.update(new.isel(time=0)).update(calib).update(new.assign(truth=new.truth + 9))
    xr.testing.assert_identical(cal.lam, whole.lam)
    xr.testing.assert_identical(first.update(calib).lam, first.lam)
    with pytest.raises(clcp.ClcpError, match="a delay of 3, not 5"):
        cal.update(new, delay=5)


@pytest.mark.parametrize("delay", [0, 5])
@pytest.mark.parametrize("drift", ["jump", "shrink", "trend", "cycle"])
def test_long_run_exceedance_is_delta_under_any_drift(drift, delay):
    t = np.linspace(0, 1, 5000)
    scale = {
        "jump": 1 + 2 * (t > 0.5),
        "shrink": 1 - 0.7 * (t > 0.3),
        "trend": 1 + 2 * t,
        "cycle": 1 + (t > 0.1) * 2 * np.sin(20 * t) ** 2,
    }[drift]
    cal, test = point(scale * synthetic.autoregressive(np.random.default_rng(0), 5000, 0.6))
    assert abs(test.clcp.verify(cal).exceedance - 0.1) > 0.05
    assert abs(test.clcp.verify(cal, online=True, delay=delay).exceedance - 0.1) < 0.01


def test_the_step_needs_no_tuning_to_the_scale():
    errors = np.random.default_rng(0).normal(size=400)
    (small, test), (large, scaled) = point(errors), point(errors * 1024)
    assert large.update(scaled).lam.item() == pytest.approx(1024 * small.update(test).lam.item())


def test_updates_stay_on_the_grid():
    cal, test = point(np.random.default_rng(0).normal(size=400), grid=np.arange(41) / 4)
    used = np.unique(test.clcp.verify(cal, online=True).lam)
    assert len(used) > 1 and (used * 4 == np.round(used * 4)).all()


def test_outputs_state_which_promise_they_carry():
    cal, new = synthetic.ensemble().clcp.calibrate(HEAT, **RULE), later()
    assert new.clcp.predict(cal).promise_kind == "per_forecast"
    for output in (new.clcp.predict(cal.update(new)), new.clcp.verify(cal, online=True)):
        assert (output.promise_kind, output.updated_through) == ("long_run", "2021-02-09")
        assert "in the long run" in output.promise


def test_what_cannot_be_updated():
    ds, new = synthetic.ensemble(), later()
    cal = ds.clcp.calibrate(BAND, **RULE)
    for delay in ("soon", -1, "5", np.nan, "-2D"):
        with pytest.raises(clcp.ClcpError, match="not a length of time"):
            cal.update(new, delay=delay)
    with pytest.raises(clcp.ClcpError, match="needs dates or numbers"):
        cal.update(new.drop_vars("time"))
    with pytest.raises(clcp.ClcpError, match="no delta to aim for"):
        ds.clcp.calibrate(BAND, alpha=0.1, control="mean").update(new)
    with pytest.raises(clcp.ClcpError, match="Add online=True"):
        new.clcp.verify(cal, delay=3)
    with pytest.warns(clcp.ClcpWarning, match="looks ahead"):
        synthetic.ensemble(start="2010-01-01").clcp.verify(cal, online=True)


def test_hits_and_false_alarms_equal_those_of_scores():
    from scores.categorical import BinaryContingencyManager

    cal, new = synthetic.ensemble().clcp.calibrate(HEAT, **RULE), later()
    warning = new.clcp.predict(cal).warning.reset_coords(drop=True)
    table = BinaryContingencyManager(warning, (new.truth > 308.15).astype(float))
    report = new.clcp.verify(cal)
    assert report.hit_rate.item() == pytest.approx(table.probability_of_detection().item())
    assert report.false_alarm_ratio.item() == pytest.approx(table.false_alarm_ratio().item())


@pytest.mark.parametrize("correlation", [0, 0.7, 0.9])
def test_the_interval_covers_the_true_rate_despite_serial_correlation(correlation):
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        values = synthetic.autoregressive(rng, 700, correlation)
        low, high = time_series.rate_interval(values > 1.2816, values, 0.95)
        covered.append(low <= 0.1 <= high)
    assert 0.93 <= np.mean(covered) < 1


@pytest.mark.parametrize("correlation", [0, 0.7, 0.9])
@pytest.mark.parametrize(("before", "after"), [(700, 700), (700, 60), (150, 700)])
def test_the_drift_test_keeps_its_false_alarm_rate(correlation, before, after):
    rng, alarms = np.random.default_rng(0), []
    for _ in range(300):
        values = synthetic.autoregressive(rng, before + after, correlation)
        groups = np.zeros(before), np.zeros(after)
        alarms.append(time_series.shift_test(values[:before], values[before:], *groups)[0] <= 0.05)
    assert np.mean(alarms) <= 0.05


@pytest.mark.parametrize(
    ("change", "verdict"),
    [(lambda e: e, "none"), (lambda e: e + 2, "harder"), (lambda e: e / 3, "easier")],
)
def test_the_verdict_on_drift(change, verdict):
    errors = synthetic.autoregressive(np.random.default_rng(0), 4000, 0.5)
    errors[2200:] = change(errors[2200:])
    cal, test = point(errors)
    assert test.clcp.verify(cal).drift == verdict
    assert test.isel(time=slice(10)).clcp.verify(cal).drift == "untested"
