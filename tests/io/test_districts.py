"""`open_regions`, on made-up outlines and on real files."""

import json
import sqlite3
import sys
import zipfile
from contextlib import closing

import geopandas
import pytest
import shapely
from shapely import LineString, Point, Polygon, box

from clcp_xr import ClcpError, ClcpWarning, open_regions
from tests.districts import HALVES, frame

pytestmark = pytest.mark.filterwarnings("error::clcp_xr.ClcpWarning")


def shapes(districts):
    return geopandas.GeoDataFrame.from_features(districts).set_index("name").geometry


@pytest.mark.parametrize("crs", [4326, 3857])
@pytest.mark.parametrize("name", ["d.geojson", "d.shp", "d.shp.zip", "d.gpkg"])
def test_each_format_in_any_projection(tmp_path, name, crs):
    frame().to_crs(crs).to_file(tmp_path / name)
    found = shapes(open_regions(tmp_path / name, "NAME"))
    assert list(found.index) == list(HALVES)
    assert all((found[own] ^ HALVES[own]).area < 1e-9 for own in HALVES)


def test_layers_are_chosen(tmp_path):
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        for layer, outline in HALVES.items():
            frame({layer: outline}).to_file(tmp_path / "d.gpkg", layer=layer)
            frame({layer: outline}).to_file(tmp_path / f"{layer}.shp")
            for part in tmp_path.glob(f"{layer}.*"):
                archive.write(part, f"maps/{part.name}")
    for path in (tmp_path / "d.gpkg", tmp_path / "d.zip"):
        assert open_regions(path, layer="east").names == ["east"]
        with pytest.raises(ClcpError, match=r"'east', 'west'.*layer="):
            open_regions(path)


def test_shared_null_and_numeric_names():
    boxes = [box(x, 0, x + 1, 1) for x in (0, 2, 4)]
    given = geopandas.GeoDataFrame({"name": [7, None, 7]}, geometry=boxes, crs=4326)
    with pytest.warns(ClcpWarning, match="joined.*'7'"), pytest.warns(match="'unnamed 2'"):
        assert shapes(open_regions(given)).area.to_dict() == {"7": 2, "unnamed 2": 1}


def test_a_bow_tie_keeps_both_halves_and_a_hole_stays():
    outlines = {
        "tie": Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]),
        "ring": box(5, 0, 8, 3) - box(6, 1, 7, 2),
    }
    districts = open_regions(frame(outlines))
    assert shapes(districts).area.tolist() == [2, 8] and shapes(districts).is_valid.all()
    centre = districts.features[1]["properties"]
    assert outlines["ring"].contains(Point(centre["longitude"], centre["latitude"]))


def test_outlines_are_cut_at_the_date_line():
    expected = box(170, 0, 180, 5) | box(-180, 0, -170, 5)
    past = frame({"a": box(170, 0, 190, 5)})
    for given in (past, past.to_crs(3832)):
        assert (shapes(open_regions(given))["a"] ^ expected).area < 1e-6
    with pytest.warns(ClcpWarning, match="short way"):
        assert shapes(open_regions(frame({"a": box(170, 0, -170, 5)})))["a"].equals(expected)
    cap = shapes(open_regions(frame({"a": Point(0, 0).buffer(1e6)}, crs=3413)))["a"]
    assert shapely.intersects_xy(cap, [-179, 0, 100, 0], [85, 89, 85, 75]).tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize(
    ("given", "name", "cause"),
    [
        (frame(), "title", r"not among the fields \['name'\]"),
        (frame().assign(Name="x"), "NAME", "could be any of"),
        (frame().assign(name=None), "name", "empty throughout"),
        (frame({"a": Point(0, 0)}), "name", "'a' is a Point"),
        (frame({"a": LineString([(0, 0), (1, 1)])}), "name", "'a' is a LineString"),
        (frame({"a": box(0, 0, 5e5, 5e6)}, crs=None), "name", "projection is missing"),
        (frame({}), "name", "no outline"),
        ("absent.geojson", "name", "no file"),
        (3, "name", "from this int"),
    ],
)
def test_refusals(given, name, cause):
    with pytest.raises(ClcpError, match=cause):
        open_regions(given, name)


def test_no_reference_is_followed(tmp_path, server):
    frame().to_file(server.folder / "d.geojson")
    url = f"{server.url}/d.geojson"
    source = f"<OGRVRTLayer name='d'><SrcDataSource>/vsicurl/{url}</SrcDataSource></OGRVRTLayer>"
    virtual = f"<OGRVRTDataSource>{source}</OGRVRTDataSource>"
    linked = frame().__geo_interface__ | {"crs": {"type": "link", "properties": {"href": url}}}
    texts = dict.fromkeys(["a.vrt", "a.geojson", "a.shp", "a.gpkg"], virtual)
    for name, text in (texts | {"linked.geojson": json.dumps(linked)}).items():
        (tmp_path / name).write_text(text)
        with pytest.raises(ClcpError, match="not followed"):
            open_regions(tmp_path / name)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for suffix in ("shp", "shx", "dbf"):
            archive.writestr(f"a.{suffix}", virtual)
    frame().to_file(tmp_path / "b.gpkg")
    with closing(sqlite3.connect(tmp_path / "b.gpkg")) as database:
        database.execute("CREATE VIRTUAL TABLE notes USING fts5(text)")
    for given, cause in (
        (tmp_path / "a.zip", "not a shapefile"),
        (tmp_path / "b.gpkg", "virtual table"),
        (url, "no file"),
    ):
        with pytest.raises(ClcpError, match=cause):
            open_regions(given)
    assert not server.requests


def test_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(ClcpError, match=r"clcp_xr\[geo\]"):
        open_regions("d.geojson")


def test_real_files(real_data):
    with pytest.warns(ClcpWarning, match="'unnamed 1'"):
        tunisia = open_regions(real_data / "regions/tunisia_governorates.geojson")
    assert len(tunisia) == 24 and "Gabès" in tunisia.names
    path = real_data / "regions/ne_110m_admin_0_countries.zip"
    expected = shapely.area(geopandas.read_file(path).geometry.values)
    assert shapes(open_regions(path)).area.tolist() == pytest.approx(expected, rel=1e-4)
