"""`clcp calibrate`."""

from typing import Annotated, Literal

from typer import Option

from clcp_xr.cli import districts, options
from clcp_xr.cli.cluster import joined
from clcp_xr.cli.console import Report
from clcp_xr.cli.options import flag


def calibrate(
    pairs: options.Pairs,
    out: Annotated[str, flag("FILE", "The calibration file to write.")],
    alpha: options.Alpha,
    delta: options.Delta = None,
    above: options.Above = None,
    below: options.Below = None,
    within: options.Within = None,
    inner: options.Inner = False,
    band: options.Band = False,
    minimum: options.Minimum = None,
    maximum: options.Maximum = None,
    model: Annotated[str | None, flag("FILE", "From fit. By default, the raw ensemble.")] = None,
    start: options.Start = None,
    end: options.End = None,
    weights: options.Weights = None,
    by: options.By = None,
    small_groups: options.SmallGroups = "refuse",
    confidence: options.Confidence = None,
    control: Annotated[
        Literal["loss", "mean"], Option(help="mean bounds the mean loss, with no --delta.")
    ] = "loss",
    regions: districts.Regions = None,
    region_name: districts.RegionName = None,
    region_layer: districts.RegionLayer = None,
    aggregate: districts.Aggregate = None,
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
      clcp calibrate pairs.zarr --above yellow='33 degC' --above red='36 degC' \\
          --alpha 0.1 --alpha red=0.5 --delta 0.2 --out levels.nc
    """
    from clcp_xr.cli import inputs, outputs, summaries, task_flags

    fitted = None if model is None else inputs.model(model)
    task = task_flags.task(above, below, band, minimum, maximum, within=within, inner=inner)
    task = task or task_flags.default_task(fitted)
    with (
        outputs.claimed(
            out, [pairs, model, regions, *task_flags.files(above, below)], overwrite=overwrite
        ),
        joined(scheduler, [pairs]),
    ):
        outlines = districts.opened(regions, region_name, region_layer, aggregate)
        ds, groups = districts.applied(inputs.pairs(pairs, start, end), outlines, aggregate, by)
        calibration = ds.clcp.calibrate(
            task,
            fitted,
            alpha=task_flags.shares(alpha, "--alpha", task),
            delta=task_flags.shares(delta, "--delta", task),
            weights=weights,
            by=groups,
            small_groups=small_groups,
            confidence=confidence,
            control=control,
            progress=options.progress(quiet),
        )
        calibration.save(out, overwrite=overwrite)
    return summaries.calibration(calibration).written_to(out)
