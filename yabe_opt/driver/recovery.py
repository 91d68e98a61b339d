"""What to do when the steps pause at a point that does not pass the termination test.

Each recovery removes one cause of trouble, and says whether it found that cause. They are tried in
order, and each only once until there is a new best point. When none is left, the solve has stalled.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..derivatives.errors import has_lag
from ..derivatives.step_control import check_gradient
from ..linalg.vectors import norm_inf
from ..methods.method import Start
from ..problem.significance import CLEARLY
from ..problem.status import Obstacle, Status
from .feasibility import restore
from .kinks import search_at_a_kink
from .noise import is_too_noisy, update_noise
from .optimality import DIVERGED, Optimality, assess
from .progress import Pause
from .rescaling import has_stale_scaling, start_afresh
from .start import MU_SHARE
from .state import Outcome, State
from .termination import has_lower_point
from .verification import is_smooth, is_worth_measuring, model_step, verify

_SLIGHT = 1e-2  # a scaled violation
_EXPLODED = 1e4  # a KKT residual, relative to the violation
_MOST_FOR_A_BUNDLE = 300  # variables

# True if the steps may go on, False if the recovery does not apply, or else how the solve ends.
Recovery = Callable[[State, Pause, Optimality], bool | Outcome]


def recover(state: State, pause: Pause, test: Optimality) -> Outcome | None:
    """None if the steps may go on."""
    missed_by = max(test.shortfall, 1.0 if test.is_feasible else 2.0)
    recoveries: tuple[Recovery, ...] = AFTER_A_STALL
    is_on_its_way = missed_by > 1 or (state.context.first.fit is not None and state.has_progressed)
    if pause is Pause.CONVERGING and is_on_its_way:
        recoveries = ()
    elif pause in (Pause.SLOW, Pause.CONVERGING) and state.has_progressed:
        recoveries = WHILE_PROGRESSING
    for recovery in recoveries:
        if result := attempt(recovery, state, pause, test):
            return result if isinstance(result, Outcome) else None
    if recoveries is AFTER_A_STALL:
        return Outcome(Status.STALLED)
    missed_by = max(missed_by, 2.0) if state.context.first.fit is None else CLEARLY**2
    state.progress.resume(pause, state.iterate.residual, test.negligible, missed_by)
    if pause is Pause.CONVERGING:  # the barrier must not be what holds the point back
        products = 2 * state.form.n + state.form.m
        allowed = min(test.negligible / products, state.iterate.residual / missed_by)
        state.context.least_mu = min(state.context.least_mu, MU_SHARE * allowed)
    return None


def attempt(recovery: Recovery, state: State, pause: Pause, test: Optimality) -> bool | Outcome:
    """Apply the recovery, unless it has been since the last new best point."""
    result = recovery not in state.tried and recovery(state, pause, test)
    if result and not isinstance(result, Outcome):
        state.tried |= {recovery} - {restore_if_blocked}  # which counts its own tries
        negligible = test.negligible * (test.iterate.point is state.iterate.point)
        state.progress.resume(pause, state.iterate.residual, negligible, 1.0)
    return result


def follow_the_measurement(state: State, pause: Pause, test: Optimality) -> bool:
    """The termination test has just corrected the model."""
    return state.is_refreshed


def restore_if_blocked(state: State, pause: Pause, test: Optimality) -> bool | Outcome:
    """The constraints block the steps; or the multipliers explode, or the iterates diverge."""
    violation, residual = state.iterate.violation, state.iterate.residual
    is_blocked = pause is Pause.BLOCKED or residual > _EXPLODED * max(violation, 1.0)
    is_blocked |= norm_inf(state.path.travel(state.iterate.point)) > DIVERGED
    return is_blocked and violation > _SLIGHT and restore_feasibility(state, pause, test)


def allow_for_errors(state: State, pause: Pause, test: Optimality) -> bool | Outcome:
    """Look for a stale Jacobian, a lag, noise or a jump, and renew the derivatives for it."""
    form, iterate = state.form, state.iterate
    is_confirmed = check_gradient(form, state.context.first, iterate.point, iterate.y)
    if is_confirmed is False:
        state.refresh(differentiate=True)
        return True
    if is_confirmed and pause is Pause.SLOW and state.has_progressed and is_smooth(state, test):
        return False
    if has_lag(form, iterate.point):  # the values so far were stale, so none of them counts
        form.problem.settle_each_value()
        has_started = start_afresh(state)
        state.best = state.iterate
        return has_started
    if not update_noise(state, test):
        return False
    if (state.jump or not state.has_progressed) and is_too_noisy(state, assess(state, iterate)):
        return Outcome(Status.STALLED, obstacle=Obstacle.WALL if state.jump else None)
    return True


def follow_a_kink(state: State, pause: Pause, test: Optimality) -> bool | Outcome:
    """The gradient jumps close by. A given one cannot pass there, so its steps go first."""
    if state.context.first.given and state.has_progressed:
        return False
    may_search = "kink_search" in state.method.enabled and state.form.n <= _MOST_FOR_A_BUNDLE
    has_met_kink, state.has_met_kink = state.has_met_kink, False
    is_kinked = may_search and (has_met_kink or not is_smooth(state, test))
    return is_kinked and search_at_a_kink(state, test)


def rescale(state: State, pause: Pause, test: Optimality) -> bool:
    """The scaling is stale. At a stall outside the constraints, so are the multipliers."""
    is_stale = "rescaling" in state.method.enabled and has_stale_scaling(state, test)
    return is_stale and start_afresh(state, pause is Pause.CONVERGING or test.is_feasible)


def turn_central(state: State, pause: Pause, test: Optimality) -> bool:
    """Forward differences have half the digits that central ones have."""
    if has_turned := state.context.first.turn_central():
        state.refresh(differentiate=True)
    return has_turned


def measure_the_hessian(state: State, pause: Pause, test: Optimality) -> bool:
    """Newton's step, where quasi-Newton steps crawl."""
    if "computed_hessian" not in state.method.enabled or not is_worth_measuring(state):
        return False
    found = model_step(state, test) if state.iterate.violation <= _SLIGHT else None
    return found is not None and verify(state, test, found, False) is not None


