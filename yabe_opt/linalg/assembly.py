"""Gather the blocks that the user's functions return into one scaled matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .matrices import Matrix, Pattern, SparseMatrix, SymmetricMatrix, full_pattern
from .vectors import Array, sorted_union


@dataclass
class Axis:
    """Which of `size` rows or columns are kept, in which order, and how each is scaled."""

    size: int
    kept: Array | None  # None keeps all, in order
    scale: Array | None  # of the kept ones; None is 1

    def __len__(self) -> int:
        return self.size if self.kept is None else self.kept.size

    def select(self, v: Array) -> Array:
        """The kept entries of a vector, unscaled."""
        return v if self.kept is None else v[self.kept]

    def restrict(self, v: Array) -> Array:
        """The kept entries of a vector, times the scale."""
        if self.kept is not None:
            v = v[self.kept]
        return v if self.scale is None else v * self.scale

    def extend(self, v: Array, rest: Array | None = None) -> Array:
        """The transpose of `restrict`; dropped entries come from `rest`, or are zero."""
        if self.scale is not None:
            v = v * self.scale
        if self.kept is None:
            return v
        full = np.zeros(self.size) if rest is None else rest.copy()
        full[self.kept] = v
        return full

    def relabel(self, indices: Array) -> Array:
        """The new index of each old one, -1 where it is dropped."""
        if self.kept is None:
            return indices
        place = np.full(self.size, -1)
        place[self.kept] = np.arange(self.kept.size)
        return place[indices]


@dataclass
class _Route:
    """Where the values of one block go."""

    source: Pattern | None  # None for a dense block
    taken: Array | None
    weights: Array | None
    slots: Array | None  # None when they fill the whole target, in order

    def carry(self, values: Array) -> Array:
        """The block's values, selected and scaled, with at most one new array."""
        if self.taken is None:
            return values if self.weights is None else values * self.weights
        values = values[self.taken]
        if self.weights is not None:
            values *= self.weights
        return values


class Assembler:
    """Sums blocks into a matrix. Its sparse pattern only grows, so analyses are seldom redone."""

    def __init__(self, rows: Axis, columns: Axis, symmetric: bool = False) -> None:
        self.rows, self.columns, self.symmetric = rows, columns, symmetric
        self.shape = (len(rows), len(columns))
        self.pattern: Pattern | None = None
        self._routes: list[_Route] = []
        self._weights: Array | None = None
        self._scaled = rows.scale is not None or columns.scale is not None

    def dense(self, matrix: Array) -> Array:
        """Select and scale the rows and columns of a whole dense matrix."""
        if self.rows.kept is not None:
            matrix = matrix.take(self.rows.kept, 0)
        if self.columns.kept is not None:
            matrix = matrix.take(self.columns.kept, 1)
        if not self._scaled:
            return matrix
        if self._weights is None:
            left = np.ones(self.shape[0]) if self.rows.scale is None else self.rows.scale
            right = 1.0 if self.columns.scale is None else self.columns.scale
            self._weights = left[:, None] * right
        return matrix * self._weights

    def sparse(self, blocks: list[Matrix], offsets: list[int]) -> SparseMatrix:
        """Add up blocks, each starting at the row in `offsets`."""
        sources = [None if isinstance(block, np.ndarray) else block.pattern for block in blocks]
        if self.pattern is None or sources != [route.source for route in self._routes]:
            self._plan(blocks, sources, offsets)
        assert self.pattern is not None
        data: Array | None = None
        for block, route in zip(blocks, self._routes, strict=True):
            values = route.carry(block.ravel() if isinstance(block, np.ndarray) else block.data)
            if route.slots is None and len(blocks) == 1:
                data = values
                continue
            data = np.zeros(self.pattern.size) if data is None else data
            if route.slots is None:
                data += values
            else:
                np.add.at(data, route.slots, values)
        data = np.zeros(self.pattern.size) if data is None else data
        return (SymmetricMatrix if self.symmetric else SparseMatrix)(self.pattern, data)

    def _plan(
        self, blocks: list[Matrix], sources: list[Pattern | None], offsets: list[int]
    ) -> None:
        self._routes, wanted = [], []
        for block, source, offset in zip(blocks, sources, offsets, strict=True):
            pattern = source or full_pattern(*block.shape)
            rows = self.rows.relabel(pattern.rows() + offset)
            columns = self.columns.relabel(pattern.indices)
            keep = (columns >= 0) & (rows >= (columns if self.symmetric else 0))
            # A mask is an eighth of the size of an index, and as quick when it is mostly true.
            share = np.count_nonzero(keep) / max(keep.size, 1)
            taken = None if keep.all() else keep if share > 0.95 else np.flatnonzero(keep)
            if taken is not None:
                rows, columns = rows[taken], columns[taken]
            weights = None if self.rows.scale is None else self.rows.scale[rows]
            if self.columns.scale is not None:
                weights = self.columns.scale[columns] * (1.0 if weights is None else weights)
            if weights is not None and weights.size and weights.min() == weights.max():
                weights = weights[:1].copy()
            self._routes.append(_Route(source, taken, weights, None))
            wanted.append(rows * self.shape[1] + columns)
        if self.pattern is not None:
            known = self.pattern.keys()
        else:
            known = np.arange(self.shape[0] if self.symmetric else 0) * (self.shape[1] + 1)
        keys = sorted_union([known, *wanted])
        if self.pattern is None or keys.size > known.size:
            self.pattern = Pattern.from_keys(self.shape, keys)
        for route, own in zip(self._routes, wanted, strict=True):
            if not np.array_equal(own, keys):
                route.slots = np.searchsorted(keys, own)
