"""The loop that runs every method: iterate, test for termination, recover."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from ..derivatives.first_model import NotEvaluable
from ..derivatives.first_order import FirstOrder
from ..derivatives.step_control import adapt_steps
from ..globalization.projection import projected
from ..linalg.vectors import norm_1, norm_inf
from ..methods.method import Start, Step
from ..problem.memory import Memory
from ..problem.model import OFFSET, TraceLost
from ..problem.status import Evidence, LimitReached, Obstacle, Status
from .optimality import DIVERGED, Optimality, assess, has_diverged
from .progress import Pause
from .recovery import attempt, leave_a_plateau, recover, rescale
from .rescaling import looks_well_scaled, start_afresh
from .start import cold_start
from .state import Job, Outcome, State
from .termination import has_lower_point, success, terminate
from .warm_start import warm_start

_LONGEST_MOVE_INSIDE = 1e-5  # a longer step means that the inequalities leave no interior here
_UNBOUNDED = 1e13  # scale factors from x0, at which the steps need not even stall


def solve(job: Job, earlier: Memory | None = None) -> Outcome:
    """Solve, from what an earlier solve left if that is given."""
    try:
        job.sources.begin()
        job.state = state = _first_state(job, earlier)
    except LimitReached as limit:
        return Outcome(limit.status)
    except NotEvaluable as error:
        return Outcome(Status.NOT_EVALUABLE, culprit=str(error))
    try:
        state.record(state.iterate, "start")
        outcome = _run(state)
    except LimitReached as limit:
        outcome = Outcome(limit.status)
    if outcome.evidence is Evidence.KINK and job.first.given:
        return replace(outcome, status=Status.STALLED, evidence=None, obstacle=Obstacle.KINK)
    return (_failure if outcome.status else _solution)(state, outcome)


def _first_state(job: Job, earlier: Memory | None) -> State:
    problem, settings = job.problem, job.settings
    while True:
        if job.sources.traced or job.sources.obstacles:
            job.first = FirstOrder(problem, job.first.settings)
        try:
            if earlier is not None:
                return State(job, *warm_start(problem, job.first, settings, earlier))
            context, point = cold_start(problem, job.first, settings, problem.start)
            return State(job, context, Start(point), point.user_x)
        except TraceLost as lost:
            job.sources.give_up(lost)


def _run(state: State) -> Outcome:
    job, pause, outcome = state.job, state.progress.pause_at(state.iterate.residual), None
    if not state.form.n:  # every variable is fixed
        if not assess(state, state.iterate).is_feasible:
            return Outcome(Status.INFEASIBLE)
        return Outcome(Status.SOLVED, state.form, state.best, Evidence.KKT, 0.0)
    while outcome is None:
        try:
            outcome = _decide(state, pause or _iterate(state))
        except TraceLost as lost:
            job.sources.give_up(lost)
            job.first = FirstOrder(job.problem, job.first.settings)
            outcome = None if start_afresh(state) else Outcome(Status.STALLED)
        pause = None
    return outcome


def _iterate(state: State) -> Pause:
    """Take the method's steps until there is a reason to pause."""
    method, context, target = state.method, state.context, state.job.settings.f_target
    while True:
        state.check_limits()
        if (step := method.step()) is not Step.MOVED:
            return Pause.BLOCKED if step is Step.BLOCKED else Pause.FAILED
        state.record(method.iterate, method.rule)
        if context.first.differenced:
            adapt_steps(context.form, context.first, method.iterate, context.curvature.diagonal)
        if (pause := state.progress.pause_after_step(method)) is not None:
            return pause
        if target is not None and method.iterate.point.user_f <= target:
            return Pause.CONVERGING


def _decide(state: State, pause: Pause) -> Outcome | None:
    """At a pause: the outcome, or None if the steps go on."""
    test, method = assess(state, state.iterate), state.method
    state.note_pause(test.strictly_negligible)
    if not state.has_progressed:
        test = assess(state, state.iterate, is_stuck=True)
    if not looks_well_scaled(state, pause, test) and attempt(rescale, state, pause, test):
        return None
    outcome = terminate(state, pause, test)
    if outcome is None and state.method is method:  # else it has started again, from a lower point
        is_unbounded = has_diverged(state, _UNBOUNDED, _UNBOUNDED / OFFSET)  # x0 may be tiny
        outcome = Outcome(Status.UNBOUNDED) if is_unbounded else recover(state, pause, test)
    if outcome is not None and outcome.obstacle is Obstacle.FLAT and leave_a_plateau(state):
        return None
    if outcome is not None and not state.job.sources.verify(state.iterate.point.user_x):
        state.refresh(differentiate=True)  # a trace was on another branch
        return None
    if outcome is None or outcome.status:
        return outcome
    is_measured = outcome.evidence is Evidence.DECREASE and state.is_refreshed
    may_gain = state.context.first.fit is not None and state.method.decrease > test.noise
    return _polished(state, test, outcome) if is_measured or may_gain else outcome


def _polished(state: State, test: Optimality, outcome: Outcome) -> Outcome | None:
    """One more of Newton's steps doubles the digits of x, or else refutes the test."""
    with suppress(LimitReached, TraceLost):
        state.check_limits()
        if state.method.step() is Step.MOVED:
            state.record(state.iterate, state.method.rule)
            if has_lower_point(state, test, share=0.0):
                return None
            after = assess(state, state.iterate)
            if after.is_feasible and after.kkt_error < (outcome.kkt_error or 0.0):
                return success(state, after)
    return outcome


def _solution(state: State, outcome: Outcome) -> Outcome:
    """Below any jump that the steps have crossed, and by `move_inside` within the inequalities."""
    form, iterate, maxiter = state.form, outcome.iterate, state.job.settings.maxiter
    assert iterate is not None
    if outcome.evidence is Evidence.NOISE and state.jump and assess(state, state.best).is_feasible:
        outcome.iterate = iterate = state.best
    is_outside = norm_1(form.violations(iterate.point.c)[form.equalities :]) > 0
    with suppress(LimitReached):
        may_move = is_outside and "move_inside" in state.method.enabled
        if may_move and (point := projected(form, iterate.point, _LONGEST_MOVE_INSIDE)):
            if state.context.first.exact:
                form.differentiate_again(point)
            violation = norm_inf(form.violations(point.c))
            outcome.iterate = replace(iterate, point=point, violation=violation)
            if state.nit < maxiter:
                state.record(outcome.iterate, "move_inside")
        if not state.nit and maxiter and form.n:
            state.record(state.iterate, "check")  # as in scipy, the callback is called once
    return outcome


def _failure(state: State, outcome: Outcome) -> Outcome:
    """At the best point, unless restoration has found the least violation."""
    if outcome.status is Status.INFEASIBLE and state.has_been_feasible and state.form.n:
        outcome = Outcome(Status.STALLED)
    if outcome.iterate is None:
        outcome.form, outcome.iterate = state.form, state.best
    if outcome.status is Status.STALLED:
        outcome.kkt_error = assess(state, state.best).kkt_error
        if outcome.obstacle is not Obstacle.FLAT and has_diverged(state, DIVERGED, OFFSET):
            outcome.status = Status.UNBOUNDED
    return outcome
