"""The option `starts`: solve from several points, and list the minima that are reached."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter, time
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..linalg.vectors import Array
from ..problem.status import Status
from .bounds import read_bounds
from .checkpoints.checkpoint import Checkpoint, Track, solve_on_track
from .checkpoints.file import Writer
from .checkpoints.records import Record
from .interruption import attach
from .minima import best_of, distinct_minima
from .solving import Request, UnusableStart, print_outcome, solve_once
from .workers import map_over_processes, map_with

_MOST_FOR_SOBOL = 21_201  # variables
_AS_GOOD_AS_NONE = 1e19  # a bound, as other solvers read it
_COUNTS = ("nit", "niter", "nfev", "njev", "nhev", "constr_nfev", "constr_njev", "constr_nhev")
_STOPPED_BY_THE_CALLBACK = Status.CALLBACK_STOP, -2  # the second in a fit
_SOONEST = 1e-9  # seconds


def starting_points(request: Request) -> list[Array]:
    """x0, then the points that were given; or else drawn ones, of which more begin the same."""
    x0, starts = request.x, request.settings.starts
    if isinstance(starts, np.ndarray):
        if starts.size % x0.size or starts.shape[1:] not in ((), x0.shape):
            raise ValueError(
                f'option "starts" must have a row of {x0.size} values for each point, like x0; '
                f"got shape {starts.shape}"
            )
        points = starts.reshape(-1, x0.size)
        return [x0, *(x for x in points if not np.array_equal(x, x0))]
    from scipy.stats import qmc

    lower, upper = read_bounds(request.given.bounds, x0.size)
    centre = np.clip(x0, lower, upper)
    reach = np.maximum(np.abs(centre), 1.0)
    is_boxed = np.maximum(-lower, upper) < _AS_GOOD_AS_NONE
    lower = np.where(is_boxed, lower, np.maximum(lower, centre - reach))
    upper = np.where(is_boxed, upper, np.minimum(upper, centre + reach))
    random = np.random.default_rng(request.settings.rng)
    if x0.size <= _MOST_FOR_SOBOL:
        shares = qmc.Sobol(x0.size, rng=random).random_base2((starts - 1).bit_length())
    else:
        shares = qmc.LatinHypercube(x0.size, rng=random).random(starts)
    return [x0, *(lower + shares[: starts - 1] * (upper - lower))]


@dataclass
class _Run:
    """The solve from one start. It can be sent to a worker, and comes back with its outcome."""

    request: Request | None
    track: Track | None
    deadline: float  # by the calendar's clock, which other processes share
    is_first: bool
    result: OptimizeResult | None = None  # None if the start was unusable, or was never begun
    evaluations: int = 0
    has_begun: bool = False
    unsaved: list[Record] = field(default_factory=list)  # by a worker that cannot see the file

    def __call__(self, save: Any = None) -> _Run:
        assert self.request is not None
        request, done = self.request, replace(self, request=None, track=None, unsaved=[])
        if (left := self.deadline - time()) <= 0 and not self.is_first:
            return done
        request.given, done.has_begun = _unshared(request.given), True
        request.settings.maxtime = None if left == np.inf else max(left, _SOONEST)
        try:
            if self.track is None:
                done.result = solve_once(request)
            else:
                save = save or partial(_save_or_keep, replace(self.track.writer), done.unsaved)
                done.result = solve_on_track(request, self.track, save)
        except UnusableStart:
            pass
        done.evaluations = request.evaluations
        return done


def _save_or_keep(writer: Writer, unsaved: list[Record], record: Record) -> None:
    if not writer.add(record):
        unsaved.append(record)


def _unshared(given: Any) -> Any:
    """For `jac=True`, scipy's wrapper keeps the last point, so threads need their own."""
    if given.jac is None or getattr(given.jac, "__self__", None) is not given.fun:
        return given
    own = copy(given.fun)
    return replace(given, fun=own, jac=getattr(own, given.jac.__name__))


