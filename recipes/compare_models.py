"""How small each model's sets are on the real cases, at α = δ = 0.1.

Models are trained on the first days of a case. The remaining days are split at random, ten
times, into calibration and test. Training time is process CPU time on one thread. The paper's
recipe takes about 15 minutes a seed, so `--keep` stores the trained networks for later runs.

    python -m recipes.compare_models --keep trained
"""

from __future__ import annotations

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
import xarray as xr

import clcp_xr as clcp
from clcp_xr.calibration.problem import Problem
from clcp_xr.prepare.cases import Naming
from recipes import real_cases

ALPHA = DELTA = 0.1
SPLITS = 10

MODELS: dict[str, dict[str, Any] | None] = {
    "raw": None,
    "emos": {"model": "emos"},
    "ndnn": {"model": "ndnn"},
    "paper": {"model": "unet", "recipe": "paper"},
    "unet": {"model": "unet"},
    "unet-no-task": {"model": "unet"},
    "climatology": {"model": "climatology", "shaping": True},
    "auto": {"model": "auto"},
}
NETWORKS = ("ndnn", "paper", "unet", "unet-no-task")


class Case(NamedTuple):
    load: Callable[[], xr.Dataset]
    task: Any
    gridded: bool = True
    training: int | None = None
    """Samples to train on. The default is 64%."""
    calibration: int | None = None
    """Samples to calibrate on. The default is half of the rest."""
    in_order: bool = False
    """Whether to split the rest once, in time order."""


RAIN_BAND = clcp.Band(minimum=0)
CASES = {
    "tunisia-mask": Case(real_cases.tunisia, clcp.Mask(above="35 degC")),
    "tunisia32-mask": Case(real_cases.tunisia, clcp.Mask(above="32 degC")),
    "tunisia38-mask": Case(real_cases.tunisia, clcp.Mask(above="38 degC")),
    "europe-mask": Case(real_cases.europe, clcp.Mask(below="-10 degC")),
    "tunisia-band": Case(real_cases.tunisia, clcp.Band()),
    "europe-band": Case(real_cases.europe, clcp.Band()),
    # Nine of the 26 starts are the fewest that δ = 0.1 can calibrate on.
    "india-band": Case(real_cases.india, RAIN_BAND, training=8),
    "uwme-band": Case(real_cases.uwme, clcp.Band(), gridded=False, training=20, calibration=20),
    "uwme-in-order-band": Case(
        real_cases.uwme, clcp.Band(), gridded=False, training=20, calibration=20, in_order=True
    ),
    "magdeburg-band": Case(real_cases.magdeburg, clcp.Band(), gridded=False),
    "magdeburg48-band": Case(lambda: real_cases.magdeburg(48), clcp.Band(), gridded=False),
    "east-africa-band": Case(real_cases.east_africa, RAIN_BAND, gridded=False),
    "frankfurt-band": Case(real_cases.frankfurt, RAIN_BAND, gridded=False),
    "innsbruck-band": Case(real_cases.innsbruck, RAIN_BAND, gridded=False),
    "us-band": Case(real_cases.united_states, RAIN_BAND),
    "east-africa-mask": Case(real_cases.east_africa, clcp.Mask(above="10 mm"), gridded=False),
    "us-mask": Case(real_cases.united_states, clcp.Mask(above="2.5 mm")),
}


def trained(
    train: xr.Dataset, task: Any, name: str, seed: int, kept: Path | None
) -> tuple[Any, float]:
    """The model, and the CPU seconds that its training took."""
    if MODELS[name] is None:
        return None, 0.0
    if kept and kept.exists():
        return clcp.load(kept), json.loads(kept.with_suffix(".json").read_text())["seconds"]
    start = time.process_time()
    model = train.clcp.fit(task, **MODELS[name], seed=seed)
    seconds = time.process_time() - start
    if kept and name in NETWORKS:
        model.save(kept)
        kept.with_suffix(".json").write_text(json.dumps({"seconds": seconds}))
    return model, seconds


