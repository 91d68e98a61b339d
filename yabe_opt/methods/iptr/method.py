"""The outer loop of IPTR."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...linalg.vectors import Array, larger, largest, norm_1, norm_inf, smaller
from ...problem.slacks import SlackForm
from ...problem.standard_form import Iterate, Point
from ..method import Context, Method, Step, WarmStart
from ..options import HESSIAN, choice, initial_penalty, initial_radius, number
from .acceptance import StepTaker
from .active_set_steps import ActiveSetSteps
from .barrier import Barrier
from .directions import Direction, Equations
from .points import PrimalDual, Trial

_SLACK_MARGIN = 0.1
_MOST_SHORT_STEPS = 8
_MOST_IDLE_STEPS = 8
_FEW_VARIABLES = 10


class IPTR(Method):
    """Primal-dual interior-point trust-region method (Yabe, Yamashita and Tanabe).

    The method to use unless you have a reason for another. It suits problems of any size, with or
    without derivatives, and calls the functions only inside the bounds.
    """

    name = "IPTR"
    interior = True
    options = (
        HESSIAN,
        number("initial_barrier_parameter", 0.3, "(0, inf)", "First mu, in scaled units."),
        initial_radius(100.0),
        initial_penalty(1.0),
        choice(
            "barrier_update", ("adaptive", "monotone"),
            "How mu is chosen: by a predictor step, or by the paper's rule alone.",
        ),
        number("centring", 10.0, "(0, inf)", "M_c: mu falls once the residual is below M_c mu."),
        number("barrier_exponent", 0.6, "(0.4142, 1)", "tau_1: mu ends as residual^(1 + tau_1)."),
        number("boundary_exponent", 1.0, "[1, 2]", "tau_2: 1 - gamma ends as residual^tau_2."),
        number("dual_range", 1e3, "(1, inf)", "M_L and M_U of the dual step rule."),
    )  # fmt: skip

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        form = self.form
        relaxation: Array | float = 1e-11 if context.first.exact else 1e-10
        if context.after_stall:  # a sliver of an interior may have been the cause
            relaxation = max(0.3 * min(context.tolerance, 1e-7), 1e-11)
        if form.rows.scale is not None:  # also in the user's units
            relaxation = relaxation * np.minimum(form.rows.scale, 1.0)
        self.slacks = SlackForm(form, relaxation)
        self._equations = Equations(self.slacks)
        self._warm: ActiveSetSteps | None = None
        self._begun = False

    def step(self) -> Step:
        if self._warm is not None and self._warm_step(self._warm):
            return Step.MOVED
        w, equations = self.w, self._equations
        trouble = self._trouble()
        if trouble is not None:
            return trouble
        hessian = self.context.curvature.at(w.trial.point, w.y)
        if not equations.factor(w, hessian):
            return Step.STALLED
        closeness = smaller(w.iterate.residual, 1.0) ** self.settings.boundary_exponent
        equations.gamma = 1 - smaller(larger(0.1 * closeness, 1e-10), 0.01)
        newton = self._barrier.update(equations, self.context.gap_target, self._steps.rho)
        if self._inconsistent(newton):
            softness = 0.01 * w.iterate.violation / larger(1.0, norm_inf(w.y))
            if not equations.factor(w, hessian, softness):
                return Step.STALLED
            newton = equations.direction(self._barrier.mu)
        if not abs(newton.slope + newton.curvature) < np.inf:
            return Step.STALLED
        moved = self._steps.take(equations, newton, self._barrier.mu)
        if moved is None:
            return Step.STALLED
        self._note_progress(moved)
        return Step.MOVED

    def begin(self, point: Point, warm: WarmStart | None = None) -> None:
        if warm is None:
            self._begin_inside(point, self.settings.initial_barrier_parameter)
            return
        self._warm = ActiveSetSteps(self.context, point, warm.y, warm.z)
        self._earlier_mu = warm.memory.get("barrier_parameter", 0.0)
        self.iterate, self._begun, self._warm_is_fast = self._warm.iterate, False, True

    def _begin_inside(self, point: Point, mu: float, y: Array | None = None) -> None:
        slacks, form = self.slacks, self.form
        margin = _SLACK_MARGIN if y is None else min(_SLACK_MARGIN, mu)
        if self._begun:  # after restoration: do not undo its work
            margin = min(margin, max(norm_inf(form.violations(point.c)), 1e-6))
        trial = Trial(slacks, point, slacks.start(point, margin))
        z = np.minimum(1e3 / trial.d, 1.0)  # a very distant bound must not dominate the gaps
        if self._begun or y is not None:
            z = np.minimum(mu / trial.d, 1e3)
        self.w = PrimalDual(slacks, trial, self._first_multipliers(point, z) if y is None else y, z)
        self.iterate = self.w.iterate
        self._barrier = Barrier(self.settings, mu)
        self._steps = StepTaker(slacks, self.settings, trial)
        self._short_steps = self._idle_steps = 0
        self._warm, self._begun = None, True

    def _first_multipliers(self, point: Point, z: Array) -> Array:
        """The least-squares estimate, unless it is wild."""
        form, y = self.form, np.zeros(self.form.m)
        if not form.m:
            return y
        like = np.empty((form.n, form.n)) if form.small else self.context.curvature.at(point, y)
        estimate = self._equations.least_squares_multipliers(point, z, like)
        if estimate is not None and norm_1(estimate) < np.inf and norm_inf(estimate) < 1e3:
            return estimate
        y[form.equalities :] = self.slacks.spread(z)[form.n :]
        return y

    def _warm_step(self, phase: ActiveSetSteps) -> bool:
        """Step on the predicted active set, or give that up and move inside the bounds."""
        curvature, before = self.context.curvature, phase.iterate.residual
        # A learnt matrix is tried first, unless the true one costs only a few gradients.
        if self.form.n <= _FEW_VARIABLES or not self._warm_is_fast:
            curvature.improve()
        if phase.step():
            self.iterate, self.step_length = phase.iterate, 1.0
            self._warm_is_fast = phase.iterate.residual < 1e-3 * before
            return True
        mu = min(max(self._earlier_mu, 0.1 * phase.iterate.residual, 1e-4), 0.3)
        point = phase.inside(min(mu, 0.01))
        self._begin_inside(point, mu, phase.iterate.y)
        return False

    def refresh(self) -> None:
        if self._warm is not None:
            self.iterate = self._warm.refresh()
            return
        self.w = PrimalDual(self.slacks, self.w.trial, self.w.y, self.w.z)
        self.iterate = self.w.iterate
        self._steps.radius = max(self._steps.radius, 1.0)
        self._idle_steps = 0

    def _trouble(self) -> Step | None:
        """Steps pinned at the bounds, multipliers that blow up, or steps lost in rounding."""
        w, violation = self.w, self.iterate.violation
        if self._short_steps >= _MOST_SHORT_STEPS:
            self._short_steps = 0
            if violation > 1e-6:
                return Step.BLOCKED
        if (
            violation > 1e-4
            and w.dual_scale > 1
            and norm_inf(w.y) > 1e9 * max(1.0, norm_inf(w.trial.point.gradient))
        ):
            return Step.BLOCKED
        return Step.STALLED if self._idle_steps > _MOST_IDLE_STEPS else None

    def _inconsistent(self, newton: Direction) -> bool:
        """Whether the linearised constraints have no solution, which makes dy meaningless."""
        w = self.w
        return (
            newton.reduction < 0.9 * w.trial.infeasibility
            and w.iterate.violation > 1e-9
            and newton.top > 1e4 * max(1.0, norm_inf(w.y))
        )

    def _note_progress(self, moved: PrimalDual) -> None:
        w, steps, mu = self.w, self._steps, self._barrier.mu
        self._barrier.after_newton_step, self.step_length = steps.whole, steps.length
        short = steps.length < 0.01 or self._equations.softness > 0
        stuck = short and moved.trial.infeasibility > 0.99 * w.trial.infeasibility
        self._short_steps = self._short_steps + 1 if stuck else 0
        idle = steps.within_noise and moved.residual(mu) > 0.9 * w.residual(mu)
        self._idle_steps = self._idle_steps + 1 if idle else 0
        self.w, self.iterate = moved, moved.iterate

    def parameters(self) -> dict[str, float]:
        if not self._begun:
            return {"barrier_parameter": self._earlier_mu}
        return {
            "barrier_parameter": self._barrier.mu,
            "barrier_tolerance": self._barrier.mu * self.settings.centring,
            "tr_radius": self._steps.radius,
            "constr_penalty": self._steps.rho,
        }

    def memory(self) -> dict[str, Any]:
        return {"barrier_parameter": self.parameters()["barrier_parameter"]}

    def polished(self) -> Iterate | None:
        """Step onto the active limits, which the barrier holds the iterates off.

        That matters to code written for SLSQP, and wherever a limit is weakly active: the error
        in x is then the square root of mu.
        """
        if self._warm is not None or not (self.form.small and self.slacks.count):
            return None
        w = self.w
        if self.context.curvature.exact and largest(np.minimum(w.trial.d, w.z)) < 1e-6:
            return None
        steps = ActiveSetSteps(self.context, w.trial.point, w.y, w.iterate.z)
        return steps.iterate if steps.step() else None

    def at_saddle(self) -> bool:
        return self.context.curvature.exact and self._equations.curves_down(1e-5)
