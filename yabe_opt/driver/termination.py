"""Could a feasible point near here be lower by more than the tolerance?

Either the gradient is so small that it rules out descent whatever the curvature, or Newton's step
predicts a negligible decrease. A quasi-Newton matrix overstates the curvature where no step went,
so that prediction must hold for a Hessian that was measured (as in MINUIT: James and Roos, 1975).
"""

from __future__ import annotations

from math import sqrt

import numpy as np

from ..derivatives.errors import lagrangian_change
from ..derivatives.step_control import check_gradient
from ..globalization.projection import projected
from ..linalg.vectors import norm_1, norm_inf, scattered
from ..problem.status import Status
from .escape import escape
from .noise import is_too_noisy, update_noise
from .optimality import Optimality, assess
from .progress import Pause
from .start import default_tolerance
from .state import Evidence, Obstacle, Outcome, State
from .verification import is_worth_measuring, least_curved_direction, verify

_SHORT_STEP = 1e-3  # of the reference move: a Newton step that is not worth taking
# A steep gradient with a negligible decrease implies a curvature beyond the square of this, in
# variations. That is more likely a kink, so the steps must first make the gradient smaller.
_STIFFEST = 1e3
_STILL_FALLING = 10  # negligible decreases in the last step, which belie any prediction
_CLEARLY_LOWER = 1e-5  # of f's variation: an earlier feasible point that refutes this one
_SLIGHT_NOISE = 1e-6  # of max(1, |f|): any more may hide a real variation
_NEARLY_FEASIBLE = 1e-3  # the longest step onto the constraints that needs no new derivatives


def terminate(state: State, pause: Pause, test: Optimality) -> Outcome | None:
    """The outcome, if the solve may end. The checks that need evaluations come last."""
    first, target = state.context.first, state.job.settings.f_target
    if not test.is_feasible and first.noise is not None and pause is not Pause.CONVERGING:
        test = _on_the_constraints(state, test)
    if not test.is_feasible:
        return None
    if target is not None and test.iterate.point.user_f <= target:
        return success(state, test, Evidence.TARGET)
    is_constant = _is_constant(state, test)
    if not (is_constant or _is_candidate(state, pause, test)) or _renew_derivatives(state, test):
        return None
    is_confirmed = check_gradient(state.form, first, test.iterate.point, test.iterate.y)
    if is_confirmed is False:
        state.refresh(differentiate=True)
        return terminate(state, pause, assess(state, state.iterate))
    if is_constant:
        return _constant_outcome(state, test)
    by_values = first.given and state.path.contradicts_gradient
    if is_confirmed and not by_values and _rules_out_descent(state, test):
        return escape(state, success(state, test), test, least_curved_direction(state, test))
    return _verified(state, test, by_values)


def success(state: State, test: Optimality, evidence: Evidence | None = None) -> Outcome:
    evidence = evidence or _evidence(state, test)
    return Outcome(Status.SOLVED, state.form, test.iterate, evidence, test.kkt_error)


def has_lower_point(state: State, test: Optimality, share: float = _CLEARLY_LOWER) -> bool:
    """Whether an earlier feasible iterate was clearly lower, and not just by its violation."""
    best, iterate = state.best, test.iterate
    margin = share * test.variation + test.negligible
    if best.point.f >= iterate.point.f - margin or not state.is_feasible(best):
        return False
    margin += float(np.abs(iterate.y).dot(np.abs(state.form.violations(best.point.c))))
    return best.point.f < iterate.point.f - margin and assess(state, best).is_feasible


def shortfall(state: State, test: Optimality) -> float:
    """The factor by which the point misses its aim: `tol` if that applies, else stationarity."""
    context = state.context
    if context.settings.tol is None and not context.first.given:
        return test.shortfall
    of_gap = test.gap / test.negligible if context.settings.tol is None and test.gap else 0.0
    return max(test.kkt_error / context.tolerance, of_gap)


def _renew_derivatives(state: State, test: Optimality) -> bool:
    """True if they were too coarse for a tight `tol`, or rested on noise measured far from here."""
    context = state.context
    if context.tolerance < default_tolerance(context.first) and state.turn_central():
        return True
    is_stale = context.first.noise is not None and update_noise not in state.tried
    return is_stale and update_noise(state, test)


def _is_candidate(state: State, pause: Pause, test: Optimality) -> bool:
    """The aim is met; or the steps get no nearer to it, and their model sees nothing left."""
    first = state.context.first
    if has_lower_point(state, test):
        return False
    if shortfall(state, test) <= 1:
        return True
    if test.gap > test.negligible:
        return False
    if state.job.settings.tol is not None and first.may_turn_central:
        return False
    is_little = state.method.decrease <= test.negligible
    if pause is Pause.CONVERGING:  # a matrix that has learnt little would take many more steps
        curvature = state.context.curvature
        is_new = curvature.is_dense_model and 2 * curvature.model.updates < state.form.n
        return is_little and (is_new or test.is_stationary) and not first.given
    if not state.has_progressed and is_worth_measuring(state):
        return True
    is_falling = state.progress.last_fall > _STILL_FALLING * test.negligible
    return is_little and (pause is Pause.FAILED or not is_falling)


