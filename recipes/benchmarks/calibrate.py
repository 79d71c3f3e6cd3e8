"""`calibrate` against Algorithm 1, against MAPIE, against only reading, and at ten times the size.

The fields are synthetic: smooth noise, with the event in about a tenth of the cells.
"""

from __future__ import annotations

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.system import CPU_COUNT
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

import clcp_xr as clcp
from recipes.benchmarks.measuring import fastest, in_new_process

ALPHA = DELTA = 0.1
THRESHOLD = 1.28
CASES = {
    "mask": (clcp.Mask(above=THRESHOLD), clcp.Given(probability="p"), np.arange(1, 101) / 100),
    "band": (
        clcp.Band(),
        clcp.Given(lower="q05", median="q50", upper="q95"),
        np.arange(1, 101) / 40,
    ),
}


def synthetic_fields(count: int, side: int) -> xr.Dataset:
    rng = np.random.default_rng(0)

    def smooth() -> np.ndarray:
        noise = gaussian_filter(rng.standard_normal((count, side, side), np.float32), (0, 4, 4))
        return noise / noise.std()

    centre, spread = 0.87 * smooth(), 0.4 * np.exp(0.2 * smooth())
    fields = {
        "truth": centre + 1.2 * spread * smooth(),
        "p": ndtr((centre - THRESHOLD) / spread),
        "q05": centre - 1.645 * spread,
        "q50": centre,
        "q95": centre + 1.645 * spread,
    }
    variables = {name: (("time", "y", "x"), a.astype(np.float32)) for name, a in fields.items()}
    return xr.Dataset(variables, {"time": pd.date_range("2000", periods=count)})


def algorithm_1(ds: xr.Dataset, kind: str, together: int, threads: int = 1) -> float:
    """Formulas (4) and (5), with `together` samples in each NumPy call and nothing recomputed."""
    grid, count = CASES[kind][2], ds.sizes["time"]
    flat = {name: array.values.reshape(count, -1) for name, array in ds.data_vars.items()}
    losses = np.ones((count + 1, len(grid)))

    def cells(chosen: np.ndarray) -> np.ndarray | int:
        return np.count_nonzero(chosen) if together == 1 else np.count_nonzero(chosen, axis=1)

    def fill(start: int) -> None:
        rows = slice(start, min(start + together, count))
        truth = flat["truth"][rows]
        if kind == "mask":
            event, probability = truth > THRESHOLD, flat["p"][rows]
            events = cells(event)
            for column, lam in enumerate(grid.tolist()):
                losses[rows, column] = 1 - cells((probability >= 1 - lam) & event) / events
        else:
            median = flat["q50"][rows]
            below = np.maximum(median - flat["q05"][rows], 1e-6)
            above = np.maximum(flat["q95"][rows] - median, 1e-6)
            for column, lam in enumerate(grid.tolist()):
                outside = (truth < median - lam * below) | (truth > median + lam * above)
                losses[rows, column] = cells(outside) / truth.shape[1]

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, range(0, count, together)))
    quantiles = np.quantile(losses, 1 - DELTA, axis=0, method="inverted_cdf")
    return float(grid[np.argmax(quantiles <= ALPHA)])


def calibrate(ds: xr.Dataset, kind: str) -> float:
    task, model, grid = CASES[kind]
    cal = ds.clcp.calibrate(task, model, alpha=ALPHA, delta=DELTA, grid=grid, progress=False)
    return cal.lam.item()


def mapie(ds: xr.Dataset) -> None:
    """In batches, as its docs advise for large data: all at once it would need 30 GB."""
    from mapie.risk_control import SemanticSegmentationController

    controller = SemanticSegmentationController(lambda x: x, target_level=1 - ALPHA, method="crc")
    probability, event = ds["p"].values[:, None], ds["truth"].values[:, None] > THRESHOLD
    for start in range(0, len(event), 4):
        controller.compute_risks(probability[start : start + 4], event[start : start + 4])
    controller.compute_best_predict_param()


def only_read(ds: xr.Dataset, kind: str) -> None:
    """Decode every chunk, and keep one value of each."""
    names = ["truth", *CASES[kind][1].inputs]
    corner = partial(
        dask.array.map_blocks, lambda block: block[:1, :1, :1].copy(), chunks=(1, 1, 1)
    )
    dask.compute(*(corner(ds[name].data, dtype="f4") for name in names))


def opened(store: Path) -> xr.Dataset:
    return xr.open_zarr(store, consolidated=False)


def seconds_from_store(store: Path, kind: str) -> float:
    return fastest({kind: lambda: calibrate(opened(store), kind)}, 2)[kind]


def in_memory(ds: xr.Dataset, rounds: int) -> None:
    for kind in CASES:
        assert calibrate(ds, kind) == algorithm_1(ds, kind, 1), "the two must find the same λ"
        ours = fastest({kind: partial(calibrate, ds, kind)}, 5 * rounds)[kind]
        rivals = {
            "Algorithm 1, all samples at once": partial(algorithm_1, ds, kind, ds.sizes["time"]),
            "Algorithm 1, one sample at a time": partial(algorithm_1, ds, kind, 1),
            f"the same on {CPU_COUNT} threads": partial(algorithm_1, ds, kind, 1, CPU_COUNT),
        }
        seconds = fastest(rivals, rounds)
        if kind == "mask":
            seconds |= fastest({"MAPIE": partial(mapie, ds)}, 1)
        for name, theirs in seconds.items():
            print(f"{kind}: {ours:.3f} s; {name} {theirs:.2f} s; {theirs / ours:.1f} times faster")


def from_zarr(ds: xr.Dataset, folder: Path, rounds: int) -> None:
    for days in (1, 20):
        store = folder / f"{days}.zarr"
        ds.chunk(time=days).to_zarr(store, consolidated=False)
        for kind in CASES:
            runs = {"read": only_read, "calibrate": calibrate}
            rivals = {name: partial(run, opened(store), kind) for name, run in runs.items()}
            read, ours = fastest(rivals, 3 * rounds).values()
            print(f"{kind} from Zarr, {days} a chunk: {ours:.2f} s; reading {read:.2f} s; "
                  f"{ours / read:.2f} times as long")  # fmt: skip


def tenfold(ds: xr.Dataset, folder: Path) -> None:
    many = xr.concat([ds.chunk(time=20)] * 10, "time")
    many["time"] = pd.date_range("2000", periods=many.sizes["time"])
    stores = folder / "few.zarr", folder / "many.zarr"
    for cases, store in zip((ds, many), stores, strict=True):
        cases.chunk(time=20).to_zarr(store, consolidated=False)
    for kind in CASES:
        (short, low), (long, high) = (in_new_process(seconds_from_store, s, kind) for s in stores)
        print(f"{kind} at ten times the samples: {long / short:.1f} times as long; peak memory "
              f"{low:.0f} MB to {high:.0f} MB ({high / low - 1:+.0%})")  # fmt: skip


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=400)
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("--rounds", type=int, default=2)
    options = parser.parse_args(arguments)
    ds = synthetic_fields(options.fields, options.side)
    print(f"{options.fields} synthetic float32 fields of {options.side} × {options.side}")
    in_memory(ds, options.rounds)
    with tempfile.TemporaryDirectory() as folder:
        from_zarr(ds, Path(folder), options.rounds)
        tenfold(ds, Path(folder))


if __name__ == "__main__":
    main()
