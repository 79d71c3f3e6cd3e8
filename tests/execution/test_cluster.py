"""Workers that come late, as from a job queue. The data is synthetic."""

import os
from pathlib import Path

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import clcp_xr as clcp

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


def test_the_check_of_a_store_waits_for_the_first_worker(tmp_path, monkeypatch, caplog):
    ds = clcp.datasets.simulate(days=20, members=3, shape=(2, 2))
    ds.clcp.to_store(store := tmp_path / "a.zarr")
    opened = xr.open_zarr(store)
    with LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster, Client(cluster):
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)  # as a job queue
        monkeypatch.setattr(os.path, "isdir", Blind(str(store)))
        with pytest.raises(clcp.ClcpError, match="would read it as empty"):
            opened.clcp.calibrate(clcp.Band(), alpha=0.2, delta=0.2)
    assert "Waiting for the cluster's first worker" in caplog.text


class Blind:
    """`isdir` on a machine that lacks one folder."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, path):
        return path != self.folder and Path(path).is_dir()
