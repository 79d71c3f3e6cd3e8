"""`clcp calibrate`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from clcp_xr.cli import options
from clcp_xr.cli.cluster import joined
from clcp_xr.cli.console import Report
from clcp_xr.cli.options import flag


def calibrate(
    pairs: options.Pairs,
    out: Annotated[Path, flag("FILE", "The calibration file to write.")],
    alpha: Annotated[
        list[float], flag("LOSS", "The largest acceptable loss in one forecast. May be repeated.")
    ],
    delta: Annotated[
        list[float] | None, flag("SHARE", "The share that may do worse. May be repeated.")
    ] = None,
    above: options.Above = None,
    below: options.Below = None,
    band: options.Band = False,
    minimum: options.Minimum = None,
    model: Annotated[Path | None, flag("FILE", "From fit. By default, the raw ensemble.")] = None,
    start: options.Start = None,
    end: options.End = None,
    weights: Annotated[
        Literal["area"] | None, Option(help="Count cells by their area, not all alike.")
    ] = None,
    by: Annotated[
        list[str] | None, flag("LABEL", "One lambda for each group, as time.season.")
    ] = None,
    small_groups: Annotated[
        Literal["refuse", "unknown"], Option(help="What a group with too few days gets.")
    ] = "refuse",
    confidence: Annotated[
        float | None, flag("SHARE", "Make the promise for this very set of days.")
    ] = None,
    control: Annotated[
        Literal["loss", "mean"], Option(help="mean bounds the mean loss, with no --delta.")
    ] = "loss",
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> Report:
    """Find the least lambda that keeps the promise.

    With --alpha 0.1 --delta 0.2: on 80% of the days with the event, the warning holds at least
    90% of its cells.

    \b
    Examples:
      clcp calibrate pairs.zarr --above '35 degC' --alpha 0.1 --delta 0.2 --out heat.nc
      clcp calibrate pairs.zarr --start 2016 --model unet.nc \\
          --alpha 0.1 --delta 0.1 --out sharper.nc
    """
    from clcp_xr.cli import inputs, outputs, summaries

    fitted = None if model is None else inputs.model(model)
    task = inputs.task(above, below, band, minimum) or inputs.default_task(fitted)
    with (
        outputs.claimed(out, [pairs, model, above, below], overwrite=overwrite),
        joined(scheduler, [pairs]),
    ):
        calibration = inputs.pairs(pairs, start, end).clcp.calibrate(
            task,
            fitted,
            alpha=options.one_or_list(alpha),
            delta=options.one_or_list(delta),
            weights=weights,
            by=options.one_or_list(by),
            small_groups=small_groups,
            confidence=confidence,
            control=control,
            progress=options.progress(quiet),
        )
        calibration.save(out, overwrite=overwrite)
    return summaries.calibration(calibration).written_to(out)
