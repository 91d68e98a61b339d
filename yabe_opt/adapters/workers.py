"""The `workers` option: a number of processes, or a map-like callable."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..linalg.vectors import Array
from ..problem.model import Problem
from ..problem.tasks import Task

_inherited: list[Task] = []  # filled only inside a worker process, which serves one solve


def _inherit(tasks: list[Task]) -> None:
    _inherited[:] = tasks


def _run(job: tuple[list[int], bool, Array]) -> Any:
    *before, task = (_inherited[number] for number in job[0])
    return replace(task, before=tuple(before), is_probe=job[1])(job[2])


class MapWorkers:
    """Hands the work to the user's map."""

    def __init__(self, mapper: Callable[..., Any]) -> None:
        self._mapper = mapper

    def __call__(self, task: Task, points: list[Array]) -> list[Any]:
        values = list(self._mapper(task, points))
        # Dask's `client.map` returns futures.
        return [value.result() if hasattr(value, "result") else value for value in values]

    def close(self) -> None:
        """The map is the user's to close."""


class ProcessWorkers:
    """A pool that is started on first use, and gets each function once."""

    def __init__(self, count: int, problem: Problem) -> None:
        self._count = (os.cpu_count() or 1) if count == -1 else count
        self._tasks = [
            call.task()
            for function in problem.functions
            for call in (function.value, function.jacobian)
            if call is not None
        ]
        self._pool: Any = None

    def __call__(self, task: Task, points: list[Array]) -> list[Any]:
        if self._pool is None:
            self._start()
        known = [(id(own.call), id(own.args)) for own in self._tasks]
        numbers = [known.index((id(each.call), id(each.args))) for each in (*task.before, task)]
        share = -(-len(points) // (2 * self._count))
        return list(
            self._pool.map(_run, [(numbers, task.is_probe, x) for x in points], chunksize=share)
        )

    def _start(self) -> None:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        context = multiprocessing.get_context()
        if context.get_start_method() != "fork":
            try:
                pickle.dumps(self._tasks)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise TypeError(
                    'option "workers" needs functions that can be pickled on this platform: define '
                    f"them at the top level of a module, or pass a map-like callable ({error})"
                ) from None
        self._pool = ProcessPoolExecutor(self._count, context, _inherit, (self._tasks,))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
