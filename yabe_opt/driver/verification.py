"""Measure the Lagrangian's Hessian on the active face, and with it the decrease that is left.

The directions are conjugate in the model and scaled so that it rises equally along each. The
measured matrix is then near a multiple of the identity unless the model is wrong, and so
ill-conditioning costs no digits. With many free directions, conjugate gradients pick a few.
"""

from __future__ import annotations

import numpy as np

from ..derivatives.differences.steps import SHORTEST
from ..derivatives.errors import excess_curvature, lagrangian_change
from ..derivatives.hessians.curvature import DENSE_UP_TO
from ..derivatives.hessians.face import Face, Measurement
from ..globalization.newton_step import NewtonStep, krylov_decrease, newton_step
from ..linalg.matrices import as_dense
from ..linalg.vectors import EPS, Array, norm_1, norm_inf, scattered
from ..problem.significance import CLEARLY, LOCAL_PROBE
from .optimality import Optimality
from .state import State

_RISE = 30  # of the model over a probe, in negligible decreases
_LEAST_NOISE = 1e-20  # of the variation, where f and x are 0
_CUT = 0.4  # of a step that does not lower the Lagrangian
_ROUNDS = 4  # of measurement, while the model proves far from the truth
_FAR_OFF = CLEARLY**2  # a factor between the measured rise and the model's
_ALWAYS_AFFORDABLE = 1000  # evaluations for one measurement
_SHARE = 3  # the evaluations of the steps, for each one of a measurement
_KINKED = 2.0  # an excess curvature; its reciprocal shows terms of higher order


def model_step(state: State, test: Optimality) -> NewtonStep | None:
    """Newton's step for the Hessian as it stands, whose multipliers show the active face."""
    iterate = test.iterate
    return newton_step(state.form, iterate, state.context.curvature.at(iterate.point, iterate.y))


def verify(state: State, test: Optimality, found: NewtonStep, by_values: bool) -> NewtonStep | None:
    """The model's step, for the true Hessian. None if the functions are not smooth here.

    A quasi-Newton matrix learns what is measured.
    """
    form, first, curvature = state.form, state.context.first, state.context.curvature
    state.measured_at = form.problem.evaluations
    if form.n <= DENSE_UP_TO:
        face = Face(form, found.iterate, test.moves)
        if not face.dimension:
            return found
        is_affordable = face.cost(first.exact) <= max(_ALWAYS_AFFORDABLE, state.measured_at)
        if is_affordable and (by_values or curvature.is_dense_model):
            try:
                return _on_the_face(state, test, face, by_values or not first.exact)
            except np.linalg.LinAlgError:  # the model has overflowed
                return None
    if first.may_turn_central or not (first.exact and curvature.exact or is_smooth(state, test)):
        return None
    if not curvature.exact:
        rise, noise = _rise_and_noise(state, test)
        decrease = krylov_decrease(curvature, found.iterate, rise, noise, test.negligible)
        found.decrease = max(found.decrease, decrease)
        state.refresh(differentiate=False)
    found.least_curved = least_curved_direction(state, test)
    return found


def least_curved_direction(state: State, test: Optimality) -> Array | None:
    """A direction that no step has tried, in which the Lagrangian does not clearly curve up."""
    curvature, form, iterate = state.context.curvature, state.form, test.iterate
    if form.n > DENSE_UP_TO or "saddle_escape" not in state.method.enabled:
        return None
    if curvature.exact and not state.method.may_be_at_a_saddle:
        return None
    face, hessian = Face(form, iterate, test.moves), curvature.at(iterate.point, iterate.y)
    if curvature.exact:
        return face.negative_curvature(as_dense(hessian))
    face.leave_out(state.path.offsets(form, iterate.point))
    if not face.dimension:
        return None
    rise, noise = _rise_and_noise(state, test)
    measured = face.measure(*face.probes(as_dense(hessian), rise), not state.context.first.exact)
    return None if measured is None else measured.least_curved(noise)


