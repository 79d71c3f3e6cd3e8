"""Checks on a model that the user wrote, be it a module or a function."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clcp_xr.errors import ClcpError
from clcp_xr.models.field_blocks import Arrays, Kernel, has_forecast
from clcp_xr.tasks.base import Task

_ROUNDING = 1e-2
"""Of the outputs' range. Wide, because GPUs round differently with each batch size."""


def output_names(task: Task, given: Sequence[str] | None, wrapper: str) -> tuple[str, ...]:
    if task.extra_dims:
        raise ClcpError(
            f"{wrapper} gives numbers for each cell, and {task!r} needs them for each of "
            f"{list(task.extra_dims)} too. Put them in the Dataset, and use clcp.Given."
        )
    if task.predictions is None and given is None:
        raise ClcpError(
            f"{task!r} does not say what it needs of a model. Name what yours returns, as in "
            f"clcp.{wrapper}(..., outputs=['centre', 'spread'])."
        )
    names = tuple(given or task.predictions or ())
    if not set(task.predictions or ()) <= set(names):
        raise ClcpError(
            f"{task!r} needs {list(task.predictions or ())}, and outputs= names {list(names)}. "
            "Use those names, or leave outputs= out."
        )
    return names


def named_outputs(given: str | Sequence[str] | None) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = (given,) if isinstance(given, str) else tuple(given)
    if not names or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise ClcpError(f"outputs={given!r} are not distinct names. Give one for each output.")
    return names


def guarded(kernel: Kernel, block: Arrays) -> np.ndarray:
    """The kernel's outputs: unknown without a forecast, and refused if samples affect each other.

    Such a model would predict one thing in calibration and another for today's lone forecast.
    """
    outputs = kernel(block)
    if outputs.shape[:2] != (1, 1):
        first = outputs[:1, :1]
        alone = kernel({name: array[:1, :1] for name, array in block.items()})
        finite = outputs[np.isfinite(outputs)]
        tolerance = _ROUNDING * np.ptp(finite) + 1e-6 if finite.size else 0
        if not np.allclose(alone, first, rtol=1e-5, atol=tolerance, equal_nan=True):
            raise ClcpError(
                "The model's prediction for a sample changes when that sample is given alone, "
                "which would void the guarantee. Make it use nothing across samples or leads "
                "(such as a mean over time) and nothing random."
            )
    return np.where(has_forecast(block["forecast"], 2), outputs, np.nan)
