"""Processor time of the reader's two short cuts, against ecCodes doing the same.

They are unpacking simply packed values with NumPy, and reading one header for all the fields that
differ only in date and member. The fields are synthetic.

    python -m recipes.benchmarks.grib_unpacking
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial

import eccodes
import numpy as np

from clcp_xr.io.readers.grib import headers, messages, unpacking
from clcp_xr.io.readers.grib.handles import opened
from clcp_xr.io.readers.grib.layout import Cells
from recipes.synthetic_files import message

GRIDS = {"regional": (27, 27), "global 0.25°": (721, 1440), "global 0.1°": (1801, 3600)}


def milliseconds(work: Callable[[], object], seconds: float) -> float:
    """The mean over as many calls as take about that long."""
    start, calls = time.process_time(), 0
    while not calls or time.process_time() - start < seconds:
        work()
        calls += 1
    return 1000 * (time.process_time() - start) / calls


def compare(what: str, ways: list[Callable[[], object]], seconds: float) -> None:
    ours, theirs = np.min([[milliseconds(way, seconds) for way in ways] for _ in range(3)], axis=0)
    print(f"{what}: {ours:.3f} ms, ecCodes {theirs:.3f} ms, {theirs / ours:.1f} times faster")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grids", type=int, default=len(GRIDS), help="how many, from the smallest")
    parser.add_argument("--seconds", type=float, default=0.1, help="for each timing")
    options = parser.parse_args(arguments)
    for name, (rows, columns) in list(GRIDS.items())[: options.grids]:
        axes = np.linspace(90, -90, rows), np.linspace(0, 360, columns, endpoint=False)
        values = np.random.default_rng(0).normal(290, 10, (rows, columns))
        for bits in (8, 12, 16, 24):
            field = next(
                messages.split(message("2020-07-01", 6, 1, values, *axes, bitsPerValue=bits))
            )
            ours, theirs = np.empty((2, values.size), np.float32)
            ways = [
                partial(unpacking.unpack, field, Cells.all_of(values.size), ours),
                partial(_by_eccodes, field, theirs),
            ]
            compare(f"{name}, {bits} bits", [*ways], options.seconds)
            np.testing.assert_array_equal(ours, theirs)
        remembered, afresh = partial(headers.Headers().of, field), partial(_header, field)
        compare(f"{name}, header", [remembered, afresh], options.seconds)


def _by_eccodes(field: messages.Field, out: np.ndarray) -> None:
    with opened(field.message[:]) as handle:
        out[:] = eccodes.codes_get_values(handle)


def _header(field: messages.Field) -> headers.Header:
    return headers.Headers().of(field)


if __name__ == "__main__":
    main()
