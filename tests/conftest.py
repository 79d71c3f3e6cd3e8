import functools
import gc
import http.server
import os
import threading
from pathlib import Path
from types import SimpleNamespace

# Tests run side by side, where spinning threads only slow each other. Set before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import dask
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=2000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_finish():
    """Otherwise each full garbage collection walks all that torch and the rest have imported."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("CLCP_TEST_DATA")
    if not folder:
        pytest.skip("CLCP_TEST_DATA does not name the folder of real data")
    return Path(folder)


@pytest.fixture
def no_compute():
    """A context in which any Dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("a lazy call computed")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def formats(real_data):
    return real_data / "formats"


@pytest.fixture(scope="session")
def _moto():
    from tests.object_storage import running_moto

    with running_moto() as running:
        yield running


@pytest.fixture
def s3(_moto, monkeypatch, tmp_path):
    """A new bucket on a moto server on the loopback interface, and fsspec set up to use it."""
    monkeypatch.chdir(tmp_path)
    yield _moto.new_bucket(monkeypatch)
    assert not list(tmp_path.rglob("s3:*"))


@pytest.fixture
def server(tmp_path):
    """A web server on the loopback interface, serving `folder` and noting each request."""
    folder, requests = tmp_path / "served", []
    folder.mkdir()

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *args):
            requests.append(self.path)

    handler = functools.partial(Handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{running.server_port}"
        yield SimpleNamespace(folder=folder, url=url, requests=requests)
        running.shutdown()


@pytest.fixture(scope="module")
def two_workers():
    from tests.clusters import local_client

    with local_client(2) as client:
        yield client
