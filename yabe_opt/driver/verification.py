"""Measure the Lagrangian's Hessian on the active face, and with it the decrease that is left.

The directions are conjugate in the model and scaled so that it rises equally along each. The
measured matrix is then near a multiple of the identity unless the model is wrong, and so
ill-conditioning costs no digits. With many free directions, conjugate gradients pick a few.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from ..derivatives.errors import excess_curvature, lagrangian_change
from ..derivatives.hessians.curvature import DENSE_UP_TO
from ..derivatives.hessians.face import Face, Measurement
from ..globalization.linearisation import Linearisation
from ..linalg.matrices import Hessian, row_maxima
from ..linalg.vectors import EPS, TINY, Array, inner, norm_inf, scattered
from ..problem.standard_form import Iterate
from ..subproblems.active_set import sides_of
from ..subproblems.programs import Solution
from ..subproblems.qp import QPSolver
from .optimality import FAR, Optimality, has_diverged
from .state import State

_RISE = 30  # negligible decreases
_LEAST_NOISE = 1e-20  # of the variation, so that no probe is lost in the rounding of x
_CUT = 0.4  # of a step that does not lower the Lagrangian
_ROUNDS = 4  # of measurement, while the model proves far from the truth
_FAR_OFF = 100.0  # a factor between the measured rise and the model's
_ALWAYS_AFFORDABLE = 1000  # evaluations for one measurement
_SHARE = 3  # the evaluations of the steps, for each one of a measurement
_CLOSE_BY = 3e-4  # of the reference move
_KINKED = 2.0  # an excess curvature; its reciprocal shows terms of higher order
_UNEXPLORED, _MOST_UNEXPLORED = 1e-5, 4  # of the longest step; and directions to measure
_MOST_ITERATIONS, _CONVERGED = 20, 1e-6  # of conjugate gradients; and the fall in their residual


@dataclass
class Verification:
    """What Newton's step promises, with the true Hessian."""

    iterate: Iterate  # with that step's multipliers
    decrease: float
    step: Array
    least_curved: Array | None = None  # a direction in which the Hessian is not clearly positive


def verify(state: State, test: Optimality, by_values: bool = False) -> Verification | None:
    """None if the functions are not smooth here. A quasi-Newton matrix learns what is measured."""
    context, form = state.context, state.form
    first, curvature = context.first, context.curvature
    state.measured_at = state.evaluations
    found = _newton_step(state, test)
    if found is None:
        return None
    face = Face(form, found.iterate, test.moves) if form.n <= DENSE_UP_TO else None
    if face is not None and not face.dimension:
        return found
    most = max(_ALWAYS_AFFORDABLE, state.evaluations)
    if face and (by_values or curvature.is_dense_model) and face.cost(first.exact) <= most:
        try:
            return _by_table(state, test, face, by_values or not first.exact)
        except np.linalg.LinAlgError:  # the model has overflowed
            return None
    if first.may_turn_central or not (first.exact and curvature.exact or is_smooth(state, test)):
        return None
    if not curvature.exact:
        found.decrease = max(found.decrease, _by_conjugate_gradients(state, test, found.iterate))
    found.least_curved = least_curved_direction(state, test)
    return found


def least_curved_direction(state: State, test: Optimality) -> Array | None:
    """A direction that no step has tried, in which the Lagrangian does not clearly curve up."""
    context, form, iterate = state.context, state.form, test.iterate
    if form.n > DENSE_UP_TO or "saddle_escape" not in state.method.enabled:
        return None
    if context.curvature.exact:
        if not state.method.may_be_at_a_saddle:
            return None
        hessian = _dense(context.curvature.at(iterate.point, iterate.y))
        return Face(form, iterate, test.moves).negative_curvature(hessian)
    face = Face(form, iterate, test.moves)
    face.leave_out(state.path.offsets(form, iterate.point), _UNEXPLORED, _MOST_UNEXPLORED)
    if not face.dimension:
        return None
    hessian = _dense(context.curvature.at(iterate.point, iterate.y))
    measured = face.measure(hessian, _rise(test), not context.first.exact)
    return None if measured is None else measured.least_curved(_noise(test))


