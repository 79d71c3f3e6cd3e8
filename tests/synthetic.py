"""Small synthetic Datasets, and Hypothesis strategies for ones full of ties and gaps."""

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import strategies as st

import clcp_xr as clcp
from tests import literal

PROBABILITY = clcp.Given(probability="p")
QUANTILES = clcp.Given(lower="q05", median="q50", upper="q95")
MASK = clcp.Mask(above=0.5)
BOTH = [(MASK, PROBABILITY), (clcp.Band(), QUANTILES)]

alphas = st.sampled_from([0, 0.05, 0.1, 0.2, 0.25, 0.29, 0.3, 0.5, 0.7])
deltas = st.sampled_from([0.1, 0.18, 0.2, 0.25, 0.3, 0.5, 0.8])
grids = st.lists(st.integers(0, 100).map(lambda i: i / 100), min_size=1, max_size=12, unique=True)


def days(count, start="2020-01-01"):
    return pd.date_range(start, periods=count)


def table(**variables):
    """A Dataset from (time, cell) arrays."""
    arrays = {name: (("time", "cell"), np.asarray(values)) for name, values in variables.items()}
    ds = xr.Dataset(arrays)
    return ds.assign_coords(time=days(ds.sizes["time"]))


@st.composite
def tied_cases(draw):
    """Given probabilities and quantiles in tenths, so that many cells sit exactly on an edge."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(4, 24)), draw(st.sampled_from([1, 2, 5, 10, 20]))
    gaps, dtype = draw(st.sampled_from([0, 0.1, 0.4])), draw(st.sampled_from(["f4", "f8"]))

    def tenths(low, high):
        values = rng.integers(low, high + 1, shape) / 10
        return np.where(rng.random(shape) < gaps / 2, np.nan, values).astype(dtype)

    # The quantiles may cross or coincide.
    return table(
        p=tenths(0, 10), q05=tenths(-6, 3), q50=tenths(3, 6), q95=tenths(5, 14), truth=tenths(0, 10)
    )


def weights_for(ds):
    choices = st.sampled_from([0, 0.1, 0.2, 0.3, 0.7, 1, 3])
    values = st.lists(choices, min_size=ds.sizes["cell"], max_size=ds.sizes["cell"]).filter(any)
    return st.none() | values


def as_map(weights):
    return None if weights is None else xr.DataArray(np.array(weights, float), dims="cell")


def literal_losses(ds, task, weights=None):
    """λ → each sample's loss, by the paper's formulas."""
    if task == MASK:
        rows = list(zip(ds.p.values, ds.truth.values, strict=True))
        return lambda lam: [literal.mask_loss(p, y, 0.5, lam, weights) for p, y in rows]
    rows = list(zip(*(ds[name].values for name in ("q05", "q50", "q95", "truth")), strict=True))
    return lambda lam: [literal.band_loss(*row, lam, weights) for row in rows]


def ensemble(count=80, shape=(4, 5), members=7, leads=0, seed=0, start="2020-01-01"):
    """An under-dispersed ensemble around 305 K, whose errors grow with the lead."""
    rng = np.random.default_rng(seed)
    size = (count, max(leads, 1), *shape)
    growth = 1 + np.arange(size[1])[:, None, None]
    centre = 305 + 3 * rng.normal(size=size)
    truth = centre + 1.5 * growth * rng.normal(size=size)
    forecast = centre[:, :, None] + rng.normal(size=(*size[:2], members, *shape))
    kelvin = {"units": "K", "long_name": "synthetic temperature"}
    ds = xr.Dataset(
        {
            "forecast": (("time", "step", "number", "lat", "lon"), forecast.astype("f4"), kelvin),
            "truth": (("time", "step", "lat", "lon"), truth.astype("f4"), kelvin),
        },
        {
            "time": days(count, start),
            "step": pd.to_timedelta(np.arange(1, size[1] + 1), "D"),
            "number": np.arange(members),
            "lat": 60.1 - 7.3 * np.arange(shape[0]),
            "lon": -10.1 + 4.9 * np.arange(shape[1]),
        },
    )
    return ds if leads else ds.isel(step=0, drop=True)


def series(errors, start="2000-01-01"):
    """One point whose critical value under `QUANTILES` is the size of each error."""
    zero = np.zeros(len(errors))
    values = {"q05": zero - 1, "q50": zero, "q95": zero + 1, "truth": errors}
    return xr.Dataset({k: ("time", v) for k, v in values.items()}, {"time": days(len(zero), start)})


def autoregressive(rng, count, correlation):
    from scipy.signal import lfilter

    noise = rng.normal(size=count + 200) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise)[200:]
