"""Percentiles, probabilities and radar mosaics in GRIB. Synthetic, but for the real files."""

import numpy as np
import pytest

from clcp_xr import open_forecast, open_truth
from clcp_xr.errors import ClcpError, ClcpWarning
from tests.builders import write
from tests.io.readers.grib.builders import coded, rain

RELATION = "spp__relative_to_threshold"


def event(kind, digits, decimals=0):
    side = "Lower" if kind in (0, 2, 3) else "Upper"
    limit = {f"scaleFactorOf{side}Limit": decimals, f"scaledValueOf{side}Limit": digits}
    return {"probabilityType": kind, **limit}


def t2m(value, template, **keys):
    return coded(value, paramId=167, productDefinitionTemplateNumber=template, **keys)


def test_percentiles_lie_along_their_own_dimension(tmp_path):
    fields = [
        rain(day + p / 10, "0-24", 10, percentileValue=p, dataDate=20210700 + day)
        for day in (1, 2)
        for p in (90, 10, 50)
    ]
    forecast = open_forecast(write(tmp_path / "a", *fields))
    assert forecast.dims == ("time", "step", "percentile", "latitude", "longitude")
    assert forecast.percentile.values.tolist() == [10, 50, 90]
    assert (forecast.percentile.units, forecast.units) == ("%", "kg m**-2")
    assert forecast[:, 0, :, 0, 0].values.tolist() == [[2, 6, 10], [3, 7, 11]]
    median = open_forecast(tmp_path, grib_keys={"percentileValue": 50})
    assert (median.percentile.item(), median[:, 0, 0, 0].values.tolist()) == (50, [6, 7])
    with pytest.warns(ClcpWarning, match="missing.*2021-07-02"):
        open_forecast(write(tmp_path / "a", *fields[:-1]))


def test_quantiles_are_percentiles(tmp_path):
    fields = [t2m(280 + q, 86, totalNumberOfQuantiles=4, quantileValue=q) for q in (1, 3)]
    assert open_forecast(write(tmp_path / "a", *fields)).percentile.values.tolist() == [25, 75]


@pytest.mark.parametrize(
    ("kind", "relation"),
    [(0, "less_than"), (1, "greater_than"), (3, "greater_than"), (4, "less_than")],
)
def test_probabilities_lie_along_their_thresholds(tmp_path, kind, relation):
    # ecCodes has a name of its own for the chance of frost.
    fields = [t2m(80, 5, **event(kind, 27315, 2)), t2m(30, 5, **event(kind, 3, -2))]
    for variable in (None, "t2m", "2t"):
        forecast = open_forecast(write(tmp_path / "a", *fields), variable)
        assert forecast.threshold.values.tolist() == [273.15, 300]
        assert (forecast.threshold.units, forecast.threshold.attrs[RELATION]) == ("K", relation)
        assert forecast.units == "%"
        assert "standard_name" not in forecast.attrs
        assert forecast[0, 0, :, 0, 0].values.tolist() == [80, 30]


def test_one_probability_keeps_its_threshold_and_its_own_name(tmp_path):
    path = write(tmp_path / "a", coded(80, paramId=131060, stepRange="0-24"))
    for variable in (None, "tpg1"):
        forecast = open_forecast(path, variable)
        assert (forecast.name, forecast.units) == ("tpg1", "%")
        assert (forecast.threshold.values.tolist(), forecast.threshold.units) == ([1], "kg m**-2")


def test_a_window_takes_its_own_probabilities(tmp_path):
    parts = [rain(9, f"{s - 6}-{s}", 9, **event(1, n)) for s in (6, 12) for n in (1, 2, 5)]
    whole = [rain(60 - n, "0-12", 9, **event(1, n)) for n in (5, 10)]
    path = write(tmp_path / "a", *parts, *whole)
    forecast = open_forecast(path, window=("0h", "12h"), reduce="sum")
    assert forecast.threshold.values.tolist() == [5, 10]
    assert forecast[0, :, 0, 0].values.tolist() == [55, 50]