def is_smooth(state: State, test: Optimality) -> bool:
    """Whether the Lagrangian is free of kinks, jumps and unknown noise close by."""
    form, point = state.form, test.iterate.point
    step = _CLOSE_BY * test.near_moves * scattered(form.n, 1)
    step *= np.minimum(point.x - form.lower, form.upper - point.x) > np.abs(step)
    return not excess_curvature(form, point, test.iterate.y, step, 10 * _noise(test)) > _KINKED


def is_worth_measuring(state: State) -> bool:
    """Whether the steps since the last measurement have cost a few times what one would."""
    first, n = state.context.first, state.form.n
    cost = n if first.exact else n * n // 2
    is_due = state.evaluations - state.measured_at > _SHARE * cost or not state.has_progressed
    return is_due and state.context.curvature.is_dense_model


def _noise(test: Optimality) -> float:
    return max(test.noise, _LEAST_NOISE * test.variation, EPS * _rise(test))


def _rise(test: Optimality) -> float:
    """Over a probe: enough to stand out from the noise, and little enough to be quadratic."""
    little = min(test.negligible, max(abs(test.iterate.point.f), test.strictly_negligible))
    return _RISE * max(little, _RISE * _LEAST_NOISE * test.variation, TINY)


def _dense(hessian: Hessian) -> Array:
    if isinstance(hessian, np.ndarray):
        return hessian
    return np.array([hessian.dot(column) for column in np.eye(hessian.diagonal().size)])


def _excess_curvature(state: State, test: Optimality, face: Face, rise: float) -> float:
    hessian = _dense(state.context.curvature.at(face.point, face.y))
    centre, directions = face.probes(hessian, rise)
    if centre is None:
        return 1.0
    weights = scattered(len(directions), 2)
    step = face.fitted(centre, weights.dot(directions) / sqrt(weights.size))
    return excess_curvature(state.form, centre, face.y, step, 10 * _noise(test))


def _newton_step(
    state: State, test: Optimality, hessian: Hessian | None = None
) -> Verification | None:
    form, point, y = state.form, test.iterate.point, test.iterate.y
    here, solver = Linearisation(form, point), QPSolver(form.n, form.m, "auto", form.problem.meter)
    program = here.program(state.context.curvature.at(point, y) if hessian is None else hessian)
    # The violation is within its tolerance, so the step need not remove it.
    program.lower, program.upper = np.minimum(program.lower, 0.0), np.maximum(program.upper, 0.0)
    equalities = slice(form.n, form.n + form.equalities)
    program.lower[equalities] = program.upper[equalities] = 0.0
    norms = np.ones(form.n + form.m)
    if isinstance(program.jacobian, np.ndarray):  # a back end would ignore a vanishing gradient
        norms[form.n :] = np.minimum(row_maxima(program.jacobian) + EPS, 1.0)
        program.jacobian = program.jacobian / norms[form.n :, None]
        program.lower, program.upper = program.lower / norms, program.upper / norms
    solver.suggest(program, Solution(np.zeros(form.n), np.concatenate((test.iterate.z, y))))
    solution = solver.local(program)
    if solution is None:
        return None
    return Verification(
        here.iterate(solution.multipliers / norms), abs(program.value(solution.d)), solution.d
    )


def _by_table(state: State, test: Optimality, face: Face, by_values: bool) -> Verification | None:
    """Measure in every free direction, and again for as long as the probes prove ill chosen."""
    curvature, noise, rise = state.context.curvature, _noise(test), _rise(test)
    hessian, found = _dense(curvature.at(face.point, face.y)), None
    for _ in range(_ROUNDS):
        excess = _excess_curvature(state, test, face, rise)
        measured = None if excess > _KINKED else face.measure(hessian, rise, by_values)
        state.is_rough |= excess > _KINKED
        if excess > _KINKED or (measured is None and rise <= _FAR_OFF * noise):
            return None
        is_trusted = False
        if measured is not None:
            hessian = _adopt(state, measured, hessian, by_values, rise, noise)
            if (found := _newton_step(state, test, hessian)) is None:
                return None
            found.least_curved = measured.least_curved(noise)
            if by_values and state.context.first.noise is None and found.decrease > test.negligible:
                _correct_by_search(state, test, found)
            is_trusted = measured.is_resolved(rise, noise, _FAR_OFF) and excess > 1 / _KINKED
            is_too_long = measured.curvatures[-1] > _FAR_OFF**2 * rise
            if not is_too_long and (is_trusted or found.decrease > test.negligible):
                return found
        if not excess > 1 / _KINKED or measured is None:
            rise = max(rise / _FAR_OFF, _FAR_OFF * noise)
    return None if measured is None or is_too_long or has_diverged(state, FAR) else found


