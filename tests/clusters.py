"""A Dask cluster that starts at once."""

from distributed import Client


def local_client(workers):
    """Not the default client. Its workers are in this process, but behind sockets."""
    return Client(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        set_as_default=False,
    )
