"""EMOS on data whose true distribution is known."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from clcp_xr.errors import ClcpError, ClcpWarning
from clcp_xr.models.emos import disk_buffer
from clcp_xr.models.emos.disk_buffer import DiskBuffer
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.mask import Mask
from tests.models.asking import predicted

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

Z95 = stats.norm.ppf(0.95)


def noise(rng, **sizes):
    return xr.DataArray(rng.normal(size=tuple(sizes.values())), dims=list(sizes))


def world(days=400, members=8, bias=2.0, season=0.0, **field):
    """Truth ~ N(`location`, `scale`), and an ensemble with a local bias and half that spread."""
    rng = np.random.default_rng(0)
    time = xr.DataArray(pd.date_range("2001-01-01", periods=days), dims="time")
    location = 280 + 8 * noise(rng, **field) + 4 * noise(rng, time=days, **field)
    scale = np.exp(0.4 * noise(rng, time=days, **field))
    wave = np.sin(2 * np.pi * time.dt.dayofyear / 365)
    offset = bias * noise(rng, **field) + season * wave * (1 + noise(rng, **field))
    spread = xr.DataArray(stats.norm.ppf(np.arange(0.5, members) / members), dims="number")
    ds = xr.Dataset(
        {
            "forecast": location + offset + 0.5 * scale * spread,
            "truth": location + scale * noise(rng, time=days, **field),
            "location": location,
            "scale": scale,
        },
        coords={"time": time},
    )
    ds.forecast.attrs["units"] = ds.truth.attrs["units"] = "K"
    return ds


def rain(days=600, units="mm", **field):
    """The truth's square root is N(`location`, 1), censored at zero."""
    rng = np.random.default_rng(0)
    amount = np.maximum(0.5 + 2 * noise(rng, time=days, **field), 0)
    location = 1.2 * amount - 2
    truth = np.maximum(location + noise(rng, time=days, **field), 0) ** 2
    ds = xr.Dataset(
        {"forecast": amount**2, "truth": truth, "location": location}, {"time": range(days)}
    )
    ds.forecast.attrs["units"] = ds.truth.attrs["units"] = units
    return ds


def fit(ds, task=None, predictors=(), **options):
    return ds.clcp.fit(task, "emos", predictors=predictors, **options)


def predict(model, ds, task=None):
    return predicted(model, ds, task or Band())


def rms(array):
    return float(np.sqrt((array**2).mean(skipna=False)))


@pytest.mark.parametrize("field", [{}, {"station": 12}, {"lat": 3, "lon": 4}], ids=str)
def test_recovers_local_bias_season_and_spread(field):
    ds = world(days=1500, season=1.5, **field)
    train, test = ds.isel(time=slice(1100)), ds.isel(time=slice(1100, None))
    band = predict(fit(train), test)
    assert rms(band["median"] - test.location) < 0.15
    assert rms(np.log((band.upper - band.lower) / (2 * Z95 * test.scale))) < 0.12


@pytest.mark.parametrize("side", ["above", "below"])
def test_probabilities_are_the_true_ones_for_any_threshold_map(side):
    ds = world(days=300, station=6)
    threshold = xr.DataArray(np.arange(3.0, 9.0), dims="station", attrs={"units": "degC"})
    found = predict(fit(ds), ds, Mask(**{side: threshold})).probability
    below = xr.apply_ufunc(stats.norm.cdf, (threshold + 273.15 - ds.location) / ds.scale)
    assert rms(found - (below if side == "below" else 1 - below)) < 0.03


def test_probabilities_far_from_the_threshold_do_not_tie():
    ds, task = world(days=50, station=6), Mask(above=400)
    found = predict(fit(ds, task), ds, task).probability.values
    assert found.min() > 0
    assert np.unique(found).size == found.size


@pytest.mark.parametrize(("bias", "limit"), [(0.0, 0.22), (3.0, 0.5)])
def test_a_short_record_learns_local_bias_only_where_there_is_one(bias, limit):
    # Each station's own mean error of 12 days would be off by 0.34.
    ds = world(days=112, bias=bias, station=150)
    train, test = ds.isel(time=slice(12)), ds.isel(time=slice(12, None))
    assert rms(predict(fit(train), test)["median"] - test.location) < limit


def test_learns_no_season_from_part_of_a_year():
    ds = world(days=120, season=2.0, station=3)
    model, later = fit(ds), ds.assign_coords(time=ds.time + pd.Timedelta(days=180))
    np.testing.assert_array_equal(predict(model, ds).upper, predict(model, later).upper)


def test_season_works_in_any_calendar_and_needs_a_date():
    ds = world(days=800, season=3.0, station=3).convert_calendar("noleap", use_cftime=True)
    model = fit(ds)
    assert rms(predict(model, ds)["median"] - ds.location) < 0.2
    with pytest.raises(ClcpError, match="no date"):
        predict(model, ds.drop_vars("time"))


