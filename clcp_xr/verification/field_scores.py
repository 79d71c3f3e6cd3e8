"""The usual scores of a model's own distribution, before any calibration or shaping."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr
from scores.probability import brier_score, crps_for_ensemble, isotonic_fit

from clcp_xr.calibration.field_reduction import row_dims
from clcp_xr.calibration.problem import Problem
from clcp_xr.distributions.base import SEVERITY, Distribution, Forecast
from clcp_xr.distributions.members import Members
from clcp_xr.distributions.one_answer import OneAnswer
from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.prepare.cases import Cases
from clcp_xr.prepare.quantity.directions import refuse_directions
from clcp_xr.tasks.labels import Labels
from clcp_xr.tasks.mask import EventTask

BIN = "probability_bin"
_QUANTILES = ((np.arange(50) + 0.5) / 50).tolist()
_FINE_BINS, _SHOWN_BINS = 100, 10
_CELLS_AT_ONCE = 2**14


def of_cells(problem: Problem, distribution: Distribution, forecast: Forecast) -> Forecast:
    """Lazy: each cell's `crps`, and for each level of a mask its `chance` and `event`."""
    task, cases = problem.task, distribution.cases
    found = {} if isinstance(task, Labels) else _crps(distribution)
    for position, mask in enumerate(_masks(problem) if forecast else ()):
        own = f"{position}:" * bool(task.severities)
        found[f"chance {position}"] = forecast.get(f"{own}chance", forecast[f"{own}probability"])
        found[f"event {position}"] = mask.event.happened(cases)
    return found


def _masks(problem: Problem) -> list[EventTask]:
    task = problem.task
    return list(getattr(task, "masks", {"": task}).values()) if isinstance(task, EventTask) else []


def _crps(distribution: Distribution) -> Forecast:
    """Of the members themselves; any other law is an ensemble of evenly spaced quantiles."""
    if isinstance(distribution, OneAnswer):
        return {}
    cases, member = distribution.cases, distribution.cases.layout.member
    try:
        refuse_directions(cases, "the CRPS")
        truth = cases.numeric_truth
        if not isinstance(distribution, Members):
            members, member = distribution.quantiles(_QUANTILES), None
        else:
            members = [cases.forecast]
    except ClcpError:  # as from the probability of one event, which has no quantiles
        return {}
    arrays = {str(i): xr.DataArray(array.variable) for i, array in enumerate([truth, *members])}
    crps = xr.apply_ufunc(
        _crps_of_members if member else _crps_of_quantiles,
        *blocks.gathered_together(arrays, cases.layout.sample, [member] if member else []).values(),
        input_core_dims=[[], *[[member] if member else []] * len(members)],
        dask="parallelized",
        output_dtypes=[np.float64],
    )
    return {"crps": crps}


def _crps_of_quantiles(truth: np.ndarray, *quantiles: np.ndarray) -> np.ndarray:
    return _crps_of_members(truth, np.stack(np.broadcast_arrays(*quantiles), axis=-1))


@np.errstate(invalid="ignore")
def _crps_of_members(truth: np.ndarray, members: np.ndarray) -> np.ndarray:
    shape, count = np.broadcast_shapes(truth.shape, members.shape[:-1]), members.shape[-1]
    truth = np.broadcast_to(truth, shape).ravel()
    members = np.broadcast_to(members, (*shape, count)).reshape(-1, count)
    crps = np.empty(truth.size)
    for start in range(0, truth.size, _CELLS_AT_ONCE):  # the library makes several copies
        some = slice(start, start + _CELLS_AT_ONCE)
        errors = np.subtract(members[some], truth[some, None], dtype=np.float64)
        errors[np.isinf(errors)] = np.nan
        ensemble = xr.DataArray(errors, dims=("cell", "member"))
        crps[some] = crps_for_ensemble(ensemble, xr.DataArray(0), "member", preserve_dims=["cell"])
    return crps.reshape(shape)


