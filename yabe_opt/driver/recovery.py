"""What to do when the steps pause at a point that does not pass the termination test.

Each recovery removes one cause of trouble, and says whether it found that cause. They are tried in
order, and each only once until there is a new best point. When none is left, the solve has stalled.
"""

from __future__ import annotations

from collections.abc import Callable

from ..derivatives.errors import has_lag
from ..derivatives.step_control import check_gradient
from ..linalg.vectors import norm_inf
from ..methods.method import Start
from ..problem.status import Status
from .escape import escape
from .feasibility import restore
from .kinks import search_at_a_kink
from .noise import is_too_noisy, update_noise
from .optimality import DIVERGED, Optimality, assess, has_diverged
from .progress import Pause
from .rescaling import looks_well_scaled, note_stale_scaling, start_afresh
from .start import MU_SHARE
from .state import Obstacle, Outcome, State
from .termination import has_lower_point, shortfall
from .verification import is_smooth, is_worth_measuring, verify

_SLIGHT = 1e-2  # a scaled violation
_EXPLODED = 1e4  # a KKT residual, relative to the violation
_BESIDE_A_KINK = 1e-4  # of the variation: a fall in f after which a kink is still near
_UNBOUNDED = 1e13  # scale factors from x0

# True if the steps may go on, False if the recovery does not apply, or else how the solve ends.
Recovery = Callable[[State, Pause, Optimality], bool | Outcome]


def recover(state: State, pause: Pause, test: Optimality) -> Outcome | None:
    """None if the steps may go on."""
    if has_diverged(state, _UNBOUNDED):
        return Outcome(Status.UNBOUNDED)
    missed_by = max(shortfall(state, test), 1.0 if test.is_feasible else 2.0)
    recoveries: tuple[Recovery, ...] = AFTER_A_STALL
    if pause is Pause.CONVERGING and missed_by > 1:
        recoveries = () if looks_well_scaled(state, test) else (rescale,)
    elif pause is Pause.SLOW and state.has_progressed:
        recoveries = WHILE_PROGRESSING
    for recovery in recoveries:
        result = recovery not in state.tried and recovery(state, pause, test)
        if isinstance(result, Outcome):
            return result
        if result:
            state.tried.add(recovery)
            is_same_point = test.iterate.point is state.iterate.point
            state.progress.resume(state.iterate.residual, test.negligible * is_same_point, pause)
            return None
    if recoveries is AFTER_A_STALL:
        return Outcome(Status.STALLED)
    state.progress.resume(state.iterate.residual, test.negligible, pause, missed_by)
    if pause is Pause.CONVERGING:  # the barrier must not be what holds the point back
        products = 2 * state.form.n + state.form.m
        allowed = min(test.negligible / products, state.iterate.residual / missed_by)
        state.context.least_mu = min(state.context.least_mu, MU_SHARE * allowed)
    return None


def follow_the_measurement(state: State, pause: Pause, test: Optimality) -> bool:
    """The termination test has just corrected the model."""
    return state.is_refreshed


def return_to_the_best(state: State, pause: Pause, test: Optimality) -> bool:
    """Steps that may raise f have led from a lower feasible point to a higher solution."""
    if not (test.is_feasible and has_lower_point(state, test)):
        return False
    state.restart(state.context, Start(state.best.point, (state.best.y, state.best.z)))
    return True


def mend_the_jacobian(state: State, pause: Pause, test: Optimality) -> bool:
    """A function that was taken for linear may not be, or its pattern may lack an entry."""
    if _check_gradient(state) is not False:
        return False
    state.refresh(differentiate=True)
    return True


def restore_if_blocked(state: State, pause: Pause, test: Optimality) -> bool | Outcome:
    """Multipliers that explode show it too, as do iterates that diverge from the constraints."""
    iterate = state.iterate
    is_blocked = iterate.violation > _SLIGHT and (
        pause is Pause.BLOCKED
        or iterate.residual > _EXPLODED * max(iterate.violation, 1.0)
        or norm_inf(state.path.travel(iterate.point)) > DIVERGED
    )
    return is_blocked and restore_feasibility(state, pause, test)


