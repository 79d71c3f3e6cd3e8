"""The default recipe: quantiles of the ensemble mean's error, learnt from every day."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np
import torch
import xarray as xr
from torch.nn import functional

from clcp_xr.core import members
from clcp_xr.errors import ClcpError
from clcp_xr.metadata import axes, grids
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.field_blocks import Arrays
from clcp_xr.models.neural import shaping
from clcp_xr.models.neural.climate import ClimateSurvey
from clcp_xr.models.neural.distinct_members import MemberSurvey
from clcp_xr.models.neural.inputs import Features, season_terms
from clcp_xr.models.neural.predictors import PredictorSurvey
from clcp_xr.models.neural.recipe import Network, Recipe, Schedule, pinball
from clcp_xr.models.neural.unet import UNet
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import numeric_truth
from clcp_xr.tasks.band import QUANTILE_LEVELS, Band
from clcp_xr.tasks.mask import Mask

_BATCH_SIZE = 16
_LEAST_STEPS = 300
_LONGEST_VALIDATION_RUN = 10
_LEAST_SHARE_OF_ZEROS = 0.01


@dataclass(frozen=True, eq=False)
class SharpRecipe(Recipe):
    name = "default"
    width = 16
    depth = 3
    shortcut = True

    task: Mask | Band
    features: Features
    leads: np.ndarray | None
    seasonal: bool
    has_spread: bool
    stops_at_zero: bool
    shaping: bool = True

    @classmethod
    def training_arrays(cls, cases: Cases, task: Mask | Band) -> dict[str, xr.DataArray]:
        context = _context(cases, _leads(cases), seasonal=_covers_the_year(cases))
        return {"truth": numeric_truth(cases), **context}

    @classmethod
    def estimate(cls, batches: Iterable[Arrays], cases: Cases, task: Mask | Band) -> Self:
        leads = _leads(cases)
        climate = ClimateSurvey(cases.cells.shape, 1 if leads is None else len(leads))
        predictors, distinct, signs = PredictorSurvey(), MemberSurvey(cases), np.zeros(3)
        for rows in batches:
            mean, _ = members.mean_and_spread(np.moveaxis(rows["forecast"], 1, -1))
            truth = rows["truth"][:, 0]
            climate.add(mean, truth, season_terms(rows), rows["lead"].ravel())
            predictors.add(rows)
            distinct.add(rows, mean)
            signs += [np.count_nonzero(part) for part in (truth < 0, truth == 0, truth > 0)]
        return cls(
            task,
            Features(climate.finish(), predictors.finish(min_max=False), distinct.finish()),
            leads,
            seasonal=_covers_the_year(cases),
            has_spread=(cases.domain.members or 1) > 1,
            stops_at_zero=bool(not signs[0] and signs[1] >= _LEAST_SHARE_OF_ZEROS * signs.sum()),
        )

    def schedule(self, examples: int) -> Schedule:
        # Bands still narrow a little after masks have stopped shrinking.
        usual = 8 if isinstance(self.task, Mask) else 16
        epochs = min(30, max(usual, ceil(_LEAST_STEPS * _BATCH_SIZE / examples)))
        return Schedule(
            epochs,
            _BATCH_SIZE,
            learning_rate=1e-2,
            weight_decay=0.1,
            one_cycle=True,
            averaged=1 / 8,
        )

    def validation(self, samples: int, random: np.random.Generator) -> np.ndarray:
        # In runs, since a lone day is much like its neighbours in training and hides overfitting.
        run = min(_LONGEST_VALIDATION_RUN, max(1, samples // 100))
        position = np.arange(samples)
        return position[(position // run) % 10 == random.integers(min(10, samples))]

    @property
    def channels(self) -> tuple[int, int]:
        return len(self.features), 3

    def initialise(self, network: UNet) -> None:
        # Start from the debiased ensemble mean and its usual error.
        with torch.no_grad():
            for parameter in network.head.parameters():
                parameter.mul_(0.1)
            if network.shortcut is not None:
                network.shortcut.weight.zero_()

    def examples(self, rows: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        maps, centre, scale = self.features.encode(rows)
        weight = scale / self.features.climate.error_scale.mean()
        return maps, (rows["truth"][:, 0] - centre) / scale, weight

    def loss(self, outputs: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        median, below, above = _median_and_spreads(outputs)
        error, (low, middle, high) = target - median, QUANTILE_LEVELS
        tails = pinball(error + below, low) + pinball(error - above, high)
        return pinball(error, middle) + 2 * tails

    def prediction_arrays(self, cases: Cases) -> dict[str, xr.DataArray]:
        if self.has_spread != ((cases.domain.members or 1) > 1):
            was = "an ensemble, and reads its spread" if self.has_spread else "a single member"
            raise ClcpError(
                f"This network was fitted on {was}; this forecast has {cases.domain.members or 1} "
                "member(s). Give the same kind of forecast, or fit a model on this kind."
            )
        arrays = _context(cases, self.leads, seasonal=self.seasonal)
        arrays |= self.features.distinct.located(cases)
        if isinstance(self.task, Mask):
            arrays["threshold"] = self.task.threshold(cases)
        return arrays

    def predict(self, rows: Arrays, network: Network) -> np.ndarray:
        maps, centre, scale = self.features.encode(rows)
        outputs = _median_and_spreads(torch.from_numpy(network(maps)))
        unit = np.where(np.isnan(centre), np.nan, scale.astype(np.float64))
        shift, below, above = (unit * output.numpy() for output in outputs)
        median = centre + shift
        if isinstance(self.task, Band):
            below, above = shaping.evened(below, above) if self.shaping else (below, above)
            return np.stack([median - below, median, median + above], axis=1)
        excess = median - rows["threshold"][:, 0]
        margin = excess if self.task.side == "above" else -excess
        probability = shaping.probability(margin, np.where(excess > 0, below, above))
        return (shaping.tilted(probability) if self.shaping else probability)[:, None]

    def describe(self, predictions: xr.Dataset) -> xr.Dataset:
        if isinstance(self.task, Mask) and self.shaping:
            predictions["probability"].attrs["comment"] = (
                "Tilted by the expected size of the event, to make warnings small: it ranks "
                "cells, and is not the chance of the event. Fit with shaping=False for that."
            )
        return predictions.assign_attrs(minimum=0.0) if self.stops_at_zero else predictions

    def __str__(self) -> str:
        tilted = isinstance(self.task, Mask) and self.shaping
        return super().__str__() + (" (its probability is a shaped score)" if tilted else "")

    def to_state(self) -> State:
        switches = ("seasonal", "has_spread", "stops_at_zero", "shaping")
        return State(
            {name: getattr(self, name) for name in switches},
            {} if self.leads is None else {"leads": self.leads},
            self.features.to_state().parts,
        )

    @classmethod
    def from_state(cls, state: State, task: Mask | Band) -> Self:
        return cls(task, Features.from_state(state), state.arrays.get("leads"), **state.settings)


def _median_and_spreads(outputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """Spreads are positive, so quantiles never cross. Outputs of 0 give about a normal law's."""
    outputs = outputs.contiguous()
    spreads = functional.softplus(outputs[:, 1:] + 1.2) + 0.02
    return outputs[:, 0], spreads[:, 0], spreads[:, 1]


def _leads(cases: Cases) -> np.ndarray | None:
    lead = cases.layout.lead
    return None if lead is None else cases.domain.coords[lead].values


def _covers_the_year(cases: Cases) -> bool:
    """A cycle fitted to part of the year would be extrapolated to the rest."""
    dates = cases.ds[cases.layout.sample]
    return axes.holds_dates(dates) and len(np.unique(dates.dt.month)) == 12


def _context(cases: Cases, leads: np.ndarray | None, *, seasonal: bool) -> dict[str, xr.DataArray]:
    """Each row's position among the trained leads, and its time of year."""
    arrays, present = {"lead": xr.DataArray(0)}, _leads(cases)
    if leads is not None and present is not None:
        arrays["lead"] = xr.DataArray(grids.positions(leads, present), dims=cases.layout.lead)
    if seasonal:
        dates = cases.ds[cases.layout.sample]
        if not axes.holds_dates(dates) or dates.isnull().any():
            raise ClcpError(
                f"This network reads the time of year, and {cases.layout.sample!r} lacks dates. "
                "Label every forecast with its date, as in training."
            )
        arrays["season"] = dates.dt.dayofyear / dates.dt.days_in_year
    return arrays
