"""The training of the paper's Section IV, as it is written there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
import xarray as xr
from scipy.special import expit
from torch.nn import functional

from clcp_xr.distributions.base import INTERVAL, Distribution
from clcp_xr.distributions.one_answer import EventProbability
from clcp_xr.distributions.quantiles import Quantiles
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.field_blocks import Arrays, has_forecast, member_mean
from clcp_xr.models.neural.predictors import Predictors, PredictorSurvey, Summary
from clcp_xr.models.neural.recipe import Network, Recipe, Schedule, pinball
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Event


class _Survey:
    def __init__(self) -> None:
        self.forecast, self.truth, self.predictors = Summary(), Summary(), PredictorSurvey()

    def add(self, rows: Arrays) -> None:
        self.forecast.add(rows["forecast"])
        self.truth.add(rows["truth"])
        self.predictors.add(rows)

    def merge(self, other: _Survey) -> None:
        self.forecast.merge(other.forecast)
        self.truth.merge(other.truth)
        self.predictors.merge(other.predictors)


@dataclass(frozen=True, eq=False)
class PaperRecipe(Recipe):
    """Each member is an input map. The forecast and the truth have one min–max range each."""

    name = "paper"
    width = 32
    depth = 2

    event: Event | None
    """A mask is learnt as a classifier of its event; without one, three quantiles are."""
    members: int
    forecast_scale: tuple[float, float]
    truth_scale: tuple[float, float]
    predictors: Predictors

    @classmethod
    def training_arrays(cls, cases: Cases, event: Event | None) -> dict[str, xr.DataArray]:
        return {"truth": event.happened(cases) if event else cases.numeric_truth}

    @classmethod
    def wanted(cls, rows: Arrays, event: Event | None) -> np.ndarray:
        if event:
            return np.any(rows["truth"] == 1, axis=(1, 2, 3))
        return super().wanted(rows, event)

    @classmethod
    def survey(cls, cases: Cases) -> Callable[[], _Survey]:
        return _Survey

    @classmethod
    def estimate(cls, survey: _Survey, cases: Cases, event: Event | None) -> Self:
        return cls(
            event,
            cases.domain.members or 1,
            survey.forecast.min_max(),
            (0.0, 1.0) if event else survey.truth.min_max(),
            survey.predictors.finish(min_max=True),
        )

    def schedule(self, examples: int, event: Event | None) -> Schedule:
        # The paper gives no batch size.
        return Schedule(epochs=50, batch_size=32, learning_rate=1e-4)

    def validation(self, samples: int, random: np.random.Generator) -> np.ndarray:
        return random.permutation(samples)[: max(1, round(samples / 10))]

    @property
    def channels(self) -> tuple[int, int]:
        return self.members + len(self.predictors), 1 if self.event else len(INTERVAL)

    def _inputs(self, rows: Arrays) -> tuple[np.ndarray, np.ndarray]:
        forecast, (offset, scale) = rows["forecast"], self.forecast_scale
        extra, lacking = self.predictors.maps(rows)
        maps = np.empty((len(forecast), self.channels[0], *forecast.shape[2:]), np.float32)
        members = maps[:, : self.members]
        np.subtract(forecast, offset, out=members)
        members /= scale
        if not (finite := np.isfinite(members)).all():
            np.copyto(members, np.nan_to_num(member_mean(members), nan=0.5), where=~finite)
        for position, values in enumerate(extra, start=self.members):
            maps[:, position] = values
        return maps, has_forecast(forecast, 1)[:, 0] & ~lacking

    def examples(self, rows: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (inputs, known), (offset, scale) = self._inputs(rows), self.truth_scale
        target = np.where(known, (rows["truth"][:, 0] - offset) / scale, np.nan)
        return inputs, target, np.ones(target.shape)

    def loss(self, outputs: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        if self.event:
            return functional.binary_cross_entropy_with_logits(
                outputs[:, 0], target, reduction="none"
            )
        losses = [
            pinball(target - outputs[:, i], level) for i, level in enumerate(INTERVAL.values())
        ]
        return torch.stack(losses).mean(dim=0)

    def prediction_arrays(self, cases: Cases) -> dict[str, xr.DataArray]:
        if (members := cases.domain.members or 1) != self.members:
            raise ClcpError(
                f"recipe='paper' has one input for each of its {self.members} members, and this "
                f"forecast has {members}. Give the same members, or fit the default recipe, "
                "which takes any number."
            )
        return {}

    def predict(self, rows: Arrays, network: Network) -> np.ndarray:
        (inputs, known), (offset, scale) = self._inputs(rows), self.truth_scale
        outputs = network(inputs).astype(np.float64)
        predictions = expit(outputs) if self.event else outputs * scale + offset
        return np.where(known[:, None], predictions, np.nan)

    def distribution(self, cases: Cases, predicted: list[xr.DataArray]) -> Distribution:
        if self.event:
            return EventProbability(
                cases, "A mask network with recipe='paper'", self.event, *predicted
            )
        return Quantiles(cases, dict(zip(INTERVAL.values(), predicted, strict=True)))

    def __str__(self) -> str:
        return super().__str__() + (f" for values {self.event}" if self.event else "")

    def to_state(self) -> State:
        event = {"event": self.event.to_state()} if self.event else {}
        return State(
            {"members": self.members},
            {"forecast": np.array(self.forecast_scale), "truth": np.array(self.truth_scale)},
            {"predictors": self.predictors.to_state()} | event,
        )

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(
            Event.from_state(state.parts["event"]) if "event" in state.parts else None,
            state.settings["members"],
            tuple(state.arrays["forecast"].tolist()),
            tuple(state.arrays["truth"].tolist()),
            Predictors.from_state(state.parts["predictors"]),
        )
