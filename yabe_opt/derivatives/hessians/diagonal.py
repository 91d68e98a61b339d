"""The Hessian of separable functions, which is diagonal."""

from __future__ import annotations

import numpy as np

from ...linalg.matrices import DiagonalMaker, SymmetricMatrix
from ...linalg.vectors import Array

_SHORTEST = 1e-7  # scaled step in a variable; over less, its slope changes by noise alone
_LEARNING, _MISSED = 2, 0.5  # updates; and a share of the change in the gradient
_FLATTEST = 1e-6  # entry, since the methods take a learnt matrix to be positive definite


class DiagonalSecant:
    """Each step gives every entry: it is the secant method, variable by variable."""

    def __init__(self, n: int, dense: bool, first: float) -> None:
        self._make, self._entries = DiagonalMaker(n, dense), np.full(n, first)
        self.updates = 0

    @property
    def matrix(self) -> Array | SymmetricMatrix:
        return self._make(self._entries)

    def is_doubtful(self, s: Array, y: Array) -> bool:
        """Whether a step contradicts the matrix, after it has had time to learn."""
        error = np.abs((y - self._entries * s) * s).sum()
        return self.updates >= _LEARNING and bool(error > _MISSED * np.abs(y * s).sum() > 0)

    def update(self, s: Array, y: Array) -> None:
        telling = (np.abs(s) > _SHORTEST) & np.isfinite(y)
        self._entries = np.where(telling, np.maximum(np.abs(y / s), _FLATTEST), self._entries)
        self.updates += 1
