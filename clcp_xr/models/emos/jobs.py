"""Sharing the regressions out among workers: first each lead's prior, then its cells.

How the work is cut depends on the data's shape alone, so any workers give the same coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import starmap
from typing import Any

import numpy as np

from clcp_xr.execution import stream
from clcp_xr.models.emos import estimation
from clcp_xr.models.emos.disk_buffer import DiskBuffer
from clcp_xr.models.emos.equation import Coefficients
from clcp_xr.models.emos.estimation import Prior, Record

JOB_BYTES = 8 * 2**20
# A lead with fewer cases is fitted sooner than it is sent away.
LEAST_SHARED_CASES = 10_000
# Choosing the pulls takes about as long as this many fits of the sampled cells.
_PRIOR_COST = 12


def fit_leads(
    record: Record, buffer: DiskBuffer, observed: np.ndarray, report: Callable[[int, int], None]
) -> Coefficients:
    """`observed` says, by (lead, cell), where there is at least one complete case."""
    leads, cells = observed.shape
    rows = np.arange(observed.size).reshape(leads, cells)
    samples = [estimation.sampled(rows[i, observed[i]], buffer.samples) for i in range(leads)]
    tile = estimation.tile_rows(buffer.samples)
    size = tile * max(1, JOB_BYTES // (8 * tile * buffer.variables * buffer.samples))
    parts = [(i, slice(at, at + size)) for i in range(leads) for at in range(0, cells, size)]
    is_small = len(parts) == 1 or cells * buffer.samples < LEAST_SHARED_CASES
    results: Any = starmap if is_small else stream.results
    done, total = 0, observed.size + _PRIOR_COST * sum(map(len, samples))

    priors: list[Prior] = []
    for prior in results(Prior, ((record, buffer.read(sample)) for sample in samples)):
        report(done := done + _PRIOR_COST * len(samples[len(priors)]), total)
        priors.append(prior)

    found = {
        name: np.array([getattr(prior.design, name) for prior in priors])
        for name in ("spread_floor", "typical_error")
    }
    jobs = ((priors[part[0]], buffer.read(rows[part])) for part in parts)
    for part, fitted in zip(parts, results(Prior.fit, jobs), strict=True):
        for name, values in fitted.items():
            if name not in found:
                found[name] = np.empty((leads, cells, values.shape[1]))
            found[name][part] = values
        report(done := done + len(rows[part]), total)
    return Coefficients(**found)
