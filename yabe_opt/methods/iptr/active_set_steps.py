"""Steps from a point that is already near a solution: after a warm start, and last of all.

Beside a bound, the barrier lets a Newton step change the active set only slowly. So these steps
take the limit mu = 0 of Newton's equations, with the active set predicted from d and z.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...globalization.interior import inside_rows
from ...globalization.linearisation import Linearisation, Stepper
from ...linalg.vectors import Array
from ...problem.slacks import short_of_bounds
from ...problem.standard_form import Iterate, Point
from ...subproblems.active_set import ActiveSetSolver, sides_of
from ...subproblems.programs import Solution
from ..method import Context, Method, Start, Step, WarmStart
from .barrier import FIRST_MU

_PREDICTIONS = 12  # of the active set, for one step
_SLOW_STEPS = 3  # that may fail to halve the lowest residual
_DIVERGING, _SMALL_RESIDUAL = 100, 1e-6  # a step is refused at this multiple of the best residual
_FEW_VARIABLES = 10  # up to here, the true Hessian costs only a few gradients
_FAST = 1e-3  # the fall in the residual from a step with a good enough matrix
_MU_SHARE = 0.1  # of the residual, when the barrier takes over


class ActiveSetSteps:
    """Steps for as long as they make the KKT residual fall fast."""

    def __init__(self, context: Context, point: Point, y: Array, z: Array) -> None:
        self._context, form = context, context.form
        self._solver, self._stepper = (
            ActiveSetSolver(form.n, form.m, form.problem.meter),
            Stepper(form, True),
        )
        self._here = Linearisation(form, point)
        self._multipliers = np.concatenate((z, y))
        self._sides: Array | None = None
        self.best = self.iterate = self._here.iterate(self._multipliers)
        self._slow = 0

    def refresh(self) -> None:
        self.iterate = self._here.iterate(self._multipliers)

    def step(self) -> bool:
        """Take a step. False when the ordinary iteration must take over."""
        curvature, here, start = self._context.curvature, self._here, self.iterate
        if self._slow > _SLOW_STEPS:
            return False
        program = here.program(curvature.at(here.point, start.y))
        if self._sides is None:
            self._sides = sides_of(program, Solution(np.zeros(start.z.size), self._multipliers))
        solution = self._solver.optimise(program, self._sides, start.y, _PREDICTIONS)
        trial = None if solution is None else self._trial(here, solution.d)
        if solution is None or trial is None:
            return False
        multipliers, reached = solution.multipliers, trial.iterate(solution.multipliers)
        if self._context.tolerance < reached.residual < start.residual and (
            self._context.first.exact or self._context.curvature.exact
        ):
            trial, multipliers, reached = self._corrected(trial, multipliers, reached)
        if reached.residual > _DIVERGING * max(self.best.residual, _SMALL_RESIDUAL):
            return False
        self._slow += reached.residual > 0.5 * self.best.residual
        if reached.residual < self.best.residual:
            self.best = reached
        self._here, self._multipliers, self._sides = trial, multipliers, self._solver.sides
        self.iterate = reached
        return True

    def finishing_step(self) -> bool:
        """Take a step that ends just inside the inequalities. False if there is none."""
        form, here, start = self._context.form, self._here, self.iterate
        program = here.program(self._context.curvature.at(here.point, start.y))
        sides = sides_of(program, Solution(np.zeros(form.n), self._multipliers))
        solution = self._solver.optimise(inside_rows(program, here), sides, start.y, _PREDICTIONS)
        if solution is None:
            return False
        d = self._short_of_bounds(here, solution.d)
        trial = self._stepper.trial(here, d) if np.count_nonzero(d) else None
        if trial is None or not form.differentiate_beside(trial.point, here.point):
            return False
        self._here, self._multipliers = trial, solution.multipliers
        self.iterate = trial.iterate(solution.multipliers)
        return True

    def _trial(self, here: Linearisation, d: Array) -> Linearisation | None:
        trial = self._stepper.trial(here, self._short_of_bounds(here, d))
        return trial if trial and self._context.form.differentiate(trial.point) else None

    def _short_of_bounds(self, here: Linearisation, d: Array) -> Array:
        return short_of_bounds(self._context.form, here.point.x + d) - here.point.x

    def _corrected(
        self, trial: Linearisation, multipliers: Array, reached: Iterate
    ) -> tuple[Linearisation, Array, Iterate]:
        """A second-order correction of both residuals, on the factors at hand."""
        n, sides = self._context.form.n, self._solver.sides
        lower, upper = trial.limits
        gap = np.where(sides > 0, lower, np.where(sides < 0, upper, 0.0))[n:]
        point = trial.point
        d, minus_dy = self._solver.respond(point.jacobian.T.dot(reached.y) - point.gradient, gap)
        better = self._trial(trial, d)
        if better is not None:
            y = reached.y - minus_dy
            z = (better.point.gradient - better.point.jacobian.T.dot(y)) * (sides[:n] != 0)
            corrected = np.concatenate((z, y))
            iterate = better.iterate(corrected)
            if iterate.residual < reached.residual:
                return better, corrected, iterate
        return trial, multipliers, reached


class WarmPhase(Method):
    """The safeguard `warm_active_set`: such steps from an earlier solution, until they slow."""

    def __init__(
        self, context: Context, point: Point, warm: WarmStart, interior: Callable[..., Method]
    ) -> None:
        """`interior` makes the method that then takes over."""
        self._steps = ActiveSetSteps(context, point, warm.y, warm.z)
        super().__init__(context, self._steps.iterate)
        self._interior, self._earlier_mu = interior, warm.memory.get("barrier_parameter", 0.0)
        self._fast = True

    def step(self) -> Step:
        before = self.iterate.residual
        if self.form.n <= _FEW_VARIABLES or not self._fast:
            self.context.curvature.improve()
        if not self._steps.step():
            return Step.HANDED_OVER
        self.iterate, self.rule, self.step_length = self._steps.iterate, "warm_active_set", 1.0
        self._fast = self.iterate.residual < _FAST * before
        return Step.MOVED

    def successor(self) -> Method:
        best = self._steps.best
        mu = min(max(self._earlier_mu, _MU_SHARE * best.residual), FIRST_MU)
        warm = WarmStart(best.y, best.z, {"barrier_parameter": mu})
        return self._interior(self.context, Start(best.point, warm))

    def refresh(self) -> None:
        self._steps.refresh()
        self.iterate = self._steps.iterate

    def parameters(self) -> dict[str, float]:
        return {"barrier_parameter": self._earlier_mu}

    def memory(self) -> dict[str, Any]:
        return self.parameters()
