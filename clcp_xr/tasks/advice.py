"""Telling a mistaken task or a useless set, from a probe: a few cells of every sample."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from clcp_xr.errors import ClcpError, warn
from clcp_xr.prepare.cases import Cases
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Batch, Task
from clcp_xr.tasks.labels import Labels
from clcp_xr.tasks.mask import Mask

NEVER_COVERED = {
    "band": "The truth goes below the band's minimum or above its maximum: clip it, or move them.",
    "labels": "The truth has classes that the model lacks: spell them alike, with the same type, "
    "and list every class in costs=.",
    "custom": "Raise the top of lambda_range=.",
}
"""By kind of task, the likely remedy when even the largest set loses too much."""

_USELESS_SHARE = 0.95
# Celsius typed against kelvin, or hPa against Pa, is further off than this; no real threshold is.
_ABSURD_GAP = 100


def check_threshold(task: Task, probe: Batch, cases: Cases, *, any_loss: bool) -> None:
    """Refuse a threshold that is never or always passed."""
    if not isinstance(task, Mask) or not probe.usable.any():
        return
    truth, threshold = (probe[name][probe.usable].astype(float) for name in ("truth", "threshold"))
    units = f" {cases.units}" if cases.units else ""
    seen = f"the truth runs from about {truth.min():.5g} to {truth.max():.5g}{units}"
    remedy = "Give the threshold with its units, as in '35 degC', and check the truth's."
    if not any_loss:
        raise ClcpError(
            f"No day reaches the threshold: no cell is {task.event}, as {seen}. "
            f"{remedy} If they are right, add days that have the event."
        )
    if task.event.passes(truth, threshold).all():
        message = f"The threshold is passed in every cell looked at, on every day: {seen}, "
        message += f"and the event is {task.event}. {remedy}"
        if np.abs(truth - threshold).min() > max(_ABSURD_GAP, np.ptp(truth)):
            raise ClcpError(message)
        warn(message)


@singledispatch
def useless(task: Task, probe: Batch, levels: np.ndarray) -> str | None:
    """Why the sets at these levels tell nothing, if they do not."""
    return None


@useless.register
def _(task: Mask, probe: Batch, levels: np.ndarray) -> str | None:
    calm = probe.usable & ~task.happened(probe) & ~np.isnan(levels)[:, None]
    if calm.any() and (share := task.warned(probe, levels)[calm].mean()) >= _USELESS_SHARE:
        return f"it covers about {share:.0%} of the cells without the event as well"
    return None


@useless.register
def _(task: Band, probe: Batch, levels: np.ndarray) -> str | None:
    widths = task.measure(probe, levels)["size"]
    if np.isnan(widths).all():
        return None
    width, span = np.nanmean(widths), np.ptp(probe["truth"][probe.usable].astype(float))
    if width > span > 0:
        return f"it is about {width:.3g} wide, where the truth spans about {span:.3g}"
    return None


@useless.register
def _(task: Labels, probe: Batch, levels: np.ndarray) -> str | None:
    return "it always holds every class" if (levels >= 0).all() else None