def test_missing_inputs_are_unknown_and_missing_truth_is_not():
    ds = world(days=200, station=30).transpose("time", "station", "number")
    train = ds.copy(deep=True)
    train.truth[::3] = np.nan
    train.truth[4, 4] = np.inf
    train.truth[:, 0] = np.nan
    train.forecast[:, 1] = np.nan
    ds.forecast[5, 2] = np.nan
    ds.forecast[6, 2, 1:] = np.nan
    ds.forecast[7, 2, 0] = np.nan
    model = fit(train)
    band, mask = predict(model, ds), predict(model, ds, Mask(above=285))
    for array in (*band.values(), mask.probability):
        assert np.argwhere(~np.isfinite(array.values)).tolist() == [[5, 2], [6, 2]]
    assert abs(band["median"] - ds.location).isel(station=slice(2, None)).mean() < 0.2
    width = (band.upper - band.lower).mean("time")
    assert width[:2].min() > width[2:].max(), "a station never verified is less certain"


def test_leads_are_fitted_separately_and_found_by_label():
    steps = pd.to_timedelta([1, 2, 3], "D")
    ds = world(days=100, bias=5.0, step=3, station=4).assign_coords(step=steps)
    together = predict(fit(ds), ds.isel(step=[2, 0]))
    for step in steps[[2, 0]]:
        alone = ds.sel(step=step)
        xr.testing.assert_allclose(together.sel(step=step), predict(fit(alone), alone))


def test_a_forecast_without_members():
    ds = world(days=300, members=1, station=5).squeeze("number")
    band = predict(fit(ds), ds)
    assert rms(band["median"] - ds.location) < 0.2
    assert float(((band.lower < ds.truth) & (ds.truth < band.upper)).mean()) == pytest.approx(
        0.88, abs=0.03
    )


@pytest.mark.parametrize("members", [1, 30])
def test_a_changed_number_of_members(members):
    model, ds = fit(world(station=5)), world(members=members, station=5)
    band = predict(model, ds)
    assert rms(band["median"] - ds.location) < 0.2
    width = (band.upper - band.lower).mean()
    assert float(width / (2 * Z95 * ds.scale.mean())) == pytest.approx(1, abs=0.15)


def test_named_members_are_weighted_by_skill_and_found_by_name(no_compute):
    ds = world(days=200, members=3, station=6).assign_coords(number=["good", "fair", "poor"])
    sloppiness = xr.DataArray([0, 1, 6], dims="number")
    errors = sloppiness * noise(np.random.default_rng(1), time=200, station=6, number=3)
    ds["forecast"] = (ds.forecast + errors).assign_attrs(units="K")
    model, numbered = fit(ds.chunk(number=1, time=50)), ds.assign_coords(number=range(3))
    median = predict(model, ds)["median"]
    assert rms(median - ds.location) < 0.5
    assert rms(predict(fit(numbered), numbered)["median"] - ds.location) > 1.5

    with no_compute():
        reordered = predict(model, ds.isel(number=[2, 0, 1]).chunk(time=30))
    xr.testing.assert_allclose(reordered["median"], median)
    absent = predict(model, ds.drop_sel(number="poor"))["median"]
    assert rms(absent - ds.location) < 1.2
    xr.testing.assert_allclose(predict(model, ds.where(ds.number != "poor"))["median"], absent)


def test_predictors_of_any_shape_explain_the_error():
    rng, ds = np.random.default_rng(1), world(days=300, station=6)
    cloud, index = noise(rng, time=300, station=6), noise(rng, time=300)
    ds = ds.assign(
        forecast=(ds.forecast + 2 * cloud - index).assign_attrs(units="K"),
        cloud=1e4 * (cloud + 0.1 * noise(rng, time=300, station=6, number=8)),
        index=index,
        height=noise(rng, station=6),
    )
    model = fit(ds, predictors=["cloud", "index", "height"])
    assert rms(predict(model, ds)["median"] - ds.location) < 0.25
    assert rms(predict(fit(ds), ds)["median"] - ds.location) > 1.5
    ds["index"][3] = np.nan
    assert (predict(model, ds).upper.isnull() == ds["index"].isnull()).all()


@pytest.mark.parametrize("units", ["mm", "kg m-2", "1"])
def test_rain_has_its_true_chance_and_no_negative_edge(units):
    ds = rain(units=units, station=5)
    model = fit(ds)
    for amount in (0, 9):
        found = predict(model, ds, Mask(above=amount)).probability
        assert rms(found - stats.norm.cdf(ds.location - np.sqrt(amount))) < 0.03
    band = predict(model, ds)
    assert band.attrs["minimum"] == band.lower.min() == 0
    assert (band.upper > band["median"]).all()
    assert predict(fit(ds, nonnegative=False), ds).lower.min() < 0


