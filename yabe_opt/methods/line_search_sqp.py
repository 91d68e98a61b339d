"""The classical SQP iteration with Armijo's test on F = f + rho v, for all that search a line.

Nocedal and Wright, algorithm 18.3.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from ..globalization.linearisation import Linearisation
from ..linalg.vectors import norm_inf
from ..problem.significance import CLEARLY
from ..subproblems.programs import Solution
from .method import Context, Start, Step
from .options import QP_SOLVER, initial_penalty, number
from .safeguards import PENALTY_KEPT, shared
from .sqp import HALVING, NEGLIGIBLE_STEP, SQPMethod, least_penalty, parabola_cut

_ARMIJO = 1e-4
LINE_SEARCH_OPTIONS = (
    QP_SOLVER,
    initial_penalty(1.0),
    number("armijo", _ARMIJO, "(0, 0.5)", "theta: the share of the predicted decrease required."),
)
LINE_SEARCH_SAFEGUARDS = shared(
    "elastic",
    "penalty_decrease",
    "step_limit",
    "interpolation",
    "pull_back",
    "infeasibility_cap",
)
_REACH = 5.0  # the longest first trial step, relative to x, until longer ones have worked
_REACH_GROWTH = 4.0


@dataclass(slots=True)
class Ray:
    """The QP's step d, with F along it and the first trial point."""

    solution: Solution
    merit: float  # F(x)
    slope: float  # the change in F_l over d
    noise: float  # in F
    size: float  # of d, relative to x
    first_length: float
    first: Linearisation | None

    @property
    def full(self) -> Linearisation | None:
        """The point x + d, if it was tried and the functions are finite there."""
        return self.first if self.first_length == 1.0 else None


class LineSearchSQP(SQPMethod):
    """Subclasses supply the QP's answer, and decide on the full step before backtracking."""

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        self.rho: float = self.settings.initial_constr_penalty
        self.solution: Solution | None = None
        self._interpolates = self.interior or "interpolation" in self.enabled
        is_limited = self.interior or "step_limit" in self.enabled
        self._least_reach = self._reach = _REACH if is_limited else np.inf
        self._armijo: float = getattr(self.settings, "armijo", _ARMIJO)

    @abstractmethod
    def solve_qp(self) -> Solution | None:
        """The answer to the QP at `here`, after updating the matrix."""

    @abstractmethod
    def search(self, ray: Ray) -> Step:
        """Move along the ray."""

    def parameters(self) -> dict[str, float]:
        return {"constr_penalty": self.rho}

    def solve_subproblems(self) -> None:
        self.solution = solution = self.solve_qp()
        if solution is None:
            self.adopt(None, self.multipliers)
        else:
            self.adopt(solution.d, solution.multipliers)

    def passes_armijo(self, ray: Ray, trial: Linearisation, alpha: float = 1.0) -> bool:
        change = trial.merit(self.rho) - ray.merit
        return bool(change <= self._armijo * alpha * ray.slope + ray.noise)

    def backtrack(self, ray: Ray) -> Step:
        """Shorten the step until it passes Armijo's test."""
        alpha, trial = ray.first_length, ray.first
        rule = "armijo" if alpha == 1.0 else "step_limit"
        while not (
            trial is not None
            and self.passes_armijo(ray, trial, alpha)
            and self.form.differentiate(trial.point)
        ):
            alpha, rule = alpha * self._cut(ray, trial, alpha), "armijo"
            if alpha * ray.size <= NEGLIGIBLE_STEP or -alpha * ray.slope < ray.noise / CLEARLY:
                return Step.FAILED
            trial = self.stepper.trial(self.here, alpha * ray.solution.d)
        return self.move_along(ray, trial, rule, alpha)

    def move_along(self, ray: Ray, trial: Linearisation, rule: str, alpha: float = 1.0) -> Step:
        reached = _REACH_GROWTH * alpha * ray.size if alpha == ray.first_length else 0.0
        self._reach = max(self._least_reach, reached)
        return self.move(trial, rule, alpha, ray.solution.relaxed)

    def step(self) -> Step:
        here, solution = self.here, self.solution
        if solution is None or self.is_futile(solution):
            return Step.BLOCKED
        d = solution.d
        rise = float(here.point.gradient.dot(d))
        reduction = here.violation - (here.linear_violation(d) if solution.relaxed else 0.0)
        self._update_penalty(solution)
        slope, noise = rise - self.rho * reduction, here.merit_noise(self.rho)
        size = norm_inf(d / self.form.scale_at(here.point.x))
        if not (slope < noise and size > NEGLIGIBLE_STEP):
            return Step.FAILED
        alpha = min(1.0, self._reach / size)
        first = self.stepper.trial(here, d if alpha == 1.0 else alpha * d)
        return self.search(Ray(solution, here.merit(self.rho), slope, noise, size, alpha, first))

    def _update_penalty(self, solution: Solution) -> None:
        """Keep rho above the multipliers."""
        least = least_penalty(solution.y)
        kept = PENALTY_KEPT if self.penalty_may_fall(self.rho, least) else 1.0
        self.rho = least + kept * max(self.rho - least, 0.0)

    def _cut(self, ray: Ray, trial: Linearisation | None, alpha: float) -> float:
        """The factor for the next step."""
        if not self._interpolates:
            return HALVING
        change = (np.inf if trial is None else trial.merit(self.rho)) - ray.merit
        return parabola_cut(ray.slope * alpha, change)
