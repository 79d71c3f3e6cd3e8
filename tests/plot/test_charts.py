"""The series and the pictures of a report, against numbers counted here from the data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

import clcp_xr as clcp
from clcp_xr import ClcpError, plot
from tests.plot.test_maps import all_text, blank, through_file

BAND, PLACE = clcp.Band(), {"latitude": 1, "longitude": 2}
LEVELS = {"alpha": [0.3, 0.1], "delta": [0.2, 0.1, 0.3]}


@pytest.fixture(scope="module")
def parts():
    ds = clcp.datasets.simulate(start="2007-04-01", days=150, members=5, shape=(4, 5)).load()
    odd = np.arange(150) // 10 % 2 == 1
    return ds.isel(time=odd), ds.isel(time=~odd)


@pytest.fixture(scope="module")
def test(parts):
    return parts[1]


@pytest.fixture(scope="module")
def cal(parts):
    return parts[0].clcp.calibrate(BAND, **LEVELS)


@pytest.fixture(scope="module")
def issued(test, cal):
    return test.clcp.predict(cal)


@pytest.fixture(scope="module")
def report(test, cal):
    return test.clcp.verify(cal)


@pytest.fixture(scope="module")
def failed(test, issued):
    outside = (test.truth < issued.lower) | (test.truth > issued.upper)
    return outside.sum(list(PLACE)) > np.round(20 * issued.alpha)


def drawn(ax, start):
    (line,) = [line for line in ax.lines if line.get_label().startswith(start)]
    return line.get_xydata()


def row_names(ax):
    return [label.get_text().replace("\n", " ") for label in ax.get_yticklabels()]


def in_band(ax, x, y):
    return any(path.contains_point((x, y)) for path in ax.collections[0].get_paths())


@pytest.mark.parametrize("stored", [False, True])
def test_series_puts_each_truth_on_its_own_day(test, issued, stored, tmp_path):
    point, truth = issued.isel(PLACE).sel(alpha=0.3, delta=0.3), test.truth.isel(PLACE)
    given = through_file(point, tmp_path) if stored else point.isel(time=slice(None, None, -1))
    ax = plot.band_series(given, test, units="degC", ax=blank())
    outside = ((truth < point.lower) | (truth > point.upper)).values
    dots = np.c_[dates.date2num(test.valid_time), truth - 273.15]
    assert 0 < outside.sum() < outside.size
    np.testing.assert_allclose(drawn(ax, "Truth outside"), dots[outside], rtol=0, atol=1e-4)
    np.testing.assert_allclose(drawn(ax, "Truth inside"), dots[~outside], rtol=0, atol=1e-4)
    assert [not in_band(ax, *dot) for dot in dots] == outside.tolist()
    assert ax.get_ylabel().endswith("(°C)")
    assert "SYNTHETIC" in all_text(ax)


def test_series_draws_no_band_on_days_without_a_forecast(test, issued):
    point = issued.isel(PLACE).isel(alpha=0, delta=0)
    point = point.where(point.time != point.time[3])
    ax = plot.band_series(point, test.isel(time=slice(70)), ax=blank())
    days = pd.date_range(*test.valid_time.values[[0, -1]])
    heights = np.arange(270, 320, 0.5)
    covered = [any(in_band(ax, day, y) for y in heights) for day in dates.date2num(days)]
    assert covered == days.isin(np.delete(test.valid_time.values, 3)).tolist()
    assert "Unknown: no forecast (1)" in all_text(ax)
    assert len(drawn(ax, "Truth inside")) + len(drawn(ax, "Truth outside")) == 69


def test_series_runs_along_the_leads_of_one_run(parts):
    steps = pd.Index(pd.to_timedelta([24, 48, 96], "h"), name="step")

    def with_leads(ds):
        ds = ds.drop_vars(["step", "valid_time"]).drop_attrs()
        return xr.concat([ds, ds + 10, ds + 20], steps)

    calib, test = map(with_leads, parts)
    issued = test.clcp.predict(calib.clcp.calibrate(BAND, alpha=0.1, delta=0.1))
    with pytest.raises(ClcpError, match=r"isel\(step=0, latitude=0, longitude=0\)"):
        plot.band_series(issued)
    ax = plot.band_series(issued.isel(time=4, **PLACE), test, ax=blank())
    dots = np.r_[drawn(ax, "Truth inside"), drawn(ax, "Truth outside")]
    assert dots.tolist() == np.c_[[24, 48, 96], test.truth.isel(time=4, **PLACE)].tolist()
    assert ax.get_xlabel() == "Lead time (h)"
    with pytest.raises(ClcpError, match="draw band_map"):
        plot.band_series(issued.isel(time=4, step=0))


def test_series_is_by_valid_time_whatever_that_is_called(issued):
    point = issued.isel(alpha=0, delta=0, **PLACE).rename(valid_time="observed_on")
    del point.attrs["window_end_hours"]
    ax = plot.band_series(point, ax=blank())
    assert ax.get_xlabel() == "Valid time"
    assert drawn(ax, "Median")[:2, 0].mean() == dates.date2num(point.observed_on.values[0])


def test_series_in_a_model_calendar(test, cal):
    days = xr.date_range("2050-02-25", periods=8, calendar="360_day", use_cftime=True)
    model = test.isel(time=slice(8)).drop_vars("valid_time").assign_coords(time=days)
    point = model.clcp.predict(cal).isel(alpha=0, delta=0, **PLACE)
    ax = plot.band_series(point, model, ax=blank())
    dots = np.r_[drawn(ax, "Truth inside"), drawn(ax, "Truth outside")]
    x = dots[dots[:, 1] == model.truth.isel(time=4, **PLACE).item(), 0].item()
    assert ax.xaxis.get_major_formatter()(x, 0) == "2050-02-30 12:00"


@pytest.mark.parametrize("stored", [False, True])
def test_promise_has_a_row_for_each_alpha_and_delta(report, failed, stored, tmp_path):
    ax = plot.promise(through_file(report, tmp_path) if stored else report, ax=blank())
    observed = {y: x for line in ax.lines[1:] for x, y in line.get_xydata()}
    promised = {y: x for x, y in drawn(ax, "Promised")}
    intervals = {s[0, 1]: s[:, 0] for lines in ax.collections for s in lines.get_segments()}
    assert len(row_names(ax)) == 6
    for alpha in LEVELS["alpha"]:
        for delta in LEVELS["delta"]:
            row = row_names(ax).index(f"α = {alpha}, δ = {delta} (n = 80)")
            one = report.sel(alpha=alpha, delta=delta)
            assert observed[row] == pytest.approx(failed.sel(alpha=alpha, delta=delta).mean())
            assert promised[row] == delta
            assert intervals[row].tolist() == [one.exceedance_lower, one.exceedance_upper]


def test_a_group_is_shown_as_promised_only_if_it_was(parts, test, tmp_path):
    rule = {"alpha": 0.3, "delta": 0.3}
    plain, by = (parts[0].clcp.calibrate(BAND, **rule, by=by) for by in (None, "time.season"))
    looked_at = through_file(test.clcp.verify(plain, by="time.season"), tmp_path)
    ax = plot.promise(looked_at, ax=blank())
    assert row_names(ax)[:2] == [
        "all days (n = 80)",
        f"season MAM (n = {(test.time.dt.season == 'MAM').sum().item()})",
    ]
    assert drawn(ax, "Promised")[:, 1].tolist() == [0]
    ax = plot.promise(test.clcp.verify(by), ax=blank())
    assert len(drawn(ax, "Promised")) == len(row_names(ax)) > 2
    with pytest.raises(ClcpError, match="One group has been selected"):
        plot.exceedance(looked_at.isel(season=0))


def test_a_broken_promise_stands_out_among_named_reports(test, cal, report):
    shifted = test.assign(truth=test.truth.copy(data=test.truth + 30)).clcp.verify(cal)
    reports = {
        r"$\bad$": shifted.sel(alpha=0.1, delta=0.3),
        "_ok": report.sel(alpha=0.3, delta=0.3),
    }
    ax = plot.promise(reports, ax=blank())
    ax.figure.canvas.draw()
    assert drawn(ax, "Observed, interval wholly above").tolist() == [[1, 0]]
    first, second = row_names(ax)
    assert first.startswith(r"$\bad$") and "α = 0.1" in first
    assert second.startswith("_ok") and "α = 0.3" in second


def test_a_promise_on_the_mean_is_drawn_against_alpha(parts, test, report):
    mean = test.clcp.verify(parts[0].clcp.calibrate(BAND, alpha=0.2, control="mean"))
    ax = plot.promise(mean, ax=blank())
    assert drawn(ax, "Promised: at most α")[0, 0] == 0.2
    assert drawn(ax, "Observed")[0, 0] == pytest.approx(mean.loss.mean())
    ax = plot.exceedance(mean, ax=blank())
    assert drawn(ax, "Over all")[-1, 1] == pytest.approx(mean.loss.mean())
    assert ax.get_ylabel() == "Mean loss"
    with pytest.raises(ClcpError, match="control='mean'"):
        plot.promise({"mean": mean, "loss": report})


@pytest.mark.parametrize("draw", [plot.promise, plot.trade_off])
def test_a_summary_is_not_passed_off_as_that_of_selected_days(report, draw):
    with pytest.raises(ClcpError, match="Select the days first"):
        draw(report.isel(time=slice(20)))


def test_trade_off_draws_the_mean_width_for_each_alpha(report, issued):
    width = (issued.upper - issued.lower).mean(["time", *PLACE]).sortby(["alpha", "delta"])
    ax = plot.trade_off(report, ax=blank())
    for alpha in LEVELS["alpha"]:
        expected = np.c_[width.delta, width.sel(alpha=alpha)]
        np.testing.assert_allclose(drawn(ax, f"α = {alpha}"), expected, rtol=1e-6)
    assert ax.get_ylabel() == "Mean width of the band (K)"
    assert ax.get_ylim()[0] == 0

    ax = plot.trade_off(report.sel(delta=0.2), ax=blank())
    expected = np.c_[width.alpha, width.sel(delta=0.2)]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), expected, rtol=1e-6)
    assert ax.get_xlabel().startswith("α")
    with pytest.raises(ClcpError, match="Calibrate with lists"):
        plot.trade_off(report.sel(alpha=0.1, delta=0.2))


def test_exceedance_runs_over_event_days_in_time_order(parts, test, tmp_path):
    cal = parts[0].clcp.calibrate(clcp.Mask(above="33 degC"), alpha=0.1, delta=0.3)
    hot, warning = test.truth > np.float32(306.15), test.clcp.predict(cal).warning
    events, missed = (cells.sum(list(PLACE)) for cells in (hot, hot & (warning == 0)))
    failed = pd.Series((10 * missed > events).values, test.valid_time.values)[events.values > 0]
    assert 0 < failed.sum() < len(failed) < 80

    report = test.isel(time=slice(None, None, -1)).clcp.verify(cal)
    for given in (report, through_file(report, tmp_path)):
        ax = plot.exceedance(given, last=10, ax=blank())
        for label, share in (
            ("Over the last 10 event days", failed.rolling(10).mean().dropna()),
            ("Over all", failed.expanding(10).mean().dropna()),
        ):
            expected = np.c_[dates.date2num(share.index), share]
            np.testing.assert_allclose(drawn(ax, label), expected, atol=1e-9)
        assert drawn(ax, "Loss above")[:, 0].tolist() == list(dates.date2num(failed[failed].index))
        assert drawn(ax, "Promised")[0, 1] == 0.3


def test_exceedance_refuses_what_it_cannot_draw(report):
    with pytest.raises(ClcpError, match=r"isel\(alpha=0, delta=0\)"):
        plot.exceedance(report)
    one = report.isel(alpha=0, delta=0)
    for last in (0, 81, "30D"):
        with pytest.raises(ClcpError, match="Give 1 to 80"):
            plot.exceedance(one, last=last)
    with pytest.raises(ClcpError, match="single day"):
        plot.exceedance(one.isel(time=0))
    with pytest.raises(ClcpError, match="drop=True"):
        plot.exceedance(report.isel(alpha=0, delta=0, drop=True))


def test_without_axes_a_figure_is_made_but_not_by_a_refusal(report):
    before = pyplot.get_fignums()
    with pytest.raises(ClcpError):
        plot.exceedance(report)
    assert pyplot.get_fignums() == before
    ax = plot.trade_off(report)
    assert isinstance(ax.figure, Figure) and ax.figure.number not in before
    pyplot.close(ax.figure)


@pytest.fixture(scope="module")
def hot_days():
    ds = clcp.datasets.simulate(start="2007-06-01", days=80, members=5, shape=(5, 5)).compute()
    return ds.isel(time=slice(40)), ds.isel(time=slice(40, None))


def test_each_level_is_held_against_its_own_promise(hot_days):
    task = clcp.Mask(above={"yellow": "31 degC", "red": "33 degC"})
    rule = {"alpha": {"yellow": 0.1, "red": 0.5}, "delta": {"yellow": 0.2, "red": 0.4}}
    report = hot_days[1].clcp.verify(hot_days[0].clcp.calibrate(task, **rule))
    ax = plot.promise(report)
    names = [label.get_text().split("\n")[0] for label in ax.get_yticklabels()]
    assert names == ["yellow level, α = 0.1", "red level, α = 0.5"]
    assert ax.lines[0].get_xdata().tolist() == [0.2, 0.4]
    assert plot.exceedance(report.sel(severity="red")).lines[0].get_ydata() == [0.4, 0.4]


def test_an_inner_mask_shows_both_its_rates_and_speaks_of_no_event_days(hot_days):
    cal = hot_days[0].clcp.calibrate(clcp.InnerMask(above="33 degC"), alpha=0.2, delta=0.3)
    report = hot_days[1].clcp.verify(cal)
    ax = plot.promise(report)
    assert ax.get_xlabel() == "Share of likely days with loss above α"
    seen = [x for line in ax.lines if "Observed" in line.get_label() for x in line.get_xdata()]
    assert sorted(seen) == sorted([report.exceedance.item(), report.warned_exceedance.item()])
