"""What `ds.clcp.distribution` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.distributions.base import Distribution
from clcp_xr.errors import ClcpError
from clcp_xr.prepare.thresholds import Event, GivenThreshold


class PredictiveDistribution:
    """What a model says of each cell, before any calibration or shaping. It promises nothing.

    Answers are lazy, in the units of the truth, and NaN where there is no forecast.
    """

    def __init__(self, distribution: Distribution, model: str) -> None:
        self._distribution, self._cases, self._model = distribution, distribution.cases, model

    def quantile(self, q: float | Sequence[float]) -> xr.DataArray:
        """The value that the truth stays at or below with probability `q`.

        A list gives a `quantile` dimension.
        """
        levels = np.atleast_1d(np.asarray(q))
        numbers = levels.dtype.kind == "f" and levels.ndim == 1 and levels.size
        if not numbers or not ((levels > 0) & (levels < 1)).all():
            raise ClcpError(
                f"q={q!r} is not a probability strictly between 0 and 1, nor a list of them. For "
                "the 95th percentile, write 0.95."
            )
        levels = levels.astype(str).astype(float)  # so that float32's 0.05 is 0.05
        answers = self._distribution.quantiles(levels.tolist())
        values = xr.Variable.concat([answer.variable for answer in answers], "quantile")
        attrs = self._cases.units_attrs("on_scale")
        result = self._labelled(values, "forecast", "quantile of", attrs)
        result = result.assign_coords(quantile=levels)
        return result if np.ndim(q) else result.isel(quantile=0)

    def probability(
        self, *, above: GivenThreshold | None = None, below: GivenThreshold | None = None
    ) -> xr.DataArray:
        """The probability that the truth is strictly above, or below, a threshold as in `Mask`."""
        event = Event.read(above, below)
        values = self._distribution.probability(event).variable
        attrs = {"units": "1", "event": event.in_words(self._cases.units)}
        return self._labelled(values, "probability", "probability of", attrs)

    def _labelled(
        self, values: xr.Variable, name: str, what: str, attrs: dict[str, Any]
    ) -> xr.DataArray:
        quantity = self._cases.domain.quantity.get("long_name", "values")
        long_name = " ".join(filter(None, [what, quantity, attrs.get("event")]))
        described = {"long_name": long_name, "model": self._model, **attrs}
        answer = xr.Dataset({name: (values.dims, values.data, described | self._cases.provenance)})
        return self._cases.as_given(self._cases.labelled(answer))[name]

    def __repr__(self) -> str:
        return f"<clcp distribution from {self._model}: use .quantile(q) or .probability(above=)>"
