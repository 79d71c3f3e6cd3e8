"""Every scanning mode on every kind of grid. The data is synthetic.

ecCodes places each grid in GRIB 2 and its usual scanning mode. The same cells are then written in
another order, from the corner where that order starts. Each value must come back at its cell.
"""

from itertools import product

import eccodes
import numpy as np
import pytest
import xarray as xr

from clcp_xr import open_forecast
from clcp_xr.errors import ClcpError
from clcp_xr.io.readers.grib.handles import opened
from tests.builders import write
from tests.io.readers.grib.builders import coded

ROWS, COLUMNS = 3, 4
GAUSSIAN = list(eccodes.codes_get_gaussian_latitudes(32))
DEGREES = {"iDirectionIncrementInDegrees": 1.0, "jDirectionIncrementInDegrees": 1.0}
METRES = {"DxInMetres": 90_000, "DyInMetres": 70_000}
POLE = {"latitudeOfSouthernPoleInDegrees": -40.0, "longitudeOfSouthernPoleInDegrees": 10.0}


def conic(latitude):
    secant = {"Latin1InDegrees": latitude, "Latin2InDegrees": 1.2 * latitude}
    return METRES | secant | {"LoVInDegrees": 15.0, "projectionCentreFlag": 128 * (latitude < 0)}


def polar(flag):
    return METRES | {"orientationOfTheGridInDegrees": 340.0, "projectionCentreFlag": flag}


MERCATOR = {"DiInMetres": 90_000, "DjInMetres": 70_000, "LaDInDegrees": 20.0}
AZIMUTHAL = {
    "standardParallelInDegrees": 52.0,
    "centralLongitudeInDegrees": 10.0,
    "xDirectionGridLengthInMetres": 90_000,
    "yDirectionGridLengthInMetres": 70_000,
}
# The templates in GRIB 1 and 2, the keys, and the latitudes of the first and last rows.
GRIDS = {
    "regular": (0, 0, DEGREES, (50.0, 52.0)),
    "rotated": (10, 1, DEGREES | POLE, (-1.0, 1.0)),
    "gaussian": (4, 40, {"N": 32, "iDirectionIncrementInDegrees": 1.0}, GAUSSIAN[12:9:-2]),
    "mercator": (1, 10, MERCATOR, (18.0, None)),
    "lambert": (3, 30, conic(45.0), (50.0, None)),
    "southern lambert": (3, 30, conic(-30.0), (-35.0, None)),
    "polar": (5, 20, polar(0), (55.0, None)),
    "south polar": (5, 20, polar(128), (-65.0, None)),
    "azimuthal": (None, 140, AZIMUTHAL, (50.0, None)),
}


def on_grid(name, edition, values, mode, first, last):
    *templates, keys, (south, north) = GRIDS[name]
    key = "dataRepresentationType" if edition == 1 else "gridDefinitionTemplateNumber"
    grid = {key: templates[edition - 1], **({"shapeOfTheEarth": 0} if edition == 2 else {})}
    grid |= {"Nx": COLUMNS, "Ny": ROWS, **keys, "scanningMode": mode}
    if edition == 2 and templates[1] in (20, 30):
        grid["LaDInDegrees"] = keys.get("Latin1InDegrees", np.copysign(60, south))
    corners = {"First": first} | ({"Last": last} if north or name == "mercator" else {})
    for corner, (latitude, longitude) in corners.items():
        grid[f"latitudeOf{corner}GridPointInDegrees"] = float(latitude)
        grid[f"longitudeOf{corner}GridPointInDegrees"] = float(longitude % 360)
    return coded(values, edition, grid, ROWS * COLUMNS)


