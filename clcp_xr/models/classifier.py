"""Any classifier with scikit-learn's interface, as a model for `Labels`."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from clcp_xr.distributions.one_answer import ClassProbabilities
from clcp_xr.errors import ClcpError
from clcp_xr.execution import blocks
from clcp_xr.metadata import axes
from clcp_xr.metadata.saved_state import State
from clcp_xr.models.base import Model
from clcp_xr.models.user_code import torch_at_full_precision
from clcp_xr.prepare.cases import Cases, Naming, find_cases
from clcp_xr.prepare.variables import select

_WITNESS_ROWS = 16


class Classifier(Model):
    """A classifier that the user fitted. Its features lie along a dimension of `forecast`."""

    kind = "classifier"
    unitless = ("forecast",)

    def __init__(self, estimator: Any, feature_dim: str) -> None:
        if not (hasattr(estimator, "predict_proba") and hasattr(estimator, "classes_")):
            raise ClcpError(
                f"{type(estimator).__name__} has no class probabilities to give. Fit it first, "
                "with train.clcp.fit(task, classifier), and use one that has predict_proba."
            )
        # A copy, so that fitting the user's object again cannot change a calibration.
        self._estimator, self._feature_dim = deepcopy(estimator), feature_dim
        self.own_dims = (feature_dim,)

    def distribution(self, cases: Cases) -> ClassProbabilities:
        return ClassProbabilities(cases, repr(self), partial(self._along, cases))

    def _along(self, cases: Cases, dim: str, listed: Sequence[Hashable]) -> xr.DataArray:
        known = np.asarray(self._estimator.classes_).tolist()
        classes = known + [label for label in listed if label not in known]
        features = blocks.gathered(self._features(cases), cases.layout.sample, [self._feature_dim])
        probability = xr.apply_ufunc(
            _probabilities,
            features,
            kwargs={"estimator": self._estimator, "classes": len(classes)},
            input_core_dims=[[self._feature_dim]],
            output_core_dims=[[dim]],
            output_dtypes=[np.float64],
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": {dim: len(classes)}},
            keep_attrs="drop_conflicts",
        )
        return probability.assign_coords({dim: classes})

    def _features(self, cases: Cases) -> xr.DataArray:
        """In the order of the columns that it was fitted on, if both have names."""
        features, dim = cases.ds["forecast"], self._feature_dim
        columns = list(getattr(self._estimator, "feature_names_in_", ()))
        labels = features[dim].values.tolist()
        if not columns or not isinstance(labels[0], str):
            return features
        if lacking := [column for column in columns if column not in labels]:
            raise ClcpError(
                f"The classifier was fitted on {lacking}, which {dim!r} lacks; it has {labels}. "
                "Add or rename those features."
            )
        return features.sel({dim: columns})

    def _witness(self) -> np.ndarray:
        """Its answers to fixed inputs, by which it is recognised when it is passed to `load`."""
        count = getattr(self._estimator, "n_features_in_", None)
        if count is None:
            return np.zeros((0, 0))
        noise = hashlib.shake_256(b"clcp").digest(_WITNESS_ROWS * count)
        inputs = np.frombuffer(noise, np.uint8).reshape(_WITNESS_ROWS, count) / 255
        inputs = inputs * 4.0 ** (np.arange(_WITNESS_ROWS) % 6)[:, None]
        try:
            return _probabilities(inputs, self._estimator, len(self._estimator.classes_))
        except (ValueError, TypeError):  # a pipeline that expects text or categories
            return np.zeros((0, 0))

    def to_state(self) -> State:
        settings = {"feature_dim": self._feature_dim, "type": type(self._estimator).__name__}
        classes = np.asarray(self._estimator.classes_)
        return State(settings, {"classes": classes, "witness": self._witness()})

    @classmethod
    def from_state(cls, state: State, supplied: Any = None) -> Self:
        wanted = state.settings["type"]
        supplied = supplied.estimator if isinstance(supplied, Classifier) else supplied
        if type(supplied).__name__ != wanted:
            raise ClcpError(
                f"This was made with a fitted {wanted}, which only pickle could store. Pass that "
                "same classifier: clcp.load(path, model=classifier)."
            )
        model = cls(supplied, state.settings["feature_dim"])
        now, before = model._witness(), state.arrays["witness"]
        same_classes = np.asarray(supplied.classes_).tolist() == state.arrays["classes"].tolist()
        if not (same_classes and now.shape == before.shape and np.allclose(now, before, atol=1e-6)):
            raise ClcpError(
                f"This {wanted} answers differently from the one that was saved. Pass the same "
                "fitted classifier, or calibrate this one."
            )
        return model

    @property
    def estimator(self) -> Any:
        """A copy of the fitted classifier, to keep for `clcp.load`."""
        return deepcopy(self._estimator)

    def __repr__(self) -> str:
        return f"Classifier({type(self._estimator).__name__})"


def fit_classifier(ds: xr.Dataset, estimator: Any, naming: Naming) -> tuple[Classifier, Cases]:
    dim = feature_dim(ds, naming)
    cases = find_cases(ds, ["forecast"], naming, unitless=["forecast"], extra_dims=[dim])
    loaded = cases.ds.compute()
    features = loaded["forecast"].transpose(..., dim)
    truth = loaded["truth"].broadcast_like(features.isel({dim: 0})).transpose(*features.dims[:-1])
    rows, labels = features.values.reshape(-1, features.shape[-1]), truth.values.ravel()
    complete = ~(pd.isna(rows).any(axis=1) | pd.isna(labels) | pd.Index(labels).isin([""]))
    estimator = deepcopy(estimator)
    try:
        with torch_at_full_precision():
            estimator.fit(rows[complete], labels[complete])
    except ValueError as error:
        raise ClcpError(
            f"The classifier could not be fitted ({error}). It needs classes as the truth, as for "
            "clcp.Labels; for a quantity, fit 'emos'."
        ) from error
    return Classifier(estimator, dim), cases


def feature_dim(ds: xr.Dataset, naming: Naming) -> str:
    """The one dimension that the features have and the truth lacks."""
    names = {"forecast": naming.forecast or "forecast", "truth": naming.truth or "truth"}
    ds = select(ds, ["forecast", "truth"], names)
    dims = [str(dim) for dim in ds["forecast"].dims if dim not in ds["truth"].dims]
    if len(dims) != 1:
        raise ClcpError(
            f"{names['forecast']!r} must hold the features along one dimension that the truth "
            f"lacks, and has {dims}. Stack them, as in ds[names].to_dataarray('feature')."
        )
    axes.require_unique(ds, dims[0])
    return dims[0]


def _probabilities(features: np.ndarray, estimator: Any, classes: int) -> np.ndarray:
    """NaN where a feature is missing, and 0 for classes that training never saw."""
    rows = features.reshape(-1, features.shape[-1])
    complete = ~pd.isna(rows).any(axis=1)
    probability = np.full((len(rows), classes), np.nan)
    if complete.any():
        columns = getattr(estimator, "feature_names_in_", None)
        given = rows[complete] if columns is None else pd.DataFrame(rows[complete], columns=columns)
        with torch_at_full_precision():
            answers = estimator.predict_proba(given)
        probability[complete] = np.pad(answers, ((0, 0), (0, classes - answers.shape[1])))
    return probability.reshape(*features.shape[:-1], classes)
