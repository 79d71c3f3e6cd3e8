"""GeoJSON, read back by shapely and GDAL."""

import geopandas
import numpy as np
import pytest
import shapely
from shapely.geometry import shape

import clcp_xr as clcp
from tests import districts
from tests.io.writers import results
from tests.io.writers.results import IRREGULAR, LEVELS, REGULAR, as_geojson, issued, pairs

GRIDS = REGULAR | IRREGULAR


def checked(geometry):
    """What RFC 7946 asks of a polygon."""
    area = shape(geometry)
    assert area.is_valid and shapely.box(-180, -90, 180, 90).covers(area)
    for polygon in area.geoms:
        assert polygon.exterior.is_ccw and not any(ring.is_ccw for ring in polygon.interiors)
        assert np.abs(np.diff(polygon.exterior.xy[0])).max() <= 180
    return area


def holds(geometry, east, north):
    return shapely.intersects_xy(checked(geometry), (east + 180) % 360 - 180, north)


@pytest.mark.parametrize("name", GRIDS)
def test_every_warned_cell_is_at_its_own_place_and_no_other_is(name, tmp_path):
    grid, east, north = GRIDS[name]
    result = issued(pairs(grid), LEVELS)
    level = result.warning_level.values[0]
    for each in (result, results.read_back(result, tmp_path), result[["warning_level"]]):
        written = as_geojson(each, tmp_path)
        assert [f["properties"]["severity"] for f in written["features"]] == ["yellow", "dark red"]
        for feature in written["features"]:
            warned = level >= feature["properties"]["warning_level"]
            np.testing.assert_array_equal(holds(feature["geometry"], east, north), warned)
        unknown = written["fields"][0]["unknown_area"]
        np.testing.assert_array_equal(holds(unknown, east, north), np.isnan(level))


@pytest.mark.parametrize("name", GRIDS)
def test_the_cells_of_a_band_tile_the_grid(name, tmp_path):
    grid, east, north = GRIDS[name]
    band = issued(pairs(grid), clcp.Band())
    features = as_geojson(band, tmp_path)["features"]
    assert len(features) == east.size
    for feature in features:
        (upper,) = band.upper.values[0][holds(feature["geometry"], east, north)]
        assert feature["properties"]["upper"] == (None if np.isnan(upper) else upper)
    (whole,) = as_geojson(band.assign(warning=band.upper.fillna(0) * 0 + 1), tmp_path)["features"]
    area = checked(whole["geometry"])
    assert not any(polygon.interiors for polygon in area.geoms) and len(area.geoms) <= 2
    assert sum(shape(each["geometry"]).area for each in features) == pytest.approx(area.area)


def test_each_lead_has_its_interval_and_the_promise(tmp_path):
    ds = results.lead_days()
    result = issued(ds, clcp.Mask(above=float(ds.truth.quantile(0.1))))
    for each in (result, results.read_back(result, tmp_path, mask_and_scale=False)):
        said = [feature["properties"] for feature in as_geojson(each, tmp_path)["features"]]
        assert [(p["valid_start"], p["valid_end"], p["promise"]) for p in said] == [
            ("2020-07-12T00:00:00Z", "2020-07-12T12:00:00Z", result.promise),
            ("2020-07-12T12:00:00Z", "2020-07-13T12:00:00Z", result.promise),
        ]
    assert list(geopandas.read_file(tmp_path / "w.geojson").step) == [12, 36]


def test_a_selected_level_keeps_its_number(tmp_path):
    red = issued(pairs(), LEVELS).sel(severity="dark red")
    (feature,) = as_geojson(red, tmp_path)["features"]
    assert (feature["properties"]["warning_level"], feature["properties"]["source"]) == (
        2,
        "synthetic",
    )


def test_a_day_that_is_unknown_does_not_pass_for_a_quiet_one(tmp_path):
    result = issued(pairs(), gap=False)
    quiet = as_geojson(result.assign(warning=result.warning * 0), tmp_path)
    assert quiet["features"] == [] and quiet["promise"] == result.promise
    assert quiet["fields"][0]["valid_end"] == "2020-08-09T00:00:00Z"
    with pytest.warns(clcp.ClcpWarning, match="unknown in every cell"):
        as_geojson(result.assign(warning=result.warning * np.nan), tmp_path)


def test_stations_are_points_with_their_levels_side_by_side(tmp_path):
    result = issued(pairs(results.STATIONS, days=80), LEVELS)
    result.warning_level[0, 1:] = [2, 0]
    for each in (result, results.read_back(result, tmp_path)):
        features = as_geojson(each, tmp_path)["features"]
        places = [f["geometry"] and f["geometry"]["coordinates"] for f in features]
        assert places == [[10.2, 36.8], [-170, -17.5], None]
        said = [
            [f["properties"][n] for n in ("station", "warning_level", "severity")] for f in features
        ]
        assert said == [["007", None, None], ["=1+1", 2, "dark red"], ['Béja, "Nord"', 0, "none"]]
        assert features[1]["properties"]["probability_yellow"] == result.probability[0, 0, 1]
    (one,) = as_geojson(result.isel(time=0, station=1), tmp_path)["features"]
    assert one == features[1]
    with pytest.raises(clcp.ClcpError, match="no latitude"):
        as_geojson(result.drop_vars("latitude"), tmp_path)


def test_districts_have_their_own_outlines(tmp_path):
    result = issued(districts.pairs().clcp.aggregate(districts.regions(), "max"), gap=False)
    for each in (result, results.read_back(result, tmp_path), result.sel(region="east")):
        features = as_geojson(each, tmp_path)["features"]
        assert len(features) == each.warning.size
        for feature in features:
            name = feature["properties"]["region"]
            assert checked(feature["geometry"]).equals(districts.HALVES[name])
            assert feature["properties"]["warning"] == result.warning.sel(region=name).item()
