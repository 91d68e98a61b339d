"""A function's Jacobian from its trace, in the place of one that the user gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..linalg.matrices import Matrix, entries, magnitudes
from ..linalg.vectors import EPS, Array, norm_inf, scattered
from ..problem.calls import UserCall
from ..problem.model import Function, Problem, TraceLost
from ..problem.outputs import MatrixReader, VectorReader
from .hessians.coloured import TooDense, weighted_gradient
from .recorder import Recorder
from .trace_check import beside, is_confirmed
from .tracing import Recording, Untraceable

_ROUNDINGS = 64  # of a linear function's terms, within which its value must be the predicted one
_TRIES = 3  # of the check, since a step may cross a kink or leave the domain
_SAME = 1e-9  # relatively, of two derivatives


class _Linear:
    """A function that has had one Jacobian everywhere so far."""

    def __init__(self, x: Array, value: Any, matrix: Matrix) -> None:
        self._x, self._value, self.matrix = x, value, matrix
        self._sizes = magnitudes(matrix)
        self._terms = self._sizes.dot(np.abs(x)) + np.abs(value)

    def predicts(self, x: Array, value: Any) -> bool:
        error = np.abs(value - self._value - self.matrix.dot(x - self._x))
        return bool((error <= _ROUNDINGS * EPS * (self._terms + self._sizes.dot(np.abs(x)))).all())


class TracedJacobian(UserCall):
    is_traced = True

    def __init__(self, function: Function, problem: Problem, must_pay: bool) -> None:
        assert function.value is not None
        n, name = problem.start.size, f"the trace of {function.name}"
        self._is_scalar = function is problem.objective and function.loss is None
        read = VectorReader(name, n) if self._is_scalar else MatrixReader(name, (function.size, n))
        super().__init__(function.value.call, (), read, problem.meter)
        self.function, self._value, self._problem = function, function.value, problem
        self.recorder = Recorder(function.value, problem, must_pay)
        self._linear: _Linear | None = None

    @property
    def is_linear(self) -> bool:
        return self._linear is not None

    def at(self, x: Array) -> Any:
        if self._linear is not None:
            if self._linear.predicts(x, self._value.at(x)):
                return self._linear.matrix
            self._linear = None
        return super().at(x)

    def note_if_linear(self, x: Array, other: Array) -> None:
        """A Jacobian that is the same at two points is kept while the values bear it out."""
        here, there = self.at(x), self.at(other)
        if np.array_equal(entries(here), entries(there)):
            self._linear = _Linear(x, self._value.at(x), here)

    def check(self, x: Array) -> None:
        """Raise `TraceLost` unless the values near x confirm the derivatives."""
        problem, recording = self._problem, None
        for point in (beside(problem, x, seed) for seed in range(_TRIES)):
            if not problem.allows(point):
                continue
            with self.meter.probing():
                jacobian = self.at(point)
                if self.is_linear:  # its value there has just borne that out
                    return
                recording = self._recording_at(point)
            if recording is not None and is_confirmed(problem, recording, point, jacobian):
                return
        reason = "its values do not confirm its traced derivative"
        raise TraceLost(self.function, f"{reason}, {recording.where}" if recording else reason)

    def was_stale(self, x: Array) -> bool:
        """Check the trace. If its derivative at x was wrong, no tape is reused from now on.

        Two branches can have one value and different gradients, as where a variable is at 0.
        """
        used, recording = self.at(x), self.recorder.recording
        self.check(x)
        if self.recorder.recording is recording or not self.recorder.reuses:
            return False
        self.recorder.reuses, self._linear = False, None
        self.forget()
        weights = scattered(self.function.size)
        old, new = (weighted_gradient(own, weights) for own in (used, self.at(x)))
        self.recorder.reuses = norm_inf(new - old) <= _SAME * norm_inf(new)
        return not self.recorder.reuses

    def products(self, x: Array, weights: Array, steps: Iterable[Array]) -> list[Array]:
        """The change in the gradient of weights . function over each step, on the branch at x."""
        undefined = np.full(x.size, np.nan)
        try:
            if (recording := self.recorder.at(x)) is None:
                return [undefined for _ in steps]
            if recording.is_dear:
                raise TooDense
            base, changes = recording.gradient(weights), []
            for step in steps:
                self.meter.check_time()
                self.count += 1
                moved = recording.move_to(x + step)
                changes.append(recording.gradient(weights) - base if moved else undefined)
        except Untraceable as reason:
            raise TraceLost(self.function, str(reason)) from None
        return changes

    def many(self, points: Iterable[Array], size: int, reduce: Callable[[Any], Any]) -> list[Any]:
        """A tape cannot come back from a worker, so this is always serial."""
        return [reduce(self.at(x)) for x in points]

    def _raw(self, x: Array, key: bytes, more: tuple[Array, ...] = ()) -> Any:
        self.count += 1
        try:
            if (recording := self.recorder.at(x)) is None:
                return self.read.undefined()
            self.read.precision = recording.precision
            return recording.gradient() if self._is_scalar else recording.jacobian()
        except Untraceable as reason:
            raise TraceLost(self.function, str(reason)) from None

    def _recording_at(self, x: Array) -> Recording | None:
        try:
            return self.recorder.at(x)
        except Untraceable as reason:
            raise TraceLost(self.function, str(reason)) from None
