"""What to do about a call: apply a rule after it, follow the callee inside, or repeat it later."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .. import libraries, rules
from ..opaque import recipes
from ..shadows import Trace
from . import substitutes
from .observing import Seen, holds_floats, may_depend, noted, observe, obstruct

# Their results have no slope, or are what they were given.
_INERT = frozenset(map(id, (
    len, range, isinstance, issubclass, print, int, bool, type, id, hasattr, callable, super, slice,
    dict, next, any, all, np.zeros_like, np.ones_like, np.empty_like, np.shape, np.ndim, np.size,
    np.result_type, np.broadcast, np.iscomplexobj, np.isrealobj, np.allclose, np.isclose,
    np.array_equal, np.isin, np.argsort, np.argmax, np.argmin, np.searchsorted, np.digitize,
    np.nditer, set, frozenset, SimpleNamespace,
)))  # fmt: skip
_FUNCTIONS = (BuiltinFunctionType, FunctionType, MethodType, type, np.ufunc, type(np.sum))
_TEXT_OR_CODE = (str, bytes, FunctionType, MethodType)  # from which numbers may come unseen


@dataclass(slots=True)
class Call:
    """A call whose inside is not watched."""

    trace: Trace
    seen: Seen
    tape_size: int  # before it: if the tape grows, it has called back into watched code
    overwrites: bool
    is_foreign: bool  # so that it may have found x without being given it

    def finish(self, result: Any) -> None:
        trace, seen = self.trace, self.seen
        if not self.overwrites and _needs_no_note(trace, result):
            return
        given = (*seen.arguments, *seen.keywords.values())
        if any(map(trace.touches, given)):
            if result is None and not self.overwrites:  # it may have written x somewhere
                trace.losses += 1
                trace.stranger = trace.stranger or f"{seen.name} at {libraries.users_line()}"
            elif seen.rule is not None or not _only_passes_on(trace, result):
                observe(trace, seen, result)
        elif trace.tape.size != self.tape_size:
            if result is not None and not _only_passes_on(trace, result):
                obstruct(trace, seen.name, given, result)
        elif self.is_foreign and holds_floats(result) and not trace.stranger:
            trace.stranger = f"{seen.name} at {libraries.users_line()}"


def _needs_no_note(trace: Trace, result: Any) -> bool:
    """Whether it is whole numbers, a view, or something that was only passed on."""
    if isinstance(result, np.ndarray) and not holds_floats(result):
        return True
    if isinstance(result, int | np.integer | np.bool_ | np.dtype) or id(result) in trace.recipes:
        return True
    return not recipes.needs_one(result) and trace.of(result) is not None


def _only_passes_on(trace: Trace, result: Any) -> bool:
    if not isinstance(result, tuple | list | dict):
        return False
    return trace.touches(result) or not any(may_depend(item) for item in result)


@dataclass(slots=True)
class FollowedCall:
    """A call into a library that is watched. If x is lost in there, the whole is opaque."""

    trace: Trace
    seen: Seen
    losses: int  # before it
    doubts: tuple[str, str]

    def finish(self, result: Any) -> None:
        trace = self.trace
        if trace.losses > self.losses and may_depend(result) and noted(trace, self.seen, result):
            trace.losses, (trace.suspect, trace.stranger) = self.losses, self.doubts
        elif not holds_floats(result) and is_library_object(result):
            trace.hold(result)


def is_library_object(value: Any) -> bool:
    if isinstance(value, np.ndarray | type) or not hasattr(value, "__dict__"):
        return False
    return libraries.is_within(type(value).__module__, libraries.NUMERICAL)


def plan(
    trace: Trace, function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[Any, Call | FollowedCall | None]:
    """What to call in the function's place, and what is left to do afterwards."""
    if id(function) in _INERT:
        return function, None
    if (spelt := substitutes.for_built_in(trace, function, arguments, keywords)) is not None:
        return spelt, None
    owner, seen = _described(function, arguments, keywords)
    is_harmless = libraries.is_harmless(owner)
    method = "__call__" if owner is function and seen.arguments is not arguments else seen.name
    if not (is_harmless and libraries.is_repeatable(owner, method, keywords)):
        seen.again = None
    if seen.name == "resize" and isinstance(owner, np.ndarray):  # not while anyone else holds it
        trace.stop(f"resize at {libraries.users_line()} cannot be followed")
    if seen.rule is None:
        inside = substitutes.for_python(trace, function, (*arguments, *keywords.values()))
        if inside is not None:
            doubts = trace.suspect, trace.stranger
            return inside, FollowedCall(trace, seen, trace.losses, doubts) if is_harmless else None
    overwrites = (
        seen.rule in rules.OVERWRITING
        or isinstance(keywords.get("out"), np.ndarray | tuple)
        or (isinstance(function, np.ufunc) and len(arguments) > function.nin)
    )
    if overwrites:
        seen.arguments = rules.kept_for(trace, seen.rule, function, seen.arguments)
        seen.again = None
    is_foreign = not is_harmless or any(isinstance(item, _TEXT_OR_CODE) for item in arguments[:1])
    return function, Call(trace, seen, trace.tape.size, overwrites, is_foreign)


def _described(
    function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[Any, Seen]:
    """The function or object that does the work. Such an object counts as the first argument."""
    if not isinstance(function, _FUNCTIONS):
        name = getattr(function, "__dict__", {}).get("__name__", type(function).__name__)
        again = partial(_call_method, "__call__")
        return function, Seen(name, None, again, (function, *arguments), keywords)
    name = function.__name__
    owner = function.__self__ if isinstance(function, BuiltinFunctionType | MethodType) else None
    if owner is None or isinstance(owner, ModuleType):
        return function, Seen(name, rules.for_function(function), function, arguments, keywords)
    rule, again = rules.for_method(owner, name), partial(_call_method, name)
    return owner, Seen(name, rule, again, (owner, *arguments), keywords)


def _call_method(name: str, owner: Any, /, *arguments: Any, **keywords: Any) -> Any:
    return getattr(owner, name)(*arguments, **keywords)
