"""The EMOS equation: from a forecast's summaries to the location and scale of a distribution.

location = mean + Σ aₖ · termₖ, and log(scale) = Σ bₖ · termₖ. The terms are 1, each input's
departure from what is usual in its cell, and waves of the season.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clcp_xr.core.extrapolation import FORECAST_REACH, PREDICTOR_REACH, restrained
from clcp_xr.models.emos.regression import LOG_SCALE_RANGE


class Coefficients(NamedTuple):
    """What was fitted. Leading axes are leads and cells."""

    usual: np.ndarray
    """By input: its mean in training. NaN for a cell that had no forecast."""
    location: np.ndarray
    """By term."""
    log_scale: np.ndarray
    """By term."""
    spread_floor: np.ndarray
    typical_error: np.ndarray
    least: np.ndarray
    """By input: its lowest departure in training, here or in the cells that all learn from."""
    most: np.ndarray


def on_model_scale(values: np.ndarray, nonnegative: bool) -> np.ndarray:
    """Rain is modelled by its square root, whose errors are far nearer to normal."""
    return np.sqrt(np.maximum(values, 0)) if nonnegative else values


def centre_and_spread(
    mean: np.ndarray, spread: np.ndarray, nonnegative: bool
) -> tuple[np.ndarray, np.ndarray]:
    if not nonnegative:
        return mean, spread
    centre = on_model_scale(mean, nonnegative)
    return centre, on_model_scale(mean + spread, nonnegative) - centre


def regressors(
    summaries: Sequence[np.ndarray], spread_floor: np.ndarray | float, nonnegative: bool
) -> list[np.ndarray]:
    """The inputs as the equation takes them: centre, log spread, then the predictors."""
    centre, spread = centre_and_spread(summaries[0], summaries[1], nonnegative)
    return [centre, np.log(spread + spread_floor), *summaries[2:]]


def departure(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    difference = values - usual
    return np.where(np.isnan(difference), 0, difference)


def known(summaries: Sequence[np.ndarray]) -> np.ndarray:
    """Where nothing is missing, except perhaps the spread."""
    return np.isfinite(sum(summaries[2:], summaries[0]))


def location_and_scale(
    summaries: Sequence[np.ndarray],
    waves: Sequence[np.ndarray],
    fitted: Coefficients,
    nonnegative: bool,
    predictors: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Location and scale, on the model's scale. NaN where an input is missing."""
    inputs = regressors(summaries, fitted.spread_floor, nonnegative)
    departures = [
        restrained(
            departure(values, fitted.usual[..., i]),
            fitted.least[..., i],
            0,
            fitted.most[..., i],
            PREDICTOR_REACH if 2 <= i < 2 + predictors else FORECAST_REACH,
        )
        for i, values in enumerate(inputs)
    ]
    location, log_scale = inputs[0] + fitted.location[..., 0], fitted.log_scale[..., 0]
    for index, term in enumerate([*departures, *waves], start=1):
        location = location + fitted.location[..., index] * term
        log_scale = log_scale + fitted.log_scale[..., index] * term
    lowest, highest = (np.log(fitted.typical_error) + limit for limit in LOG_SCALE_RANGE)
    return np.where(known(summaries), location, np.nan), np.exp(np.clip(log_scale, lowest, highest))
