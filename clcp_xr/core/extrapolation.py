"""How far a fitted model may follow an input beyond the values that it was trained on."""

from __future__ import annotations

import numpy as np

Numbers = np.ndarray | float

# In widths of the training range. A short record sees little of the forecast's own range.
PREDICTOR_REACH, FORECAST_REACH = 1.0, 3.0


@np.errstate(invalid="ignore", divide="ignore")
def restrained(
    values: np.ndarray, least: Numbers, usual: Numbers, most: Numbers, reach: float
) -> np.ndarray:
    """The values, unchanged up to `reach` widths outside the range from `least` to `most`.

    Training says nothing of values further out, so they fade, and from three times as far they
    count as `usual`.

    >>> restrained(np.array([-50.0, 2, 20, 30, 1e9]), 0, 4, 10, reach=1).tolist()
    [4.0, 2.0, 20.0, 17.0, 4.0]
    """
    margin = reach * (most - least)
    far = (values < least - margin) | (values > most + margin)
    if not far.any():
        return values
    trust = (3 - np.maximum(least - values, values - most) / margin) / 2
    return np.where(far, usual + np.where(trust > 0, trust * (values - usual), 0), values)
