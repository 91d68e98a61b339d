"""One solve, from checked arguments and settings to scipy's result."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy.optimize import OptimizeResult

from ..analysis.inverse_hessian import NoInverse, inverse_hessian
from ..derivatives.differences.steps import DifferenceSettings
from ..derivatives.first_order import FirstOrder
from ..derivatives.sources import Sources
from ..driver.solve import solve
from ..driver.state import Job, Outcome, State
from ..linalg.vectors import Array, norm_inf
from ..methods.method import Method
from ..problem.calls import Meter
from ..problem.memory import Memory
from ..problem.model import Problem, TraceLost
from ..problem.status import LimitReached
from .messages import describe_outcome
from .notices import warn
from .observers import Callback, History, ProgressBar, iteration_record, print_iteration
from .problem import Arguments, Statement
from .result import final_result, stored_memory
from .warm_start import earlier_point, require_fit
from .workers import MapWorkers, ProcessWorkers

_WARM_START = 'option "warm_start"'
_BESIDE = 1e-6  # a relative distance


def run(
    method: type[Method], given: Arguments, x: Array, settings: SimpleNamespace,
    callback: Callback | None,
    amend: Callable[[Job, Outcome, OptimizeResult], None] | None = None,
) -> OptimizeResult:  # fmt: skip
    """`amend` changes the result while the problem's derivatives are still to be had."""
    if method.most_variables is not None and x.size > method.most_variables:
        raise ValueError(
            f"{method.name} is dense, so x0 must have at most {method.most_variables} variables; "
            f"got {x.size}. Use yabe_opt.IPTR."
        )
    meter = Meter()
    with meter.silencing(), ExitStack() as cleanup:
        problem, earlier = _read(Statement(given, x.size, meter), x, settings, method.interior)
        differences = DifferenceSettings(
            settings.finite_diff, settings.finite_diff_rel_step, settings.eps,
            settings.detect_sparsity,
        )  # fmt: skip
        sources = Sources(problem, differences, settings.trace)
        cleanup.callback(sources.release)
        job = Job(problem, sources, FirstOrder(problem, differences), method, settings, [])
        history = History()
        if settings.history:
            job.observers.append(lambda *state: history.append(iteration_record(*state)))
        if callback is not None:
            job.observers.append(callback)
        outcome, state = _run(job, earlier)
        account = describe_outcome(job, outcome, state)
        if settings.hess_inv:
            account["hess_inv"] = _hess_inv(job, outcome)
        meter.deadline = np.inf  # what follows calls each function at most once
        _leave_at_the_answer(problem, outcome)
        result = final_result(job, outcome, state, given.bounds is not None)
        result.update(account)
        objective = result.fun
        if amend is not None:
            amend(job, outcome, result)
    for shortfall in sources.shortfalls() if settings.trace is True else ():
        warn(shortfall)
    if settings.history:
        result.history = history
    if settings.verbosity:
        print(result.message)
        print(f"Objective {objective:.10g}, {result.nit} iterations, {result.nfev} evaluations.")
    return result


def _read(
    statement: Statement, x: Array, settings: SimpleNamespace, interior: bool
) -> tuple[Problem, Memory | None]:
    if (result := settings.warm_start) is not None:
        memory, earlier = stored_memory(result), earlier_point(result, x.size, _WARM_START)
        earlier = statement.within_bounds(memory.point_to_continue(earlier) if memory else earlier)
        if statement.is_usable(earlier):  # else the problem has moved away from under it
            problem = statement.problem(earlier, interior and memory is None)
            require_fit(memory, problem, _WARM_START)
            return problem, memory
    return statement.problem(x, interior), None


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


def _run(job: Job, earlier: Memory | None) -> tuple[Outcome, State | None]:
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
    meter.spread = workers
    bar = ProgressBar(job.method_type.name) if settings.progress else None
    if settings.verbosity > 1:
        write = partial(print, flush=True) if bar is None else bar.write
        job.observers.insert(0, partial(print_iteration, write))
    if bar is not None:
        job.observers.insert(0, bar)
    solved = False
    try:
        outcome, state = solve(job, earlier)
        solved = not outcome.status
        return outcome, state
    finally:
        meter.spread = None
        if workers is not None:
            workers.close()
        if bar is not None:
            bar.close(solved)
