"""Elapsed time of reading a global ensemble from GRIB, against cfgrib and ecCodes.

The fields are synthetic: 50 members at four steps, on 0.25°. Each way opens the file and loads
float32 values, which are first compared bit for bit. The file is in the system's cache.

    python -m recipes.benchmarks.grib_global
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import eccodes
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

import clcp_xr as clcp
from recipes.benchmarks.measuring import fastest
from recipes.synthetic_files import members_of

STEPS = (6, 12, 18, 24)
BOX = {"latitude": (40, 50), "longitude": (10, 20)}
PARTS = ["box", "globe", "maximum"]
PACKINGS = {
    "simple16": {"packingType": "grid_simple", "bitsPerValue": 16},
    "simple12": {"packingType": "grid_simple", "bitsPerValue": 12},
    "ccsds12": {"packingType": "grid_ccsds", "bitsPerValue": 12},
}


def write_run(path: Path, members: int, degrees: float, keys: dict[str, object]) -> None:
    """Smooth enough for CCSDS to need 4 to 5 bits of 12, as for ECMWF's temperatures."""
    north, east = np.arange(90, -90.01, -degrees), np.arange(0, 360, degrees)
    noise = np.random.default_rng(0).normal(size=(len(north), len(east)))
    waves = np.hypot(np.fft.fftfreq(len(north))[:, None], np.fft.rfftfreq(len(east)))
    waves[0, 0] = np.inf
    weather = np.fft.irfft2(np.fft.rfft2(noise) * waves**-1.7, noise.shape)
    field = 255 + 45 * np.cos(np.deg2rad(north))[:, None] + 5 * weather / weather.std()
    with path.open("wb") as file:
        for step in STEPS:
            fields = {m: np.roll(field, 7 * m + step, axis=1) for m in range(1, members + 1)}
            file.writelines(members_of("2024-07-01", step, fields, north, east, **keys))


def with_clcp(path: Path, **options: Any) -> np.ndarray:
    return clcp.open_forecast(path, progress=False, **options).values[0]


def with_cfgrib(path: Path, **options: object) -> np.ndarray:
    """It selects before it loads, and finds the index file that its first call wrote."""
    (south, north), (west, east) = BOX.values()
    with xr.open_dataset(path, engine="cfgrib", decode_timedelta=True, **options) as ds:
        return ds.t2m.sel(latitude=slice(north, south), longitude=slice(west, east)).values


def by_eccodes(path: Path, members: int) -> Iterator[tuple[int, int, np.ndarray]]:
    """A plain loop on one thread, which knows the order of the messages and reads no key."""
    with path.open("rb") as file:
        for step, member in np.ndindex(len(STEPS), members):
            handle = eccodes.codes_grib_new_from_file(file)
            yield member, step, eccodes.codes_get_values(handle)
            eccodes.codes_release(handle)


def all_by_eccodes(path: Path, members: int, grid: tuple[int, int]) -> np.ndarray:
    kept = np.empty((members, len(STEPS), *grid), np.float32)
    for member, step, values in by_eccodes(path, members):
        kept[member, step] = values.reshape(grid)
    return kept


def maximum_by_eccodes(path: Path, members: int, grid: tuple[int, int]) -> np.ndarray:
    kept = np.full((members, *grid), -np.inf, np.float32)
    for member, _, values in by_eccodes(path, members):
        np.maximum(kept[member], values.reshape(grid), out=kept[member], dtype=np.float32)
    return kept


def compare(path: Path, members: int, degrees: float, rounds: int, parts: list[str]) -> None:
    grid = round(180 / degrees) + 1, round(360 / degrees)
    contests = {
        "box": {
            "clcp_xr": partial(with_clcp, path, region=BOX),
            "cfgrib": partial(with_cfgrib, path),
            "cfgrib on Dask": partial(with_cfgrib, path, chunks={"step": 1}),
        },
        "globe": {
            "clcp_xr": partial(with_clcp, path),
            "ecCodes": partial(all_by_eccodes, path, members, grid),
        },
        "maximum": {
            "clcp_xr": partial(with_clcp, path, window=("0h", "24h"), reduce="max"),
            "ecCodes": partial(maximum_by_eccodes, path, members, grid),
        },
    }
    for part in parts:
        ours, *others = contests[part].values()
        if not all(np.array_equal(ours(), other()) for other in others):
            raise SystemExit(f"The values of the {part} differ.")
        # Not in turns: a virtual machine may give back to its host the memory that lies idle
        # during the rival's turn, and then the time goes on getting it again.
        seconds = {name: fastest({name: way}, rounds)[name] for name, way in contests[part].items()}
        own = seconds.pop("clcp_xr")
        for name, theirs in seconds.items():
            print(
                f"  {part}: {own:.3f} s, {name} {theirs:.3f} s, {theirs / own:.2f} times faster",
                flush=True,
            )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--members", type=int, default=50)
    parser.add_argument("--degrees", type=float, default=0.25)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--packings", nargs="+", choices=PACKINGS, default=list(PACKINGS))
    parser.add_argument("--parts", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--folder", type=Path, help="keep the files here, for the next run")
    options = parser.parse_args(arguments)
    members, degrees = options.members, options.degrees
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.folder or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        for name in options.packings:
            path = folder / f"{name}_{members}_members_{degrees:g}_degrees.grib2"
            if not path.exists():
                write_run(draft := path.with_suffix(".partial"), members, degrees, PACKINGS[name])
                draft.rename(path)
            megabytes = path.stat().st_size / 1e6
            print(f"{name}: {members * len(STEPS)} messages, {megabytes:.0f} MB, {CPU_COUNT} cores")
            compare(path, members, degrees, options.rounds, options.parts)


if __name__ == "__main__":
    main()
