"""`clcp verify`."""

from typing import Annotated

from typer import Option

from clcp_xr.cli import options
from clcp_xr.cli.cluster import joined
from clcp_xr.cli.console import Report
from clcp_xr.cli.options import flag


def verify(
    calibration: options.Saved,
    pairs: options.Pairs,
    start: options.Start = None,
    end: options.End = None,
    by: Annotated[str | None, flag("LABEL", "Break the summary down, as by time.month.")] = None,
    online: Annotated[
        bool, Option("--online", help="Replay update day by day, with no look-ahead.")
    ] = False,
    delay: options.Delay = None,
    out: Annotated[
        list[str] | None,
        flag("FILE", "Also write each day's loss: .nc, .zarr, .csv or .parquet. May be repeated."),
    ] = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> Report:
    """Measure how the promise held, and test for drift.

    `exceedance` is the share of days whose loss exceeded alpha; the promise is delta at most.

    \b
    Example:
      clcp verify heat.nc pairs.zarr --start 2021 --by time.month
    """
    from clcp_xr.cli import inputs, outputs, summaries
    from clcp_xr.io.suffixes import TABLES
    from clcp_xr.io.writers import formats

    progress = options.progress(quiet)
    sources = (calibration, pairs)
    offered = (*formats.STREAMED, *TABLES)
    claim = outputs.claimed(out or (), sources, overwrite=overwrite, offered=offered)
    with claim as outs, joined(scheduler, [pairs]):
        loaded = inputs.calibration(calibration)
        measured = inputs.pairs(pairs, start, end).clcp.verify(
            loaded, by=by, online=online, delay=delay, progress=progress
        )
        report = summaries.verification(measured)
        formats.write(measured, outs, overwrite=overwrite, progress=progress)
    return report.written_to(*outs) if outs else report
