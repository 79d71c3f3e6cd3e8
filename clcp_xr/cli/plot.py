"""`clcp plot`."""

from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from clcp_xr.cli import districts, options
from clcp_xr.cli.console import Report
from clcp_xr.cli.options import flag


def plot(
    result: Annotated[
        str, Argument(metavar="RESULT", help="NetCDF or Zarr from predict, verify or compare.")
    ],
    out: Annotated[list[str], flag("FILE", "The picture: .png, .pdf, .svg or .jpg. Repeatable.")],
    select: Annotated[
        list[str] | None,
        flag("NAME=VALUE", "Draw only this: time=2024-07-15, step=36h, severity=red. Repeatable."),
    ] = None,
    show: Annotated[
        str | None,
        flag("WHAT", "probability; a band's lower, median or upper; exceedance or trade-off."),
    ] = None,
    truth: Annotated[str | None, flag("PAIRS", "Draw against the truth in this store.")] = None,
    inner: Annotated[str | None, flag("RESULT", "An inner mask, to hatch on top.")] = None,
    calibration: Annotated[
        str | None, flag("FILE", "With --truth, if the threshold is a map.")
    ] = None,
    units: Annotated[str | None, flag("UNIT", "Convert a band to these: degC.")] = None,
    regions: districts.Regions = None,
    region_name: districts.RegionName = None,
    region_layer: districts.RegionLayer = None,
    coasts: Annotated[str | None, flag("FILE", "Your own coasts and borders, or 'none'.")] = None,
    dpi: Annotated[int, Option(min=30, max=600, help="Pixels to the inch.")] = 130,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> Report:
    """Draw a saved result: a map for each lead day, or the chart of a report.

    Of several runs, the latest is mapped unless one is selected.

    \b
    Examples:
      clcp plot warning.nc --out warning.png --regions districts.geojson
      clcp plot warning.nc --out review.pdf --truth pairs.zarr --select time=2024-07-15
    """
    import matplotlib

    matplotlib.use("agg")
    from clcp_xr.cli import inputs, outputs
    from clcp_xr.plot import saved

    wanted = [each.partition("=") for each in select or ()]
    labels = {name.strip(): value.strip() for name, _, value in wanted}
    if len(labels) < len(wanted) or not all([*labels, *labels.values()]):
        raise BadParameter("Give each name once, as in step=36h,60h.", param_hint="--select")
    own_coasts = None if coasts == "none" else coasts
    sources = (result, truth, inner, calibration, regions, own_coasts)
    with outputs.claimed(out, sources, overwrite=overwrite, offered=saved.PICTURES) as formats:
        given: dict[str, Any] = {
            "truth": truth and inputs.dataset(truth),
            "inner": inner and inputs.dataset(inner),
            "calibration": calibration and inputs.calibration(calibration),
            "districts": districts.opened(regions, region_name, region_layer, None),
            "coasts": False if coasts == "none" else coasts,
            "units": units,
        }
        given = {name: value for name, value in given.items() if value is not None}
        figure, drawn = saved.figure_of(inputs.dataset(result), labels, show, given)
        saved.write(figure, formats, dpi=dpi, overwrite=overwrite)
    return Report({"drawn": drawn}, drawn).written_to(*formats)
