"""What to do about a call: apply a rule afterwards, or follow the callee inside."""

from __future__ import annotations

import math
import sys
from abc import ABCMeta
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

import numpy as np
from scipy.sparse import issparse

from . import rules
from .iteration import COLLECTORS, CONSUMERS, consuming, watched
from .observing import FOLLOWED_LIBRARIES, holds_floats, observe, obstruct
from .rewriting import Hooks, is_rewritten, rewritten
from .shadows import Trace, is_table

_NEVER_FOLLOWED = sys.stdlib_module_names | {"pandas", "matplotlib", "tqdm", "pytest", "_pytest"}
_SOLVER = __name__.partition(".")[0] + ".adapters"  # where a nested solve enters
_MOST_FUNCTIONS = 300  # in one call; rewriting each takes about a millisecond
_INERT = frozenset(map(id, (len, range, isinstance, print, int, type, np.zeros_like, np.ones_like,
                            np.empty_like, np.shape, np.ndim, np.size, np.sign)))  # fmt: skip
_DISPATCHER = type(np.sum)


@dataclass(slots=True)
class Call:
    """A call that is not followed inside."""

    trace: Trace
    function: Any
    rule: rules.Rule | None
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    tape_size: int  # before it: if the tape grows, it has called back into watched code
    overwrites: bool

    def finish(self, result: Any) -> None:
        trace = self.trace
        if not self.overwrites:
            if result is None or isinstance(result, int | np.integer | np.bool_):
                return
            if trace.of(result) is not None:  # a view, or something that was only passed on
                return
            if isinstance(result, np.ndarray) and not holds_floats(result):
                return
        given = (*self.arguments, *self.keywords.values())
        if trace.tape.size == self.tape_size and not any(map(trace.touches, given)):
            return
        name = getattr(self.function, "__name__", type(self.function).__name__)
        if self.rule is not None:
            observe(trace, name, self.rule, self.arguments, self.keywords, result)
        elif not (isinstance(result, tuple | list) and trace.touches(result)):
            obstruct(trace, name, given, result)


