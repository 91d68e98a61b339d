"""Functions that lag behind x, as when each call makes one sweep of an inner iteration.

The value at the end of a long step still carries the point before it. If it is too low, nothing
beside it can match it. Further calls at the same point show this.
"""

from __future__ import annotations

from ..problem.model import Problem
from ..problem.standard_form import Point

_MOST_OF, _LITTLE = 0.7, 0.01  # shares of the gap: for the lag, and for a change once it is over


def find_lag(problem: Problem, point: Point, gap: float) -> bool:
    """Whether the point's f was too low by this gap. If so, later calls wait for f to settle."""
    call, x = problem.objective.value, point.user_x
    if call is None or call.lags:
        return False
    with problem.meter.probing():
        f = call.fresh(x)
        if f == point.user_f:
            return False
        f = call.settled(x, f)
        call.lags = bool(
            f - point.user_f >= _MOST_OF * gap and abs(call.fresh(x) - f) <= _LITTLE * gap
        )
    if call.lags:
        problem.forget_outputs()
    return call.lags
