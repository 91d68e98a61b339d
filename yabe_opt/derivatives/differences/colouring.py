"""Group columns that share no row, so that one evaluation serves each group.

Curtis, Powell and Reid, On the estimation of sparse Jacobian matrices (1974).
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ...linalg.matrices import Matrix, Pattern, SparseMatrix
from ...linalg.vectors import Array


def colour_columns(rows: Array, columns: Array, shape: tuple[int, int]) -> Array:
    """Greedy colours for the columns of a pattern; -1 for an empty column."""
    order = np.argsort(columns, kind="stable")
    members = rows[order].tolist()
    ends = np.cumsum(np.bincount(columns, minlength=shape[1])).tolist()
    taken = [0] * shape[0]  # bit k is set once the row has a column of colour k
    colours = [-1] * shape[1]
    start = 0
    for column, end in enumerate(ends):
        if end > start:
            own, used = members[start:end], 0
            for row in own:
                used |= taken[row]
            lowest_free = ~used & (used + 1)
            for row in own:
                taken[row] |= lowest_free
            colours[column] = lowest_free.bit_length() - 1
            start = end
    return np.array(colours, dtype=np.intp)


class Layout:
    """The groups of columns to perturb, and how to read a matrix from their results."""

    def __init__(self, colours: Array, pattern: Pattern | None) -> None:
        self.colours, self.pattern = colours, pattern
        self.count = int(colours.max(initial=-1)) + 1
        self.columns = (colours >= 0).nonzero()[0]
        self.groups: list[int] | list[Array]
        if pattern is None:
            self.groups = self.columns.tolist()
        else:
            self.groups = [(colours == colour).nonzero()[0] for colour in range(self.count)]
            self._slots = colours[pattern.indices] * pattern.shape[0] + pattern.rows()

    @classmethod
    def dense(cls, free: Array) -> Layout:
        """One group for each free variable."""
        return cls(free.cumsum() * free - 1, None)

    @classmethod
    def sparse(cls, pattern: Pattern) -> Layout:
        return cls(colour_columns(pattern.rows(), pattern.indices, pattern.shape), pattern)

    def keys(self) -> Array:
        assert self.pattern is not None
        return self.pattern.keys()

    def with_entries(self, values: Array, factors: Array) -> Matrix:
        """The matrix with these entries, those of column j times factors[j]."""
        if self.pattern is None:
            return values * factors
        return SparseMatrix(self.pattern, values * factors[self.pattern.indices])

    def points(self, x: Array, moved: Array, which: Iterable[int]) -> Iterator[Array]:
        """For each listed group, x with that group's entries taken from `moved`."""
        for number in which:
            group, point = self.groups[number], x.copy()
            point[group] = moved[group]
            yield point

    def unpack(self, table: Array, factors: Array) -> Matrix:
        """The matrix whose column j is factors[j] times its part of a row of `table`."""
        if self.pattern is not None:
            return self.with_entries(table.ravel()[self._slots], factors)
        if self.count == self.colours.size:
            return table.T * factors
        matrix = np.zeros((table.shape[1], self.colours.size))
        matrix[:, self.columns] = table.T * factors[self.columns]
        return matrix
