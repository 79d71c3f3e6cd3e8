"""Members that differ in kind from the rest, as input maps of their own.

The mean and quantiles say all there is to say of interchangeable members. They hide which is the
control run, the newest of a lagged ensemble, or the best of several models.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from clcp_xr.errors import warn
from clcp_xr.metadata.space import grids
from clcp_xr.models.field_blocks import Arrays
from clcp_xr.prepare.cases import Cases

_MOST_MEMBERS = 4
_LEAST_EVIDENCE = 5.0
"""In standard errors. High, since there are many members and days come in spells."""


@dataclass(frozen=True, eq=False)
class DistinctMembers:
    """Empty if the training data showed no member to be distinct."""

    labels: np.ndarray = field(default_factory=lambda: np.empty(0))
    positions: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    """In the training ensemble."""
    scales: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The usual size of each one's departure from the ensemble mean."""

    def __len__(self) -> int:
        return len(self.labels)

    def located(self, cases: Cases) -> dict[str, xr.DataArray]:
        """What `maps` needs to find them in an ensemble other than the training one."""
        if not len(self):
            return {}
        labelled = cases.domain.member_labels is not None
        present = member_labels(cases)
        found = grids.exact_positions(present, self.labels if labelled else self.positions)
        if (found < 0).any():
            warn(
                f"This network reads the members {self.labels.tolist()} by their labels, and the "
                f"forecast lacks {self.labels[found < 0].tolist()}. The ensemble mean stands in, "
                "so the promise holds only if the calibration days lacked them too. Label the "
                "members as in training, or fit again on this ensemble."
            )
        trained_as = np.full(len(present), -1)
        trained_as[found[found >= 0]] = self.positions[found >= 0]
        return {"trained as": xr.DataArray(trained_as, dims=cases.layout.member)}

    def maps(self, rows: Arrays, mean: np.ndarray) -> list[np.ndarray]:
        """Each one's scaled departure from the mean; 0 where it is missing."""
        forecast = rows["forecast"]
        order = rows["trained as"][0].ravel() if "trained as" in rows else range(forecast.shape[1])
        now_at = {trained_as: position for position, trained_as in enumerate(order)}
        return [
            _finite(forecast[:, now_at[position]] - mean) / scale
            if position in now_at
            else np.zeros(mean.shape)
            for position, scale in zip(self.positions, self.scales, strict=True)
        ]


class MemberSurvey:
    """Asks of each member whether the truth tends to its side of the ensemble mean, or away.

    Departures from the mean sum to zero, so among interchangeable members it does neither.
    """

    def __init__(self, members: int) -> None:
        self._samples: list[np.ndarray] = []
        self._agreements: list[np.ndarray] = []
        self._squares, self._cells = np.zeros(members), 0

    def add(self, rows: Arrays, mean: np.ndarray) -> None:
        error = _finite(rows["truth"][:, 0] - mean)
        products, squares = np.empty((2, *rows["forecast"].shape[:2]))
        for position in range(len(self._squares)):
            departure = _finite(rows["forecast"][:, position] - mean)
            products[:, position] = _dot(departure, error)
            squares[:, position] = _dot(departure, departure)
        size = np.sqrt(squares.mean(axis=1) * _dot(error, error))[:, None]
        self._samples.append(rows["sample"].ravel())
        self._agreements.append(products / np.where(size, size, np.inf))
        self._squares += squares.sum(axis=0)
        self._cells += int(np.count_nonzero(~np.isnan(mean)))

    def merge(self, other: MemberSurvey) -> None:
        self._samples += other._samples
        self._agreements += other._agreements
        self._squares += other._squares
        self._cells += other._cells

    def finish(self, labels: np.ndarray) -> DistinctMembers:
        samples = np.concatenate(self._samples)
        agreement = np.zeros((samples.max() + 1, len(labels)))
        # The leads of one sample share their weather, so they count as one piece of evidence.
        np.add.at(agreement, samples, np.concatenate(self._agreements))
        spread = np.linalg.norm(agreement, axis=0)
        evidence = np.abs(agreement.sum(axis=0)) / np.where(spread, spread, np.inf)
        if evidence.max() <= _LEAST_EVIDENCE:
            return DistinctMembers()
        # The first members fill any places left: they may tell of neighbouring cells only.
        ranked = np.argsort(-np.maximum(evidence, _LEAST_EVIDENCE), kind="stable")
        chosen = np.sort(ranked[:_MOST_MEMBERS])
        scales = np.sqrt(self._squares / self._cells)
        return DistinctMembers(
            labels[chosen], chosen, np.maximum(scales[chosen], 0.1 * scales.mean())
        )


def member_labels(cases: Cases) -> np.ndarray:
    labels = cases.domain.member_labels
    return np.arange(cases.domain.members or 1) if labels is None else labels


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ryx,ryx->r", first, second)