def plan(
    trace: Trace, hooks: Hooks, function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[Any, Call | None]:
    """What to call in the function's place, and what is left to do afterwards."""
    key = id(function)
    if key in _INERT:
        return function, None
    kind = type(function)
    rule = rules.FUNCTIONS.get(key) or (rules.table_constructor(function) if kind is type else None)
    owner = function.__self__ if kind is BuiltinFunctionType or kind is MethodType else None
    if key in COLLECTORS and arguments:
        return partial(_collect, trace, function, rule), None
    if rule is None and owner is not None:
        if isinstance(owner, list | dict):
            extends = function.__name__ == "extend"
            return consuming(trace, function, arguments) if extends else function, None
        rule = _method_rule(trace, owner, function.__name__)
        if rule is not None or isinstance(owner, np.ndarray | np.generic) or is_table(owner):
            arguments = (owner, *arguments)
    if rule is None:
        inside = _substitute(trace, hooks, function, (*arguments, *keywords.values()))
        if inside is not None:
            return inside, None
    overwrites = (
        rule in rules.OVERWRITING
        or "out" in keywords
        or (isinstance(function, np.ufunc) and len(arguments) > function.nin)
    )
    if overwrites and rule is not None:
        arguments = rules.kept_for(trace, rule, function, arguments)
    return function, Call(trace, function, rule, arguments, keywords, trace.tape.size, overwrites)


def _method_rule(trace: Trace, owner: Any, name: str) -> rules.Rule | None:
    if isinstance(owner, np.ndarray | np.generic):
        if name == "resize":  # numpy refuses that while anyone else holds the array
            trace.stop("ndarray.resize cannot be followed")
        return rules.ARRAY_METHODS.get(name)
    if isinstance(owner, np.ufunc):
        return rules.UFUNC_METHODS.get(name)
    if is_table(owner):
        return rules.TABLE_METHODS.get(name)
    return rules.ARRAY_METHODS["dot"] if name == "dot" and issparse(owner) else None


def _collect(trace: Trace, function: Any, rule: Any, values: Any, *more: Any, **named: Any) -> Any:
    items = []

    def noted() -> Iterator[Any]:
        for item in watched(trace, values):
            if function is math.prod or not isinstance(item, int):  # else it adds no dependence
                items.append(trace.snapshot(item))
            yield item

    result = function(noted(), *more, **named)
    if holds_floats(result) and not isinstance(result, list | tuple):
        given = (*items, *more, *named.values())
        if any(map(trace.touches, given)):
            observe(trace, function.__name__, rule, (given,), {}, result)
    return result


def _substitute(trace: Trace, hooks: Hooks, function: Any, given: tuple[Any, ...]) -> Any:
    """Something that does the same as the function, and is watched. None if there is nothing."""
    kind = type(function)
    if kind is FunctionType:
        return followed(trace, hooks, function, given)
    if kind is MethodType and type(function.__func__) is FunctionType:
        copy = followed(trace, hooks, function.__func__, given)
        return copy and MethodType(copy, function.__self__)
    if kind is _DISPATCHER:  # numpy's own Python code, unless an argument would override it
        own = getattr(function, "__wrapped__", None)
        plain = all(
            isinstance(a, np.ndarray) or not hasattr(a, "__array_function__") for a in given
        )
        return followed(trace, hooks, own, given) if plain and type(own) is FunctionType else None
    if id(function) in CONSUMERS:
        return consuming(trace, function, given)
    if function is reversed and len(given) == 1 and type(given[0]) is np.ndarray:
        return lambda values: iter(watched(trace, values[::-1]))
    if function is map and given:
        relay = partial(relaying(trace, hooks), given[0])
        return lambda _, *rest, **named: map(relay, *(watched(trace, v) for v in rest), **named)
    if kind is partial:
        return partial(relaying(trace, hooks), function.func, *function.args, **function.keywords)
    if kind is type or kind is ABCMeta:
        ordinary = function.__new__ is object.__new__ and type(function.__init__) is FunctionType
        initialise = ordinary and followed(trace, hooks, function.__init__, given)
        return partial(_construct, function, initialise) if initialise else None
    call = next((vars(base)["__call__"] for base in kind.__mro__ if "__call__" in vars(base)), None)
    copy = type(call) is FunctionType and followed(trace, hooks, call, given)
    return MethodType(copy, function) if copy else None


def _construct(kind: type, initialise: Any, /, *arguments: Any, **keywords: Any) -> Any:
    instance: Any = object.__new__(kind)
    initialise(instance, *arguments, **keywords)
    return instance


def _relay(function: Any, /, *arguments: Any, **keywords: Any) -> Any:
    return function(*arguments, **keywords)


def relaying(trace: Trace, hooks: Hooks) -> Callable[..., Any]:
    """Calls its first argument with the rest, as watched code would."""
    return followed(trace, hooks, _relay, ()) or _relay


def followed(trace: Trace, hooks: Hooks, function: Any, given: tuple[Any, ...]) -> Any:
    """A watched copy, which shares the function's globals, closure and defaults. None if none."""
    module = str(function.__globals__.get("__name__"))
    package = module.partition(".")[0]
    if package in FOLLOWED_LIBRARIES:
        if module.startswith("scipy.optimize") and module != "scipy.optimize._optimize":
            return None
        if not any(map(trace.touches, given)):
            return None
    elif package in _NEVER_FOLLOWED or module.startswith(_SOLVER):
        return None
    copy = trace.copies.get(id(function))
    if copy is None:
        if is_rewritten(function.__code__):
            return function
        if len(trace.copies) > _MOST_FUNCTIONS:
            trace.stop("it calls too many different functions")
        code = None if trace.stopped else rewritten(function.__code__, hooks)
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
