"""Choosing the constants of a shaping: from a good start, by steps that clearly help."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial

import numpy as np

from clcp_xr.calibration.selection.set_sizes import Judge, clearly_smaller
from clcp_xr.distributions.shaping import Shaping
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Batch

_BAND_STEPS = {
    "downward": (0.7, 1, 1.5, 2.5, 4),
    "power": (0.25, 0.5, 0.75, 0.9),
    "daily": (0, 0.5, 1),
    "balance": (0, 0.25, 0.5),
    "floor": (0.005, 0.03, 0.1, 0.3),
}
_MASK_STEPS = {"tilt": (0.25, 0.5, 0.75, 1), "small_event": (0.005, 0.02, 0.1)}
# A mild one for errors near to normal, and a root for skewed ones such as those of rain.
_BAND_STARTS = (
    {"power": 0.75, "daily": 1, "balance": 0.25, "floor": 0.005},
    {"power": 0.5, "daily": 0.5, "balance": 0, "floor": 0.03, "downward": 1.5},
)
_HOPELESS = 1.15


def tuned(judge: Judge, batch: Batch, own: Shaping, to_beat: float) -> tuple[Shaping, np.ndarray]:
    """`own` with other constants for the judge's kind of set, and the sizes that it gives.

    No steps are taken from a start that is far above the size `to_beat`.
    """
    sizes = cache(partial(judge.sizes, batch))
    starts, steps = [replace(own, tilt=0.75)], _MASK_STEPS
    if isinstance(judge.task, Band):
        widths = batch["upper"] - batch["lower"]
        typical = float(widths[widths == widths].mean() / 2) or 1.0
        starts = [replace(own, typical=typical, **start) for start in _BAND_STARTS]  # type: ignore[arg-type]
        steps = _BAND_STEPS
    best, before = min(starts, key=lambda start: sizes(start).mean()), None
    while best != before and sizes(best).mean() < _HOPELESS * to_beat:
        before = best
        for name, values in steps.items():
            at = values.index(getattr(best, name))
            near = (replace(best, **{name: value}) for value in values[max(at - 1, 0) : at + 2])  # type: ignore[arg-type]
            step = min(near, key=lambda shaping: sizes(shaping).mean())
            best = step if clearly_smaller(sizes(step), sizes(best)) else best
    return best, sizes(best)
