"""What the command prints: the result on standard output, and all else on standard error."""

from __future__ import annotations

import gc
import io
import json
import logging
import os
import re
import signal
import sys
import time
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple, Self

from clcp_xr.cli.exit_codes import Failure, Stopped
from clcp_xr.errors import ClcpWarning, without_secrets
from clcp_xr.io.remote.urls import shown

log = logging.getLogger("clcp_xr")

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Report(NamedTuple):
    """The result of a command, for a program and for a person."""

    facts: Mapping[str, Any]
    text: str

    def written_to(self, *outs: str | os.PathLike[str]) -> Report:
        names = list(map(shown, outs))
        facts = {"out": names[0], **({"outputs": names} if len(names) > 1 else {}), **self.facts}
        return Report(facts, f"Wrote {', '.join(names)}\n{self.text}")


class Reporter:
    """While entered, logs and warnings go to standard error as plain lines."""

    def __init__(self, *, as_json: bool, quiet: bool) -> None:
        self._as_json, self._quiet = as_json, quiet
        self._warnings: list[str] = []
        self._undo = ExitStack()

    def __enter__(self) -> Self:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # Work that is done must not fail because the locale has no λ.
            sys.stdout.reconfigure(errors="backslashreplace")
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(_Lines(stamped=not sys.stderr.isatty()))
        log.addHandler(handler)
        self._undo.callback(log.removeHandler, handler)
        self._undo.callback(log.setLevel, log.level)
        log.setLevel(logging.WARNING if self._quiet else logging.INFO)
        self._undo.enter_context(warnings.catch_warnings(action="always", category=ClcpWarning))
        warnings.showwarning = self._warn
        self._undo.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
        sys.unraisablehook = _in_finaliser
        return self

    def __exit__(self, *error: object) -> None:
        self._undo.close()

    def succeed(self, report: Report) -> None:
        if self._as_json:
            self._print_json({"ok": True, **report.facts})
        elif report.text and not self._quiet:
            _print(_printable(report.text))

    def fail(self, failure: Failure) -> None:
        failure = failure._replace(message=without_secrets(failure.message))
        gc.collect()  # files that the failure left open speak up now, and not after the error
        log.error("%s", failure.message)
        if self._as_json:
            self._print_json({"ok": False, "error": failure._asdict()})

    def _warn(self, message: Warning | str, category: type[Warning], *where: Any, **_: Any) -> None:
        text = str(message) if category is ClcpWarning else f"{category.__name__}: {message}"
        if (text := without_secrets(text)) not in self._warnings:
            self._warnings.append(text)
            log.warning("%s", text)

    def _print_json(self, content: dict[str, Any]) -> None:
        _print(json.dumps({**content, "warnings": self._warnings}, allow_nan=False))


class _Lines(logging.Formatter):
    def __init__(self, *, stamped: bool) -> None:
        super().__init__()
        self._stamped = stamped

    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ ", time.gmtime(record.created)) * self._stamped
        return f"{stamp}{record.levelname.lower()}: {_printable(record.getMessage())}"


def _in_finaliser(ignored: sys.UnraisableHookArgs) -> None:
    """Python drops an exception that is raised while an object is being freed."""
    if isinstance(ignored.exc_value, Stopped):
        signal.raise_signal(ignored.exc_value.cause)
    log.warning("While tidying up: %r", ignored.exc_value)


def _printable(text: str) -> str:
    """A name or an attribute from a file must not drive the terminal."""
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would try again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
