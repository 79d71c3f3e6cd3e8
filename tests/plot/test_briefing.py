"""Pages of maps, judged by the colour on the screen where cartopy says that a place is."""

import socket
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from cartopy import crs as ccrs
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import clcp_xr as clcp
from clcp_xr import ClcpError, plot
from clcp_xr.plot import colours
from tests.plot.test_maps import all_text, blank, kinds_at, through_file

LEVELS = {"yellow": "31 degC", "orange": "33 degC", "red": "35 degC"}
LAMBERT = pyproj.CRS("+proj=lcc +lat_1=35 +lat_2=45 +lat_0=40 +lon_0=-95 +R=6371229")
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 40.0,
    "grid_north_pole_longitude": -170.0,
}
PATTERN = np.array([[1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 1]])


@pytest.fixture(autouse=True)
def _offline(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a map used the network"))
    yield
    pyplot.close("all")


def page(*args, **options):
    figure = Figure(dpi=40)
    FigureCanvasAgg(figure)
    return plot.briefing(*args, figure=figure, **options)


def colours_at(ax, east, north):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    points = ax.projection.transform_points(ccrs.Geodetic(), np.ravel(east), np.ravel(north))
    x, y = ax.transData.transform(points[:, :2]).astype(int).T
    return pixels[y, x]


def is_coloured(seen, colour):
    """A line of the graticule may cross the spot."""
    return np.abs(seen - to_rgb(colour)).max(axis=-1) < 0.16


def legend(figure):
    return {p.get_label(): p.get_facecolor() for p in figure.legends[0].get_patches()}


def drawn(ax, name):
    return [line for c in ax.collections if c.get_gid() == name for line in c.get_segments()]


def counts(ax):
    named = (text.get_text()[:-1].rsplit(" (", 1) for text in ax.get_legend().texts)
    return {name: int(count) for name, count in named}


def patterned(coords, dims, task=None, pattern=PATTERN):
    """A warning for exactly the cells of the pattern."""
    hot = np.broadcast_to(pattern, (9, *pattern.shape))
    ds = xr.Dataset({"p": (("time", *dims), 0.9 * hot), "truth": (("time", *dims), hot)}, coords)
    ds = ds.assign_coords(time=pd.date_range("2020-07-01", periods=9))
    task, model = task or clcp.Mask(above=0.5), clcp.Given(probability="p")
    return ds.isel(time=0).clcp.predict(ds.clcp.calibrate(task, model, alpha=0, delta=0.1))


@pytest.fixture(scope="module")
def summer():
    """Synthetic: days to calibrate on, and one more, each with three lead days."""
    ds = clcp.datasets.simulate(start="2007-06-01", days=71, members=5, shape=(7, 7), lead_days=3)
    ds = ds.compute()
    return ds.isel(time=slice(70)), ds.isel(time=70)


def issue(summer, task, **rule):
    cal = summer[0].clcp.calibrate(task, **({"alpha": 0.4, "delta": 0.4} | rule))
    return summer[1].clcp.predict(cal), cal


@pytest.fixture(scope="module")
def levels(summer):
    return issue(summer, clcp.Mask(above=LEVELS))[0]


@pytest.mark.parametrize("stored", [False, True])
def test_each_lead_day_has_its_levels_and_its_hours(levels, stored, tmp_path):
    figure = page(through_file(levels, tmp_path) if stored else levels, coasts=False)
    assert [ax.get_title("left") for ax in figure.axes] == [
        "Fri 10 Aug 12:00 – Sat 11 Aug 12:00 UTC",
        "Sat 11 Aug 12:00 – Sun 12 Aug 12:00 UTC",
        "Sun 12 Aug 12:00 – Mon 13 Aug 12:00 UTC",
    ]
    names = ["No warning", "Yellow: above 31 °C", "Orange: above 33 °C", "Red: above 35 °C"]
    palette = np.array([legend(figure)[name][:3] for name in names])
    assert set(np.unique(levels.warning_level)) == {0, 1, 2, 3}
    for ax, expected in zip(figure.axes, levels.warning_level, strict=True):
        seen = colours_at(ax, *np.meshgrid(levels.longitude, levels.latitude))
        nearest = np.abs(seen[:, None] - palette).sum(axis=-1).argmin(axis=1)
        np.testing.assert_array_equal(nearest, expected.values.ravel())
    assert "Red: on at least 60% of the days" in all_text(figure)
    assert "SYNTHETIC" in all_text(figure)


def grids():
    def regular(north, east):
        return {"lat": north, "lon": east}, ("lat", "lon"), np.meshgrid(east, north)

    yield regular([36.0, 35.0, 34.0], [9.0, 10.0, 11.0, 12.0])
    yield regular([50.0, 52.0, 54.0], [356.0, 358.0, 0.0, 2.0])
    yield regular([-20.0, -18.0, -16.0], [177.0, 179.0, -179.0, -177.0])
    yield regular([62.0, 2.0, -58.0], [10.0, 100.0, 190.0, 280.0])
    x, y = 3e5 * np.arange(4.0), 3e5 * np.arange(3.0)
    places = pyproj.Proj(LAMBERT)(*np.meshgrid(x, y), inverse=True)
    in_km = {"x": ("x", x / 1e3, {"units": "km"}), "y": ("y", y / 1e3, {"units": "km"})}
    yield in_km | {"crs": ((), 0, LAMBERT.to_cf())}, ("y", "x"), places
    yield {"lon": (("y", "x"), places[0]), "lat": (("y", "x"), places[1])}, ("y", "x"), places
    x, y = np.arange(-4.0, 4, 2), np.arange(-2.0, 4, 2)
    turned = ccrs.Geodetic().transform_points(ccrs.RotatedPole(-170, 40), *np.meshgrid(x, y))
    coords = {"rlon": x, "rlat": y, "crs": ((), 0, ROTATED)}
    yield coords, ("rlat", "rlon"), (turned[..., 0], turned[..., 1])


@pytest.mark.parametrize(
    ("coords", "dims", "places"),
    list(grids()),
    ids=["regular", "0-360", "date line", "global", "Lambert", "curved", "rotated"],
)
def test_every_warned_cell_is_at_its_place_and_no_other(coords, dims, places, tmp_path):
    figure = page(through_file(patterned(coords, dims), tmp_path), coasts=False)
    seen = colours_at(figure.axes[0], *places)
    np.testing.assert_array_equal(is_coloured(seen, legend(figure)["Warning"]), PATTERN.ravel())


@pytest.mark.parametrize(
    ("grid", "name", "east", "north"),
    [
        (0, "coasts", 10.77, 34.73),  # the port of Sfax
        (0, "borders", 11.56, 33.17),  # Ras Ajdir, just south of the grid
        (2, "coasts", -178.8, -18.2),  # Lakeba, beyond the date line
        (4, "coasts", -87.61, 41.88),  # the lake shore of Chicago
    ],
)
def test_coasts_and_borders_pass_through_known_places(grid, name, east, north):
    coords, dims, _ = list(grids())[grid]
    ax = page(patterned(coords, dims)).axes[0]
    spot = shapely.Point(ax.projection.transform_point(east, north, ccrs.Geodetic()))
    assert shapely.MultiLineString(drawn(ax, name)).distance(spot) < 12e3


def test_a_single_map_has_coasts_in_the_grids_own_coordinates():
    coords, dims, _ = list(grids())[4]
    ax = plot.warning_map(patterned(coords, dims))
    chicago = shapely.Point(np.divide(pyproj.Proj(LAMBERT)(-87.61, 41.88), 1e3))
    assert shapely.MultiLineString(drawn(ax, "coasts")).distance(chicago) < 12
    assert ax.get_aspect() == 1


def test_coasts_come_from_the_users_file(tmp_path):
    line = '{"type": "LineString", "coordinates": [[9.1, 35], [9.4, 35.2]]}'
    (tmp_path / "coast.json").write_text(f'{{"type": "Feature", "geometry": {line}}}')
    warning = patterned(*next(grids())[:2])
    ax = plot.warning_map(warning, coasts=tmp_path / "coast.json", ax=blank())
    np.testing.assert_allclose(drawn(ax, "coasts"), [[[9.1, 35], [9.4, 35.2]]])
    with pytest.raises(ClcpError, match="no file"):
        plot.warning_map(warning, coasts=tmp_path / "absent.json")


def test_without_the_extra_it_is_drawn_and_says_what_to_install(monkeypatch):
    for name in ("cartopy", "shapely", "geopandas", "mpl_toolkits.basemap_data"):
        monkeypatch.setitem(sys.modules, name, None)
    warning = patterned(*next(grids())[:2])
    assert "clcp_xr[geo]" in all_text(page(warning))
    ax = plot.warning_map(warning)
    assert kinds_at(ax, [(9, 36), (10, 36)]) == ["Warning", "No warning"]


def test_the_inner_mask_is_hatched_as_issued_even_outside_the_outer():
    coords, dims, (east, north) = next(grids())
    sure = np.array([[1, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1]])
    outer, inner = patterned(coords, dims), patterned(coords, dims, clcp.InnerMask(above=0.5), sure)
    ax = plot.warning_map(outer, inner=inner, ax=blank())
    (hatched,) = [c.get_paths() for c in ax.collections if c.get_hatch()]
    cells = np.stack([east.ravel(), north.ravel()], axis=1)
    inside = np.any([path.contains_points(cells) for path in hatched], axis=0)
    np.testing.assert_array_equal(inside, sure.ravel())
    assert counts(ax) == {"Warning": 5, "No warning": 7, "Nearly sure: above 0.5": 3}
    with pytest.raises(ClcpError, match="inner mask is for time 2020-07-02"):
        plot.warning_map(outer, inner=inner.assign_coords(time=pd.Timestamp("2020-07-02")))
    with pytest.raises(ClcpError, match="InnerMask's"):
        plot.warning_map(outer, inner=outer)


@pytest.mark.filterwarnings("ignore::clcp_xr.ClcpWarning")
@pytest.mark.parametrize("form", ["levels", "within", "regions", "columns", "inner", "maps"])
def test_the_map_counts_what_verify_counts(summer, form, tmp_path):
    summer = [part.isel(step=[0, 2] if form == "within" else [1]) for part in summer]
    field = summer[1].truth.isel(step=0).reset_coords(drop=True)
    maps = {name: xr.full_like(field, 304 + 2 * i) for i, name in enumerate(LEVELS)}
    task = {
        "levels": clcp.Mask(above=LEVELS),
        "maps": clcp.Mask(above=maps),
        "inner": clcp.InnerMask(above="31 degC"),
    }.get(form, clcp.Mask(above=LEVELS, within="260 km"))
    halves = xr.where(field.longitude > 115, "east", "west").rename("half")
    by = {"regions": halves, "columns": "longitude"}.get(form)
    issued, cal = issue(summer, task, by=by, small_groups="unknown")
    given = cal if form in ("regions", "maps") else None
    report = summer[1].expand_dims("time").clcp.verify(cal)[["hits", "misses", "false_alarms"]]
    if by is not None:
        sizes = {"regions": xr.DataArray([28, 21], dims="half"), "columns": 7}[form]
        cells = (report * sizes).sum("half" if form == "regions" else "longitude")
    else:
        cells = report * 49
    cells = cells.squeeze("time").transpose(..., "step").round().astype(int)
    figure = page(through_file(issued, tmp_path), summer[1], calibration=given, coasts=False)
    words = [
        text.get_text() for ax in figure.axes for text in ax.texts if "Miss" in text.get_text()
    ]
    rows = zip(*(cells[n].values.ravel() for n in ("misses", "hits", "false_alarms")), strict=True)
    assert words == [f"Miss {miss}, hit {hit}, false alarm {false}" for miss, hit, false in rows]
    assert cells.hits.sum() > 0
    if form == "regions":
        with pytest.raises(ClcpError, match="calibration="):
            page(issued, summer[1])


def test_one_selected_level_keeps_its_colour_and_its_event(levels, summer):
    day = levels.isel(step=1).sel(severity="orange")
    alone = plot.warning_map(day, ax=blank())
    assert alone.get_legend().get_patches()[0].get_facecolor()[:3] == to_rgb("#F78C00")
    assert "above 33 °C" in alone.get_title("left").replace("\n", " ")
    words = all_text(page(day, coasts=False))
    assert "Orange: on at least" in words and "above 35" not in words
    hot = summer[1].truth.isel(step=1) > 306.15
    found = counts(plot.warning_map(day, summer[1], ax=blank()))
    assert found["Hit"] == (hot & (day.warning == 1)).sum() > 0
    with pytest.raises(ClcpError, match="3 along 'severity'"):
        plot.warning_map(levels.isel(step=1), summer[1])


def test_the_models_own_probability_is_shown_and_not_the_shaped(levels):
    day = levels.isel(step=0, severity=0).sortby("latitude")
    shaped = day.assign(chance=day.probability / 2)
    ax = plot.warning_map(shaped, show="probability", ax=blank())
    np.testing.assert_allclose(ax.collections[0].get_array(), 50 * day.probability)


@pytest.mark.filterwarnings("ignore::clcp_xr.ClcpWarning")
def test_unknown_cells_are_counted_under_their_true_reason(summer):
    import geopandas

    halves = [shapely.box(108, 28, 114, 43), shapely.box(114, 28, 121, 43)]
    frame = geopandas.GeoDataFrame({"name": ["West", "East"]}, geometry=halves, crs=4326)
    past, today = (part.isel(step=0).copy(deep=True) for part in summer)
    past["truth"] = past.truth.where(past.longitude > 114, 280.0)
    past["truth"] = past.truth.clip(max=307, keep_attrs=True)
    today["forecast"][:, 0, 3] = np.nan
    task = clcp.Mask(above={"yellow": "31 degC", "red": "35 degC"})
    issued, _ = issue((past, today), task, by=clcp.open_regions(frame), small_groups="unknown")
    ax = plot.warning_map(issued, ax=blank())
    found = counts(ax)
    assert {name: count for name, count in found.items() if "Unknown" in name} == {
        "Unknown: in no district": 7,
        "Unknown: too few days to calibrate": 21,
        "Unknown: no forecast": 1,
    }
    assert found["Could be red: not calibrated"] == found["Yellow: above 31 °C"] > 0
    assert len(drawn(ax, "districts")) == 2
    assert "outlines" not in all_text(ax)

    whole = issued.clcp.aggregate(clcp.open_regions(frame), "max")
    ax = plot.warning_map(whole, ax=blank())
    assert kinds_at(ax, [(109, 30), (120, 42)]) == [
        "Unknown: no forecast or calibration",
        "Yellow: above 31 °C",
    ]
    assert "East" in all_text(ax)


def test_cold_gets_cold_colours_but_low_humidity_does_not(summer):
    for units, is_blue in (("K", True), ("%", False)):
        parts = [part.isel(step=0).copy(deep=True) for part in summer]
        for part in parts:
            part.forecast.attrs = part.truth.attrs = {"units": units}
        issued, _ = issue(parts, clcp.Mask(below={"watch": 303, "warning": 301}))
        patches = plot.warning_map(issued, ax=blank()).get_legend().get_patches()[:2]
        assert [p.get_facecolor()[2] > p.get_facecolor()[0] for p in patches] == [is_blue] * 2


# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("vision", VISION)
@pytest.mark.parametrize("cold", [False, True])
def test_each_level_is_clearly_darker_to_a_colour_blind_reader(vision, cold):
    rgb = np.array([to_rgb(c) for c in colours.of_levels(list("abc"), cold=cold)])
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    seen = (linear @ np.transpose(VISION[vision])).clip(0, 1)
    lightness = 116 * np.cbrt(seen @ [0.2126, 0.7152, 0.0722]) - 16
    assert np.diff(lightness).max() < -15


def test_what_has_no_position_is_a_table():
    warning = patterned({"station": ["007", "=A", "C"]}, ["station"], pattern=PATTERN[:, 1])
    ax = page(warning).axes[0]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["007", "=A", "C"]
    assert ax.collections[0].get_array().tolist() == [[1, 0, 1]]


def test_lead_days_of_a_band_share_one_scale(summer):
    band, _ = issue(summer, clcp.Band())
    width = band.upper - band.lower
    scales = {ax.collections[0].get_clim() for ax in page(band, coasts=False).axes[:3]}
    assert scales == {(width.min().item(), width.max().item())}


def test_what_cannot_be_drawn_is_refused_and_leaves_no_figure(summer, levels):
    cal = issue(summer, clcp.Band())[1]
    for arguments, options, message in [
        ([summer[0].clcp.predict(cal)], {}, "210 panels"),
        ([levels], {"units": "K"}, "takes no units"),
        ([levels], {"show": "width"}, "show='width'"),
        ([levels], {"districts": 3}, "open_regions"),
        ([levels], {"figure": blank().figure}, "no axes yet"),
    ]:
        with pytest.raises(ClcpError, match=message):
            plot.briefing(*arguments, **options)
    assert not pyplot.get_fignums()
