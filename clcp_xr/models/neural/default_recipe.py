"""The default recipe: quantiles of the ensemble mean's error, learnt from every day."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Self

import numpy as np
import torch
import xarray as xr
from torch.nn import functional

from clcp_xr.core import members
from clcp_xr.distributions.base import INTERVAL, Distribution
from clcp_xr.distributions.quantiles import Quantiles
from clcp_xr.errors import ClcpError
from clcp_xr.metadata.saved_state import State
from clcp_xr.metadata.space import grids
from clcp_xr.models import seasons
from clcp_xr.models.field_blocks import Arrays
from clcp_xr.models.neural.climate import ClimateSurvey
from clcp_xr.models.neural.distinct_members import MemberSurvey, member_labels
from clcp_xr.models.neural.inputs import Inputs, season_terms
from clcp_xr.models.neural.predictors import PredictorSurvey
from clcp_xr.models.neural.recipe import Network, Recipe, Schedule, pinball
from clcp_xr.models.neural.ring import ring_of
from clcp_xr.models.neural.unet import UNet
from clcp_xr.models.zero_floor import TruthRange
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Event

_BATCH_SIZE = 16
_LEAST_STEPS = 300
_LONGEST_VALIDATION_RUN = 10


class _Survey:
    def __init__(self, shape: tuple[int, ...], leads: int, size: int, units: str | None) -> None:
        self.climate, self.predictors = ClimateSurvey(shape, leads), PredictorSurvey()
        self.distinct, self.truths = MemberSurvey(size), TruthRange(units)

    def add(self, rows: Arrays) -> None:
        mean, _ = members.mean_and_spread(np.moveaxis(rows["forecast"], 1, -1))
        truth = rows["truth"][:, 0]
        self.climate.add(mean, truth, season_terms(rows), rows["lead"].ravel())
        self.predictors.add(rows)
        self.distinct.add(rows, mean)
        self.truths.add(truth)

    def merge(self, other: _Survey) -> None:
        for name, part in vars(self).items():
            part.merge(getattr(other, name))


@dataclass(frozen=True, eq=False)
class DefaultRecipe(Recipe):
    name = "default"
    width = 16
    depth = 3
    shortcut = True

    inputs: Inputs
    leads: np.ndarray | None
    seasonal: bool
    has_spread: bool
    stops_at_zero: bool

    @classmethod
    def training_arrays(cls, cases: Cases, event: Event | None) -> dict[str, xr.DataArray]:
        context = _context(cases, _leads(cases), seasonal=_covers_the_year(cases))
        return {"truth": cases.numeric_truth, **context}

    @classmethod
    def survey(cls, cases: Cases) -> Callable[[], _Survey]:
        leads = 1 if (labels := _leads(cases)) is None else len(labels)
        return partial(_Survey, cases.cells.shape, leads, cases.domain.members or 1, cases.units)

    @classmethod
    def estimate(cls, survey: _Survey, cases: Cases, event: Event | None) -> Self:
        truths = survey.truths
        return cls(
            Inputs(
                survey.climate.finish(),
                survey.predictors.finish(min_max=False),
                survey.distinct.finish(member_labels(cases)),
                ring_of(cases),
            ),
            _leads(cases),
            seasonal=_covers_the_year(cases),
            has_spread=(cases.domain.members or 1) > 1,
            # Below a floor even rounding noise would be a miss, and a network can do without one.
            stops_at_zero=bool(truths.stops_at_zero and truths.lowest >= 0),
        )

    def schedule(self, examples: int, event: Event | None) -> Schedule:
        # Bands still narrow a little after masks have stopped shrinking.
        usual = 8 if event else 16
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
        return len(self.inputs), 3

    def initialise(self, network: UNet) -> None:
        # Start from the debiased ensemble mean and its usual error.
        with torch.no_grad():
            for parameter in network.head.parameters():
                parameter.mul_(0.1)
            if network.shortcut is not None:
                network.shortcut.weight.zero_()

    def examples(self, rows: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        maps, centre, scale = self.inputs.encode(rows)
        weight = scale / self.inputs.climate.error_scale.mean()
        return maps, (rows["truth"][:, 0] - centre) / scale, weight

    def loss(self, outputs: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        median, below, above = _median_and_spreads(outputs)
        error, (low, middle, high) = target - median, INTERVAL.values()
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
        return arrays | self.inputs.distinct.located(cases)

    def predict(self, rows: Arrays, network: Network) -> np.ndarray:
        maps, centre, scale = self.inputs.encode(rows)
        outputs = _median_and_spreads(torch.from_numpy(network(maps)))
        shift, below, above = (scale.astype(np.float64) * output.numpy() for output in outputs)
        median = centre + shift
        return np.stack([median - below, median, median + above], axis=1)

    def distribution(self, cases: Cases, predicted: list[xr.DataArray]) -> Distribution:
        known = dict(zip(INTERVAL.values(), predicted, strict=True))
        return Quantiles(cases, known, 0.0 if self.stops_at_zero else -np.inf)

    def to_state(self) -> State:
        return State(
            {name: getattr(self, name) for name in ("seasonal", "has_spread", "stops_at_zero")},
            {} if self.leads is None else {"leads": self.leads},
            self.inputs.to_parts(),
        )

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(Inputs.from_parts(state.parts), state.arrays.get("leads"), **state.settings)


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
    return seasons.harmonics(cases) == 2


def _context(cases: Cases, leads: np.ndarray | None, *, seasonal: bool) -> dict[str, xr.DataArray]:
    """Each row's position among the trained leads, and its time of year."""
    arrays, present = {"lead": xr.DataArray(0)}, _leads(cases)
    if leads is not None and present is not None:
        arrays["lead"] = xr.DataArray(grids.positions(leads, present), dims=cases.layout.lead)
    if seasonal:
        arrays["years"] = seasons.required_years(cases, day_passed=1)
    return arrays
