"""When to run the KKT check, and when noise, not the tolerance, is the limit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..globalization.multipliers import least_squares_iterate
from ..linalg.vectors import Array, larger, norm_inf
from ..methods.method import Context, Method
from ..problem.optimality import (
    Errors,
    differencing_error,
    kkt_errors,
    noise_floor,
    violation_error,
)
from ..problem.standard_form import Iterate
from .preparation import default_tolerance

_TURN_CENTRAL = 1e-4  # the residual at which forward differences start to mislead
_PATIENCE = 5  # iterations without halving the residual, after which noise is suspected


class StoppingTest:
    """Decides on success for one scaled problem."""

    solution: Iterate  # the last one that passed

    def __init__(self, context: Context, method: Method) -> None:
        self.context, self.method = context, method
        self.accuracy = np.inf  # the relative KKT error of the iterate that passed
        self.limited_by_noise = False
        self.idle = 0  # iterations since the residual last halved
        self._lowest = np.inf
        self._recent: list[tuple[Array, Array]] = []  # x and the gradient at the last two points
        self._verifications = 0

    def restart(self) -> None:
        self._lowest, self.idle = np.inf, 0

    def passed(self) -> bool:
        """Whether the method's iterate is a solution."""
        context, iterate = self.context, self.method.iterate
        if not self._recent or iterate.point.x is not self._recent[-1][0]:
            self._recent = [*self._recent[-1:], (iterate.point.x, iterate.point.gradient)]
        residual = iterate.residual / larger(1.0, norm_inf(iterate.point.gradient))
        if residual < 0.5 * self._lowest:
            self._lowest, self.idle = residual, 0
        else:
            self.idle += 1
        exact = context.first.exact
        if (
            not exact
            and residual < larger(_TURN_CENTRAL, 30 * context.tolerance)
            and self.sharpen()
        ):
            return self.passed()
        if residual <= 10 * context.tolerance and self._within(self._measure(), context.tolerance):
            return self._confirmed(self.passed)
        if self.idle and not self.idle % _PATIENCE and residual < 1e-2:
            return self.as_good_as_possible()
        return False

    def as_good_as_possible(self) -> bool:
        """Whether the iterate passes once rounding and differencing are allowed for.

        A tolerance below the default is an aim: missing it does not undo a solution.
        """
        context = self.context
        if self.sharpen():
            return False
        tolerance = max(context.tolerance, default_tolerance(context.first))
        floor = noise_floor(context.form, self.method.iterate, probe=context.first.exact)
        errors = kkt_errors(context.form, self.method.iterate, self._curvature(), floor)
        if not self._within(errors, tolerance):
            return False
        self.accuracy = self._measure().worst
        return self._confirmed(self.as_good_as_possible)

    def passes_with_other_multipliers(self) -> bool:
        """With dependent rows, a method's multipliers can drift off while its point is right."""
        context, point = self.context, self.method.iterate.point
        if violation_error(context.form, point) > context.tolerance or self.sharpen():
            return False
        iterate = least_squares_iterate(context.form, point)
        if iterate is None or not self.also_passes(iterate):
            return False
        self.solution = iterate
        return not self.verify()

    def also_passes(self, iterate: Iterate) -> bool:
        """Whether an iterate beside the solution is within the tolerance too."""
        errors = kkt_errors(self.context.form, iterate, self._curvature())
        if errors.worst > self.context.tolerance:
            return False
        self._note_accuracy(iterate, errors.worst)
        return True

    def _note_accuracy(self, iterate: Iterate, error: float) -> None:
        if not self.context.first.exact:  # a residual below the differences' own error is luck
            error = max(error, differencing_error(self.context.form, iterate))
        self.accuracy, self.limited_by_noise = error, error > self.context.tolerance

    def _measure(self) -> Errors:
        return kkt_errors(self.context.form, self.method.iterate, self._curvature())

    def sharpen(self) -> bool:
        """Make the differences more accurate, if they can be."""
        return self.context.first.sharpen(self.method.iterate.point) and self._refresh()

    def verify(self) -> bool:
        """Correct the differences' patterns and steps, if they are wrong here."""
        if not self.context.first.differenced or self._verifications > 20:
            return False
        self._verifications += 1
        return self.context.first.verify(self.method.iterate.point) and self._refresh()

    def find_rougher_noise(self) -> bool:
        """Lengthen the differences' steps, if the functions are noisier than they seemed."""
        return self.context.first.find_rougher_noise(self.method.iterate.point) and self._refresh()

    def _within(self, errors: Errors, tolerance: float) -> bool:
        context = self.context
        context.gap_target = min(context.gap_target, 0.1 * context.tolerance * errors.gap_unit)
        self.accuracy = errors.worst
        return self.accuracy <= tolerance

    def _confirmed(self, test_again: Callable[[], bool]) -> bool:
        self.solution = self.method.iterate
        if self.verify():
            return test_again()
        self._note_accuracy(self.solution, self.accuracy)
        return True

    def _refresh(self) -> bool:
        point = self.method.iterate.point
        before = point.user_gradient, point.user_jacobians
        if not self.context.form.differentiate(point):
            self.context.form.differentiate(point, before)
        self.method.refresh()
        self.restart()
        self._recent = []
        return True

    def _curvature(self) -> float:
        if len(self._recent) < 2:
            return 1.0
        (old_x, old_gradient), (x, gradient) = self._recent
        distance = norm_inf(x - old_x)
        return norm_inf(gradient - old_gradient) / distance if distance > 1e-13 else 1.0
