"""The outer loop of Yabe, Yamashita and Tanabe's method: lower mu, try Newton's step, else TR."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...linalg.vectors import larger, norm_1, smaller
from ...problem.slacks import SlackForm
from ...subproblems.barrier_system import BarrierSystem
from ..method import Context, Method, Start, Step
from .attempts import Merit, Taken
from .barrier import Barrier
from .directions import Direction, Equations
from .nonmonotone import NonmonotoneTest
from .rescues import Rescues
from .start import first_point
from .trust_region import TrustRegion

_RELAXATION = 2e-11  # of the inequalities
# 1 - gamma is this share of residual^tau_2, within these bounds.
_BOUNDARY_SHARE, _NEAREST_BOUNDARY, _FURTHEST_BOUNDARY = 0.03, 1e-10, 0.01


class InteriorSteps(Method):
    """IPTR's steps for as long as mu is positive."""

    def __init__(self, context: Context, start: Start) -> None:
        """Step 0."""
        super().__init__(context, start)
        settings, enabled = self.settings, self.enabled
        self.relaxation = _RELAXATION * ("bound_relaxation" in enabled and context.may_relax)
        self.slacks = SlackForm(self.form, self.relaxation, "slack_reset" in enabled)
        self._system = BarrierSystem(self.slacks)
        self.w, mu = first_point(context, self.slacks, start)
        self.iterate = self.w.iterate
        self._barrier = Barrier(settings, mu, hold=settings.initial_barrier_parameter is not None)
        self._merit = Merit(self.slacks, context, self.w.trial)
        self._level = NonmonotoneTest(self._merit, self._barrier, self.w.trial)
        self._rescues = Rescues(self._merit, self.w.trial, enabled)
        self._region = TrustRegion(self._merit, settings)
        self._is_convex = False

    def step(self) -> Step:
        """One iteration of the outer loop, or of algorithm TR within it."""
        newton = self._newton_direction()  # steps 1 and 2.1
        if newton is None:
            return Step.FAILED
        taken = attempt = None
        if self._barrier.lowered or self._region.newton_first:
            attempt = self._region.newton_attempt(newton)  # step 2.2
            taken = self._level.step(attempt) or self._rescues.step(attempt)  # steps 2.3 to 2.5
        if taken is None:
            taken = self._region.step(newton, attempt)  # step 3
        else:
            self._region.follow(taken.attempt)
        return Step.FAILED if taken is None else self._move(taken)

    def _newton_direction(self) -> Direction | None:
        """Factor Newton's equations, choose mu, and solve them. None if there is no solution."""
        w, barrier = self.w, self._barrier
        closeness = smaller(w.iterate.residual, 1.0) ** self.settings.boundary_exponent
        margin = smaller(larger(_BOUNDARY_SHARE * closeness, _NEAREST_BOUNDARY), _FURTHEST_BOUNDARY)
        hessian = self.context.curvature.at(w.trial.point, w.y)
        equations = Equations(self._system, w, hessian, 1 - margin)
        if not equations.factor(any_inertia="inertia_correction" not in self.enabled):
            return None
        self._is_convex = equations.convex and not equations.shift
        newton = barrier.direction(equations, self.context.least_mu, self._merit.rho)
        if not abs(newton.slope + newton.curvature) < np.inf:
            return None
        self._merit.update_penalty(newton, barrier.lowered)
        return newton

    def _move(self, taken: Taken) -> Step:
        w, attempt = taken.w, taken.attempt
        self._barrier.note_step(attempt.whole)
        self.w, self.iterate = w, w.iterate
        self.rule, self.step_length = taken.rule, attempt.alpha
        # The next system is not solved yet, so this takes the scaled curvature to be 1.
        self.decrease = w.dual_error * w.dual_error + norm_1(w.gaps)
        return Step.MOVED

    def refresh(self) -> None:
        self.w = self.w.refreshed()
        self.iterate = self.w.iterate
        self._region.radius.widen_to(1.0)

    def parameters(self) -> dict[str, float]:
        return {
            "barrier_parameter": self._barrier.mu,
            "barrier_tolerance": self._barrier.tolerance,
            "tr_radius": self._region.radius.value,
            "constr_penalty": self._merit.rho,
        }

    def memory(self) -> dict[str, Any]:
        form, w = self.form, self.w
        factors = form.c_factors[form.equalities :]
        return {
            "mu": self._barrier.mu / form.objective_scale,
            "slacks": w.trial.u[form.n :] / factors,
            "products": w.gaps / form.objective_scale,
        }

    @property
    def may_be_at_a_saddle(self) -> bool:
        return not self._is_convex
