"""The safeguard `residual_correction`: bend a fit's step to follow a curved valley.

After a step d, the residuals miss their linear model by e = r(x + d) - r(x) - J d. The correction c
minimises |e + J c|^2, with the same damping and active constraints as d. It is the second-order
correction of SQP (Nocedal and Wright, section 15.6) applied to the residuals, and costs one
evaluation where a new Jacobian costs n. Transtrum and Sethna call it geodesic acceleration
(arXiv:1201.5885).
"""

from __future__ import annotations

import numpy as np

from ..derivatives.hessians.gauss_newton import GaussNewton, P
from ..linalg.vectors import Array, clip, inner, norm_1
from ..problem.significance import CLEARLY, ROUNDING
from ..problem.standard_form import Point
from ..subproblems.active_set import ActiveSetSolver
from ..subproblems.programs import Program


class ResidualCorrection:
    def __init__(self, curvature: GaussNewton) -> None:
        self._curvature, self._form = curvature, curvature.form
        self._system = ActiveSetSolver(self._form.n, self._form.m, self._form.problem.meter)

    def __call__(self, here: Point, trial: Point) -> Point:
        """A point that is lower than the trial point and no more violating, or else that one."""
        form, curvature, step = self._form, self._curvature, trial.x - here.x
        fit = form.derivatives.fit_at(here)
        hessian = curvature.at(here, np.zeros(form.m))
        predicted = -inner(step, here.gradient + 0.5 * hessian.dot(step))
        noise = form.merit_noise(here, 0.0)
        best = last = trial
        is_factored = False
        size = inner(step, curvature._scales * step)
        for _ in range(int(P("N", 3))):
            if here.f - best.f >= predicted - (1 - P("GOOD", 0.75)) * abs(predicted) - noise:
                break
            if not is_factored and not self._factor(here, trial, hessian):
                break
            is_factored = True
            pull = form.variables.restrict(fit.remainder_gradient(trial.user_x, form.problem.objective.value.at(last.user_x)))
            missed = last.c - here.c - here.jacobian.dot(step)
            so_far = last.x - trial.x
            extra = self._system.respond(-form.objective_scale * pull - curvature._damping * curvature._scales * so_far, -missed)[0]
            total = so_far + extra
            if not inner(total, curvature._scales * total) < P("A", 0.5)**2 * size:
                break
            extra = clip(extra, 0.5 * (form.lower - last.x), 0.5 * (form.upper - last.x))
            last = form.evaluate(last.x + extra)
            if not (last.evaluable and last.f < best.f and self._violation(last) <= self._violation(trial) + ROUNDING):
                break
            best = last
            curvature.note_correction(best, step)
        return best

    def _violation(self, point: Point) -> float:
        return norm_1(self._form.violations(point.c))

    def _factor(self, here: Point, trial: Point, hessian) -> bool:
        """Hold whatever the step has brought to its bound, or nearly."""
        form = self._form
        before, after = (np.concatenate((point.x, point.c)) for point in (here, trial))
        room = [np.minimum(v - form.all_lower, form.all_upper - v) for v in (before, after)]
        is_held = room[1] < np.maximum(room[0] / CLEARLY, 1e-8)
        zeros = np.zeros(is_held.size)
        program = Program(hessian, zeros[: form.n], here.jacobian, zeros, zeros, 0)
        return self._system.solve(program, is_held.astype(np.int8), zeros[form.n :], True) is not None