def allow_for_errors(state: State, pause: Pause, test: Optimality) -> bool | Outcome:
    """Look for a lag, noise or a jump in the values, and take the differences' steps from them."""
    is_only_slow = pause is Pause.SLOW and state.has_progressed
    if is_only_slow and is_smooth(state, test) and _check_gradient(state) is not None:
        return False
    if has_lag(state.form, state.iterate.point):
        return _settle_each_value(state)
    if not update_noise(state, test):
        return False
    is_hopeless = state.jump or not state.has_progressed
    if is_hopeless and is_too_noisy(state, assess(state, state.iterate)):
        return Outcome(Status.STALLED, obstacle=Obstacle.WALL if state.jump else None)
    return True


def follow_a_kink(state: State, pause: Pause, test: Optimality) -> bool | Outcome:
    """The gradient jumps close by."""
    if "kink_search" not in state.method.enabled or (not state.is_rough and is_smooth(state, test)):
        return False
    margin = _BESIDE_A_KINK * test.variation / state.form.objective_scale
    state.kink_level = state.iterate.point.user_f - margin
    result = search_at_a_kink(state, test)
    if isinstance(result, Outcome):
        return escape(state, result, test, None) or True
    return result


def rescale(state: State, pause: Pause, test: Optimality) -> bool:
    """The scaling is stale. At a stall outside the constraints, so are the multipliers."""
    if "rescaling" not in state.method.enabled or not note_stale_scaling(state, test):
        return False
    keeps_multipliers = pause is Pause.CONVERGING or test.is_feasible
    return start_afresh(state, keeps_multipliers, has_kinks=not is_smooth(state, test))


def turn_central(state: State, pause: Pause, test: Optimality) -> bool:
    """Forward differences have half the digits that central ones have."""
    return state.turn_central()


def measure_the_hessian(state: State, pause: Pause, test: Optimality) -> bool:
    """Newton's step, where quasi-Newton steps crawl."""
    if "computed_hessian" not in state.method.enabled or not is_worth_measuring(state):
        return False
    return state.iterate.violation <= _SLIGHT and verify(state, test) is not None


def be_patient(state: State, pause: Pause, test: Optimality) -> bool:
    """Steps are cheap with exact derivatives, and a barrier's may be short for a long time."""
    if pause is not Pause.SLOW or not state.context.first.exact:
        return False
    state.is_patient = True
    return True


def restore_feasibility(state: State, pause: Pause, test: Optimality) -> bool | Outcome:
    """The point is infeasible."""
    return not test.is_feasible and "restoration" in state.method.enabled and restore(state)


def start_again(state: State, pause: Pause, test: Optimality) -> bool:
    """No cause was found, so whatever the method has learnt may be wrong."""
    is_enabled = "rescaling" in state.method.enabled
    return is_enabled and start_afresh(state, has_kinks=not is_smooth(state, test))


WHILE_PROGRESSING: tuple[Recovery, ...] = (
    follow_the_measurement, restore_if_blocked, allow_for_errors, follow_a_kink, rescale,
    measure_the_hessian,
)  # fmt: skip
AFTER_A_STALL: tuple[Recovery, ...] = (
    follow_the_measurement, return_to_the_best, mend_the_jacobian, restore_if_blocked,
    allow_for_errors, follow_a_kink, rescale, turn_central, measure_the_hessian, be_patient,
    restore_feasibility, start_again,
)  # fmt: skip


def _check_gradient(state: State) -> bool | None:
    return check_gradient(state.form, state.context.first, state.iterate.point, state.iterate.y)


def _settle_each_value(state: State) -> bool:
    """The values so far were stale, so none of them counts."""
    problem = state.job.problem
    assert problem.objective.value is not None
    problem.objective.value.lags = True
    problem.forget_outputs()
    has_started = start_afresh(state)
    state.best = state.iterate
    return has_started
