"""`within=`, against the haversine formula and a literal search. The data is synthetic."""

from math import asin, cos, floor, radians, sin, sqrt

import numpy as np
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import clcp_xr as clcp
from tests import synthetic
from tests.literal import typed
from tests.synthetic import PROBABILITY, alphas, deltas, tied_cases

pytestmark = pytest.mark.filterwarnings("ignore::clcp_xr.ClcpWarning")
NEAR, TENTHS = clcp.Mask(above=0.5, within="150 km"), [i / 10 for i in range(11)]


def kilometres(first, second):
    (north, east), (to_north, to_east) = (map(radians, place) for place in (first, second))
    term = sin((to_north - north) / 2) ** 2
    term += cos(north) * cos(to_north) * sin((to_east - east) / 2) ** 2
    return 2 * 6371.0088 * asin(sqrt(term))


@st.composite
def placed_cases(draw):
    """Stations around Greenwich, the date line or the pole."""
    ds = draw(tied_cases())
    north, east = draw(st.sampled_from([(50, 359), (-20, 179), (87, 0)]))
    random, count = np.random.default_rng(draw(st.integers(0, 99))), ds.sizes["cell"]
    latitude = north + 3 * random.random(count)
    longitude = (east + (360 if north > 80 else 3) * random.random(count)) % 360
    return ds.assign_coords(latitude=("cell", latitude), longitude=("cell", longitude))


def neighbours(ds):
    places = list(zip(ds.latitude.values.ravel(), ds.longitude.values.ravel(), strict=True))
    return np.array([[kilometres(a, b) <= 150.015 for b in places] for a in places])


def missed(near, warned, event):
    return int((event & ~(near & warned).any(axis=1)).sum())


def searched(near, p, truth, alpha):
    event = (truth > 0.5) & ~np.isnan(p)
    for lam in TENTHS if event.any() else ():
        warned = np.array([value == value and typed(value) >= 1 - typed(lam) for value in p])
        if missed(near, warned, event) <= typed(alpha) * int(event.sum()):
            return lam
    return np.nan


@given(placed_cases(), alphas)
def test_critical_values_equal_a_literal_search(ds, alpha):
    near, days = neighbours(ds), zip(ds.p.values, ds.truth.values, strict=True)
    expected = [searched(near, p, truth, alpha) for p, truth in days]
    assume(not np.isnan(expected).all())
    calibration = ds.clcp.calibrate(NEAR, PROBABILITY, alpha=alpha, delta=0.5)
    np.testing.assert_allclose(calibration.critical, expected, atol=1e-6)


@settings(max_examples=8)
@given(placed_cases(), alphas, deltas)
def test_leaving_each_out_in_turn_few_exceed(ds, alpha, delta):
    events = (ds.truth > 0.5) & ds.p.notnull()
    ds, events = (data.isel(time=events.any("cell")) for data in (ds, events))
    count, exceeded, near = ds.sizes["time"], 0, neighbours(ds)
    assume(count * typed(delta) >= 1 and count > 1)
    for day, event in enumerate(events.values):
        calibration = ds.drop_isel(time=day).clcp.calibrate(
            NEAR, PROBABILITY, alpha=alpha, delta=delta
        )
        warned = ds.isel(time=day).clcp.predict(calibration).warning.values == 1
        exceeded += missed(near, warned, event) > typed(alpha) * int(event.sum())
    assert exceeded <= floor(typed(delta) * count)


def test_on_a_global_grid_verify_counts_by_neighbourhoods():
    random, grid = (
        np.random.default_rng(0),
        {"latitude": [89.5, 88, 70], "longitude": np.arange(0, 360, 3)},
    )
    p = random.random((12, 3, 120)) ** 6
    fields = {"p": p, "truth": (random.random(p.shape) < p / 4) * 1.0}
    ds = xr.Dataset(
        {n: (("time", *grid), a) for n, a in fields.items()}, {"time": synthetic.days(12), **grid}
    )
    calibration = ds.chunk(longitude=50).clcp.calibrate(NEAR, PROBABILITY, alpha=0.1, delta=0.2)
    report, flat = ds.clcp.verify(calibration), ds.stack(cell=list(grid))
    near, event = neighbours(flat), flat.truth.values > 0.5
    warned = ds.clcp.predict(calibration).warning.values.reshape(12, -1) == 1
    np.testing.assert_allclose(
        report.misses * 360, [missed(near, *day) for day in zip(warned, event, strict=True)]
    )
    false = sum(missed(near, *day) for day in zip(event, warned, strict=True))
    np.testing.assert_allclose(report.false_alarm_ratio, false / warned.sum())
    np.testing.assert_allclose(calibration.cost.false_alarm_ratio, false / warned.sum())
    assert "comes within 150 km of at least 90% of the cells" in calibration.promise


def test_a_warning_in_another_region_catches_nothing():
    """That region has a λ of its own, so it may well not be warned."""
    ds = synthetic.table(p=[[0.2, 0.9, 0.4, 0.6]] * 9, truth=[[0.0, 1, 1, 0]] * 9)
    metres = {"units": "m"}
    ds = ds.assign_coords(x=("cell", np.arange(4) * 150e3, metres), y=("cell", np.zeros(4), metres))
    rule, halves = {"alpha": 0, "delta": 0.2}, xr.DataArray(list("aabb"), dims="cell")
    for by, expected in ((None, 0.9), (halves, [0.9, 0.6]), ("cell", [np.nan, 0.9, 0.4, np.nan])):
        found = ds.clcp.calibrate(NEAR, PROBABILITY, by=by, small_groups="unknown", **rule)
        np.testing.assert_array_equal(found.probability_threshold, expected)


@pytest.mark.parametrize("within", [25, "25", "-1 km", "25 K", "0 km"])
def test_a_tolerance_is_a_distance_with_units(within):
    with pytest.raises(clcp.ClcpError, match="not a distance"):
        clcp.Mask(above=1, within=within)


def test_cells_without_places_are_refused():
    with pytest.raises(clcp.ClcpError, match="Add latitude and longitude"):
        synthetic.table(p=[[0.5]], truth=[[1.0]]).clcp.calibrate(
            NEAR, PROBABILITY, alpha=0, delta=0.5
        )
