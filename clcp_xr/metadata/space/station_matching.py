"""Matching two lists of stations: by ids, else by places, and never by a guess."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.errors import ClcpError, warn
from clcp_xr.metadata import ids
from clcp_xr.metadata.axes import Labelled
from clcp_xr.metadata.ids import ABSENT, REPEATED
from clcp_xr.metadata.space import sphere, stations
from clcp_xr.metadata.space.stations import Data

# Kilometres: what float32 loses, what two decimals lose, a station's move, and another place.
_EXACT, _ROUNDED, _MOVED, _ELSEWHERE = 0.02, 1.0, 25.0, 150.0


class Match(NamedTuple):
    found: np.ndarray
    """For each wanted station, its position in the data, or -1."""
    by: tuple[Hashable, Hashable] | None = None
    """The ids that were compared, in the data and among the wanted."""

    def inverse(self, size: int) -> Match:
        """For each of the data's `size` stations, its position among the wanted."""
        found = np.full(size, ABSENT)
        found[self.found[self.found >= 0]] = np.flatnonzero(self.found >= 0)
        return Match(found, self.by and (self.by[1], self.by[0]))


def match(
    data: Labelled, wanted: Labelled, dim: str, sides: tuple[str, str], *, disjoint: bool = False
) -> Match | None:
    """Find the `wanted` stations in `data`. None if one of them does not say who its stations are.

    `sides` is what messages call the two. Only if `disjoint` may they share no station.
    """
    if dim not in data.dims or dim not in wanted.dims:
        return None
    ours, theirs = stations.along(data, dim), stations.along(wanted, dim)
    if ours and ours.keys() == theirs.keys() and all(ours[n].equals(theirs[n]) for n in ours):
        return Match(np.arange(data.sizes[dim]))
    ways = list(_ways(data, wanted, dim))
    clear = [way for way in ways if (way.found >= 0).any() and (way.found != REPEATED).all()]
    if clear:
        # Ids that some stations lack give way to those that all have.
        best = min(clear, key=lambda way: _has_blanks(data, wanted, way))
        _check(best, ways, data, wanted, dim, sides)
        return best
    for way in ways:
        if (way.found == REPEATED).any():
            raise ClcpError(
                f"Duplicate stations in {sides[0]} or {sides[1]} cannot be told apart: "
                f"{stations.listed(wanted, dim, way.found == REPEATED)}. Keep one of each, as "
                f"with .drop_duplicates({dim!r}), or give each its own id."
            )
    names = [stations.id_names(each, dim) for each in (data, wanted)]
    if not ways:
        if all(
            own or stations.places(each, dim)
            for own, each in zip(names, (data, wanted), strict=True)
        ):
            raise ClcpError(
                f"The stations of {sides[0]} and {sides[1]} cannot be matched: one has only ids "
                f"({[*names[0], *names[1]][0]!r}), and the other only latitude and longitude. "
                "Give both the same ids, or both their places."
            )
        return None
    if disjoint and (not any(names) or set(names[0]) & set(names[1])):
        return ways[0]
    first, second = (
        f"{side} has {own[0] if own else 'the places'!r}: "
        + stations.listed(each, dim, np.arange(each.sizes[dim])[:3])
        for side, own, each in zip(sides, names, (data, wanted), strict=True)
    )
    raise ClcpError(
        f"No station is in both lists, so they are other places: {first}; {second}. If they are "
        "the same stations, give both the same ids, or the same latitude and longitude."
    )


def _ways(data: Labelled, wanted: Labelled, dim: str) -> Iterator[Match]:
    """Every way to match the two, the surest first."""

    def by(ours: Hashable, theirs: Hashable) -> Match:
        first, second = data[ours].values, wanted[theirs].values
        same = np.array_equal(first, second)
        return Match(
            np.arange(len(first)) if same else ids.positions(first, second), (ours, theirs)
        )

    names = stations.id_names(data, dim), stations.id_names(wanted, dim)
    yield from (by(name, name) for name in names[1] if name in names[0])
    shared = set(names[0]) & set(names[1])
    crossed = [by(*two) for two in product(*names) if not set(two) <= shared]
    yield from sorted(crossed, key=lambda way: -(way.found != ABSENT).sum())
    places = stations.places(data, dim), stations.places(wanted, dim)
    if all(places):
        points = [sphere.points(*each) for each in places]
        yield Match(found := _by_place(*points))
        if (found == REPEATED).any() and dim in data.coords and dim in wanted.coords:
            # An index that agrees with every place tells apart two stations that share one.
            way = by(dim, dim)
            km = sphere.km_apart(points[0][way.found], points[1])
            if np.where(way.found >= 0, km <= _EXACT, found == ABSENT).all():
                yield way
    elif not all(names):
        # An index of 1, 2, 3 may well be ids. Two that count from 0 are positions.
        own = [
            found[:1] or [dim] * (dim in each.coords)
            for found, each in zip(names, (data, wanted), strict=True)
        ]
        for ours, theirs in product(*own):
            labels = data[ours].values, wanted[theirs].values
            counts = [ids.is_count(each) and each.min() == 0 for each in labels]
            usable = not all(counts) if ours == theirs else not any(counts)
            if usable and (way := by(ours, theirs)).found.max() != ABSENT:
                yield way


