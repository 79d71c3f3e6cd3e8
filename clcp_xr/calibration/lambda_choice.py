"""From the samples' critical values to one level for each group, lead, α and δ."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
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
    levels, deltas = [], rule.along("delta").values[..., None, :]
    rank = np.vectorize(cache(partial(rank_rule.rank, confidence=rule.confidence)), [np.intp])
    for members in _members(problem, scores):
        ordered = np.sort(np.where(members[..., None], scores.critical.values, np.nan), axis=0)
        n = np.count_nonzero(~np.isnan(ordered), axis=0)[..., None]
        k = rank(n, deltas)
        kth = np.take_along_axis(ordered[..., None], np.minimum(k, len(ordered))[None] - 1, axis=0)
        levels.append(np.where(k <= n, kth[0], np.nan))
    return _per_group(scores, np.array(levels), "alpha", "delta")


def risk_levels(
    problem: Problem, scores: Scores, rule: Rule, steps: np.ndarray, drops: np.ndarray
) -> xr.DataArray:
    """Conformal risk control, from each sample's loss curve; NaN where samples are too few."""
    groups = list(_members(problem, scores))
    streams, has_loss = scores.usable.shape[1:], scores.has_loss.values
    levels = np.full((len(groups), *streams, scores.critical.sizes["alpha"], 1), np.nan)
    for group, members in enumerate(groups):
        for stream in np.ndindex(streams):
            rows = (np.flatnonzero((members & has_loss)[:, *stream]), *stream)
            own = rule.at(stream[-1] if stream else 0)
            if len(rows[0]) >= own.least_samples(problem.task):
                levels[group, *stream, :, 0] = [
                    risk.least_level(steps[rows], drops[rows], alpha, problem.task.loss_bound)
                    for alpha in own.alphas
                ]
    return _per_group(scores, levels, "alpha", "delta")


def settled(problem: Problem, exact: xr.DataArray, rule: Rule, precision: np.dtype) -> xr.DataArray:
    """The level to issue: within the task's range, and on the grid if there is one."""
    scale, grid = problem.task.scale, rule.grid_levels(problem.task, precision)
    values = np.maximum(exact.values, scale.levels_of(np.array([scale.lowest]), precision)[0])
    level = exact.copy(data=values if grid is None else on_grid(values, grid))
    require_reachable(problem, level, rule, exact)
    return level


def on_grid(levels: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Each level rounded up to the grid: ∞ past its top, and NaN for NaN."""
    rounded = np.append(grid, np.inf)[np.searchsorted(grid, levels)]
    return np.where(np.isnan(levels), np.nan, rounded)


def require_enough(problem: Problem, scores: Scores, rule: Rule) -> None:
    """Refuse groups that are too small, or name them in a warning if they may stay unknown."""
    task, n = problem.task, counted(problem, scores, scores.has_loss)
    rules = [rule.at(position) for position in range(len(task.severities) or 1)]
    short = np.argwhere(n.values < [own.least_samples(task) for own in rules])
    if not len(short):
        return
    everything = counted(problem, scores, xr.ones_like(scores.usable)).values
    stays_unknown = rule.small_groups == "unknown" and len(short) < n.size
    messages = []
    for position, own in enumerate(rules):
        places = short[short[:, -1] == position] if task.severities else short
        if not len(places):
            continue
        cause = f"delta={min(own.deltas):g}" if own.deltas else f"alpha={min(own.alphas):g}"
        cause += f" with confidence={own.confidence:g}" if own.confidence else ""
        counts = [
            f"{where(problem, n, at)}{n.values[*at]} of these {everything[*at]} count"
            for at in places[:6]
        ]
        counts += [f"and so for {len(places) - 6} more"] * (len(places) > 6)
        needs = (
            f"needs at least {own.least_samples(task)} calibration {words(task).counted_samples}"
        )
        relaxed = _or_relax(own, int(n.values[*places.T].min()), task.loss_bound)
        relaxed += f" for {task.severities[position]}" if relaxed and task.severities else ""
        messages.append(
            f"{cause} {needs}; {'; '.join(counts)}"
            + ("" if stays_unknown else f". Add days{relaxed}")
        )
    message = ". ".join(messages)
    if not stays_unknown:
        other = ", or pass small_groups='unknown' to issue nothing for those" * (
            len(short) < n.size
        )
        raise ClcpError(f"{message}{other}.")
    warn(f"{message}. Their forecasts will come out as unknown.")


def require_reachable(
    problem: Problem, levels: xr.DataArray, rule: Rule, exact: xr.DataArray
) -> None:
    """Refuse where no λ is large enough. `exact` is the level before rounding to the grid."""
    stuck = np.argwhere(np.isposinf(levels.values))
    if not len(stuck):
        return
    at = stuck[0]
    place, alpha = where(problem, levels, at[:-2]), rule.at(at[-3]).alphas[at[-2]]
    if rule.grid is not None:
        wanted = problem.task.scale.lambdas_of(exact.values[*at, None])[0]
        remedy = f"up to at least {wanted:.6g}" if np.isfinite(wanted) else "upwards"
        other = "with high λ as the safe end" if problem.task.needs_grid else "or leave grid= out"
        raise ClcpError(
            f"No λ of the grid is large enough: {place}its largest, {rule.grid[-1]:g}, does not "
            f"keep the promise at alpha={alpha:g}. Extend the grid {remedy}, {other}."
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
