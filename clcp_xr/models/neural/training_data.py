"""Training examples, read from the cases piece by piece and held within a memory budget."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise, product
from math import ceil, prod
from typing import Any, NamedTuple

import dask
import numpy as np

from clcp_xr.errors import ClcpError
from clcp_xr.execution.blocks import LARGE_BLOCK_BYTES
from clcp_xr.models.field_blocks import Arrays, block_count, has_forecast, row_batches
from clcp_xr.models.neural.recipe import Recipe
from clcp_xr.prepare.thresholds import Event

_CELLS_AT_ONCE = 2**16
_LEAST_SAMPLES = 3


class Example(NamedTuple):
    """One field or tile; or a batch of them, along a new first axis."""

    inputs: np.ndarray
    target: np.ndarray
    weight: np.ndarray


class Source:
    """The rows that a recipe learns from, in pieces that are read one at a time."""

    def __init__(
        self, arrays: Mapping[str, Any], recipe: type[Recipe], event: Event | None
    ) -> None:
        self._arrays, self._recipe, self._event = arrays, recipe, event
        forecast = arrays["forecast"]
        self.field_shape: tuple[int, ...] = forecast.shape[3:]
        self.rows_of_sample = np.zeros(len(forecast), int)
        """How many rows of each sample are wanted, once `survey` has run."""
        self.pieces = _pieces(forecast) if block_count(arrays) else [(slice(0, None),) * 2]

    def survey(self, report: Callable[[int, int], None]) -> Iterator[Arrays]:
        """Every wanted row, counted as it passes."""
        samples = len(self.rows_of_sample)
        for piece in self.pieces:
            for rows in self.rows(piece):
                np.add.at(self.rows_of_sample, rows["sample"].ravel(), 1)
                report(int(rows["sample"].max()) + 1, samples)
                yield rows
        if (usable := np.count_nonzero(self.rows_of_sample)) < _LEAST_SAMPLES:
            raise ClcpError(
                f"Only {usable} of {samples} samples can be learnt from, and a network needs at "
                f"least {_LEAST_SAMPLES}. A sample needs a forecast and a truth, and for a mask "
                "with recipe='paper' the event too. Add samples, or check the threshold."
            )

    def rows(self, piece: tuple[slice, slice]) -> Iterator[Arrays]:
        cut = {
            name: array[tuple(piece[i] if array.shape[i] > 1 else slice(None) for i in (0, 1))]
            for name, array in self._arrays.items()
        }
        (block,) = dask.compute(cut)
        samples = piece[0].start + np.arange(len(block["forecast"]))
        block["sample"] = samples.reshape(-1, 1, 1, 1, 1)
        for rows in row_batches(block, max(1, _CELLS_AT_ONCE // prod(self.field_shape))):
            paired = has_forecast(rows["forecast"], 1) & np.isfinite(rows["truth"])
            wanted = paired.any(axis=(1, 2, 3)) & self._recipe.wanted(rows, self._event)
            if wanted.all():
                yield rows
            elif wanted.any():
                yield {name: array[wanted] for name, array in rows.items()}


def _pieces(forecast: Any) -> list[tuple[slice, slice]]:
    """Runs of whole chunks, large enough for Dask to read in parallel."""
    samples, leads = forecast.chunks[:2]
    sample_bytes = max(leads) * prod(forecast.shape[2:]) * forecast.dtype.itemsize
    edges = [0]
    for start, stop in pairwise(np.cumsum([0, *samples]).tolist()):
        if start > edges[-1] and (stop - edges[-1]) * sample_bytes > LARGE_BLOCK_BYTES:
            edges.append(start)
    spans = [[*edges, sum(samples)], np.cumsum([0, *leads]).tolist()]
    by_sample, by_lead = ([slice(*ends) for ends in pairwise(span)] for span in spans)
    return list(product(by_sample, by_lead))


class Examples:
    """Shuffled batches for training, and plain ones for validation.

    If all fit in `memory` they are read once. If not, each epoch reads the pieces in a new order
    and shuffles as many as fit.
    """

    def __init__(
        self, source: Source, recipe: Recipe, held_out: np.ndarray, *, memory: int, tile: int | None
    ) -> None:
        self._source, self._recipe, self._held_out = source, recipe, held_out
        self._tiles = list(product(*(_spans(size, tile) for size in source.field_shape)))
        self.cells = prod(span.stop - span.start for span in self._tiles[0])
        self.count = int(source.rows_of_sample[~held_out].sum()) * len(self._tiles)
        row_bytes = 4 * (recipe.channels[0] + 2) * prod(source.field_shape)
        self._capacity = max(1, memory // row_bytes) * len(self._tiles)
        self._kept: dict[bool, list[Example]] | None = None
        if source.rows_of_sample.sum() * row_bytes <= memory:
            kept: dict[bool, list[Example]] = {False: [], True: []}
            for piece in source.pieces:
                for held, example in self._read(piece, np.ones_like(held_out)):
                    kept[held].append(example)
            self._kept = kept

    def training(self, size: int, random: np.random.Generator) -> Iterator[Example]:
        if self._kept is not None:
            yield from _batches(self._kept[False], size, random)
        else:
            order = random.permutation(len(self._source.pieces))
            yield from self._streamed(order, ~self._held_out, size, random)

    def validation(self, size: int) -> Iterator[Example]:
        if self._kept is not None:
            yield from _batches(self._kept[True], size, None)
        else:
            yield from self._streamed(range(len(self._source.pieces)), self._held_out, size, None)

    def _streamed(
        self, order: Iterable[int], part: np.ndarray, size: int, random: np.random.Generator | None
    ) -> Iterator[Example]:
        buffer: list[Example] = []
        capacity = max(self._capacity, 2 * size)
        for position in order:
            for _, example in self._read(self._source.pieces[position], part):
                buffer.append(example)
                # A batch is held back, so that the epoch does not end on a lone example.
                if len(buffer) == capacity:
                    yield from _batches(buffer[:-size], size, random)
                    del buffer[:-size]
        yield from _batches(buffer, size, random)

    def _read(self, piece: tuple[slice, slice], part: np.ndarray) -> Iterator[tuple[bool, Example]]:
        """The examples of a piece whose samples are in `part`, and whether each is held out."""
        if not self._source.rows_of_sample[piece[0]][part[piece[0]]].any():
            return
        for rows in self._source.rows(piece):
            inside = part[rows["sample"].ravel()]
            if not inside.any():
                continue
            rows = rows if inside.all() else {name: array[inside] for name, array in rows.items()}
            inputs, target, weight = self._recipe.examples(rows)
            known = np.isfinite(target)
            target, weight = (np.where(known, a, 0).astype(np.float32) for a in (target, weight))
            for (row, sample), (y, x) in product(enumerate(rows["sample"].ravel()), self._tiles):
                if known[row, y, x].any():
                    example = Example(inputs[row, :, y, x], target[row, y, x], weight[row, y, x])
                    yield bool(self._held_out[sample]), example


def _spans(size: int, tile: int | None) -> list[slice]:
    """Equal spans of at most `tile` that cover `size`, overlapping as little as they can."""
    count = 1 if tile is None else ceil(size / tile)
    length = ceil(size / count)
    starts = np.linspace(0, size - length, count).round().astype(int).tolist()
    return [slice(start, start + length) for start in starts]


def _batches(
    examples: list[Example], size: int, random: np.random.Generator | None
) -> Iterator[Example]:
    total = len(examples)
    order = np.arange(total) if random is None else random.permutation(total)
    # Batch norm cannot learn from one field that pooling has brought down to one cell.
    count = total if size == 1 else max(1, min(ceil(total / size), total // 2))
    for chosen in np.array_split(order, count) if total else ():
        yield Example(*map(np.stack, zip(*(examples[i] for i in chosen), strict=True)))
