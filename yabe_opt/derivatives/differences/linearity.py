"""Keep a Jacobian for as long as the function's values bear it out, as a linear one's always do."""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...linalg.matrices import Matrix, magnitudes
from ...linalg.vectors import Array

_MARGIN = 4  # over the likely error
_MOST_MISSES = 2  # in a row; after one, the function may be linear in pieces


class KeptJacobian:
    """The last Jacobian that was differenced, and the last point where it held."""

    def __init__(self, precision: float) -> None:
        self._precision = precision
        self.matrix: Matrix = np.empty((0, 0))
        self.carried = False  # whether it was differenced at another point than the last
        self._anchor: tuple[Array, Array, Array] | None = None  # x, the value, and the steps
        self._misses = 0

    def take(self, matrix: Matrix, x: Array, value: Array, steps: Array) -> None:
        self.matrix, self.carried = matrix, False
        self._anchor = (x, value, steps) if self._misses < _MOST_MISSES else None

    def carry_to(self, x: Array, value: Array) -> bool:
        """Move on to x, if the Jacobian predicts the value there."""
        if self._anchor is None:
            return False
        if not self.predicts(x, value):
            self._misses += 1
            return False
        self._anchor, self._misses, self.carried = (x, value, self._anchor[2]), 0, True
        return True

    def predicts(self, x: Array, value: Array) -> bool:
        """Whether the value at x is the linear one, to within the error of the differences."""
        if self._anchor is None:
            return False
        old_x, old_value, steps = self._anchor
        move = x - old_x
        in_steps = move / steps
        terms = magnitudes(self.matrix).dot(np.abs(x) + np.abs(old_x)) + np.abs(old_value)
        allowed = terms * (_MARGIN * self._precision * (1 + sqrt(in_steps.dot(in_steps))))
        agrees = np.abs(value - old_value - self.matrix.dot(move)) <= allowed
        return np.count_nonzero(agrees) == agrees.size

    def drop(self) -> None:
        """Difference anew at the next point."""
        self._anchor = None

    def distrust(self) -> None:
        """Difference anew at every point: the function bends in directions that no step took."""
        self._anchor, self._misses = None, _MOST_MISSES
