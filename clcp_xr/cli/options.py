"""The arguments and flags that several commands share, each described once."""

from typing import Annotated, Any, Literal

from typer import Argument, BadParameter, Option
from typer.core import TyperCommand

from clcp_xr.errors import warn


class Command(TyperCommand):
    """What Typer lacks for flags that are repeated."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for parameter in self.params:
            if parameter.name == "window":  # it cannot declare a list of pairs
                parameter.nargs = 2

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of a flag that takes one value, Typer keeps the last and says nothing of the others."""
        options: list[Any] = [p for p in self.params if p.param_type_name == "option"]
        single = [option for option in options if not (option.multiple or option.is_flag)]
        for option in single:
            option.multiple = True
        try:
            given = self.make_parser(ctx).parse_args(list(args))[0]
        finally:
            for option in single:
                option.multiple = False
        for option in single:
            if len(values := dict.fromkeys(given.get(option.name) or ())) > 1:
                # Not refused, since scripts override their own defaults in this way.
                warn(
                    f"{option.opts[0]} takes one value, and is given as "
                    f"{' and as '.join(map(repr, values))}. Only the last is used. Give it once, "
                    "or run the command for each."
                )
        return super().parse_args(ctx, args)


def flag(metavar: str, meaning: str) -> object:
    """A flag that takes a value, and has no default worth showing."""
    return Option(metavar=metavar, help=meaning, show_default=False)


# `app.main` acts on --json and --quiet; a command lists them to accept and explain them.
Json = Annotated[bool, Option("--json", help="Print the result or the error as one JSON object.")]
Quiet = Annotated[bool, Option("--quiet", help="Print only warnings, errors and any JSON.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]
Scheduler = Annotated[
    str | None, flag("ADDRESS", "Run on this Dask cluster: tcp://HOST:PORT, or its FILE.json.")
]

Pairs = Annotated[
    str,
    Argument(metavar="PAIRS", help="A store from ingest, or Zarr or NetCDF with the same content."),
]
Saved = Annotated[str, Argument(metavar="CALIBRATION", help="A file from calibrate.")]
Start = Annotated[str | None, flag("DATE", "The first forecast to take: 2020, 2020-07, ...")]
End = Annotated[str | None, flag("DATE", "The last forecast to take, inclusive.")]
Delay = Annotated[
    str | None, flag("DURATION", "How long after a forecast's valid time its truth comes: 5D.")
]

Above = Annotated[
    list[str] | None,
    flag(
        "LIMIT",
        "Warn of values above this: '35 degC', a map in FILE.nc, or repeated as NAME=LIMIT.",
    ),
]
Below = Annotated[list[str] | None, flag("LIMIT", "Warn of values below this.")]
Band = Annotated[bool, Option("--band", help="Give each cell an interval, not a warning.")]
Minimum = Annotated[str | None, flag("LIMIT", "With --band: the least possible value, as 0.")]
Maximum = Annotated[str | None, flag("LIMIT", "With --band: the greatest, as '100 %'.")]

Alpha = Annotated[
    list[str],
    flag(
        "LOSS",
        "The largest acceptable loss in one forecast. Repeat it for a list, or as LEVEL=LOSS.",
    ),
]
Delta = Annotated[
    list[str] | None, flag("SHARE", "The share that may do worse. May be repeated likewise.")
]
Within = Annotated[str | None, flag("DISTANCE", "A warning this near catches an event: '25 km'.")]
Inner = Annotated[bool, Option("--inner", help="Bound the false alarms, and not the misses.")]
Weights = Annotated[
    Literal["area"] | None, Option(help="Count cells by their area, not all alike.")
]
By = Annotated[list[str] | None, flag("LABEL", "One lambda for each group, as time.season.")]
SmallGroups = Annotated[
    Literal["refuse", "unknown"], Option(help="What a group with too few days gets.")
]
Confidence = Annotated[float | None, flag("SHARE", "Make the promise for this very set of days.")]

Variable = Annotated[
    str | None,
    flag("NAME", "The forecast's name, if there are several. A table's members: M1,M2,M3."),
]
Covers = Annotated[
    str | None,
    flag("SPAN", "What a forecast value covers, if not stated: 6h, previous, start or instant."),
]
Components = Annotated[
    str | None, flag("U,V", "In place of --variable: wind speed from these components.")
]
Units = Annotated[
    str | None, flag("UNIT", "The forecast's units, if not stated or wrong: degF, '0.1 mm'.")
]
Missing = Annotated[
    list[str] | None, flag("VALUE", "A forecast value that marks a gap: -999. May be repeated.")
]
GribKey = Annotated[
    list[str] | None,
    flag("KEY=VALUE", "Read only GRIB messages with this ecCodes key: level=850. May be repeated."),
]
SampleDim = Annotated[
    str | None, flag("NAME", "The column or dimension of start times, if it is not recognised.")
]
MemberDim = Annotated[str | None, flag("NAME", "That of members.")]
LeadDim = Annotated[str | None, flag("NAME", "That of lead times: step, or 'step (hours)'.")]
StationDim = Annotated[
    str | None, flag("NAME", "A table's column of stations, or 'columns' if each is a station.")
]
DateFormat = Annotated[
    str | None, flag("FORMAT", "How a table writes dates that read two ways: %d/%m/%Y.")
]
Conflicts = Annotated[
    Literal["drop", "first", "last"] | None,
    Option(help="Leave out a table's rows that disagree, or keep the first or the last."),
]
Latitude = Annotated[tuple[float, float] | None, flag("SOUTH NORTH", "Take only these cells.")]
Longitude = Annotated[tuple[float, float] | None, flag("WEST EAST", "Take only these cells.")]


def progress(quiet: bool) -> bool | None:
    """The library's `progress` keyword."""
    return False if quiet else None


def names(text: str | None) -> Any:
    """One name, or with commas several."""
    return [name.strip() for name in text.split(",")] if text and "," in text else text


def grib_keys(pairs: list[str] | None) -> dict[str, list[str]] | None:
    """The library's `grib_keys` keyword. Commas, or a key given again, offer several values."""
    keys: dict[str, list[str]] = {}
    for pair in pairs or ():
        key, _, values = (part.strip() for part in pair.partition("="))
        if not key or not values or "=" in values:
            raise BadParameter(f"Give each GRIB key its own flag, as in level=850, not {pair!r}.")
        keys.setdefault(key, []).extend(value.strip() for value in values.split(","))
    return keys or None


def one_or_list(values: list[Any] | None) -> Any:
    """Only a repeated flag gives a list, and with it a dimension."""
    return values[0] if values and len(values) == 1 else values or None


def region(
    latitude: tuple[float, float] | None, longitude: tuple[float, float] | None
) -> dict[str, tuple[float, float]] | None:
    """The library's `region` keyword."""
    limits = {"latitude": latitude, "longitude": longitude}
    return {place: edges for place, edges in limits.items() if edges is not None} or None
