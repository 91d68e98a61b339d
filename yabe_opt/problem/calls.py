"""Calls into the user's code: ordered, counted, timed, limited, remembered, spread over workers."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from math import inf
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from scipy.sparse import issparse

from ..linalg.vectors import Array
from .domain import Undefined, is_domain_error
from .float_errors import FLOAT_ERRORS, SILENT
from .outputs import Reader
from .status import LimitReached, Status
from .tasks import Task

_MEMORY_BYTES = 2_000_000  # of points and values kept for each callable
_ENTRY_BYTES = 200  # what Python adds to each
_SHORT = 200  # variables, up to which each callable may hash a point for itself
_MOST_REPEATS, _SETTLED = 30, 1e-8  # calls at one point; their last change, over the first
_BATCH_ENTRIES = 4_000_000  # of all the points handed to the workers at once


class Journal(Protocol):
    """Answers calls from a record of earlier ones, and records the rest."""

    def wrap(self, call: UserCall) -> Callable[..., Any]:
        """What is to stand in for `call.plain`."""


class Meter:
    """What all the calls of one solve share."""

    def __init__(self) -> None:
        self.started = perf_counter()
        self.deadline = inf
        self.seconds_inside = 0.0
        self.users_errors = FLOAT_ERRORS.get()
        self.spread: Callable[[Task, list[Array]], list[Any]] | None = None
        self.journal: Journal | None = None
        self.is_probing = False
        self.last_error = ""  # that was taken for NaN
        self._keyed: tuple[Array | None, bytes] = None, b""

    @contextmanager
    def silencing(self) -> Iterator[None]:
        """Around the core's work. What the user's code has set meanwhile holds afterwards."""
        before, token = self.users_errors, FLOAT_ERRORS.set(SILENT)
        try:
            yield
        finally:
            FLOAT_ERRORS.reset(token)
            if self.users_errors is not before:
                FLOAT_ERRORS.set(self.users_errors)

    @contextmanager
    def noting(self, *kinds: str) -> Iterator[list[str]]:
        """Gives a list of the floating-point errors of these kinds that the user's code meets.

        Those that it has numpy raise are left to it.
        """
        own, seen, current = self.users_errors, list[str](), self.as_user(np.geterr)
        modes: dict[str, Any] = {kind: "call" for kind in kinds if current[kind] != "raise"}
        self.as_user(np.seterrcall, lambda kind, _: seen.append(kind))
        self.as_user(np.seterr, **modes)
        try:
            yield seen
        finally:
            self.users_errors = own

    def as_user(self, call: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        """Call the user's code, with the user's settings of numpy."""
        token = FLOAT_ERRORS.set(self.users_errors)
        try:
            return call(*arguments, **keywords)
        finally:
            self.users_errors = FLOAT_ERRORS.get()
            FLOAT_ERRORS.reset(token)

    def seconds_left(self) -> float:
        return self.deadline - perf_counter()

    def now(self) -> float:
        return perf_counter()

    def check_time(self) -> None:
        if perf_counter() > self.deadline:
            raise LimitReached(Status.TIME_LIMIT)

    def key(self, x: Array) -> bytes:
        """What identifies a point. The functions share it, so a long one is hashed once."""
        if x is not self._keyed[0]:
            self._keyed = x, x.tobytes()
        return self._keyed[1]

    def probing(self) -> _Probing:
        """Within this, points are our own idea, so any error that they cause counts as NaN."""
        return _Probing(self)


class _Probing:
    """A class, since a generator would take longer than a small function."""

    __slots__ = ("_before", "_meter")

    def __init__(self, meter: Meter) -> None:
        self._meter, self._before = meter, meter.is_probing

    def __enter__(self) -> None:
        self._meter.is_probing = True

    def __exit__(self, *error: object) -> None:
        self._meter.is_probing = self._before


class UserCall:
    """One of the user's callables. It gets a copy of x.

    Outputs are remembered as far as `_MEMORY_BYTES` allows, so a point is repeated only to keep the
    order of calls: those in `follows` have always been called last at the same point.
    """

    is_traced = False  # whether it stands in for a Jacobian that the user did not give

    def __init__(
        self, call: Callable[..., Any], args: tuple[Any, ...], read: Reader, meter: Meter
    ) -> None:
        self.plain, self.args, self.read, self.meter = call, args, read, meter
        self.call = call if meter.journal is None else meter.journal.wrap(self)
        self._read = read.__call__  # a bound method is quicker to call than its object
        self.count = 0
        self.limit = sys.maxsize
        self.stateful = False
        self.lags = False  # if so, it is called at each point until its value settles
        self.follows: tuple[UserCall, ...] = ()
        self.permits: Callable[[Array], bool] | None = None  # where it may be called for another
        self.last = b""  # the key of the last point
        self._has_returned = False
        self._memory: dict[bytes, Any] = {}
        self._capacity = 0

    def at(self, x: Array) -> Any:
        """The output at x. The caller must change neither."""
        key = x.tobytes() if x.size <= _SHORT else self.meter.key(x)
        value = self._memory.get(key)
        if value is None:
            value = self._memory[key] = self._read(self._raw(x, key))
            if self.lags:
                value = self._memory[key] = self.settled(x, value)
            if len(self._memory) > self._capacity:
                self._make_room(key, value)
        return value

    def remembers(self, x: Array) -> bool:
        return self.meter.key(x) in self._memory

    def fresh(self, x: Array, *more: Array) -> Any:
        """Call without the memory. The callee may overwrite the further arguments."""
        return self._read(self._raw(x, self.meter.key(x), more))

    def settled(self, x: Array, value: Any) -> Any:
        """Call again at x, where it just gave this value, for as long as the changes die away."""
        first = last = inf
        for _ in range(_MOST_REPEATS):
            value, before = self.fresh(x), value
            change = np.abs(value - before).max()
            first = change if first == inf else first
            if not _SETTLED * first < change < last:
                break
            last = change
        return value

    def forget(self) -> None:
        """Drop the remembered outputs, and the claim that the user's state is at any point."""
        self._memory, self.last = {}, b""

    def through(self, wrapper: Callable[..., Any], x: Array) -> Any:
        """A new call at x, which `wrapper(call, x, *args)` makes."""
        own, self.call = self.call, partial(wrapper, self.plain)
        try:
            value = self._memory[self.meter.key(x)] = self.fresh(x)
        finally:
            self.call = own
        self._make_room(self.last, value)
        return value

    def catch_up(self, x: Array) -> None:
        """Make x the point of the last call."""
        key = self.meter.key(x)
        if key == self.last or not (self.permits is None or self.permits(x)):
            return
        self._raw(x, key)

    def adopt(self, x: Array, value: Any) -> None:
        """Count a call at x that was made on this one's behalf."""
        self.count, self.last, self._has_returned = self.count + 1, x.tobytes(), True
        self._memory[self.last] = value

    def _raw(self, x: Array, key: bytes, more: tuple[Array, ...] = ()) -> Any:
        for earlier in self.follows:
            if earlier.last != key:
                earlier.catch_up(x)
        meter = self.meter
        start, count = perf_counter(), self.count
        if count >= self.limit:
            raise LimitReached(Status.EVALUATION_LIMIT)
        if start > meter.deadline and count:
            raise LimitReached(Status.TIME_LIMIT)
        self.count, self.last = count + 1, key
        try:
            token = FLOAT_ERRORS.set(meter.users_errors)  # `as_user`, at half the cost
            try:
                value = self.call(x.copy(), *more, *self.args)
            finally:
                meter.users_errors = FLOAT_ERRORS.get()
                FLOAT_ERRORS.reset(token)
            self._has_returned = True
        except Exception as error:
            if not self.is_about_the_point(error, x, more):
                raise
            value = self.undefined(Undefined.after(error))
        meter.seconds_inside += perf_counter() - start
        return value

    def is_about_the_point(self, error: Exception, x: Array, more: tuple[Array, ...] = ()) -> bool:
        """Whether the error only says "not defined here", and is not meant to stop the solve."""
        if is_domain_error(error):
            return self._has_returned or self.meter.is_probing
        if not self.meter.is_probing or self.count >= self.limit:
            return False
        self.count += 1
        try:  # an error that does not come again was meant to stop the solve
            self.meter.as_user(self.call, x.copy(), *more, *self.args)
        except Exception:
            return True
        return False

    def undefined(self, failure: Undefined) -> Any:
        self.meter.last_error = f"{self.read.name} raised {failure.error}"
        return self.read.undefined()

    def many(self, points: Iterable[Array], size: int, reduce: Callable[[Any], Any]) -> list[Any]:
        """`reduce` of the output at each point of this size, so that no large output is kept."""
        if self.meter.spread is None:
            return [reduce(self.fresh(x)) for x in points]
        parallel = (self.in_parallel(batch, self.follows) for batch in batches(points, size))
        return [reduce(value) for values in parallel for value in values]

    def in_parallel(self, batch: list[Array], follows: tuple[UserCall, ...]) -> list[Any]:
        """The outputs from the workers, who call those in `follows` first."""
        return [self.read(value) for value in self._spread(batch, follows)]

    def task(self, follows: tuple[UserCall, ...] = ()) -> Task:
        before = tuple(call.task() for call in follows)
        return Task(
            self.plain, self.args, self.stateful, before, self.meter.is_probing, self.read.name
        )

    def _spread(self, points: list[Array], follows: tuple[UserCall, ...]) -> list[Any]:
        """The raw outputs at these points, from the workers if there are any."""
        meter = self.meter
        if meter.spread is None or len(points) < 2 or any(call.permits for call in follows):
            outputs = (self._raw(x, x.tobytes()) for x in points)
            return [value.copy() if hasattr(value, "copy") else value for value in outputs]
        meter.check_time()
        if any(call.count + len(points) > call.limit for call in (*follows, self)):
            raise LimitReached(Status.EVALUATION_LIMIT)
        for call in (*follows, self):
            call.count, call.last = call.count + len(points), b""  # a map may run them here
        start = perf_counter()
        try:
            values = meter.as_user(meter.spread, self.task(follows), points)
        finally:
            meter.seconds_inside += perf_counter() - start
        if len(values) != len(points):
            raise ValueError(f"workers must return {len(points)} results, got {len(values)}")
        return [self.undefined(v) if isinstance(v, Undefined) else v for v in values]

    def imaginary_parts(self, points: list[Array], size: int) -> Array:
        """A row of the outputs' imaginary parts for each complex point."""
        values = [
            value.toarray() if issparse(value) else np.asarray(value)
            for value in self._spread(points, self.follows)
        ]
        if any(value.size != size for value in values):
            raise ValueError(f"{self.read.name} must return {size} values for complex x too")
        return np.array([value.imag.ravel() for value in values], float).reshape(-1, size)

    def _make_room(self, key: bytes, value: Any) -> None:
        """Forget the older half of the memory once it is full."""
        values = getattr(value, "nbytes", 0) or getattr(getattr(value, "data", None), "nbytes", 8)
        each = len(key) + _ENTRY_BYTES + values
        self._capacity = 1 + _MEMORY_BYTES // each
        if len(self._memory) > self._capacity:
            self._memory = dict(islice(self._memory.items(), len(self._memory) // 2, None))


def batches(points: Iterable[Array], size: int) -> Iterator[list[Array]]:
    """Lists of points, each small enough to hold in memory."""
    points = iter(points)
    while batch := list(islice(points, max(2, _BATCH_ENTRIES // size))):
        yield batch
