import numpy as np
import pandas as pd
import pytest
import xarray as xr

import clcp_xr as clcp
from recipes import real_cases
from recipes.paper import methods, networks

QUANTILES = clcp.Given(lower="lower", median="median", upper="upper")
PROBABILITY = clcp.Given(probability="probability")


@pytest.fixture(scope="module")
def parts():
    """Synthetic stations whose errors share a daily part. One has only 5 calibration days."""
    random = np.random.default_rng(0)
    truth = random.normal(size=(79, 1)) + random.normal(size=(79, 30))
    truth[5:39, 0] = np.nan
    dims, ones = ("time", "station"), np.ones(truth.shape)
    fields = {"truth": truth, "lower": -ones, "median": 0 * ones, "upper": ones}
    ds = xr.Dataset(
        {name: (dims, values, {"units": "K"}) for name, values in fields.items()},
        {"time": pd.date_range("2020", periods=79), "station": np.arange(30)},
    ).assign(probability=(dims, random.uniform(size=truth.shape)))
    return ds.isel(time=slice(39)), ds.isel(time=slice(39, None))


def test_per_cell_bands_are_split_conformal_intervals(parts):
    calib, test = parts
    sets, borrowed = methods.issued_sets(clcp.Band(), QUANTILES, calib, test)
    half_width = np.sort(abs(calib.truth.values), axis=0)[36 - 1]  # ⌈0.9 × 40⌉
    half_width[0] = sets["risk control"].upper[0, 0]
    np.testing.assert_allclose(sets["per-cell"].upper[0], half_width)
    assert borrowed == pytest.approx(1 / 30)
    loss = methods.judged(clcp.Band(), sets["per-cell"], test).loss
    np.testing.assert_allclose(loss, (abs(test.truth.values) > half_width).mean(axis=1))


def test_per_cell_masks_take_each_cells_own_event_days(parts):
    calib, test = parts
    sets, _ = methods.issued_sets(clcp.Mask(above=0), PROBABILITY, calib, test)
    for cell in range(1, 30):
        seen = np.sort(calib.probability.values[calib.truth.values[:, cell] > 0, cell])
        least = seen[(len(seen) + 1) // 10 - 1]
        expected = test.probability.values[:, cell] >= least
        np.testing.assert_array_equal(sets["per-cell"].warning[:, cell], expected)


@pytest.mark.parametrize(
    ("task", "model"), [(clcp.Band(), QUANTILES), (clcp.Mask(above=1.5), PROBABILITY)]
)
def test_whole_field_methods_are_judged_as_verify_judges_them(parts, task, model):
    calib, test = parts
    days = methods.compare(task, model, [(0, calib, test)])
    for method, rule in {"CLCP": {"delta": 0.1}, "risk control": {"control": "mean"}}.items():
        report = test.clcp.verify(calib.clcp.calibrate(task, model, alpha=0.1, **rule))
        rows = days[days.method == method]
        np.testing.assert_allclose(
            rows[["loss", "size", "exceeded"]].astype(float).mean(),
            [report.mean_loss, report.mean_size, report.exceedance],
        )


def test_clcp_on_the_real_stations_equals_the_rule_written_out(real_data, tmp_path):
    days = methods.run(networks.Protocol(trainings=1), [], tmp_path, uwme=True)
    calib, test = real_cases.uwme().clcp.split((0.5, 0.5), method="random", seed=0)

    def errors(part):
        mean = part.forecast.mean(set(part.forecast.dims) - set(part.truth.dims))
        return [np.sort(day[~np.isnan(day)]) for day in abs(part.truth - mean).values]

    critical = sorted(day[-1 - len(day) // 10] for day in errors(calib))
    half_width = critical[25 - 1]  # ⌈0.9 × 27⌉
    rows = days[days.method == "CLCP"]
    np.testing.assert_allclose(rows["size"], 2 * half_width, rtol=1e-4)
    expected = [(day > half_width).mean() for day in errors(test)]
    np.testing.assert_allclose(rows["loss"], expected, atol=2e-3)
