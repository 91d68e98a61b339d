"""Calls into the user's code: counted, timed, limited, remembered, and spread over workers."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable
from contextvars import copy_context
from copy import copy
from dataclasses import dataclass
from itertools import islice
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..linalg.vectors import Array
from .outputs import Reader
from .status import LimitReached, Status

_MEMORY_BYTES = 2_000_000  # of points and values kept for each callable
_SHORT = 200  # up to this length a whole point serves as its own key


@dataclass
class Task:
    """A user's callable with its extra arguments, in a form that can go to another process."""

    call: Callable[..., Any]
    args: tuple[Any, ...]
    stateful: bool = False  # a method of an object that keeps the last point, as for jac=True

    def __call__(self, x: Array) -> Any:
        call: Any = self.call
        if self.stateful:  # threads must not share it
            call = getattr(copy(call.__self__), call.__name__)
        value = call(np.array(x), *self.args)
        # A function may return the same buffer each time, and a map collects before we read.
        return value.copy() if hasattr(value, "copy") else value


class Meter:
    """The clock and the workers of one solve."""

    def __init__(self) -> None:
        self.started = perf_counter()
        self.deadline = np.inf
        self.seconds_inside = 0.0
        # The core silences numpy. Run in this context, the user's code keeps the user's settings.
        self.as_user = copy_context().run
        self.spread: Callable[[Task, list[Array]], list[Any]] | None = None

    def seconds_left(self) -> float:
        return self.deadline - perf_counter()

    def check_time(self) -> None:
        if perf_counter() > self.deadline:
            raise LimitReached(Status.TIME_LIMIT)


class UserCall:
    """One of the user's callables. It gets a copy of x, and never the same x twice in a row.

    Older points are remembered as far as `_MEMORY_BYTES` allows.
    """

    def __init__(
        self, call: Callable[..., Any], args: tuple[Any, ...], read: Reader, meter: Meter
    ) -> None:
        self.call, self.args, self.read, self.meter = call, args, read, meter
        self._read = read.__call__  # a bound method is quicker to call than its object
        self.count = 0
        self.limit = sys.maxsize
        self.stateful = False
        self._memory: dict[bytes, Any] = {}  # values; for long points, pairs of point and value
        self._capacity = 32

    def at(self, x: Array) -> Any:
        """The output at x, which the caller must not change."""
        if x.size <= _SHORT:
            key = x.tobytes()
            value = self._memory.get(key)
            if value is None:
                value = self._memory[key] = self._read(self.raw(x.copy()))
                if len(self._memory) > self._capacity:
                    self._make_room(key, value)
            return value
        key = x[:: x.size // 64].tobytes()
        known = self._memory.get(key)
        if known is None or not (x == known[0]).all():
            known = self._memory[key] = x, self._read(self.raw(x.copy()))
            self._make_room(x, known[1])
        return known[1]

    def fresh(self, *inputs: Array) -> Any:
        """Call on arrays that the callee may overwrite, without looking in the memory."""
        return self._read(self.raw(*inputs))

    def raw(self, *inputs: Array) -> Any:
        """`fresh` without reading the output."""
        meter = self.meter
        start = perf_counter()
        if self.count >= self.limit:
            raise LimitReached(Status.EVALUATION_LIMIT)
        if start > meter.deadline and self.count:
            raise LimitReached(Status.TIME_LIMIT)
        self.count += 1
        value = meter.as_user(self.call, *inputs, *self.args)
        meter.seconds_inside += perf_counter() - start
        return value

    def many(
        self, points: Iterable[Array], size: int, reduce: Callable[[Any], Any] | None = None
    ) -> list[Any]:
        """Evaluate at points of this size that were made for the purpose, in parallel if asked.

        `reduce` is applied to each value as it arrives, so that large ones need not all be kept.
        """
        if self.meter.spread is None:
            evaluate = self.at if size <= _SHORT else self.fresh
            if reduce is None:
                return [evaluate(x) for x in points]
            return [reduce(evaluate(x)) for x in points]
        values: list[Any] = []
        points = iter(points)
        while batch := list(islice(points, max(2, 4_000_000 // size))):
            arrived = self._in_parallel(batch)
            values += arrived if reduce is None else [reduce(value) for value in arrived]
        return values

    def _in_parallel(self, batch: list[Array]) -> list[Any]:
        if batch[0].size > _SHORT:
            return [self.read(value) for value in self.spread(batch)]
        keys = [x.tobytes() for x in batch]
        found = {key: self._memory[key] for key in keys if key in self._memory}
        new = {key: x for key, x in zip(keys, batch, strict=True) if key not in found}
        for key, value in zip(new, self.spread(list(new.values())), strict=True):
            found[key] = self._memory[key] = self.read(value)
            self._make_room(key, found[key])
        return [found[key] for key in keys]

    def spread(self, points: list[Array]) -> list[Any]:
        """The raw outputs at these points, from the workers if there are any."""
        meter = self.meter
        if meter.spread is None or not points:
            return [Task(self.raw, ())(x) for x in points]
        meter.check_time()
        if self.count + len(points) > self.limit:
            raise LimitReached(Status.EVALUATION_LIMIT)
        self.count += len(points)
        start = perf_counter()
        values = meter.as_user(meter.spread, Task(self.call, self.args, self.stateful), points)
        meter.seconds_inside += perf_counter() - start
        if len(values) != len(points):
            raise ValueError(f"workers must return {len(points)} results, got {len(values)}")
        return values

    def imaginary_parts(self, points: list[Array], size: int) -> Array:
        """A row of the outputs' imaginary parts for each complex point."""
        values = [
            value.toarray() if issparse(value) else np.asarray(value)
            for value in self.spread(points)
        ]
        if any(value.size != size for value in values):
            raise ValueError(f"{self.read.name} must return {size} values for complex x too")
        return np.array([value.imag.ravel() for value in values], float).reshape(-1, size)

    def _make_room(self, point: Array | bytes, value: Any) -> None:
        """Forget the older half of the memory once it is full."""
        each = 8 * len(point) if isinstance(point, np.ndarray) else len(point)
        each += 200 + getattr(getattr(value, "data", None), "nbytes", 8)
        self._capacity = 1 + _MEMORY_BYTES // each
        if len(self._memory) > self._capacity:
            self._memory = dict(islice(self._memory.items(), len(self._memory) // 2, None))
