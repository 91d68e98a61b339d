"""Could a feasible point near here be lower by more than the tolerance?

Either the gradient is so small that it rules out descent whatever the curvature, or Newton's step
predicts a negligible decrease. A quasi-Newton matrix overstates the curvature where no step went,
so that prediction must hold for a Hessian that was measured (as in MINUIT: James and Roos, 1975).
"""

from __future__ import annotations

from itertools import product
from math import sqrt

import numpy as np

from ..derivatives.errors import lagrangian_change
from ..derivatives.step_control import check_gradient
from ..linalg.vectors import Array, norm_1, norm_inf, scattered
from ..methods.method import Start
from ..problem.significance import CLEARLY
from ..problem.standard_form import Iterate
from ..problem.status import Evidence, Obstacle, Status
from .fits import has_orthogonal_residuals
from .noise import is_too_noisy, update_noise
from .optimality import Optimality, assess
from .progress import Pause
from .start import default_tolerance
from .state import Outcome, State
from .verification import least_curved_direction, model_step, verify

_SHORT_STEP = 1e-3  # of the reference move: a Newton step that is not worth taking
_STEEPEST = 3e-3  # a dual infeasibility, relative to f: the steps must first make it smaller
_CLEARLY_LOWER = 1e-5  # of f's variation: an earlier feasible point that refutes this one
_ESCAPES = (1 / CLEARLY, 1.0, CLEARLY**-2, CLEARLY)  # lengths to try, in reference moves


def terminate(state: State, pause: Pause, test: Optimality) -> Outcome | None:
    """The outcome, if the solve may end. The checks that need evaluations come last."""
    first, problem, point = state.context.first, state.job.problem, test.iterate.point
    if not test.is_feasible:
        return None
    if (target := state.job.settings.f_target) is not None and point.user_f <= target:
        return success(state, test, Evidence.TARGET)
    if first.fit is not None and first.noise is None and 0 <= point.f <= test.negligible:
        return success(state, test)  # an exact fit
    if _is_constant(state, test):
        # With constraints, a constant asks for a feasible point; unless it is only an underflow.
        if state.form.is_constrained and not problem.raises_at(point.user_x, "under", "over"):
            return success(state, test, Evidence.FLAT)
        return Outcome(Status.STALLED, obstacle=Obstacle.FLAT)
    if not _is_candidate(state, pause, test) or _renew_derivatives(state, test):
        return None
    is_orthogonal = first.fit is not None and has_orthogonal_residuals(state, test)
    may_go_on = state.has_progressed or state.is_refreshed or state.iterate.point is not point
    if first.fit is not None and not is_orthogonal and may_go_on:
        return None
    with problem.meter.noting("over") as overflows:
        is_confirmed = check_gradient(state.form, first, point, test.iterate.y)
    if is_confirmed is False:
        state.refresh(differentiate=True)
        return None
    is_settled = _rules_out_descent(state, test) if first.fit is None else is_orthogonal
    if is_confirmed and is_settled and not (state.doubts_gradient or overflows):
        return _unless_a_saddle(state, test, least_curved_direction(state, test))
    return _verified(state, test)


def success(state: State, test: Optimality, evidence: Evidence | None = None) -> Outcome:
    first, is_within_tol = state.context.first, test.kkt_error <= state.context.tolerance
    if evidence is None:
        evidence = Evidence.NOISE if test.is_noisy else Evidence.DECREASE
        if is_within_tol and (not test.is_noisy or (first.exact and first.noise is None)):
            evidence = Evidence.KKT
    return Outcome(Status.SOLVED, state.form, test.iterate, evidence, test.kkt_error)


def has_lower_point(state: State, test: Optimality, share: float = _CLEARLY_LOWER) -> bool:
    """Whether an earlier feasible iterate was clearly lower, and not just by its violation."""
    best, iterate = state.best, test.iterate
    level = iterate.point.f - share * test.variation - test.negligible
    if best.point.f >= level or not state.has_been_feasible:
        return False
    level -= float(np.abs(iterate.y).dot(np.abs(state.form.violations(best.point.c))))
    return best.point.f < level and assess(state, best).is_feasible


def _is_constant(state: State, test: Optimality) -> bool:
    """Whether f is the same wherever it was evaluated, and a move away."""
    form, point = state.form, test.iterate.point
    if norm_inf(point.gradient) or min(state.path.fs) < max(state.path.fs):
        return False
    change = lagrangian_change(form, point, np.zeros(form.m), test.moves * scattered(form.n))
    return not abs(change) > 0