def restart_the_method(state: State, pause: Pause, test: Optimality) -> bool:
    """Its barrier, penalty or radius is in the way; or its steps have left a lower point."""
    if state.iterate.violation > _SLIGHT:
        return False
    iterate = state.best if has_lower_point(state, test) else state.iterate
    state.restart(state.context, Start(iterate.point, (iterate.y, iterate.z)))
    return True


def restore_feasibility(state: State, pause: Pause, test: Optimality) -> bool | Outcome:
    """The point is infeasible."""
    return not test.is_feasible and "restoration" in state.method.enabled and restore(state)


def start_again(state: State, pause: Pause, test: Optimality) -> bool:
    """No cause was found, so whatever the method has learnt may be wrong."""
    return "rescaling" in state.method.enabled and start_afresh(state)


def leave_a_plateau(state: State) -> bool:
    """A long step has landed where f is flat. Start again from the first tenth of that step."""
    form, point = state.form, state.iterate.point
    above = (np.array(state.path.fs) > point.user_f + _SLIGHT * abs(point.user_f)).nonzero()[0]
    if not above.size or leave_a_plateau in state.tried or "rescaling" not in state.method.enabled:
        return False
    state.tried.add(leave_a_plateau)
    way_back = state.path.offsets(form, point)[above[-1]]
    if (before := form.probe(point.x + (1 - 1 / CLEARLY) * way_back)) is None:
        return False
    state.restart(state.context, Start(before))
    return start_afresh(state)


WHILE_PROGRESSING: tuple[Recovery, ...] = (
    follow_the_measurement, restore_if_blocked, allow_for_errors, follow_a_kink, rescale,
    measure_the_hessian,
)  # fmt: skip
AFTER_A_STALL: tuple[Recovery, ...] = (
    follow_the_measurement, restore_if_blocked, allow_for_errors, follow_a_kink, rescale,
    turn_central, measure_the_hessian, restart_the_method, restore_feasibility, start_again,
)  # fmt: skip
