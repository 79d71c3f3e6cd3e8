"""Fitting EMOS to labelled cases."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np

from clcp_xr.errors import ClcpError
from clcp_xr.execution.progress import progress_of
from clcp_xr.models.base import Training
from clcp_xr.models.emos import equation, estimation, inputs
from clcp_xr.models.emos.disk_buffer import spooled
from clcp_xr.models.emos.equation import Coefficients
from clcp_xr.models.emos.model import Emos, require_mask_or_band
from clcp_xr.models.emos.shrinkage import alternate_blocks
from clcp_xr.models.emos.survey import is_nonnegative, take_survey
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import numeric_truth
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.mask import Mask

# In years. A shorter record cannot tell the season from a spell of weather.
SEASONAL_SPAN, SEASONAL_GAP = 0.9, 1 / 6


def fit_emos(
    cases: Cases,
    task: Task,
    *,
    predictors: Sequence[str] = (),
    progress: bool | None = None,
    nonnegative: bool | None = None,
    **unknown: Any,
) -> Emos:
    """Fit a normal distribution to each cell and lead, by minimum CRPS.

    Parameters
    ----------
    cases : Cases
        The training data. Each chunk is read once.
    task : Mask or Band
    predictors : sequence of str
        Other variables of `cases.ds` to regress on. One with members enters by its mean.
    progress : bool, optional
        Whether to show progress. By default, only on long work.
    nonnegative : bool, optional
        Model the truth's square root, censored at zero, as suits rain. By default that is done
        for a truth that is never negative and either has rain's units or is often exactly zero.

    Returns
    -------
    Emos
    """
    _check_options(cases, task, nonnegative, unknown)
    names = inputs.member_names(cases)
    arrays = [*inputs.summaries(cases, predictors, names), numeric_truth(cases)]
    years = inputs.years(cases)
    harmonics = _harmonics(years)
    if years is None:
        years = np.arange(cases.ds.sizes[cases.layout.sample])
    leads = prod(cases.ds.sizes[dim] for dim in cases.layout.outer[1:])
    rows = np.arange(leads * prod(cases.cells.shape)).reshape(leads, -1)

    with (
        progress_of("Fitting EMOS", show=progress) as report,
        # Reading counts as the first half of the work.
        spooled(arrays, cases, lambda done, total: report(done, 2 * total)) as spool,
    ):
        survey = take_survey(spool, rows, cases)
        nonnegative = is_nonnegative(nonnegative, survey, cases, task)
        record = estimation.Record(
            spool,
            equation.season_waves(years, harmonics),
            alternate_blocks(np.argsort(np.argsort(years, kind="stable"))),
            nonnegative,
            len(names),
        )
        advance = _second_half(report, rows.size)
        by_lead = [
            estimation.estimate(record, own, observed, advance)
            for own, observed in zip(rows, survey.observed, strict=True)
        ]
    return Emos(
        Training.of(cases, task),
        Coefficients(*map(np.stack, zip(*by_lead, strict=True))),
        predictors=tuple(predictors),
        member_names=names,
        harmonics=harmonics,
        nonnegative=nonnegative,
    )


def _check_options(cases: Cases, task: Task, nonnegative: object, unknown: dict[str, Any]) -> None:
    require_mask_or_band(task)
    if unknown:
        raise ClcpError(
            f"EMOS has no option {sorted(unknown)}. It takes predictors= and nonnegative=."
        )
    if not isinstance(nonnegative, bool | np.bool_ | None):
        raise ClcpError(f"nonnegative={nonnegative!r} is neither True nor False. Give one of them.")
    if isinstance(task, Mask):
        task.threshold(cases)  # refuses one that does not fit, before the work is done


def _harmonics(years: np.ndarray | None) -> int:
    """Two waves a year where the record covers it, one where it covers only some seasons."""
    if years is None or np.ptp(years) < SEASONAL_SPAN:
        return 0
    phases = np.sort(years % 1)
    return 2 if np.diff(phases, append=phases[0] + 1).max() < SEASONAL_GAP else 1


def _second_half(report: Callable[[int, int], None], total: int) -> Callable[[int], None]:
    done = 0

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        report(total + done, 2 * total)

    return advance
