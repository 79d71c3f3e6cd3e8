"""`clcp predict`."""

import warnings
from typing import Annotated

from typer import Argument, Option

from clcp_xr.cli import options
from clcp_xr.cli.cluster import joined
from clcp_xr.cli.console import Report
from clcp_xr.cli.options import flag
from clcp_xr.errors import ClcpWarning


def predict(
    calibration: options.Saved,
    forecast: Annotated[
        list[str], Argument(metavar="FORECAST...", help="Files, folders, patterns or URLs.")
    ],
    out: Annotated[
        list[str],
        flag(
            "FILE", "What to write: .nc, .zarr, .tif, .geojson, .csv or .parquet. May be repeated."
        ),
    ],
    variable: options.Variable = None,
    components: options.Components = None,
    units: options.Units = None,
    missing: options.Missing = None,
    covers: options.Covers = None,
    grib_key: options.GribKey = None,
    sample_dim: options.SampleDim = None,
    member_dim: options.MemberDim = None,
    lead_dim: options.LeadDim = None,
    station_dim: options.StationDim = None,
    date_format: options.DateFormat = None,
    conflicts: options.Conflicts = None,
    latitude: options.Latitude = None,
    longitude: options.Longitude = None,
    start: options.Start = None,
    end: options.End = None,
    strict: Annotated[
        bool, Option("--strict", help="Refuse, not warn, if a member or a step is missing.")
    ] = False,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> Report:
    """Issue warnings or bands for new forecasts.

    The forecast is reduced over the calibration's own window.

    \b
    Example:
      clcp predict heat.nc today/*.grib2 --variable mx2t6 --strict --out warning.nc
      clcp predict heat.nc today.nc --out warning.tif --out warning.geojson
    """
    from clcp_xr.cli import inputs, outputs, printout, summaries
    from clcp_xr.io.writers import cf, formats

    progress = options.progress(quiet)
    with (
        outputs.claimed(
            out, [calibration, *forecast], overwrite=overwrite, offered=formats.ALL
        ) as outs,
        joined(scheduler, forecast),
        warnings.catch_warnings(action="error" if strict else "always", category=ClcpWarning),
    ):
        loaded = inputs.calibration(calibration)
        region = options.region(latitude, longitude)
        ds = inputs.forecasts(
            forecast,
            loaded,
            progress,
            variable=options.names(variable),
            components=options.names(components),
            units=units,
            missing=missing,
            covers=covers,
            grib_keys=options.grib_keys(grib_key),
            sample_dim=sample_dim,
            member_dim=member_dim,
            lead_dim=lead_dim,
            station_dim=station_dim,
            date_format=date_format,
            conflicts=conflicts,
            region=region,
        )
        sets = inputs.between(ds, start, end).clcp.predict(loaded)
        sets = formats.write(sets, outs, overwrite=overwrite, progress=progress)
        is_streamed = any(array.chunks for array in sets.variables.values())
        # What was streamed is counted in its file, so that the model runs only once.
        with inputs.dataset(str(out[0])) if is_streamed else cf.compliant(sets) as written:
            counts = summaries.issued(written, shared=list(outs.values()) == ["Zarr"])
    report = Report(counts | {"promise": loaded.promise}, printout.listing(counts))
    return report.written_to(*outs)
