"""The small synthetic archive that these tests share, and answers worked out without clcp_xr."""

import math
import os
import shlex
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd

from recipes.synthetic_files import LATITUDES, LONGITUDES, STEPS, temperature

DAYS = pd.date_range("2020-07-01", "2020-08-14")
MEMBERS = range(7)
GRID = {"latitudes": LATITUDES[:6], "longitudes": LONGITUDES[:7]}
_PAIRING = "--truth era5.nc --window 12h 36h --reduce max"
INGEST_GRIB = f"ingest --forecast 'tigge/*.grib2' {_PAIRING}"
# The same pairs, without the seconds that it takes to index the GRIB.
INGEST = f"ingest --forecast pairs.zarr --variable forecast {_PAIRING}"
CALIBRATE = "calibrate pairs.zarr --end 2020-07 --above '35 degC' --alpha 0.2 --delta 0.2"
REPOSITORY = Path(__file__).parents[2]
PATIENCE = 600
"""Seconds after which a hang fails its test."""

words = shlex.split


def shell(script, folder=None, code=0):
    """Run shell lines with the installed commands, as cron would: with no terminal."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == code, done.stderr
    return done


def highest(day, member, hours=STEPS):
    times = [pd.Timestamp(day) + pd.Timedelta(hours=hour) for hour in hours]
    return np.max([temperature(time, member, **GRID) for time in times], axis=0)


def observed(day):
    return highest(day, -1, range(13, 37))


def threshold_by_hand(probabilities, days):
    """The paper's rule for 35 °C at α = δ = 1/5, by trying every probability from the top."""
    pairs = [(p, observed(day) > 308.15) for p, day in zip(probabilities, days, strict=True)]
    hot = [p[event] for p, event in pairs if event.any()]
    needed = math.ceil(4 * (len(hot) + 1) / 5)
    for candidate in np.unique(np.concatenate(hot))[::-1]:
        if sum(5 * (p < candidate).sum() <= p.size for p in hot) >= needed:
            return candidate
    raise AssertionError("too few hot days")


def contents(path):
    """Every byte of a file or a store."""
    path = Path(path)
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return {file.relative_to(path): file.read_bytes() for file in files if file.is_file()}


def drafts(folder="."):
    return [path for path in Path(folder).rglob("*") if path.suffix in (".partial", ".previous")]
