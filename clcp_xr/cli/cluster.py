"""`--scheduler`: doing the work on a Dask cluster that is running already."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from clcp_xr import __version__
from clcp_xr.cli.console import log
from clcp_xr.cli.exit_codes import NoCluster
from clcp_xr.io.remote.urls import is_url, location


@contextmanager
def joined(scheduler: str | None, inputs: Iterable[str]) -> Iterator[None]:
    """Send all computation to the cluster, if one is named. Its workers read `inputs`."""
    if scheduler is None:
        yield
        return
    client = _connected(scheduler)
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    from clcp_xr.execution.cluster import UnsharedStore

    try:
        named = map(location, inputs)
        paths = [Path(name).expanduser().resolve() for name in named if not is_url(name)]
        _check_workers(client, [str(path) for path in paths if path.exists()])
        yield
    except UnsharedStore as error:
        raise NoCluster(str(error)) from error
    except KilledWorker as error:
        raise NoCluster(
            "Several workers in turn died on the same task, most often for lack of memory. Give "
            "each more memory or fewer threads, and run again."
        ) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise NoCluster(
            f"Lost the scheduler at {scheduler} ({error}). Run again when it is back."
        ) from error
    finally:
        client.close()


def _connected(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise NoCluster("--scheduler needs Dask's cluster: pip install distributed") from error
    is_file = scheduler.endswith(".json")
    if is_file and not Path(scheduler).is_file():  # Dask would wait for it for ever
        raise NoCluster(f"There is no scheduler file {scheduler}. Start the scheduler first.")
    try:
        return Client(scheduler_file=scheduler) if is_file else Client(scheduler)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise NoCluster(
            f"Could not join a Dask scheduler at {scheduler} ({error}). Check that it is running, "
            "and write its address as tcp://HOST:PORT."
        ) from error


def _check_workers(client: Any, shared: list[str]) -> None:
    """Another version, or a store that reads as empty, would give other numbers and no error."""
    from clcp_xr.execution.cluster import wait_for_a_worker

    def inspect() -> tuple[str, list[str]]:  # nested, to reach a worker that lacks this package
        unseen = [path for path in shared if not Path(path).exists()]
        try:
            import clcp_xr
        except ImportError:
            return "none", unseen
        return clcp_xr.__version__, unseen

    wait_for_a_worker(client)
    # A worker that is dying just now is no reason to stop.
    answers = client.run(inspect, on_error="ignore")
    for worker, (version, unseen) in answers.items():
        if version != __version__:
            raise NoCluster(
                f"The worker {worker} has clcp_xr {version}, and this command has {__version__}. "
                "Install the same version on the scheduler and every worker."
            )
        if unseen:
            raise NoCluster(
                f"The worker {worker} cannot see {unseen[0]}. Keep the data where every worker "
                "finds it under the same path."
            )
    log.info("Joined a cluster of %d worker(s)", len(answers))
