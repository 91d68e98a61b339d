"""The classical SQP iteration with Armijo's test on f + rho v, for NMSQP and SSBSQP."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..globalization.linearisation import Linearisation
from ..linalg.vectors import norm_inf
from ..subproblems.programs import Solution
from .method import Step, WarmStart
from .options import QP_SOLVER, initial_penalty, number
from .sqp import SQPMethod

LINE_SEARCH_OPTIONS = (
    QP_SOLVER,
    initial_penalty(1.0),
    number("armijo", 1e-4, "(0, 0.5)", "theta: the share of the predicted decrease required."),
)
_REACH = 5.0  # the longest first trial step, relative to x, until longer ones have worked


class LineSearchSQP(SQPMethod):
    """Subclasses supply the QP's answer, and may rescue a full step that fails Armijo's test."""

    solution: Solution | None

    @abstractmethod
    def solve_qp(self) -> Solution | None:
        """The answer to the QP at `here`."""

    @abstractmethod
    def forget_curvature(self) -> bool:
        """Discard a learnt matrix after a failure. False if there is nothing to discard."""

    @abstractmethod
    def full_step(self, trial: Linearisation, slope: float, passed: bool) -> Linearisation | None:
        """The point to go to, given the one after a full step and whether it passed the test."""

    def reset(self, warm: WarmStart | None) -> None:
        self.rho = self.settings.initial_constr_penalty
        self._reach = _REACH

    def parameters(self) -> dict[str, float]:
        return {"constr_penalty": self.rho}

    def solve_subproblems(self) -> None:
        self.solution = self.solve_qp()
        self.adopt(self.multipliers if self.solution is None else self.solution.multipliers)

    def advance(self) -> Step:
        outcome = self._search()
        if outcome is not Step.MOVED and self.forget_curvature():
            self.solve_subproblems()
            outcome = self._search()
        return outcome

    def _search(self) -> Step:
        here, solution = self.here, self.solution
        if solution is None or self.is_futile(solution):
            return Step.BLOCKED
        d = solution.d
        slope = self._slope(solution)
        noise = here.merit_noise(self.rho)
        merit, size = here.merit(self.rho), norm_inf(d / self.sizes())
        if not (slope < noise and size > 1e-16):
            return Step.STALLED
        alpha = first = min(1.0, self._reach / size)
        while alpha * size > 1e-15 or alpha == 1.0:
            trial = self.stepper.trial(here, d if alpha == 1.0 else alpha * d)
            change = np.inf if trial is None else trial.merit(self.rho) - merit
            passed = change <= self.settings.armijo * alpha * slope + noise
            if trial is not None and alpha == 1.0:
                trial = self.full_step(trial, slope, passed)
            elif not passed:
                trial = None
            if trial is not None and self.form.differentiate(trial.point):
                self._reach = max(_REACH, 4 * alpha * size) if alpha == first else _REACH
                return self.move(trial, alpha, abs(change) <= noise, solution.relaxed)
            # The minimiser of the parabola through what is known, within safe limits.
            guess = (
                -0.5 * slope * alpha / (change - slope * alpha) if change > slope * alpha else 0.5
            )
            alpha *= min(max(guess, 0.1), 0.5)
        return Step.STALLED

    def _slope(self, solution: Solution) -> float:
        """Update rho, and return the linear model's change over the full step."""
        here = self.here
        top = 1.1 * norm_inf(solution.y) + 1e-6
        self.rho = max(top, top + 0.1 * (self.rho - top))
        gain = here.violation - (here.linear_violation(solution.d) if solution.relaxed else 0.0)
        rise = float(here.point.gradient.dot(solution.d))
        if rise > 0.9 * self.rho * gain > 0:  # only with an indefinite Hessian
            self.rho = min(rise / (0.5 * gain), 100 * self.rho)
        return rise - self.rho * gain
