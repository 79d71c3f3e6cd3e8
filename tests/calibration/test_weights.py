"""Area weights, against the areas of cells on a sphere."""

import numpy as np
import pytest

import clcp_xr as clcp
from clcp_xr.calibration.weights import cell_weights
from clcp_xr.prepare.cases import Naming, find_cases
from tests.gauges import cases


def shares(weights="area", **grid):
    found = cell_weights(find_cases(cases("K", **grid), ["forecast"], Naming()), weights).values
    return found / found.sum()


@pytest.mark.parametrize(
    "longitude", [[0, 1, 2, 358, 359], [-179, -178, 178, 179, 180], [179, 180, -179, -178, -177]]
)
def test_cells_weigh_alike_across_either_seam(longitude):
    np.testing.assert_allclose(shares(latitude=[50.0], longitude=longitude), 0.2)


def test_a_global_grid_with_its_poles_and_a_repeated_meridian():
    edges = np.deg2rad([90, 75, 45, 15, -15, -45, -75, -90])
    expected = np.outer(-np.diff(np.sin(edges)) / 2, [1 / 6, 1 / 3, 1 / 3, 1 / 6])
    found = shares(latitude=np.arange(90.0, -91, -30), longitude=[0, 120, 240, 360])
    np.testing.assert_allclose(found, expected)


def test_rounding_below_zero_is_no_negative_weight():
    grid = {"latitude": np.float32([90, 60, 0])}
    cosines = np.cos(np.deg2rad(cases("K", **grid).latitude))
    np.testing.assert_allclose(shares(cosines, **grid), [0, 1 / 3, 2 / 3], rtol=1e-6)
    with pytest.raises(clcp.ClcpError, match="negative"):
        shares(cosines - 0.01, **grid)
