"""One solve from one start, from checked arguments and settings to scipy's result."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from math import isfinite
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult

from ..analysis.inverse_hessian import NoInverse, inverse_hessian
from ..derivatives.differences.steps import DifferenceSettings
from ..derivatives.first_order import FirstOrder
from ..derivatives.sources import Sources
from ..driver.solve import solve
from ..driver.state import Job, Outcome
from ..linalg.vectors import Array, norm_inf
from ..methods.method import Method
from ..problem.calls import Meter
from ..problem.memory import Memory
from ..problem.model import Problem, TraceLost
from ..problem.status import LimitReached, Status
from .interruption import attach
from .messages import describe_outcome
from .notices import warn
from .observers import Callback, History, ProgressBar, iteration_record, print_iteration
from .problem import Arguments, Statement
from .result import final_result, stored_memory
from .undefined_start import move_to_a_defined_start
from .warm_start import earlier_point, require_fit
from .workers import MapWorkers, ProcessWorkers

if TYPE_CHECKING:
    from .checkpoints.replay import Replay

_WARM_START = 'option "warm_start"'
_BESIDE = 1e-6  # a relative distance

Amendment = Callable[[Job, Outcome, OptimizeResult], None]


class UnusableStart(Exception):
    """A function is undefined at one start of several, or a `keep_feasible` constraint fails."""


@dataclass
class Request:
    """A call, checked. `amend` changes the result while the derivatives are still to be had."""

    method: type[Method]
    given: Arguments
    x: Array
    settings: SimpleNamespace
    callback: Callback | None = None
    amend: Amendment | None = None
    may_skip: bool = False  # whether to raise `UnusableStart`
    evaluations: int = 0  # of the objective, by the last solve


def solve_once(request: Request, replay: Replay | None = None) -> OptimizeResult:
    """An exception that passes through carries the best result so far."""
    settings, meter = request.settings, Meter()
    meter.journal = replay
    with meter.silencing(), ExitStack() as cleanup:
        problem, earlier = _read(request, meter)
        differences = DifferenceSettings(
            settings.finite_diff, settings.finite_diff_rel_step, settings.eps,
            settings.detect_sparsity,
        )  # fmt: skip
        sources = Sources(problem, differences, settings.trace)
        cleanup.callback(sources.release)
        job = Job(problem, sources, FirstOrder(problem, differences), request.method, settings, [])
        cleanup.callback(setattr, job, "state", None)  # each refers to the other
        history = History()
        if settings.history:
            job.observers.append(lambda *state: history.append(iteration_record(*state)))
        if request.callback is not None:
            job.observers.append(request.callback)
        try:
            outcome = _run(job, earlier, replay)
            if replay is not None:
                replay.is_solving = False
            result = _result(request, job, outcome, history)
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            with suppress(Exception):  # nothing may hide the user's own error
                attach(error, _result(request, job, _interrupted(job), history))
            raise
        finally:
            request.evaluations = problem.evaluations
    for shortfall in sources.shortfalls() if settings.trace is True else ():
        warn(shortfall)
    if settings.verbosity:
        print_outcome(result)
    return result


def print_outcome(result: OptimizeResult) -> None:
    print(result.message)
    objective = result.get("cost", result.fun)
    print(f"Objective {objective:.10g}, {result.nit} iterations, {result.nfev} evaluations.")


def _read(request: Request, meter: Meter) -> tuple[Problem, Memory | None]:
    x, settings, interior = request.x, request.settings, request.method.interior
    statement = Statement(request.given, x.size, meter)
    if (result := settings.warm_start) is not None:
        memory, earlier = stored_memory(result), earlier_point(result, x.size, _WARM_START)
        earlier = x if settings.keep_x0 else earlier
        earlier = statement.within_bounds(memory.point_to_continue(earlier) if memory else earlier)
        if statement.is_usable(earlier):  # else the problem has moved away from under it
            problem = statement.problem(earlier, interior and memory is None)
            require_fit(memory, problem, _WARM_START)
            return problem, memory
    if request.may_skip and not statement.is_usable(statement.start(x, interior)):
        request.evaluations = statement.evaluations
        raise UnusableStart
    return statement.problem(x, interior), None


def _interrupted(job: Job) -> Outcome:
    """From here on no function is called."""
    for function in job.problem.functions:
        for call in (function.value, function.jacobian):
            if call is not None:
                call.limit = 0
    if job.state is None:
        return Outcome(Status.INTERRUPTED)
    return Outcome(Status.INTERRUPTED, job.state.form, job.state.best)


def _result(request: Request, job: Job, outcome: Outcome, history: History) -> OptimizeResult:
    account = describe_outcome(job, outcome, job.state)
    if job.settings.hess_inv:
        account["hess_inv"] = _hess_inv(job, outcome)
    job.problem.meter.deadline = np.inf  # what follows calls each function at most once
    _leave_at_the_answer(job.problem, outcome)
    result = final_result(job, outcome, job.state, request.given.bounds is not None)
    result.update(account)
    if request.amend is not None:
        request.amend(job, outcome, result)
    if job.settings.history:
        result.history = history
    return result


def _hess_inv(job: Job, outcome: Outcome) -> Array:
    """NaN after a failed solve, and with a warning if a solution has none."""
    unknown = np.full((job.problem.start.size,) * 2, np.nan)
    if outcome.status or outcome.form is None or outcome.iterate is None:
        return unknown
    try:
        return inverse_hessian(outcome.form, outcome.iterate)
    except NoInverse as reason:
        warn(f"hess_inv is NaN, since {reason}.")
    except (LimitReached, TraceLost) as reason:
        stopped = "maxfev or maxtime was reached" if isinstance(reason, LimitReached) else reason
        warn(f"hess_inv is NaN, since {stopped}.")
    return unknown


def _leave_at_the_answer(problem: Problem, outcome: Outcome) -> None:
    """Callers read their model after the solve, as SLSQP leaves it.

    That is at its answer if `jac` is given, and else at most a difference step from a solution.
    """
    x = problem.start if outcome.iterate is None else outcome.iterate.point.user_x
    assert problem.objective.value is not None
    if not problem.objective.has_given_jacobian:
        last = np.frombuffer(problem.objective.value.last)
        is_beside = last.size == x.size and norm_inf((last - x) / problem.scale_at(x)) < _BESIDE
        if outcome.status or is_beside:
            return
    with suppress(LimitReached):
        for function in problem.functions:
            if function.value is not None:
                function.value.catch_up(x)


def _run(job: Job, earlier: Memory | None, replay: Replay | None) -> Outcome:
    """Run with the limits, the workers and the progress bar in place."""
    problem, settings = job.problem, job.settings
    meter, objective = problem.meter, problem.objective.value
    assert objective is not None
    objective.limit = settings.maxfev or sys.maxsize
    if settings.maxtime is not None:
        meter.deadline = meter.started + settings.maxtime
    workers: MapWorkers | ProcessWorkers | None = None
    if callable(settings.workers):
        workers = MapWorkers(settings.workers, meter)
    elif settings.workers != 1:
        workers = ProcessWorkers(settings.workers, problem)
    meter.spread = workers if replay is None or workers is None else partial(replay.spread, workers)
    bar = ProgressBar(job.method_type.name) if settings.progress else None
    if settings.verbosity > 1:
        write = partial(print, flush=True) if bar is None else bar.write
        job.observers.insert(0, partial(print_iteration, write))
    if bar is not None:
        job.observers.insert(0, bar)
    solved = False
    try:
        is_undefined = earlier is None and not isfinite(problem.objective(problem.start))
        if is_undefined and "restoration" in settings.safeguards:
            move_to_a_defined_start(job)
        outcome = solve(job, earlier)
        solved = not outcome.status
        return outcome
    finally:
        meter.spread = None
        if workers is not None:
            workers.close()
        if bar is not None:
            bar.close(solved)