@pytest.mark.filterwarnings("error")
def test_a_probability_of_another_name_is_not_missed(tmp_path):
    path = write(tmp_path / "a", rain(3, "0-24"), coded(80, paramId=131060, stepRange="0-24"))
    assert (open_forecast(path, "tp") == 3).all()


def test_the_chance_of_a_range_is_no_amount_and_has_no_threshold(tmp_path):
    first, second = (rain(80, f"0-{6 * n}", 9, **event(2, n)) for n in (1, 2))
    forecast = open_forecast(write(tmp_path / "a", first))
    assert forecast.units == "%"
    assert "threshold" not in forecast.coords
    with pytest.raises(ClcpError, match="several values of lowerLimit"):
        open_forecast(write(tmp_path / "a", first, second))


def test_products_of_one_quantity_are_kept_apart(tmp_path):
    above, below = (t2m(40 + kind, 5, **event(kind, 290)) for kind in (1, 0))
    median = t2m(285, 6, percentileValue=50)
    with pytest.raises(ClcpError, match="several values of probabilityType"):
        open_forecast(write(tmp_path / "a", above, below))
    with pytest.raises(ClcpError, match=r"productDefinitionTemplateNumber: \[5, 6\]"):
        open_forecast(write(tmp_path / "a", above, median))
    path = write(tmp_path / "a", median, above, t2m(284, 0))
    with pytest.warns(ClcpWarning, match="'productDefinitionTemplateNumber': 6"):
        assert (open_forecast(path) == 284).all()
    assert (open_forecast(path, grib_keys={"productDefinitionTemplateNumber": 6}) == 285).all()


def radar(values, category, number, **keys):
    parameter = {"discipline": 209, "parameterCategory": category, "parameterNumber": number}
    return coded(values, centre=161, **parameter, **keys)


@pytest.mark.parametrize(
    ("category", "number", "values", "units"),
    [
        (6, 1, [0, 2, -1, -3, 20, 0], "mm h-1"),
        (6, 37, [0, 2, -1, -3, 20, 0], "mm"),
        (10, 0, [-3, -1, -99, -999, 20, 0], "dBZ"),
    ],
)
def test_cells_that_no_radar_sees_are_missing(tmp_path, category, number, values, units):
    truth = open_truth(write(tmp_path / "a", radar(values, category, number)))
    np.testing.assert_array_equal(truth.values.ravel(), [*values[:2], np.nan, np.nan, 20, 0])
    assert truth.units == units


@pytest.mark.parametrize(("number", "hours"), [(2, 1), (6, 24), (37, 1), (39, 6), (45, 0.25)])
def test_radar_totals_cover_their_hours(tmp_path, number, hours):
    truth = open_truth(write(tmp_path / "a", radar(1, 6, number)))
    assert (truth.cell_methods, truth.interval.item()) == ("time: sum", 3600 * hours)
    assert truth.time == np.datetime64("2021-07-01")


def test_real_probabilities_of_snow(formats):
    forecast = open_forecast(formats / "nbm_snow_probabilities.grib2", "unknown").squeeze()
    assert dict(forecast.sizes) == {"threshold": 3, "y": 1597, "x": 2345}
    assert (forecast.units, forecast.threshold.units) == ("%", "m")
    values = forecast.values
    assert (values.min(), values.max()) == (0, 18)
    assert values.mean(dtype=float) == pytest.approx(0.00019243616)
    assert (np.diff(values, axis=0) <= 0).all()


def test_a_real_file_under_bzip2(formats):
    values = open_forecast(formats / "icon_eu_2t.grib2.bz2", "t2m").values.squeeze()
    assert values.shape == (657, 1097)
    found = [values.min(), values.mean(dtype=float), values.max()]
    assert found == pytest.approx([269.1814, 288.91063, 309.81812])
