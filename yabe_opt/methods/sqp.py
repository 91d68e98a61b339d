"""What the SQP methods have in common: a QP at each point, for the step and the multipliers.

    min g.d + d.G d / 2   subject to the linearised constraints and the bounds

Nocedal and Wright, chapter 18.

The papers leave the penalty rho open. It is at least 1.1 |y|. If it is over ten times that, it
falls when the KKT residual has halved: so it settles, as the proofs assume, or the residual ends.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..globalization.linearisation import Linearisation, Stepper
from ..linalg.vectors import EPS, Array, inner, norm_inf
from ..problem.significance import CLEARLY
from ..subproblems.programs import Program, Solution
from ..subproblems.qp import QPSolver
from .method import Context, Method, Start, Step
from .safeguards import PENALTY_FACTOR, infeasibility_cap

NEGLIGIBLE_STEP = 0.5 * EPS  # relative to x
_DEEPEST_CUT, HALVING = 0.1, 0.5  # factors on a refused step
_FUTILE = 0.999  # of the violation, left by a relaxed step
_PRICE_SHARE = 0.01  # of the largest multiplier
_PENALTY_MARGIN = 1e-6  # of rho above the multipliers: the papers' tau
RADIUS_AFTER_STALL = 1e-3


def least_penalty(y: Array) -> float:
    """The smallest rho for which the QP's step descends."""
    return PENALTY_FACTOR * norm_inf(y) + _PENALTY_MARGIN


def parabola_cut(linear: float, change: float) -> float:
    """The factor on a refused step: to the minimum of the parabola through what is known.

    `linear` is the change in the merit function that its slope predicted.
    """
    quadratic = change - linear
    # In this order, the NaN from an overflow loses to the deepest cut.
    return min(max(_DEEPEST_CUT, -0.5 * linear / quadratic), HALVING) if quadratic > 0 else HALVING


class SQPMethod(Method):
    """A method that solves its subproblems on arriving at a point, for the sake of `iterate`.

    A subclass ends its `__init__` with `solve_subproblems`.
    """

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        form = context.form
        self.here = Linearisation(form, start.point)
        self.qp = self.new_qp_solver()
        self.multipliers = np.zeros(form.n + form.m)  # of the variables, then of the constraints
        if start.multipliers is not None:
            self.multipliers = np.concatenate(start.multipliers[::-1])
            self.qp.suggest(self.here.program(None), Solution(np.zeros(form.n), self.multipliers))
        self.iterate = self.here.iterate(self.multipliers)
        cap = infeasibility_cap(self.enabled, self.here.violation)
        pulls_back = self.interior or "pull_back" in self.enabled
        self.stepper = Stepper(form, pulls_back, cap, context.residual_correction())
        self._residual_at_fall = np.inf  # of rho

    def new_qp_solver(self) -> QPSolver:
        form = self.form
        return QPSolver(
            form.n, form.m, getattr(self.settings, "qp_solver", "auto"), form.problem.meter
        )

    @abstractmethod
    def solve_subproblems(self) -> None:
        """Prepare the next step from `here`, and call `adopt`."""

    def refresh(self) -> None:
        self.solve_subproblems()

    def adopt(self, step: Array | None, multipliers: Array, *others: Array) -> None:
        """Note the decrease that the step promises, and take the multipliers that fit best."""
        here = self.here
        self.multipliers, self.iterate = multipliers, here.iterate(multipliers)
        for other in others:
            iterate = here.iterate(other)
            if iterate.residual < self.iterate.residual:
                self.multipliers, self.iterate = other, iterate
        self.decrease = np.inf
        if step is not None:
            priced_violation = norm_inf(self.iterate.y) * here.violation
            self.decrease = abs(inner(here.point.gradient, step)) + priced_violation

    def move(self, trial: Linearisation, rule: str, length: float, relaxed: bool) -> Step:
        """Go to a trial point that has its derivatives."""
        self.here, self.step_length, self.rule = trial, length, "elastic" if relaxed else rule
        curvature = self.context.curvature
        if curvature.terms and trial.iterate(self.multipliers).residual < self.context.tolerance:
            curvature.hold_at(trial.point)
        self.solve_subproblems()
        return Step.MOVED

    def solve_with_hessian(
        self, solver: QPSolver, program: Program, price: float | None
    ) -> Solution | None:
        """Solve a QP whose Hessian is the curvature's. The back ends need a convex one."""
        if not self.context.curvature.terms:
            return solver.convex(program, price)
        if "indefinite_qp" in self.enabled:
            return solver.local(program, price)
        return solver.convexified(program, price)

    def penalty_may_fall(self, rho: float, least: float) -> bool:
        """The papers need rho to settle, so it falls only from far too high, and on a new best.

        Either the residual stops halving, or it goes to zero anyway.
        """
        if "penalty_decrease" in self.enabled:
            return True
        residual = self.iterate.residual
        falls = rho > CLEARLY * least and residual <= HALVING * self._residual_at_fall
        if falls:
            self._residual_at_fall = residual
        return falls

    def is_futile(self, solution: Solution) -> bool:
        """Whether a relaxed step leaves the linearised violation as it is."""
        here = self.here
        return solution.relaxed and here.linear_violation(solution.d) > _FUTILE * here.violation

    def price_of_violation(self) -> float | None:
        """The scale of the penalty at which an inconsistent QP is relaxed, if it may be."""
        if "elastic" not in self.enabled:
            return None
        return max(1.0, norm_inf(self.here.point.gradient), _PRICE_SHARE * norm_inf(self.iterate.y))
