"""When to pause the steps for the termination test."""

from __future__ import annotations

from enum import Enum, auto

from ..methods.method import Context, Method
from ..problem.significance import CLEARLY

_PATIENCE = 8  # steps in which the residual should halve
_MOST_EXTRA = 30  # for a quasi-Newton matrix, which gets one more for every two variables
_FIRST_TEST_ON_VALUES = 1e-4  # the residual, where no `tol` applies


class Pause(Enum):
    """Why the steps have paused."""

    CONVERGING = auto()  # they go well, and the point may pass the termination test
    SLOW = auto()
    FAILED = auto()  # the method finds no step
    BLOCKED = auto()  # likewise, and the constraints are the cause


class Progress:
    """Steps go on for as long as the KKT residual keeps halving, until it is worth a test."""

    def __init__(self, context: Context, residual: float) -> None:
        self._test_below = CLEARLY * context.tolerance if context.has_aim else _FIRST_TEST_ON_VALUES
        self._negligible = 0.0  # a predicted decrease that the last test would have accepted
        self._extra = min(context.form.n // 2, _MOST_EXTRA)
        if context.curvature.exact:  # a barrier's steps may long be short, but these are cheap
            self._extra = _MOST_EXTRA * context.first.exact
        self._lowest, self._idle = residual, 0

    def pause_after_step(self, method: Method) -> Pause | None:
        residual, patience = method.iterate.residual, _PATIENCE + self._extra
        self._idle += 1
        if residual < 0.5 * self._lowest:
            self._lowest, self._idle = residual, 0
        if method.decrease <= self._negligible:  # wait about as long as the verification takes
            patience = 2 + self._extra // 2
        return Pause.SLOW if self._idle >= patience else self.pause_at(residual)

    def pause_at(self, residual: float) -> Pause | None:
        return Pause.CONVERGING if residual <= self._test_below else None

    def resume(self, pause: Pause, residual: float, negligible: float, missed_by: float) -> None:
        """After a test that the point missed by this factor, which falls with the residual."""
        self._negligible = negligible
        if missed_by > 1 or pause is not Pause.CONVERGING:
            self._test_below = min(self._test_below, residual * min(2 / missed_by, 0.5))
        if pause is not Pause.CONVERGING:
            self._lowest, self._idle = residual, 0
