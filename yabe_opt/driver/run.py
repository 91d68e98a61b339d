"""A method at work on one scaled problem: it steps for as long as the steps make progress."""

from __future__ import annotations

from dataclasses import replace
from enum import Enum, auto

import numpy as np

from ..linalg.vectors import Array, norm_inf
from ..methods.method import Context, Method, Start, Step
from ..problem.optimality import Variation
from ..problem.standard_form import Iterate, Point
from .judge import Knowledge, Verdict, judge, meets_target
from .logbook import Logbook
from .preparation import GAP_SHARE
from .progress import Progress
from .variation import measure_variation, widened

# The judge is asked from this many tolerances; without given derivatives, from this residual.
_WORTH_JUDGING, _WORTH_JUDGING_GAIN = 10, 1e-2
# A point that passes but misses the aims is bettered until the residual has not halved for this
# many iterations, or twice as many where digits are cheap.
_PATIENCE = 3
_OUTGROWN_X, _OUTGROWN_F = 1e13, -1e20  # scaled values at which the scaling means nothing


class Halt(Enum):
    """Why the steps have paused."""

    NEAR = auto()  # the point may be a solution
    SLOW = auto()
    STUCK = auto()  # the method finds no step
    BLOCKED = auto()  # likewise, and the constraints are the cause
    OUTGROWN = auto()  # x or f has run far beyond its scale