def by_eccodes(message):
    with opened(message) as handle:
        return np.array(
            [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes", "values")]
        )


def assert_placed(path, message, expected):
    field = open_forecast(write(path, message)).squeeze()
    found = np.array([*map(np.ravel, xr.broadcast(field, field.latitude, field.longitude))])
    values, north, east = found[:, found[0].argsort()]
    np.testing.assert_array_equal(values, expected[2])
    # GRIB 1 rounds the first point to a thousandth of a degree.
    np.testing.assert_allclose(north, expected[0], atol=3e-3)
    np.testing.assert_allclose((east - expected[1] + 180) % 360 - 180, 0, atol=3e-3)


@pytest.mark.parametrize(
    ("name", "edition"), [(n, e) for n in GRIDS for e in (1, 2) if GRIDS[n][e - 1] is not None]
)
def test_each_value_is_at_its_cell_in_every_scanning_mode(tmp_path, name, edition):
    south, north = GRIDS[name][-1]
    cells = np.arange(ROWS * COLUMNS).reshape(ROWS, COLUMNS)
    expected = by_eccodes(on_grid(name, 2, cells, 64, (south, 358), (north or 20, 361)))
    points = expected[:2].T
    if north:  # a rotated grid states its corners before rotation
        points = np.array(list(product(np.linspace(south, north, ROWS), range(358, 362))))
    # GRIB 1 has no flag for rows that alternate.
    for west, up, by_column, alternating in product((0, 1), (0, 1), (0, 1), range(edition)):
        order = cells[:: 1 if up else -1, :: -1 if west else 1]
        first, last = points[order[0, 0]], points[order[-1, -1]]
        order = (order.T if by_column else order).copy()
        if alternating:
            order[1::2] = order[1::2, ::-1].copy()
        mode = 128 * west + 64 * up + 32 * by_column + 16 * alternating
        message = on_grid(name, edition, order, mode, first, last)
        assert_placed(tmp_path / str(mode), message, expected)
        if (
            north and not alternating and not (by_column and name == "gaussian")
        ):  # here ecCodes follows the flags itself
            direct = by_eccodes(message)
            assert_placed(tmp_path / str(mode), message, direct[:, direct[2].argsort()])


@pytest.mark.parametrize("edition", [1, 2])
def test_a_reduced_grid_in_every_scanning_mode(tmp_path, edition):
    handle = eccodes.codes_grib_new_from_samples(f"reduced_gg_pl_32_grib{edition}")
    counts = eccodes.codes_get_array(handle, "pl")
    eccodes.codes_release(handle)
    size = int(counts.sum())
    plain = {"edition": edition, "size": size, "sample": "reduced_gg_pl_32"}
    expected = by_eccodes(coded(np.arange(size), grid={}, **plain))
    for west, up, alternating in product((0, 1), (0, 1), range(edition)):
        rows = np.split(np.arange(size), counts.cumsum()[:-1])[:: -1 if up else 1]
        rows = [row[:: -1 if west ^ (alternating * n % 2) else 1] for n, row in enumerate(rows)]
        edges = zip(
            (GAUSSIAN[0], GAUSSIAN[-1])[:: -1 if up else 1],
            (0, 357.1875)[:: -1 if west else 1],
            strict=True,
        )
        grid = {"scanningMode": 128 * west + 64 * up + 16 * alternating}
        for corner, (latitude, longitude) in zip(("First", "Last"), edges, strict=True):
            grid[f"latitudeOf{corner}GridPointInDegrees"] = latitude
            grid[f"longitudeOf{corner}GridPointInDegrees"] = float(longitude)
        assert_placed(tmp_path / "a", coded(np.concatenate(rows), grid=grid, **plain), expected)


@pytest.mark.parametrize("edition", [1, 2])
def test_rows_of_unequal_length_on_a_limited_area(tmp_path, edition):
    north, east = np.repeat([41.0, 40.0], [3, 5]), np.array([20.0, 22, 24, 20, 21, 22, 23, 24])
    for west, up, alternating in product((0, 1), (0, 1), range(edition)):
        rows = [row[:: -1 if west else 1] for row in np.split(np.arange(8), [3])]
        first, second = rows[:: -1 if up else 1]
        grid = {"Nj": 2, "pl": [len(first), len(second)], "jDirectionIncrementInDegrees": 1.0}
        grid["scanningMode"] = 128 * west + 64 * up + 16 * alternating
        for corner, cell in {"First": first[0], "Last": second[-1]}.items():
            grid[f"latitudeOf{corner}GridPointInDegrees"] = float(north[cell])
            grid[f"longitudeOf{corner}GridPointInDegrees"] = float(east[cell])
        order = np.r_[first, second[:: -1 if alternating else 1]]
        message = coded(order, edition, grid, 8, "reduced_ll_sfc")
        assert_placed(tmp_path / "a", message, [north, east, np.arange(8)])


def test_runs_scanned_differently_join(tmp_path):
    by_column = coded([1, 4, 2, 5, 3, 6], dataDate=20210702, jPointsAreConsecutive=1)
    forecast = open_forecast(write(tmp_path / "a", coded([1, 2, 3, 4, 5, 6]), by_column))
    assert forecast.squeeze().values.tolist() == [[[1, 2, 3], [4, 5, 6]]] * 2


def test_staggered_rows_are_refused(tmp_path):
    with pytest.raises(ClcpError, match="staggered rows"):
        open_forecast(write(tmp_path / "a", coded(1, scanningMode=8)))
