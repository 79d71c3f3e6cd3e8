"""What went wrong at a URL, in words that name the remedy and no secret."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from clcp_xr.errors import ClcpError, without_secrets
from clcp_xr.io.remote.urls import BUCKETS, protocol_of

_DRIVERS = {"s3": "'clcp_xr[s3]'", "s3a": "'clcp_xr[s3]'", "gs": "gcsfs", "gcs": "gcsfs"}
_DRIVERS |= dict.fromkeys(("az", "abfs", "abfss"), "adlfs")


class StorageError(ClcpError):
    """The storage did not do what was asked. This says nothing about what it holds."""


@contextmanager
def explained(verb: str, url: str) -> Iterator[None]:
    try:
        yield
    except ClcpError:
        raise
    except Exception as error:  # each file system has errors of its own
        cause = f"{type(error).__name__}: {error}"
        # A driver may quote the query without the address before it.
        for secret in re.findall(r"\?(.*=.*)", url):
            cause = cause.replace(secret, "***")
        message = f"Could not {verb} {url} ({cause}). {_remedy(error, verb, protocol_of(url))}"
        # A traceback would show the driver's own message.
        raise StorageError(message) from (error if without_secrets(message) == message else None)


def _remedy(error: Exception, verb: str, protocol: str) -> str:
    if isinstance(error, ImportError):
        install = f": pip install {_DRIVERS[protocol]}" if protocol in _DRIVERS else ""
        return f"It needs a package that is missing{install}."
    if "Protocol not known" in str(error):
        return "Check how the URL starts, as in s3://, gs:// or az://."
    if protocol not in BUCKETS:
        return "Check the address and the connection."
    if not re.search("PermissionError|credential|forbidden", repr(error), re.IGNORECASE):
        return "Check the bucket's name, the endpoint and the connection."
    if verb == "write":
        return "Check the credentials, and that they may read, list, write and delete there."
    return (
        "Check the credentials, and that they may read and list there. A public bucket needs "
        "storage_options={'token': 'anon'} on gs:// and {'anon': True} on s3://, or "
        "FSSPEC_GS_TOKEN=anon and FSSPEC_S3_ANON=true in the environment."
    )
