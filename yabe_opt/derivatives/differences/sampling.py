"""A function's values at the points that differencing asks for."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...linalg.vectors import Array
from ...problem.model import Function, Problem


class Sampler:
    """Gives a row of values for each point."""

    def __init__(self, function: Function, problem: Problem) -> None:
        assert function.value is not None
        self.function, self.call, self.problem = function, function.value, problem
        self._guarded = function is problem.objective and problem.guarded is not None

    def values(self, points: Iterable[Array]) -> Array:
        """NaN where the objective may not be called."""
        if not self._guarded:
            return self.unguarded(points)
        listed = list(points)
        allowed = [self.problem.allows(x) for x in listed]
        table = np.full((len(listed), 1), np.nan)
        table[allowed] = self.unguarded(x for x, ok in zip(listed, allowed, strict=True) if ok)
        return table

    def unguarded(self, points: Iterable[Array]) -> Array:
        """Also where a `keep_feasible` row is broken."""
        values = self.call.many(points, self.problem.start.size)
        return np.array(values).reshape(len(values), self.function.size)
