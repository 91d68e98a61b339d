"""What a solve is given, what it carries from one iteration to the next, and how it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..derivatives.sources import Sources
from ..linalg.vectors import Array, norm_inf
from ..methods.method import Context, Method, Start
from ..problem.model import Problem
from ..problem.scaling import Scaling
from ..problem.standard_form import Iterate, Point, StandardForm
from ..problem.status import LimitReached, Status
from .path import Path
from .progress import Progress

_PROGRESS = 10  # negligible decreases in f, or a factor in the residual
_ROUNDING = 1e-14  # of a scaled violation
_FEASIBLE = 1e-6  # a scaled violation that counts as none in the choice of the best point


class Evidence(Enum):
    """What a success rests on: the values of `result.evidence`."""

    KKT = "kkt"
    DECREASE = "gain"
    NOISE = "noise"
    KINK = "kink"
    FLAT = "flat"
    TARGET = "target"


class Obstacle(Enum):
    """A known reason for a stall."""

    FLAT = auto()
    KINK = auto()
    WALL = auto()


@dataclass
class Job:
    """A problem, and how to solve it. Each observer is called at the start and after each step."""

    problem: Problem
    sources: Sources
    first: FirstOrder  # replaced whenever the sources change
    method_type: type[Method]
    settings: SimpleNamespace
    observers: list[Callable[[State, Iterate, str], None]]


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
    """How far a solve has got: the user's x and f, and the scaled violation and KKT residual."""

    x: Array
    f: float
    violation: float
    residual: float

    def betters(self, old: Standing, least_fall: float) -> bool:
        return (
            old.f - self.f > least_fall
            or _ROUNDING < old.violation > 2 * self.violation
            or old.residual > _PROGRESS * self.residual
        )


class State:
    """A solve in progress. Every iterate passes through `record`, whoever made it."""

    def __init__(self, job: Job, context: Context, start: Start, origin: Array) -> None:
        """`origin` is the user's x0, or that of the solve which this one continues."""
        self.job, self.nit = job, 0
        self.path = Path(origin, job.problem.scale_at(origin), start.point)
        self.best = context.form.without_multipliers(start.point)  # feasible and lowest, or nearest
        # One that passed before the solve went on, and the user's f that would be clearly lower.
        self.solution: tuple[Outcome, float] | None = None
        self.has_progressed = True  # between the last two pauses
        self.is_refreshed = False  # since the last pause began
        self.is_rough = False  # whether the verification has met a kink or noise, likewise
        self.is_patient = False  # whether slow steps may go on for longer
        self.restorations = self.restarts = 0  # and the restarts of restoration
        self._paused_at = self._record = Standing(origin, np.inf, np.inf, np.inf)
        self.tried: set[object] = set()  # the recoveries, since the last new best
        self.kink_level = np.inf  # the user's f, down to which a kink that was met is still near
        self.came_from = origin  # the user's x, before the last progress
        self.called_for: Scaling | None = None  # by the model, at the last rescaling
        self.jump = 0.0  # the height of one in the user's f, which counts as noise
        self.measured_at = 0  # the evaluations when the Hessian was last measured
        self.context = context
        self.restart(context, start)

    @property
    def form(self) -> StandardForm:
        return self.context.form

    @property
    def iterate(self) -> Iterate:
        return self.method.iterate

    @property
    def evaluations(self) -> int:
        assert self.job.problem.objective.value is not None
        return self.job.problem.objective.value.count

    def restart(self, context: Context, start: Start) -> None:
        """Start the method at this point, perhaps in another scaling."""
        if context.form is not self.form:
            self.best = rescaled_iterate(self.form, self.best, context.form)
        context.curvature.forget_last_point()
        self.method = self.job.method_type(context, start)
        self._paused_at = self._paused_at._replace(
            f=start.point.user_f, violation=self.iterate.violation
        )
        self.context, self.progress = context, Progress(context, self.method)

    def refresh(self, differentiate: bool) -> None:
        """Go on from the iterate, with new first derivatives or else with a new Hessian."""
        if differentiate:
            self.form.differentiate_again(self.iterate.point)
        self.method.refresh()
        self.progress, self.is_refreshed = Progress(self.context, self.method), True

    def turn_central(self) -> bool:
        """Go on with central differences. False unless forward ones were our own choice."""
        if not self.context.first.may_turn_central:
            return False
        self.context.first.central = True
        self.refresh(differentiate=True)
        return True

    def move_to(self, point: Point, old: Iterate | None, rule: str) -> None:
        """Go on from a point that no step of the method found, with the old multipliers."""
        self.check_limits()
        self.restart(self.context, Start(point, None if old is None else (old.y, old.z)))
        self.record(self.iterate, rule)

    def note_pause(self, negligible: float, noise: float) -> None:
        """Note any progress since the last pause. A new best lets each recovery be tried again."""
        iterate, best = self.iterate, self.best
        negligible = min(negligible, max(abs(iterate.point.f) / _PROGRESS**2, noise))  # f near 0
        least_fall = _PROGRESS * negligible / self.form.objective_scale
        now = Standing(
            iterate.point.user_x, iterate.point.user_f, iterate.violation, iterate.residual
        )
        self.has_progressed = now.betters(self._paused_at, least_fall)
        if self.has_progressed:
            self.came_from, self._paused_at = self._paused_at.x, now
        record = Standing(
            now.x, best.point.user_f, self._rank(best)[0], min(now.residual, self._record.residual)
        )
        if record.betters(self._record, least_fall):
            self.tried.clear()
            self._record = record
        self.is_refreshed = self.is_rough = False

    def check_limits(self) -> None:
        """Raise LimitReached unless another iteration is allowed."""
        if self.nit >= self.job.settings.maxiter:
            raise LimitReached(Status.ITERATION_LIMIT)
        self.job.problem.meter.check_time()

    def record(self, iterate: Iterate, rule: str) -> None:
        """Count an iteration, unless this is the start, and show it to the observers."""
        self.nit += rule != "start"
        self.path.add(iterate.point, self.form if self.context.first.given else None)
        if self._rank(iterate) <= self._rank(self.best):
            self.best = iterate
        for observer in self.job.observers:
            observer(self, iterate, rule)

    def is_feasible(self, iterate: Iterate) -> bool:
        """Roughly; the termination test is stricter."""
        return not self._rank(iterate)[0]

    def _rank(self, iterate: Iterate) -> tuple[float, float]:
        violation = iterate.violation
        if violation > _FEASIBLE and iterate.residual < np.inf:  # that may be a slack's
            violation = norm_inf(self.form.violations(iterate.point.c))
        return violation * (violation > _FEASIBLE), iterate.point.f


def rescaled_iterate(old: StandardForm, iterate: Iterate, new: StandardForm) -> Iterate:
    """The iterate of one scaling in another."""
    rescaled = new.without_multipliers(new.rescaled(iterate.point))
    y, z = old.multipliers_to_user(iterate.y, iterate.z)
    rescaled.y, rescaled.z = new.multipliers_from_user(y, z)
    return rescaled