def solve_from_each(
    request: Request, starts: list[Array], checkpoint: Checkpoint | None
) -> OptimizeResult:
    """The best success, or else the best failure, with the minima and the counts of the whole."""
    settings, began, runs = request.settings, perf_counter(), list[_Run]()
    try:
        with ExitStack() as cleanup:
            finished = _finished_runs(request, starts, checkpoint)
            cleanup.callback(finished.close)
            for run in _shown(finished, len(starts), cleanup) if settings.progress else finished:
                runs.append(run)
                for record in run.unsaved:
                    assert checkpoint is not None
                    checkpoint.file.add(record)
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        if results := [run.result for run in runs if run.result is not None]:
            own = getattr(error, "result", None)
            results += [own] if isinstance(own, OptimizeResult) and "maxcv" in own else []
            attach(error, _combined(results, starts, began))
        raise
    results = [run.result for run in runs if run.result is not None]
    results = results or [solve_once(_for_start(request, request.x, True, False))]  # it says why
    result = _combined(results, starts, began)
    unusable = sum(run.has_begun and run.result is None for run in runs)
    left = len(starts) - sum(run.has_begun for run in runs)
    result.message += (
        f" Of {len(starts)} starts, {sum(own.success for own in results)} succeeded"
        + f", {unusable} could not be evaluated" * bool(unusable)
        + f", and {left} were left out at a limit or by the callback" * bool(left)
        + "."
    )
    if settings.verbosity:
        print_outcome(result)
    return result


def _for_start(request: Request, x: Array, is_first: bool, may_skip: bool = True) -> Request:
    changes = {"progress": False, "verbosity": request.settings.verbosity // 2 * 2}
    changes |= {} if is_first else {"warm_start": None}
    settings = SimpleNamespace(**vars(request.settings) | changes)
    return replace(request, x=x, settings=settings, may_skip=may_skip)


def _finished_runs(
    request: Request, starts: list[Array], checkpoint: Checkpoint | None
) -> Generator[_Run, None, None]:
    """In the order of the starts, so that workers change no result."""
    settings = request.settings
    deadline = time() + (settings.maxtime or np.inf)
    track_of = (lambda x: None) if checkpoint is None else checkpoint.track
    runs = (
        _Run(_for_start(request, x, not i), track_of(x), deadline, not i)
        for i, x in enumerate(starts)
    )
    # A callback and a budget need one start to follow another. Workers then take the differences.
    is_budgeted = settings.maxfev is not None or request.given.budget is not None
    if settings.workers == 1 or is_budgeted or request.callback is not None:
        yield from _in_turn(runs, request, checkpoint)
        return
    listed = list(runs)
    for run in listed:
        assert run.request is not None
        run.request.settings.workers = 1
    if callable(settings.workers):
        yield from map_with(settings.workers, _Run.__call__, listed)
    else:
        yield from map_over_processes(settings.workers, listed)


def _in_turn(
    runs: Iterable[_Run], request: Request, checkpoint: Checkpoint | None
) -> Iterator[_Run]:
    """Each gets what the earlier ones have left of the budgets."""
    maxfev, budget = request.settings.maxfev, request.given.budget
    for run in runs:
        assert run.request is not None
        run.request.settings.maxfev = maxfev
        run.request.given = replace(run.request.given, budget=budget)
        yield (done := run(checkpoint and checkpoint.file.add))
        result = done.result
        maxfev = maxfev and maxfev - done.evaluations
        budget = budget and budget - (done.evaluations if result is None else result.nfev)
        is_spent = any(left is not None and left <= 0 for left in (maxfev, budget))
        if is_spent or (result is not None and result.status in _STOPPED_BY_THE_CALLBACK):
            return


def _shown(runs: Iterator[_Run], count: int, cleanup: ExitStack) -> Iterator[_Run]:
    from tqdm.auto import tqdm

    bar, results = cleanup.enter_context(tqdm(total=count, unit="start")), list[OptimizeResult]()
    for run in runs:
        if run.result is not None:
            results = [best_of([*results, run.result])]
            bar.set_postfix_str(f"best f={results[0].get('cost', results[0].fun):.6g}", False)
        bar.update()
        yield run


def _combined(results: list[OptimizeResult], starts: list[Array], began: float) -> OptimizeResult:
    result = best_of(results)
    for name in _COUNTS:
        result[name] = np.sum([own[name] for own in results], axis=0).astype(int).tolist()
    result.minima = distinct_minima(results, np.ptp(starts, axis=0))
    result.execution_time = perf_counter() - began
    return result
