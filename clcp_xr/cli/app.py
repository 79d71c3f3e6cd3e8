"""One run of the command, from its arguments to its exit code."""

from __future__ import annotations

import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from clcp_xr import __version__
from clcp_xr.cli import calibrate, compare, demo, fit, info, ingest, plot, predict, update, verify
from clcp_xr.cli.console import Report, Reporter
from clcp_xr.cli.exit_codes import Failure, Stopped, explained
from clcp_xr.cli.options import Command

_COMMANDS = (
    ingest.ingest,
    fit.fit,
    calibrate.calibrate,
    predict.predict,
    plot.plot,
    verify.verify,
    compare.compare,
    update.update,
    info.info,
    demo.demo,
)
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in _COMMANDS:
    app.command(cls=Command)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"clcp {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Warning areas and prediction bands with a guarantee: P(loss <= alpha) >= 1 - delta.

    \b
    Examples:
      clcp demo --out demo
      clcp calibrate pairs.zarr --above '35 degC' --alpha 0.1 --delta 0.1 --out heat.nc
      clcp predict heat.nc today.grib2 --out warning.nc

    \b
    Exit codes:
      0 done, 1 refused, 2 wrong usage, 3 the output exists, 4 no cluster,
      70 a fault in clcp, 128 + N stopped by signal N
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `clcp` with these arguments, or with the process's own. Returns the exit code."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    group: Any = typer.main.get_command(app)
    command = group.commands.get(words[0])
    # Read here and not by the parser, so that they also hold for a line that it rejects.
    with Reporter(as_json="--json" in words, quiet="--quiet" in words) as reporter:
        try:
            with _signals_raised():
                result = group.main(words, prog_name="clcp", standalone_mode=False)
        except (Exception, Stopped) as error:
            result = explained(error, command)
        if isinstance(result, Failure):
            reporter.fail(result)
            return result.code
        if isinstance(result, Report):
            reporter.succeed(result)
        return 0


@contextmanager
def _signals_raised() -> Iterator[None]:
    """Turn a request to stop into an exception, so that drafts are removed on the way out."""
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    # One that the caller ignores, as nohup does, stays ignored.
    numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]

    def stop(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second request does not wait
        raise Stopped(signal.Signals(number))

    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
