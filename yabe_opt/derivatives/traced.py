"""A function's Jacobian from its trace, in the place of one that the user gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..linalg.matrices import Matrix, entries, magnitudes
from ..linalg.vectors import EPS, Array, all_finite
from ..problem.calls import UserCall
from ..problem.model import Function, Problem, TraceLost
from ..problem.outputs import MatrixReader, VectorReader
from .tracing import Recording, Untraceable, record

_ROUNDINGS = 64  # of a linear function's terms, within which its value must be the predicted one


class TracedJacobian(UserCall):
    """Each trace is a call of the function itself, and counts as one."""

    is_traced = True

    def __init__(self, function: Function, problem: Problem) -> None:
        assert function.value is not None
        n, name = problem.start.size, f"the trace of {function.name}"
        self._is_objective = function is problem.objective
        read = (
            VectorReader(name, n) if self._is_objective else MatrixReader(name, (function.size, n))
        )
        super().__init__(function.value.call, (), read, problem.meter)
        self.function, self._value = function, function.value
        self._latest: tuple[bytes, Recording | None] = b"", None
        self._linear: tuple[Array, Array, Matrix] | None = None  # a point, its value, the Jacobian

    @property
    def is_linear(self) -> bool:
        return self._linear is not None

    def recording(self, x: Array) -> Recording | None:
        """None where the function is not defined."""
        key, made = x.tobytes(), list[Recording]()
        if key != self._latest[0]:

            def recorded(call: Callable[..., Any], *arguments: Any) -> Any:
                output, recording = record(call, *arguments)
                made.append(recording)
                return output

            self._latest = b"", None  # a tape is large, so let the last one go first
            defined = all_finite(np.atleast_1d(self._value.through(recorded, x)))
            self._latest = key, made[0] if made and defined else None
        return self._latest[1]

    def at(self, x: Array) -> Any:
        if self._linear is not None:
            base, value, matrix = self._linear
            terms = magnitudes(matrix).dot(np.abs(x) + np.abs(base)) + np.abs(value)
            error = np.abs(self._value.at(x) - value - matrix.dot(x - base))
            if np.all(error <= _ROUNDINGS * EPS * terms):
                return matrix
            self._linear = None
        return super().at(x)

    def note_if_linear(self, x: Array, other: Array) -> None:
        """A Jacobian that is the same at two points is kept while the values bear it out."""
        here, there = self.at(x), self.at(other)
        if np.array_equal(entries(here), entries(there)):
            self._linear, self._latest = (x, self._value.at(x), here), (b"", None)

    def products(self, x: Array, weights: Array, steps: Iterable[Array]) -> list[Array]:
        """The change in the gradient of weights . function over each step."""
        base = self._gradient(x, weights)
        return [self._gradient(x + step, weights) - base for step in steps]

    def many(
        self, points: Iterable[Array], size: int, reduce: Callable[[Any], Any] | None = None
    ) -> list[Any]:
        """A tape cannot come back from a worker, so this is always serial."""
        return [self.at(x) if reduce is None else reduce(self.at(x)) for x in points]

    def _gradient(self, x: Array, weights: Array) -> Array:
        recording = self.recording(x)
        self.count += 1
        try:
            return np.full(x.size, np.nan) if recording is None else recording.gradient(weights)
        except Untraceable as reason:
            raise TraceLost(self.function, str(reason)) from None

    def _raw(self, x: Array, key: bytes, more: tuple[Array, ...] = ()) -> Any:
        if self._is_objective:
            return self._gradient(x, np.ones(1))
        recording = self.recording(x)
        self.count += 1
        try:
            return self.read.undefined() if recording is None else recording.jacobian()
        except Untraceable as reason:
            raise TraceLost(self.function, str(reason)) from None
