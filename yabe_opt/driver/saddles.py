"""The safeguard `saddle_escape`: go on from beside a solution that may not be a minimum."""

from __future__ import annotations

from ..linalg.vectors import Array, norm_inf
from ..problem.standard_form import Point
from .preparation import point_near
from .stage import Stage

_MOST_NUDGES = 3
_NUDGE = 0.03  # relative to the variables' sizes
_UNMOVED = 1e-3  # a scaled distance from the start
_CONFIRMING_STEPS = 3  # from beside a solution that find nothing lower


class SaddleEscape:
    """A solution is suspect if the Hessian curves down there, or if the start already was one."""

    def __init__(self, enabled: bool, unproven_start: Array | None) -> None:
        self._most = _MOST_NUDGES if enabled else 0
        self._start = unproven_start  # in the user's units
        self._nudges = self._nudged_at = 0

    def suspects(self, stage: Stage, point: Point) -> bool:
        if self._nudges >= self._most:
            return False
        if self._start is not None and not self._nudges:
            travelled = norm_inf(point.x - stage.form.from_user(self._start))
            if travelled < _UNMOVED:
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