def _correct_by_search(state: State, test: Optimality, found: Verification) -> None:
    """If no part of the step lowers the Lagrangian by more than is negligible, take the best.

    Third derivatives bias the measured slopes, so that they may promise a decrease where none is.
    """
    share, best, point, y = 1.0, (0.0, 0.0), found.iterate.point, found.iterate.y
    length = norm_inf(found.step / test.least_moves)
    while share * found.decrease > _CUT**2 * test.negligible or share * length > _CLOSE_BY:
        fall = -lagrangian_change(state.form, point, y, share * found.step)
        if not fall < test.negligible:
            return
        best, share = max(best, (fall, share)), _CUT * share
    found.decrease, found.step = best[0], best[1] * found.step


def _adopt(
    state: State, measured: Measurement, hessian: Array, by_values: bool, rise: float, noise: float
) -> Array:
    """Correct the model's Hessian, and a gradient that values gave, on the face."""
    point, form, curvature = measured.face.point, state.form, state.context.curvature
    hessian, correction = measured.corrected(hessian, rise, noise)
    if by_values:
        factors = form.objective_scale * form.variables.select(form.scaling.variables) ** 2
        gradient = point.user_gradient + form.variables.extend(correction / factors)
        form.differentiate(point, (gradient, point.user_jacobian))
    if curvature.is_dense_model and "computed_hessian" in state.method.enabled:
        curvature.replace(hessian)
    state.refresh(differentiate=False)
    return hessian


def _by_conjugate_gradients(state: State, test: Optimality, iterate: Iterate) -> float:
    """The decrease in a Krylov space, with the model as the preconditioner.

    It is projected CG (Nocedal and Wright, algorithm 16.2), with differences for the products.
    """
    form, curvature, point, y = state.form, state.context.curvature, iterate.point, iterate.y
    hessian, no_change = curvature.at(point, y), np.zeros(form.m)
    program = Linearisation(form, point).program(hessian)
    system = QPSolver(form.n, form.m, "auto", form.problem.meter).active_set
    sides = sides_of(program, Solution(np.zeros(form.n), np.concatenate((iterate.z, y))))
    if system.solve(program, sides, y, True) is None:
        return inf
    residual = point.lagrangian_gradient(y)
    direction = system.respond(-residual, no_change)[0]
    square = first_square = -inner(residual, direction)
    decrease = 0.0
    for _ in range(_MOST_ITERATIONS):
        if not square > _CONVERGED * first_square or decrease > test.negligible:
            break
        length = sqrt(2 * _rise(test) / abs(inner(direction, hessian.dot(direction))))
        step = length * direction
        # What would cross a bound is taken backwards, by a second gradient.
        back = step * ((point.x + step < form.lower) | (point.x + step > form.upper))
        ends = (
            form.probe(point.x + step - back),
            form.probe(point.x - back) if back.any() else point,
        )
        if ends[0] is None or ends[1] is None:
            return inf
        change = ends[0].lagrangian_gradient(y) - ends[1].lagrangian_gradient(y)
        curvature.learn_from(step, change)
        alpha = square * length**2 / max(abs(inner(step, change)), _noise(test))
        decrease += 0.5 * alpha * square
        residual = residual + alpha / length * change
        preconditioned = system.respond(-residual, no_change)[0]
        square, before = -inner(residual, preconditioned), square
        direction = preconditioned + square / before * direction
    state.refresh(differentiate=False)
    return decrease
