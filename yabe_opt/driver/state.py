"""What a solve is given, what it carries from one iteration to the next, and how it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from types import SimpleNamespace
from typing import NamedTuple

from ..derivatives.first_order import FirstOrder
from ..derivatives.sources import Sources
from ..derivatives.step_control import contradicts_gradient
from ..linalg.vectors import Array, norm_inf
from ..methods.method import Context, Method, Start
from ..problem.model import Problem
from ..problem.path import Path
from ..problem.significance import CLEARLY, ROUNDING
from ..problem.standard_form import Iterate, StandardForm
from ..problem.status import Evidence, LimitReached, Obstacle, Status
from .progress import Progress

_FEASIBLE = 1e-6  # a scaled violation that counts as none for the best point


@dataclass
class Job:
    """A problem, and how to solve it. Each observer is called at the start and after each step."""

    problem: Problem
    sources: Sources
    first: FirstOrder  # replaced whenever the sources change
    method_type: type[Method]
    settings: SimpleNamespace
    observers: list[Callable[[State, Iterate, str], None]]
    state: State | None = None  # once the first point is complete


@dataclass
class Outcome:
    """How a solve ended. It has no iterate if it ended before its first point was complete."""

    status: Status
    form: StandardForm | None = None
    iterate: Iterate | None = None
    evidence: Evidence | None = None
    kkt_error: float | None = None  # relative; None if the point was not tested
    obstacle: Obstacle | None = None
    culprit: str = ""  # what was not evaluable


class Standing(NamedTuple):
    """How far a solve has got: the user's f, and the scaled violation and KKT residual."""

    f: float = inf
    violation: float = inf
    residual: float = inf

    def betters(self, old: Standing, least_fall: float) -> bool:
        return (
            old.f - self.f > least_fall
            or ROUNDING < old.violation > 2 * self.violation
            or old.residual > CLEARLY * self.residual
        )


class State:
    """A solve in progress. Every iterate passes through `record`, whoever made it."""

    def __init__(self, job: Job, context: Context, start: Start, origin: Array) -> None:
        """`origin` is the user's x0, or that of the solve which this one continues."""
        self.job, self.context, self.nit = job, context, 0
        self.path, self._last = Path(origin, job.problem.scale_at(origin)), start.point
        self.path.add(start.point)
        self.best = context.form.without_multipliers(start.point)  # feasible and lowest, or nearest
        self.has_progressed = True  # between the last two pauses
        self.is_refreshed = False  # since the last pause began
        self.doubts_gradient = False  # whether a step's values have contradicted a given one
        self.has_met_kink = False  # in a measurement of the Hessian, since the last search
        self.tried: set[object] = set()  # the recoveries, since the last new best
        self.restorations = self.restarts = 0  # and the restarts of restoration
        self.jump = 0.0  # the height of one in the user's f, which counts as noise
        self.measured_at = 0  # the evaluations when the Hessian was last measured
        self._paused_at = self._record = Standing()
        self.restart(context, start)

    @property
    def iterate(self) -> Iterate:
        return self.method.iterate

    def restart(self, context: Context, start: Start) -> None:
        """Start the method at this point, perhaps in another scaling."""
        if context is not self.context:
            self.best = context.form.rescaled_iterate(self.best, self.context.form)
        context.curvature.forget_last_point()
        self.context, self.form = context, context.form
        self.method = self.job.method_type(context, start)
        self.progress = Progress(context, self.iterate.residual)
        residual = self._paused_at.residual
        self._paused_at = Standing(start.point.user_f, self.iterate.violation, residual)

    def move_to(self, start: Start, rule: str) -> None:
        """Start the method at a lower point that a test has found, as one more iteration."""
        self.check_limits()
        self.restart(self.context, start)
        self.record(self.iterate, rule)

    def refresh(self, differentiate: bool) -> None:
        """Go on from the iterate, with new first derivatives or else with a new Hessian."""
        if differentiate:
            self.form.differentiate_again(self.iterate.point)
        self.method.refresh()
        self.progress, self.is_refreshed = Progress(self.context, self.iterate.residual), True

    def note_pause(self, negligible: float) -> None:
        """Note any progress since the last pause. A new best lets each recovery be tried again."""
        iterate, least_fall = self.iterate, CLEARLY * negligible / self.form.objective_scale
        now = Standing(iterate.point.user_f, iterate.violation, iterate.residual)
        self.has_progressed, self.is_refreshed = now.betters(self._paused_at, least_fall), False
        if self.has_progressed:
            self._paused_at = now
        lowest = min(now.residual, self._record.residual)
        record = Standing(self.best.point.user_f, self._violation(self.best), lowest)
        if record.betters(self._record, least_fall):
            self.tried, self._record = set(), record

    def check_limits(self) -> None:
        """Raise LimitReached unless another iteration is allowed."""
        if self.nit >= self.job.settings.maxiter:
            raise LimitReached(Status.ITERATION_LIMIT)
        self.job.problem.meter.check_time()

    def record(self, iterate: Iterate, rule: str) -> None:
        """Count an iteration, unless this is the start, and show it to the observers."""
        point, best, last = iterate.point, self.best, self._last
        self.nit, self._last = self.nit + (rule != "start"), point
        self.path.add(point)
        if self.context.first.given and not self.doubts_gradient:
            self.doubts_gradient = contradicts_gradient(self.form, last, point)
        if (self._violation(iterate), point.f) <= (self._violation(best), best.point.f):
            self.best = iterate
        for observer in self.job.observers:
            observer(self, iterate, rule)

    @property
    def has_been_feasible(self) -> bool:
        """Roughly; the termination test is stricter."""
        return not self._violation(self.best)

    def _violation(self, iterate: Iterate) -> float:
        violation = iterate.violation
        if violation > _FEASIBLE and self.method.interior:  # that may be a slack's
            violation = norm_inf(self.form.violations(iterate.point.c))
        return violation * (violation > _FEASIBLE)
