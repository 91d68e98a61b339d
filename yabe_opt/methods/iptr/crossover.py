"""The safeguard `crossover`: near a solution, Newton's steps for mu = 0 on the active set.

The barrier holds the iterates off their limits, and beside one it changes the active set only
slowly. A step here gets one shorter try at most; if that fails, the barrier takes over again.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...globalization.interior import inside_rows
from ...globalization.linearisation import Linearisation
from ...linalg.vectors import Array
from ...problem.slacks import short_of_bounds
from ...subproblems.programs import Solution
from ...subproblems.qp import QPSolver
from ..method import Context, Method, Start, Step, WarmStart
from ..sqp import NEGLIGIBLE_STEP, SQPMethod, least_penalty, parabola_cut

# Steps relative to x: any, one that the Lagrangian may judge, and one that no value can.
_LONGEST, _LOCAL, _TINY = 1.0, 0.1, 1e-4
_INSIDE = 1e-10  # a scaled distance from a row's limit that costs nothing noticeable
_FEW_VARIABLES = 10  # up to here, the true Hessian costs only a few gradients
_FAST = 1e-3  # the fall in the residual from a step with a good enough matrix
_DIVERGING = 100  # times the lowest residual


class Crossover(SQPMethod):
    """`barrier` makes the interior iteration, given a start and the residual that was reached."""

    interior = True

    def __init__(
        self,
        context: Context,
        start: Start,
        barrier: Callable[[Start, float], Method],
        parameters: dict[str, float],
        warm: bool = False,
    ) -> None:
        """`parameters` are the barrier's last ones, which the result goes on reporting.

        A `warm` start, from an earlier result, gets a true Hessian sooner, and uses each twice.
        """
        super().__init__(context, start)
        self._barrier, self._parameters = barrier, parameters
        self._is_warm = warm
        if warm and self.form.n <= _FEW_VARIABLES:
            context.curvature.improve()
        self.solve_subproblems()
        self._lowest = self._gain = self.iterate.residual

    def new_qp_solver(self) -> QPSolver:
        return QPSolver(self.form.n, self.form.m, "auto", self.form.problem.meter)

    def solve_subproblems(self) -> None:
        self._hessian = self.context.curvature.at(self.here.point, self.iterate.y)
        self._solution = self._solve(self.here)
        self.adopt(self.multipliers if self._solution is None else self._solution.multipliers)

    def _solve(self, here: Linearisation) -> Solution | None:
        """Aim a little inside each row that is broken, so that the last step ends inside."""
        more = np.minimum(np.abs(here.excess), _INSIDE)
        program = inside_rows(here.program(self._hessian), here, more)
        return (self.qp.local if self.context.curvature.terms else self.qp.convex)(program)

    def step(self) -> Step:
        return Step.MOVED if super().step() is Step.MOVED else Step.HANDED_OVER

    def advance(self) -> Step:
        here, solution, residual = self.here, self._solution, self.iterate.residual
        self._lowest = min(self._lowest, residual)
        if solution is None or residual > _DIVERGING * max(self._lowest, self.context.tolerance):
            return Step.STALLED
        x, rho = here.point.x, 2 * least_penalty(solution.y)  # so that aiming inside pays
        end = short_of_bounds(self.form, x + solution.d)
        d, size = end - x, self.form.distance(end, x)
        slope, noise = here.point.gradient.dot(d) - rho * here.violation, here.merit_noise(rho)
        self._gain = abs(slope)
        if not (slope < noise and size > NEGLIGIBLE_STEP):
            return Step.STALLED
        alpha = min(1.0, _LONGEST / size)
        for _ in range(2):  # a learnt matrix earns one shorter try
            trial, change = self.stepper.trial(here, alpha * d), np.inf
            if trial is not None:
                change = trial.merit(rho) - here.merit(rho)
                if change <= noise or (alpha == 1.0 and self._may_rise(trial, solution.y, size)):
                    if not self.form.differentiate(trial.point):
                        break
                    if self._is_warm and alpha == 1.0:
                        trial = self._hastened(trial, solution)
                    return self.move(trial, "crossover", alpha, abs(change) <= noise, False)
            alpha *= parabola_cut(alpha * slope, change)
        return Step.STALLED

    def _hastened(self, trial: Linearisation, solution: Solution) -> Linearisation:
        """Take a second step with a true Hessian, or replace a learnt one that is slow."""
        curvature, residual = self.context.curvature, trial.iterate(solution.multipliers).residual
        if not curvature.exact:
            if residual > _FAST * self.iterate.residual:
                curvature.improve()
            return trial
        again = self._solve(trial) if residual > self.context.tolerance else None
        if again is None:
            return trial
        x = trial.point.x
        better = self.stepper.trial(trial, short_of_bounds(self.form, x + again.d) - x)
        if better is None or not self.form.differentiate(better.point):
            return trial
        if better.iterate(again.multipliers).residual < residual:
            self.adopt(again.multipliers)
            return better
        return trial

    def _may_rise(self, trial: Linearisation, y: Array, size: float) -> bool:
        """A good step can raise the merit function: along a curved row, or by rounding."""
        new, old = trial.point, self.here.point
        return size < _TINY or (size < _LOCAL and new.f - old.f < y.dot(new.c - old.c))

    def successor(self) -> Method:
        self.complete_slopes()
        iterate, gain = self.iterate, max(min(self._gain, 1.0), self.context.gap_target)
        start = Start(iterate.point, WarmStart(iterate.y, iterate.z, {}), gain, resumed=True)
        return self._barrier(start, iterate.residual)

    def parameters(self) -> dict[str, float]:
        return self._parameters | {"barrier_parameter": 0.0, "barrier_tolerance": 0.0}

    def memory(self) -> dict[str, Any]:
        return {"barrier_parameter": self._parameters["barrier_parameter"]}
