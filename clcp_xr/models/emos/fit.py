"""Fitting EMOS to labelled cases."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from math import prod
from typing import Any

import numpy as np

from clcp_xr.errors import ClcpError
from clcp_xr.execution.progress import progress_of
from clcp_xr.metadata.quantity.negative_rain import rain_noise
from clcp_xr.models import seasons
from clcp_xr.models.emos import inputs
from clcp_xr.models.emos.disk_buffer import DiskBuffer
from clcp_xr.models.emos.estimation import Record
from clcp_xr.models.emos.jobs import fit_leads
from clcp_xr.models.emos.model import Emos
from clcp_xr.models.emos.shrinkage import alternate_blocks
from clcp_xr.models.emos.training_checks import is_nonnegative
from clcp_xr.models.emos.training_data import read_into
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.thresholds import Event


def fit_emos(
    cases: Cases,
    climatology: bool,
    /,
    *,
    event: Event | None,
    predictors: Sequence[str],
    progress: bool | None,
    nonnegative: bool | None = None,
    speed: bool = False,
    neighbourhood: bool = False,
    share_leads: bool = False,
    **unknown: Any,
) -> Emos:
    """Fit a normal distribution to each cell and lead, by minimum CRPS.

    Each chunk is read once. `nonnegative` models the truth's square root, censored at zero; by
    default that is done for a quantity that stops at zero. See docs/guides/emos.md for the rest.
    """
    if unknown:
        raise ClcpError(
            f"EMOS has no option {sorted(unknown)}. It takes predictors=, nonnegative=, "
            "speed=, neighbourhood=, share_leads= and shaping=."
        )
    switches = {
        "nonnegative": nonnegative,
        "speed": speed,
        "neighbourhood": neighbourhood,
        "share_leads": share_leads,
    }
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_ | None):
            raise ClcpError(f"{name}={value!r} is neither True nor False. Give one of them.")
    if climatology and (predictors or neighbourhood):
        raise ClcpError(
            "A climatology reads no forecast. Leave out predictors= and neighbourhood=."
        )
    if speed and nonnegative:
        raise ClcpError("speed= and nonnegative= name two laws. Give one of them.")
    reads: inputs.Reads = "nothing" if climatology else "neighbourhood" if neighbourhood else "cell"
    names = () if climatology else inputs.member_names(cases)
    # Whether the truth is rain shows only once it is read, so roots are taken later.
    summaries = inputs.summaries(cases, predictors, names, reads, nonnegative=False)
    arrays = [*summaries, cases.numeric_truth]
    samples = cases.ds.sizes[cases.layout.sample]
    years, harmonics = seasons.years(cases), seasons.harmonics(cases)
    if years is None:
        years = np.arange(samples)
    leads = prod(cases.ds.sizes[dim] for dim in cases.layout.outer[1:])
    field = (cases.ds.sizes[dim] for dim in cases.layout.field)

    with (
        progress_of("Fitting EMOS", show=progress) as report,
        closing(DiskBuffer((leads, *field, len(arrays), samples))) as buffer,
    ):
        # Reading counts as the first half of the work.
        survey = read_into(buffer, arrays, cases, lambda done, total: report(done, 2 * total))
        survey.require_samples(cases)
        if nonnegative is None and reads != "cell" and not speed:
            nonnegative = survey.all_truth.is_amount_or_speed(cases)
        noise = rain_noise(cases.domain)
        stops = is_nonnegative(speed or nonnegative, survey.truth, noise, for_bands=event is None)
        nonnegative = stops and not speed
        record = Record(
            seasons.waves(years, harmonics),
            alternate_blocks(np.argsort(np.argsort(years, kind="stable"))),
            nonnegative,
            len(names),
            speed,
            amounts=range(2 + len(predictors), len(summaries) - len(names)),
        )
        observed = survey.observed.reshape(leads, -1)
        coefficients = fit_leads(
            record, buffer, observed, lambda done, total: report(total + done, 2 * total)
        )
    model = Emos(coefficients, predictors, names, harmonics, nonnegative, reads, bool(speed))
    return model.sharing_leads(cases) if share_leads else model
