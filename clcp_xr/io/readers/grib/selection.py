"""Which of the indexed fields make up one variable."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io.readers.base import Options
from clcp_xr.io.readers.grib.headers import NO_NUMBER, Kind
from clcp_xr.io.readers.grib.index import Index, family, is_named
from clcp_xr.metadata.time import times
from clcp_xr.prepare.time.windows import tile_intervals

_TEMPLATE = "productDefinitionTemplateNumber"


def kept(rows: np.ndarray, keep: np.ndarray) -> np.ndarray:
    return rows if keep.all() else rows[keep]


def one_variable(index: Index, name: str) -> np.ndarray:
    """The rows of one quantity from one centre, with the members alone and all numbered."""
    rows = index.rows
    # Others of the family only stand in for it, so those unlike it are no cause to refuse.
    if own := {_nature(kind) for kind in index.kinds_of(rows) if is_named(kind, name)}:
        rows = kept(rows, index.each(lambda kind: _nature(kind) in own, rows))
    rows = _members_only(index, rows, name)
    kinds = index.kinds_of(rows)
    for key in ("typeOfLevel", "centre"):
        _require_one(name, key, [getattr(kind, key) for kind in kinds])
    # At step 0 nothing has been gathered yet, and some centres call that field instantaneous.
    later = index.kinds_of(kept(rows, rows["end"] > 0))
    _require_one(name, "stepType", [kind.stepType for kind in later])
    if len({kind.product.summary for kind in kinds}) > 1:
        _require_one(name, _TEMPLATE, [getattr(kind, _TEMPLATE) for kind in kinds])
        _require_one(name, "dataType", [kind.dataType for kind in kinds])
    values = defaultdict(list)
    for kind in kinds:
        for key, value in kind.identity:
            values[key].append(value)
    if {kind.product.relation for kind in kinds} in ({"less_than"}, {"greater_than"}):
        del values["probabilityType"]  # each relation has two codes
    for key, found in values.items():
        _require_one(name, key, found)
    for level in {kind.level for kind in kinds}:
        _require_one(name, "bottomLevel", [k.bottomLevel for k in kinds if k.level == level])
    return _numbered(index, rows)


def one_interval_per_end(index: Index, rows: np.ndarray, name: str, options: Options) -> np.ndarray:
    """Where a run has several intervals with one end, the rows of the one that serves best.

    That is one that the window needs, then one that `covers` describes, then the commonest, then
    the shortest. Another name of the family is taken only where it is needed.
    """
    if options.windows and index.kinds[rows["kind"][0]].product.dim:
        # Percentiles and probabilities do not add up: only the window's own will do.
        spans = [window.seconds for window in options.windows]
        own = [(rows["start"] == start) & (rows["end"] == end) for start, end in spans]
        rows = rows[np.any(own, axis=0)] if np.any(own, axis=1).all() else rows
    lengths = rows["end"] - rows["start"]
    foreign = ~index.each(lambda kind: is_named(kind, name), rows)
    ends = 60 * rows["time"].astype(np.int64) + rows["end"] if options.is_truth else rows["end"]
    if not foreign.any() and len(np.unique(ends)) == _distinct(ends, lengths):
        return rows
    # Only a window can make runs with different intervals alike.
    by_run = (options.windows and options.covers is None) or are_months(rows)
    runs = rows["time"] if by_run and not options.is_truth else np.zeros_like(ends)
    fields = list(zip(*(each.tolist() for each in (runs, ends, lengths, foreign)), strict=True))
    in_run, overall = Counter(fields), Counter(field[1:] for field in fields)
    stated = _stated_length(options.covers)

    def rank(field: tuple[int, int, int, bool]) -> tuple[Any, ...]:
        _, end, length, is_foreign = field
        is_stated = length == (end if options.covers == "start" else stated)
        return is_foreign, not is_stated, -in_run[field], -overall[field[1:]], length

    offers = defaultdict(list)
    for field in sorted(in_run, key=rank):
        offers[field[0]].append(field[1:])
    chosen = {
        (run, *offer)
        for run, offered in offers.items()
        for offer in _choice(offered, options, name == family(name))
    }
    return rows[[field in chosen for field in fields]]


def are_months(rows: np.ndarray) -> bool:
    """Whether the intervals are so long that the calendar makes them differ between runs."""
    return bool((rows["end"] - rows["start"]).min() >= 28 * times.DAY)


def _distinct(ends: np.ndarray, lengths: np.ndarray) -> int:
    return len(np.unique(ends + 1j * lengths))


def _stated_length(covers: Any) -> int | None:
    is_duration = covers not in (None, "start", "previous", "instant")
    return times.parse_duration(covers, "covers") if is_duration else None


def _choice(
    offered: list[tuple[int, int, bool]], options: Options, takes_family: bool
) -> list[tuple[int, int, bool]]:
    """One (end, length, is_foreign) for each end, from those offered in order of merit."""
    best = {offer[0]: offer for offer in reversed(offered) if takes_family or not offer[2]}
    # `covers` replaces the stated lengths, so a field chosen by them would be misread.
    for window in options.windows if options.covers is None else ():
        for among in (list(best.values()), offered):
            ends, lengths = np.array([offer[:2] for offer in among]).reshape(-1, 2).T
            tiles = tile_intervals(ends - lengths, ends, *window.seconds, window.reduce)
            if tiles is not None:
                best |= {among[position][0]: among[position] for position in tiles.positions}
                break
    return list(best.values())


def _nature(kind: Kind) -> tuple[Any, ...]:
    place = kind.typeOfLevel, kind.level, kind.md5GridSection
    return *place, kind.centre, kind.stepType, kind.product.summary


def _require_one(name: str, key: str, values: list[Any]) -> None:
    if len(set(values)) > 1:
        found = sorted(set(values))
        raise ClcpError(
            f"The files hold {name!r} with several values of {key}: {found}. "
            f"Choose one, as in grib_keys={{{key!r}: {found[0]!r}}}."
        )


def _members_only(index: Index, rows: np.ndarray, name: str) -> np.ndarray:
    summaries = index.each(lambda kind: bool(kind.product.summary), rows)
    if summaries.all() or not summaries.any():
        return rows
    # Nobody who asks for `tp` misses a probability that has a name of its own.
    missed = rows[summaries & index.each(lambda kind: name in kind.product.own[:2], rows)]
    if not len(missed):
        return rows[~summaries]
    first = missed[0]
    kind = index.kinds[first["kind"]]
    key = _TEMPLATE if getattr(kind, _TEMPLATE) > 1 else "dataType"
    warn(
        f"Left out {len(missed)} fields that summarise the ensemble (mean, spread, percentile "
        f"or probability) and are not members; the first is in "
        f"{index.sources[first['place']['file']].name}. To read its kind instead, pass "
        f"grib_keys={{{key!r}: {getattr(kind, key)!r}}}."
    )
    return rows[~summaries]


def _numbered(index: Index, rows: np.ndarray) -> np.ndarray:
    unnumbered = rows["number"] == NO_NUMBER
    if not unnumbered.all():
        rows["number"][unnumbered] = 0  # ECMWF's open data gives the control no number
    negative = index.each(lambda kind: kind.is_negative, rows)
    if negative.any():
        # Some ensembles give one number to a pair of members, perturbed with opposite signs.
        members = rows["time"].astype(np.int64) * 2**16 + rows["number"]
        if np.intersect1d(members[negative], members[~negative]).size:
            rows["number"][negative] *= -1
    return rows
