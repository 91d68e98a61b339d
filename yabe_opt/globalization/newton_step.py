"""What Newton's step promises at a feasible point: for a given Hessian, or for the true one."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from ..derivatives.hessians.curvature import Curvature
from ..linalg.matrices import Hessian, row_maxima
from ..linalg.vectors import EPS, Array, clip, inner
from ..problem.standard_form import Iterate, StandardForm
from ..subproblems.active_set import ActiveSetSolver, sides_of
from ..subproblems.programs import Solution
from ..subproblems.qp import QPSolver
from .linearisation import Linearisation

_MOST_ITERATIONS, _CONVERGED = 20, 1e-6  # of conjugate gradients; and the fall in their residual


@dataclass
class NewtonStep:
    """The answer to the QP of SQP."""

    iterate: Iterate  # with that step's multipliers, if they fit better
    decrease: float
    step: Array
    least_curved: Array | None = None  # a direction in which the Hessian is not clearly positive


def newton_step(form: StandardForm, iterate: Iterate, hessian: Hessian) -> NewtonStep | None:
    """The violation is within its tolerance, so the step need not remove it."""
    here = Linearisation(form, iterate.point)
    program, solver = here.tangential(hessian), QPSolver(form.n, form.m, "auto", form.problem.meter)
    norms = np.ones(form.n + form.m)
    if isinstance(program.jacobian, np.ndarray):  # a back end would ignore a vanishing gradient
        norms[form.n :] = np.minimum(row_maxima(program.jacobian) + EPS, 1.0)
        program.jacobian = program.jacobian / norms[form.n :, None]
        program.lower, program.upper = program.lower / norms, program.upper / norms
    solver.suggest(program, Solution(np.zeros(form.n), np.concatenate((iterate.z, iterate.y))))
    if (found := solver.local(program)) is None:
        return None
    # What the step gains by a violation within the back end's tolerance is no decrease.
    reached = program.activities(found.d)
    excess = np.abs(reached - clip(reached, program.lower, program.upper)) * norms
    decrease = abs(program.value(found.d)) - inner(np.abs(iterate.y), excess[form.n :])
    better = min(here.iterate(found.multipliers / norms), iterate, key=lambda own: own.residual)
    return NewtonStep(better, decrease, found.d)


def krylov_decrease(
    curvature: Curvature, iterate: Iterate, rise: float, noise: float, enough: float
) -> float:
    """The true decrease in a Krylov space, until it is `enough`. The model learns each product.

    It is projected CG (Nocedal and Wright, algorithm 16.2), with the model as the preconditioner.
    A product is the change of gradient over a step on which the model has this rise.
    """
    form, point, y = curvature.form, iterate.point, iterate.y
    hessian, no_change = curvature.at(point, y), np.zeros(form.m)
    program = Linearisation(form, point).program(hessian)
    system = ActiveSetSolver(form.n, form.m, form.problem.meter)
    sides = sides_of(program, Solution(np.zeros(form.n), np.concatenate((iterate.z, y))))
    if system.solve(program, sides, y, True) is None:
        return inf
    residual, decrease = point.lagrangian_gradient(y), 0.0
    direction = system.respond(-residual, no_change)[0]
    square = first_square = -inner(residual, direction)
    for _ in range(_MOST_ITERATIONS):
        if not square > _CONVERGED * first_square or decrease > enough:
            break
        length = sqrt(2 * rise / abs(inner(direction, hessian.dot(direction))))
        step = length * direction
        # What would cross a bound is taken backwards, by a second gradient.
        back = step * ((point.x + step < form.lower) | (point.x + step > form.upper))
        end = form.probe(point.x + step - back)
        start = form.probe(point.x - back) if back.any() else point
        if end is None or start is None:
            return inf
        change = end.lagrangian_gradient(y) - start.lagrangian_gradient(y)
        curvature.learn_from(step, change)
        alpha = square * length**2 / max(abs(inner(step, change)), noise)
        decrease += 0.5 * alpha * square
        residual = residual + alpha / length * change
        preconditioned = system.respond(-residual, no_change)[0]
        square, before = -inner(residual, preconditioned), square
        direction = preconditioned + square / before * direction
    return decrease
