"""How hard coefficients are pulled towards their prior, and towards those of other leads."""

from __future__ import annotations

import numpy as np

from clcp_xr.models.emos.regression import Problems, minimise_crps

# A pull of 8**rung weighs about as much as that many cases.
RUNG_FACTOR = 8.0
LOWEST_RUNG, HIGHEST_RUNG, FIXED_RUNG = -2, 4, 14
# A weaker pull must earn its risk: smaller gains than this share of the CRPS are noise.
WORTHWHILE_GAIN = 3e-4
BLOCK_DAYS = 15
# Leads share over this many days apart, divided by the number of training days.
LEAD_REACH, LEAD_REACH_RANGE = 200, (1, 10)

Rungs = dict[str, int]
Groups = tuple[list[str], list[str]]
"""For each coefficient, the name of those that share its pull, or "free", or "fixed"."""


def alternate_blocks(order: np.ndarray) -> np.ndarray:
    """Halve the days, in runs, so that one spell of weather is seldom in both halves."""
    run = int(np.clip(order.size // 6, 1, BLOCK_DAYS))
    return order // run % 2 == 0


def choose_pull(
    problems: Problems,
    prior: np.ndarray,
    half: np.ndarray,
    *,
    groups: Groups,
    start: Rungs,
    weight: float = 1.0,
) -> np.ndarray:
    """The pull with which each half of the cases best predicts the other.

    The groups of coefficients named in `start` are tuned one after another, each up or down
    from its rung for as long as that helps.
    """
    halves = problems.only(half), problems.only(~half)
    fitted: list[np.ndarray | None] = [None, None]

    def held_out_crps(rungs: Rungs) -> float:
        pull, total = _pull(rungs, groups, weight), 0.0
        for index, (training, held_out) in enumerate((halves, halves[::-1])):
            fitted[index] = coefficients = minimise_crps(training, prior, pull, fitted[index])
            total += held_out.total(held_out.crps(coefficients).score).sum()
        return total

    best, lowest = start, held_out_crps(start)
    for group in start:
        for direction in (-1, 1):
            while LOWEST_RUNG <= best[group] + direction <= HIGHEST_RUNG:
                trial = {**best, group: best[group] + direction}
                crps = held_out_crps(trial)
                if crps >= lowest * (1 - WORTHWHILE_GAIN):
                    break
                best, lowest = trial, crps
            if best[group] != start[group]:
                break
    return _pull(best, groups, weight)


def over_leads(values: np.ndarray, days_ahead: np.ndarray, samples: int) -> np.ndarray:
    """Each lead's values, along the first axis, averaged with those of leads near it.

    Only with those at the same time of day, since a bias at night says little of that at noon.
    """
    apart = days_ahead[:, None] - days_ahead
    reach = np.clip(LEAD_REACH / samples, *LEAD_REACH_RANGE)
    weights = np.exp(-0.5 * (apart / reach) ** 2) * (np.abs(apart - np.rint(apart)) < 1e-3)
    total, weight = (np.tensordot(weights, a, 1) for a in (np.nan_to_num(values), values == values))
    with np.errstate(invalid="ignore"):
        return total / weight


def _pull(rungs: Rungs, groups: Groups, weight: float) -> np.ndarray:
    rungs = {"free": LOWEST_RUNG, "fixed": FIXED_RUNG, **rungs}
    return weight * RUNG_FACTOR ** np.array([[rungs[group] for group in row] for row in groups])
