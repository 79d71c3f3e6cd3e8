"""Opening a long table of synthetic observations, against `pandas.read_csv` of the same file.

python -m recipes.benchmarks.tables
"""

from __future__ import annotations

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import clcp_xr as clcp
from recipes.benchmarks.measuring import fastest

STATIONS = 1000


def write(path: Path, rows: int) -> None:
    """A row for each station and day, one station after another, as services list them."""
    days = pd.date_range("1990-01-01", periods=rows // STATIONS).strftime("%Y-%m-%d").tolist()
    texts = np.array([f"{tenths / 10}\n" for tenths in range(-100, 400)], object)
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("station,date,tmax\n")
        for station in range(STATIONS):
            values = zip(days, random.choice(texts, len(days)), strict=True)
            file.write("".join(f"{station:05},{day},{value}" for day, value in values))


def opened(path: Path) -> np.ndarray:
    return clcp.open_truth(path, "tmax", units="degC", progress=False).values


def main(rows: int = 10_000_000, rounds: int = 3) -> dict[str, float]:
    """Print and return the two ratios of CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        long, short = Path(folder, "long.csv"), Path(folder, "short.csv")
        write(long, rows)
        write(short, rows // 10)
        rivals = {
            "read_csv": partial(pd.read_csv, long),
            "open_truth": partial(opened, long),
            "open_truth, a tenth of the rows": partial(opened, short),
        }
        seconds = fastest(rivals, rounds, clock=time.process_time)
    print(f"A table of {rows:,} rows, least CPU time of {rounds} runs")
    for name, taken in seconds.items():
        print(f"  {name:<33}{taken:6.2f} s")
    theirs, ours, tenth = seconds.values()
    ratios = {"against read_csv": ours / theirs, "for ten times the rows": ours / tenth}
    for name, ratio in ratios.items():
        print(f"  {ratio:.2f} times, {name}")
    return ratios


if __name__ == "__main__":
    main()