def _rules_out_descent(state: State, test: Optimality) -> bool:
    context, point = state.context, test.iterate.point
    if context.curvature.exact and context.first.exact and shortfall(state, test) <= 1:
        return True
    # Steep walls may have inflated the variation beyond all that f itself shows here.
    own = min(abs(point.f) + norm_inf(point.gradient * test.moves), test.variation)
    if test.shortfall * test.variation > own:
        return False
    if context.first.exact or state.job.problem.objective in context.first.linear:
        return True
    # A difference of exactly 0 shows only that its step was too short.
    is_seen = (
        (point.gradient != 0)
        | (test.iterate.z != 0)
        | (point.lagrangian_gradient(test.iterate.y) != 0)
    )
    return bool(is_seen.all()) and state.method.decrease <= test.negligible


def _has_plausible_gradient(test: Optimality) -> bool:
    """Whether a smooth minimum may have it. On a wall or at a kink, a measurement can mislead."""
    point, negligible, variation = test.iterate.point, test.negligible, test.variation
    short_change = _SHORT_STEP * norm_1(point.gradient * np.minimum(test.least_moves, 1.0))
    # All of f is within the tolerance, yet f is not about to reach 0: the variation is inflated.
    if max(short_change, _STILL_FALLING * test.noise) < abs(point.f) < _STIFFEST * test.tolerance:
        negligible, variation = test.strictly_negligible, abs(point.f)
    return test.dual_error <= _STIFFEST * sqrt(negligible * variation)


def _verified(state: State, test: Optimality, by_values: bool) -> Outcome | None:
    """Success if Newton's step for the measured Hessian promises nothing."""
    if not (by_values or _has_plausible_gradient(test)):
        return None
    found = verify(state, test, by_values)
    if found is None:
        return None
    if not found.decrease <= test.negligible:
        return Outcome(Status.STALLED) if by_values else None
    # Where f is near 0, the tolerance rests on a variation that steep walls may have inflated.
    is_short = norm_inf(found.step / np.minimum(test.least_moves, 1.0)) <= _SHORT_STEP
    if not is_short and found.decrease > test.strictly_negligible:
        return None
    if test.iterate.point.user_f > state.kink_level or is_too_noisy(state, test):
        return None
    test = assess(state, found.iterate)
    return escape(state, success(state, test), test, found.least_curved)


def _evidence(state: State, test: Optimality) -> Evidence:
    first, is_noisy = state.context.first, test.negligible > test.tolerance
    is_certain = not is_noisy or (first.exact and first.noise is None)
    if is_certain and test.kkt_error <= state.context.tolerance:
        return Evidence.KKT
    return Evidence.NOISE if is_noisy else Evidence.DECREASE


def _on_the_constraints(state: State, test: Optimality) -> Optimality:
    """Steps that noise drives never get short, so each leaves curved constraints a little."""
    point = projected(state.form, test.iterate.point, _NEARLY_FEASIBLE, equalities=True)
    if point is None or "restoration" not in state.method.enabled:
        return test
    state.move_to(point, test.iterate, "restoration")
    return assess(state, state.iterate)


def _is_constant(state: State, test: Optimality) -> bool:
    """Whether f is the same wherever it was evaluated, and a move away, but for slight noise."""
    form, point, allowed = state.form, test.iterate.point, 0.0
    if state.context.first.noise is not None and form.is_constrained and not state.jump:
        allowed = min(test.negligible, _SLIGHT_NOISE * max(abs(point.f), form.objective_scale))
    elif state.path.had_gradient or norm_inf(point.gradient):
        return False
    if state.path.range_of_f * form.objective_scale > allowed:
        return False
    step = test.moves * scattered(form.n)
    return not abs(lagrangian_change(form, point, np.zeros(form.m), step)) > allowed


def _constant_outcome(state: State, test: Optimality) -> Outcome:
    """With constraints, a constant asks for a feasible point; unless it is only an underflow."""
    point = test.iterate.point
    if state.form.is_constrained and state.context.first.noise is not None:
        return success(state, test, Evidence.NOISE)
    if state.form.is_constrained and not state.job.problem.raises_at(point.user_x, "under", "over"):
        return success(state, test, Evidence.FLAT)
    return Outcome(Status.STALLED, obstacle=Obstacle.FLAT)