def verified(rest: xr.Dataset, sample: str, case: Case, model: Any) -> dict[str, float]:
    """Means over the random splits, and over the leads if there are any."""
    count, reports = rest.sizes[sample], []
    if model is not None:
        # Once, in place of once for each split.
        problem, cases = Problem.pose(rest, case.task, model, Naming(), weights=None, by=None)
        forecast = {name: array for name, array in problem.forecast(cases).items() if array.ndim}
        rest, model = rest.assign(forecast), clcp.Given(**{name: name for name in forecast})
    shuffled = [np.random.default_rng(split).permutation(count) for split in range(SPLITS)]
    for order in [np.arange(count)] if case.in_order else shuffled:
        parts = np.split(order, [case.calibration or count // 2])
        calib, test = (rest.isel({sample: np.sort(part)}) for part in parts)
        calibration = calib.clcp.calibrate(case.task, model, alpha=ALPHA, delta=DELTA)
        report = test.clcp.verify(calibration)
        names = [name for name in ("mean_size", "quiet_size", "exceedance") if name in report]
        reports.append({name: float(report[name].mean()) for name in names})
    table = pd.DataFrame(reports)
    return {**table.mean(), "exceedance_error": table.exceedance.sem()}


def unreliability(ds: xr.Dataset, task: clcp.Mask, model: Any) -> float:
    """Over the fifths of the range of probability, the largest gap to the observed frequency."""
    problem, cases = Problem.pose(ds, task, model, Naming(), weights=None, by=None)
    probability = problem.model.distribution(cases).probability(task.event)
    error = (probability - task.event.happened(cases)).transpose(*probability.dims).values.ravel()
    fifth = np.minimum(probability.values.ravel() // 0.2, 4)
    return float(pd.Series(error).groupby(fifth).mean().abs().max())


def compare(cases: list[str], models: list[str], seed: int, keep: Path | None) -> pd.DataFrame:
    rows = {}
    for label in cases:
        case = CASES[label]
        ds = case.load()
        sample = str(ds.truth.dims[0])
        edge = case.training or int(0.64 * ds.sizes[sample])
        train, rest = ds.isel({sample: slice(edge)}), ds.isel({sample: slice(edge, None)})
        for name in models:
            if case.gridded or name not in NETWORKS:
                # With no task, one network serves all the cases of a record.
                task, key = (None, case.load.__name__) if "no-task" in name else (case.task, label)
                kept = keep and keep / f"{key}-{name}-{seed}.nc"
                model, seconds = trained(train, task, name, seed, kept)
                rows[label, name] = {**verified(rest, sample, case, model), "seconds": seconds}
                if name == "auto":
                    print(f"{label}: {model}\n", flush=True)
                if isinstance(case.task, clcp.Mask):
                    rows[label, name]["unreliability"] = unreliability(rest, case.task, model)
    return pd.DataFrame(rows).T


def against_the_paper(table: pd.DataFrame) -> pd.DataFrame:
    """The default U-Net over the paper's, as geometric means of the two ERA5 cases."""
    columns = table.columns.drop(["exceedance", "exceedance_error", "unreliability"])
    ratios = table.xs("unet", level=1)[columns] / table.xs("paper", level=1)[columns]
    means = {
        task: np.sqrt(ratios.loc[f"tunisia-{task}"] * ratios.loc[f"europe-{task}"])
        for task in ("mask", "band")
    }
    return pd.DataFrame(means).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--keep", type=Path, help="a folder in which trained networks are kept")
    given = parser.parse_args()
    torch.set_num_threads(1)
    # The table itself shows which sets are useless.
    warnings.simplefilter("ignore", clcp.ClcpWarning)
    tables = {seed: compare(given.cases, given.models, seed, given.keep) for seed in given.seeds}
    shown = pd.concat(tables, names=["seed", "case", "model"])
    print(shown.to_string(float_format="{:.4g}".format, na_rep=""))
    era5 = {f"{place}-{task}" for place in ("tunisia", "europe") for task in ("mask", "band")}
    if {"unet", "paper"} <= set(given.models) and era5 <= set(given.cases):
        shares = pd.concat({seed: against_the_paper(table) for seed, table in tables.items()})
        overall = pd.concat({"all": np.exp(np.log(shares).groupby(level=1).mean())})
        print("\nThe default U-Net as a share of the paper's, by seed and over all:")
        print(pd.concat([shares, overall]).to_string(float_format="{:.3f}".format, na_rep=""))
    print(f"\nTunisia and Europe: {real_cases.PERSISTENCE_NOTE}.")


if __name__ == "__main__":
    main()