def test_a_code_for_missing_rain_is_pointed_out():
    ds = rain(days=50, station=2)
    ds.truth[0, 0] = -99
    with pytest.warns(ClcpWarning, match="looks like rain but goes down to -99"):
        fit(ds)


def test_an_unknown_amount_a_hair_below_zero_is_pointed_out():
    ds = rain(days=50, units="1", station=2)
    ds.truth[0, 0] = -1e-12
    with pytest.warns(ClcpWarning, match="clip"):
        assert predict(fit(ds), ds).lower.min() == 0


@pytest.mark.parametrize("value", [0.0, 280.0])
def test_constant_perfect_forecasts_give_a_finite_band(value):
    ds = xr.full_like(world(days=20, station=3), value)
    band = predict(fit(ds), ds)
    assert ((band.lower <= value) & (value < band.upper) & (band.upper < value + 0.01)).all()


@pytest.mark.parametrize("chunks", [{"time": 7}, {"number": 3}, {"lat": 2, "lon": 3, "step": 1}])
def test_chunks_change_nothing_and_prediction_is_lazy(chunks, no_compute, monkeypatch):
    monkeypatch.setattr(disk_buffer, "MEMORY_BYTES", 1000)
    monkeypatch.setattr("clcp_xr.execution.blocks.SMALL_BLOCK_BYTES", 20_000)
    ds = world(days=40, step=2, lat=3, lon=4)
    lazy = ds.transpose("lat", "number", "step", "lon", "time").chunk(chunks)
    model, reference = fit(lazy), fit(ds)
    for task in (Band(), Mask(above=283)):
        with no_compute():
            found = predict(model, lazy, task)
        expected = predict(reference, ds, task)
        xr.testing.assert_allclose(found.transpose(*ds.truth.dims), expected, rtol=1e-9)


def test_fitting_reads_each_chunk_once(monkeypatch):
    monkeypatch.setattr("clcp_xr.execution.stream.BATCH_BYTES", 1)
    ds, reads = world(days=40, station=4).chunk(time=10, station=2, number=4), Counter()

    def counted(block, block_id=None):
        reads[block_id] += 1
        return block

    ds.forecast.data = ds.forecast.data.map_blocks(counted, meta=np.empty((0, 0, 0)))
    fit(ds)
    assert list(reads.values()) == [1] * 16


def test_a_longer_record_goes_to_disk_and_passes_in_pieces_no_larger(tmp_path, monkeypatch):
    for limit in (
        "models.emos.disk_buffer.MEMORY_BYTES",
        "models.emos.jobs.JOB_BYTES",
        "execution.stream.BATCH_BYTES",
        "execution.blocks.SMALL_BLOCK_BYTES",
    ):
        monkeypatch.setattr(f"clcp_xr.{limit}", 2**18)
    for limit in ("TILE_CASES", "SAMPLE_CASES"):
        monkeypatch.setattr(f"clcp_xr.models.emos.estimation.{limit}", 8000)
    ds = world(days=320, members=2, station=2000)[["forecast", "truth"]]
    ds.chunk(time=16).to_zarr(tmp_path / "store", consolidated=False)
    stored = xr.open_zarr(tmp_path / "store", consolidated=False)
    sizes, write, read = [], DiskBuffer.write, DiskBuffer.read

    def writing(buffer, block, values):
        write(buffer, block, values)
        assert buffer._file._rolled or buffer._file.tell() <= 2**18, "the record stays in memory"
        sizes.append(values.nbytes)

    def reading(buffer, rows):
        values = read(buffer, rows)
        sizes.append(values.nbytes)
        return values

    monkeypatch.setattr(DiskBuffer, "write", writing)
    monkeypatch.setattr(DiskBuffer, "read", reading)

    def largest_piece(days):
        sizes.clear()
        fit(stored.isel(time=slice(days)))
        return max(sizes)

    assert largest_piece(320) <= largest_piece(32)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda ds: ds.isel(time=slice(4)), {}, "at least 5 .* 4 of these 4"),
        (lambda ds: ds.where(ds.step == 0), {}, "0 of these 20 have them at step 1"),
        (lambda ds: ds.assign(truth=ds.truth - 300), {"nonnegative": True}, "goes down to -"),
        (lambda ds: ds, {"nonnegative": "yes"}, "neither True nor False"),
        (lambda ds: ds.where(ds.step == 0, 1e20).drop_attrs(), {}, "codes for missing data"),
        (lambda ds: ds, {"epochs": 3}, "no option .'epochs'"),
        (lambda ds: ds.assign(kind=ds.truth.astype(str)), {"predictors": ["kind"]}, "numbers"),
        (lambda ds: ds, {"task": Mask(above="3 mm")}, "cannot be converted"),
    ],
)
def test_refusals(change, options, cause):
    with pytest.raises(ClcpError, match=cause):
        fit(change(world(days=20, step=2, station=2)), **options)
