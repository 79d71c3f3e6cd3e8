"""Training examples, read from the cases piece by piece and held within a memory budget."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from clcp_xr.models.field_blocks import Arrays
from clcp_xr.models.neural.recipe import Recipe
from clcp_xr.models.neural.training_rows import Piece, Source, selected

_PIECES_IN_RUN = 8
"""Neighbouring pieces are read together, as they may share a chunk."""
_READ_AHEAD = 0.25
"""The examples that are prepared at once, as a share of `memory`."""


class Example(NamedTuple):
    """One field or tile; or a batch of them, along a new first axis."""

    inputs: np.ndarray
    target: np.ndarray
    weight: np.ndarray


class Examples:
    """Shuffled batches for training, and plain ones for validation.

    If all fit in `memory` they are read once. If not, each epoch reads the pieces in a new order
    and shuffles as many as fit.
    """

    first_inputs: np.ndarray
    """Those of the first example that was read."""

    def __init__(
        self, source: Source, recipe: Recipe, held_out: np.ndarray, *, memory: int, tile: int | None
    ) -> None:
        self._source, self._recipe, self._held_out = source, recipe, held_out
        self._tiles = list(product(*(_spans(size, tile) for size in source.field_shape)))
        self.cells = prod(span.stop - span.start for span in self._tiles[0])
        self.count = int(source.rows_of_sample[~held_out].sum()) * len(self._tiles)
        rows = memory // (4 * (recipe.channels[0] + 2) * prod(source.field_shape))
        self._capacity = max(1, rows) * len(self._tiles)
        self._at_once = max(1, int(_READ_AHEAD * rows / source.rows_in_piece))
        self._kept: dict[bool, list[Example]] | None = None
        if source.rows_of_sample.sum() <= rows:
            kept: dict[bool, list[Example]] = {False: [], True: []}
            everything = np.ones_like(held_out)
            for held, example in self._read(source.pieces, everything, len(source.pieces)):
                kept[held].append(example)
            self._kept = kept

    def training(self, size: int, random: np.random.Generator) -> Iterator[Example]:
        if self._kept is not None:
            yield from _batches(self._kept[False], size, random)
        else:
            pieces, run = self._source.pieces, min(_PIECES_IN_RUN, self._at_once)
            starts = run * random.permutation(ceil(len(pieces) / run))
            shuffled = [piece for start in starts for piece in pieces[start : start + run]]
            yield from self._streamed(shuffled, ~self._held_out, size, random)

    def validation(self, size: int) -> Iterator[Example]:
        if self._kept is not None:
            yield from _batches(self._kept[True], size, None)
        else:
            yield from self._streamed(self._source.pieces, self._held_out, size, None)

    def _streamed(
        self, pieces: list[Piece], part: np.ndarray, size: int, random: np.random.Generator | None
    ) -> Iterator[Example]:
        buffer: list[Example] = []
        capacity = max(self._capacity, 2 * size)
        for _, example in self._read(pieces, part, self._at_once):
            buffer.append(example)
            # A batch is held back, so that the epoch does not end on a lone example.
            if len(buffer) == capacity:
                yield from _batches(buffer[:-size], size, random)
                del buffer[:-size]
        yield from _batches(buffer, size, random)

    def _read(
        self, pieces: Sequence[Piece], part: np.ndarray, at_once: int
    ) -> Iterator[tuple[bool, Example]]:
        """The examples whose samples are in `part`, and whether each is held out."""
        source = self._source
        pieces = [p for p in pieces if source.rows_of_sample[p.samples][part[p.samples]].any()]
        task = source.task(partial(_prepared, self._recipe, part))
        for start in range(0, len(pieces), at_once):
            for batches in source.results(task, pieces[start : start + at_once]):
                for batch in batches:
                    yield from self._tiled(*batch)

    def _tiled(
        self, samples: np.ndarray, fields: Example, known: np.ndarray
    ) -> Iterator[tuple[bool, Example]]:
        for (row, sample), (y, x) in product(enumerate(samples), self._tiles):
            if known[row, y, x].any():
                example = Example(*(array[row, ..., y, x] for array in fields))
                if not hasattr(self, "first_inputs"):
                    self.first_inputs = example.inputs.copy()
                yield bool(self._held_out[sample]), example


def _prepared(
    recipe: Recipe, part: np.ndarray, batches: Iterator[Arrays]
) -> list[tuple[np.ndarray, Example, np.ndarray]]:
    """For each batch of rows in `part`: their samples, their fields, and where a target is."""
    prepared = []
    for rows in batches:
        if (inside := part[rows["sample"].ravel()]).any():
            rows = selected(rows, inside)
            inputs, target, weight = recipe.examples(rows)
            known = np.isfinite(target)
            target, weight = (np.where(known, a, 0).astype(np.float32) for a in (target, weight))
            prepared.append((rows["sample"].ravel(), Example(inputs, target, weight), known))
    return prepared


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
