"""The safeguard `saddle_escape`: go on from beside a solution that may not be a minimum."""

from __future__ import annotations

import numpy as np

from ..globalization.linearisation import Linearisation
from ..globalization.multipliers import steepest_descent
from ..linalg.vectors import Array, norm_inf, scattered
from ..problem.standard_form import Iterate, Point
from .preparation import point_near
from .stage import Stage

_MOST_NUDGES = 3
_NUDGE = 0.03  # relative to the variables' sizes
_UNMOVED = 1e-3  # a scaled distance from the start
_HOLDING = 1e-5  # a scaled multiplier that holds its limit, and a distance that is none
_CONFIRMING_STEPS = 3  # from beside a solution that find nothing lower


def _may_curve_down(stage: Stage, iterate: Iterate, start: Array) -> bool:
    """Whether symmetry may have put the start at a saddle, or one step shows that it is no minimum.

    The answer to an earlier problem has no zeros, repeats or round numbers, except at its limits.
    """
    form, point = stage.form, iterate.point
    held = np.abs(np.concatenate((iterate.z, iterate.y))) > _HOLDING
    found = steepest_descent(Linearisation(form, point), scattered(form.n), _HOLDING, held)
    if found is None or norm_inf(found.d) < _HOLDING:
        return found is None or bool(np.count_nonzero(held) < form.n)
    room = np.minimum(start - form.lower, form.upper - start)
    free = np.abs(start[(room > _HOLDING) | (room == 0) & ~held[: form.n]])
    typed = (np.diff(np.sort(free), prepend=0.0) == 0).any() or (free.round(2) == free).any()
    if typed and norm_inf(point.x - start) < _HOLDING:
        return True
    step = found.d * (_UNMOVED / norm_inf(found.d / form.sizes(point.x)))
    with form.problem.meter.probing():
        beside = form.evaluate(point.x + step)
    change = beside.f - point.f - iterate.y.dot(beside.c - point.c)
    return not change - iterate.z.dot(beside.x - point.x) > 0


class SaddleEscape:
    """A solution is suspect if the Hessian curves down there, or if the start already was one."""

    def __init__(self, enabled: bool, unproven_start: Array | None) -> None:
        self._most = _MOST_NUDGES if enabled else 0
        self._start = unproven_start  # in the user's units
        self._nudges = self._nudged_at = 0

    def suspects(self, stage: Stage, iterate: Iterate) -> bool:
        if self._nudges >= self._most:
            return False
        if self._start is not None and not self._nudges:
            start = stage.form.from_user(self._start)
            if norm_inf(iterate.point.x - start) < _UNMOVED and _may_curve_down(
                stage, iterate, start
            ):
                return True
        return stage.method.at_saddle()

    def nudge(self, stage: Stage, point: Point, nit: int) -> bool:
        """Start the method again from beside the point. False if there is nowhere to go."""
        self._nudges, self._nudged_at = self._nudges + 1, nit
        near = point_near(stage.form, point.user_x, _NUDGE, self._nudges, stage.interior)
        if near is not None:
            stage.begin_again(near)
        return near is not None

    def has_looked(self, nit: int) -> bool:
        """Whether enough iterations have followed the last nudge to have found a way down."""
        return nit >= self._nudged_at + _CONFIRMING_STEPS
