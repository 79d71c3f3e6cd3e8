"""The maps, judged by their pixels: a cell must have the colour that the legend gives its kind."""

from itertools import pairwise

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import clcp_xr as clcp
from clcp_xr import ClcpError, plot

NAN = np.nan
HOT = clcp.Mask(above="35 degC")
WINDOW = {"window_start_hours": 0.0, "window_end_hours": 24.0, "window_reduce": "max"}
# Calibrated on events that all had probability 0.5, so 0.5 is warned and 0.4 is not.
PROBABILITY = [[0.5, 0.4, 0.9], [0.1, NAN, NAN], [0.9, 0.1, 0.9]]
TRUTH = [[36, 36, 30], [30, 36, 30], [NAN, NAN, 35]]
KINDS = [
    ["Hit", "Miss", "False alarm"],
    ["No warning, no event", "Event, no forecast", "Unknown: no forecast"],
    ["Warning, truth unknown", "No warning, truth unknown", "False alarm"],
]
GRID = {"latitude": [42.0, 41.0, 40.0], "longitude": [10.0, 11.0, 12.0]}
DAY = 12


def blank():
    figure = Figure(figsize=(5, 5), dpi=50)
    FigureCanvasAgg(figure)
    return figure.subplots()


def kinds_at(ax, points):
    """The legend's name for the colour that is on the screen at each point."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    legend = ax.get_legend()
    names = {
        tuple(np.round(255 * np.array(patch.get_facecolor()))): text.get_text().split(" (")[0]
        for patch, text in zip(legend.legend_handles, legend.get_texts(), strict=True)
        if patch in legend.get_patches()
    }
    return [names[tuple(pixels[int(y), int(x)])] for x, y in ax.transData.transform(points)]


def kinds_on_grid(ax, longitudes=GRID["longitude"]):
    points = [(x, y) for y in GRID["latitude"] for x in longitudes]
    return np.reshape(kinds_at(ax, points), (3, 3)).tolist()


def all_text(ax):
    return " ".join(text.get_text().replace("\n", " ") for text in ax.findobj(Text))


def heat(**grid):
    """Fifteen days, all alike but for the one that is drawn."""
    coords = {"time": pd.date_range("2020-07-01", periods=15), **(grid or GRID)}
    p, truth = (xr.DataArray(np.full((15, 3, 3), value), coords) for value in (0.5, 40.0))
    p[:, 0, 0], truth[:, 0, 0] = 0.1, 20
    p[DAY], truth[DAY] = PROBABILITY, TRUTH
    p.attrs, truth.attrs = WINDOW, {"units": "degC", **WINDOW}
    return xr.Dataset({"p": p, "truth": truth})


def calibrated(ds, task=HOT, **rule):
    rule = {"alpha": 0.1, "delta": 0.2} | rule
    return ds.isel(time=slice(10)).clcp.calibrate(task, clcp.Given(probability="p"), **rule)


def warned(ds, **rule):
    return ds.clcp.predict(calibrated(ds, **rule))


def through_file(result, folder):
    result.clcp.to_netcdf(folder / "result.nc")
    return xr.load_dataset(folder / "result.nc")


@pytest.fixture(scope="module")
def ds():
    return heat()


@pytest.fixture(scope="module")
def day(ds):
    return warned(ds).isel(time=DAY)


def test_every_outcome_has_its_own_colour_in_the_right_cell(ds, day):
    ax = plot.warning_map(day, ds, ax=blank())
    assert kinds_on_grid(ax) == KINDS
    assert "False alarm (2)" in all_text(ax)
    assert "above 35 °C" in all_text(ax)
    assert "SYNTHETIC" not in all_text(ax)


def test_without_truth_a_missing_forecast_is_not_an_all_clear(day):
    assert kinds_on_grid(plot.warning_map(day, ax=blank())) == [
        ["Warning", "No warning", "Warning"],
        ["No warning", "Unknown: no forecast", "Unknown: no forecast"],
        ["Warning", "No warning", "Warning"],
    ]


def test_the_order_and_units_of_the_truth_change_nothing(ds, day):
    kelvin = (ds.truth + 273.15).assign_attrs(ds.truth.attrs, units="K")
    shuffled = kelvin.isel(latitude=[2, 0, 1], time=slice(None, None, -1)).T
    assert kinds_on_grid(plot.warning_map(day.transpose(), shuffled, ax=blank())) == KINDS


@pytest.mark.parametrize("days", [DAY, [DAY], slice(None)])
def test_a_file_is_paired_by_its_run_though_its_time_is_the_next_runs(ds, days, tmp_path):
    stored = through_file(warned(ds).isel(time=days), tmp_path)
    stored = stored.sel(time="2020-07-14") if stored.time.size > 1 else stored
    assert (stored.time == ds.time[DAY + 1].values).all()
    ax = plot.warning_map(stored, ds, ax=blank())
    assert kinds_on_grid(ax) == KINDS
    assert "2020-07-13 00:00 to 2020-07-14 00:00, run of 2020-07-13" in all_text(ax)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda ds: ds.isel(time=DAY + 1), "truth is for time 2020-07-14"),
        (lambda ds: ds.isel(time=slice(5)), "no time 2020-07-13"),
        (lambda ds: ds.drop_vars("time"), "no label says which"),
        (lambda ds: ds.truth.drop_attrs().assign_attrs(units="degC"), "another day"),
        (lambda ds: ds.isel(time=DAY).rename(time="date"), "another day"),
        (lambda ds: ds.truth.assign_attrs(window_end_hours=48.0), "0–48 h"),
        (lambda ds: ds.assign_coords(longitude=ds.longitude + 0.5), "no longitude 10"),
        (lambda ds: ds.isel(latitude=0), "lacks the dimension"),
        (lambda ds: ds.truth.assign_attrs(units="mm"), "cannot be converted"),
        (lambda ds: ds.truth.assign_attrs(units=""), "has no units"),
        (lambda ds: ds.rename(truth="t2m"), "no variable 'truth'"),
        (lambda ds: ds.truth.values, "labelled numbers"),
    ],
)
def test_a_truth_that_may_be_another_is_refused(ds, day, spoil, message):
    with pytest.raises(ClcpError, match=message):
        plot.warning_map(day, spoil(ds))


def test_a_truth_by_valid_time_is_not_matched_with_runs(ds):
    by_run, by_valid = (
        ds.assign_coords(time=ds.time.assign_attrs(standard_name=name))
        for name in ("forecast_reference_time", "time")
    )
    with pytest.raises(ClcpError, match="another day"):
        plot.warning_map(warned(by_run).isel(time=DAY), by_valid)


def test_the_truth_of_another_lead_is_refused(ds):
    one, two = (ds.assign_coords(step=np.timedelta64(hours, "h")) for hours in (24, 48))
    with pytest.raises(ClcpError, match="48 h"):
        plot.warning_map(warned(one).isel(time=DAY), two)


def test_it_says_what_to_select_and_then_what_was_selected(ds, tmp_path):
    plain = ds.drop_attrs()
    plain.truth.attrs["units"] = "degC"
    later = plain.assign(truth=plain.truth.roll(time=1))
    leads = xr.concat([later, plain], pd.Index(pd.to_timedelta([24, 48], "h"), name="step"))
    issued = warned(leads, alpha=[0.1, 0.2])
    with pytest.raises(ClcpError, match=r"isel\(time=0, step=0, alpha=0\)"):
        plot.warning_map(issued, leads)
    ax = plot.warning_map(
        through_file(issued, tmp_path).isel(time=DAY, step=1, alpha=1), leads, ax=blank()
    )
    assert kinds_on_grid(ax) == KINDS
    assert "Lead 48 h, α = 0.2, δ = 0.2" in all_text(ax)


def test_a_threshold_map_needs_the_calibration(ds):
    limit = xr.DataArray(np.full((3, 3), 35.0), GRID, attrs={"units": "degC"})
    limit[0, 0], limit[0, 2] = 37, 29
    by_month = xr.concat([limit + 100, limit], pd.Index([6, 7], name="month"))
    cal = calibrated(ds, clcp.Mask(above=by_month))
    day = ds.clcp.predict(cal).isel(time=DAY)
    with pytest.raises(ClcpError, match="calibration="):
        plot.warning_map(day, ds)
    with pytest.raises(ClcpError, match="calibration that issued it"):
        plot.warning_map(day, ds, calibration=calibrated(ds))
    ax = plot.warning_map(day, ds, calibration=cal, ax=blank())
    assert kinds_on_grid(ax) == [["False alarm", "Miss", "Hit"], *KINDS[1:]]


def test_below_is_not_above(ds):
    cold = ds.assign(truth=(-ds.truth).assign_attrs(ds.truth.attrs))
    day = warned(cold, task=clcp.Mask(below=-35)).isel(time=DAY)
    ax = plot.warning_map(day, cold, ax=blank())
    assert kinds_on_grid(ax) == KINDS
    assert "below -35 °C" in all_text(ax)


@pytest.mark.parametrize(
    ("longitudes", "drawn"), [([359, 0, 1], [-1, 0, 1]), ([179, -180, -179], [-181, -180, -179])]
)
def test_a_region_across_the_seam_stays_whole(longitudes, drawn, tmp_path):
    ds = heat(latitude=GRID["latitude"], longitude=longitudes)
    ax = plot.warning_map(through_file(warned(ds).isel(time=DAY), tmp_path), ds, ax=blank())
    assert kinds_on_grid(ax, drawn) == KINDS
    assert np.ptp(ax.get_xlim()) == 3


def test_cells_are_not_smeared_across_a_hole_in_the_grid():
    ds = heat(latitude=GRID["latitude"], longitude=[10, 11, 16])
    ax = plot.warning_map(warned(ds).isel(time=DAY), ds, ax=blank())
    assert kinds_on_grid(ax, [10, 11, 16]) == KINDS
    with pytest.raises(KeyError, match="255"):
        kinds_at(ax, [(13, 42)])


def test_a_projected_grid_has_x_across():
    ds = heat(y=GRID["latitude"], x=GRID["longitude"]).transpose("time", "x", "y")
    ds.x.attrs["units"] = "km"
    ax = plot.warning_map(warned(ds).isel(time=DAY), ds, ax=blank())
    assert kinds_on_grid(ax) == KINDS
    assert ax.get_xlabel() == "X (km)"


def test_stations_are_matched_by_name_also_from_a_file(ds, tmp_path):
    stations = ds.stack(station=list(GRID)).reset_index("station")
    stations = stations.assign_coords(station=list("ihgfedcba"))
    day = through_file(warned(stations).isel(time=DAY), tmp_path)
    assert kinds_on_grid(plot.warning_map(day, stations.sortby("station"), ax=blank())) == KINDS
    with pytest.raises(ClcpError, match="latitude and longitude"):
        plot.warning_map(day.drop_vars(GRID))


def test_only_the_day_drawn_is_read(ds):
    read = []

    def noted(block, block_id):
        read.append(block_id[0])
        return block

    lazy = ds.copy()
    for name in ds:
        days = da.from_array(ds[name].values, chunks=(1, 3, 3))
        lazy[name] = ds[name].copy(data=days.map_blocks(noted, meta=np.empty((0, 0, 0))))
    plot.warning_map(lazy.clcp.predict(calibrated(ds)).isel(time=DAY), lazy, ax=blank())
    assert read == [DAY, DAY]


def test_names_are_drawn_as_typed_and_synthetic_data_say_so(ds):
    odd = ds.assign_attrs(source="synthetic: a test")
    odd["truth"] = ds.truth.assign_attrs(long_name=r"$\nonsense$")
    ax = plot.warning_map(warned(odd).isel(time=DAY), ax=blank())
    ax.figure.canvas.draw()
    assert r"$\nonsense$" in all_text(ax)
    assert "SYNTHETIC" in all_text(ax)


def test_wrong_results_are_refused(day, tmp_path):
    day.clcp.to_netcdf(tmp_path / "day.nc")
    for result, message in [
        (day.warning, "whole Dataset"),
        (day.drop_attrs(), "lost the attributes"),
        (day.isel(latitude=[]), "empty along"),
        (day.assign(warning=day.warning / 2), "other than 0, 1"),
        (xr.load_dataset(tmp_path / "day.nc", mask_and_scale=False), "without decoding"),
    ]:
        with pytest.raises(ClcpError, match=message):
            plot.warning_map(result)
    with pytest.raises(ClcpError, match="predict for a Band"):
        plot.band_map(day)
    with pytest.raises(ClcpError, match="one Matplotlib Axes"):
        plot.warning_map(day, ax=[blank()])


@pytest.fixture(scope="module")
def band():
    """λ is 1, so the band is 300 K ± the half-widths."""
    ds = heat()
    half = xr.ones_like(ds.p)
    half[DAY] = [[1, 2, 3], [4, NAN, 6], [7, 8, 9]]
    truth = xr.full_like(ds.truth, 301).assign_attrs(units="K")
    truth[DAY] = [[301, 303, 296], [300, 400, NAN], [300, 300, 310]]
    quantiles = {"low": 300 - half, "mid": 300 + 0 * half, "high": 300 + half}
    ds = xr.Dataset({k: q.assign_attrs(WINDOW, units="K") for k, q in quantiles.items()})
    ds = ds.assign(truth=truth)
    model = clcp.Given(lower="low", median="mid", upper="high")
    cal = ds.isel(time=slice(10)).clcp.calibrate(clcp.Band(), model, alpha=0.1, delta=0.2)
    return ds.clcp.predict(cal).isel(time=DAY), ds


@pytest.mark.parametrize(
    ("options", "label", "north_west", "south_east"),
    [
        ({}, "Width of the band (K)", 2, 18),
        ({"units": "degF"}, "Width of the band (°F)", 3.6, 32.4),
        ({"show": "upper", "units": "degC"}, "Upper edge of the band (°C)", 27.85, 35.85),
    ],
)
def test_band_map_colours_in_the_units_it_states(band, options, label, north_west, south_east):
    ax = plot.band_map(band[0], ax=blank(), **options)
    cells = ax.collections[0].get_array()
    assert [cells[2, 0], cells[0, 2]] == pytest.approx([north_west, south_east], abs=1e-4)
    assert cells.mask.sum() == 1
    assert ax.collections[0].colorbar.ax.get_ylabel() == label


def test_band_map_marks_where_the_truth_fell_outside(band):
    ax = plot.band_map(*band, units="degF", ax=blank())
    assert {line.get_label(): line.get_xydata().tolist() for line in ax.lines} == {
        "Truth above (2)": [[12, 40], [11, 42]],
        "Truth below (1)": [[12, 42]],
        "Truth unknown (1)": [[12, 41]],
    }
    assert "Unknown: no forecast (1)" in all_text(ax)


def test_an_unbounded_band_is_not_shown_as_missing(band):
    endless = band[0].copy(deep=True)
    endless["upper"][0, 0] = np.inf
    text = all_text(plot.band_map(endless, ax=blank()))
    assert "Unbounded (1)" in text
    assert "Unknown: no forecast (1)" in text


def test_band_map_refuses_unknown_options(band):
    with pytest.raises(ClcpError, match="show='mean'"):
        plot.band_map(band[0], show="mean")
    with pytest.raises(ClcpError, match="cannot be converted"):
        plot.band_map(band[0], units="mm")


@pytest.mark.parametrize("form", ["packed", "packed, with the calibration", "kelvin"])
def test_the_map_counts_the_events_that_the_loss_does(form, tmp_path):
    tenths = np.tile([[303, 304], [305, 306]], (9, 1, 1))
    places = {"time": xr.date_range("2020", periods=9), "y": [0, 1], "x": [0, 1]}
    truth = xr.DataArray(tenths / 10, places, attrs={"units": "degC"})
    packing = {"truth": {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -999}}
    ds = xr.Dataset({"truth": truth, "p": xr.where(truth > 30.45, 0.9, 0.1)})
    ds.to_netcdf(tmp_path / "packed.nc", encoding=packing)
    ds = xr.load_dataset(tmp_path / "packed.nc")
    cal = ds.clcp.calibrate(clcp.Mask(above=30.4), clcp.Given(probability="p"), alpha=0, delta=0.1)
    shown = (truth + 273.14).assign_attrs(units="K") if form == "kelvin" else ds
    given = cal if "calibration" in form else None
    ax = plot.warning_map(ds.clcp.predict(cal).isel(time=0), shown, calibration=given)
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["Miss (0)", "Hit (2)"]


def band_on(field, lead=None, **axis_attrs):
    """Synthetic noise on these axes, and the band for its last run."""
    coords = {"time": pd.date_range("2020-07-01", periods=9), "number": range(3), **field}
    noise = np.random.default_rng(0).normal(size=[len(labels) for labels in coords.values()])
    forecast = xr.DataArray(noise, coords, attrs=lead or {})
    ds = xr.Dataset({"forecast": forecast, "truth": forecast.isel(number=0, drop=True) + 1})
    ds = ds.assign_coords({dim: ds[dim].assign_attrs(axis_attrs) for dim in field})
    return ds.isel(time=-1).clcp.predict(ds.clcp.calibrate(clcp.Band(), alpha=0.5, delta=0.5))


def test_a_later_lead_day_is_headed_with_its_own_hours():
    days = band_on({"step": pd.to_timedelta([24, 48, 72], "h"), **GRID}, WINDOW)
    words = all_text(plot.band_map(days.isel(step=2), ax=blank()))
    assert "2020-07-11 00:00 to 2020-07-12 00:00, run of 2020-07-09 (UTC)" in words
    assert "Maximum over 48–72 h" in words


def test_a_kept_lead_is_headed_with_its_interval():
    band = band_on({"step": pd.to_timedelta([6, 12], "h"), **GRID})
    band = band.assign_coords(interval=("step", [21600, 21600]), valid_time=band.time + band.step)
    words = all_text(plot.band_map(band.isel(step=1), ax=blank()))
    assert "2020-07-09 06:00 to 2020-07-09 12:00" in words
    assert "21600" not in words


def test_metres_are_ticked_in_kilometres_on_both_axes_alike():
    british = {"y": np.arange(-2e5, 1.26e6, 5e4), "x": np.arange(-2e5, 7e5, 5e4)}
    ax = plot.band_map(band_on(british, units="m"), ax=blank())
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("X (km)", "Y (km)", 1)
    for axis in (ax.xaxis, ax.yaxis):
        assert [1e3 * float(t.get_text()) for t in axis.get_ticklabels()] == [*axis.get_ticklocs()]
        assert not axis.get_offset_text().get_text()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_easting_runs_across_the_map():
    grid = {"easting": 4e5 + 1e3 * np.arange(6), "northing": 5.4e6 + 1e3 * np.arange(4)}
    ax = plot.band_map(band_on(grid), ax=blank())
    assert (ax.get_xlabel(), ax.get_xlim()) == ("Easting", (399_500, 405_500))
