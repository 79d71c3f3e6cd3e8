import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem

from clcp_xr.io.store import append, layout


@pytest.fixture
def whole(monkeypatch):
    """Seven synthetic days, for a store whose chunks hold three and whose batches hold two."""
    monkeypatch.setattr(layout, "_MOST_CHUNK_DAYS", 3)
    monkeypatch.setattr(append, "_BATCH_BLOCKS", 2)
    monkeypatch.setattr(MemoryFileSystem, "store", {})
    labels = {"time": pd.date_range("2020-07-01", periods=7), "station": [11, 12, 13]}
    truth = xr.DataArray(np.random.default_rng(0).normal(300, 3, (7, 3)), labels)
    return truth.assign_attrs(units="K").to_dataset(name="truth")
