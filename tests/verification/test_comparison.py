"""`compare` against calibrating and verifying by hand, and against formulas. Data is synthetic."""

from collections import Counter

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm
from sklearn.isotonic import IsotonicRegression

import clcp_xr as clcp
from clcp_xr.distributions.shaping import Shaping
from clcp_xr.verification import comparison

pytestmark = pytest.mark.filterwarnings("ignore:At alpha")
RULE = {"alpha": 0.2, "delta": 0.2}
HOT, LEVELS = clcp.Mask(above=301), {"yellow": 301, "red": 303}
FIELD = ("time", "latitude", "longitude")


@pytest.fixture(scope="module")
def weather():
    random, shape = np.random.default_rng(0), (160, 2, 3, 4)
    centre = random.normal(300, 3, shape)
    truth = centre + random.normal(0, 1, shape)
    truth[random.random(shape) < 0.05] = np.nan
    dims = ("time", "step", *FIELD[1:])
    members = centre[..., None] + random.normal(1, 0.5, (*shape, 5))
    return xr.Dataset(
        {
            "forecast": ((*dims, "number"), members, {"units": "K"}),
            "truth": (dims, truth, {"units": "K"}),
        },
        {
            "time": pd.date_range("2020-03-01", periods=160),
            "step": pd.to_timedelta([24, 48], "h"),
            "latitude": [50.0, 55, 60],
            "longitude": [0.0, 1, 2, 3],
        },
        {"source": "synthetic"},
    )


@pytest.fixture(scope="module")
def pool(weather):
    return weather.isel(time=slice(60, None))


@pytest.fixture(scope="module")
def models(weather):
    emos, shaped = (weather.isel(time=slice(50)).clcp.fit(model="emos") for _ in range(2))
    shaped.shaping = Shaping()
    return {"raw": None, "emos": emos, "shaped": shaped}


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr(comparison, "_CELLS_IN_STRETCH", 24 * 35)


REGIONS = xr.DataArray(["west", "west", "east", ""], {"longitude": [0.0, 1, 2, 3]}, name="side")


@pytest.mark.parametrize(
    ("task", "options"),
    [
        (clcp.Band(maximum=312), {"alpha": [0.1, 0.3], "delta": [0.2, 0.4], "weights": "area"}),
        (clcp.Mask(above=LEVELS, within="80 km"), {"alpha": {"yellow": 0.1, "red": 0.5}}),
        (clcp.InnerMask(above=301), {"confidence": 0.8}),
        (HOT, {"by": ["time.season", REGIONS], "grid": np.linspace(0, 1, 21), "delta": 0.3}),
        (clcp.Band(), {"by": "latitude"}),
    ],
)
def test_it_equals_calibrating_and_verifying_by_hand(pool, models, task, options, short_stretches):
    options, two = RULE | options, {name: models[name] for name in ("raw", "shaped")}
    table = pool.clcp.compare(task, two, splits=2, seed=3, **options)
    for name, model in two.items():
        halves = (pool.clcp.split((0.5, 0.5), method="random", seed=seed) for seed in (3, 4))
        reports = [b.clcp.verify(a.clcp.calibrate(task, model, **options)) for a, b in halves]
        shared = set(table) & set(reports[0])
        assert shared >= {"mean_size", "exceedance", "mean_loss", "n"}
        for figure in shared:
            each = xr.concat([report[figure] for report in reports], "split")
            found = table[figure].sel(model=name)
            xr.testing.assert_allclose(found.variable, each.mean("split").variable)
            assert all(
                found[dim].values.tolist() == each[dim].values.tolist() for dim in found.dims
            )
        sizes = [report.mean_size for report in reports]
        np.testing.assert_allclose(table.mean_size_std.sel(model=name), np.std(sizes, axis=0))


def test_the_crps_equals_its_formulas(pool, models):
    weights = xr.DataArray([1, 2, 5], {"latitude": pool.latitude})
    table = pool.clcp.compare(clcp.Band(), models, weights=weights, splits=1, **RULE)
    members = pool.forecast
    raw = abs(members - pool.truth).mean("number")
    raw -= abs(members - members.rename(number="other")).mean(["number", "other"]) / 2
    np.testing.assert_allclose(table.crps.sel(model="raw"), raw.weighted(weights).mean(FIELD))
    law = pool.clcp.distribution(models["emos"])
    scale = law.quantile(float(norm.cdf(1))).drop_vars("quantile") - law.quantile(0.5)
    z = (pool.truth - law.quantile(0.5)) / scale
    normal = scale * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    for name in ("emos", "shaped"):
        expected = normal.weighted(weights).mean(FIELD)
        np.testing.assert_allclose(table.crps.sel(model=name), expected, rtol=1e-3)
    assert table.crps.units == "K"


def test_the_brier_score_is_that_of_the_unshaped_probability(pool, models, short_stretches):
    task, by = clcp.Mask(above=LEVELS, within="80 km"), ["time.season", REGIONS]
    table = pool.clcp.compare(task, models, by=by, splits=1, alpha=0.2, delta=0.4)
    for name, model in models.items():
        chance = pool.clcp.distribution(model).probability(above=303)
        errors = ((chance - (pool.truth > 303)) ** 2).where(pool.truth.notnull())
        errors, own = (
            errors.sel(longitude=[0, 1]),
            table.sel(model=name, severity="red", side="west"),
        )
        np.testing.assert_allclose(own.brier_score, errors.mean(FIELD))
        summer = errors.sel(time=slice("2020-06", None)).mean(FIELD)
        np.testing.assert_allclose(own.group_brier_score.sel(season="JJA"), summer)


