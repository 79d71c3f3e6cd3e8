"""`clcp update`."""

from clcp_xr.cli import options
from clcp_xr.cli.cluster import joined
from clcp_xr.cli.console import Report


def update(
    calibration: options.Saved,
    pairs: options.Pairs,
    start: options.Start = None,
    end: options.End = None,
    delay: options.Delay = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> Report:
    """Add newly verified days to a calibration, so that lambda follows drift.

    The file is changed in place, and its promise becomes one about the long run. A day that it
    has seen changes nothing, and two runs at once take turns.

    \b
    Example:
      clcp update heat.nc pairs.zarr --start 2021-07 --delay 5D
    """
    from clcp_xr.cli import inputs, summaries
    from clcp_xr.io.atomic import sole_writer

    inputs.calibration(calibration)  # so that a mistyped name gets no folder and no lock
    with sole_writer(calibration), joined(scheduler, [pairs]):
        before = inputs.calibration(calibration)
        ds = inputs.pairs(pairs, start, end)
        after = before.update(ds, delay=delay, progress=options.progress(quiet))
        report = summaries.update(before, after)
        if report.facts["changed"]:
            after.save(calibration)
    return report
