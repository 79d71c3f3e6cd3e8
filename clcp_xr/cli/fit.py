"""`clcp fit`."""

from typing import Annotated, Literal

from typer import BadParameter, Option

from clcp_xr.cli import districts, options
from clcp_xr.cli.cluster import joined
from clcp_xr.cli.console import Report
from clcp_xr.cli.options import flag


def fit(
    pairs: options.Pairs,
    model: Annotated[
        Literal["auto", "emos", "unet", "ndnn", "climatology"],
        Option(help="What to train. auto keeps the one with the smallest sets."),
    ],
    out: Annotated[str, flag("FILE", "The model file to write.")],
    above: options.Above = None,
    below: options.Below = None,
    band: options.Band = False,
    minimum: options.Minimum = None,
    maximum: options.Maximum = None,
    within: Annotated[str | None, flag("DISTANCE", "The mask's tolerance: '25 km'.")] = None,
    inner: Annotated[bool, Option("--inner", help="The task is an inner mask.")] = False,
    alpha: Annotated[list[str] | None, flag("LOSS", "To choose by; 0.1 by default.")] = None,
    delta: Annotated[list[str] | None, flag("SHARE", "To choose by; 0.1 by default.")] = None,
    shaping: Annotated[
        bool | None, Option(help="Shape the sets, by constants chosen on these days.")
    ] = None,
    speed: Annotated[bool, Option("--speed", help="EMOS uses the law for wind speed.")] = False,
    neighbourhood: Annotated[
        bool, Option("--neighbourhood", help="EMOS also reads the cells around.")
    ] = False,
    share_leads: Annotated[
        bool, Option("--share-leads", help="EMOS's leads learn from each other.")
    ] = False,
    start: options.Start = None,
    end: options.End = None,
    recipe: Annotated[
        Literal["default", "paper"], Option(help="How a network is trained.")
    ] = "default",
    epochs: Annotated[int | None, flag("N", "How long; by default the recipe decides.")] = None,
    seed: Annotated[int, Option(metavar="N", help="For a network's random numbers.")] = 0,
    device: Annotated[str, Option(metavar="NAME", help="auto, cpu, cuda or mps.")] = "auto",
    regions: districts.Regions = None,
    region_name: districts.RegionName = None,
    region_layer: districts.RegionLayer = None,
    aggregate: districts.Aggregate = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> Report:
    """Train a model, for sharper sets than the raw ensemble gives.

    One model serves any mask or band. A task given here is the one that auto chooses for, and
    that calibrate takes by default. Keep later days back with --end: those that train a model
    cannot calibrate it.

    \b
    Example:
      clcp fit pairs.zarr --end 2015 --model auto --above '35 degC' --out heat-model.nc
    """
    from clcp_xr.cli import inputs, outputs, summaries, task_flags

    if regions and not aggregate:
        raise BadParameter("Here --regions needs --aggregate. A model of cells needs no districts.")
    task = task_flags.task(above, below, band, minimum, maximum, within=within, inner=inner)
    given = {
        "epochs": epochs,
        "shaping": shaping and "auto",
        "speed": speed or None,
        "neighbourhood": neighbourhood or None,
        "share_leads": share_leads or None,
        "alpha": task_flags.shares(alpha, "--alpha", task) if alpha else None,
        "delta": task_flags.shares(delta, "--delta", task) if delta else None,
    }
    with (
        outputs.claimed(
            out, [pairs, regions, *task_flags.files(above, below)], overwrite=overwrite
        ),
        joined(scheduler, [pairs]),
    ):
        outlines = districts.opened(regions, region_name, region_layer, aggregate)
        ds = inputs.pairs(pairs, start, end)
        fitted = (ds.clcp.aggregate(outlines, aggregate) if aggregate else ds).clcp.fit(
            task,
            model,
            recipe=recipe,
            seed=seed,
            device=device,
            progress=options.progress(quiet),
            **{name: value for name, value in given.items() if value is not None},
        )
        fitted.save(out, overwrite=overwrite)
    return summaries.model(fitted).written_to(out)
