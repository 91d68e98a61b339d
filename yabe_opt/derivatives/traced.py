"""A function's Jacobian from its trace, in the place of one that the user gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..linalg.matrices import Matrix, entries, magnitudes
from ..linalg.vectors import EPS, Array, all_finite, norm_inf, scattered
from ..problem.calls import UserCall
from ..problem.model import Function, Problem, TraceLost
from ..problem.outputs import MatrixReader, VectorReader
from ..problem.status import LimitReached
from .hessians.coloured import TooDense, weighted_gradient
from .trace_check import DISAGREES, fault
from .tracing import Recording, Untraceable, record

_ROUNDINGS = 64  # of a linear function's terms, within which its value must be the predicted one
_SAME = 1e-9  # relatively, of two derivatives
_ASIDE = 1e-5  # the relative step to where a new tape must give the function's value too


class TracedJacobian(UserCall):
    """One tape serves wherever it gives the function's value. Elsewhere a new one is recorded.

    A recording is a call of the function itself, and counts as one.
    """

    is_traced = True

    def __init__(self, function: Function, problem: Problem) -> None:
        assert function.value is not None
        n, name = problem.start.size, f"the trace of {function.name}"
        self._is_objective = function is problem.objective
        read = (
            VectorReader(name, n) if self._is_objective else MatrixReader(name, (function.size, n))
        )
        super().__init__(function.value.call, (), read, problem.meter)
        self.function, self._value, self._problem = function, function.value, problem
        self.recording: Recording | None = None
        self._stands_at = b""  # the key of the point where the recording does
        self._is_checking, self._reuses = False, True
        self._linear: tuple[Array, Array, Matrix] | None = None  # a point, its value, the Jacobian

    @property
    def is_linear(self) -> bool:
        return self._linear is not None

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
            self._linear = x, self._value.at(x), here

    def fault(self, x: Array) -> str:
        """Why plain evaluations do not confirm the derivatives near x. Empty if they do."""
        was_checking, self._is_checking = self._is_checking, True
        try:
            reason = fault(self._problem, self.function, x)
        finally:
            self._is_checking = was_checking
        return self.recording.suspect if reason == DISAGREES and self.recording else reason

    def was_stale(self, x: Array) -> bool:
        """Check the trace near x. If the derivative at x changes, no tape is reused from now on.

        Two branches can have one value and different slopes, as where a variable is at 0.
        """
        used, recording = self.at(x), self.recording
        if reason := self.fault(x):
            raise TraceLost(self.function, reason)
        if self.recording is recording or not self._reuses:
            return False
        self._reuses, self._linear, self._stands_at = False, None, b""
        self.forget()
        weights = scattered(self.function.size, 72)
        old, new = (weighted_gradient(own, weights) for own in (used, self.at(x)))
        self._reuses = norm_inf(new - old) <= _SAME * norm_inf(new)
        return not self._reuses

    def products(self, x: Array, weights: Array, steps: Iterable[Array]) -> list[Array]:
        """The change in the gradient of weights . function over each step, on the branch at x."""
        undefined = np.full(x.size, np.nan)
        try:
            if (recording := self._recording_at(x)) is None:
                return [undefined for _ in steps]
            if recording.is_dear:
                raise TooDense
            base, changes, self._stands_at = recording.gradient(weights), [], b""
            for step in steps:
                self.meter.check_time()
                self.count += 1
                moved = recording.move_to(x + step)
                changes.append(recording.gradient(weights) - base if moved else undefined)
        except Untraceable as reason:
            raise TraceLost(self.function, str(reason)) from None
        return changes

    def many(
        self, points: Iterable[Array], size: int, reduce: Callable[[Any], Any] | None = None
    ) -> list[Any]:
        """A tape cannot come back from a worker, so this is always serial."""
        return [self.at(x) if reduce is None else reduce(self.at(x)) for x in points]

    def _raw(self, x: Array, key: bytes, more: tuple[Array, ...] = ()) -> Any:
        self.count += 1
        try:
            if (recording := self._recording_at(x)) is None:
                return self.read.undefined()
            return recording.gradient() if self._is_objective else recording.jacobian()
        except Untraceable as reason:
            raise TraceLost(self.function, str(reason)) from None

    def _recording_at(self, x: Array) -> Recording | None:
        """None where the function is not defined."""
        key = self.meter.key(x)
        if key != self._stands_at:
            self._stands_at = b""
            if not (self._reuses and self._replays(x)):
                if self.recording is not None and not _is_finite(self._value.at(x)):
                    return None
                is_first = self.recording is None  # and then it is checked anyway
                if not self._record(x):
                    return None
                if not (is_first or self._is_checking):
                    self._confirm(x)
            self._stands_at = key
        return self.recording

    def _replays(self, x: Array) -> bool:
        return self.recording is not None and self.recording.move_to(x, self._value.at(x))

    def _record(self, x: Array) -> bool:
        """False if the function is not defined at x."""
        made: list[Recording] = []

        def recorded(call: Callable[..., Any], *arguments: Any) -> Any:
            output, recording = record(call, *arguments)
            made.append(recording)
            return output

        self.recording = None  # a tape is large, so let the last one go first
        try:
            value = self._value.through(recorded, x)
        except (LimitReached, TraceLost):
            raise
        except Exception as error:
            self._blame(error, lambda: self._value.through(recorded, x), x)
            raise
        if not (made and _is_finite(value)):
            if _is_finite(self._value.through(_plainly, x)):
                raise Untraceable(f"it is undefined only when traced ({self.meter.last_error})")
            return False
        self.recording = made[0]
        if self.recording.is_constant and not self.count > 1:
            raise Untraceable(self.recording.suspect)
        self.read.precision = self.recording.precision
        return True

    def _blame(self, error: Exception, again: Callable[[], Any], x: Array) -> None:
        """Give up the trace if the error comes with it, and only with it."""
        self._value.through(_plainly, x)
        try:
            again()
        except type(error):
            raise Untraceable(f"it raises {error!r} only when traced") from None

    def _confirm(self, x: Array) -> None:
        """A new tape is needed on a new branch, but also where x has got past the hooks."""
        problem, recording = self._problem, self.recording
        assert recording is not None
        aside = problem.moved(x, _ASIDE * problem.sizes(x) * scattered(x.size, 71))
        with self.meter.probing():
            holds = problem.allows(aside) and self._replays(aside)
        if not holds and (reason := self.fault(x)):  # that check steps off a kink first
            raise Untraceable(reason)
        self._stands_at = b""
        if not (self._replays(x) or self._record(x)):
            raise Untraceable(recording.suspect)


def _plainly(call: Callable[..., Any], *arguments: Any) -> Any:
    return call(*arguments)


def _is_finite(value: Any) -> bool:
    return all_finite(np.atleast_1d(value))
