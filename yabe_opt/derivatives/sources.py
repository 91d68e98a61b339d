"""Which functions get their derivatives from a trace, and why the others do not."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ..linalg.matrices import Matrix, SparseMatrix
from ..linalg.vectors import Array
from ..problem.model import Function, Problem, TraceLost
from .differences.steps import DifferenceSettings
from .trace_check import beside

if TYPE_CHECKING:
    from .traced import TracedJacobian

# A replay costs 2 to 6 evaluations, and differences one for each variable. From here that pays for
# the recording and the checks too, unless workers share the differences.
_TRACE_FROM, _WITH_WORKERS = 15, 41
# Rows with this few entries are cheaper by coloured differences. But beyond this many variables
# they tend to form a long chain, which magnifies the differences' errors.
_FEW_COLOURS, _LONG_CHAIN = 2, 400


class Sources:
    """A traced function has a `TracedJacobian` for as long as that can be trusted."""

    def __init__(self, problem: Problem, settings: DifferenceSettings, trace: bool | str) -> None:
        self._problem, self.settings, self._trace = problem, settings, trace
        self.traced: dict[Function, TracedJacobian] = {}
        self.obstacles: dict[Function, str] = {}  # of those that were tried
        self._passed_over: dict[Function, str] = {}

    def begin(self) -> None:
        """Trace each function that may gain by it, and keep the traces that pass the check."""
        problem = self._problem
        for function in problem.functions:
            if function.jacobian is not None or function.matrix is not None:
                continue
            reason = self._reason_not_to(function)
            if reason:
                self._passed_over[function] = reason
            else:
                self._try(function)

    def verify(self, x: Array) -> bool:
        """Raise `TraceLost` unless the values near x confirm every trace.

        False if one had the right value at x from another branch, and so a wrong derivative.
        """
        stale = [traced.was_stale(x) for traced in self.traced.values()]
        return not any(stale)

    def give_up(self, lost: TraceLost) -> None:
        lost.function.jacobian, self.obstacles[lost.function] = None, str(lost)
        del self.traced[lost.function]

    def release(self) -> None:
        """Let go of the tapes. Each refers back to its function, so only the collector would."""
        for function in self._problem.functions:
            if not function.has_given_jacobian:
                function.jacobian = None

    def shortfalls(self) -> Iterator[str]:
        """What a user who asked for traces has not got."""
        for function, obstacle in self.obstacles.items():
            yield f"{function.name} was differenced and not traced, since {obstacle}."
        for function, traced in self.traced.items():
            recording = traced.recorder.recording
            if recording is not None and (call := recording.wholly_differenced):
                yield f"{function.name} was differenced within its trace, for {call}."

    def describe(self) -> dict[str, str]:
        """Where each function's derivatives came from. A run of like constraints is one entry."""
        sources = {"fun": self._source(self._problem.objective)}
        for source, run in groupby(self._problem.constraints, self._source):
            names = [name for function in run for name in function.names]
            sources[names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"] = source
        return sources

    def _source(self, function: Function) -> str:
        if function in self.traced:
            return "traced"
        if function.jacobian is not None or function.matrix is not None:
            return "given"
        if function in self.obstacles:
            return f"differences, since {self.obstacles[function]}"
        return f"differences, {self._passed_over.get(function, 'as no trace was begun')}"

    def _reason_not_to(self, function: Function) -> str:
        settings, problem = self.settings, self._problem
        choices = (
            settings.relative_step, settings.absolute_step, function.scheme, function.relative_step,
            function.sparsity,
        )  # fmt: skip
        if not self._trace or settings.scheme != "auto" or any(c is not None for c in choices):
            return "as the options ask"
        if self._trace is True:
            return ""
        least = _TRACE_FROM if problem.meter.spread is None else _WITH_WORKERS
        if function.loss is not None:  # its replay is a sparse product for each operation
            least = max(least, int(2 * function.size**0.5))
        if problem.meter.journal is not None and problem.start.size <= _LONG_CHAIN:
            return "which a checkpoint can replay"
        if np.count_nonzero(problem.free) < least:
            return "which are cheaper for so few variables"
        if function is not problem.objective and problem.objective.jacobian is None:
            return "at the points that those of fun need anyway"
        return ""

    def _try(self, function: Function) -> None:
        from .traced import TracedJacobian  # here, so that small problems load no tracer

        problem, x = self._problem, self._problem.start
        traced = TracedJacobian(function, problem, must_pay=self._trace is not True)
        function.jacobian = self.traced[function] = traced
        try:
            jacobian = traced.at(x)
            if problem.allows(other := beside(problem, x, 0)):
                with problem.meter.probing():
                    traced.note_if_linear(x, other)
            if self._trace is not True and not traced.is_linear and _has_short_rows(jacobian):
                self._passed_over[function] = "which are cheaper for so sparse a Jacobian"
                function.jacobian = None
                del self.traced[function]
            else:
                traced.check(x)
        except TraceLost as lost:
            self.give_up(lost)


def _has_short_rows(jacobian: Matrix) -> bool:
    """Whether a few evaluations would give the whole Jacobian."""
    if not isinstance(jacobian, SparseMatrix) or jacobian.shape[1] > _LONG_CHAIN:
        return False
    return bool(np.diff(jacobian.pattern.indptr).max() <= _FEW_COLOURS)
