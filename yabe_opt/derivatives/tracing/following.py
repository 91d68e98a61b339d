"""Watched copies of Python functions."""

from __future__ import annotations

from collections.abc import Callable
from types import FunctionType
from typing import Any

from .libraries import NUMERICAL, home_of, is_followed, is_within, users_line
from .rewriting import is_rewritten, rewritten
from .shadows import Trace

_MOST_FUNCTIONS = 300  # in one call; rewriting each takes about a millisecond


def followed(trace: Trace, function: Any, given: tuple[Any, ...] = ()) -> Any:
    """A watched copy, which shares the function's globals, closure and defaults. None if none.

    A library's function is watched only if something that it is given depends on x.
    """
    if type(function) is not FunctionType or not is_followed(module := home_of(function)):
        return None
    if is_within(module, NUMERICAL) and not any(map(trace.touches, given)):
        return None
    copy = trace.copies.get(id(function))
    if copy is None:
        if is_rewritten(function.__code__):
            return function
        if len(trace.copies) > _MOST_FUNCTIONS:
            trace.stop(f"it has called too many different functions by {users_line()}")
        code = None if trace.stopped else rewritten(function.__code__, trace.hooks)
        if code is None:
            return None
        copy = FunctionType(
            code, function.__globals__, function.__name__, function.__defaults__,
            function.__closure__,
        )  # fmt: skip
        copy.__kwdefaults__, copy.__qualname__ = function.__kwdefaults__, function.__qualname__
        trace.copies[id(function)] = copy
        trace.alive.append(function)
    return copy


def _relay(function: Any, /, *arguments: Any, **keywords: Any) -> Any:
    return function(*arguments, **keywords)


def relaying(trace: Trace) -> Callable[..., Any]:
    """Calls its first argument with the rest, as watched code would."""
    return followed(trace, _relay) or _relay


def on_class(kind: type, name: str) -> Any:
    """The attribute as the class or a base defines it, with no descriptor applied. None if none."""
    for base in kind.__mro__:
        if name in (own := base.__dict__):
            return own[name]
    return None
