"""Lead times and windows of forecasts that are already in xarray. The data is synthetic."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from clcp_xr import open_forecast, open_truth
from clcp_xr.errors import ClcpError
from clcp_xr.prepare.time.windows import tile_intervals
from tests.builders import DAYS, HEAT, ensemble, hours

WINDOW = HEAT["window"]


@pytest.mark.parametrize("reduce", ["max", "min", "mean"])
def test_instants_exclude_the_start_and_include_the_end(reduce):
    original = ensemble(steps=range(0, 49, 6))
    original[0, 0, 4, 0, 0] = np.nan
    forecast = open_forecast(original, window=WINDOW, reduce=reduce)
    np.testing.assert_allclose(
        forecast, getattr(np, reduce)(original.values[:, :, 3:7], axis=2), 1e-6
    )
    assert forecast.step == hours(36)
    assert list(forecast.valid_time.values) == list(DAYS + hours(36))
    assert forecast.attrs["window_reduce"] == reduce
    xr.testing.assert_identical(open_forecast(forecast), forecast)
    xr.testing.assert_identical(open_forecast(forecast, window=WINDOW, reduce=reduce), forecast)


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ((18, 24, 36), "step 30 h is missing"),
        ((24, 30, 36), "step 18 h is missing"),
        ((18, 24, 30), "step 36 h is missing"),
        ((24, 36, 42), "step 18, 30 h is missing"),
        ((12, 36), "two or more"),
    ],
)
def test_a_missing_instant_is_never_hidden(steps, cause):
    with pytest.raises(ClcpError, match=cause):
        open_forecast(ensemble(steps=steps), **HEAT)


@given(
    st.lists(st.tuples(st.integers(0, 8), st.integers(1, 4)), min_size=1, max_size=12), st.data()
)
def test_any_tiling_gives_the_reduction_of_the_hours(spans, data):
    series = np.random.default_rng(0).random(12)
    starts, lengths = np.array(spans).T
    ends = starts + lengths
    start = data.draw(st.sampled_from(starts.tolist()))
    end = data.draw(st.sampled_from(ends[ends > start].tolist()))
    for reduce in ("max", "sum", "mean"):
        tiles = tile_intervals(starts, ends, start, end, reduce)
        if tiles is None:
            assert (start, end - start) not in spans
            continue
        statistic = getattr(np, reduce)
        values = np.array([statistic(series[starts[i] : ends[i]]) for i in tiles.positions])
        found = values.max() if reduce == "max" else values @ tiles.weights
        assert found == pytest.approx(statistic(series[start:end]))


def test_amounts_are_summed_only_when_their_intervals_are_known():
    rain = ensemble().rename("tp")
    for unclear in (rain, ensemble()):
        with pytest.raises(ClcpError, match="covers="):
            open_forecast(unclear, window=WINDOW, reduce="sum")
    values = rain.values
    since_start = open_forecast(rain, window=WINDOW, reduce="sum", covers="start")
    np.testing.assert_array_equal(since_start, values[:, :, 5] - values[:, :, 1])
    by_step = open_forecast(rain, window=WINDOW, reduce="sum", covers="previous")
    np.testing.assert_allclose(by_step, values[:, :, 2:].sum(axis=2), 1e-6)
    with pytest.raises(ClcpError, match="do not tile"):
        open_forecast(rain.drop_isel(step=3), window=WINDOW, reduce="sum", covers="previous")


def test_mx2t6_every_twelve_hours_leaves_gaps():
    with pytest.raises(ClcpError, match="do not tile"):
        open_forecast(ensemble(steps=(12, 24, 36)).rename("mx2t6"), **HEAT)


def test_cf_bounds_give_the_intervals():
    ds = ensemble(steps=(9, 15, 27)).assign_attrs(cell_methods="step: mean").to_dataset()
    ds["step"] = ("step", [9, 15, 27], {"units": "hours", "bounds": "edges"})
    ds["edges"] = (("step", "side"), [[6, 12], [12, 18], [18, 36]])
    mean = open_forecast(ds, window=WINDOW, reduce="mean")
    np.testing.assert_allclose(mean, ds.t2m[:, :, 1] / 4 + ds.t2m[:, :, 2] * 3 / 4, 1e-6)


def test_one_run_laid_out_by_valid_time():
    run = ensemble().isel(time=0)
    by_valid_time = run.assign_coords(valid_time=run.time + run.step).swap_dims(step="valid_time")
    by_valid_time = by_valid_time.rename(time="forecast_reference_time").drop_vars("step")
    xr.testing.assert_identical(open_forecast(by_valid_time), open_forecast(run))


def test_valid_time_with_one_lead_is_moved_to_the_start():
    single = ensemble().isel(step=3)
    by_valid_time = single.assign_coords(time=DAYS + hours(24)).rename(time="valid_time")
    xr.testing.assert_identical(open_forecast(by_valid_time), open_forecast(single))


def test_dimensions_can_be_named():
    odd = ensemble().rename(time="run", number="draw", step="ahead").drop_vars("draw")
    odd["ahead"] = ("ahead", np.arange(1, 7) / 4, {"units": "days"})
    found = open_forecast(odd, member_dim="draw", lead_dim="ahead")
    xr.testing.assert_identical(found, open_forecast(ensemble()))


def test_truth_by_start_and_step_is_flattened():
    truth = open_truth(ensemble(steps=(6, 12, 18, 24)).isel(number=0))
    np.testing.assert_array_equal(truth.time, DAYS[0] + hours(np.arange(6, 73, 6)))
    np.testing.assert_array_equal(truth[5], ensemble()[1, 0, 1])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda f: f.assign_coords(step=range(6)), "Cannot tell the lead times"),
        (lambda f: f.assign_coords(valid_time=f.time + 2 * f.step), "disagree"),
        (lambda f: f.assign_coords(number=[1, 1]), "same label"),
        (lambda f: f.drop_vars("time"), "lacks dates"),
        (lambda f: f.isel(time=[]), "is empty"),
        (lambda f: open_forecast(f).max("step"), "not when they are valid"),
        (lambda f: f.assign_coords(time=f.time.assign_attrs(standard_name="time")), "valid time"),
    ],
)
def test_unclear_times_are_refused(spoil, cause):
    with pytest.raises(ClcpError, match=cause):
        open_forecast(spoil(ensemble()))


@pytest.mark.parametrize(
    "options",
    [
        {"window": WINDOW},
        {"reduce": "max"},
        {"window": WINDOW, "reduce": "median"},
        {"window": (12, 36), "reduce": "max"},
        {"window": ("12", "36"), "reduce": "max"},
        {"window": ("36h", "12h"), "reduce": "max"},
        {"window": ("NaT", "12h"), "reduce": "max"},
        {"covers": "a while"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ClcpError, match="12h"):
        open_forecast(ensemble(), **options)
