"""A real cluster of processes gives what one process gives, even when a worker is killed."""

import os
import signal
from contextlib import contextmanager
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, WorkerPlugin

import clcp_xr
from clcp_xr.cli import cluster as joining
from clcp_xr.cli import main
from clcp_xr.execution import progress
from clcp_xr.io.store.append import write_store
from recipes import batch_run
from tests.cli.archive import INGEST_GRIB, PATIENCE, drafts, words
from tests.object_storage import use_endpoint

FIT = "fit pairs.zarr --end 2007-06-20 --above '30 degC' --model unet --epochs 1"
CALIBRATE = "calibrate pairs.zarr --start 2007-06-21 --alpha 0.1 --delta 0.1"
MODELS = {
    "ensemble": "--band",
    "unet": "--model model.nc",
    "levels": "--above yellow='30 degC' --above red='33 degC' --within '80 km'",
}
PREDICT = "pairs.zarr --start 2007-06-21"


@pytest.fixture(scope="module")
def client():
    # On a busy machine, a slow worker must not be taken for a dead one.
    patient = {
        "distributed.comm.timeouts.connect": PATIENCE,
        "distributed.scheduler.worker-ttl": None,
        "distributed.deploy.lost-worker-timeout": PATIENCE,
    }
    with (
        dask.config.set(patient),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """A synthetic store of several blocks, and the results of one process."""
    folder = tmp_path_factory.mktemp("alone")
    ds = clcp_xr.datasets.simulate(start="2007-06-01", days=200, members=51)
    write_store(ds, folder / "pairs.zarr")
    lines = [f"{FIT} --out model.nc"]
    for name, flags in MODELS.items():
        lines += [f"{CALIBRATE} {flags} --out {name}.nc"]
        lines += [f"predict {name}.nc {PREDICT} --out {name}_sets.nc"]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert [main(words(line)) for line in lines] == [0] * len(lines)
    return folder


@pytest.fixture
def on_cluster(clcp, client, alone, monkeypatch):
    monkeypatch.chdir(alone)

    def run(line, code=0):
        client.wait_for_workers(2, timeout=PATIENCE)
        before = client.cluster.scheduler.n_tasks
        ran = clcp(f"{line} --scheduler {client.scheduler.address}", code)
        assert code or client.cluster.scheduler.n_tasks > before
        return ran

    return run


class DiesOnce(WorkerPlugin):
    """The first worker to start a third task is killed, with the results that it holds."""

    name = "dies-once"

    def __init__(self, grave):
        self.grave, self.started = grave, 0

    def transition(self, key, start, finish, **_):
        self.started += finish == "executing"
        if self.started >= 3 and not self.grave.exists():
            self.grave.touch()
            os.kill(os.getpid(), signal.SIGKILL)


@contextmanager
def losing_a_worker(client, grave):
    client.wait_for_workers(2, timeout=PATIENCE)
    before = set(client.run(os.getpid).values())
    client.register_plugin(DiesOnce(grave))
    yield
    assert grave.exists()
    client.wait_for_workers(2, timeout=PATIENCE)
    client.unregister_worker_plugin(DiesOnce.name)
    assert before - set(client.run(os.getpid).values())


def assert_same_calibration(path, name):
    ours, expected = clcp_xr.load(path), clcp_xr.load(f"{name}.nc")
    xr.testing.assert_equal(ours.critical, expected.critical)
    xr.testing.assert_equal(ours.lam, expected.lam)


def assert_same_sets(path, name):
    options = {"engine": "zarr", "consolidated": False} if path.suffix == ".zarr" else {}
    xr.testing.assert_equal(xr.load_dataset(path, **options), xr.load_dataset(f"{name}_sets.nc"))
    assert not drafts(path.parent)


@pytest.mark.parametrize("name", MODELS)
def test_the_same_lambda_and_outputs(on_cluster, tmp_path, name):
    on_cluster(f"{CALIBRATE} {MODELS[name]} --out {tmp_path}/made.nc")
    assert_same_calibration(tmp_path / "made.nc", name)
    for out in (tmp_path / "sets.nc", tmp_path / "sets.zarr"):
        on_cluster(f"predict {name}.nc {PREDICT} --out {out}")
        assert_same_sets(out, name)


def test_the_same_network_is_trained(on_cluster, clcp, tmp_path):
    on_cluster(f"{FIT} --out {tmp_path}/model.nc")
    clcp(f"{CALIBRATE} --model {tmp_path}/model.nc --out {tmp_path}/made.nc")
    assert_same_calibration(tmp_path / "made.nc", "unet")


def test_the_same_lambda_when_a_worker_is_killed(on_cluster, client, tmp_path):
    with losing_a_worker(client, tmp_path / "grave"):
        on_cluster(f"{CALIBRATE} {MODELS['unet']} --out {tmp_path}/made.nc")
    assert_same_calibration(tmp_path / "made.nc", "unet")


@pytest.mark.parametrize("out", ["sets.nc", "sets.zarr"])
def test_the_same_output_when_a_worker_is_killed(on_cluster, client, tmp_path, out):
    with losing_a_worker(client, tmp_path / "grave"):
        on_cluster(f"predict unet.nc {PREDICT} --out {tmp_path / out}")
    assert_same_sets(tmp_path / out, "unet")


def test_workers_decode_grib_and_verify_and_update(on_cluster, clcp, here):
    on_cluster(f"{INGEST_GRIB} --out again.zarr")
    assert xr.open_zarr("again.zarr").equals(xr.open_zarr("pairs.zarr"))
    line = "verify heat.nc pairs.zarr --start 2020-08 --json"
    assert on_cluster(line).json == clcp(line).json
    expected = clcp_xr.load("heat.nc").update(xr.open_zarr("pairs.zarr"))
    on_cluster("update heat.nc pairs.zarr")
    assert clcp_xr.load("heat.nc").lam == expected.lam


def test_a_worker_with_another_version_is_refused(on_cluster, monkeypatch):
    monkeypatch.setattr(joining, "__version__", "0.0.1")
    assert "same version" in on_cluster("verify unet.nc pairs.zarr", code=4).err


def test_an_input_that_workers_cannot_see_is_refused(on_cluster, monkeypatch):
    # As if it were on a disk that only this process has.
    really = Path.exists
    monkeypatch.setattr(Path, "exists", lambda path: path.name == "local.zarr" or really(path))
    assert "cannot see" in on_cluster("verify unet.nc local.zarr", code=4).err


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs Linux")
def test_a_store_that_workers_would_read_as_empty_is_refused(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_store(clcp_xr.datasets.simulate(days=20, members=3, shape=(2, 2)), "local.zarr")
    local = "/proc/self/cwd/local.zarr"  # another folder in each process
    opened = xr.open_zarr(local)
    merged = xr.Dataset({"forecast": opened.forecast + 1, "truth": opened.truth})
    with dask.config.set(scheduler=client):
        assert opened.truth.isnull().all().compute()
        for ds in (merged, xr.open_zarr(local, chunks=None)):
            with pytest.raises(clcp_xr.ClcpError, match="would read it as empty"):
                ds.clcp.calibrate(clcp_xr.Band(), alpha=0.1, delta=0.1)
        with pytest.raises(clcp_xr.ClcpError, match="would read it as empty"):
            opened.clcp.to_store("copy.zarr")
        shared = xr.open_zarr(tmp_path / "local.zarr")
        assert shared.clcp.calibrate(clcp_xr.Band(), alpha=0.1, delta=0.1).n == 20


def test_workers_read_and_write_object_storage(on_cluster, client, s3, monkeypatch):
    client.wait_for_workers(2, timeout=PATIENCE)
    client.run(use_endpoint, s3.endpoint, pytest.MonkeyPatch())
    reports, ds = [], clcp_xr.datasets.simulate(days=20, members=3, shape=(2, 2))
    monkeypatch.setattr(progress._Display, "report", lambda _, *counts: reports.append(counts))
    ds[["truth"]].clcp.to_store(f"{s3.url}/a.zarr")
    with dask.config.set(scheduler=client):
        days = xr.open_zarr(f"{s3.url}/a.zarr").truth.chunk(time=5).reset_coords(drop=True)
        reports.clear()
        days.to_dataset().clcp.to_zarr(f"{s3.url}/b.zarr")
    assert reports == [(1, 4), (2, 4), (3, 4), (4, 4)]  # progress shows each chunk
    written = xr.open_zarr(f"{s3.url}/b.zarr", consolidated=False)
    np.testing.assert_array_equal(written.truth, ds.truth)


def test_a_url_that_workers_cannot_see_is_refused(on_cluster, client, tmp_path):
    url = f"memory://{tmp_path.name}/a.zarr"  # another place in each process
    (ds := clcp_xr.datasets.simulate(days=20, members=3, shape=(2, 2))).clcp.to_store(url)
    line = f"calibrate {url} --band --alpha 0.2 --delta 0.2 --out {tmp_path}/a.nc"
    assert "would read it as empty" in on_cluster(line, code=4).err
    with dask.config.set(scheduler=client):
        with pytest.raises(clcp_xr.ClcpError, match="chunks would be lost"):
            ds.chunk().clcp.to_zarr(url.replace("a.zarr", "b.zarr"))
        with pytest.raises(clcp_xr.ClcpError, match="this worker cannot see it"):  # unchecked
            clcp_xr.open_forecast(url, "forecast").compute()


def test_the_batch_recipe_goes_on_where_it_stopped(client, alone, tmp_path):
    line = f"{alone}/pairs.zarr {tmp_path} --above '10 degC' --scheduler {client.scheduler.address}"
    batch_run.main(words(line))
    made = (tmp_path / "calibration.nc").stat().st_mtime_ns
    (tmp_path / "verification.nc").unlink()
    batch_run.main(words(line))
    assert (tmp_path / "calibration.nc").stat().st_mtime_ns == made
    with pytest.raises(SystemExit, match="new folder"):
        batch_run.main(words(f"{line} --alpha 0.2"))

    train, calib, test = xr.open_zarr(alone / "pairs.zarr").clcp.split()
    task = clcp_xr.Mask(above="10 degC")
    expected = calib.clcp.calibrate(task, train.clcp.fit(task, "emos"), alpha=0.1, delta=0.1)
    issued = xr.open_zarr(tmp_path / "warnings.zarr", consolidated=False)
    np.testing.assert_array_equal(issued.warning, test.clcp.predict(expected).warning)
    report = xr.load_dataset(tmp_path / "verification.nc")
    np.testing.assert_array_equal(report.loss, test.clcp.verify(expected).loss)
