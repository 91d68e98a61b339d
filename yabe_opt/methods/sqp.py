"""What the four SQP methods have in common."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ..globalization.linearisation import Linearisation, Stepper
from ..linalg.vectors import Array, norm_inf
from ..problem.standard_form import Point
from ..subproblems.active_set import sides_of
from ..subproblems.programs import Program, Solution
from ..subproblems.qp import QPSolver
from .method import Context, Method, Step, WarmStart

_MOST_IDLE_STEPS = 8
_MOST_SHORT_STEPS = 6


class SQPMethod(Method):
    """A method that solves its subproblems on arriving at a point, for the sake of `iterate`."""

    here: Linearisation
    multipliers: Array  # of the variables, then of the rows

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.qp = self.new_qp_solver()
        self.stepper = Stepper(self.form)

    def new_qp_solver(self) -> QPSolver:
        form = self.form
        return QPSolver(form.n, form.m, self.settings.qp_solver, form.problem.meter)

    @abstractmethod
    def reset(self, warm: WarmStart | None) -> None:
        """Set the method's own state for a start at `here`."""

    @abstractmethod
    def solve_subproblems(self) -> None:
        """Prepare the next step from `here`, and call `adopt`."""

    @abstractmethod
    def advance(self) -> Step:
        """Find the next point and call `move`, or say why there is none."""

    def begin(self, point: Point, warm: WarmStart | None = None) -> None:
        form = self.form
        self.here = Linearisation(form, point).accepted()
        self._idle_steps = self._short_steps = 0
        if warm is None:
            self.adopt(np.zeros(form.n + form.m))
        else:
            self.adopt(np.concatenate((warm.z, warm.y)))
            self.qp.suggest(self.here.program(None), Solution(np.zeros(form.n), self.multipliers))
        self.reset(warm)
        self.solve_subproblems()

    def refresh(self) -> None:
        self._idle_steps = 0
        self.solve_subproblems()

    def step(self) -> Step:
        if self._short_steps >= _MOST_SHORT_STEPS:
            self._short_steps = 0
            if self.iterate.violation > 1e-6:
                return Step.BLOCKED
        return Step.STALLED if self._idle_steps > _MOST_IDLE_STEPS else self.advance()

    def adopt(self, multipliers: Array, *others: Array) -> None:
        """Take the multipliers that give the smallest KKT residual here."""
        self.multipliers, self.iterate = multipliers, self.here.iterate(multipliers)
        for other in others:
            iterate = self.here.iterate(other)
            if iterate.residual < self.iterate.residual:
                self.multipliers, self.iterate = other, iterate

    def move(self, trial: Linearisation, length: float, within_noise: bool, relaxed: bool) -> Step:
        """Go to a trial point that has its derivatives."""
        before, residual = self.here.violation, self.iterate.residual
        self.here, self.step_length = trial.accepted(), length
        self.solve_subproblems()
        idle = within_noise and self.iterate.residual > 0.9 * residual
        self._idle_steps = self._idle_steps + 1 if idle else 0
        stuck = (relaxed or length < 0.01) and trial.violation > 0.99 * before
        self._short_steps = self._short_steps + 1 if stuck else 0
        return Step.MOVED

    def is_futile(self, solution: Solution) -> bool:
        """Whether a relaxed step leaves the linearised violation as it is."""
        here = self.here
        return solution.relaxed and here.linear_violation(solution.d) > 0.999 * here.violation

    def price_of_violation(self) -> float:
        """The scale of the penalty at which an inconsistent QP is relaxed."""
        return max(1.0, norm_inf(self.here.point.gradient), 0.01 * norm_inf(self.iterate.y))

    def sizes(self) -> Array:
        """What the norm of a step divides x by."""
        return np.maximum(np.abs(self.here.point.x), 1.0)

    def at_saddle(self) -> bool:
        curvature, form = self.context.curvature, self.form
        if not curvature.exact:
            return False
        program: Program = self.here.program(curvature.at(self.here.point, self.iterate.y))
        significant = self.multipliers * (np.abs(self.multipliers) > 1e-7)
        sides = sides_of(program, Solution(np.zeros(form.n), significant))
        return self.qp.active_set.solve(program, sides, self.iterate.y, False, 1e-5) is None
