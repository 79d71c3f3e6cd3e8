"""Progress of long work: a bar on a terminal or in a notebook, plain log lines elsewhere."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

log = logging.getLogger("clcp_xr")

QUIET_SECONDS = 2.0
LOG_EVERY_SECONDS = 10.0


@contextmanager
def progress_of(label: str, *, show: bool | None = None) -> Iterator[Callable[[int, int], None]]:
    """Yield `report(done, total)`.

    With `show=None`, work that ends within two seconds shows nothing.
    """
    display = _Display(label, show)
    try:
        yield display.report
    finally:
        display.close()


class _Display:
    def __init__(self, label: str, show: bool | None) -> None:
        self.label, self.show = label, show
        self.next_report = time.monotonic() + (0 if show else QUIET_SECONDS)
        self.bar: Any = None

    def report(self, done: int, total: int) -> None:
        if self.bar is not None:
            self.bar.update(self.bar.task_ids[0], completed=done, total=total)
        elif self.show is not False and time.monotonic() >= self.next_report:
            self._start_or_log(done, total)

    def _start_or_log(self, done: int, total: int) -> None:
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        console = Console(stderr=True)
        if self.show or console.is_terminal or console.is_jupyter:
            self.bar = Progress(console=console, redirect_stdout=False, redirect_stderr=False)
            self.bar.add_task(escape(self.label), completed=done, total=total)
            self.bar.start()
        else:
            log.info("%s: %d%%", self.label, 100 * done // max(total, 1))
            self.next_report = time.monotonic() + LOG_EVERY_SECONDS

    def close(self) -> None:
        if self.bar is not None:
            self.bar.stop()
