"""Many small regressions at once, each minimising CRPS plus a pull towards a prior.

Coefficients have the shape (regression, 2, term): the location's, then the log scale's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clcp_xr.models.emos.crps import Crps, normal_crps

MAX_STEPS = 60
# A regression is done when a step would gain less than this share of its score.
TOLERANCE = 2e-5
# Relative to the typical error. Keeps perfect forecasts and wild predictors finite.
LOG_SCALE_RANGE = (-6.0, 5.0)


@dataclass(frozen=True)
class Problems:
    """Regressions that share their terms. Arrays are (regression, case), all finite."""

    terms: np.ndarray
    """Shape (regression, term, case)."""
    truth: np.ndarray
    counts: np.ndarray
    """True where a case takes part."""
    bound: np.ndarray | None = None

    def take(self, regressions: np.ndarray) -> Problems:
        return self._each(lambda array: array[regressions])

    def only(self, cases: np.ndarray) -> Problems:
        return self._each(lambda array: array.compress(cases, axis=-1))

    def pooled(self) -> Problems:
        """One regression over the cases of all."""
        return self._each(lambda array: np.concatenate(array, axis=-1)[None])

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> Problems:
        bound = None if self.bound is None else change(self.bound)
        return Problems(change(self.terms), change(self.truth), change(self.counts), bound)

    def crps(self, coefficients: np.ndarray) -> Crps:
        predicted = coefficients @ self.terms
        scale = np.exp(np.clip(predicted[:, 1], *LOG_SCALE_RANGE))
        return normal_crps(predicted[:, 0], scale, self.truth, self.bound)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.sum(values * self.counts, axis=-1)


def minimise_crps(
    problems: Problems, prior: np.ndarray, pull: np.ndarray, start: np.ndarray | None = None
) -> np.ndarray:
    """Minimise Σ CRPS + ½ Σ pull · (coefficient − prior)² for each regression.

    `prior` and `pull` have the shape (2, term). The method is Fisher scoring; a step that
    does not help is halved.
    """
    shape = (len(problems.truth), *prior.shape)
    best = np.array(np.broadcast_to(prior if start is None else start, shape))
    active = np.arange(len(best))
    lowest = np.full(len(best), np.inf)
    step = np.zeros(shape)
    for _ in range(MAX_STEPS):
        trial = best[active] + step
        crps = problems.crps(trial)
        objective = problems.total(crps.score) + 0.5 * np.sum(pull * (trial - prior) ** 2, (1, 2))
        better = objective <= lowest[active]
        best[active[better]], lowest[active[better]] = trial[better], objective[better]

        onward, gain = _scoring_step(problems, crps, pull * (trial - prior), pull)
        step = np.where(better[:, None, None], onward, step / 2)
        unfinished = np.where(better, gain > TOLERANCE * objective, abs(step).max((1, 2)) > 1e-4)
        if not unfinished.any():
            break
        if not unfinished.all():
            active, step, problems = active[unfinished], step[unfinished], problems.take(unfinished)
    return best


def _scoring_step(
    problems: Problems, crps: Crps, pull_slope: np.ndarray, pull: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step to the minimum of the local quadratic, and what it is expected to gain."""
    terms, transposed = problems.terms, problems.terms.swapaxes(1, 2)
    count, size = terms.shape[:2]

    def moments(weight: np.ndarray) -> np.ndarray:
        return (terms * (weight * problems.counts)[:, None]) @ transposed

    slopes = np.stack([crps.location_slope, crps.scale_slope], axis=1) * problems.counts[:, None]
    gradient = (slopes @ transposed + pull_slope).reshape(count, -1)
    hessian = np.zeros((count, 2 * size, 2 * size))
    hessian[:, :size, :size] = moments(crps.location_curvature)
    hessian[:, size:, size:] = moments(crps.scale_curvature)
    if crps.mixed_curvature is not None:
        hessian[:, :size, size:] = hessian[:, size:, :size] = moments(crps.mixed_curvature)
    step = -np.linalg.solve(hessian + np.diag(pull.ravel()), gradient[..., None])[..., 0]
    return step.reshape(count, 2, size), -0.5 * np.sum(step * gradient, axis=1)
