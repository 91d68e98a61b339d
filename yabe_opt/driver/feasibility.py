"""Run the restoration phase, from several starts if need be, before giving up on feasibility."""

from __future__ import annotations

from collections.abc import Callable

from ..globalization.restoration import Restoration
from ..linalg.vectors import Array, norm_inf
from ..methods.method import Context
from ..problem.optimality import violation_error
from ..problem.standard_form import Iterate, Point
from ..problem.status import Status
from .incumbent import Snapshot
from .preparation import point_near

_MOST_RESTORATIONS = 30
# After a local minimum of the violation: start from x0, then from these distances beside it.
_KICKS = (0.0, 0.05, 0.5, 1.5)


class FeasibilitySearch:
    """Keeps its count of attempts for the whole solve."""

    def __init__(self, check_limits: Callable[[], None], record: Callable[[Iterate], None]) -> None:
        self._check_limits, self._record = check_limits, record
        self.least_violating: Snapshot | None = None
        self._proved = False
        self.count = self._kicks = 0

    def restore(self, context: Context, point: Point, x0: Array) -> Point | Status:
        """A much less violating point, or the reason why there is none."""
        form, tolerance = context.form, context.tolerance
        self.count += 1
        if self.count > _MOST_RESTORATIONS:
            return Status.STALLED
        # A method that keeps coming back here is given a better point each time.
        entry = min(norm_inf(form.violations(point.c)), 10.0)
        goal = max(0.03**self.count * entry, 0.1 * tolerance)
        linear = all(function.matrix is not None for function in form.problem.constraints)
        while True:
            phase = Restoration(form, context.curvature.of_rows, point)
            if self._descend(phase, goal) or violation_error(form, phase.point) <= 100 * tolerance:
                return phase.point
            if context.first.sharpen(phase.point) and form.differentiate(phase.point):
                point = phase.point
                continue
            stationary = phase.is_stationary()
            self._keep_if_least(Snapshot(form, phase.iterate), stationary)
            elsewhere = None
            while not elsewhere and self._kicks < len(_KICKS) and not (linear and stationary):
                distance = _KICKS[self._kicks]
                around = phase.point.user_x if distance else x0
                elsewhere = point_near(form, around, distance or 0.01, 5 + self._kicks, True)
                self._kicks += 1
            if elsewhere is None:
                return Status.INFEASIBLE if self._proved else Status.STALLED
            point, goal = elsewhere, min(goal, 1e-4)

    def _descend(self, phase: Restoration, goal: float) -> bool:
        squares = []
        while True:
            self._check_limits()
            if not phase.step():
                return False
            iterate = phase.iterate
            self._record(iterate)
            if iterate.violation <= goal:
                return True
            squares.append(phase.square)
            if len(squares) > 30 and squares[-1] > 0.99 * squares[-30]:
                return False
            if len(squares) > 5 and squares[-1] > (1 - 1e-7) * squares[-5]:
                return False

    def _keep_if_least(self, found: Snapshot, stationary: bool) -> None:
        if self.least_violating is not None:
            new, old = found.excess(found.form), self.least_violating.excess(found.form)
            if new.dot(new) >= (1 - 1e-6) * old.dot(old):
                self._proved |= stationary and new.dot(new) < 1.01 * old.dot(old)
                return
        self.least_violating, self._proved = found, stationary
