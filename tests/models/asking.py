"""A model's answer to a task, before any calibration."""

import numpy as np
import xarray as xr

from clcp_xr.calibration.problem import Problem
from clcp_xr.calibration.scope import Scope
from clcp_xr.models.registry import as_model
from clcp_xr.prepare.cases import Naming


def predicted(model, ds, task):
    """What the task gets of the model, before any calibration."""
    model = as_model(model, ds, Naming())
    cases = model.cases(ds, Naming(), with_truth=False, extra_dims=())
    forecast = Problem(task, model, cases.domain, Scope()).forecast(cases)
    minimum = float(forecast.pop("minimum", -np.inf))
    return xr.Dataset(forecast, attrs={"minimum": minimum} if minimum > -np.inf else {})
