"""The callables that `scipy.optimize.minimize` takes as `method`."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, partial
from importlib import import_module
from textwrap import fill
from types import MappingProxyType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ..analysis.inverse_hessian import NoInverse, inverse_hessian
from ..derivatives.differences.steps import DifferenceSettings
from ..derivatives.first_order import FirstOrder
from ..derivatives.sources import Sources
from ..driver.memory import Memory
from ..driver.solve import solve
from ..driver.state import Job, Outcome, State
from ..linalg.vectors import Array, norm_inf
from ..methods.method import Method
from ..problem.calls import Meter
from ..problem.model import Problem, TraceLost
from ..problem.status import LimitReached
from .bounds import read_start
from .messages import describe_outcome
from .notices import warn
from .observers import Callback, History, ProgressBar, iteration_record, print_iteration
from .options import OptionReader
from .problem import Arguments, Statement
from .result import final_result, stored_memory
from .warm_start import earlier_point, require_fit
from .workers import MapWorkers, ProcessWorkers

_WARM_START = 'option "warm_start"'
_BESIDE = 1e-6  # a relative distance
_DOCSTRING = """{summary}

Pass this object as `method` to `scipy.optimize.minimize`.

Parameters
----------
fun, x0, args, jac, hess, hessp, bounds, constraints, callback
    As for `scipy.optimize.minimize`.

Returns
-------
scipy.optimize.OptimizeResult
    With the fields of SLSQP and of trust-constr. `success` is true only if no feasible point near
    `x` can be clearly lower, and `evidence` says what shows it: "kkt" for the full test.
    Reaching a given `f_target` also counts. After a failure, `message` says what to try.

Attributes
----------
safeguards : mapping of str to str
    The name of each addition to the paper's algorithm, with the reason for it.

Other Parameters
----------------
{options}
"""


class ScipyMethod:
    """One method behind scipy's interface for custom methods."""

    def __init__(self, method: type[Method]) -> None:
        self._method, self._options = method, OptionReader(method)
        self.__name__, self.__module__ = method.name, "yabe_opt"
        self.safeguards = MappingProxyType(self._options.safeguards)
        options = "\n".join(
            f"{option.name} : {option.expected}, default {option.default!r}\n"
            + fill(option.help, 96, initial_indent="    ", subsequent_indent="    ")
            for option in self._options.own
        )
        self.__doc__ = _DOCSTRING.format(summary=inspect.getdoc(method), options=options)

    def __repr__(self) -> str:
        return f"yabe_opt.{self.__name__}"

    def __reduce__(self) -> str:
        return self.__name__

    def lower(self) -> str:
        """scipy's name for custom methods, which `shgo` asks for as if this were a string."""
        return "_custom"

    def __call__(
        self,
        fun: Callable[..., Any],
        x0: ArrayLike,
        args: Any = (),
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        callback: Callable[..., Any] | None = None,
        **options: Any,
    ) -> OptimizeResult:
        x = read_start(x0)
        settings = self._options.read(options, x.size)
        most = self._method.most_variables
        if most is not None and x.size > most:
            raise ValueError(
                f"{self.__name__} is dense, so x0 must have at most {most} variables; "
                f"got {x.size}. Use yabe_opt.IPTR."
            )
        watcher = None if callback is None else Callback(callback, bounds is not None)
        meter = Meter()
        given = Arguments(fun, args, jac, hess, hessp, bounds, constraints)
        with meter.silencing(), ExitStack() as cleanup:
            problem, earlier = self._read(given, x, settings, meter)
            differences = DifferenceSettings(
                settings.finite_diff, settings.finite_diff_rel_step, settings.eps,
                settings.detect_sparsity,
            )  # fmt: skip
            sources = Sources(problem, differences, settings.trace)
            cleanup.callback(sources.release)
            job = Job(
                problem, sources, FirstOrder(problem, differences), self._method, settings, []
            )
            history = History()
            if settings.history:
                job.observers.append(lambda *state: history.append(iteration_record(*state)))
            if watcher is not None:
                job.observers.append(watcher)
            outcome, state = _run(job, earlier)
            account = describe_outcome(job, outcome, state)
            if settings.hess_inv:
                account["hess_inv"] = _hess_inv(job, outcome)
            meter.deadline = np.inf  # what follows calls each function at most once
            _leave_at_the_answer(problem, outcome)
            result = final_result(job, outcome, state, bounds is not None)
            result.update(account)
        for shortfall in sources.shortfalls() if settings.trace is True else ():
            warn(shortfall)
        if settings.history:
            result.history = history
        if settings.verbosity:
            print(result.message)
            print(
                f"Objective {result.fun:.10g}, {result.nit} iterations, {result.nfev} evaluations."
            )
        return result

    def _read(
        self, given: Arguments, x: Array, settings: SimpleNamespace, meter: Meter
    ) -> tuple[Problem, Memory | None]:
        statement, result = Statement(given, x.size, meter), settings.warm_start
        interior = self._method.interior
        if result is not None:
            memory, earlier = stored_memory(result), earlier_point(result, x.size, _WARM_START)
            earlier = statement.within_bounds(
                memory.point_to_continue(earlier) if memory else earlier
            )
            if statement.is_usable(earlier):  # else the problem has moved away from under it
                problem = statement.problem(earlier, interior and memory is None)
                require_fit(memory, problem, _WARM_START)
                return problem, memory
        return statement.problem(x, interior), None


@cache
def method_named(name: str) -> ScipyMethod:
    """Load one of the five, and none of the others."""
    return ScipyMethod(getattr(import_module(f"..methods.{name.lower()}", __package__), name))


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
