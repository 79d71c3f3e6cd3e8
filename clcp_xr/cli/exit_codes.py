"""What went wrong, as an exit code and a message for someone at the command line."""

from __future__ import annotations

import re
import signal
import traceback
from typing import Any, NamedTuple

import typer

from clcp_xr.errors import ClcpError, ClcpWarning

_PYTHON_ONLY = (
    "sample_dim",
    "member_dim",
    "lead_dim",
    "storage_options",
    "unpack_limit",
    "model",
    "task",
)
_FLAGS_OF = {
    "name": ("--region-name",),
    "layer": ("--region-layer",),
    "region": ("--latitude", "--longitude"),
    "grib_keys": ("--grib-key",),
}


class Failure(NamedTuple):
    code: int
    kind: str
    message: str


class OutputExists(ClcpError):
    """The output is there already, and was left as it is."""


class NoCluster(Exception):
    """The Dask cluster could not be joined, or could not finish the work."""


class Stopped(BaseException):
    """A signal asked the command to stop. Like KeyboardInterrupt, it passes `except Exception`."""

    def __init__(self, cause: signal.Signals) -> None:
        self.cause = cause


def explained(error: BaseException, command: Any) -> Failure:
    """`command` is the parser of the subcommand, or None if there was none by that name."""
    if isinstance(error, Stopped):
        message = f"Stopped by {error.cause.name}. Nothing is half written; run it again."
        return Failure(128 + error.cause, "stopped", message)
    if isinstance(error, typer.TyperException):
        return Failure(2, "usage", _usage(error.format_message(), command))
    if isinstance(error, OutputExists):
        return Failure(3, "exists", str(error))
    if isinstance(error, NoCluster):
        return Failure(4, "cluster", str(error))
    if isinstance(error, ClcpError):
        return Failure(1, "refused", " ".join([str(error), *_translations(str(error), command)]))
    if isinstance(error, ClcpWarning):
        return Failure(1, "refused", f"{error} With --strict, nothing is written.")
    if isinstance(error, OSError):
        return Failure(1, "refused", f"{error}. Check the path, its permissions and the disk.")
    if isinstance(error, MemoryError):
        return Failure(1, "refused", "Out of memory. Take a smaller region, or a larger machine.")
    trace = "".join(traceback.format_exception(error))
    return Failure(70, "fault", f"This is a fault in clcp. Please report it with:\n{trace}")


def _usage(message: str, command: Any) -> str:
    if "extra argument" in message:
        message += " If they come from a pattern such as *.grib2, put it in quotes."
    return f"{message}\nSee: clcp {f'{command.name} ' if command else ''}--help"


def _translations(message: str, command: Any) -> list[str]:
    """The library's remedies name its keywords. The message itself is left as it is, as it may
    quote the user's own text."""
    flags = {flag for parameter in getattr(command, "params", ()) for flag in parameter.opts}
    same, notes = [], []
    for keyword in dict.fromkeys(re.findall(r"(?<![\w/(])([a-z_]+)=", message)):
        own = _FLAGS_OF.get(keyword, (f"--{keyword.replace('_', '-')}",))
        if flags.issuperset(own):
            same.append(f"{keyword}= is {' and '.join(own)}")
            if (for_truth := f"--truth-{own[0][2:]}") in flags:
                same[-1] += f" ({for_truth} for the truth)"
        elif keyword in ("forecast", "truth"):
            notes.append(
                f"In place of {keyword}=, make a store with clcp ingest, and name the variables "
                "there with --variable and --truth-variable."
            )
        elif keyword in _PYTHON_ONLY:
            notes.append(f"There is no flag for {keyword}=; it needs Python.")
    if ".attrs['units']" in message and not any(s.startswith("units=") for s in same):
        notes.append("In a NetCDF file: ncatted -a units,VARIABLE,o,c,UNITS FILE (from NCO).")
    if "clcp.split" in message and "--start" in flags:
        notes.append("Choose the days with --start and --end.")
    return [f"On the command line, {', '.join(same)}."] * bool(same) + notes
