"""The functions' values at the points that differencing asks for."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...linalg.vectors import Array
from ...problem.calls import SHORT, batches
from ...problem.model import Function, Problem


class Sampler:
    """Gives a row for each point: the outputs of its functions, which it calls in turn."""

    def __init__(self, functions: list[Function], problem: Problem) -> None:
        self.problem = problem
        self.calls = [function.value for function in functions if function.value is not None]
        self.size = sum(function.size for function in functions)
        self._has_objective = functions[0] is problem.objective

    def values(self, points: Iterable[Array]) -> Array:
        """NaN where the objective may not be called."""
        if not (self._has_objective and self.problem.guards):
            return self.unguarded(points)
        listed = list(points)
        allowed = [self.problem.allows(x) for x in listed]
        table = np.full((len(listed), self.size), np.nan)
        table[allowed] = self.unguarded(x for x, ok in zip(listed, allowed, strict=True) if ok)
        return table

    def probed(self, points: Iterable[Array]) -> Array:
        """`values` far from any iterate, where the functions need not be defined."""
        with self.problem.meter.probing():
            return self.values(points)

    def unguarded(self, points: Iterable[Array]) -> Array:
        """Also where a `keep_feasible` row is broken."""
        n, calls, meter = self.problem.start.size, self.calls, self.problem.meter
        if len(calls) == 1:
            return np.array(calls[0].many(points, n)).reshape(-1, self.size)
        if meter.spread is None:
            return self._in_turn(points)
        columns: list[list[Array]] = [[] for _ in calls]
        for batch in batches(points, n):
            for column, call in zip(columns, calls, strict=True):
                led = self._has_objective or call is not calls[0]
                column += call.in_parallel(batch, () if led else call.follows)
        if not columns[0]:
            return np.empty((0, self.size))
        return np.concatenate([np.array(column).reshape(len(column), -1) for column in columns], 1)

    def _in_turn(self, points: Iterable[Array]) -> Array:
        short, outputs = self.problem.start.size <= SHORT, []
        evaluators = [call.at if short else call.fresh for call in self.calls]
        for x in points:
            for evaluate in evaluators:
                outputs.append(evaluate(x))
        if not (outputs and self._has_objective):
            return np.concatenate([np.empty(0), *outputs]).reshape(-1, self.size)
        # The objective's values are numbers, and the others' are arrays.
        count = len(evaluators)
        table = np.empty((len(outputs) // count, self.size))
        table[:, 0] = outputs[::count]
        del outputs[::count]
        table[:, 1:] = np.concatenate(outputs).reshape(len(table), -1)
        return table
