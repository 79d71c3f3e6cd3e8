"""Runs of the command in processes of their own, with something going wrong at a chosen moment."""

import multiprocessing
import os
import resource
import signal
import sys
import time
from pathlib import Path

from clcp_xr.cli import main
from tests.cli.archive import PATIENCE, words

# Children of a server that has done the slow imports start at once, and inherit no threads.
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([__name__, "clcp_xr.cli.inputs", "clcp_xr.io.pair", "zarr"])


class Run:
    def __init__(self, line, log, mishap=None, *arguments):
        self._log = Path(log)
        self._log.touch()
        self.process = _CONTEXT.Process(
            target=_child, args=(line, log, mishap, arguments), daemon=True
        )
        self.process.start()

    @property
    def said(self):
        return self._log.read_text()

    def code(self):
        """The exit code, or minus the signal that killed it."""
        wait_until(lambda: not self.process.is_alive())
        return self.process.exitcode


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def _child(line, log, mishap, arguments):
    file = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (1, 2):
        os.dup2(file, stream)
    if mishap is not None:
        mishap(*arguments)
    sys.exit(main(words(line)))


def disk_fills_at(size):
    """A write past this size of file fails."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def dies_at(size):
    """The system kills the process inside the write that passes this size of file."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    disk_fills_at(size)


def signalled_before_renaming(pattern, number):
    _before_renaming(pattern, lambda: os.kill(os.getpid(), number))


def pauses_before_renaming(pattern):
    """Make the file `paused`, and go on once it has been removed."""

    def pause():
        Path("paused").touch()
        wait_until(lambda: not Path("paused").exists())

    _before_renaming(pattern, pause)


def _before_renaming(pattern, act):
    """Act once, when something is first about to be given a name that matches."""
    pending = [act]

    def hook(event, arguments):
        if event == "os.rename" and pending and Path(arguments[1]).match(pattern):
            pending.pop()()

    sys.addaudithook(hook)
