"""Which of the indexed fields make up one variable."""

from __future__ import annotations

from collections import Counter

import numpy as np

from clcp_xr.errors import ClcpError, warn
from clcp_xr.io.readers.grib.index import NO_NUMBER, Index


def one_variable(index: Index) -> np.ndarray:
    """The rows of one quantity from one centre, with the members alone and all numbered."""
    keep = _members_only(index)
    for key in ("typeOfLevel", "centre", "stepType"):
        # At step 0 nothing has been gathered yet, and some centres call that field instantaneous.
        kinds = index.kinds_of(keep & (index.rows["end"] > 0 if key == "stepType" else True))
        found = sorted({getattr(kind, key) for kind in kinds})
        if len(found) > 1:
            raise ClcpError(
                f"The files hold {kinds[0].name!r} with several values of {key}: {found}. "
                f"Choose one, as in grib_keys={{{key!r}: {found[0]!r}}}."
            )
    rows = index.rows if keep.all() else index.rows[keep]
    unnumbered = rows["number"] == NO_NUMBER
    if not unnumbered.all():
        rows["number"][unnumbered] = 0  # ECMWF's open data gives the control no number
    return rows


def one_interval_per_end(rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Which rows to keep where intervals share an end: the commonest, then the shortest."""
    lengths = rows["end"] - rows["start"]
    if lengths.min() == lengths.max():
        return np.ones(len(rows), bool)
    counts = Counter(zip(ends.tolist(), lengths.tolist(), strict=True))
    chosen: dict[int, int] = {}
    for end, length in sorted(counts, key=lambda both: (-counts[both], both[1])):
        chosen.setdefault(end, length)
    return lengths == np.array([chosen[end] for end in ends.tolist()])


def _members_only(index: Index) -> np.ndarray:
    summaries = index.having(lambda kind: kind.summary)
    if summaries.all() or not summaries.any():
        return np.ones(len(summaries), bool)
    example = index.sources[index.rows["place"]["file"][summaries][0]].name
    warn(
        f"Left out {summaries.sum()} fields that summarise the ensemble (mean, spread or "
        f"probability) and are not members; the first is in {example}."
    )
    return ~summaries
