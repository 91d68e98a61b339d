"""Note an operation on the tape by its rule, or as an obstacle if it has none."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .rules import Rule
from .shadows import Trace, is_table
from .tape import Untraceable

FOLLOWED_LIBRARIES = ("numpy", "scipy")
_OWN = __name__.partition(".")[0]


def holds_floats(value: Any) -> bool:
    """Whether a dependence on x could be carried on in it."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fcO"
    if isinstance(value, tuple | list):
        return bool(value) and holds_floats(value[0])
    return isinstance(value, float | complex | np.inexact) or is_table(value)


def observe(
    trace: Trace, name: str, rule: Rule | None, arguments: Any, keywords: Any, result: Any
) -> None:
    """Whatever goes wrong here, the user's call goes on."""
    try:
        if rule is None:
            raise NotImplementedError
        trace.quietly(_apply, trace, rule, arguments, keywords, result)
    except Untraceable as reason:
        trace.stop(str(reason))
    except Exception:  # the rule does not cover these arguments
        obstruct(trace, name, arguments, result)


def _apply(trace: Trace, rule: Rule, arguments: Any, keywords: Any, result: Any) -> None:
    places = rule(trace, result, *arguments, **keywords)
    pairs = zip(result, places, strict=True) if type(places) is tuple else [(result, places)]
    for value, own in pairs:
        if own is None:
            continue
        if type(value) is np.ndarray and value.dtype == float:
            trace.tape.spend(value.size)
            trace.adopt(value, np.asarray(own, dtype=float))
        elif isinstance(value, float) or (is_table(value) and np.asarray(value).dtype == float):
            trace.assign(value, own)
        else:  # other precisions lose digits, and other kinds of array have other arithmetic
            raise NotImplementedError


def obstruct(trace: Trace, name: str, operands: Any, result: Any) -> None:
    """The result depends on x in an unknown way. That matters only if the output uses it."""
    try:
        description = f"{name} at {_users_line()} cannot be followed"
        if result is not None and not holds_floats(result):
            trace.suspect = trace.suspect or description
        firsts = [np.ravel(own)[:1] for own in map(trace.of, operands) if own is not None]
        earlier = [int(p) for first in firsts for p in first if p in trace.tape.obstacles]
        _mark(trace, result, earlier[0] if earlier else trace.tape.obstacle(description))
    except Exception as error:
        trace.stop(f"{name} cannot be followed ({error})")


def _mark(trace: Trace, value: Any, place: int) -> None:
    if isinstance(value, tuple | list):
        for item in value:
            _mark(trace, item, place)
    elif holds_floats(value):
        trace.assign(value, place)


def _users_line() -> str:
    """The innermost line that is neither ours nor numpy's nor scipy's, and what it called there."""
    frame, called = sys._getframe(), ""
    while frame.f_back is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in FOLLOWED_LIBRARIES:
            called = f", within {frame.f_code.co_name},"
        elif package != _OWN:
            break
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}{called}"
