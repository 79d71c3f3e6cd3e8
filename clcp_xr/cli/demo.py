"""`clcp demo`."""

import io
import sys
from contextlib import redirect_stdout
from typing import Annotated

from typer import Option

from clcp_xr.cli import options
from clcp_xr.cli.console import Report
from clcp_xr.io.remote.urls import local_path, shown


def demo(
    out: Annotated[str, Option(metavar="FOLDER", help="Where to write.")],
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the results of another version's demo.")
    ] = False,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> Report:
    """Run the whole job on synthetic data, offline.

    \b
    Example:
      clcp demo --out demo
    """
    from clcp_xr.cli import outputs, printout
    from clcp_xr.demo.workflow import run_demo

    local_path(out, "the demo")
    outputs.require_folder_name(out, "a folder")
    # The demo prints as it goes.
    with redirect_stdout(io.StringIO() if quiet else sys.stderr if json else sys.stdout):
        figures = run_demo(out, overwrite=overwrite)
    return Report(
        {"out": shown(out), **printout.plain(figures.attrs), "rows": printout.rows(figures)}, ""
    )
