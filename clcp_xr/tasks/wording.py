"""What each task is called, and what its promise says, in a forecaster's words."""

from __future__ import annotations

from functools import singledispatch
from typing import NamedTuple

from clcp_xr.tasks.band import Band
from clcp_xr.tasks.base import Task
from clcp_xr.tasks.inner_mask import InnerMask
from clcp_xr.tasks.labels import Labels
from clcp_xr.tasks.mask import Mask


class Words(NamedTuple):
    title: str = "prediction sets"
    loss: str = "the loss"
    occasions: str = "forecasts"
    """What the promise counts."""
    counted_samples: str = "samples"
    """What a message calls the samples that have a loss."""


_WORDS = {
    Mask: Words(
        "warning mask",
        "the share of event cells missed",
        "the days with the event",
        "days with the event",
    ),
    InnerMask: Words(
        "inner mask",
        "the share of marked cells without the event",
        "the days on which some cell's probability is at least 1/2",
        "days on which some cell's probability is at least 1/2",
    ),
    Band: Words("prediction band", "the share of cells outside the band"),
    Labels: Words("sets of classes", "the cost of leaving out the true class", "cases"),
}


def words(task: Task) -> Words:
    found = next((own for kind, own in _WORDS.items() if isinstance(task, kind)), Words())
    if isinstance(task, Mask) and task.within:
        return found._replace(loss=f"the share of event cells with no warning within {task.within}")
    return found


@singledispatch
def outcome(task: Task, alpha: float | None, *, single_cell: bool, units: str | None) -> str:
    """A loss of at most α. None stands for several α."""
    if isinstance(task, Labels) and single_cell and task.costs is None:
        return "the set holds the true class"
    return f"{words(task).loss} is at most {'alpha' if alpha is None else f'{alpha:g}'}"


@outcome.register
def _(task: Mask, alpha: float | None, *, single_cell: bool, units: str | None) -> str:
    event = task.event.in_words(units)
    if single_cell:
        return f"a value {event} is warned of"
    if task.within:
        return f"the warning comes within {task.within} of {_most_cells(alpha)} that are {event}"
    return f"the warning holds {_most_cells(alpha)} that are {event}"


@outcome.register
def _(task: InnerMask, alpha: float | None, *, single_cell: bool, units: str | None) -> str:
    share = "a share alpha" if alpha is None else percent(alpha)
    return f"at most {share} of the marked cells fail to be {task.event.in_words(units)}"


@outcome.register
def _(task: Band, alpha: float | None, *, single_cell: bool, units: str | None) -> str:
    return "the truth lies inside the band" + f" in {_most_cells(alpha)}" * (not single_cell)


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def _most_cells(alpha: float | None) -> str:
    if alpha is None:
        return "at least a share 1 - alpha of the cells"
    return f"at least {percent(1 - alpha)} of the cells" if alpha else "all the cells"