def _is_candidate(state: State, pause: Pause, test: Optimality) -> bool:
    """The aim is met; or the steps get no nearer to it, and their model sees nothing left."""
    if has_lower_point(state, test) or (test.shortfall > 1 and not test.is_complementary):
        return False
    if test.shortfall <= 1 or (state.context.first.fit and state.job.settings.tol is None):
        return True
    curvature, is_little = state.context.curvature, state.method.decrease <= test.negligible
    if pause is Pause.CONVERGING:  # a matrix that has learnt little would take many more steps
        is_new = curvature.is_untrained
        return is_little and (is_new or test.is_stationary) and not state.context.first.given
    return is_little or not state.has_progressed


def _renew_derivatives(state: State, test: Optimality) -> bool:
    """True if they were too coarse for a tight `tol`, or rested on noise measured far from here."""
    first = state.context.first
    if state.context.tolerance < default_tolerance(first) and first.turn_central():
        state.refresh(differentiate=True)
        return True
    return first.noise is not None and update_noise not in state.tried and update_noise(state, test)


def _rules_out_descent(state: State, test: Optimality) -> bool:
    first, point, curvature = state.context.first, test.iterate.point, state.context.curvature
    if curvature.exact and first.exact and test.shortfall <= 1:
        return True
    # Steep walls may have inflated the variation beyond all that f itself shows here.
    own = min(abs(point.f) + norm_inf(point.gradient * test.moves), test.variation)
    if test.steepness * test.variation > own:
        return False
    if first.exact or state.job.problem.objective in first.linear:
        return True
    # A difference of exactly 0 shows only that its step was too short.
    is_seen = np.abs(point.lagrangian_gradient(test.iterate.y)) + np.abs(point.gradient)
    return bool(is_seen.all()) and state.method.decrease <= test.negligible


def _verified(state: State, test: Optimality) -> Outcome | None:
    """Success if Newton's step for the measured Hessian promises nothing."""
    found = model_step(state, test)
    if found is None or not (state.doubts_gradient or _is_level(state, test, found.iterate)):
        return None
    if (found := verify(state, test, found, state.doubts_gradient)) is None:
        return None
    if not found.decrease <= test.negligible:
        return Outcome(Status.STALLED) if state.doubts_gradient else None
    # Where f is near 0, the tolerance rests on a variation that steep walls may have inflated.
    is_last = norm_inf(found.step / test.reference) <= _SHORT_STEP and (
        abs(test.iterate.point.f) <= test.negligible or not state.has_progressed
    )
    if not (is_last or found.decrease <= test.strictly_negligible) or is_too_noisy(state, test):
        return None
    return _unless_a_saddle(state, assess(state, found.iterate), found.least_curved)


def _is_level(state: State, test: Optimality, iterate: Iterate) -> bool:
    """Whether a smooth minimum may have this gradient. On a wall or a cusp, a Hessian misleads."""
    point, size = test.iterate.point, test.variation
    if abs(point.f) > _SHORT_STEP * norm_1(point.gradient * test.reference):  # else f is near 0
        size = min(abs(point.f), size)
    stiffness = min(test.variation, size / _SHORT_STEP)
    hidden = CLEARLY**2 * sqrt(state.form.value_errors(point)[0] * stiffness)  # by errors in f
    if not state.has_progressed:  # or by a negligible offset from the floor of a narrow valley
        walls = min(test.variation, max(stiffness, CLEARLY * state.form.objective_scale))
        hidden = max(hidden, CLEARLY * sqrt(test.strictly_negligible * walls))
    dual_error = norm_inf((point.lagrangian_gradient(iterate.y) - iterate.z) * test.moves)
    # No multiplier exists for a constraint such as |x - a|^2 = 0.
    return dual_error <= max(_STEEPEST * size, hidden) or bool(
        iterate.y[state.path.ends_at_an_extremum(state.form, point, test.moves)].any()
    )


def _unless_a_saddle(state: State, test: Optimality, least_curved: Array | None) -> Outcome | None:
    """The safeguard `saddle_escape`. None if the steps go on, from a lower point that way."""
    if least_curved is None:
        return success(state, test)
    form, point = state.form, test.iterate.point
    way = least_curved / norm_inf(least_curved / test.moves)
    for length, sign in () if _unless_a_saddle in state.tried else product(_ESCAPES, (1, -1)):
        change = lagrangian_change(form, point, test.iterate.y, sign * length * way)
        if change < -test.negligible and (lower := form.probe(point.x + sign * length * way)):
            state.tried.add(_unless_a_saddle)
            state.move_to(Start(lower), "saddle_escape")
            return None
    return unless_a_plateau(state, success(state, test))


def unless_a_plateau(state: State, outcome: Outcome) -> Outcome:
    """Where no curvature is certain, an overflow in f may have silenced a variable."""
    overflows = state.job.problem.raises_at(state.iterate.point.user_x, "over")
    return Outcome(Status.STALLED, obstacle=Obstacle.FLAT) if overflows else outcome
