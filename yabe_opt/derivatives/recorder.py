"""One tape serves wherever it gives the function's value. Elsewhere a new one is recorded."""

from __future__ import annotations

import operator
from collections.abc import Callable
from math import inf, isfinite
from typing import Any

import numpy as np

from ..linalg.vectors import Array, all_finite, scattered
from ..problem.calls import UserCall
from ..problem.model import Problem
from ..problem.significance import CLEARLY, DISTANT_PROBE
from ..problem.status import LimitReached
from .trace_check import NEAR, beside
from .tracing import Recording, Untraceable, record

_OWN = __name__.partition(".")[0]
_ALWAYS_WORTH = 10  # recordings, since branches settle and a change to differences costs too
_OTHER_POINTS = 2  # where a tape is tried if the one at x fails, since x may be on a kink


class Recorder:
    """A recording is a call of the function itself, and counts as one."""

    def __init__(self, value: UserCall, problem: Problem, must_pay: bool) -> None:
        """With `must_pay`, it gives up once differences would have been cheaper."""
        self._value, self._problem, self._must_pay = value, problem, must_pay
        self._uses = self._recordings = 0
        self.recording: Recording | None = None
        self.reuses = True
        self._noise = 0.0  # in the values, that no tape has

    def at(self, x: Array) -> Recording | None:
        """A recording that stands at x, or None where the function is not defined.

        Raises `Untraceable` if there is none to be trusted.
        """
        self._uses += 1
        if self.recording is not None:
            if not _is_finite(value := self._value.at(x)):
                return None
            if self.reuses and self.recording.error_at(x, value) <= self._noise:
                return self.recording
            spent = (self._recordings - _ALWAYS_WORTH) * self.recording.cost
            if self._must_pay and spent > self._uses * x.size:
                raise Untraceable(f"its branches change too often to pay, {self.recording.where}")
        if (recording := self._record(x)) is None:
            return None
        # A new tape is needed on a new branch, but also where x has got past the hooks.
        with self._problem.meter.probing():
            if not (self._holds_around(recording, x) or self._holds_beside(x)):
                raise Untraceable(recording.suspect)
        self.recording = recording
        return recording if recording.move_to(x) else None

    def _holds_around(self, recording: Recording, x: Array) -> bool:
        near = self._errors(recording, x, NEAR, 0)
        if max(near) <= self._noise:
            return True
        if not min(near):  # noise is on both sides, and a jump on one
            return False
        noise = CLEARLY * max(*near, *self._errors(recording, x, NEAR, 1))
        if noise == inf or max(self._errors(recording, x, DISTANT_PROBE, 0)) > noise:
            return False
        self._noise = noise
        return True

    def _holds_beside(self, x: Array) -> bool:
        for other in (beside(self._problem, x, seed) for seed in range(_OTHER_POINTS)):
            recording = self._record(other) if self._problem.allows(other) else None
            if recording is not None and self._holds_around(recording, other):
                return True
        return False

    def _errors(self, recording: Recording, x: Array, length: float, seed: int) -> list[float]:
        """Of the tape, a step this long to either side, as far as the function is defined there."""
        problem = self._problem
        step = length * problem.scale_at(x) * scattered(x.size, seed)
        points = list(filter(problem.allows, (problem.moved(x, way) for way in (step, -step))))
        pairs = zip(points, map(self._value.at, points), strict=True)
        return [recording.error_at(*pair) for pair in pairs if _is_finite(pair[1])] or [inf]

    def _record(self, x: Array) -> Recording | None:
        made: list[Recording] = []

        def recorded(call: Callable[..., Any], *arguments: Any) -> Any:
            output, recording = record(call, *arguments)
            made.append(recording)
            return output

        self.recording = None  # a tape is large, so let the last one go first
        try:
            value = self._value.through(recorded, x)
        except LimitReached:
            raise
        except Exception as error:
            # The error is ours if it comes with the hooks, and only with them.
            self._value.through(operator.call, x)
            try:
                self._value.through(recorded, x)
            except type(error):
                raise Untraceable(_only_when_traced(error)) from None
            raise
        if not (made and _is_finite(value)):
            error_taken_for_nan = self._problem.meter.last_error
            if _is_finite(self._value.through(operator.call, x)):
                raise Untraceable(f"it is undefined only when traced: {error_taken_for_nan}")
            return None
        if made[0].is_constant and not self._recordings:
            raise Untraceable(made[0].suspect)
        self._recordings += 1
        return made[0]


def _only_when_traced(error: Exception) -> str:
    where, frames = "", error.__traceback__
    while frames is not None:
        if not str(frames.tb_frame.f_globals.get("__name__")).startswith(_OWN):
            where = f" at {frames.tb_frame.f_code.co_filename}, line {frames.tb_lineno}"
        frames = frames.tb_next
    return f"it raises {error!r}{where} only when traced"


def _is_finite(value: Any) -> bool:
    return isfinite(value) if type(value) is float else all_finite(np.atleast_1d(value))
