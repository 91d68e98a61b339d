"""The loop that runs every method: iterate, test for termination, recover."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..derivatives.step_control import adapt_steps
from ..globalization.projection import projected
from ..linalg.vectors import norm_1
from ..methods.method import Start, Step
from ..problem.model import TraceLost
from ..problem.status import LimitReached, Status
from .memory import Memory, warm_start
from .optimality import Optimality, assess, has_diverged
from .progress import Pause
from .recovery import recover
from .rescaling import start_afresh
from .start import NotEvaluable, cold_start
from .state import Evidence, Job, Obstacle, Outcome, State
from .termination import success, terminate

_ROUNDED_GAP = 1e-12  # a scaled duality gap
_LONGEST_MOVE_INSIDE = 1e-5  # a longer step means that the inequalities leave no interior here


def solve(job: Job, earlier: Memory | None = None) -> tuple[Outcome, State | None]:
    """Solve, from what an earlier solve left if that is given. Returns the last state too."""
    try:
        job.sources.begin()
        state = _first_state(job, earlier)
    except LimitReached as limit:
        return Outcome(limit.status), None
    except NotEvaluable as error:
        return Outcome(Status.NOT_EVALUABLE, culprit=str(error)), None
    try:
        state.record(state.iterate, "start")
        outcome = _run(state) if state.form.n else _with_every_variable_fixed(state)
    except LimitReached as limit:
        outcome = Outcome(limit.status)
    return _concluded(state, outcome), state


def _run(state: State) -> Outcome:
    pause, outcome = state.progress.before_step(state.method), None
    while outcome is None:
        try:
            outcome = _decide(state, pause or _iterate(state))
        except TraceLost as lost:
            _give_up_trace(state.job, lost)
            outcome = None if start_afresh(state) else Outcome(Status.STALLED)
        pause = None
    return outcome


def _iterate(state: State) -> Pause:
    """Take the method's steps until there is a reason to pause."""
    method, context, target = state.method, state.context, state.job.settings.f_target
    while True:
        state.check_limits()
        step = method.step()
        if step is not Step.MOVED:
            return Pause.BLOCKED if step is Step.BLOCKED else Pause.FAILED
        iterate = method.iterate
        state.record(iterate, method.rule)
        if context.first.differenced:
            adapt_steps(context.form, context.first, iterate, context.curvature.diagonal)
        if (pause := state.progress.after_step(method, state.is_patient)) is not None:
            return pause
        if target is not None and iterate.point.user_f <= target:
            return Pause.CONVERGING


def _decide(state: State, pause: Pause) -> Outcome | None:
    """At a pause: the outcome, or None if the steps go on."""
    test, kept = assess(state, state.iterate), state.solution
    state.note_pause(test.negligible, test.strictly_negligible)
    outcome = terminate(state, pause, test)
    if outcome is None and state.solution is kept:  # else it goes on from a lower point
        outcome = recover(state, pause, test)
    if outcome is None:
        return None
    if not state.job.sources.verify(state.iterate.point.user_x):  # a trace was on another branch
        state.refresh(differentiate=True)
        return None
    return _polished(state, outcome, test)


def _polished(state: State, outcome: Outcome, test: Optimality) -> Outcome:
    """One more step gains many digits: after a measured Hessian, or from beside a bound at x0."""
    is_own = outcome.iterate is not None and outcome.iterate.point is state.iterate.point
    is_measured = state.is_refreshed and outcome.evidence is Evidence.DECREASE
    is_beside = not state.nit and outcome.evidence is Evidence.KKT and test.gap > _ROUNDED_GAP
    with suppress(LimitReached):
        state.check_limits()
        if is_own and (is_measured or is_beside) and state.method.step() is Step.MOVED:
            state.record(state.iterate, state.method.rule)
            after = assess(state, state.iterate)
            if after.is_feasible and after.kkt_error < test.kkt_error:
                return success(state, after)
    return outcome


def _first_state(job: Job, earlier: Memory | None) -> State:
    problem, settings = job.problem, job.settings
    while True:
        if job.sources.traced:
            job.first = FirstOrder(problem, job.first.settings)
        try:
            if earlier is not None:
                return State(job, *warm_start(problem, job.first, settings, earlier))
            context, point = cold_start(problem, job.first, settings, problem.start)
            return State(job, context, Start(point), point.user_x)
        except TraceLost as lost:
            _give_up_trace(job, lost)


def _give_up_trace(job: Job, lost: TraceLost) -> None:
    job.sources.give_up(lost.function, str(lost))
    job.first = FirstOrder(job.problem, job.first.settings)


def _with_every_variable_fixed(state: State) -> Outcome:
    test = assess(state, state.iterate)
    if not test.is_feasible:
        return Outcome(Status.INFEASIBLE)
    return Outcome(Status.SOLVED, state.form, test.iterate, Evidence.KKT, 0.0)


def _concluded(state: State, outcome: Outcome) -> Outcome:
    """A success just inside the inequalities, or a failure at the best point."""
    outcome = _unless_higher(state, outcome)
    if outcome.evidence is Evidence.KINK and state.context.first.given:
        return replace(outcome, status=Status.STALLED, evidence=None, obstacle=Obstacle.KINK)
    if outcome.evidence is Evidence.NOISE and state.jump and assess(state, state.best).is_feasible:
        outcome = replace(outcome, form=state.form, iterate=state.best)
    if outcome.status is Status.SOLVED:
        with suppress(LimitReached):
            outcome = _moved_inside(state, outcome)
            if not state.nit and state.job.settings.maxiter and state.form.n:
                state.record(state.iterate, "check")  # as in scipy, the callback is called once
        return outcome
    is_flat = outcome.obstacle is Obstacle.FLAT
    if outcome.status is Status.STALLED and not is_flat and has_diverged(state):
        outcome = Outcome(Status.UNBOUNDED)
    if outcome.iterate is None or (
        outcome.status is Status.INFEASIBLE and state.is_feasible(state.best)
    ):
        status = outcome.status
        if status is Status.INFEASIBLE and state.is_feasible(state.best) and state.form.n:
            status = Status.STALLED
        outcome = replace(outcome, status=status, form=state.form, iterate=state.best)
    if outcome.status is Status.STALLED and outcome.form is state.form and outcome.iterate:
        outcome.kkt_error = assess(state, outcome.iterate).kkt_error
    return outcome


def _unless_higher(state: State, outcome: Outcome) -> Outcome:
    """An earlier solution stands, unless the search that went on from it got lower."""
    solution, level = state.solution or (None, 0.0)
    if solution is None or outcome.status in (Status.CALLBACK_STOP, Status.UNBOUNDED):
        return outcome
    is_lower = state.is_feasible(state.best) and state.best.point.user_f < level
    return outcome if is_lower else solution


def _moved_inside(state: State, outcome: Outcome) -> Outcome:
    """The safeguard `move_inside`."""
    form, iterate = outcome.form, outcome.iterate
    assert form is not None and iterate is not None
    if "move_inside" not in state.method.enabled or form.m == form.equalities:
        return outcome
    if not norm_1(form.violations(iterate.point.c)[form.equalities :]):
        return outcome
    point = projected(form, iterate.point, _LONGEST_MOVE_INSIDE, equalities=False)
    if point is None:
        return outcome
    if state.context.first.exact:
        form.differentiate_again(point)
    violation = float(np.abs(form.violations(point.c)).max())
    inside = replace(iterate, point=point, violation=violation)
    if form is state.form and state.nit < state.job.settings.maxiter:
        state.record(inside, "move_inside")
    return replace(outcome, iterate=inside)
