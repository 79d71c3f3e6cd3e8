"""`calibrate` with three warning levels, from a Zarr store of 51 members, against only reading it.

The store is synthetic, and chunked as `to_store` chunks it.

    python -m recipes.benchmarks.warning_levels
"""

from __future__ import annotations

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import dask
import xarray as xr

import clcp_xr as clcp
from recipes.benchmarks.measuring import fastest

LEVELS = {"yellow": "30 degC", "orange": "32 degC", "red": "34 degC"}


def only_read(ds: xr.Dataset) -> None:
    """Decode every chunk, and keep one value of each."""
    corners = [
        array.data.map_blocks(
            lambda block: block[(slice(1),) * block.ndim].copy(), chunks=(1,) * array.ndim
        )
        for array in (ds.forecast, ds.truth)
    ]
    dask.compute(*corners)


def compare(store: Path, rounds: int) -> dict[str, float]:
    ds = xr.open_zarr(store, consolidated=False)
    calibrate = partial(ds.clcp.calibrate, alpha=0.1, delta=0.1, progress=False)
    ways = {
        "reading": partial(only_read, ds),
        "one threshold": partial(calibrate, clcp.Mask(above=LEVELS["yellow"])),
        "three levels": partial(calibrate, clcp.Mask(above=LEVELS)),
    }
    return fastest(ways, rounds)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--summers", type=int, default=8)
    parser.add_argument("--side", type=int, default=64)
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore", clcp.ClcpWarning)
    # Repeated, because simulating takes longer than calibrating.
    summer = clcp.datasets.simulate(start="2001-06-01", days=92, shape=(given.side,) * 2)
    ds = xr.concat([summer.reset_coords(drop=True).compute()] * given.summers, "time")
    ds["time"] = xr.date_range("2001-06-01", periods=ds.sizes["time"])
    with tempfile.TemporaryDirectory() as scratch:
        ds.clcp.to_store(store := Path(scratch) / "pairs.zarr", progress=False)
        print(f"synthetic: {dict(ds.forecast.sizes)}")
        seconds = compare(store, given.rounds)
    for name, taken in seconds.items():
        print(f"{name}: {taken:.2f} s, {taken / seconds['reading']:.2f} times the reading")


if __name__ == "__main__":
    main()
