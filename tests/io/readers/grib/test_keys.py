"""Choosing among GRIB messages, and telling apart those that look alike. All are synthetic."""

import numpy as np
import pytest

from clcp_xr import open_forecast
from clcp_xr.errors import ClcpError, ClcpWarning
from tests.builders import write
from tests.io.readers.grib.builders import coded

MEMBER = {"productDefinitionTemplateNumber": 1}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"number": 2, "dataDate": 20210702}, [22]),
        ({"number": "2", "validityDate": "20210701"}, [12]),
        ({"perturbationNumber": range(2), "day": np.int64(1)}, [10, 11]),
        ({"number": [0, 2], "centre": 98, "level": "2", "stepRange": 6}, [10, 12, 20, 22]),
        ({"number": 1, "centre": "ecmf", "gridType": "regular_ll"}, [11, 21]),
    ],
)
def test_any_key_chooses_as_a_number_text_or_list(tmp_path, keys, expected):
    fields = [
        coded(10 * day + n, **MEMBER, paramId=167, step=6, number=n, dataDate=20210700 + day)
        for day in (1, 2)
        for n in range(3)
    ]
    forecast = open_forecast(write(tmp_path / "a", *fields), grib_keys=keys)
    assert np.unique(forecast).tolist() == expected


def test_keys_can_choose_the_variable_and_a_wrong_value_shows_the_right_ones(tmp_path):
    path = write(tmp_path / "a", coded(1, paramId=165), coded(2, paramId=166))
    assert open_forecast(path, grib_keys={"shortName": "10v"}).name == "v10"
    with pytest.raises(ClcpError, match="what is there: parameterNumber 2, 3"):
        open_forecast(path, grib_keys={"parameterNumber": 4})
    with pytest.raises(ClcpError, match="Give a dict"):
        open_forecast(path, grib_keys="level=10")


@pytest.mark.parametrize(
    ("key", "values", "common"),
    [
        ("bottomLevel", (30, 60), {"typeOfLevel": "heightAboveGroundLayer", "topLevel": 0}),
        ("generatingProcessIdentifier", (81, 96), {}),
        ("generatingProcessIdentifier", (81, 96), {"edition": 1}),
        ("subCentre", (1, 2), {}),
        ("typeOfEnsembleForecast", (0, 1), MEMBER),
        ("derivedForecast", (0, 4), {"productDefinitionTemplateNumber": 2}),
        ("constituentType", (60001, 60002), {"productDefinitionTemplateNumber": 40}),
        ("parameterNumber", (250, 251), {"centre": "kwbc"}),
    ],
)
def test_a_refusal_names_the_key_that_then_chooses(tmp_path, key, values, common):
    fields = [coded(280 + n, **common, **{key: value}) for n, value in enumerate(values)]
    path = write(tmp_path / "a", *fields)
    with pytest.raises(ClcpError, match=rf"grib_keys={{'{key}': {values[0]}"):
        open_forecast(path)
    assert (open_forecast(path, grib_keys={key: values[1]}) == 281).all()


def test_two_nameless_parameters_are_not_steps_of_one(tmp_path):
    fields = [coded(1, parameterNumber=250 + n, step=6 * n) for n in (0, 1)]
    with pytest.raises(ClcpError, match="several values of parameterNumber"):
        open_forecast(write(tmp_path / "a", *fields))


@pytest.mark.parametrize(
    ("members", "labels"),
    [([(2, 2), (2, 1), (1, 0), (3, 1), (3, 2)], [-2, -1, 0, 1, 2]), ([(2, 1), (3, 2)], [1, 2])],
)
def test_members_take_a_sign_only_where_they_share_a_number(tmp_path, members, labels):
    fields = [
        coded(value, **MEMBER, typeOfEnsembleForecast=sign, perturbationNumber=number)
        for value, (sign, number) in enumerate(members)
    ]
    forecast = open_forecast(write(tmp_path / "a", *fields))
    assert forecast.number.values.tolist() == labels
    assert forecast[0, :, 0, 0, 0].values.tolist() == list(range(len(members)))


def test_a_lagged_ensemble_is_called_one(tmp_path):
    fields = [coded(n, **MEMBER, number=n, dataTime=n // 3 * 600) for n in range(6)]
    with pytest.warns(ClcpWarning, match="lagged ensemble"):
        forecast = open_forecast(write(tmp_path / "a", *fields))
    np.testing.assert_array_equal(forecast.mean("number")[:, 0, 0, 0], [1, 4])
