"""A grid that goes round the globe has no edge in longitude. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

import clcp_xr as clcp
from clcp_xr.models.neural import fit
from clcp_xr.models.neural.ring import ring_of
from clcp_xr.models.neural.unet import UNet, for_inference
from clcp_xr.prepare.cases import Naming, find_cases


def drifting(longitudes, days=200):
    """The weather arrives from the next cell to the west."""
    random, count = np.random.default_rng(0), len(np.unique(longitudes % 360))
    centre = random.normal(290, 4, (days, 4, count))
    truth = np.roll(centre, 1, axis=-1) + random.normal(0, 0.5, centre.shape)
    dims, members = ("time", "lat", "lon"), centre[..., None] + np.array([-0.3, 0, 0.3])
    ds = xr.Dataset({"forecast": ((*dims, "number"), members), "truth": (dims, truth)})
    ds = ds.isel(lon=np.arange(len(longitudes)) % count)
    return ds.assign_coords(
        time=pd.date_range("2020-01-01", periods=days), lat=[-30, -10, 10, 30], lon=longitudes
    )


@pytest.mark.parametrize(
    ("longitudes", "cells"),
    [
        (np.arange(-180, 180, 30), 12),
        (np.arange(330, -1, -30), 12),
        (np.roll(np.arange(0, 360, 30), 5), 12),
        (np.arange(0, 361, 30), 12),
        (np.arange(3600, dtype="f4") / 10, 3600),
        ((np.arange(512) * 360 / 512).round(2), 512),
        (np.arange(0, 330, 30), None),
        (np.arange(3599) / 10, None),
        (np.arange(-20, 20), None),
    ],
)
def test_which_grids_go_round(longitudes, cells):
    ring = ring_of(find_cases(drifting(longitudes, days=2), ["forecast"], Naming()))
    assert ring == (cells and (-1, cells))


@pytest.mark.parametrize("axis", [-1, -2])
def test_turning_the_globe_turns_the_outputs_and_the_poles_stay_apart(axis):
    torch.manual_seed(0)
    network = for_inference(UNet(2, 1, width=8, depth=2, ring=(axis, 16)))
    maps, other = torch.randn(1, 2, 80, 16).transpose(axis, -1), -3 - axis
    with torch.no_grad():
        outputs = network(maps)
        turned = network(maps.roll(4, axis))
        torch.testing.assert_close(turned, outputs.roll(4, axis), atol=1e-6, rtol=0)
        maps.select(other, 0).add_(100)
        torch.testing.assert_close(network(maps).select(other, -1), outputs.select(other, -1))


@pytest.mark.parametrize("case", ["odd", "transposed", "repeated column", "tiles"])
def test_the_first_column_is_forecast_as_well_as_any(case, monkeypatch, tmp_path):
    if case == "tiles":
        monkeypatch.setattr(fit, "_TILE", 8)
    ds = drifting(np.arange(0, 360 + (case == "repeated column"), 24))
    ds = ds.transpose(..., "lon", "lat") if case == "transposed" else ds
    train, later = ds.clcp.split((0.7, 0.3))
    train.clcp.fit(model="unet", epochs=12, width=8, depth=2).save(tmp_path / "model.nc")
    median = later.clcp.distribution(clcp.load(tmp_path / "model.nc")).quantile(0.5)
    error = abs(median - later.truth).mean(["time", "lat"]).values
    assert error.max() < 1.5 * np.median(error) < 3  # 4.5 with no sight of the neighbour
