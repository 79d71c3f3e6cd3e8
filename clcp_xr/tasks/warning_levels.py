"""A mask with named thresholds: one promise for each warning level, and sets that nest."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from clcp_xr.distributions.base import SEVERITY, Distribution, Forecast
from clcp_xr.errors import ClcpError
from clcp_xr.execution.blocks import elementwise
from clcp_xr.metadata.saved_state import State
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.variables import labels_in_memory
from clcp_xr.tasks.base import Batch
from clcp_xr.tasks.mask import Mask


class WarningLevels(Mask):
    """What `Mask` makes of a dict of thresholds.

    Each level is calibrated as a mask of its own. When issued, it also takes the cells of every
    higher one, which can only lower its loss. Its arrays are those of the masks, each under its
    position, as in "2:probability"; `part` gives one mask's.
    """

    kind = "warning_levels"
    own_dims = (SEVERITY,)

    def __init__(self, *, above: Any = None, below: Any = None, within: str | None = None) -> None:
        side, named = ("above", above) if isinstance(above, Mapping) else ("below", below)
        words = all(isinstance(name, str) and re.fullmatch(r"\w[\w.+@ -]*", name) for name in named)
        if not (named and words) or any(isinstance(each, Mapping) for each in named.values()):
            raise ClcpError(
                f"{side}= must give each level a name, of letters or digits, and one threshold, "
                "as in {'yellow': '38 degC', 'red': '42 degC'}."
            )
        given = {"above": above, "below": below, "within": within}
        self._set({name: Mask(**given | {side: each}) for name, each in named.items()})

    def _set(self, masks: dict[str, Mask]) -> None:
        self.masks, self.severities = masks, tuple(masks)
        self._event, self.within = (mildest := masks[self.severities[0]]).event, mildest.within

    def ask(self, distribution: Distribution) -> Forecast:
        events = {name: mask.event for name, mask in self.masks.items()}
        return _numbered(distribution.event_forecasts(events))

    def observed(self, forecast: Forecast, cases: Cases) -> Forecast:
        self._require_order(cases)
        near = self.neighbourhoods(cases)
        masks = enumerate(self.masks.values())
        found = _numbered([m.observed_near(_part(forecast, i), cases, near) for i, m in masks])
        shared = {name: array for name, array in found.items() if not name.endswith(":truth")}
        return shared | {"truth": cases.numeric_truth}

    def sets(self, forecast: Forecast, level: xr.DataArray, cases: Cases) -> Forecast:
        own = [
            mask.sets(_part(forecast, i), level.isel({SEVERITY: i}, drop=True), cases)
            for i, mask in enumerate(self.masks.values())
        ]
        apart = [each["warning"] for each in own]
        highest, *nested = elementwise(_nested, *apart, dtypes=[np.float32] * (1 + len(own)))
        for each, warning in zip(own, nested, strict=True):
            each["warning"] = warning
        joined = xr.concat(
            [xr.Dataset(each) for each in own], SEVERITY, coords="minimal", compat="override"
        )
        events = [mask.event.in_words(cases.units) for mask in self.masks.values()]
        joined = joined.assign_coords({SEVERITY: list(self.masks), "event": (SEVERITY, events)})
        return {"warning_level": highest, **{str(n): array for n, array in joined.items()}}

    def part(self, batch: Batch, position: int, levels: np.ndarray | None = None) -> Batch:
        arrays = _part(batch.arrays, position)
        if levels is None:
            return replace(batch, arrays=arrays)
        for higher in range(position + 1, len(self.masks)):
            for name in {"probability", "nearby"} & set(arrays):
                warned = self.scale.included(batch[f"{higher}:{name}"], levels[:, higher, None])
                arrays[name] = np.where(warned & ~np.isnan(arrays[name]), 1, arrays[name])
        return replace(batch, arrays=arrays)

    def _require_order(self, cases: Cases) -> None:
        """Judged on a few days and on most cells, as a percentile's map may cross a fixed value."""
        sample = cases.layout.sample
        some = replace(
            cases, ds=cases.ds.isel({sample: slice(0, None, cases.ds.sizes[sample] // 8 + 1)})
        )
        thresholds = {
            name: labels_in_memory(m.event.threshold.on(some).variable)
            for name, m in self.masks.items()
        }
        for (milder, first), (name, second) in pairwise(thresholds.items()):
            if self.event.passes(second, first).sum() <= self.event.passes(first, second).sum():
                raise ClcpError(
                    f"The level {name!r} ({self.masks[name].event}) is no more severe than "
                    f"{milder!r} ({self.masks[milder].event}). List the levels from the mildest "
                    "to the most severe, and check their units."
                )

    def to_state(self) -> State:
        return State(
            {"levels": list(self.masks)},
            parts={str(i): mask.to_state() for i, mask in enumerate(self.masks.values())},
        )

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> WarningLevels:
        task, names = cls(above={"any": 0}), enumerate(state.settings["levels"])
        task._set({name: Mask.from_state(state.parts[str(i)]) for i, name in names})
        return task

    @property
    def _thresholds(self) -> Any:
        return {name: mask.event.threshold for name, mask in self.masks.items()}


def _numbered(forecasts: list[Forecast]) -> Forecast:
    return {f"{i}:{name}": a for i, each in enumerate(forecasts) for name, a in each.items()}


def _part(arrays: Mapping[str, Any], position: int) -> dict[str, Any]:
    """One level's arrays, and those that all share."""
    named = ((*name.rpartition(":"), array) for name, array in arrays.items())
    return {name: array for at, _, name, array in named if at in ("", str(position))}


def _nested(*warnings: np.ndarray) -> tuple[np.ndarray, ...]:
    """The highest level that is warned of, counted from 1; then each level's nested flags."""
    nested, warned = [], np.zeros((), bool)
    for warning in reversed(warnings):
        warned = warned | (warning == 1)
        nested.append(np.where(warned, np.float32(1), warning))
    # No warning is an answer only where the mildest level has one.
    highest = np.where(np.isnan(nested[-1]), np.nan, sum(flags == 1 for flags in nested))
    return (highest.astype(np.float32), *reversed(nested))
