"""`clcp compare`."""

from typing import Annotated, Any

from typer import BadParameter, Option

from clcp_xr.cli import districts, options
from clcp_xr.cli.cluster import joined
from clcp_xr.cli.console import Report
from clcp_xr.cli.options import flag
from clcp_xr.io.remote.urls import file_name

_IN_TEXT = ("mean_size", "exceedance", "false_alarm_ratio", "crps", "brier_score", "reliability")


def compare(
    pairs: options.Pairs,
    alpha: options.Alpha,
    delta: options.Delta = None,
    model: Annotated[
        list[str] | None, flag("FILE", "From fit; or NAME=FILE. Repeat it for each model.")
    ] = None,
    no_raw: Annotated[bool, Option("--no-raw", help="Leave out the raw ensemble.")] = False,
    above: options.Above = None,
    below: options.Below = None,
    within: options.Within = None,
    inner: options.Inner = False,
    band: options.Band = False,
    minimum: options.Minimum = None,
    maximum: options.Maximum = None,
    start: options.Start = None,
    end: options.End = None,
    weights: options.Weights = None,
    by: options.By = None,
    regions: districts.Regions = None,
    region_name: districts.RegionName = None,
    region_layer: districts.RegionLayer = None,
    aggregate: districts.Aggregate = None,
    small_groups: options.SmallGroups = "refuse",
    confidence: options.Confidence = None,
    splits: Annotated[int, Option(help="How often the days are halved at random.")] = 10,
    seed: Annotated[int, Option(help="For the splits.")] = 0,
    out: Annotated[str | None, flag("FILE", "Also draw the table: .png, .pdf or .svg.")] = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> Report:
    """Put models side by side under one promise.

    Each is calibrated on half of the days and verified on the rest, several times over. The days
    must not be those that trained any of them. Smaller sets are better.

    \b
    Example:
      clcp compare pairs.zarr --start 2016 --model unet.nc --above '35 degC' \\
          --alpha 0.1 --delta 0.2 --out models.png
    """
    from clcp_xr.cli import inputs, outputs, printout, task_flags

    raw = {} if no_raw else {"raw": None}
    files = _files(model or [], taken=list(raw))
    models: dict[str, Any] = {name: inputs.model(path) for name, path in files.items()}
    task = task_flags.task(above, below, band, minimum, maximum, within=within, inner=inner)
    task = task or task_flags.default_task(next(iter(models.values()), None))
    if out is not None and file_name(out).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise BadParameter("name a picture that ends in .png, .pdf or .svg.", param_hint="--out")
    sources: list[Any] = [pairs, regions, *files.values(), *task_flags.files(above, below)]
    claim = outputs.claimed(out or (), sources, overwrite=overwrite, offered=("PNG", "PDF", "SVG"))
    with claim, joined(scheduler, [pairs]):
        outlines = districts.opened(regions, region_name, region_layer, aggregate)
        ds, groups = districts.applied(inputs.pairs(pairs, start, end), outlines, aggregate, by)
        table = ds.clcp.compare(
            task,
            raw | models,
            alpha=task_flags.shares(alpha, "--alpha", task),
            delta=task_flags.shares(delta, "--delta", task),
            splits=splits,
            seed=seed,
            weights=weights,
            by=groups,
            small_groups=small_groups,
            confidence=confidence,
            progress=options.progress(quiet),
        )
        if out is not None:
            _draw(table, out, overwrite)
    # Models vary fastest, so that those to compare stand in neighbouring rows.
    dims = [*(dim for dim in table["mean_size"].dims if dim != "model"), "model"]
    figures = table[[name for name in table if set(table[name].dims) <= set(dims)]]
    rows = printout.rows(figures, dims)
    units = table["mean_size"].attrs.get("units", "1")
    facts = {**table.attrs, "size_units": units, "models": rows}
    if grouped := [name for name in table if name.startswith("group_")]:
        facts["groups"] = printout.rows(table[grouped])
    shown = [{name: row[name] for name in (*dims, *_IN_TEXT) if name in row} for row in rows]
    report = Report(
        printout.plain(facts),
        f"{facts['task']}: means over {splits} random halvings of {facts['samples']} samples"
        + f"; sizes in {units}" * (units != "1")
        + f"\n{printout.table(shown)}",
    )
    return report if out is None else report.written_to(out)


def _files(given: list[str], taken: list[str]) -> dict[str, str]:
    from clcp_xr.cli.task_flags import name_and_value

    files: dict[str, str] = {}
    for name, path in map(name_and_value, given):
        if (name := name or file_name(path).stem) in (*taken, *files):
            raise BadParameter(f"two are called {name!r}. Write NAME=FILE.", param_hint="--model")
        files[name] = path
    return files


def _draw(table: Any, out: str, overwrite: bool) -> None:
    from matplotlib import pyplot

    from clcp_xr import plot
    from clcp_xr.io.atomic import written_whole

    pyplot.switch_backend("agg")
    figure = plot.compare(table)[0].figure
    with written_whole(out, overwrite=overwrite) as draft:
        figure.savefig(draft, format=file_name(out).suffix[1:].lower(), dpi=150)
    pyplot.close(figure)
