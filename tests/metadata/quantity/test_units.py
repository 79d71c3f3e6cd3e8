"""Spellings, differences, wrapped numbers, and values on a threshold. The data is synthetic."""

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import clcp_xr as clcp
from tests.gauges import cases, gauge, hourly, marked, run

RISK = {"alpha": 0.2, "delta": 0.2}
DIFFERENCE = {"units_metadata": "temperature: difference"}


@pytest.mark.parametrize(
    ("value", "spelling", "expected", "units"),
    [
        (10, "deg. C", 283.15, "K"),
        (10, "ºC", 50, "Deg. F"),
        (100, "0.1 degC", 283.15, "k"),
        (1000, "mb", 1e5, "Pa"),
        (1000, "HPA", 1000, "Millibars"),
        (36, "KT", 18.52, "ms-1"),
        (10, "Knots", 18.52, "kmh"),
        (10, "M/S", 36, "km/h"),
        (10, "kgm-2", 1, "cm"),
        (10, "l/m²", 10, "MM"),
        (6, "mm/3hr", 2, "mm/h"),
        (36, "mm/10min", 0.06, "kgm-2s-1"),
        (90, "Degree true", np.pi / 2, "radian"),
        (80, "pct", 0.8, "fraction"),
    ],
)
def test_usual_spellings(value, spelling, expected, units):
    ds = clcp.pair(run(value, [24], units=spelling), hourly(0, units=units))
    np.testing.assert_allclose(ds.forecast, expected, rtol=1e-9)


def test_an_angle_is_no_share():
    with pytest.raises(clcp.ClcpError, match="cannot be converted"):
        clcp.pair(run(80, [24], units="%"), hourly(0, units="degree"))


@pytest.mark.parametrize(
    "marks", [DIFFERENCE, {"standard_name": "air_temperature_anomaly"}, {"long_name": "T anomaly"}]
)
def test_differences_convert_with_no_offset(marks):
    ds = clcp.pair(run(9, [24], units="degF", **marks), hourly(0, units="K", **marks))
    np.testing.assert_allclose(ds.forecast, 5)
    with pytest.raises(clcp.ClcpError, match="the truth does not say"):
        clcp.pair(run(9, [24], units="degF", **marks), hourly(0, units="K"))


def test_thresholds_given_values_and_new_days_are_differences_too(tmp_path):
    plain = cases("K")
    ds = marked(plain, DIFFERENCE)
    expected = plain.clcp.predict(plain.clcp.calibrate(clcp.Mask(above=2), **RISK))
    ds.clcp.calibrate(clcp.Mask(above="3.6 degF"), **RISK).save(tmp_path / "heat.nc")
    new = plain.forecast.assign_attrs(units="degC").to_dataset()
    found = new.clcp.predict(clcp.load(tmp_path / "heat.nc"))
    np.testing.assert_allclose(found.probability, expected.probability)

    edges = {"lower": -1, "median": 0, "upper": 1}
    for name, shift in edges.items():
        ds[name] = (plain.forecast.mean("number") + shift).assign_attrs(units="degC")
    given = clcp.Given(**{name: name for name in edges})
    band = ds.clcp.predict(ds.clcp.calibrate(clcp.Band(), given, **RISK))
    np.testing.assert_allclose(band["median"], ds["median"])
    assert band.upper.units_metadata == "temperature: difference"


def test_pint_quantities_keep_their_units():
    ds = cases("degC", mean=30)
    kelvin = ds.forecast.copy(data=pint.Quantity(ds.forecast.values + 273.15, "K")).drop_attrs()
    celsius = ds.truth.copy(data=pint.Quantity(ds.truth.values, "degC")).drop_attrs()
    paired = clcp.pair(kelvin, celsius)
    np.testing.assert_allclose(paired.forecast, ds.forecast)
    wrapped = xr.Dataset({"forecast": kelvin, "truth": celsius})
    found = wrapped.clcp.calibrate(clcp.Mask(above=pint.Quantity(86, "degF")), **RISK)
    np.testing.assert_allclose(found.lam, ds.clcp.calibrate(clcp.Mask(above=30), **RISK).lam)


@pytest.mark.parametrize("dtype", ["Float64", "Float32", "Int64", object])
def test_nullable_columns(dtype):
    column = pd.Series([1.0, None, 3.0], gauge([0, 0, 0]).indexes["time"], dtype)
    truth = clcp.open_truth(column.to_frame("rain").to_xarray())
    np.testing.assert_array_equal(truth.values, [1, np.nan, 3])


@pytest.mark.parametrize("side", ["above", "below"])
@pytest.mark.parametrize(("kept", "held"), [("f8", "f8"), ("f4", "f4"), ("f4", "f8")])
@pytest.mark.parametrize(
    ("limit", "original", "units", "scale", "offset"),
    [
        (90, "degF", "degC", 1 / 1.8, -32 / 1.8),
        (91, "degF", "K", 1 / 1.8, 273.15 - 32 / 1.8),
        (34, "knot", "m s-1", 1852 / 3600, 0),
        (21, "mm", "m", 0.001, 0),
    ],
)
def test_a_value_on_the_threshold_is_no_event(
    side, kept, held, limit, original, units, scale, offset
):
    whole = cases(original, mean=limit).round()
    ds = (whole.astype(kept) * scale + offset).astype(held)
    ds = marked(ds, units=units)
    calibration = ds.clcp.calibrate(clcp.Mask(**{side: f"{limit} {original}"}), **RISK)
    later = ds.assign_coords(time=ds.time + np.timedelta64(99, "D"))
    report = later.clcp.verify(calibration)
    events = whole.truth > limit if side == "above" else whole.truth < limit
    np.testing.assert_allclose(report.hits + report.misses, events.mean("station"), atol=1e-6)


@pytest.mark.parametrize(("truth_units", "scale"), [("K", 100), ("%", 1)])
def test_given_per_cents_are_not_fractions_unless_inherited(truth_units, scale):
    ds = cases(truth_units, mean=80)
    chance = 0.009 / (1 + np.exp(80 - ds.forecast.mean("number")))
    ds["p"] = (scale * chance).assign_attrs(units="%")
    calibration = ds.clcp.calibrate(clcp.Mask(above=80), clcp.Given(probability="p"), **RISK)
    np.testing.assert_allclose(ds.clcp.predict(calibration).probability, chance, rtol=1e-6)


@pytest.mark.parametrize(
    ("labels", "units"),
    [(np.deg2rad([40.5, -3]), "radian"), (["40.5N", "3° S"], ""), (["40.5", "-3"], "")],
)
def test_places_come_out_in_degrees(labels, units):
    place = ("cell", labels, {"standard_name": "latitude", "units": units})
    truth = gauge([1]).expand_dims(cell=2).assign_coords(clat=place)
    assert clcp.open_truth(truth).latitude.values.tolist() == [40.5, -3]


def test_a_place_that_is_no_number_is_refused():
    with pytest.raises(clcp.ClcpError, match="latitude 'north'"):
        clcp.open_truth(gauge([1]).expand_dims(latitude=["north"]))
