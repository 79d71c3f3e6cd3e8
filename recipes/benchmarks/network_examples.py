"""Reading a Zarr store into a network's training examples, on one worker and on two.

That is all of `fit` but the training itself: the survey, and one epoch's examples, which do not
fit in `memory`. The store is synthetic, with 51 members on 64 × 64 cells.

    python -m recipes.benchmarks.network_examples --days 50
"""

from __future__ import annotations

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client

import clcp_xr as clcp
from clcp_xr.models import field_blocks
from clcp_xr.models.neural.default_recipe import DefaultRecipe
from clcp_xr.models.neural.training_data import Examples
from clcp_xr.models.neural.training_rows import Source
from clcp_xr.prepare.cases import Naming, find_cases
from recipes.benchmarks.measuring import fastest, in_new_process, peak_megabytes

DAYS_IN_CHUNK = 10
MEMORY = 100 * 2**20


def write_store(path: Path, days: int, side: int = 64) -> None:
    # Repeated, because simulating takes longer than reading.
    ds = clcp.datasets.simulate(days=DAYS_IN_CHUNK, shape=(side, side)).reset_coords(drop=True)
    ds = xr.concat([ds.compute().chunk()] * (days // DAYS_IN_CHUNK), "time")
    ds = ds.assign_coords(time=xr.date_range("2010-01-01", periods=days))
    ds.to_zarr(path, consolidated=False)


def read_examples(path: Path, days: int) -> int:
    ds = xr.open_zarr(path, consolidated=False).isel(time=slice(days))
    cases, kind = find_cases(ds, ["forecast"], Naming()), DefaultRecipe
    arrays = field_blocks.model_inputs(cases, ()) | kind.training_arrays(cases, None)
    source = Source(field_blocks.arranged(cases, arrays), kind, None)
    recipe = kind.estimate(source.survey(kind.survey(cases), progress=False), cases, None)
    examples = Examples(source, recipe, np.zeros(days, bool), memory=MEMORY, tile=None)
    return sum(len(batch.inputs) for batch in examples.training(16, np.random.default_rng(0)))


def on_cluster(path: Path, days: int, workers: int) -> dict[str, float]:
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=workers, **local) as client:
        read_examples(path, 2 * workers * DAYS_IN_CHUNK)  # the workers import torch
        start = time.process_time()
        return fastest({"seconds": partial(read_examples, path, days)}, 1) | {
            "caller's CPU seconds": time.process_time() - start,
            "caller's MB": peak_megabytes(),
            "a worker's MB": max(client.run(peak_megabytes).values()),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=50)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as scratch:
        write_store(path := Path(scratch) / "pairs.zarr", 10 * days)
        for count, workers in [(10 * days, 1), (10 * days, 2), (days, 2)]:
            found, _ = in_new_process(on_cluster, path, count, workers)
            figures = ", ".join(f"{value:.1f} {name}" for name, value in found.items())
            print(f"{count} days, {workers} worker(s): {figures}", flush=True)


if __name__ == "__main__":
    main()
