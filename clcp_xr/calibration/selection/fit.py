"""`ds.clcp.fit`: training the model that is named, or choosing one, and choosing its shaping."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from clcp_xr.calibration.selection.candidates import Candidate, suited
from clcp_xr.calibration.selection.set_sizes import DRAWS, Judge, clearly_smaller, gain
from clcp_xr.calibration.selection.shaping_constants import tuned
from clcp_xr.calibration.settings import Rule
from clcp_xr.distributions.shaping import UNSHAPED, Shaping
from clcp_xr.errors import ClcpError, ClcpWarning, warn
from clcp_xr.execution.compute import compute
from clcp_xr.execution.progress import progress_of
from clcp_xr.models.base import Model
from clcp_xr.models.choice import Choice
from clcp_xr.models.fit import Fitting, is_network
from clcp_xr.models.zero_floor import TruthRange
from clcp_xr.prepare.cases import Cases, Naming
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.mask import EventTask

READ_ONCE_BYTES = 2**29


class Trial(NamedTuple):
    candidate: Candidate
    shaping: Shaping
    shaped: bool
    """Whether the shaping's constants were chosen here."""
    sizes: np.ndarray

    def __str__(self) -> str:
        return repr(self.candidate.name + ", shaped" * self.shaped)


def fit(
    ds: xr.Dataset,
    task: Task | None,
    model: Any,
    naming: Naming,
    fitting: Fitting,
    options: dict[str, Any],
) -> Model:
    name = model if isinstance(model, str) else None
    named = is_network(model) or name in ("auto", "emos", "climatology")
    if not (named or hasattr(model, "fit")):
        raise ClcpError(
            f"model={model!r} is not one that can be fitted. Choose 'auto', 'emos', 'unet', 'ndnn' "
            "or 'climatology', or give a torch module or a scikit-learn classifier."
        )
    if not is_network(model) and fitting.recipe != "default":
        raise ClcpError(f"recipe={fitting.recipe!r} is for 'unet' and 'ndnn'. Leave it out.")
    if not named:
        return fitting.fit_classifier(ds, model, naming, **options)

    shaping = options.pop("shaping", None)
    if not (isinstance(shaping, bool | None) or (isinstance(shaping, str) and shaping == "auto")):
        raise ClcpError(f"shaping={shaping!r} is not a switch. Give True, False or 'auto'.")
    cases = fitting.cases(ds, naming)
    # The default recipe has constants of its own, which are what True has always meant there.
    if (name != "auto" and not shaping) or (shaping is True and _has_own_shaping(model, fitting)):
        fitted = fitting.fit(cases, model, **options)
        fitted.shaping = None if shaping is False else fitted.shaping
        return fitted

    task = Band() if task is None else task
    rule = _rule(task, options)
    if cases.ds.nbytes <= READ_ONCE_BYTES:
        cases = replace(cases, ds=compute(cases.ds, label="Reading", show=fitting.progress)[0])
    candidates, stops_at_zero = [Candidate(name or "network", model, options)], False
    if name == "auto":
        truth = TruthRange.of(cases)
        candidates = suited(cases, truth, options.pop("models", None), options)
        stops_at_zero = truth.is_amount_or_speed(cases)
    return _chosen(Judge(task, rule, cases), candidates, fitting, shaping, stops_at_zero)


def _has_own_shaping(model: Any, fitting: Fitting) -> bool:
    return is_network(model) and fitting.recipe == "default"


def _rule(task: Task, options: dict[str, Any]) -> Rule:
    if not isinstance(task, Band | EventTask):
        raise ClcpError(
            f"A model or shaping is chosen by the size of masks or bands, and cannot be for "
            f"{task!r}. Name a model, such as 'emos', without shaping; or fit with no task."
        )
    promise = {name: options.pop(name, 0.1) for name in ("alpha", "delta")}
    rule = Rule.read(
        task, **promise, grid=None, confidence=None, control="loss", small_groups="refuse"
    )
    if rule.listed:
        raise ClcpError(f"A model is chosen for one {rule.listed[0]}. Give a number, not a list.")
    return rule


