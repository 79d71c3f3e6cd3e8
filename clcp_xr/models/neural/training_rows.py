"""The rows that a recipe learns from, in pieces that Dask's workers take one at a time.

Where the pieces are cut, and in what order their sums are added, follows from the data's shape
alone. So neither chunks nor the scheduler change a bit of the network.
"""

from __future__ import annotations

import copy
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import Any, NamedTuple

import dask
import numpy as np

from clcp_xr.errors import ClcpError
from clcp_xr.execution.compute import compute
from clcp_xr.execution.progress import progress_of
from clcp_xr.models.field_blocks import Arrays, block_count, has_forecast, row_batches
from clcp_xr.models.neural.recipe import Recipe, Survey
from clcp_xr.prepare.thresholds import Event

_PIECE_BYTES = 8 * 2**20
_CELLS_AT_ONCE = 2**16
_LEAST_SAMPLES = 3

Work = Callable[[Iterator[Arrays]], Any]
"""From the batches of a piece's wanted rows, to whatever is made of them."""


class Piece(NamedTuple):
    samples: slice
    leads: slice


class Source:
    def __init__(
        self, arrays: Mapping[str, Any], recipe: type[Recipe], event: Event | None
    ) -> None:
        forecast = arrays["forecast"]
        samples, leads, _, *field = forecast.shape
        self.field_shape: tuple[int, ...] = tuple(field)
        self.rows_of_sample = np.zeros(samples, int)
        """How many rows of each sample are wanted, once `survey` has run."""
        rows = max(1, _PIECE_BYTES // (forecast.dtype.itemsize * prod(forecast.shape[2:])))
        self._sizes = (max(1, rows // leads), min(rows, leads))
        self.rows_in_piece = prod(self._sizes)
        self.pieces = list(map(Piece._make, product(*map(_slices, (samples, leads), self._sizes))))
        self._wanted = partial(recipe.wanted, event=event)
        self._lazy = block_count(arrays) is not None
        self._arrays = {name: self._in_pieces(array) for name, array in arrays.items()}

    def survey(self, empty: Callable[[], Survey], *, progress: bool | None) -> Survey:
        """Of every wanted row, in one pass."""
        task = self.task(partial(_surveyed, empty))
        merged = dask.delayed(_merged) if self._lazy else _merged
        with progress_of("Reading", show=False if self._lazy else progress) as report:

            def of(start: int, stop: int) -> Any:
                if stop - start == 1:
                    report(start, len(self.pieces))
                    return task(self.pieces[start])
                return merged(of(start, middle := (start + stop) // 2), of(middle, stop))

            total = of(0, len(self.pieces))
        if self._lazy:
            (total,) = compute(total, label="Reading", show=progress)
        samples = len(self.rows_of_sample)
        self.rows_of_sample = np.bincount(total.samples, minlength=samples)
        if (usable := np.count_nonzero(self.rows_of_sample)) < _LEAST_SAMPLES:
            raise ClcpError(
                f"Only {usable} of {samples} samples can be learnt from, and a network needs at "
                f"least {_LEAST_SAMPLES}. A sample needs a forecast and a truth, and for a mask "
                "with recipe='paper' the event too. Add samples, or check the threshold."
            )
        return total.survey

    def task(self, work: Work) -> Callable[[Piece], Any]:
        """What does the work on a piece: at once in memory, and otherwise lazily."""
        job: Any = _Job(work, self._wanted, tuple(self._arrays))
        if not self._lazy:
            return lambda piece: job.run(piece.samples.start, *self._cut(piece))
        # A key of its own, so that each worker gets it once.
        job = dask.delayed(job, name=f"recipe-{uuid.uuid4().hex}", traverse=False)
        return lambda piece: dask.delayed(_Job.run)(job, piece.samples.start, *self._cut(piece))

    def results(self, task: Callable[[Piece], Any], pieces: Sequence[Piece]) -> Sequence[Any]:
        """Computed together, so that a chunk which they share is read once."""
        results = [task(piece) for piece in pieces]
        return compute(*results, label="Reading", show=False) if self._lazy else results

    def _in_pieces(self, array: Any) -> dict[tuple[int, int], Any]:
        """By the first sample and lead of each. An array that lacks either has only a 0 there."""
        spans = list(product(*map(_slices, array.shape[:2], self._sizes)))
        if isinstance(array, np.ndarray):
            parts = [array[span] for span in spans]
        else:
            array = array.rechunk(dict(enumerate(self._sizes)), method="tasks")
            # Not optimised, which would read a chunk again for each array that is made from it.
            parts = array.to_delayed(optimize_graph=False).ravel()
        return {(s.start, lead.start): part for (s, lead), part in zip(spans, parts, strict=True)}

    def _cut(self, piece: Piece) -> Iterator[Any]:
        places = list(product((piece.samples.start, 0), (piece.leads.start, 0)))
        for parts in self._arrays.values():
            yield next(parts[place] for place in places if place in parts)


def _slices(length: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, length, size)]


@dataclass(frozen=True, eq=False)
class _Job:
    work: Work
    wanted: Callable[[Arrays], np.ndarray]
    names: tuple[str, ...]

    def run(self, first_sample: int, *arrays: np.ndarray) -> Any:
        # NumPy adds in the order in which values lie in memory.
        block = dict(zip(self.names, map(np.ascontiguousarray, arrays), strict=True))
        samples = first_sample + np.arange(len(block["forecast"]))
        return self.work(self._batches(block | {"sample": samples.reshape(-1, 1, 1, 1, 1)}))

    def _batches(self, block: Arrays) -> Iterator[Arrays]:
        for rows in row_batches(block, max(1, _CELLS_AT_ONCE // prod(block["forecast"].shape[3:]))):
            paired = has_forecast(rows["forecast"], 1) & np.isfinite(rows["truth"])
            wanted = paired.any(axis=(1, 2, 3)) & self.wanted(rows)
            if wanted.any():
                yield selected(rows, wanted)


def selected(rows: Arrays, which: np.ndarray) -> Arrays:
    return rows if which.all() else {name: array[which] for name, array in rows.items()}


class _Surveyed(NamedTuple):
    survey: Survey
    samples: list[int]
    """That of each row."""


def _surveyed(empty: Callable[[], Survey], batches: Iterator[Arrays]) -> _Surveyed:
    found = _Surveyed(empty(), [])
    for rows in batches:
        found.survey.add(rows)
        found.samples.extend(rows["sample"].ravel().tolist())
    return found


def _merged(first: _Surveyed, second: _Surveyed) -> _Surveyed:
    survey = copy.deepcopy(first.survey)  # Dask may run a task again
    survey.merge(second.survey)
    return _Surveyed(survey, first.samples + second.samples)
