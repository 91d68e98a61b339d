"""Run the restoration phase, from several starts if need be, before giving up on feasibility."""

from __future__ import annotations

from collections.abc import Set
from dataclasses import replace

import numpy as np

from ..globalization.restoration import Restoration
from ..linalg.vectors import norm_inf
from ..problem.optimality import violation_error
from ..problem.scaling import ordinary_rows
from ..problem.standard_form import Point, StandardForm
from ..problem.status import Status
from .incumbent import Snapshot
from .logbook import Logbook
from .preparation import point_near
from .run import Run

_MOST_RESTORATIONS = 30
# After a local minimum of the violation: start from x0, then from these distances beside it.
_KICKS = (0.0, 0.05, 0.5, 1.5)
_BESIDE_START = 0.01
# The first goal is this share of the violation on entry, up to the largest; each later one less.
_GOAL, _LARGEST_ENTRY = 0.03, 10.0
_GOAL_AFTER_KICK = 1e-4
_TOLERANCE_SHARE, _NEARLY_FEASIBLE = 0.1, 100  # the least goal, and what the method can finish
_CRAWLS = ((30, 0.01), (5, 1e-7))  # in so many steps, |g|^2 must fall by this share
_LOWER, _SAME = 1e-6, 0.01  # relative differences between two local minima of |g|^2


class FeasibilitySearch:
    """Keeps its count of attempts for the whole solve."""

    def __init__(self, logbook: Logbook, safeguards: Set[str]) -> None:
        self._logbook = logbook
        self._kicks = _KICKS if "restoration_restarts" in safeguards else ()
        self.least_violating: Snapshot | None = None
        self._proved = False
        self._count = self._kicked = 0

    def restore(self, run: Run) -> Point | Status:
        """A much less violating point, or the reason why there is none."""
        context, point = run.context, run.iterate.point
        form, tolerance = context.form, context.tolerance
        self._count += 1
        if self._count > _MOST_RESTORATIONS:
            return Status.STALLED
        # A method that keeps coming back here is given a better point each time.
        entry = min(norm_inf(form.violations(point.c)), _LARGEST_ENTRY)
        goal = max(_GOAL**self._count * entry, _TOLERANCE_SHARE * tolerance)
        if not np.count_nonzero(point.gradient):  # then feasibility may be the whole problem
            goal = _TOLERANCE_SHARE * tolerance
        linear = all(function.matrix is not None for function in form.problem.constraints)
        while True:
            phase = Restoration(form, context.curvature.of_rows, point)
            reached = self._descend(run, phase, goal)
            if reached or violation_error(form, phase.point) <= _NEARLY_FEASIBLE * tolerance:
                return phase.point
            weights = form.weights(form.violations(phase.point.c))
            better = run.accuracy.is_forward and run.accuracy.improve(
                phase.point, weights, True, None
            )
            if better and form.differentiate(phase.point):
                point = phase.point
                continue
            stationary = phase.is_stationary()
            self._keep_if_least(Snapshot(form, phase.iterate), stationary)
            elsewhere = None if linear and stationary else self._elsewhere(form, phase.point)
            if elsewhere is None:
                self._weigh_as_the_user_does(run)
                return Status.INFEASIBLE if self._proved else Status.STALLED
            point, goal = elsewhere, min(goal, _GOAL_AFTER_KICK)

    def _weigh_as_the_user_does(self, run: Run) -> None:
        """Where the least violation lies depends on the rows' factors, so end with the user's."""
        assert self.least_violating is not None
        form, point = self.least_violating.form, self.least_violating.iterate.point
        if not self._proved or form.scaling.rows is None:
            return
        scaling = replace(form.scaling, rows=ordinary_rows(form.scaling.rows))
        form = StandardForm(form.problem, scaling, run.context.first)
        if (start := form.probe(point.x)) is not None:
            phase = Restoration(form, None, start)
            self._descend(run, phase, 0.0)
            self.least_violating = Snapshot(form, phase.iterate)

    def _elsewhere(self, form: StandardForm, point: Point) -> Point | None:
        """The next start after a local minimum of the violation at this point."""
        for distance in self._kicks[self._kicked :]:
            around = point.user_x if distance else self._logbook.incumbent.start_x
            found = point_near(form, around, distance or _BESIDE_START, 5 + self._kicked, True)
            self._kicked += 1
            if found is not None:
                return found
        return None

    def _descend(self, run: Run, phase: Restoration, goal: float) -> bool:
        squares = []
        while True:
            self._logbook.check_limits()
            if not phase.step():
                return False
            iterate = phase.iterate
            self._logbook.record(run.method, iterate, "restoration", phase.form)
            if iterate.violation <= goal:
                return True
            squares.append(phase.square)
            for steps, share in _CRAWLS:
                if len(squares) > steps and squares[-1] > (1 - share) * squares[-steps]:
                    return False

    def _keep_if_least(self, found: Snapshot, stationary: bool) -> None:
        if self.least_violating is not None:
            new, old = found.excess(found.form), self.least_violating.excess(found.form)
            if new.dot(new) >= (1 - _LOWER) * old.dot(old):
                self._proved |= stationary and new.dot(new) < (1 + _SAME) * old.dot(old)
                return
        self.least_violating, self._proved = found, stationary
