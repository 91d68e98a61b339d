"""The `workers` option: a number of processes, or a map-like callable."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf
from time import perf_counter
from typing import Any

from ..linalg.vectors import Array
from ..problem.calls import Meter
from ..problem.model import Problem
from ..problem.status import LimitReached, Status
from ..problem.tasks import Task

_CANNOT_SEND = (
    'option "workers" needs functions that a new process can import on this platform: define them '
    "at the top level of a module, not in a notebook, or pass a map-like callable ({})"
)
# Filled only inside a worker process, which serves one solve: the tasks, and the signal to stop.
_inherited: dict[str, Any] = {}


def _inherit(tasks: list[Task | bytes | None], stop: Any) -> None:
    _inherited.update(tasks=tasks, stop=stop)


def _task(number: int) -> Task:
    tasks = _inherited["tasks"]
    if isinstance(tasks[number], bytes):
        try:
            tasks[number] = pickle.loads(tasks[number])
        except Exception as error:
            raise TypeError(_CANNOT_SEND.format(error)) from None
    return tasks[number]


def _run(job: tuple[list[int], bool, Array, Any]) -> Any:
    if _inherited["stop"].is_set():
        return None
    *before, task = map(_task, job[0])
    return replace(task, before=tuple(before), is_probe=job[1], report=job[3])(job[2])


def map_with(mapper: Callable[..., Any], function: Any, items: list[Any]) -> Iterator[Any]:
    """The results of the user's map. That of a Dask client returns futures."""
    for value in mapper(function, items):
        yield value.result() if callable(getattr(type(value), "result", None)) else value


def map_over_processes(count: int, tasks: list[Any]) -> Iterator[Any]:
    """Call each task in a pool of processes. If that is given up, the rest are not begun."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    context = multiprocessing.get_context()
    if context.get_start_method() != "fork":
        try:
            tasks = list(map(pickle.dumps, tasks))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(_CANNOT_SEND.format(error)) from None
    count, stop = min((os.cpu_count() or 1) if count == -1 else count, len(tasks)), context.Event()
    with ProcessPoolExecutor(count, context, _inherit, (tasks, stop)) as pool:
        try:
            yield from pool.map(_call, range(len(tasks)))
        finally:
            stop.set()


def _call(number: int) -> Any:
    task: Any = _task(number)
    return None if _inherited["stop"].is_set() else task()


class MapWorkers:
    """Hands the work to the user's map."""

    def __init__(self, mapper: Callable[..., Any], meter: Meter) -> None:
        self._mapper, self._meter = mapper, meter
        self._size, self._seconds_each = os.cpu_count() or 1, inf  # of a batch, and of its points

    def __call__(self, task: Task, points: list[Array]) -> list[Any]:
        """A map cannot be stopped, so under a time limit it gets only what should fit."""
        if self._meter.deadline == inf:
            return self._map(task, points)
        values: list[Any] = []
        while len(values) < len(points):
            self._meter.check_time()
            size = max(self._size, int(self._meter.seconds_left() / self._seconds_each))
            batch, started = points[len(values) :][:size], perf_counter()
            found = self._map(task, batch)
            if len(found) != len(batch):
                return found
            values += found
            self._seconds_each = max(perf_counter() - started, 1e-9) / len(batch)
        return values

    def _map(self, task: Task, points: list[Array]) -> list[Any]:
        return list(map_with(self._mapper, task, points))

    def close(self) -> None:
        """The map is the user's to close."""


class ProcessWorkers:
    """A pool that is started on first use, and gets each function once."""

    def __init__(self, count: int, problem: Problem) -> None:
        self._count, self._meter = (os.cpu_count() or 1) if count == -1 else count, problem.meter
        self._tasks = [
            call.task()
            for function in problem.functions
            for call in (function.value, function.jacobian)
            if call is not None
        ]
        self._refusals: dict[int, Exception] = {}  # of the tasks that cannot be pickled
        self._pool: Any = None
        self._stop: Any = None

    def __call__(self, task: Task, points: list[Array]) -> list[Any]:
        from concurrent.futures.process import BrokenProcessPool

        if self._pool is None:
            self._start()
        known = [(id(own.call), id(own.args)) for own in self._tasks]
        numbers = [known.index((id(each.call), id(each.args))) for each in (*task.before, task)]
        for number in self._refusals.keys() & numbers:
            raise TypeError(_CANNOT_SEND.format(self._refusals[number]))
        jobs = [(numbers, task.is_probe, x, task.report) for x in points]
        left = self._meter.seconds_left()
        share = -(-len(points) // (2 * self._count))
        try:
            return list(
                self._pool.map(_run, jobs, timeout=None if left == inf else left, chunksize=share)
            )
        except TimeoutError:
            if self._meter.seconds_left() > 0:  # then it was the function's own
                raise
            raise LimitReached(Status.TIME_LIMIT) from None
        except BrokenProcessPool as error:
            raise BrokenProcessPool(
                'a process of option "workers" died. Either a function crashed in it, or the '
                'script lacks `if __name__ == "__main__":`, which this platform may need'
            ) from error

    def _start(self) -> None:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        context = multiprocessing.get_context()
        tasks: list[Task | bytes | None] = list(self._tasks)
        if context.get_start_method() != "fork":
            tasks = [self._pickled(number) for number in range(len(tasks))]
        self._stop = context.Event()
        self._pool = ProcessPoolExecutor(self._count, context, _inherit, (tasks, self._stop))

    def _pickled(self, number: int) -> bytes | None:
        try:
            return pickle.dumps(self._tasks[number])
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            self._refusals[number] = error
            return None

    def close(self) -> None:
        """Each worker ends the evaluation that it is in, and skips the rest."""
        if self._pool is not None:
            self._stop.set()
            self._pool.shutdown(cancel_futures=True)
