"""A new format is one function and one entry in the table. The data is synthetic."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from clcp_xr import ClcpError, ClcpWarning, open_forecast, open_truth, pair
from clcp_xr.io.readers.base import Contents
from clcp_xr.io.readers.formats import FORMATS
from clcp_xr.io.sources.paths import Format
from clcp_xr.metadata.fields import Fields
from tests.builders import DAYS, HOURS, hours

DAY = {"window": ("12h", "36h"), "reduce": "sum"}
PLACES = {"latitude": [50.0, 51.0], "longitude": [10.0]}


def read_toy(sources, options):
    for source in sources:
        toy = json.loads(source.path.read_bytes().removeprefix(b"TOY"))
        starts, ends = np.transpose(toy["hours"])
        labels = {"time": pd.to_datetime([toy["run"]]), "number": [toy["member"]]}
        labels |= {"step": hours(ends), **PLACES}
        values = xr.DataArray([[toy["metres"]]], labels, name="rain", attrs={"units": "m"})
        values.coords["interval"] = "step", 3600 * (ends - starts)
        yield Contents(["rain"], [Fields(values, source.name)])


@pytest.fixture(autouse=True)
def toy_format(monkeypatch):
    monkeypatch.setitem(FORMATS, "toy", Format(read_toy, lambda head: head.startswith(b"TOY")))


def write_toy(folder, day, member, spans=((0, 12), (0, 36))):
    """It rains `member` mm an hour at 50° N, and twice that at 51° N."""
    metres = [[[member * (end - start) * row / 1000] for row in (1, 2)] for start, end in spans]
    toy = {"run": str(day), "member": member, "hours": spans, "metres": metres}
    path = folder / f"{member}_{day:%d}_{spans[-1][0]}"
    path.write_text("TOY" + json.dumps(toy))
    return path


def test_a_toy_format_is_joined_cut_reduced_and_paired(tmp_path):
    with zipfile.ZipFile(tmp_path / "runs.zip", "w") as archive:
        for path in [write_toy(tmp_path, day, member) for day in DAYS for member in (2, 1)]:
            archive.write(path, path.name)
    forecast = open_forecast(tmp_path / "runs.zip", region={"latitude": (51, 51)}, **DAY)
    assert forecast.chunks is not None
    gauges = xr.DataArray(np.ones((len(HOURS), 2, 1)), {"time": HOURS, **PLACES})
    ds = pair(forecast, open_truth(gauges.assign_attrs(units="mm"), covers="1h"))
    np.testing.assert_array_equal(ds.time, DAYS)
    np.testing.assert_allclose(ds.forecast.squeeze(), [[48, 96]] * 3)
    np.testing.assert_allclose(ds.truth.squeeze(), [24] * 3)


def test_a_toy_format_joins_with_netcdf_and_its_gaps_are_reported(tmp_path):
    open_forecast(write_toy(tmp_path, DAYS[0], 1)).to_netcdf(tmp_path / "first.nc")
    with pytest.warns(ClcpWarning, match="4 of the 8 fields"):
        forecast = open_forecast([tmp_path / "first.nc", write_toy(tmp_path, DAYS[1], 2)], **DAY)
    np.testing.assert_allclose(forecast[:, :, 0, 0], [[0.024, np.nan], [np.nan, 0.048]])


@pytest.mark.parametrize(
    ("day", "window", "cause"),
    [(DAYS[0], DAY, "files disagree"), (DAYS[1], {}, "from one forecast to the next")],
)
def test_buckets_are_never_taken_for_run_totals(tmp_path, day, window, cause):
    files = write_toy(tmp_path, DAYS[0], 1), write_toy(tmp_path, day, 1, ((0, 12), (12, 36)))
    with pytest.raises(ClcpError, match=cause):
        open_forecast(files, **window)
