"""IPTR: the paper's interior steps, and the safeguard `crossover` that may end them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...linalg.vectors import largest, norm_inf, smallest
from ..method import Context, Method, Start, Step
from ..options import HESSIAN, choice, initial_penalty, initial_radius, number
from .crossover import Crossover
from .interior import InteriorSteps
from .safeguards import SAFEGUARDS

_CROSSING = 0.3  # the residual below which the crossover is tried, after half a step or more
_AFTER_FAILURE = 0.1  # times the residual where it has failed; each interior step doubles that
# With an exact Hessian it waits for this residual, and for a bound whose distance and multiplier
# both exceed this power of it.
_EXACT_CROSSING, _WEAKLY_ACTIVE = 1e-4, 0.75
_CHEAP_QP = 400  # variables, up to which a QP costs less than a differenced gradient
_NEAR = 0.1  # a first step this short shows that x0 is near a solution
_NARROW = 0.01  # a box in which any point is near both bounds, so that a barrier is no help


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
            "First mu, after scaling, kept until its barrier problem is solved. By default 0.3, "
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

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        form, differenced = self.form, self.form.problem.objective in context.first.differenced
        is_cheap = form.small or (differenced and form.n <= _CHEAP_QP)
        self._may_cross = is_cheap and "crossover" in self.enabled
        self._crossing = _CROSSING
        self._interior: InteriorSteps | None = None
        self._phase: Method = self._first_phase(start)
        self._follow()

    def _first_phase(self, start: Start) -> Method:
        context = self.context
        if "crossover" in self.enabled and start.multipliers and "slacks" not in start.memory:
            return Crossover(context, start)
        if start.multipliers is None and self._may_cross and "near_start" in self.enabled:
            near = None if context.curvature.terms else Crossover(context, start)
            is_narrow = smallest(self.form.upper - self.form.lower) < _NARROW
            if near and near.solution and (is_narrow or norm_inf(near.solution.d) <= _NEAR):
                return near
        self._interior = InteriorSteps(context, start)
        return self._interior

    def step(self) -> Step:
        if self._phase is self._interior and self._should_cross(self._interior):
            iterate = self.iterate
            self._phase = Crossover(self.context, Start(iterate.point, (iterate.y, iterate.z)))
        outcome = self._phase.step()
        # With differences, a failed step more likely shows noise or a kink, which the driver mends.
        is_barriers_case = outcome is Step.BLOCKED or self.context.first.exact
        if outcome is not Step.MOVED and self._phase is not self._interior and is_barriers_case:
            crossover, self._phase = self._phase, self._back_to_the_interior()
            outcome = self._phase.step()
            if outcome is Step.FAILED and crossover.iterate.residual < self._phase.iterate.residual:
                self._phase = crossover
        self._crossing = min(2 * self._crossing, _CROSSING)
        self._follow()
        return outcome

    def _should_cross(self, interior: InteriorSteps) -> bool:
        """Exact Newton steps need no help, but at a weakly active bound: x is off by mu's root."""
        w, residual = interior.w, interior.iterate.residual
        if not (self._may_cross and residual < self._crossing and interior.step_length >= 0.5):
            return False
        if not (self.context.curvature.exact and self.context.first.exact):
            return self.form.small or not self.context.curvature.terms
        weakest = largest(np.minimum(w.trial.d, w.z))
        return residual < _EXACT_CROSSING and weakest > residual**_WEAKLY_ACTIVE

    def _back_to_the_interior(self) -> InteriorSteps:
        """From where the crossover got to, unless that is no better than where it began."""
        reached, interior = self._phase.iterate, self._interior
        self._crossing = _AFTER_FAILURE * reached.residual
        if interior is not None and interior.iterate.residual <= reached.residual:
            self._may_cross = False
            return interior
        start = Start(reached.point, (reached.y, reached.z))
        mu = min(self._phase.decrease, 1.0) / self.form.objective_scale
        self._interior = InteriorSteps(self.context, replace(start, memory={"decrease": mu}))
        return self._interior

    def _follow(self) -> None:
        phase = self._phase
        self.iterate, self.rule, self.step_length = phase.iterate, phase.rule, phase.step_length
        self.decrease, self.relaxation = phase.decrease, phase.relaxation

    def refresh(self) -> None:
        self._phase.refresh()
        self._follow()

    def parameters(self) -> dict[str, float]:
        if self._interior is None:
            return {"tr_radius": self.settings.initial_tr_radius} | self._phase.parameters()
        return self._interior.parameters() | self._phase.parameters()

    def memory(self) -> dict[str, Any]:
        return self._phase.memory()

    @property
    def may_be_at_a_saddle(self) -> bool:
        return self._phase.may_be_at_a_saddle
