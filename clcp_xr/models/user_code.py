"""What the models that a user wrote share, be they modules or functions."""

from __future__ import annotations

import sys
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from clcp_xr.distributions.base import Forecast
from clcp_xr.distributions.one_answer import UsersOutputs
from clcp_xr.errors import ClcpError
from clcp_xr.models.base import Model
from clcp_xr.models.field_blocks import Arrays, Kernel, has_forecast, mapped, predictor_names
from clcp_xr.prepare.cases import Cases

_ROUNDING = 1e-2
"""Of the outputs' range. Wide, because GPUs round differently with each batch size."""


class UsersModel(Model):
    def __init__(self, name: str, predictors: Sequence[str], outputs: Sequence[str] | None) -> None:
        self._name = name
        self._predictors = predictor_names(predictors)
        self._outputs = _named_outputs(outputs)
        self.inputs = ("forecast", *self._predictors)

    @abstractmethod
    def _kernel(self, cases: Cases, names: Sequence[str]) -> tuple[Kernel, dict[str, Any]]:
        """What gives these outputs for a block, and the `arranged` arrays that it reads."""

    def distribution(self, cases: Cases) -> UsersOutputs:
        return UsersOutputs(cases, repr(self), partial(self._forecast, cases))

    def _forecast(self, cases: Cases, asked: tuple[str, ...]) -> Forecast:
        names = _output_names(asked, self._outputs, self.kind.title())
        kernel, arrays = self._kernel(cases, names)
        outputs = mapped(partial(_guarded, kernel), arrays, cases, len(names))
        return {name: outputs[names.index(name)] for name in asked or names}

    def __repr__(self) -> str:
        return f"{self.kind.title()}({self._name})"


def torch_at_full_precision() -> AbstractContextManager[None]:
    """For a user's function or classifier, which may run torch. Its dtypes and devices stay."""
    if "torch" not in sys.modules:
        return nullcontext()
    import torch

    from clcp_xr.models.neural.torch_settings import full_precision

    return full_precision("mps", *["cuda"] * torch.cuda.is_initialized())


def _output_names(asked: Sequence[str], given: Sequence[str] | None, wrapper: str) -> Sequence[str]:
    """What the user's code returns: the names that they gave, or else those that are asked for."""
    if not (asked or given):
        raise ClcpError(
            "This task does not say what it needs of a model. Name what yours returns, as in "
            f"clcp.{wrapper}(..., outputs=['centre', 'spread'])."
        )
    if given and not set(asked) <= set(given):
        raise ClcpError(
            f"{list(asked)} is asked for, and outputs= names {list(given)}. Use those names, or "
            "leave outputs= out."
        )
    return given or asked


def _named_outputs(given: str | Sequence[str] | None) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = (given,) if isinstance(given, str) else tuple(given)
    if not names or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise ClcpError(f"outputs={given!r} are not distinct names. Give one for each output.")
    return names


def _guarded(kernel: Kernel, block: Arrays) -> np.ndarray:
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