def is_smooth(state: State, test: Optimality) -> bool:
    """Whether the Lagrangian is free of kinks, jumps and unknown noise close by."""
    form, point, noise = state.form, test.iterate.point, _rise_and_noise(state, test)[1]
    step = 2 * LOCAL_PROBE * test.moves * scattered(form.n, 1)
    step *= np.minimum(point.x - form.lower, form.upper - point.x) > np.abs(step)
    return not excess_curvature(form, point, test.iterate.y, step, noise) > _KINKED


def is_worth_measuring(state: State) -> bool:
    """Whether the steps since the last measurement have cost a few times what one would."""
    n, first = state.form.n, state.context.first
    spent = state.job.problem.evaluations - state.measured_at
    is_due = spent > _SHARE * (n if first.exact else n * n // 2) and first.fit is None
    return state.context.curvature.is_dense_model and (is_due or not state.has_progressed)


def _rise_and_noise(state: State, test: Optimality) -> tuple[float, float]:
    """The rise over a probe stands out from the noise, and is small enough to be quadratic."""
    shortest = SHORTEST * test.iterate.point.x  # a step that the rounding of x leaves intact
    floor = min(norm_1(state.context.curvature.diagonal * shortest**2), test.negligible / _RISE)
    floor += _LEAST_NOISE * test.variation
    little = min(test.negligible, max(abs(test.iterate.point.f), test.strictly_negligible))
    rise = _RISE * max(little, _RISE * floor)
    return rise, max(test.noise, floor, EPS * rise)


def _on_the_face(state: State, test: Optimality, face: Face, by_values: bool) -> NewtonStep | None:
    """Measure in every free direction, and again for as long as the probes prove ill chosen."""
    form, (rise, noise) = state.form, _rise_and_noise(state, test)
    hessian = as_dense(state.context.curvature.at(face.point, face.y))
    for _ in range(_ROUNDS):
        centre, steps = face.probes(hessian, rise)
        excess, found = face.excess_curvature(centre, steps, noise), None
        if excess > _KINKED:
            state.has_met_kink = True
            return None
        if (measured := face.measure(centre, steps, by_values)) is not None:
            hessian = _adopt(state, measured, hessian, by_values, rise, noise)
            if (found := newton_step(form, test.iterate, hessian)) is None:
                return None
            found.least_curved = measured.least_curved(noise)
            if by_values and form.derivatives.noise is None and found.decrease > test.negligible:
                _correct_by_search(state, test, found)
            is_trusted = measured.is_resolved(rise, noise, _FAR_OFF) and excess > 1 / _KINKED
            if is_trusted or found.decrease > test.negligible:
                break
        if measured is None or not excess > 1 / _KINKED:
            rise = max(rise / _FAR_OFF, _FAR_OFF * noise)
    return found


def _adopt(
    state: State, measured: Measurement, hessian: Array, by_values: bool, rise: float, noise: float
) -> Array:
    """Correct the model's Hessian, and a gradient that values gave, on the face."""
    point, form, curvature = measured.face.point, state.form, state.context.curvature
    hessian, correction = measured.corrected(hessian, rise, noise)
    if by_values:
        change = form.variables.extend(correction / (form.objective_scale * form.scales**2))
        form.differentiate(point, (point.user_gradient + change, point.user_jacobian))
    if curvature.is_dense_model and "computed_hessian" in state.method.enabled:
        curvature.replace(hessian)
    state.refresh(differentiate=False)
    return hessian


def _correct_by_search(state: State, test: Optimality, found: NewtonStep) -> None:
    """If no part of the step lowers the Lagrangian by more than is negligible, take the best.

    Third derivatives bias the measured slopes, so that they may promise a decrease where none is.
    """
    share, best, point, y = 1.0, (0.0, 0.0), found.iterate.point, found.iterate.y
    length = norm_inf(found.step / test.reference)
    while share * found.decrease > _CUT**2 * test.negligible or share * length > LOCAL_PROBE:
        fall = -lagrangian_change(state.form, point, y, share * found.step)
        if not fall < test.negligible:
            return
        best, share = max(best, (fall, share)), _CUT * share
    found.decrease, found.step = best[0], best[1] * found.step
