"""ecCodes handles, and the lock that an ecCodes built without threads needs."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child would inherit a lock that nobody releases, and ecCodes in the middle of a call.
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )


@cache
def is_built_for_threads() -> bool:
    """If not, as on Windows, ecCodes can end the process when two threads call it at once."""
    with _LOCK:
        import eccodes

        features = eccodes.codes_get_features(eccodes.CODES_FEATURES_ENABLED).split()
    return "ECCODES_THREADS" in features or "ECCODES_OMP_THREADS" in features


@contextmanager
def opened(message: bytes) -> Iterator[Any]:
    """An ecCodes handle, released afterwards. Every call of ecCodes belongs inside one."""
    import eccodes

    with nullcontext() if is_built_for_threads() else _LOCK:
        handle = eccodes.codes_new_from_message(message)
        try:
            yield handle
        finally:
            eccodes.codes_release(handle)


def key_of(handle: Any, key: str, to: type | None = None, default: Any = None) -> Any:
    """A key's value, or the default if this message has no such key."""
    import eccodes

    return eccodes.codes_get(handle, key, to) if eccodes.codes_is_defined(handle, key) else default
