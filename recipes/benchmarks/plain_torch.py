"""A trained mask network as a user would run it by hand: the same sums, in plain torch.

Each function returns one that turns (days, members, y, x) into probabilities. They serve only
the benchmark's case: no gaps, leads, season, predictors or distinct members.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import stats

from clcp_xr.distributions import quantiles
from clcp_xr.models.neural.unet import UNet
from clcp_xr.models.neural.weights import with_weights

Probabilities = Callable[[torch.Tensor], torch.Tensor]


def _network(model: Any) -> torch.nn.Module:
    return with_weights(UNet(**model._network.arguments), model._network.weights).eval()


def paper_recipe(model: Any) -> Probabilities:
    network, (offset, scale) = _network(model), model._recipe.forecast_scale
    return lambda members: network((members - offset) / scale).sigmoid()[:, 0]


def default_recipe(model: Any, threshold: float) -> Probabilities:
    network, climate = _network(model), vars(model._recipe.inputs.climate)
    usual = {name: torch.tensor(values) for name, values in climate.items()}
    normal, scale = usual["mean"], usual["error_scale"]
    overall = (normal.var(correction=0) + usual["deviation"].square().mean()).sqrt()
    places = torch.meshgrid(*(torch.linspace(-1, 1, size) for size in normal.shape), indexing="ij")
    standard = [(m - m.mean()) / m.std(correction=0) for m in (normal, scale.log())]
    nothing = torch.zeros_like(normal)
    fixed = torch.stack([nothing, *standard, *places, *[nothing] * 4])
    levels, student_95 = torch.tensor([0.1, 0.5, 0.9]), stats.t.ppf(0.95, 4)

    def probabilities(members: torch.Tensor) -> torch.Tensor:
        spread, mean = torch.std_mean(members, dim=1)
        low, median, high = (members.quantile(levels, dim=1) - mean) / scale
        anomaly = (mean - usual["cycle"][0]) / usual["anomaly_deviation"]
        maps = [(mean - normal) / usual["deviation"], (mean - normal.mean()) / overall, anomaly]
        maps += [5 * slope for slope in torch.gradient(anomaly, dim=(1, 2))]
        maps += [(spread / scale + 0.1).log(), low, 3 * median, high]
        outputs = network(torch.cat([torch.stack(maps, 1), fixed.expand(len(mean), -1, -1, -1)], 1))
        excess = mean - threshold + usual["bias"] + scale * outputs[:, 0]
        towards = torch.where(excess > 0, outputs[:, 1], outputs[:, 2])
        z = student_95 * excess / (scale * (torch.nn.functional.softplus(towards + 1.2) + 0.02))
        sine = z / (4 + z * z).sqrt()
        chance = 0.5 + sine * (3 - sine * sine) / 4
        tilt = ((0.02 + chance.mean(dim=(1, 2), keepdim=True)) / 0.12) ** 0.75
        return chance / (chance + (1 - chance) * tilt)

    return probabilities


def default_recipe_with_our_inputs(model: Any, threshold: float) -> Probabilities:
    """A harder rival, which borrows the package's tuned code for all but the network."""
    network, limit = _network(model), np.asarray(threshold)
    scores = stats.t.ppf([0.05, 0.5, 0.95], 4).tolist()

    def probabilities(members: torch.Tensor) -> torch.Tensor:
        rows = {"forecast": members.numpy(), "lead": np.zeros(len(members), int)}
        values = model._recipe.predict(rows, lambda maps: network(torch.from_numpy(maps)).numpy())
        chance = quantiles._exceedance(scores, -np.inf, "above", limit, *values.swapaxes(0, 1))
        return torch.from_numpy(model.shaping.tilted(chance, field=2))

    return probabilities
