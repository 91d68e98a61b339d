"""The user's callables in forms that can go to another process."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.vectors import Array
from .domain import Undefined, is_domain_error
from .outputs import Reader

_CHEAP_TO_COPY = 200  # variables; a trace keeps every copy


@dataclass
class Task:
    """A callable with its extra arguments, and those that must be called before it."""

    call: Callable[..., Any]
    args: tuple[Any, ...]
    stateful: bool = False  # a method of an object that keeps the last point, as for jac=True
    before: tuple[Task, ...] = ()
    is_probe: bool = False  # whether any error means "not defined here"
    name: str = ""
    report: Callable[[tuple[Array], Any], None] | None = None  # of each output, as it is ready

    def __call__(self, x: Array) -> Any:
        try:
            value = self._run(x)
        except Exception as error:
            if not (self.is_probe or is_domain_error(error)):
                raise
            value = Undefined.after(error)
        if self.report is not None:
            self.report((x,), value)
        # A function may return the same buffer each time, and a map collects before we read.
        return value.copy() if hasattr(value, "copy") else value

    def _run(self, x: Array) -> Any:
        tasks = (*self.before, self)
        # Threads must not share an object that keeps the last point.
        owners = {
            id(owner): copy(owner)
            for owner in (getattr(task.call, "__self__", None) for task in tasks if task.stateful)
        }
        for task in tasks:
            call = owners.get(id(task.call), task.call)
            if task.stateful:
                call = getattr(owners[id(getattr(call, "__self__", None))], task.call.__name__)
            value = call(np.array(x), *task.args)
        return value


@dataclass
class Stack:
    """Functions of one value each, as one function."""

    members: list[tuple[Callable[..., Any], tuple[Any, ...], Reader]]

    def __call__(self, x: Array) -> Array:
        values, own = [], x.copy()
        for call, args, read in self.members:
            value = call(own, *args)
            values.append(value if isinstance(value, float) else read(value)[0])
            if x.size <= _CHEAP_TO_COPY or (own != x).any():  # a member may overwrite it
                own = x.copy()
        return np.array(values)
