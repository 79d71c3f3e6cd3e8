"""Train, calibrate, verify and predict over a whole archive, on a Dask cluster.

    python -m recipes.batch_run pairs.zarr results --workers 2
    python -m recipes.batch_run pairs.zarr results --scheduler tcp://HOST:8786

A step whose file is in the results folder is not done again, so a job that ran out of time goes
on where it stopped. docs/guides/cluster.md describes job queues and GPU workers.
"""

from __future__ import annotations

import argparse
import json
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

import xarray as xr
from distributed import Client

import clcp_xr as clcp
from clcp_xr.io.remote.urls import local_path


def run(store: Path, out: Path, *, above: str, model: str, alpha: float, delta: float) -> None:
    """The same code serves one process or a cluster: Dask uses the client that is open."""
    ds = xr.open_zarr(store)
    settings = {"store": str(store.resolve()), "days": ds.sizes["time"], "above": above}
    _require_same_job(out, settings | {"model": model, "alpha": alpha, "delta": delta})
    train, calib, test = ds.clcp.split()
    task = clcp.Mask(above=above)

    if model != "ensemble" and not (out / "model.nc").exists():
        train.clcp.fit(task, model).save(out / "model.nc")
    if not (out / "calibration.nc").exists():
        fitted = None if model == "ensemble" else clcp.load(out / "model.nc")
        calib.clcp.calibrate(task, fitted, alpha=alpha, delta=delta).save(out / "calibration.nc")
    calibration = clcp.load(out / "calibration.nc")
    if not (out / "verification.nc").exists():
        test.clcp.verify(calibration).clcp.to_netcdf(out / "verification.nc")
    if not (out / "warnings.zarr").exists():
        test.clcp.predict(calibration).clcp.to_zarr(out / "warnings.zarr")

    print(calibration)
    with xr.open_dataset(out / "verification.nc") as report:
        print(report[["exceedance", "mean_size", "n"]].reset_coords(drop=True).to_pandas())


def _require_same_job(out: Path, settings: dict[str, object]) -> None:
    """Going on from another job's files would pass its numbers off as this one's."""
    note, text = out / "job.json", json.dumps(settings)
    out.mkdir(parents=True, exist_ok=True)
    if not any(out.iterdir()):
        note.write_text(text, encoding="utf-8")
    if not note.exists() or note.read_text(encoding="utf-8") != text:
        raise clcp.ClcpError(f"{out} holds other files than this job's. Choose a new folder.")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("store", type=Path, help="from clcp ingest")
    parser.add_argument("out", type=str, help="the folder for the results")
    parser.add_argument("--above", default="35 degC")
    parser.add_argument("--model", choices=["ensemble", "emos", "unet"], default="emos")
    parser.add_argument("--alpha", type=float, default=0.1)
    parser.add_argument("--delta", type=float, default=0.1)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--scheduler", help="the address of a running cluster")
    where.add_argument("--workers", type=int, default=2, help="or so many on this machine")
    options = vars(parser.parse_args(arguments))
    options["out"] = local_path(options["out"], "this recipe's folder")
    if not options["store"].is_dir():
        parser.error(f"there is no store {options['store']}; clcp ingest makes one")

    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("clcp_xr").setLevel(logging.INFO)
    scheduler, workers = options.pop("scheduler"), options.pop("workers")
    local = {"n_workers": workers, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(scheduler) if scheduler else Client(**local):
        try:
            run(**options)
        except clcp.ClcpError as error:
            sys.exit(str(error))


if __name__ == "__main__":  # each local worker imports this file again
    main()
