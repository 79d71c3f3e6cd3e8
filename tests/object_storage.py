"""Object storage for tests: moto's S3 on the loopback interface, and one in memory that fails."""

import os
import threading
import uuid
from contextlib import contextmanager

import fsspec
from fsspec.implementations.memory import MemoryFileSystem


def use_endpoint(endpoint, monkeypatch):
    """Dummy credentials, and no way to any other address."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "FSSPEC_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy-key",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_MAX_ATTEMPTS": "1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})


class Moto:
    """`intercept(method, path, headers)` sees each request, and may answer (status, S3's code)."""

    def __init__(self):
        from moto.moto_server.werkzeug_app import create_backend_app

        self._app, self._one_at_a_time = create_backend_app("s3"), threading.Lock()
        self.intercept = self.endpoint = None

    def __call__(self, request, respond):
        seen = (request["REQUEST_METHOD"], request["PATH_INFO"], request)
        if self.intercept and (refusal := self.intercept(*seen)):
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            body = f"<Error><Code>{refusal[1]}</Code><Message>{refusal[1]}</Message></Error>"
            respond(f"{refusal[0]} Refused", [("Content-Length", str(len(body)))])
            return [b"" if seen[0] == "HEAD" else body.encode()]
        with self._one_at_a_time:  # S3's requests are atomic, and moto's are not
            return list(self._app(request, respond))

    def new_bucket(self, monkeypatch):
        use_endpoint(self.endpoint, monkeypatch)
        self.intercept, self.bucket = None, f"b-{uuid.uuid4().hex[:8]}"
        self.url = f"s3://{self.bucket}"
        self.client.create_bucket(Bucket=self.bucket)
        return self

    @property
    def client(self):
        """boto3, which shares nothing with fsspec."""
        import boto3

        if not hasattr(self, "_client"):
            self._client = boto3.client("s3", endpoint_url=self.endpoint)
        return self._client

    def names(self):
        listed = self.client.list_objects_v2(Bucket=self.bucket).get("Contents", [])
        return [each["Key"] for each in listed]

    def get(self, key):
        return self.client.get_object(Bucket=self.bucket, Key=key)["Body"].read()

    def put(self, key, content):
        self.client.put_object(Bucket=self.bucket, Key=key, Body=content)


@contextmanager
def running_moto():
    from werkzeug.serving import WSGIRequestHandler, make_server

    class Quiet(WSGIRequestHandler):
        def log(self, *args):
            pass

    moto = Moto()
    server = make_server("127.0.0.1", 0, moto, threaded=True, request_handler=Quiet)
    moto.endpoint = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield moto
    finally:
        server.shutdown()


def snapshot(url):
    """The objects under a memory:// URL."""
    start = url.removeprefix("memory:/")
    held = list(MemoryFileSystem.store.items())
    return {key[len(start) :]: file.getvalue() for key, file in held if key.startswith(start)}


def restored(objects):
    """A new memory:// URL that holds these."""
    url = f"memory://{uuid.uuid4().hex}"
    fsspec.filesystem("memory").pipe({url + key: value for key, value in objects.items()})
    return url


@contextmanager
def states_passed(url, monkeypatch):
    """Collect what a writer would leave at a memory:// URL if it were cut off after each change.

    Its claim is left out, which stands for the term having run out.
    """
    states, one_at_a_time = [], threading.RLock()

    def noting(change):
        def noted(*args, **kwargs):
            with one_at_a_time:
                change(*args, **kwargs)
                state = {key: value for key, value in snapshot(url).items() if ".lock/" not in key}
                if state not in states[-1:]:
                    states.append(state)

        return noted

    with monkeypatch.context() as patch:
        for name in ("pipe_file", "put_file", "cp_file", "rm_file"):
            patch.setattr(MemoryFileSystem, name, noting(getattr(MemoryFileSystem, name)))
        yield states
