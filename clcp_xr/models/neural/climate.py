"""What is usual in each cell of the training data: the forecast's climate, and its error."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from clcp_xr.models.neural.predictors import Summary

_PRIOR_ROWS = 5
"""A cell's own record is mixed with this many rows of the whole field's, in case it is short."""


@dataclass(frozen=True, eq=False)
class Climate:
    """Maps are (y, x). The error is the truth less the ensemble mean."""

    mean: np.ndarray
    deviation: np.ndarray
    cycle: np.ndarray
    """(3, y, x): the mean's coefficients on 1, and the sine and cosine of the season."""
    anomaly_deviation: np.ndarray
    bias: np.ndarray
    error_scale: np.ndarray
    lead_bias: np.ndarray
    """(lead,): added to `bias`."""
    lead_scale: np.ndarray
    """(lead,): multiplies `error_scale`."""
    extremes: np.ndarray = field(default_factory=lambda: np.array([-np.inf, np.inf]))
    """The least and the greatest ensemble mean."""


class ClimateSurvey:
    """Running sums for a `Climate`, so that the training data never has to be in memory."""

    def __init__(self, shape: tuple[int, ...], leads: int) -> None:
        self._origin: float | None = None
        self._gram, self._moments = np.zeros((3, 3, *shape)), np.zeros((3, *shape))
        self._squares, self._means = np.zeros(shape), Summary()
        self._errors, self._lead_errors = np.zeros((3, *shape)), np.zeros((leads, 3))

    def add(
        self, mean: np.ndarray, truth: np.ndarray, season: np.ndarray, lead: np.ndarray
    ) -> None:
        """`mean` and `truth` are (rows, y, x), `season` is (rows, 3) and `lead` is (rows,)."""
        known = np.isfinite(mean)
        self._means.add(mean)
        if self._origin is None:
            # Sums of squares about zero would lose the digits of a pressure in Pa.
            self._origin = float(mean[known].mean())
        centred = np.where(known, mean - self._origin, 0)
        # Not by BLAS, whose rounding may depend on a worker's threads.
        self._gram += np.einsum("rij,ryx->ijyx", season[:, :, None] * season[:, None], known * 1.0)
        self._moments += np.einsum("ri,ryx->iyx", season, centred)
        self._squares += np.square(centred).sum(axis=0)

        paired = known & np.isfinite(truth)
        error = np.where(paired, truth - mean, 0)
        powers = np.stack([paired, error, np.square(error)], axis=1)
        self._errors += powers.sum(axis=0)
        np.add.at(self._lead_errors, lead, powers.sum(axis=(2, 3)))

    def merge(self, other: ClimateSurvey) -> None:
        if other._origin is None:
            return
        self._origin = other._origin if self._origin is None else self._origin
        shift, seasons = other._origin - self._origin, other._gram[0]
        self._squares += other._squares + shift * (2 * other._moments[0] + shift * seasons[0])
        self._moments += other._moments + shift * seasons
        self._gram += other._gram
        self._errors += other._errors
        self._lead_errors += other._lead_errors
        self._means.merge(other._means)

    def finish(self) -> Climate:
        count = self._gram[0, 0]
        seen = count > 0
        mean = self._moments[0] / np.maximum(count, 1)
        # The ridge keeps the cycle flat where there is too little to fit it, or no season at all.
        ridge = np.array([1e-9, _PRIOR_ROWS, _PRIOR_ROWS])
        gram = np.moveaxis(self._gram, (0, 1), (-2, -1)) + np.diag(ridge)
        moments = np.moveaxis(self._moments, 0, -1)[..., None]
        cycle = np.moveaxis(np.linalg.solve(gram, moments)[..., 0], -1, 0)
        explained = (cycle * (self._moments + ridge[:, None, None] * cycle)).sum(axis=0)
        deviation = _deviation(self._squares - count * mean**2, count)
        mean[~seen] = cycle[0][~seen] = mean[seen].mean()
        cycle[0] += self._origin

        bias, error_scale = _bias_and_scale(self._errors)
        lead_bias, lead_scale = _bias_and_scale(self._lead_errors.T)
        overall_bias, overall_scale = _bias_and_scale(self._lead_errors.sum(axis=0)[:, None])
        maps = (
            mean + self._origin,
            deviation,
            cycle,
            _deviation(self._squares - explained, count),
            bias,
            error_scale,
            lead_bias - overall_bias,
            lead_scale / overall_scale,
        )
        extremes = np.array([self._means.least, self._means.most])
        return replace(Climate(*(values.astype(np.float32) for values in maps)), extremes=extremes)


def _bias_and_scale(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, total, squares = sums
    bias = (total + _PRIOR_ROWS * total.sum() / count.sum()) / (count + _PRIOR_ROWS)
    return bias, _deviation(squares - 2 * bias * total + count * bias**2, count)


def _deviation(squares: np.ndarray, count: np.ndarray) -> np.ndarray:
    squares = np.maximum(squares, 0)
    pooled = squares.sum() / count.sum() or 1.0
    return np.sqrt((squares + _PRIOR_ROWS * pooled) / (count + _PRIOR_ROWS))
