"""What the four SQP methods have in common."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..globalization.holding import held_limits
from ..globalization.linearisation import Linearisation, Stepper
from ..linalg.vectors import Array, norm_inf
from ..problem.standard_form import Point
from ..subproblems.active_set import sides_of
from ..subproblems.programs import Program, Solution
from ..subproblems.qp import QPSolver
from .method import Context, Method, Start, Step
from .safeguards import infeasibility_cap
from .watch import SHORT, Watch

NEGLIGIBLE_STEP = 1e-16  # relative to x
_DEEPEST_CUT, HALVING = 0.1, 0.5  # factors on a refused step
_MOST_PINNED_STEPS = 6
_NEAR_SOLUTION, _NEARLY_SOLVED = 0.1, 10  # a residual; and one in tolerances
_FUTILE = 0.999  # of the violation, left by a relaxed step
_SIGNIFICANT = 1e-7  # the least multiplier that counts as holding its limit
_PRICE_SHARE = 0.01  # of the largest multiplier
# rho's margin above the multipliers, relative and absolute: the papers' tau.
_PENALTY_FACTOR, _PENALTY_MARGIN = 1.1, 1e-6
_FAR_TOO_HIGH = 10  # times the least rho


def least_penalty(y: Array) -> float:
    """The smallest rho for which the QP's step descends."""
    return _PENALTY_FACTOR * norm_inf(y) + _PENALTY_MARGIN


def parabola_cut(linear: float, change: float) -> float:
    """The factor on a refused step: to the minimum of the parabola through what is known.

    `linear` is the change in the merit function that its slope predicted.
    """
    bend = change - linear
    # In this order, the NaN from an overflow loses to the deepest cut.
    return min(max(_DEEPEST_CUT, -0.5 * linear / bend), HALVING) if bend > 0 else HALVING


class SQPMethod(Method):
    """A method that solves its subproblems on arriving at a point, for the sake of `iterate`.

    A subclass ends its `__init__` with `solve_subproblems`.
    """

    def __init__(self, context: Context, start: Start) -> None:
        form, warm = context.form, start.warm
        self.here = Linearisation(form, start.point)
        # Of the variables, then of the rows.
        self.multipliers = np.concatenate((warm.z, warm.y)) if warm else np.zeros(form.n + form.m)
        super().__init__(context, self.here.iterate(self.multipliers))
        self.qp = self.new_qp_solver()
        if warm is not None:
            self.qp.suggest(self.here.program(None), Solution(np.zeros(form.n), self.multipliers))
        cap = infeasibility_cap(self.enabled, self.here.violation)
        self.stepper = Stepper(form, self.interior or "pull_back" in self.enabled, cap)
        self._watch = Watch(self.enabled, _MOST_PINNED_STEPS)
        self._holds_limits = "held_limits" in self.enabled and context.first.differences_objective
        self._residual_at_fall = np.inf  # of rho
        self._before: Point | None = None  # the last point, if limits may be held

    def new_qp_solver(self) -> QPSolver:
        form = self.form
        return QPSolver(form.n, form.m, self.settings.qp_solver, form.problem.meter)

    @abstractmethod
    def solve_subproblems(self) -> None:
        """Prepare the next step from `here`, and call `adopt`."""

    @abstractmethod
    def advance(self) -> Step:
        """Find the next point and call `move`, or say why there is none."""

    def refresh(self) -> None:
        self._watch.restart()
        self.solve_subproblems()

    def step(self) -> Step:
        trouble, first = self._watch.trouble(self.iterate.violation), self.context.first
        # A computed Hessian is checked against whole Jacobians.
        if trouble or self._before is None or self.context.curvature.terms:
            return trouble or self.advance()
        first.hold(held_limits(self.here, self._before, self.iterate))
        try:
            return self.advance()
        finally:
            first.hold(None)

    def complete_slopes(self) -> None:
        if self.here.point.is_partial:
            self.form.differentiate_again(self.here.point)
            self.solve_subproblems()

    def adopt(self, multipliers: Array, *others: Array) -> None:
        """Take the multipliers that give the smallest KKT residual here."""
        self.multipliers, self.iterate = multipliers, self.here.iterate(multipliers)
        for other in others:
            iterate = self.here.iterate(other)
            if iterate.residual < self.iterate.residual:
                self.multipliers, self.iterate = other, iterate

    def move(
        self, trial: Linearisation, rule: str, length: float, within_noise: bool, relaxed: bool
    ) -> Step:
        """Go to a trial point that has its derivatives."""
        before, residual = self.here.violation, self.iterate.residual
        self._before = self.here.point if self._holds_limits else None
        self.here, self.step_length, self.rule = trial, length, "elastic" if relaxed else rule
        curvature = self.context.curvature
        if residual < _NEAR_SOLUTION and curvature.costs_evaluations:
            reached = trial.iterate(self.multipliers).residual
            if reached < _NEARLY_SOLVED * self.context.tolerance:
                curvature.hold_at(trial.point)
        self.solve_subproblems()
        self._watch.note_violation(relaxed or length < SHORT, before, trial.violation)
        if within_noise:
            self._watch.note_noise(residual, self.iterate.residual)
        else:
            self._watch.note_gain()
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
        falls = rho > _FAR_TOO_HIGH * least and residual <= HALVING * self._residual_at_fall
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

    def at_saddle(self, tolerance: float) -> bool:
        curvature, form = self.context.curvature, self.form
        if not curvature.exact:
            return False
        curvature.hold_at(self.here.point)  # a new one would call the functions here again
        program = self.here.program(curvature.at(self.here.point, self.iterate.y))
        significant = self.multipliers * (np.abs(self.multipliers) > _SIGNIFICANT)
        sides = sides_of(program, Solution(np.zeros(form.n), significant))
        return self.qp.active_set.solve(program, sides, self.iterate.y, False, tolerance) is None
