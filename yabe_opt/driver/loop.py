"""The loop that runs every method: limits, observers, stopping and recovery."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..linalg.vectors import Array, norm_inf
from ..methods.method import Method, Step
from ..problem.model import Problem
from ..problem.optimality import kkt_errors, violation_error
from ..problem.scaling import typical_sizes
from ..problem.standard_form import Iterate, Point
from ..problem.status import LimitReached, Status
from .feasibility import FeasibilitySearch
from .incumbent import Incumbent, Snapshot
from .memory import Memory
from .preparation import NotEvaluable, inside_bounds, point_near, prepare
from .verdict import StoppingTest

_RUNAWAY_X, _RUNAWAY_F = 1e13, -1e20  # in scaled units
_CRAWL = 100  # iterations in which either the residual or the objective must move
_MOST_RESCALINGS = 2
_MOST_NUDGES = 3


@dataclass
class Outcome:
    """How a solve ended. `final` is None if it ended before its first point was complete."""

    status: Status
    final: Snapshot | None
    accuracy: float = np.inf  # the relative KKT error at `final`
    limited_by_noise: bool = False
    culprit: str = ""  # what was not evaluable


class Driver:
    """Runs one solve."""

    method: Method
    incumbent: Incumbent

    def __init__(
        self,
        problem: Problem,
        first: FirstOrder,
        method_type: type[Method],
        settings: SimpleNamespace,
    ) -> None:
        self.problem, self.first, self.settings = problem, first, settings
        self._method_type, self.method_name = method_type, method_type.name
        self.observers: list[Callable[[Driver, Iterate], None]] = []
        self.nit = 0
        self.begun = self.restoring = False
        self._feasibility: FeasibilitySearch | None = None
        self._solution: Outcome | None = None
        self._rescalings = self._nudges = self._nudged_at = 0
        self._unmoved_from: Array | None = None  # a start that may be a maximum
        self._landmark = np.inf

    def run(self, earlier: Memory | None = None) -> Outcome:
        """Solve, from what an earlier solve left if that is given."""
        try:
            self._start(earlier)
        except LimitReached as limit:
            return Outcome(limit.status, None)
        except NotEvaluable as error:
            return Outcome(Status.NOT_EVALUABLE, None, culprit=str(error))
        if not self.form.n:
            only = self.incumbent.last
            feasible = violation_error(self.form, only.iterate.point) <= self.context.tolerance
            return Outcome(Status.SOLVED if feasible else Status.INFEASIBLE, only, 0.0)
        try:
            warm = None if earlier is None else earlier.warm_start(self.context, self.method_name)
            self.method.begin(self.incumbent.last.iterate.point, warm)
            self.begun = True
            status = self._iterate()
        except LimitReached as limit:
            status = limit.status
        return self._conclude(status)

    def _start(self, earlier: Memory | None) -> None:
        if earlier is not None:
            earlier.restore_derivatives(self.problem, self.first)
        point = self._prepare(self.problem.start, find_units=earlier is None)
        self.incumbent = Incumbent(Snapshot(self.form, self.form.without_multipliers(point)))
        if earlier is None or not earlier.solved:
            self._unmoved_from = point.x

    def _prepare(self, x: Array, find_units: bool = True) -> Point:
        self.context, point = prepare(self.problem, self.first, self.settings, x, find_units)
        self.form, self.context.after_stall = self.context.form, self._rescalings > 0
        if self.form.n:
            self.method = self._method_type(self.context)
            self._test = StoppingTest(self.context, self.method)
        return point

    def _iterate(self) -> Status:
        self._observe(self.method.iterate)
        while True:
            if self._test.passed():
                status = self._solved()
            else:
                self._check_limits()
                step = self.method.step()
                if step is Step.MOVED:
                    self._record(self.method.iterate)
                    status = self._watch()
                elif step is Step.BLOCKED and self._is_infeasible(self.context.tolerance):
                    status = self._restore()
                else:
                    status = self._recover()
            if status is not None:
                return status

    def _check_limits(self) -> None:
        if self.nit >= self.settings.maxiter:
            raise LimitReached(Status.ITERATION_LIMIT)
        self.problem.meter.check_time()

    def _record(self, iterate: Iterate) -> None:
        self.nit += 1
        self._observe(iterate)

    def _observe(self, iterate: Iterate) -> None:
        self.incumbent.offer(Snapshot(self.form, iterate))
        for observer in self.observers:
            observer(self, iterate)

    def _is_infeasible(self, tolerance: float) -> bool:
        """Whether the violation exceeds this, and is more than rounding."""
        iterate = self.method.iterate
        return iterate.violation > 1e-12 and violation_error(self.form, iterate.point) > tolerance

    def _watch(self) -> Status | None:
        """Notice a run to infinity, or a long stretch without progress."""
        point, idle = self.method.iterate.point, self._test.idle
        reach = norm_inf(point.x)
        if reach > _RUNAWAY_X or point.f < _RUNAWAY_F:
            if norm_inf(self.form.violations(point.c)) > 1e-8 * max(reach, 1.0):
                return self._restore()
            if point.user_f < self.incumbent.start_f or reach > 1e3 * _RUNAWAY_X:
                return Status.UNBOUNDED
        if idle and not idle % 25:
            if not self.first.exact and (self._test.sharpen() or self._test.verify()):
                return None
            if norm_inf(self.method.iterate.y) > 1e4 and self._test.passes_with_other_multipliers():
                return self._solved()
            if not idle % _CRAWL:
                gain, self._landmark = abs(self._landmark - point.f), point.f
                if gain <= min(1e-5 * max(1.0, abs(point.f)), 0.01 * abs(point.f)):
                    return self._recover()
        return None

    def _solved(self) -> Status | None:
        """Accept the solution, unless it may be a maximum or a saddle: then try from beside it."""
        iterate = self._test.solution
        point = iterate.point
        if self._solution is not None and not self._improves_on_solution(point):
            return Status.SOLVED
        self._keep_solution(iterate)
        start, self._unmoved_from = self._unmoved_from, None
        unmoved = start is not None and norm_inf(point.x - start) < 1e-3
        saddle = self._nudges < _MOST_NUDGES and (unmoved or self.method.at_saddle())
        polished = self.method.polished() if self.nit < self.settings.maxiter else None
        if polished is not None and self._test.also_passes(polished):
            self._keep_solution(polished)
            self._record(polished)
        if not saddle:
            return Status.SOLVED
        self._nudges, self._nudged_at = self._nudges + 1, self.nit
        near = point_near(self.form, point.user_x, 0.03, self._nudges, self.method.interior)
        if near is None:
            return Status.SOLVED
        self._begin_again(near)
        return None

    def _keep_solution(self, iterate: Iterate) -> None:
        test, final = self._test, Snapshot(self.form, iterate)
        self._solution = Outcome(Status.SOLVED, final, test.accuracy, test.limited_by_noise)

    def _improves_on_solution(self, point: Point) -> bool:
        assert self._solution is not None and self._solution.final is not None
        known = self._solution.final.iterate.point.user_f
        margin = 100 * self.context.tolerance * (1 / self.form.objective_scale + abs(known))
        return point.user_f < known - margin

    def _begin_again(self, point: Point) -> None:
        self.context.curvature.forget()
        self.method.begin(point)
        self._test.restart()

    def _recover(self) -> Status | None:
        """Try the remedies for a stall, cheapest first."""
        test = self._test
        if test.sharpen():
            return None
        if test.as_good_as_possible() or test.passes_with_other_multipliers():
            return self._solved()
        if test.find_rougher_noise() or test.verify():
            return None
        if self.context.curvature.improve():
            self.method.refresh()
            return None
        if self._is_infeasible(max(1e-6, self.context.tolerance)):
            return self._restore()
        if self._rescalings >= _MOST_RESCALINGS or self._solution is not None:
            return Status.STALLED
        self._rescalings += 1
        return self._rescale(self.method.iterate.point.user_x)

    def _has_fled(self) -> bool:
        """Along a curved row, rounding can stop a run to infinity long before `_RUNAWAY_X`."""
        incumbent = self.incumbent
        last = incumbent.last.iterate
        point = last.point
        far = norm_inf(point.user_x) > 1e6 * max(1.0, norm_inf(incumbent.start_x))
        fallen = incumbent.start_f - point.user_f > 1e6 * max(1.0, abs(incumbent.start_f))
        return far and fallen and last.violation < 1e-3 * norm_inf(point.x)

    def _rescale(self, x: Array) -> Status | None:
        """Start again with the scaling that suits the problem here."""
        problem = self.problem
        here = typical_sizes(x, problem.lower, problem.upper)
        np.maximum(here, np.minimum(problem.typical, 1.0), out=problem.typical)
        self.first.forget()
        if self.method.interior:
            inside = inside_bounds(x, problem.lower, problem.upper, problem.typical, 1e-4)
            x = inside if problem.allows(inside) else x
        try:
            point = self._prepare(x)
        except NotEvaluable:
            return Status.STALLED
        self.begun, self._unmoved_from = False, None
        self.method.begin(point)
        self.begun = True
        return None

    def _restore(self) -> Status | None:
        if self._feasibility is None:
            self._feasibility = FeasibilitySearch(self._check_limits, self._record)
        self.restoring = True
        found = self._feasibility.restore(
            self.context, self.method.iterate.point, self.incumbent.start_x
        )
        self.restoring = False
        if isinstance(found, Status):
            return Status.STALLED if self.incumbent.ever_feasible else found
        self._begin_again(found)
        return None

    def _conclude(self, status: Status) -> Outcome:
        """Choose the point to report."""
        if status is Status.SOLVED and self._solution is not None:
            return self._solution
        final = self.incumbent.best()
        if self._solution is not None and status not in (Status.CALLBACK_STOP, Status.UNBOUNDED):
            # A few iterations from beside the solution that found nothing lower confirm it.
            tried = self.nit >= self._nudged_at + 3 or status in (Status.STALLED, Status.INFEASIBLE)
            if tried and not self._improves_on_solution(final.iterate.point):
                return self._solution
        if status is Status.STALLED and self._has_fled():
            status = Status.UNBOUNDED
        least = self._feasibility and self._feasibility.least_violating
        if status is Status.UNBOUNDED:
            final = self.incumbent.last
        elif (
            least
            and status in (Status.INFEASIBLE, Status.STALLED)
            and not self.incumbent.ever_feasible
        ):
            final = least
        return Outcome(status, final, kkt_errors(final.form, final.iterate, 1.0).worst)