def _chosen(
    judge: Judge, candidates: Sequence[Candidate], fitting: Fitting, shaping: Any, stops: bool
) -> Model:
    trials, enough = _trials(judge, candidates, fitting, shaping, stops)
    kept = trials[0]
    if enough:
        # Shaping mends no bias, so on the raw ensemble it is a last resort.
        ranked = sorted(trials, key=lambda t: t.shaped and t.candidate.model == "raw")
        best = min(trials, key=lambda trial: trial.sizes.mean())
        kept = next(trial for trial in ranked if not clearly_smaller(best.sizes, trial.sizes))
        reason = _reason(kept, best, trials[0])
    else:
        kept = next((trial for trial in trials if trial.candidate.model == "emos"), kept)
        reason = f"Too few training days count in the promise to choose by, so {kept} is kept."
        warn(f"{reason} Add days, with the event if the task is a mask.")

    model = _fitted(kept.candidate, judge.cases, fitting)
    model.shaping = None if kept.shaping == UNSHAPED else kept.shaping
    if shaping and fitting.task is None:  # judged as a band, but it will serve masks too
        model.shaping = replace(kept.shaping, tilt=Shaping.tilt)
    rows = [
        {"model": t.candidate.name, "shaped": t.shaped}
        | {"size": float(t.sizes.mean()), "chosen": t is kept}
        for t in trials
    ]
    reason += f" Shaping: {kept.shaping.in_words()}." * kept.shaped
    model.choice = Choice(_measure(judge), rows, reason)
    return model


def _fitted(candidate: Candidate, cases: Cases, fitting: Fitting, before: Any = None) -> Model:
    """`before` is the fit of the candidate before it to the same cases, if there is one."""
    if not candidate.shares_leads:
        if candidate.model in ("raw", "climatology") and fitting.predictors:
            fitting = replace(fitting, predictors=())
        return fitting.fit(cases, candidate.model, **candidate.options)
    before = before or fitting.fit(cases, candidate.model, **candidate.options)
    return fitting.remembering(before.sharing_leads(cases), cases)


def _trials(
    judge: Judge, candidates: Sequence[Candidate], fitting: Fitting, shaping: Any, stops: bool
) -> tuple[list[Trial], bool]:
    """Each candidate as it is and shaped, and whether the days are enough to tell them apart."""
    trials: list[Trial] = []
    refusals: dict[str, ClcpError] = {}
    quietly, enough = replace(fitting, progress=False), False
    models: list[Any] = [None] * len(judge.folds)
    label = "Choosing a model" if len(candidates) > 1 else "Choosing the shaping"
    with progress_of(label, show=fitting.progress) as report, warnings.catch_warnings():
        warnings.simplefilter("ignore", ClcpWarning)  # the final fit gives those that matter
        for done, candidate in enumerate(candidates):
            try:
                for fold, (cases, _) in enumerate(judge.folds):
                    report(done * len(models) + fold, len(candidates) * len(models))
                    models[fold] = _fitted(candidate, cases, quietly, models[fold])
                    own = (shaping is not False and models[fold].shaping) or UNSHAPED
                    models[fold].shaping = replace(UNSHAPED, stops_at_zero=stops)
                batch = judge.predictions(models)
            except ClcpError as error:
                refusals[candidate.name], models = error, [None] * len(models)
                continue
            own, enough = replace(own, stops_at_zero=stops), enough or judge.enough(batch)
            can_shape = shaping is not False and judge.task.monotone and enough
            if not (shaping and can_shape):
                trials.append(Trial(candidate, own, False, judge.sizes(batch, own)))
            if can_shape:
                to_beat = min((trial.sizes.mean() for trial in trials), default=np.inf)
                # The raw ensemble is seldom kept, and gets no fine tuning.
                found, sizes = tuned(judge, batch, own, 0 if candidate.model == "raw" else to_beat)
                trials.append(Trial(candidate, found, True, sizes))
        report(1, 1)
    if refusals:
        first = next(iter(refusals.values()))
        if not trials:
            raise first
        warn(f"'auto' could not try {list(refusals)} on part of the training days. {first}")
    return trials, enough


def _measure(judge: Judge) -> str:
    task, rule, units = judge.task, judge.rule, judge.cases.units
    what = "Share of cells warned" if task.monotone else "Share of cells with an unmarked event"
    if isinstance(task, Band):
        what = "Mean width" + f" in {units}" * bool(units)
    alpha, delta = ("/".join(f"{v:g}" for v in values) for values in (rule.alphas, rule.deltas))
    return f"{what} for {task!r} at alpha={alpha}, delta={delta}, on held-out training days"


def _reason(kept: Trial, best: Trial, simplest: Trial) -> str:
    def against(smaller: Trial, other: Trial) -> str:
        share, wins = gain(smaller.sizes, other.sizes)
        return (
            f"gains {share:.1%} on {other}, and wins in {wins} of {DRAWS} resamplings of the days"
        )

    if kept is not best:
        return f"{kept} is kept, as no other is clearly better: {best} {against(best, kept)}."
    return f"{kept} does best" + f": it {against(kept, simplest)}" * (kept is not simplest) + "."