@dataclass(frozen=True, eq=False)
class Sums:
    """Weighted sums over cells and samples: for each group, and each stream of losses."""

    sums: dict[str, xr.Variable]

    @classmethod
    def of(cls, problem: Problem, cases: Cases, cells: Forecast) -> Sums:
        """`cells` is what `of_cells` gave, computed."""
        scope, layout = problem.scope, cases.layout
        sizes = {dim: cases.ds.sizes[dim] for dim in (*layout.outer, *layout.field)}
        streams = {"_group": len(scope.groups.labels) if scope.groups else 1}
        code = scope.groups.sample_codes(cases) if scope.groups else xr.Variable((), 0)
        weight = xr.Variable((), 1) if scope.weights is None else scope.weights.variable
        for dim in row_dims(cases, problem)[1 : -1 if problem.task.severities else None]:
            if scope.regions and scope.region_codes is not None and dim == scope.regions.dim:
                streams[dim], along = len(scope.regions.labels), scope.region_codes.variable
                weight = weight * (along >= 0)
            else:
                streams[dim], along = sizes[dim], xr.Variable(dim, np.arange(sizes[dim]))
            code = code * streams[dim] + along

        def flat(values: xr.Variable) -> np.ndarray:
            return values.set_dims(sizes).transpose(*sizes).values.ravel()

        codes, weights = flat(code), flat(weight)

        def summed(values: np.ndarray, bins: np.ndarray | None = None) -> xr.Variable:
            """The weight of the known values, and their weighted sum, along `_sum`."""
            known, count = ~np.isnan(values) & (weights > 0), 1 if bins is None else _FINE_BINS
            place = codes[known] if bins is None else codes[known] * count + bins[known]
            shape = {**streams, **({} if bins is None else {BIN: count})}
            terms = (weights[known], weights[known] * values[known])
            totals = [np.bincount(place, term, prod(shape.values())) for term in terms]
            return xr.Variable(("_sum", *shape), np.reshape(totals, (2, *shape.values())))

        unknown = xr.DataArray(np.nan)
        sums = {"crps": summed(flat(cells.get("crps", unknown).variable))}
        levels = []
        for position in range(len(_masks(problem))):
            chance, event = (
                flat(cells.get(f"{name} {position}", unknown).variable).astype(float)
                for name in ("chance", "event")
            )
            chance = chance.clip(0, 1)
            errors = brier_score(
                xr.DataArray(chance), xr.DataArray(event), preserve_dims="all", check_args=False
            ).values
            chance, event = (np.where(np.isnan(errors), np.nan, a) for a in (chance, event))
            bins = np.minimum(np.nan_to_num(chance) * _FINE_BINS, _FINE_BINS - 1).astype(np.intp)
            levels.append((summed(errors), summed(chance, bins), summed(event, bins)))
        for name, each in zip(
            ("brier", "chance", "event"), zip(*levels, strict=True), strict=False
        ):
            sums[name] = xr.Variable.concat(each, SEVERITY) if problem.task.severities else each[0]
        return cls(sums)

    def __add__(self, other: Sums) -> Sums:
        return Sums({name: total + other.sums[name] for name, total in self.sums.items()})

    def scores(self, problem: Problem, cases: Cases) -> xr.Dataset:
        """Over all groups; and for each, under names that begin with ``group_``."""
        found = _scores({name: total.sum("_group") for name, total in self.sums.items()}, cases)
        if groups := problem.scope.groups:
            apart = _scores(self.sums, cases).drop_dims(BIN, errors="ignore")
            found.update(apart.rename({"_group": groups.dim, **{n: f"group_{n}" for n in apart}}))
        return found


@np.errstate(invalid="ignore")
def _scores(sums: dict[str, xr.Variable], cases: Cases) -> xr.Dataset:
    def mean(total: xr.Variable) -> xr.Variable:
        return total.isel(_sum=1) / total.isel(_sum=0)

    found = {"crps": (mean(sums["crps"]), "continuous ranked probability score")}
    coords = {}
    if "brier" in sums:
        chance, event = sums["chance"], sums["event"]
        fine = (mean(chance), mean(event), event.isel(_sum=0))
        reliability = xr.apply_ufunc(
            _reliability, *fine, input_core_dims=[[BIN]] * 3, vectorize=True
        )
        chance, event = (
            s.coarsen({BIN: _FINE_BINS // _SHOWN_BINS}, "sum") for s in (chance, event)
        )
        share = event.isel(_sum=0) / event.isel(_sum=0).sum(BIN)
        found |= {
            "brier_score": (mean(sums["brier"]), "Brier score"),
            "reliability": (reliability, "part of the Brier score that is due to miscalibration"),
            "mean_probability": (mean(chance), "mean probability of the cells in the bin"),
            "observed_frequency": (mean(event), "share of the cells in the bin with the event"),
            "bin_share": (share, "share of all cells that are in the bin"),
        }
        centres = (np.arange(_SHOWN_BINS) + 0.5) / _SHOWN_BINS
        coords = {BIN: (BIN, centres, {"long_name": "middle of the bin", "units": "1"})}
    result = xr.Dataset(coords=coords)
    for name, (values, text) in found.items():
        units = cases.units_attrs("difference") if name == "crps" else {"units": "1"}
        result[name] = (values.dims, values.values, {"long_name": text, **units})
    return result


def _reliability(chance: np.ndarray, frequency: np.ndarray, weight: np.ndarray) -> float:
    """What the Brier score would gain from the best relabelling that keeps the bins in order."""
    chance, frequency, weight = (values[weight > 0] for values in (chance, frequency, weight))
    if not weight.size:
        return np.nan
    best = frequency
    if weight.size > 1:
        best = isotonic_fit(chance, frequency, weight=weight)["regression_func"](chance)
    return float(np.average((chance - frequency) ** 2 - (best - frequency) ** 2, weights=weight))
