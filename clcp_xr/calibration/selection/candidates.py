"""The models that "auto" tries on some data, the simplest first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from clcp_xr.errors import ClcpError, require_choice
from clcp_xr.metadata.quantity.speeds import is_speed
from clcp_xr.models.emos.neighbourhood import has_neighbours
from clcp_xr.models.zero_floor import TruthRange
from clcp_xr.prepare.cases import Cases

KINDS = ("raw", "emos", "unet", "climatology")
_LEAST_SIDE = 4


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    model: Any
    options: Mapping[str, Any] = field(default_factory=dict)
    shares_leads: bool = False
    """If so, it is the candidate before it but for that, and needs no fit of its own."""


def suited(
    cases: Cases, truth: TruthRange, models: Sequence[str] | None, options: Mapping[str, Any]
) -> list[Candidate]:
    """`options` are the network's. Climatology comes last: a forecast is presumed to be of use."""
    shape = cases.cells.shape
    on_grid = len(shape) == 2 and min(shape) >= _LEAST_SIDE
    if models is None:
        models = [kind for kind in KINDS if on_grid or kind != "unet"]
    models = [models] if isinstance(models, str) else models
    for kind in models if isinstance(models, list | tuple) and models else [models]:
        require_choice("models", kind, KINDS)
    if options and "unet" not in models:
        raise ClcpError(
            f"'auto' has no option {sorted(options)} here, as it tries no network. It takes "
            "alpha=, delta=, models=, shaping= and predictors=."
        )
    emos = [Candidate("emos", "emos")]
    # Each further one adds an option to the one before it.
    stops = truth.is_amount_or_speed(cases)
    law = "speed" if is_speed(cases.domain) else "" if truth.stops_at_zero else "nonnegative"
    for option in filter(None, [law * stops, "neighbourhood" * has_neighbours(cases)]):
        last = emos[-1]
        emos.append(Candidate(f"{last.name} {option}", "emos", {**last.options, option: True}))
    if law and stops:  # the law that suits the quantity is the one to beat
        emos[:2] = emos[1::-1]
    if (lead := cases.layout.lead) and cases.ds.sizes[lead] > 1:
        shared = [replace(c, name=f"{c.name} share_leads", shares_leads=True) for c in emos]
        emos = [each for pair in zip(emos, shared, strict=True) for each in pair]
    tried = [
        Candidate("raw", "raw"),
        *emos,
        Candidate("unet", "unet", options),
        Candidate("climatology", "climatology"),
    ]
    return [candidate for candidate in tried if candidate.model in models]
