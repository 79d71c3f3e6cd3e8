"""`clcp ingest`."""

from typing import Annotated, Any, Literal

from typer import Option

from clcp_xr.cli import options
from clcp_xr.cli.cluster import joined
from clcp_xr.cli.console import Report
from clcp_xr.cli.options import flag
from clcp_xr.io.remote.urls import shown


def ingest(
    forecast: Annotated[
        list[str], flag("SOURCE", "A file, folder, quoted pattern or URL. May be repeated.")
    ],
    truth: Annotated[list[str], flag("SOURCE", "Likewise, for observations or a reanalysis.")],
    out: Annotated[str, flag("STORE", "The Zarr store to make or add to.")],
    variable: options.Variable = None,
    truth_variable: Annotated[str | None, flag("NAME", "Likewise, for the truth.")] = None,
    components: options.Components = None,
    truth_components: Annotated[str | None, flag("U,V", "Likewise, for the truth.")] = None,
    units: options.Units = None,
    truth_units: Annotated[str | None, flag("UNIT", "Likewise, for the truth.")] = None,
    missing: options.Missing = None,
    truth_missing: Annotated[list[str] | None, flag("VALUE", "Likewise, for the truth.")] = None,
    window: Annotated[
        list[Any] | None,
        flag("START END", "Reduce over these lead times: 12h 36h. Repeat it for each lead day."),
    ] = None,
    reduce: Annotated[
        Literal["max", "min", "mean", "sum"] | None, Option(help="How, over the window.")
    ] = None,
    covers: options.Covers = None,
    truth_covers: Annotated[str | None, flag("SPAN", "Likewise, for the truth.")] = None,
    grib_key: options.GribKey = None,
    truth_grib_key: Annotated[
        list[str] | None, flag("KEY=VALUE", "Likewise, for the truth.")
    ] = None,
    sample_dim: options.SampleDim = None,
    member_dim: options.MemberDim = None,
    lead_dim: options.LeadDim = None,
    station_dim: options.StationDim = None,
    date_format: options.DateFormat = None,
    conflicts: options.Conflicts = None,
    truth_sample_dim: Annotated[str | None, flag("NAME", "--sample-dim for the truth.")] = None,
    truth_lead_dim: Annotated[str | None, flag("NAME", "--lead-dim for the truth.")] = None,
    truth_station_dim: Annotated[str | None, flag("NAME", "--station-dim for the truth.")] = None,
    truth_date_format: Annotated[str | None, flag("FORMAT", "--date-format for the truth.")] = None,
    truth_conflicts: Annotated[
        Literal["drop", "first", "last"] | None, Option(help="--conflicts for the truth.")
    ] = None,
    latitude: options.Latitude = None,
    longitude: options.Longitude = None,
    daily: Annotated[
        Literal["date", "start", "end"] | None,
        Option(help="Match one truth a day: by the window's only date, its first or its last."),
    ] = None,
    regrid: Annotated[
        Literal["nearest", "linear"] | None,
        Option(help="Interpolate the truth to the forecast, or a grid to stations."),
    ] = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> Report:
    """Pair forecasts with their truth, in a Zarr store.

    Only days that the store lacks are added, and no stored value is changed. After an
    interruption, the same line goes on from the last days written.

    \b
    Example:
      clcp ingest --forecast 'tigge/*.grib2' --truth 'era5/*.nc' \\
          --variable mx2t6 --window 12h 36h --reduce max --out pairs.zarr
    """
    from clcp_xr import open_forecast, open_truth, pair
    from clcp_xr.cli import outputs
    from clcp_xr.prepare.pairing import DROPPED
    from clcp_xr.prepare.space.regridding import is_at_stations

    outputs.require_apart(out, [*forecast, *truth])
    outputs.require_folder_name(out, "Zarr")
    progress, keys = options.progress(quiet), options.grib_keys(grib_key)
    with joined(scheduler, [*forecast, *truth]):
        observed = open_truth(
            truth,
            options.names(truth_variable),
            components=options.names(truth_components),
            units=truth_units,
            missing=truth_missing,
            covers=truth_covers,
            grib_keys=options.grib_keys(truth_grib_key),
            sample_dim=truth_sample_dim,
            lead_dim=truth_lead_dim,
            station_dim=truth_station_dim,
            date_format=truth_date_format,
            conflicts=truth_conflicts,
            progress=progress,
        )
        # A station near the region's edge needs the grid points beyond it, so `pair` cuts those.
        region = options.region(latitude, longitude)
        late = bool(regrid) and is_at_stations(observed)
        forecasts = open_forecast(
            forecast,
            options.names(variable),
            components=options.names(components),
            units=units,
            missing=missing,
            window=options.one_or_list(window),
            reduce=reduce,
            covers=covers,
            grib_keys=keys,
            sample_dim=sample_dim,
            member_dim=member_dim,
            lead_dim=lead_dim,
            station_dim=station_dim,
            date_format=date_format,
            conflicts=conflicts,
            region=None if late else region,
            progress=progress,
        )
        by_date = True if daily == "date" else daily or False
        pairs = pair(
            forecasts, observed, daily=by_date, regrid=regrid, region=region if late else None
        )
        written = pairs.clcp.to_store(out, progress=progress)
    dropped = pairs.attrs[DROPPED].split(", ") if DROPPED in pairs.attrs else []
    return Report(
        {"out": shown(out), **written._asdict(), "dropped": dropped},
        f"Added {written.added} day(s) to {shown(out)} and filled in {written.filled}. "
        f"It holds {written.total}.",
    )