class Run:
    """Keeps a method, its progress and its derivatives in step with one another."""

    def __init__(
        self, context: Context, method_type: type[Method], start: Start, logbook: Logbook
    ) -> None:
        self.context, self.form, self._logbook = context, context.form, logbook
        self.accuracy, self._method_type = context.first.accuracy, method_type
        self.method = method_type.begin(context, start)
        self.scaled_at = start.point
        self.progress = Progress(self.form, self.method.iterate)
        self.halt: Halt | None = None
        self.proposal: Iterate | None = None  # from a recovery, to be judged in the method's place
        self._variation: Variation | None = None
        self._f_when_measured = 0.0
        self._judge_below = self._worth_judging()
        self._last_look: Verdict | None = None  # at the iterate, before the steps halted there
        self._must_step = context.after_stall  # else nothing would be known of the curvature

    @property
    def iterate(self) -> Iterate:
        return self.proposal or self.method.iterate

    @property
    def has_given_slopes(self) -> bool:
        return self.context.first.given

    @property
    def has_exact_hessian(self) -> bool:
        return self.context.curvature.exact

    @property
    def is_stuck(self) -> bool:
        return self.halt in (Halt.STUCK, Halt.BLOCKED)

    def advance(self) -> None:
        """Step until there is a reason to halt."""
        while self.halt is None:
            near, self._must_step = not self._must_step and self._is_near(), False
            self.halt = Halt.NEAR if near else self._step()
            if self.halt not in (None, Halt.NEAR):
                self._variation = None
        self.method.complete_slopes()

    def assess(self, iterate: Iterate, slope_error: Array | None = None) -> Verdict:
        """Gather what is known around the iterate, and ask the judge."""
        form, point, progress, last = self.form, iterate.point, self.progress, self._last_look
        if iterate.hull is None and not np.count_nonzero(point.gradient):
            iterate = form.without_multipliers(point)
        if last is not None and self.halt is Halt.NEAR and last.iterate.point is point:
            if last.iterate is iterate and slope_error is None:
                return last
            return judge(self.context, iterate, replace(last.knowledge, slope_error=slope_error))
        variation = self._variation
        turned_negative = point.f < 0 <= self._f_when_measured  # which bounds the variation
        if (
            variation is None
            or turned_negative
            or form.distance(variation.x, point.x) > variation.radius
        ):
            variation = measure_variation(form, point, progress.path, progress.first)
            self._variation, self._f_when_measured = variation, point.f
        fall = self._logbook.incumbent.start_f * form.objective_scale - point.f
        if iterate.hull is not None:  # the bend at a kink grows without limit as one nears it
            steepness = iterate.hull.steepness
            variation = Variation(point.x, 0.0, steepness, steepness, variation.rows)
            return judge(self.context, iterate, Knowledge(variation, fall=fall))
        if self.halt not in (None, Halt.NEAR):
            variation = widened(form, point, variation)
        # While given derivatives keep converging, only the full test is of interest.
        converging = self.has_given_slopes and not (self.halt or progress.idle)
        flatness = np.inf if converging else progress.flatness(iterate.y, variation.objective)
        if flatness is None:  # as from an x0 that was an answer; but after a stall, fear the worst
            flatness = np.inf if self.context.after_stall else 0.0
        known = Knowledge(
            variation, slope_error, flatness, fall,
            0.0 if self.is_stuck else progress.pace(), progress.stillness(), self.method.widening,
        )  # fmt: skip
        return judge(self.context, iterate, known)

    def slope_error(self, iterate: Iterate) -> Array | None:
        """The error of the differences in the Lagrangian's gradient. It may take an evaluation."""
        if self.context.first.exact or iterate.hull is not None:
            return None
        y = iterate.y * bool(np.count_nonzero(iterate.point.gradient))
        error = self.accuracy.slope_error(iterate.point, self.form.weights(y))
        return self.form.variables.restrict(error)

    def refused(self) -> list[Point]:
        """Those of the last trial points that no step went to."""
        return [at for at in self.form.last_evaluated if at not in self.progress.path]

    def propose(self, iterate: Iterate) -> None:
        """Have this iterate judged next, without a step."""
        self.proposal, self.halt = iterate, self.halt if iterate.hull is None else Halt.STUCK

    def hold(self) -> None:
        """Let the recoveries go on at the first point, before any step."""
        self.halt = Halt.SLOW

    def resume(self) -> None:
        """Let the method go on as it was."""
        if self.halt is Halt.SLOW:
            self.progress.be_patient()
        else:
            self._judge_below = 0.5 * self.progress.residual
        self.halt = self.proposal = self._last_look = None
        self._must_step = True

    def refresh(self, differentiate: bool) -> None:
        """Go on, with new derivatives at the iterate, or else a new Hessian or margin for noise."""
        if differentiate:
            self.form.differentiate_again(self.method.iterate.point)
        self.method.refresh()
        self.progress.restart(self.method.iterate)
        self._go_on()

    def begin_again(self, start: Start) -> None:
        """Start the method anew from a point that a recovery has found."""
        self.context.curvature.forget()
        self.method = self._method_type.begin(self.context, start)
        self.progress = Progress(self.form, self.method.iterate)
        self._go_on()

    def _go_on(self) -> None:
        self.halt = self.proposal = self._variation = self._last_look = None
        self._judge_below = self._worth_judging()

    def _worth_judging(self) -> float:
        least = 0.0 if self.context.first.given else _WORTH_JUDGING_GAIN
        return max(_WORTH_JUDGING * self.context.tolerance, least)

    def _is_near(self) -> bool:
        """Whether the iterate would end the solve, if its derivatives proved right."""
        context, progress = self.context, self.progress
        patience = _PATIENCE if context.stops_on_gain else 2 * _PATIENCE
        due = self._worth_judging() if progress.idle >= patience else 0.0
        if not progress.residual <= max(self._judge_below, due):
            iterate = self.method.iterate
            return meets_target(context, iterate) and self.assess(iterate).is_feasible
        verdict = self.assess(self.method.iterate)
        if verdict.shortfall <= 1 or (verdict.passed and progress.idle >= patience):
            self._last_look = verdict
            return True
        # The shortfall falls with the residual, which so tells when to look again.
        self._judge_below = min(
            self._judge_below, _WORTH_JUDGING * progress.residual / verdict.shortfall
        )
        context.lower_gap_target(GAP_SHARE * verdict.gap_allowed)
        return False

    def _step(self) -> Halt | None:
        self._logbook.check_limits()
        step = self.method.step()
        while step is Step.HANDED_OVER:
            self.method = self.method.successor()
            step = self.method.step()
        if step is not Step.MOVED:
            return Halt.BLOCKED if step is Step.BLOCKED else Halt.STUCK
        iterate, progress = self.method.iterate, self.progress
        progress.note(iterate)
        self._logbook.record(self.method, iterate, self.method.rule)
        if not progress.idle:
            return None
        if norm_inf(iterate.point.x) > _OUTGROWN_X or iterate.point.f < _OUTGROWN_F:
            return Halt.OUTGROWN
        return Halt.SLOW if progress.is_slow else None