def _by_place(ours: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Places may be rounded, so long as no other station is nearly as close."""
    from scipy.spatial import KDTree

    alike = np.array_equal(np.isnan(ours), np.isnan(wanted))
    if alike and not (sphere.km_apart(ours, wanted) > _EXACT).any():
        return np.arange(len(ours))
    found = np.full(len(wanted), ABSENT)
    here, there = (np.flatnonzero(np.isfinite(each[:, 0])) for each in (ours, wanted))
    if len(here) and len(there):
        ours, wanted = ours[here] * sphere.EARTH_KM, wanted[there] * sphere.EARTH_KM
        km, nearest = KDTree(ours).query(wanted, 2)
        rival = np.minimum(km[:, 1], KDTree(wanted).query(wanted, 2)[0][:, 1])
        close = km[:, 0] <= (rival / 4).clip(_EXACT, _ROUNDED)
        found[there[close]] = np.where(rival <= 2 * _EXACT, REPEATED, here[nearest[:, 0]])[close]
    return found


def _has_blanks(data: Labelled, wanted: Labelled, way: Match) -> bool:
    if way.by is None:
        return bool((way.found < 0).any())
    return any(
        (ids.texts(each[name].values) == "").any()
        for each, name in zip((data, wanted), way.by, strict=True)
    )


def _check(
    best: Match,
    ways: list[Match],
    data: Labelled,
    wanted: Labelled,
    dim: str,
    sides: tuple[str, str],
) -> None:
    """Equal ids may come from two numberings, which other ids or the places then show."""
    if best.by is None:
        return
    held = best.found >= 0
    remedy = "Correct or drop the coordinate that is wrong."
    start = f"Stations with the same {best.by[1]!r} in {sides[0]} and {sides[1]}"
    for way in ways:
        clash = held & (way.found >= 0) & (way.found != best.found)
        if way.by and way.by[0] == way.by[1] and clash.any():
            raise ClcpError(
                f"{start} are other places by their {way.by[0]!r}: "
                f"{stations.listed(wanted, dim, clash)}. {remedy}"
            )
    if all(places := [stations.places(each, dim) for each in (data, wanted)]):
        ours, theirs = (sphere.points(*each) for each in places)
        km = np.where(held, sphere.km_apart(ours[best.found], theirs), 0)
        if (moved := km > _MOVED).any():
            apart = f"up to {np.nanmax(km):.0f} km apart: {stations.listed(wanted, dim, moved)}"
            if 2 * (km > _ELSEWHERE).sum() > held.sum():
                raise ClcpError(f"{start} are other places, {apart}. {remedy}")
            warn(f"{start} are taken to be the same, yet lie {apart}. Check their coordinates.")


def taken(data: Data, dim: str, found: np.ndarray) -> Data:
    """The stations at `found`, lazily. At -1, values and labels are missing."""
    if np.array_equal(found, np.arange(data.sizes[dim])):
        return data
    chosen = data.isel({dim: found.clip(0)})
    if (found >= 0).all():
        return chosen
    held = xr.Variable(dim, found >= 0)

    def masked(variable: xr.Variable) -> xr.Variable:
        blank = variable.where(held, "") if variable.dtype.kind in "UT" else variable.where(held)
        return xr.Variable(blank.dims, blank.data, variable.attrs, variable.encoding)

    chosen = chosen.drop_vars(dim, errors="ignore")
    coords = {n: masked(each) for n, each in chosen.coords.variables.items() if dim in each.dims}
    if isinstance(chosen, xr.DataArray):
        return chosen.copy(data=masked(chosen.variable).data).assign_coords(coords)
    values = {name: masked(each.variable) for name, each in chosen.items() if dim in each.dims}
    return chosen.assign(values).assign_coords(coords)


def placed(data: Data, dim: str, found: np.ndarray, wanted: Labelled) -> Data:
    """The same, with the labels of the `wanted` stations in place of its own."""
    bare = data.drop_vars(list(stations.along(data, dim)))
    return taken(bare, dim, found).assign_coords(stations.along(wanted, dim))


def extended(known: Labelled, other: Labelled, dim: str, match: Match) -> xr.Dataset:
    """The labels of the `known` stations, and then of those that only `other` has.

    `match` gives each known station's position in `other`.
    """
    new = match.inverse(other.sizes[dim]).found < 0
    labels, theirs = stations.along(known, dim), stations.along(other, dim)
    if not new.any():
        return xr.Dataset(coords=labels)
    sources = dict(zip(sphere.place_names(known), sphere.place_names(other), strict=False))
    sources |= {match.by[1]: match.by[0]} if match.by else {}
    for name, variable in labels.items():
        values, source = variable.values, sources.get(name, name)
        is_text = values.dtype.kind in "USOT"
        if name == dim and name not in sources and name not in stations.id_names(known, dim):
            added = values.max() + 1 + np.arange(new.sum())
        elif source in theirs:
            added = theirs[source].values[new]
        elif name == dim:  # an index needs a label for each
            added = np.array([stations.listed(other, dim, at) for at in np.argwhere(new)])
        else:
            added = pd.Series(values[:0]).reindex(range(new.sum())).to_numpy()
        if is_text or added.dtype.kind in "USOT":
            values, added = ids.texts(values), ids.texts(added)
        labels[name] = xr.Variable(dim, np.concatenate([values, added]), variable.attrs)
    return xr.Dataset(coords=labels)
