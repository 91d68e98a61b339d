"""What to try, cheapest first, when a method can find no step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..globalization.anchored import anchored_step
from ..globalization.multipliers import least_squares_iterate
from ..linalg.vectors import Array
from ..methods.method import Start, WarmStart
from ..problem.model import TraceLost
from ..problem.optimality import violation_error
from ..problem.standard_form import Iterate, Point
from ..problem.status import Status
from ..problem.units import first_units
from ..subproblems.active_set import ActiveSetSolver
from .feasibility import FeasibilitySearch
from .incumbent import Snapshot
from .job import Evidence, Job
from .jumps import Jumps, judge_within_jumps, jump_beside
from .kinks import MOST_VARIABLES, KinkSearch
from .lag import find_lag
from .logbook import Logbook
from .plateau import Plateau, look_around
from .preparation import DIFFERENCED_TOLERANCE, NotEvaluable, off_bounds, prepare
from .stage import Stage
from .verdict import Verdict, judge_within_noise, with_measured_error

# A stage to go on with, a verdict that the point is a solution, or the reason to give up.
Relief: TypeAlias = Stage | Verdict | Status

_MOST_RESCALINGS = _MOST_KINK_SEARCHES = _MOST_RETURNS = 2
_RETURN_SHARE = 0.01  # of the height to the solution, that a barrier may add; less each time
_ROUGHLY_FEASIBLE = 0.1
_NEAR_SOLUTION, _ANCHORED_STEPS = 1e-3, 4  # a residual, and the steps that may finish from it
_SETTLED = 1e-7  # a relative change in f over the last steps
_RESTART_MARGIN = 1e-4  # from the bounds, relative
_SWAMPING = 1e-9  # a share of noise that spoils forward differences
_WORTH_RESTORING = 1e-6  # a relative violation


class Remedies:
    """Each remedy returns None where it does not apply."""

    def __init__(self, job: Job, logbook: Logbook) -> None:
        self._job, self._logbook, self._enabled = job, logbook, job.settings.safeguards
        self.feasibility: FeasibilitySearch | None = None  # most solves never need it
        self.kink_searches = 0 if "kink_search" in self._enabled else _MOST_KINK_SEARCHES
        self.jumps = Jumps(logbook.incumbent.start_f)
        self._returns = _MOST_RETURNS
        self._rescalings = _MOST_RESCALINGS if "rescaling" in self._enabled else 0

    def for_stall(self, stage: Stage, may_rescale: bool) -> Relief:
        in_order: list[Callable[[Stage], Relief | None]] = [
            self.jump,
            self.within_jumps,
            self.kink_search,
            self.sharper_differences,
            self.noise_floor,
            self.least_squares_multipliers,
            self.anchored_steps,
            self.rougher_noise,
            self.verified_differences,
            self.computed_hessian,
            self.restoration,
        ]
        if may_rescale:
            in_order.append(self.rescaling)
        for remedy in in_order:
            relief = remedy(stage)
            if relief is not None:
                return relief
        return Status.STALLED

    def for_misleading_slopes(self, stage: Stage) -> Relief | None:
        """Steps are found, but only tiny ones, so the differences may not point down."""
        stage.fruitless = 0
        return (
            self.kink_search(stage)
            or self.sharper_differences(stage)
            or self.noise_floor(stage)
            or self.verified_differences(stage)
            or self.rougher_noise(stage)
        )

    def for_lingering(self, stage: Stage) -> Relief | None:
        """Steps go on near a solution, but the residual does not fall: rounding may be why."""
        relief = self.noise_floor(stage)
        settled = stage.progress.recent_change() <= _SETTLED * (1 + abs(stage.iterate.point.f))
        if relief is None and settled and stage.context.first.exact:
            relief = self.least_squares_multipliers(stage) or self.anchored_steps(stage)
        return relief

    def jump(self, stage: Stage) -> Relief | None:
        """After refused steps: f may jump beside the iterate, or its value there may be stale."""
        form, point = stage.form, stage.iterate.point
        height = jump_beside(form, point)
        if not height:
            return None
        if not find_lag(form.problem, point, height):
            return self.jumps.meet(stage, height)
        fresh = form.probe(point.x)
        if fresh is None:
            return None
        stage.begin_again(fresh)
        self._logbook.incumbent.begin_again(Snapshot(form, stage.iterate))
        return stage

    def within_jumps(self, stage: Stage) -> Relief | None:
        return judge_within_jumps(stage) if stage.context.first.jump else None

    def kink_search(self, stage: Stage) -> Relief | None:
        """Unless it is noise that makes the slopes jump."""
        context = stage.context
        if self.kink_searches >= _MOST_KINK_SEARCHES or not stage.kinks:
            return None
        if stage.form.n > MOST_VARIABLES or stage.is_infeasible(_ROUGHLY_FEASIBLE):
            return None
        if context.first.looks_noisy(stage.iterate.point):
            self.kink_searches = _MOST_KINK_SEARCHES
            return self.sharper_differences(stage) or self.rougher_noise(stage)
        self.kink_searches += 1
        stage.kinks, search = 0, KinkSearch(stage, self._logbook)
        verdict = search.run()
        if verdict is not None:
            return verdict
        if search.best.point is stage.iterate.point:
            return None
        stage.begin_again(search.best.point)
        return stage

    def better_differences(self, stage: Stage) -> Relief | None:
        """The cheapest cure for an error that a check has shown."""
        return stage if stage.verify() or stage.turn_central() else self.sharper_differences(stage)

    def sharper_differences(self, stage: Stage) -> Relief | None:
        if not stage.sharpen():
            return None
        if stage.context.first.noise_share > _SWAMPING:  # the scaling came from wrong gradients
            return self.rescaling(stage) or stage
        return stage

    def noise_floor(self, stage: Stage) -> Relief | None:
        """The point may be as good as rounding and differencing allow."""
        verdict = judge_within_noise(stage.context, stage.iterate, stage.progress)
        stage.aim_to_pass(verdict)
        return self.confirmed(stage, verdict)

    def least_squares_multipliers(self, stage: Stage) -> Relief | None:
        form, point = stage.form, stage.iterate.point
        if "least_squares_multipliers" not in self._enabled:
            return None
        if violation_error(form, point) > stage.context.tolerance:
            return None
        iterate = least_squares_iterate(form, point)
        if iterate is None:
            return None
        verdict = stage.judge(iterate)
        if verdict.evidence is None and stage.context.first.exact:
            verdict = judge_within_noise(stage.context, iterate, stage.progress)
        return None if verdict.needs_polish else self.confirmed(stage, verdict)

    def anchored_steps(self, stage: Stage) -> Relief | None:
        """Finish from near a solution. If the steps reach one, they count as one iteration."""
        context = stage.context
        iterate: Iterate | None = stage.iterate
        near = stage.iterate.residual < _NEAR_SOLUTION and not context.first.differences_objective
        if not (near and context.curvature.exact and "anchored_steps" in self._enabled):
            return None
        hessian = context.curvature.at(stage.iterate.point, stage.iterate.y)
        form = stage.form
        solver = ActiveSetSolver(form.n, form.m, form.problem.meter)
        for _ in range(_ANCHORED_STEPS):
            iterate = iterate and anchored_step(form, solver, iterate, hessian)
            if iterate is None:
                break
            verdict = stage.judge(iterate)
            if verdict.evidence is not None and not verdict.needs_polish:
                self._logbook.check_limits()
                self._logbook.record(stage, iterate, "anchored_steps")
                return self.confirmed(stage, verdict)
        return None

    def rougher_noise(self, stage: Stage) -> Relief | None:
        return stage if stage.find_rougher_noise() else None

    def verified_differences(self, stage: Stage) -> Relief | None:
        return stage if stage.verify() else None

    def computed_hessian(self, stage: Stage) -> Relief | None:
        return stage if stage.compute_hessian() else None

    def restoration(self, stage: Stage) -> Relief | None:
        if not stage.is_infeasible(max(_WORTH_RESTORING, stage.context.tolerance)):
            return None
        return self.restore(stage)

    def restore(self, stage: Stage) -> Relief | None:
        """Start the method again from a much less violating point."""
        if "restoration" not in self._enabled:
            return None
        if self.feasibility is None:
            self.feasibility = FeasibilitySearch(self._logbook, self._enabled)
        found = self.feasibility.restore(stage)
        if isinstance(found, Status):
            return Status.STALLED if self._logbook.incumbent.ever_feasible else found
        if not np.count_nonzero(found.gradient):
            solved = self.confirmed(stage, stage.judge(stage.form.without_multipliers(found)))
            if isinstance(solved, Verdict) and not solved.needs_polish:
                return solved
        stage.begin_again(found)
        return stage

    def rescaling(self, stage: Stage) -> Relief | None:
        """Start again with the scaling that suits the problem here."""
        if not self._rescalings:
            return None
        self._rescalings -= 1
        job, problem, x = self._job, self._job.problem, stage.iterate.point.user_x
        centred = x if problem.origin is None else x - problem.origin
        here = first_units(centred, problem.lower + (centred - x), problem.upper + (centred - x))[0]
        np.maximum(here, np.minimum(problem.typical, 1.0), out=problem.typical)
        job.first.forget()
        return self._begun_at(x, after_stall=True)

    def without_trace(self, lost: TraceLost) -> Stage | Status:
        """Go on from the best point, with differences for the function."""
        job = self._job
        x = self._logbook.incumbent.best().iterate.point.user_x
        self.feasibility = None
        while True:
            job.sources.give_up(lost.function, str(lost))
            job.first = FirstOrder(job.problem, job.sources.settings)
            try:
                return self._begun_at(x, after_stall=False) or Status.STALLED
            except TraceLost as another:
                lost = another

    def _begun_at(self, x: Array, after_stall: bool) -> Stage | None:
        job, problem = self._job, self._job.problem
        if job.method_type.interior:
            inside = off_bounds(problem, x, _RESTART_MARGIN)
            x = inside if problem.allows(inside) else x
        try:
            context, point = prepare(problem, job.first, job.settings, x, after_stall=after_stall)
        except NotEvaluable:
            return None
        return Stage(context, job.method_type, Start(point))

    def confirmed(self, stage: Stage, verdict: Verdict) -> Relief | None:
        """A pass counts only if the differences behind it are right."""
        if verdict.evidence is None:
            return None
        if stage.context.first.exact:
            return verdict
        if stage.verify():
            return stage
        context, point = stage.context, verdict.iterate.point
        if context.first.differences_objective and not np.count_nonzero(point.gradient):
            plateau = look_around(stage.form.problem, point)
            if plateau is Plateau.TERRACE:
                return self.sharper_differences(stage) or self.rougher_noise(stage)
            if plateau is Plateau.ENDLESS and point.user_f == self._logbook.incumbent.start_f:
                return replace(verdict, evidence=Evidence.CONSTANT)
        verdict = with_measured_error(context, verdict, stage.progress)
        if (
            verdict.evidence is Evidence.NEGLIGIBLE_GAIN
            and context.tolerance < DIFFERENCED_TOLERANCE
        ):
            # More digits were asked for, so only the noise is a reason to stop short of them.
            return self.sharper_differences(stage) or replace(verdict, evidence=Evidence.NOISE)
        return self.better_differences(stage) if verdict.evidence is None else verdict

    def return_to(self, stage: Stage, lower: Snapshot, solution: Point) -> Stage | Status:
        """Go on from a feasible point that is lower than the solution that the steps led to."""
        form, self._returns = stage.form, self._returns - 1
        point = form.probe(form.from_user(lower.iterate.point.user_x))
        if point is None or self._returns < 0:
            return Status.STALLED
        near = WarmStart(np.zeros(form.m), np.zeros(form.n), {})
        stage.begin_again(
            point,
            near,
            abs(solution.f - point.f) * _RETURN_SHARE ** (_MOST_RETURNS - self._returns),
        )
        return stage
