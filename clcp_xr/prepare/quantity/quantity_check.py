"""Noticing that a forecast and its truth are different things in the same units."""

from __future__ import annotations

import re

import xarray as xr

from clcp_xr.errors import warn
from clcp_xr.metadata.time.intervals import statistic_of

# Words of a description, and whole short names. The first that fits counts.
_QUANTITIES = {
    "dew point": (r"dew ?point", r"d2m|2d|td|td2m?|dpt"),
    "wet-bulb temperature": (r"wet ?bulb", r""),
    "apparent temperature": (r"apparent temp|heat index|wind ?chill", r"utci"),
    "sea temperature": (r"sea (surface|water) temp", r"sst"),
    "soil temperature": (r"soil temp", r"stl\d"),
    "skin temperature": (r"skin temp", r"skt"),
    "air temperature": (r"air temp|2 ?m(etre|eter)? temp", r"t2m|2t|tas|m[xn]2t\d*"),
    "gust": (r"gust", r"i?10fg\d*|fg10"),
    "eastward wind": (r"eastward wind|\bu (wind )?component", r"u10|10u"),
    "northward wind": (r"northward wind|\bv (wind )?component", r"v10|10v"),
    "wind speed": (r"wind speed", r"si10|10si"),
    "snow depth": (r"snow (depth|thickness)", r""),
    "snowfall": (r"^(?!.*(rain|precip)).*snowfall", r""),
    "precipitation": (r"precipitation|rain", r"tp|apcp|prcp"),
    "sea-level pressure": (r"pressure.*(sea level|msl)|sea level pressure", r"mslp?|prmsl"),
    "surface pressure": (r"surface (air )?pressure", r"sp"),
    "relative humidity": (r"relative humidity", r"rh|r2"),
    "cloud cover": (r"cloud (cover|area)", r"tcc"),
}
_EXTREMES = {
    "maximum": (r"\b(max|maximum|highest)\b", r"tx"),
    "minimum": (r"\b(min|minimum|lowest) (?!mean|av|sum|total)", r"tn"),
}


def warn_of_another_quantity(forecast: xr.DataArray, truth: xr.DataArray) -> None:
    """Only where both say what they are. One may be meant to predict the other, so no refusal."""
    both = forecast, truth
    kinds = [_kind(array, _QUANTITIES) for array in both]
    if not any(kinds):
        kinds = [array.attrs.get("standard_name") for array in both]
    extremes = [statistic_of(array) or _kind(array, _EXTREMES) for array in both]
    for ours, theirs in [kinds, *[extremes] * (set(extremes) == set(_EXTREMES))]:
        if ours and theirs and ours != theirs:
            warn(
                f"By their labels, the forecast {forecast.name!r} is the {ours}, and the truth "
                f"{truth.name!r} the {theirs}. Check that these are the variables you meant."
            )


def _kind(array: xr.DataArray, table: dict[str, tuple[str, str]]) -> str | None:
    described = [str(array.attrs.get(key, "")) for key in ("standard_name", "long_name")]
    words = re.sub("[_-]", " ", "; ".join(described).lower())
    name = str(array.attrs.get("short_name", array.name)).lower()
    by_words = (kind for kind, (pattern, _) in table.items() if re.search(pattern, words))
    by_name = (kind for kind, (_, pattern) in table.items() if name and re.fullmatch(pattern, name))
    return next(by_words, None) or next(by_name, None)
