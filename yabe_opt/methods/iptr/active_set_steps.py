"""Steps from a point that is already near a solution: after a warm start, and last of all.

Beside a bound, the barrier lets a Newton step change the active set only slowly. So these steps
take the limit mu = 0 of Newton's equations, with the active set predicted from d and z.
"""

from __future__ import annotations

import numpy as np

from ...globalization.linearisation import Linearisation, Stepper
from ...linalg.vectors import Array
from ...problem.slacks import pushed_inside
from ...problem.standard_form import Iterate, Point
from ...subproblems.active_set import ActiveSetSolver, sides_of
from ...subproblems.programs import Solution
from ..method import Context

_PREDICTIONS = 12  # of the active set, for one step
_SLOW_STEPS = 3  # that may fail to halve the lowest residual


class ActiveSetSteps:
    """Steps for as long as they make the KKT residual fall fast."""

    def __init__(self, context: Context, point: Point, y: Array, z: Array) -> None:
        self._context, form = context, context.form
        self._solver, self._stepper = ActiveSetSolver(form.n, form.m), Stepper(form)
        self._here = Linearisation(form, point).accepted()
        self._multipliers = np.concatenate((z, y))
        self._sides: Array | None = None
        self._best = self.refresh()
        self._slow = 0

    def refresh(self) -> Iterate:
        self.iterate = self._here.iterate(self._multipliers)
        return self.iterate

    def step(self) -> bool:
        """Take a step. False when the ordinary iteration must take over, from `inside`."""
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
        if self._context.tolerance < reached.residual < start.residual:
            trial, multipliers, reached = self._corrected(trial, multipliers, reached)
        if reached.residual > 100 * max(self._best.residual, 1e-6):
            return False
        self._slow += reached.residual > 0.5 * self._best.residual
        if reached.residual < self._best.residual:
            self._best = reached
        self._here, self._multipliers, self._sides = trial, multipliers, self._solver.sides
        self.iterate = reached
        return True

    def _trial(self, here: Linearisation, d: Array) -> Linearisation | None:
        """The point after d, but just short of the bounds, on which a function may be undefined."""
        form, x = self._context.form, here.point.x + d
        x = pushed_inside(x, form.lower, form.upper, 1e-14 * np.maximum(np.abs(x), 1.0), 0.25)
        trial = self._stepper.trial(here, x - here.point.x)
        return trial.accepted() if trial and form.differentiate(trial.point) else None

    def _corrected(
        self, trial: Linearisation, multipliers: Array, reached: Iterate
    ) -> tuple[Linearisation, Array, Iterate]:
        """A second-order correction of both residuals, on the factors at hand."""
        n, sides = self._context.form.n, self._solver.sides
        gap = np.where(sides > 0, trial.lower, np.where(sides < 0, trial.upper, 0.0))[n:]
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

    def inside(self, margin: float) -> Point:
        """The best point so far, moved off its bounds."""
        form, self.iterate = self._context.form, self._best
        x = self._best.point.x
        while margin > 1e-14:
            point = form.evaluate(pushed_inside(x, form.lower, form.upper, margin, margin))
            if point.evaluable and form.differentiate(point):
                return point
            margin *= 0.01
        return self._best.point
