"""The training of the paper's Section IV, as it is written there."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
import xarray as xr
from scipy.special import expit
from torch.nn import functional

from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.field_blocks import Arrays, has_forecast, member_mean
from clcp_xr.models.neural.predictors import Predictors, PredictorSurvey, Summary
from clcp_xr.models.neural.recipe import Network, Recipe, Schedule, pinball
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import numeric_truth
from clcp_xr.tasks.band import QUANTILE_LEVELS, Band
from clcp_xr.tasks.mask import Mask


@dataclass(frozen=True, eq=False)
class PaperRecipe(Recipe):
    """Each member is an input map. The forecast and the truth have one min–max range each."""

    name = "paper"
    width = 32
    depth = 2

    for_mask: bool
    members: int
    forecast_scale: tuple[float, float]
    truth_scale: tuple[float, float]
    predictors: Predictors

    @classmethod
    def training_arrays(cls, cases: Cases, task: Mask | Band) -> dict[str, xr.DataArray]:
        return {"truth": task.events(cases) if isinstance(task, Mask) else numeric_truth(cases)}

    @classmethod
    def wanted(cls, rows: Arrays, task: Mask | Band) -> np.ndarray:
        if isinstance(task, Mask):
            return np.any(rows["truth"] == 1, axis=(1, 2, 3))
        return super().wanted(rows, task)

    @classmethod
    def estimate(cls, batches: Iterable[Arrays], cases: Cases, task: Mask | Band) -> Self:
        forecast, truth, survey = Summary(), Summary(), PredictorSurvey()
        for rows in batches:
            forecast.add(rows["forecast"])
            truth.add(rows["truth"])
            survey.add(rows)
        for_mask = isinstance(task, Mask)
        return cls(
            for_mask,
            cases.domain.members or 1,
            forecast.min_max(),
            (0.0, 1.0) if for_mask else truth.min_max(),
            survey.finish(min_max=True),
        )

    def schedule(self, examples: int) -> Schedule:
        # The paper gives no batch size.
        return Schedule(epochs=50, batch_size=32, learning_rate=1e-4)

    def validation(self, samples: int, random: np.random.Generator) -> np.ndarray:
        return random.permutation(samples)[: max(1, round(samples / 10))]

    @property
    def channels(self) -> tuple[int, int]:
        return self.members + len(self.predictors), 1 if self.for_mask else len(QUANTILE_LEVELS)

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
        if self.for_mask:
            return functional.binary_cross_entropy_with_logits(
                outputs[:, 0], target, reduction="none"
            )
        losses = [pinball(target - outputs[:, i], level) for i, level in enumerate(QUANTILE_LEVELS)]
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
        predictions = expit(outputs) if self.for_mask else outputs * scale + offset
        return np.where(known[:, None], predictions, np.nan)

    def to_state(self) -> State:
        return State(
            {"members": self.members},
            {"forecast": np.array(self.forecast_scale), "truth": np.array(self.truth_scale)},
            {"predictors": self.predictors.to_state()},
        )

    @classmethod
    def from_state(cls, state: State, task: Mask | Band) -> Self:
        return cls(
            isinstance(task, Mask),
            state.settings["members"],
            tuple(state.arrays["forecast"].tolist()),
            tuple(state.arrays["truth"].tolist()),
            Predictors.from_state(state.parts["predictors"]),
        )
