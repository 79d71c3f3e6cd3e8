"""The tasks that a saved file may name."""

from __future__ import annotations

from typing import Any

from clcp_xr.metadata.saved_state import State
from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.custom import Custom
from clcp_xr.tasks.inner_mask import InnerMask
from clcp_xr.tasks.labels import Labels
from clcp_xr.tasks.mask import Mask
from clcp_xr.tasks.warning_levels import WarningLevels

_TASKS: tuple[type[Task], ...] = (Mask, WarningLevels, InnerMask, Band, Labels, Custom)


def task_state(task: Task) -> State:
    state = task.to_state()
    return State({**state.settings, "kind": task.kind}, state.arrays, state.parts)


def remembered(task: Task | None) -> State | None:
    """What a fitted model keeps of a task: only one that a file can bring back without code."""
    return task_state(task) if type(task) in _TASKS and task and task.kind != "custom" else None


def task_from_state(state: State, supplied: Any = None) -> Task:
    kinds = {task.kind: task for task in _TASKS}
    return kinds[state.settings["kind"]].from_state(state, supplied)
