"""Taking turns to write to one name in object storage.

A writer puts an empty claim under `.NAME.lock/`, and goes ahead if a listing then shows no other.
Of two that try at once, at least one sees the other, so this needs no conditional request. The
holder keeps replacing its claim with one of a new name. A claim that stays for a whole term is a
dead writer's, and whoever has watched it for that long removes it. No two clocks are compared.
"""

from __future__ import annotations

import re
import secrets
import socket
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from itertools import count
from pathlib import Path

from filelock import FileLock

from clcp_xr.execution.progress import log
from clcp_xr.io.remote.failures import StorageError
from clcp_xr.io.remote.objects import Remote

TERM_SECONDS = 30.0
_LOOKS = 30  # that a waiting writer takes in one term
_CLAIM = re.compile(r"\.([0-9a-f]{32})\.\d+")
_held: ContextVar[tuple[Remote, ...]] = ContextVar("held", default=())


def as_held(place: Remote) -> Remote:
    """`place`, with the lease that the caller has on it, if any."""
    same = (each for each in _held.get() if (each.system, each.path) == (place.system, place.path))
    return next(same, place)


@contextmanager
def leased(place: Remote) -> Iterator[Remote]:
    """Wait for the turn to write. What is yielded refuses every change once the turn is lost."""
    if (place := as_held(place)).lease:
        yield place
        return
    lease = Lease(place)
    with ExitStack() as undo:
        undo.callback(lease.release)
        lease.acquire()
        place = replace(place, lease=lease)
        undo.callback(_held.reset, _held.set((*_held.get(), place)))
        yield place


class Lease:
    def __init__(self, place: Remote) -> None:
        self._place, self._folder = place, place.with_name(f".{place.name}.lock")
        self._writer, self._numbers = secrets.token_hex(16), count()
        self._claims: list[str] = []  # all that may be in storage; the first is in force
        self._renewed = (0.0, 0.0)
        self._ended, self._renewing = threading.Event(), threading.Lock()
        self._requests, self._quiet = 0, threading.Condition()
        self._witness = _witness(self._writer)

    def acquire(self) -> None:
        with suppress(OSError):  # the next writer then waits out the term
            self._witness.acquire(timeout=0)
        sightings: Counter[str] = Counter()
        for attempt in count():
            self._renewed = _now()
            self._claim()
            others = set(self._claims_in_storage()) - set(self._claims)
            if not others:
                break
            self._withdraw(keep=0)
            if attempt:
                time.sleep(secrets.randbelow(100) / 100 * TERM_SECONDS / _LOOKS)
            self._wait_for_others(sightings)
        threading.Thread(target=self._keep_alive, name="clcp-lease", daemon=True).start()

    def renew(self) -> None:
        with self._renewing:
            began = _now()
            if not self._ended.is_set():
                self._claim()
                # If the old claim outlasted the new one's arrival, no rival can have missed both.
                if (self._folder / self._claims[0]).kind():
                    self._claims.insert(0, self._claims.pop())
                    self._renewed = began
                    return self._withdraw(keep=1)
                self._ended.set()
                self._withdraw(keep=0)
        raise StorageError(
            f"This run was silent for over {TERM_SECONDS:g} seconds, and another writer has taken "
            f"over {self._place}. It writes no more. Run it again."
        )

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Around each change."""
        with self._quiet:
            self._requests += 1
        try:
            age = max(now - then for now, then in zip(_now(), self._renewed, strict=True))
            if self._ended.is_set() or age > TERM_SECONDS / 2:
                self.renew()
            yield
        finally:
            with self._quiet:
                self._requests -= 1
                self._quiet.notify_all()

    def release(self) -> None:
        self._ended.set()
        with self._quiet:  # when one request fails, others are still under way
            self._quiet.wait_for(lambda: not self._requests)
        try:
            with self._renewing:
                self._withdraw(keep=0)
        except StorageError as error:
            log.info("The claim on %s is left to run out: %s", self._place, error)
        finally:
            self._witness.release()
        if not self._claims:
            with suppress(OSError):
                Path(self._witness.lock_file).unlink()

    def _wait_for_others(self, sightings: Counter[str]) -> None:
        while claims := self._claims_in_storage():
            is_news = not sightings
            # Looks are counted, not seconds, so that a pause of this whole machine ends no term.
            dead = [claim for claim in claims if _died_here(claim) or sightings[claim] >= _LOOKS]
            sightings.update(claims if len(dead) < len(claims) else ())
            self._folder.remove(dead)
            for claim in dead:
                with suppress(OSError):
                    Path(_witness(claim.split(".")[1]).lock_file).unlink()
            if len(dead) < len(claims):
                if is_news:
                    log.warning("Waiting for another writer to finish with %s", self._place)
                time.sleep(TERM_SECONDS / _LOOKS)

    def _keep_alive(self) -> None:
        while not self._ended.wait(TERM_SECONDS / 6):
            with suppress(StorageError):  # the next change finds out whether it mattered
                self.renew()

    def _claims_in_storage(self) -> list[str]:
        return list(filter(_CLAIM.fullmatch, self._folder.keys()))

    def _claim(self) -> None:
        # In rising order, so that a listing that passes a removed claim still meets the next.
        self._claims.append(f".{self._writer}.{next(self._numbers):09}")
        # Messages name the output, and not the claim.
        replace(self._folder / self._claims[-1], url=self._place.url).write_bytes(b"")

    def _withdraw(self, *, keep: int) -> None:
        while len(self._claims) > keep:
            (self._folder / self._claims[-1]).unlink()
            self._claims.pop()


def _now() -> tuple[float, float]:
    """The first clock stands still while a machine sleeps, and the second may be set back."""
    return time.monotonic(), time.time()


def _witness(writer: str) -> FileLock:
    """A local lock, which the system frees when the writer dies."""
    path = Path(tempfile.gettempdir(), f"clcp_xr-{socket.gethostname()}-{writer}.lock")
    return FileLock(path, fallback_to_soft=False, preserve_lock_file=True)


def _died_here(claim: str) -> bool:
    witness = _witness(claim.split(".")[1])
    with suppress(OSError):  # of which Timeout is one
        if Path(witness.lock_file).exists():
            with witness.acquire(timeout=0):
                return True
    return False
