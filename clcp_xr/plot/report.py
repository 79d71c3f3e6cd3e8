"""Reading a report from `verify`: what it promised, and the figures to hold against that."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from clcp_xr.distributions.base import SEVERITY
from clcp_xr.errors import ClcpError
from clcp_xr.plot import captions
from clcp_xr.plot.results import as_computed

_VARIABLES = ["loss", "exceeded", "exceedance", "mean_loss", "mean_size", "n"]


@dataclass(frozen=True, eq=False)
class Row:
    """One promise and its outcome."""

    name: str
    promised: float
    observed: float
    lower: float
    upper: float
    count: int
    binding: bool
    """False for a group that was only looked at afterwards, and has no promise of its own."""


@dataclass(frozen=True, eq=False)
class Verified:
    report: xr.Dataset

    @classmethod
    def read(cls, report: object) -> Verified:
        verified = cls(as_computed(report, _VARIABLES, "verify"))
        ds = verified.report
        if "group_exceedance" in ds and ds["group_exceedance"].ndim == ds["exceedance"].ndim:
            raise ClcpError(
                "One group has been selected, but most figures of a report are for all groups. "
                "Give the whole report, or verify only that group's days."
            )
        if verified.bound not in ds.coords:
            raise ClcpError(f"The report has lost its {verified.bound}. Select without drop=True.")
        return verified

    @property
    def of_mean(self) -> bool:
        """Whether the promise is E[loss] ≤ α, rather than P(loss > α) ≤ δ."""
        return self.report.attrs.get("promise_kind") == "mean_loss"

    @property
    def bound(self) -> str:
        return "alpha" if self.of_mean else "delta"

    @property
    def samples(self) -> str:
        if "warned_exceedance" in self.report:
            return "likely days"
        return "event days" if "hits" in self.report else "forecasts"

    @property
    def measure(self) -> str:
        return "Mean loss" if self.of_mean else f"Share of {self.samples} with loss above α"

    @property
    def sample_dim(self) -> Hashable:
        dims = [dim for dim in self.report["loss"].dims if dim not in self.report["mean_loss"].dims]
        if not dims:
            raise ClcpError("A single day of the report has been selected. Give all its days.")
        return dims[0]

    @property
    def notes(self) -> list[str]:
        loss = self.report["loss"].attrs.get("long_name", "the task's own")
        long_run = self.report.attrs.get("promise_kind") == "long_run"
        caveat = ["The promise is for the long run, not for any short period"] * long_run
        if "warned_exceedance" in self.report:
            caveat.append("A likely day has a cell with a probability of at least ½")
        return [f"Loss: {loss}", *captions.context(self.report), *caveat]

    def require_all_days(self) -> None:
        """Selecting days leaves the summary as it was, which would then be drawn as theirs."""
        mean, stated = self.report["loss"].mean([self.sample_dim]), self.report["mean_loss"]
        if not np.allclose(mean.transpose(*stated.dims), stated, rtol=1e-9, atol=0, equal_nan=True):
            raise ClcpError(
                "Some days have been selected from the report, but its summary is of all days. "
                "Select the days first, and then verify."
            )

    def rows(self) -> Iterator[Row]:
        """One for each lead, region, α and δ, each followed by those of its groups."""
        ds = self.report
        summary = ds[[name for name in ds.data_vars if self.sample_dim not in ds[name].dims]]
        summary = summary.compute()
        dims = ds["exceedance"].dims
        grouped = ds["group_exceedance"].dims if "group_exceedance" in ds else ()
        group = next((dim for dim in grouped if dim not in dims), None)
        for index in np.ndindex(ds["exceedance"].shape):
            one = summary.isel(dict(zip(dims, index, strict=True)))
            names = [
                captions.named(ds, d, ds[d].values[i]) for d, i in zip(dims, index, strict=True)
            ]
            if "alpha" in ds.coords and SEVERITY in ds["alpha"].dims and "alpha" not in dims:
                names.append(captions.named(ds, "alpha", one["alpha"].values))
            row = self._row(one, "", names + ["all days"] * (group is not None), binding=True)
            yield row
            if "warned_exceedance" in one and not self.of_mean:
                # An empty inner mask cannot fail, so the days that have one do worse.
                seen, days = float(one["warned_exceedance"]), int(one["n_warned"])
                name = ", ".join([*names, "days with a mask"])
                yield Row(name, row.promised, seen, np.nan, np.nan, days, binding=False)
            if group is None:
                continue
            binding = group in ds.attrs.get("promise_for_each", "").split(", ")
            for position, label in enumerate(ds[group].values):
                own = [*names, captions.named(ds, group, label)]
                yield self._row(one.isel({group: position}), "group_", own, binding)

    def _row(self, one: xr.Dataset, prefix: str, names: list[str], binding: bool) -> Row:
        def value(name: str) -> float:
            return float(one[prefix + name])

        observed = value("mean_loss" if self.of_mean else "exceedance")
        lower, upper = (
            np.nan if self.of_mean else value(f"exceedance_{end}") for end in ("lower", "upper")
        )
        count = 0 if np.isnan(observed) else int(value("n"))
        promised = float(one[self.bound])
        return Row(", ".join(names), promised, observed, lower, upper, count, binding)
