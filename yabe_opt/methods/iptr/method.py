"""The outer loop of IPTR."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ...linalg.vectors import larger, largest, smaller
from ...problem.slacks import SlackForm
from ...subproblems.barrier_system import BarrierSystem
from ..method import Context, Method, Start, Step, WarmStart
from ..options import HESSIAN, choice, initial_penalty, initial_radius, number
from ..watch import SHORT, Watch
from .attempts import Merit, Taken
from .barrier import FIRST_MU, LEAST_WARM_MU, Barrier
from .crossover import Crossover
from .directions import Direction, Equations
from .extension import Extension
from .nonmonotone import NonmonotoneTest
from .rescues import Rescues
from .safeguards import SAFEGUARDS
from .start import first_point, widening
from .trust_region import TrustRegion

_MOST_PINNED_STEPS = 8
# 1 - gamma is this share of residual^tau_2, within these limits.
_BOUNDARY_SHARE, _NEAREST_BOUNDARY, _FURTHEST_BOUNDARY = 0.03, 1e-10, 0.01
_GAIN_SHARE = 0.1  # of what is left to gain near an answer, that the barrier may cost
# The crossover is tried below this residual, after a step this long. After a failure, the limit
# is this share of the residual there, and each step doubles it.
_CROSSING, _LONG_STEP, _AFTER_FAILURE = 0.3, 0.5, 0.1
# With exact derivatives it waits for this residual, and for a limit whose distance and multiplier
# both exceed this power of it.
_EXACT_CROSSING, _WEAKLY_ACTIVE = 1e-4, 0.75
_CHEAP_QP = 400  # variables, up to which a QP costs less than a differenced gradient


class IPTR(Method):
    """Primal-dual interior-point trust-region method (Yabe, Yamashita and Tanabe).

    The method to use unless you have a reason for another. It suits problems of any size, with or
    without derivatives, and calls the functions only inside the bounds.
    """

    name = "IPTR"
    interior = True
    options = (
        HESSIAN,
        number(
            "initial_barrier_parameter", None, "(0, inf)",
            "First mu, in scaled units, kept until its barrier problem is solved. By default 0.3, "
            "which the predictor may replace at once.",
        ),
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
    safeguards = SAFEGUARDS

    @classmethod
    def begin(cls, context: Context, start: Start) -> Method:
        warm = start.warm
        if warm is None or start.resumed or "crossover" not in context.settings.safeguards:
            return cls(context, start)
        if start.gain and not _suits_crossover(context):
            return cls(context, start)
        parameters = {
            "barrier_parameter": warm.memory.get("barrier_parameter", start.gain),
            "tr_radius": context.settings.initial_tr_radius,
            "constr_penalty": context.settings.initial_constr_penalty,
        }
        return Crossover(context, start, partial(cls, context), parameters, not start.gain)

    def __init__(self, context: Context, start: Start, failed_at: float = np.inf) -> None:
        """Step 0. `failed_at` is the residual at which a crossover has failed."""
        settings = context.settings
        self.slacks = SlackForm(
            context.form, widening(context), "slack_reset" in settings.safeguards
        )
        self._system = BarrierSystem(self.slacks)
        given = settings.initial_barrier_parameter
        mu = given or FIRST_MU
        if start.warm is not None and not given:
            mu = max(start.warm.memory.get("barrier_parameter", mu), LEAST_WARM_MU)
        if start.gain and not given:
            mu = max(_GAIN_SHARE * start.gain / max(self.slacks.count, 1), context.gap_target)
        self.w = first_point(context, self.slacks, start, mu)
        super().__init__(context, self.w.iterate)
        self.widening = widening(context)
        crosses = self.slacks.count and "crossover" in self.enabled and _suits_crossover(context)
        self._first_crossing = _CROSSING if crosses else 0.0
        self._crossing = min(self._first_crossing, _AFTER_FAILURE * failed_at)
        self._barrier = Barrier(settings, mu, hold=given is not None)
        self._merit = Merit(self.slacks, settings, self.w.trial)
        self._level = NonmonotoneTest(self._merit, self._barrier, self.w.trial, self.enabled)
        self._rescues = Rescues(self._merit, self.w.trial, self.enabled)
        self._extension = Extension(self._merit)
        self._region = TrustRegion(self._merit, settings)
        self._watch = Watch(self.enabled, _MOST_PINNED_STEPS)
        self._equations: Equations | None = None  # of the last step

    def step(self) -> Step:
        """One iteration of the outer loop, or of algorithm TR within it."""
        trouble = self._trouble()
        if trouble is not None:
            return trouble
        if self.iterate.residual < self._crossing and self._gains_by_crossing():
            return Step.HANDED_OVER
        newton = self._newton_direction()  # steps 1 and 2.1
        if newton is None:
            return Step.STALLED
        taken = attempt = None
        if self._extension.length:
            taken = self._extension.step(newton, self._region.radius.value)
        if taken is None and (self._barrier.lowered or self._region.newton_first):
            attempt = self._region.newton_attempt(newton)  # step 2.2
            taken = self._level.step(attempt) or self._rescues.step(attempt)  # steps 2.3 to 2.5
        if taken is None:
            taken = self._region.step(newton, attempt)  # step 3
        else:
            self._region.follow(taken.attempt)
        return Step.STALLED if taken is None else self._move(taken)

    def _newton_direction(self) -> Direction | None:
        """Factor Newton's equations, choose mu, and solve them. None if there is no solution."""
        w, barrier = self.w, self._barrier
        closeness = smaller(w.iterate.residual, 1.0) ** self.settings.boundary_exponent
        margin = smaller(larger(_BOUNDARY_SHARE * closeness, _NEAREST_BOUNDARY), _FURTHEST_BOUNDARY)
        hessian = self.context.curvature.at(w.trial.point, w.y)
        self._equations = equations = Equations(self._system, w, hessian, 1 - margin)
        if not equations.factor(any_inertia="inertia_correction" not in self.enabled):
            return None
        newton = barrier.direction(equations, self.context.gap_target, self._merit.rho)
        if not abs(newton.slope + newton.curvature) < np.inf:
            return None
        self._merit.update_penalty(newton, barrier.lowered)
        return newton

    def _gains_by_crossing(self) -> bool:
        """Exact Newton steps need no help, but at a weakly active limit: x is off by mu's root."""
        w, context = self.w, self.context
        if self.step_length < _LONG_STEP or not np.count_nonzero(w.trial.point.gradient):
            return False  # without a slope, no limit is active
        if not (context.curvature.exact and context.first.exact):
            return self.form.small or not context.curvature.terms
        residual, weakest = w.iterate.residual, largest(np.minimum(w.trial.d, w.z))
        return residual < _EXACT_CROSSING and weakest > residual**_WEAKLY_ACTIVE

    def _trouble(self) -> Step | None:
        if self.w.has_exploded() and "restoration" in self.enabled:
            return Step.BLOCKED
        return self._watch.trouble(self.iterate.violation)

    def _move(self, taken: Taken) -> Step:
        w, attempt, mu = taken.w, taken.attempt, self._barrier.mu
        short = attempt.alpha < SHORT
        self._watch.note_violation(short, self.w.trial.infeasibility, w.trial.infeasibility)
        if attempt.within_noise:
            self._watch.note_noise(self.w.residual(mu), w.residual(mu))
        else:
            self._watch.note_gain()
        self._barrier.note_step(attempt.whole)
        if "extension" in self.enabled:
            self._extension.note(taken)
        self.w, self.iterate = w, w.iterate
        self._crossing = smaller(2 * self._crossing, _CROSSING)
        self.rule, self.step_length = taken.rule, attempt.alpha
        return Step.MOVED

    def refresh(self) -> None:
        self.w = self.w.refreshed()
        self.iterate, self._crossing = self.w.iterate, self._first_crossing
        self._region.radius.widen_to(1.0)
        self._watch.restart()

    def parameters(self) -> dict[str, float]:
        return {
            "barrier_parameter": self._barrier.mu,
            "barrier_tolerance": self._barrier.tolerance,
            "tr_radius": self._region.radius.value,
            "constr_penalty": self._merit.rho,
        }

    def memory(self) -> dict[str, Any]:
        return {"barrier_parameter": self._barrier.mu}

    def successor(self) -> Method:
        iterate, context = self.iterate, self.context
        start = Start(iterate.point, WarmStart(iterate.y, iterate.z, {}))
        return Crossover(context, start, self._take_over, self.parameters())

    def _take_over(self, start: Start, residual: float) -> Method:
        """Go on from where a crossover got to, unless that is no better than where it began."""
        if residual < self.iterate.residual:
            return IPTR(self.context, start, residual)
        self._crossing = 0.0
        return self

    def at_saddle(self, tolerance: float) -> bool:
        equations = self._equations
        return self.context.curvature.exact and bool(equations and equations.curves_down(tolerance))


def _suits_crossover(context: Context) -> bool:
    form, differenced = context.form, context.first.differences_objective
    return form.small or (differenced and form.n <= _CHEAP_QP)
