"""When to pause the steps for the termination test."""

from __future__ import annotations

from enum import Enum, auto

from ..methods.method import Context, Method

_PATIENCE = 8  # steps in which the residual should halve; with updates, more for more variables
_MOST_EXTRA_PATIENCE = 30
_MORE_PATIENCE = 6  # times as many, once the steps have proved merely slow
_SHORT_STEP, _SHORT_COUNTS = 0.01, 3  # of the full step; such a step counts as this many
_STILL_VIOLATED = 0.99  # of the violation before a short step
_MOST_PINNED = 6  # such steps in a row
_FIRST_TEST, _FIRST_TEST_ON_VALUES = 10, 1e-4  # the residual: in tolerances, and without a `tol`


class Pause(Enum):
    """Why the steps have paused."""

    CONVERGING = auto()  # they go well, and the point may pass the termination test
    SLOW = auto()
    FAILED = auto()  # the method finds no step
    BLOCKED = auto()  # likewise, and the constraints are the cause


class Progress:
    """Steps go on for as long as the KKT residual keeps halving."""

    def __init__(self, context: Context, method: Method) -> None:
        form, iterate = context.form, method.iterate
        self.test_below = _FIRST_TEST * context.tolerance  # the residual
        if context.settings.tol is None and not context.first.given:
            self.test_below = _FIRST_TEST_ON_VALUES
        self.negligible = 0.0  # a predicted decrease that the last test would have accepted
        self.last_fall = 0.0  # of f, in the last step
        self._extra_patience = (
            0 if context.curvature.exact else min(form.n // 2, _MOST_EXTRA_PATIENCE)
        )
        self._lowest, self._idle, self._pinned = iterate.residual, 0, 0
        self._f, self._violation = iterate.point.f, iterate.violation

    def after_step(self, method: Method, is_patient: bool) -> Pause | None:
        iterate, is_short = method.iterate, method.step_length < _SHORT_STEP
        is_pinned = is_short or method.rule == "elastic"
        is_pinned &= iterate.violation > max(_STILL_VIOLATED * self._violation, self.test_below)
        self._pinned = (self._pinned + 1) * is_pinned
        self.last_fall = self._f - iterate.point.f
        self._f, self._violation = iterate.point.f, iterate.violation
        if iterate.residual < 0.5 * self._lowest:
            self._lowest, self._idle = iterate.residual, 0
        else:
            self._idle += _SHORT_COUNTS if is_short else 1
        if self._pinned >= _MOST_PINNED:
            return Pause.BLOCKED
        patience = _PATIENCE + self._extra_patience
        if method.decrease <= self.negligible:  # wait about as long as the verification takes
            patience = 2 + self._extra_patience // 2
        patience *= _MORE_PATIENCE if is_patient else 1
        return Pause.SLOW if self._idle >= patience else self.before_step(method)

    def before_step(self, method: Method) -> Pause | None:
        is_first_small = not self.negligible and method.decrease <= self.test_below**2
        is_due = method.iterate.residual <= self.test_below or is_first_small
        return Pause.CONVERGING if is_due else None

    def resume(
        self, residual: float, negligible: float, pause: Pause, missed_by: float = 1.0
    ) -> None:
        """After a test that the point missed by this factor, which falls with the residual."""
        self.negligible = negligible
        if missed_by > 1 or pause is not Pause.CONVERGING:
            self.test_below = min(self.test_below, residual * min(2 / missed_by, 0.5))
        if pause is not Pause.CONVERGING:
            self._lowest, self._idle, self._pinned = residual, 0, 0
