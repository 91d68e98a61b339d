"""Keep a Jacobian for as long as the function's values bear it out.

A linear function's always do. For a separable function, the last two Jacobians also show how each
entry changes with its variable, and a quadratic one's values bear that out too.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ...linalg.matrices import Matrix, SparseMatrix, entries, magnitudes
from ...linalg.vectors import Array, norm_inf

_MARGIN = 4  # over the likely error
_MOST_MISSES = 2  # in a row; after one, the function may be linear in pieces
_TELLING = 100  # difference steps, over which the change in an entry is more than its error
_LONG_WAY = 1e5  # likewise, over which any bend that matters would show


@dataclass(slots=True)
class _Anchor:
    """The last point where the Jacobian held, and the steps that it was differenced with."""

    x: Array
    value: Array
    steps: Array


def _by_entry(matrix: Matrix, per_variable: Array) -> Array:
    return per_variable if isinstance(matrix, np.ndarray) else per_variable[matrix.pattern.indices]


class KeptJacobian:
    """The Jacobian at the last point."""

    def __init__(self, precision: float) -> None:
        self._precision = precision
        self.matrix: Matrix = np.empty((0, 0))
        self.carried = False  # whether it was differenced at an earlier point
        self.linear = False  # whether it has held, unchanged, over a long way
        self.separable = False
        self._anchor: _Anchor | None = None
        self._rates: Array | None = None  # of change of each entry
        self._misses = 0

    def take(self, matrix: Matrix, x: Array, value: Array, steps: Array) -> None:
        """Start from a Jacobian that was differenced at x."""
        old, anchor, self._rates = self.matrix, self._anchor, None
        if self.separable and anchor is not None and entries(old).shape == entries(matrix).shape:
            move = x - anchor.x
            per_move = np.where(np.abs(move) > _TELLING * steps, 1 / move, 0.0)
            self._rates = (entries(matrix) - entries(old)) * _by_entry(matrix, per_move)
            self._misses = 0
        self.matrix, self.carried, self.linear = matrix, False, False
        self._anchor = _Anchor(x, value, steps) if self._misses < _MOST_MISSES else None

    def carry_to(self, x: Array, value: Array) -> bool:
        """Move on to x, if the value there is the predicted one."""
        anchor = self._anchor
        if anchor is None:
            return False
        if not self.predicts(x, value):
            self._misses += 1
            return False
        move = x - anchor.x
        self.matrix = self._after(move)
        if not self.linear and self._rates is None:
            self.linear = norm_inf(move / anchor.steps) > _LONG_WAY
        anchor.x, anchor.value, self._misses, self.carried = x, value, 0, True
        return True

    def predicts(self, x: Array, value: Array) -> bool:
        """Whether the value at x is the predicted one, to within the error of the differences."""
        anchor = self._anchor
        if anchor is None:
            return False
        move = x - anchor.x
        in_steps = move / anchor.steps
        mean = self.matrix if self._rates is None else self._after(0.5 * move)
        terms = magnitudes(mean).dot(np.abs(x) + np.abs(move)) + np.abs(anchor.value)
        terms *= _MARGIN * self._precision * (1 + sqrt(in_steps.dot(in_steps)))
        agrees = np.abs(value - anchor.value - mean.dot(move)) <= terms
        return np.count_nonzero(agrees) == agrees.size

    def drop(self) -> None:
        """Difference anew at the next point."""
        self._anchor = None

    def distrust(self) -> None:
        """Difference anew at every point: the function bends in directions that no step took."""
        self._anchor, self._misses = None, _MOST_MISSES

    def _after(self, move: Array) -> Matrix:
        matrix = self.matrix
        if self._rates is None:
            return matrix
        values = entries(matrix) + self._rates * _by_entry(matrix, move)
        return values if isinstance(matrix, np.ndarray) else SparseMatrix(matrix.pattern, values)
