"""The user's functions as one vector function, evaluated at many points to fill a table.

At each point the objective is called first, as SLSQP does, since a constraint may read what it
stored. The checks that a single call pays for are made once for the table, where they can be.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..linalg.vectors import Array
from .calls import UserCall, batches
from .domain import Undefined
from .float_errors import FLOAT_ERRORS
from .model import Function, Problem
from .status import LimitReached, Status


class Evaluator:
    """Some of a problem's functions. `outputs` says which entries of (f, c) they give."""

    def __init__(self, problem: Problem, functions: list[Function]) -> None:
        assert problem.objective.value is not None
        self.problem, self.functions = problem, functions
        self._objective = problem.objective.value
        self._has_objective = functions[0] is problem.objective
        self._calls = [function.value for function in functions if function.value is not None]
        self.spans: list[slice] = []  # of each function, in a row of the table
        outputs, self.size = list[int](), 0
        for function in functions:
            self.spans.append(slice(self.size, self.size + function.size))
            own, self.size = problem.outputs_of(function), self.size + function.size
            outputs += range(own.start, own.stop)
        self.outputs = np.array(outputs, dtype=np.intp)
        self._loss = functions[0].loss  # if there is one, a row has the residuals in place of f

    def row_at(self, x: Array, values: Array) -> Array:
        """The row for a point where (f, c) has these values."""
        if self._loss is None:
            return values[self.outputs]
        return np.concatenate((self._objective.at(x), values[self.outputs[1:]]))

    def table(self, points: Iterable[Array], guarded: bool = True) -> Array:
        """A row of values for each point; if `guarded`, NaN where `keep_feasible` bars f."""
        problem = self.problem
        if guarded and self._has_objective and problem.guards:
            listed = list(points)
            allowed = [problem.allows(x) for x in listed]
            table = np.full((len(listed), self.size), np.nan)
            table[allowed] = self.table((x for x in listed if problem.allows(x)), guarded=False)
            return table
        if problem.meter.spread is not None and not any(f.jacobian for f in self.functions):
            rows = self._in_parallel(points)
        elif self._has_objective and not self._objective.lags:
            rows = self._in_turn(points)
        else:
            rows = [np.hstack([self._output(call, x) for call in self._calls]) for x in points]
        return np.array(rows).reshape(len(rows), self.size)

    def probe(self, points: Iterable[Array]) -> Array:
        """The table at points that no step asked for, where any error counts as NaN."""
        with self.problem.meter.probing():
            return self.table(points)

    def probe_outputs(self, points: Iterable[Array]) -> Array:
        """Likewise, with a column for each of `outputs`: so a fit's residuals give way to f."""
        if self._loss is None:
            return self.probe(points)
        count, rows = self.spans[0].stop, map(self.probe, batches(points, self.size))
        cost = self._loss.cost
        return np.array([[cost(row[:count]), *row[count:]] for table in rows for row in table])

    @staticmethod
    def _output(call: UserCall, x: Array) -> Array | float:
        return call.at(x) if call.lags else call.fresh(x)

    def _in_turn(self, points: Iterable[Array]) -> list[Array]:
        """The loop in which a solve without derivatives spends most of its time."""
        meter, objective, rows = self.problem.meter, self._objective, list[Array]()
        members = [
            (call, call.call, call.args, span, span.start if span.stop == span.start + 1 else None)
            for call, span in zip(self._calls, self.spans, strict=True)
        ]
        started, token, last = meter.now(), FLOAT_ERRORS.set(meter.users_errors), b""
        try:
            for x in points:
                if objective.count >= objective.limit:
                    raise LimitReached(Status.EVALUATION_LIMIT)
                meter.check_time()
                rows.append(row := np.empty(self.size))
                for call, function, args, span, scalar in members:
                    call.count += 1
                    try:
                        value = function(x.copy(), *args)
                    except Exception as error:
                        if not call.is_about_the_point(error, x):
                            raise
                        value = call.undefined(Undefined.after(error))
                    if scalar is not None and isinstance(value, float):
                        row[scalar] = value
                    else:
                        row[span] = call.read(value)
            last = x.tobytes() if rows else last
        finally:
            meter.users_errors = FLOAT_ERRORS.get()
            FLOAT_ERRORS.reset(token)
            meter.seconds_inside += meter.now() - started
            for call in self._calls if rows else ():
                call.last = last
        return rows

    def _in_parallel(self, points: Iterable[Array]) -> list[Array]:
        rows: list[Array] = []
        for batch in batches(points, self.problem.start.size):
            columns = [
                call.in_parallel(batch, call.follows if call is self._calls[0] else ())
                for call in self._calls
            ]
            rows += map(np.hstack, zip(*columns, strict=True))
        return rows
