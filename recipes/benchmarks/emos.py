"""Fitting EMOS from a store: two workers against one, and peak memory at ten times the days.

The data is synthetic. The longer store repeats the days of the shorter by hard links, so this
measures no disk or network for reading. Each fit has new processes, and so its own peak memory.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import dask
import xarray as xr
from distributed import Client

import clcp_xr as clcp
from recipes.benchmarks.measuring import in_new_process, peak_megabytes


def write_stores(
    folder: Path, days: int, shape: tuple[int, int], members: int, times: int
) -> tuple[Path, Path]:
    short, long = folder / "short.zarr", folder / "long.zarr"
    simulated = clcp.datasets.simulate(days=days, members=members, shape=shape)
    simulated.clcp.to_store(short, progress=False)
    ds = xr.open_zarr(short).drop_vars("valid_time")
    chunks, remainder = divmod(days, ds.truth.encoding["chunks"][0])
    repeated = xr.concat([ds] * times, "time").chunk(time=ds.truth.encoding["chunks"][0])
    repeated["time"] = xr.date_range("2007", periods=days * times)
    # Days that do not fill whole chunks cannot be linked, and are written.
    repeated.to_zarr(long, compute=bool(remainder), consolidated=False)
    for name in () if remainder else ds.data_vars:
        for file in (short / f"{name}/c").rglob("*"):
            chunk, *rest = file.relative_to(short / f"{name}/c").parts
            for turn in range(times * file.is_file()):
                link = long.joinpath(f"{name}/c/{int(chunk) + turn * chunks}", *rest)
                link.parent.mkdir(parents=True, exist_ok=True)
                link.hardlink_to(file)
    return short, long


def fit(store: Path, kind: str, count: int) -> tuple[float, float]:
    """The seconds, and the highest peak of a worker in MB."""
    with ExitStack() as stack:
        client = None
        if kind == "workers":
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            local["scheduler_kwargs"] = {"dashboard": False}
            client = stack.enter_context(Client(n_workers=count, threads_per_worker=1, **local))
            client.run(_warm_up, store)
        else:
            stack.enter_context(dask.config.set(num_workers=count))
        _warm_up(store)
        start = time.perf_counter()
        xr.open_zarr(store, consolidated=False).clcp.fit(model="emos", progress=False)
        seconds = time.perf_counter() - start
        return seconds, max(client.run(peak_megabytes).values()) if client else 0


def _warm_up(store: Path) -> None:
    """So that imports are not timed."""
    few = xr.open_zarr(store, consolidated=False).isel(time=slice(5), latitude=[0])
    with dask.config.set(scheduler="synchronous"):
        few.clcp.fit(model="emos")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=120)
    parser.add_argument("--shape", type=int, nargs=2, default=(181, 360))
    parser.add_argument("--members", type=int, default=11)
    parser.add_argument("--rounds", type=int, default=3, help="the fastest counts")
    parser.add_argument("--times", type=int, default=10, help="the longer record; 1 for none")
    parser.add_argument("--on", nargs="+", choices=("workers", "threads"), default=[])
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as folder:
        sizes = (options.days, tuple(options.shape), options.members, options.times)
        stores = write_stores(Path(folder), *sizes)
        for kind in options.on or ("workers", "threads"):
            compare(*stores, kind, options)


def compare(short: Path, long: Path, kind: str, options: argparse.Namespace) -> None:
    def run(store: Path, days: int, count: int) -> tuple[float, float, float]:
        (seconds, worker), caller = in_new_process(fit, store, kind, count)
        peaks = f"{caller:.0f} MB in the caller" + f", {worker:.0f} MB in a worker" * bool(worker)
        print(f"{days} synthetic days, {kind}={count}: {seconds:.1f} s; peak {peaks}", flush=True)
        return seconds, caller, worker

    # In turns, so that a busy spell of the machine hits both alike.
    runs = [run(short, options.days, count) for count in (1, 2) * options.rounds]
    one, two = min(runs[::2]), min(runs[1::2])
    print(f"two {kind} are {one[0] / two[0]:.2f} times as fast as one")
    if options.times > 1:
        longer = run(long, options.days * options.times, 2)
        for who, before, after in zip(("the caller", "a worker"), two[1:], longer[1:], strict=True):
            if before:
                print(
                    f"{options.times} times the days: {after / before:.2f} times the peak of {who}"
                )


if __name__ == "__main__":
    main()
