"""From the samples' critical values to one level for each group, lead, α and δ."""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil

import numpy as np
import xarray as xr

from clcp_xr.calibration.critical_values import Scores
from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.settings import Rule
from clcp_xr.core import rank_rule, risk
from clcp_xr.errors import ClcpError, warn
from clcp_xr.tasks.advice import NEVER_COVERED
from clcp_xr.tasks.wording import words

GROUP = "_group"
"""Results have this dimension first, of length one where there are no groups."""


def counted(problem: Problem, scores: Scores, which: xr.DataArray) -> xr.DataArray:
    """How many samples of each group are true in `which`."""
    counts = [(which.values & members).sum(axis=0) for members in _members(problem, scores)]
    return _per_group(scores, np.array(counts))


def conformal_levels(problem: Problem, scores: Scores, rule: Rule) -> xr.DataArray:
    """The k-th smallest critical value; NaN where k > n."""
    levels = []
    for members in _members(problem, scores):
        ordered = np.sort(np.where(members[..., None], scores.critical.values, np.nan), axis=0)
        n = np.count_nonzero(~np.isnan(ordered), axis=0)
        distinct, position = np.unique(n, return_inverse=True)
        chosen = []
        for delta in rule.deltas:
            k = np.array([rank_rule.rank(int(size), delta, rule.confidence) for size in distinct])
            k = k[position].reshape(n.shape)
            kth = np.take_along_axis(ordered, np.minimum(k, len(ordered))[None] - 1, axis=0)[0]
            chosen.append(np.where(k <= n, kth, np.nan))
        levels.append(np.stack(chosen, axis=-1))
    return _per_group(scores, np.array(levels), "alpha", "delta")


def risk_levels(
    problem: Problem, scores: Scores, rule: Rule, steps: np.ndarray, drops: np.ndarray
) -> xr.DataArray:
    """Conformal risk control, from each sample's loss curve; NaN where samples are too few."""
    groups = list(_members(problem, scores))
    streams, has_loss = scores.usable.shape[1:], scores.has_loss.values
    levels = np.full((len(groups), *streams, len(rule.alphas), 1), np.nan)
    needed = rule.least_samples(problem.task)
    for group, members in enumerate(groups):
        for stream in np.ndindex(streams):
            rows = (np.flatnonzero((members & has_loss)[:, *stream]), *stream)
            if len(rows[0]) >= needed:
                levels[group, *stream, :, 0] = [
                    risk.least_level(steps[rows], drops[rows], alpha, problem.task.loss_bound)
                    for alpha in rule.alphas
                ]
    return _per_group(scores, levels, "alpha", "delta")


def on_grid(levels: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Each level rounded up to the grid: ∞ past its top, and NaN for NaN."""
    rounded = np.append(grid, np.inf)[np.searchsorted(grid, levels)]
    return np.where(np.isnan(levels), np.nan, rounded)


def require_enough(problem: Problem, scores: Scores, rule: Rule) -> None:
    """Refuse groups that are too small, or name them in a warning if they may stay unknown."""
    task, needed = problem.task, rule.least_samples(problem.task)
    n = counted(problem, scores, scores.has_loss)
    short = np.argwhere(n.values < needed)
    if not len(short):
        return
    everything = counted(problem, scores, xr.ones_like(scores.usable)).values
    cause = (
        f"alpha={min(rule.alphas):g}" if rule.control == "mean" else f"delta={min(rule.deltas):g}"
    )
    cause += f" with confidence={rule.confidence:g}" if rule.confidence else ""
    counts = [
        f"{where(problem, n, at)}{n.values[*at]} of these {everything[*at]} count"
        for at in short[:6]
    ]
    counts += [f"and so for {len(short) - 6} more"] * (len(short) > 6)
    message = f"{cause} needs at least {needed} calibration {words(task).counted_samples}; "
    message += "; ".join(counts) + "."
    some_left = len(short) < n.size
    if rule.small_groups == "unknown" and some_left:
        warn(f"{message} Their forecasts will come out as unknown.")
        return
    remedy = "Add days" + _or_relax(rule, int(n.min()), task.loss_bound)
    remedy += ", or pass small_groups='unknown' to issue nothing for those" * some_left
    raise ClcpError(f"{message} {remedy}.")


def require_reachable(
    problem: Problem, levels: xr.DataArray, rule: Rule, exact: xr.DataArray
) -> None:
    """Refuse where no λ is large enough. `exact` is the level before rounding to the grid."""
    stuck = np.argwhere(np.isposinf(levels.values))
    if not len(stuck):
        return
    at = stuck[0]
    place, alpha = where(problem, levels, at[:-2]), rule.alphas[at[-2]]
    if rule.grid is not None:
        wanted = problem.task.scale.lambdas_of(exact.values[*at, None])[0]
        remedy = f"up to at least {wanted:.6g}" if np.isfinite(wanted) else "upwards"
        raise ClcpError(
            f"No λ of the grid is large enough: {place}its largest, {rule.grid[-1]:g}, does not "
            f"keep the promise at alpha={alpha:g}. Extend the grid {remedy}, or leave grid= out."
        )
    remedy = NEVER_COVERED.get(problem.task.kind, "Allow larger sets.")
    raise ClcpError(
        f"No λ keeps the promise: {place}on too many samples even the largest set has a loss above "
        f"alpha={alpha:g}. {remedy} Or use a larger alpha or delta."
    )


def where(problem: Problem, per_group: xr.DataArray, at: np.ndarray) -> str:
    """Such as "for season=JJA, step=2 days, "; empty where there is a single λ."""
    groups = problem.scope.groups
    parts = [f"{groups.dim}={groups.labels[at[0]]}"] if groups else []
    for dim, position in zip(per_group.dims[1:], at[1:], strict=False):
        index = per_group.indexes.get(dim)
        parts.append(f"{dim}={position if index is None else index[position]}")
    return f"for {', '.join(parts)}, " if parts else ""


def _or_relax(rule: Rule, n: int, bound: float) -> str:
    if not n:
        return ""
    if rule.control == "mean":
        return f", or use alpha >= {_rounded_up(bound / (n + 1))}"
    least = 1 / (n + 1)
    if rule.confidence is not None:
        least = max(least, 1 - (1 - rule.confidence) ** (1 / n))
    return f", or use delta >= {_rounded_up(least)}"


def _rounded_up(value: float) -> str:
    scale = 10 ** (2 - ceil(np.log10(value)))
    return f"{ceil(round(value * scale, 9)) / scale:g}"


def _members(problem: Problem, scores: Scores) -> Iterator[np.ndarray]:
    groups = problem.scope.groups
    return (scores.group.values == code for code in range(len(groups.labels) if groups else 1))


def _per_group(scores: Scores, values: np.ndarray, *trailing: str) -> xr.DataArray:
    streams = scores.usable.dims[1:]
    coords = {dim: scores.usable[dim].variable for dim in streams if dim in scores.usable.indexes}
    return xr.DataArray(values, coords, (GROUP, *streams, *trailing))
