"""The safeguard `residual_correction`: bend a fit's step to follow a curved valley.

After a step d, the residuals miss their linear model by e = r(x + d) - r(x) - J d. The correction c
minimises |e + J c|^2, with the same damping and active constraints as d. It is the second-order
correction of SQP (Nocedal and Wright, section 15.6) applied to the residuals, and costs one
evaluation where a new Jacobian costs n. Transtrum and Sethna call it geodesic acceleration
(arXiv:1201.5885).
"""

from __future__ import annotations

import numpy as np

from ..derivatives.hessians.gauss_newton import GaussNewton
from ..linalg.matrices import Hessian
from ..linalg.vectors import clip, inner, norm_1
from ..problem.significance import CLEARLY, GOOD, LOCAL_PROBE, ROUNDING
from ..problem.standard_form import Point
from ..subproblems.active_set import ActiveSetSolver
from ..subproblems.programs import Program

_MOST_CORRECTIONS = 5  # of one step, each from the end of the last


class ResidualCorrection:
    """Sees every trial point of a fit, and reports it for the damping's sake."""

    def __init__(self, curvature: GaussNewton, is_enabled: bool) -> None:
        self._curvature, self._form, self._is_enabled = curvature, curvature.form, is_enabled
        self._system = ActiveSetSolver(self._form.n, self._form.m, self._form.problem.meter)

    def __call__(self, here: Point, trial: Point) -> Point:
        """A point that is lower than the trial point and no more violating, or else that one."""
        end = self._corrected(here, trial) if self._is_enabled and trial.evaluable else trial
        self._curvature.note_trial(trial.x - here.x, end)
        return end

    def _corrected(self, here: Point, trial: Point) -> Point:
        form, curvature, step = self._form, self._curvature, trial.x - here.x
        hessian = curvature.at(here, np.zeros(form.m))
        predicted = inner(step, here.gradient + 0.5 * hessian.dot(step))
        aim = here.f + predicted + (1 - GOOD) * abs(predicted) + form.merit_noise(here, 0.0)
        if trial.f <= aim or not self._factor(here, trial, hessian):
            return trial
        fit, best = curvature.first.fit_at(here), trial
        for _ in range(_MOST_CORRECTIONS):
            bend, pull = best.x - trial.x, fit.remainder_gradient(trial.user_x, best.user_x)
            pull = form.objective_scale * form.variables.restrict(pull) + curvature.damping * bend
            extra = self._system.respond(-pull, here.c + here.jacobian.dot(step) - best.c)[0]
            if not curvature.squared_length(bend + extra) < curvature.squared_length(step):
                break
            extra = clip(extra, 0.5 * (form.lower - best.x), 0.5 * (form.upper - best.x))
            end = form.evaluate(best.x + extra)
            if not (end.evaluable and end.f < best.f and self._is_as_feasible(end, trial)):
                break
            if (best := end).f <= aim:
                break
        return best

    def _is_as_feasible(self, point: Point, other: Point) -> bool:
        violations = self._form.violations
        return norm_1(violations(point.c)) <= norm_1(violations(other.c)) + ROUNDING

    def _factor(self, here: Point, trial: Point, hessian: Hessian) -> bool:
        """Hold whatever the step has brought to its bound, or nearly."""
        form = self._form
        before, after = (
            np.minimum(values - form.all_lower, form.all_upper - values)
            for values in (np.concatenate((point.x, point.c)) for point in (here, trial))
        )
        sides = (after < np.maximum(before / CLEARLY, LOCAL_PROBE**2)).astype(np.int8)
        zeros = np.zeros(sides.size)
        program = Program(hessian, zeros[: form.n], here.jacobian, zeros, zeros, 0)
        return self._system.solve(program, sides, zeros[form.n :], True) is not None
