"""Note an operation on the tape: by its rule, or as a call to be repeated, or as an obstacle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..libraries import users_line
from ..opaque import complex_parts, recipes
from ..rules import Rule
from ..shadows import Trace
from ..tables import is_table
from ..tape import Untraceable


@dataclass(slots=True)
class Seen:
    """An operation that Python has done."""

    name: str
    rule: Rule | None
    again: Callable[..., Any] | None  # does the same, if that is known to have no side effects
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]


def holds_floats(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fcO"
    if isinstance(value, tuple | list):
        return any(map(holds_floats, value[:4]))
    return isinstance(value, float | complex | np.inexact) or is_table(value)


def may_depend(value: Any) -> bool:
    """Whether a dependence on x could be carried on in it."""
    return holds_floats(value) or recipes.needs_one(value)


def observe(trace: Trace, seen: Seen, result: Any) -> None:
    """Whatever goes wrong here, the user's call goes on."""
    if not noted(trace, seen, result):
        obstruct(trace, seen.name, seen.arguments, result)


def noted(trace: Trace, seen: Seen, result: Any) -> bool:
    """False if neither the rule nor repeating the call covers these arguments."""
    for way, note in ((seen.rule, _by_rule), (seen.again, _as_opaque)):
        if way is not None:
            try:
                trace.quiet.copy().run(note, trace, seen, result)
            except Untraceable as reason:
                trace.stop(f"{reason} at {seen.name} in {users_line()}")
            except Exception:
                continue
            return True
    return False


def _by_rule(trace: Trace, seen: Seen, result: Any) -> None:
    assert seen.rule is not None
    places = seen.rule(trace, result, *seen.arguments, **seen.keywords)
    pairs = zip(result, places, strict=True) if type(places) is tuple else [(result, places)]
    for value, own in pairs:
        if own is None:
            continue
        if type(value) is np.ndarray and value.dtype == float:
            trace.adopt(value, np.asarray(own, dtype=float).reshape(value.shape))
        elif recipes.has_doubles(value):
            trace.assign(value, np.reshape(own, np.shape(value)))
        else:  # other precisions lose digits, and other kinds of array have other arithmetic
            raise NotImplementedError


def _as_opaque(trace: Trace, seen: Seen, result: Any) -> None:
    assert seen.again is not None
    where = users_line()
    bends = complex_parts.bends(trace, seen.again, seen.arguments)
    for value in seen.arguments if bends else ():
        complex_parts.split(trace, value, where)
    recipe = recipes.of_call(trace, seen.name, seen.again, seen.arguments, seen.keywords)
    recipes.note(trace, recipe, result, where)
    if bends:
        complex_parts.split(trace, result, where)


def obstruct(trace: Trace, name: str, operands: Any, result: Any) -> None:
    """The result depends on x in an unknown way. That matters only if the output uses it."""
    trace.losses += 1
    description = f"{name} at {users_line()} cannot be followed"
    trace.recipes.pop(id(result), None)
    try:
        if not holds_floats(result):
            trace.suspect = trace.suspect or description
        firsts = [np.ravel(own)[:1] for own in map(trace.of, operands) if own is not None]
        earlier = [int(p) for first in firsts for p in first if p in trace.tape.obstacles]
        _mark(trace, result, earlier[0] if earlier else trace.tape.obstacle(description))
    except Exception:
        trace.stop(description)


def _mark(trace: Trace, value: Any, place: int) -> None:
    if isinstance(value, tuple | list):
        for item in value:
            _mark(trace, item, place)
    elif holds_floats(value):
        trace.assign(value, place)