@pytest.mark.parametrize("task", [HOT, clcp.InnerMask(above=301)])
def test_reliability_equals_an_isotonic_regression_of_all_cells(pool, task):
    pool = pool.isel(step=0)
    pool["p"] = ((pool.forecast > 301).mean("number") * 0.9 + 0.025).drop_attrs(deep=False)
    table = pool.clcp.compare(task, {"own": clcp.Given(probability="p")}, **RULE).squeeze()
    known = pool.truth.notnull().values
    p, event = pool.p.values[known], pool.truth.values[known] > 301
    best = IsotonicRegression().fit_transform(p, event)
    assert table.brier_score == pytest.approx(np.mean((p - event) ** 2))
    assert table.reliability == pytest.approx(np.mean((p - event) ** 2 - (best - event) ** 2))
    assert table.observed_frequency[-1] == pytest.approx(event[p > 0.9].mean())
    assert table.bin_share[0] == pytest.approx(np.mean(p < 0.1))
    assert table.crps.isnull() and table.mean_size.notnull()


def test_a_model_without_an_answer_gets_nan(pool):
    pool = pool.assign(p=xr.full_like(pool.truth, 0.3).drop_attrs(deep=False))
    models = {"given": clcp.Given(probability="p"), "raw": None}
    with pytest.warns(clcp.ClcpWarning, match="'given' has no sets"):
        table = pool.clcp.compare(clcp.Band(), models, splits=1, **RULE)
    assert table.sel(model="given").to_dataarray().isnull().all()
    assert table.sel(model="raw").to_dataarray().notnull().all()
    with pytest.warns(clcp.ClcpWarning, match="'given' has no sets.* at least 1/2"):
        table = pool.clcp.compare(clcp.InnerMask(above=301), models, splits=1, **RULE)
    assert table.mean_size[0].isnull().all() and table.brier_score.notnull().all()


def test_each_chunk_is_read_once_and_each_model_runs_once(pool, models, short_stretches, tmp_path):
    pool.chunk(time=20).to_zarr(tmp_path / "pool.zarr", consolidated=False)
    stored, reads, days = xr.open_zarr(tmp_path / "pool.zarr", consolidated=False), Counter(), []

    def counted(block, what, block_id):
        reads[what, block_id] += 1
        return block

    def function(forecast):
        days.extend(forecast.time.values)
        return (forecast > 301).mean("number") * 0.9 + 0.05

    for name, array in stored.items():
        data = dask.array.map_blocks(counted, array.data, name, meta=array.data._meta)
        stored[name] = array.copy(data=data)
    models = models | {"function": function}
    table = stored.clcp.compare(HOT, models, splits=2, **RULE)
    assert len(reads) == 10 and set(reads.values()) == {1}
    assert len(set(days)) == 100 and len(days) <= 100 + 3  # each stretch first tries it on one day
    backwards = pool.isel(time=slice(None, None, -1), latitude=[2, 1, 0])
    xr.testing.assert_allclose(table, backwards.clcp.compare(HOT, models, splits=2, **RULE))


def test_unfair_tables_are_refused_or_warned_of(weather, pool, models):
    celsius = pool.assign({n: (pool[n] - 273.15).assign_attrs(units="degC") for n in pool})
    for ds, task, given, cause in [
        (weather, HOT, models, "'emos': 50 of these 160 samples were used to train"),
        (celsius, clcp.Band(), models, "different units"),
        (pool.isel(time=slice(6)), HOT, models, "Half of the pool calibrates"),
        (pool, clcp.Mask(above=400), models, "No day reaches the threshold"),
        (pool, HOT, {}, "Give each model a name"),
        (pool, HOT, [None], "Give a dict"),
        (pool, HOT, {"best": "emos"}, "'best'.* not a model but a name"),
    ]:
        with pytest.raises(clcp.ClcpError, match=cause):
            ds.clcp.compare(task, given, **RULE)
    patchy = pool.assign(p=xr.full_like(pool.truth, 0.5).where(pool.latitude < 60))
    patchy.p.attrs = {}
    with pytest.warns(clcp.ClcpWarning, match="different numbers of values"):
        patchy.clcp.compare(HOT, {"raw": None, "own": clcp.Given(probability="p")}, **RULE)


def test_the_plot_shows_the_table(pool, models):
    from matplotlib import pyplot

    table = pool.clcp.compare(clcp.Mask(above=LEVELS), models, splits=2, **RULE)
    axes = clcp.plot.compare(table)
    np.testing.assert_array_equal(axes[6].lines[1].get_ydata(), table.mean_size[1, :, 1])
    one = table.isel(step=0, severity=0)
    axes = clcp.plot.compare(one)
    np.testing.assert_allclose([bar.get_width() for bar in axes[4].patches], one.brier_score)
    curve = one.observed_frequency[2].dropna("probability_bin")
    np.testing.assert_allclose(axes[5].lines[3].get_ydata(), curve)
    assert "SYNTHETIC" in axes[0].figure.get_suptitle()
    pyplot.close("all")
