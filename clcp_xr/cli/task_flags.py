"""From the flags that say what is promised to a task, and its α and δ."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from typer import BadParameter

from clcp_xr.cli import inputs, options
from clcp_xr.errors import ClcpError
from clcp_xr.io.remote.urls import file_name
from clcp_xr.models.base import Model
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.inner_mask import InnerMask
from clcp_xr.tasks.mask import Mask
from clcp_xr.tasks.registry import task_from_state

Texts = Sequence[str] | None
_ONE_TASK = "give exactly one of --above, --below and --band."


def task(
    above: Texts,
    below: Texts,
    band: bool,
    minimum: str | None,
    maximum: str | None,
    *,
    within: str | None = None,
    inner: bool = False,
) -> Task | None:
    """The task that the flags name, if any."""
    for name, limit in (("--minimum", minimum), ("--maximum", maximum)):
        if limit is not None and not band:
            raise BadParameter(f"{name} belongs to --band.")
    if (within or inner) and not (above or below):
        raise BadParameter("--within and --inner belong to --above or --below.")
    if within and inner:
        raise BadParameter("--inner has no tolerance. Leave --within out.")
    if bool(above) + bool(below) + band > 1:
        raise BadParameter(_ONE_TASK)
    if not (above or below):
        return Band(minimum=minimum, maximum=maximum) if band else None
    side = "above" if above else "below"
    event = {side: _thresholds(above or below or (), f"--{side}")}
    return InnerMask(**event) if inner else Mask(**event, within=within)


def default_task(model: Model | None) -> Task:
    """The one that was named when the model was fitted."""
    if model is None or model.training is None or model.training.task is None:
        raise BadParameter(_ONE_TASK)
    return task_from_state(model.training.task)


def files(*flags: Texts) -> list[str]:
    """Those that thresholds may be read from."""
    return [name_and_value(text)[1] for texts in flags for text in texts or ()]


def shares(texts: Texts, flag: str, task: Task | None) -> Any:
    """One number or several; or one for each level, where a bare one serves those not named."""
    try:
        given = [(name, float(value)) for name, value in map(name_and_value, texts or ())]
    except ValueError as error:
        raise BadParameter(f"{error}. Write 0.1, or red=0.5.", param_hint=flag) from error
    if not any(name for name, _ in given):
        return options.one_or_list([value for _, value in given])
    named = _once_each(given, flag)
    return (
        dict.fromkeys(task.severities if task else (), named.pop("")) | named
        if "" in named
        else named
    )


def _thresholds(texts: Sequence[str], flag: str) -> Any:
    given = [name_and_value(text) for text in texts]
    if len(given) > 1 and not all(name for name, _ in given):
        raise BadParameter(
            f"give each of several thresholds a name, as in {flag} yellow='38 degC'.",
            param_hint=flag,
        )
    named = {name: _threshold(text) for name, text in _once_each(given, flag).items()}
    return named.get("", named)


def _threshold(text: str) -> str | xr.DataArray:
    if file_name(text).suffix != ".nc":
        return text
    maps = [array for array in inputs.dataset(text).data_vars.values() if array.ndim]
    if len(maps) != 1:
        raise ClcpError(
            f"A file of thresholds must hold one map, and {text} has {[m.name for m in maps]}. "
            "Write the one that is meant to a file of its own."
        )
    return maps[0]


def name_and_value(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    is_path = "/" in name or Path(text).is_file()
    return (name.strip(), value) if equals and not is_path else ("", text)


def _once_each(given: Sequence[tuple[str, Any]], flag: str) -> dict[str, Any]:
    if len(named := dict(given)) < len(given):
        raise BadParameter(
            "give each level one value, and at most one for the rest.", param_hint=flag
        )
    return named
