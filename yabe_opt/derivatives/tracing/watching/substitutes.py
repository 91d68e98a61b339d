"""For each kind of callable, something that does the same and is watched."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from abc import ABCMeta
from functools import partial
from types import BuiltinFunctionType, FunctionType, MethodType
from typing import Any

import numpy as np

from ..following import followed, on_class, relaying
from ..libraries import NUMERICAL, is_within, wraps_python
from ..shadows import Trace
from ..tables import is_table
from . import overloads
from .iteration import CONSUMERS, applied, collect, consuming, from_iterable, watched

_DISPATCHER = type(np.sum)
_COLLECTORS = frozenset(map(id, (sum, math.fsum, math.prod)))


def _set_item(container: Any, key: Any, value: Any) -> None:
    container[key] = value


# What `operator` does in compiled code, spelt out.
_OPERATORS = {
    id(function): spelt
    for function, spelt in {
        operator.add: lambda a, b: a + b,
        operator.sub: lambda a, b: a - b,
        operator.mul: lambda a, b: a * b,
        operator.truediv: lambda a, b: a / b,
        operator.pow: lambda a, b: a**b,
        operator.mod: lambda a, b: a % b,
        operator.matmul: lambda a, b: a @ b,
        operator.neg: lambda a: -a,
        operator.pos: lambda a: +a,
        operator.abs: lambda a: abs(a),
        operator.getitem: lambda container, key: container[key],
        operator.setitem: _set_item,
    }.items()
}
# Functions that call one argument, at this position, on the items of others.
_HIGHER_ORDER = {
    id(map): (0, slice(1, None)),
    id(itertools.starmap): (0, slice(1, 2)),
    id(functools.reduce): (0, slice(1, 2)),
    id(itertools.accumulate): (1, slice(1)),
    id(np.frompyfunc): (0, slice(0)),
}


def for_built_in(
    trace: Trace, function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> Any:
    """For compiled functions that pass numbers on, or call Python code. Else None."""
    key = id(function)
    if type(function) is BuiltinFunctionType and isinstance(function.__self__, list | dict):
        return consuming(trace, function, arguments) if function.__name__ == "extend" else function
    table: Any = function.__self__ if type(function) is MethodType else None
    if is_table(table):
        if function.__name__ == "items" and table.ndim == 1:
            return lambda: zip(table.index, watched(trace, table), strict=True)
        if (
            function.__name__ in ("apply", "map")
            and arguments
            and type(arguments[0]) is FunctionType
        ):
            return partial(applied, trace, function)
    if not arguments:
        return None
    first = arguments[0]
    if key in CONSUMERS:
        return consuming(trace, function, arguments, CONSUMERS[key])
    if key in _COLLECTORS:
        return partial(collect, trace, function)
    if key in _OPERATORS:
        return followed(trace, _OPERATORS[key])
    if key in _HIGHER_ORDER:
        return _higher_order(trace, function, list(arguments), keywords)
    if function is np.fromiter:
        return partial(from_iterable, trace)
    if function is reversed and type(first) is np.ndarray:
        return lambda values: iter(watched(trace, values[::-1]))
    if function is abs or function is float:
        return followed(trace, on_class(type(first), f"__{function.__name__}__"), arguments)
    if function is getattr and len(arguments) > 1:
        return lambda _, *rest: getattr(overloads.for_getting(trace, first, rest[0]), *rest)
    if function is setattr and len(arguments) == 3:
        return lambda _, *rest: setattr(overloads.for_setting(trace, first, *rest), *rest)
    if type(function) is operator.itemgetter:
        return partial(followed(trace, _get_items), function.__reduce__()[1])
    if wraps_python(function):
        plain = len(arguments) == function.nin and _has_doubles(arguments)
        return partial(followed(trace, _on_objects), function) if plain else None
    return None


def for_python(trace: Trace, function: Any, given: tuple[Any, ...]) -> Any:
    """For whatever runs Python code when it is called. None if that is not to be followed."""
    kind = type(function)
    if kind is FunctionType:
        return followed(trace, function, given)
    if kind is MethodType:
        copy = followed(trace, function.__func__, (function.__self__, *given))
        return copy and MethodType(copy, function.__self__)
    if kind is _DISPATCHER:  # numpy's own Python code, unless an argument would override it
        plain = all(
            isinstance(a, np.ndarray) or not hasattr(type(a), "__array_function__") for a in given
        )
        return followed(trace, getattr(function, "__wrapped__", None), given) if plain else None
    if kind is partial:
        return partial(relaying(trace), function.func, *function.args, **function.keywords)
    if kind is type or kind is ABCMeta:
        ordinary = function.__new__ is object.__new__
        initialise = ordinary and followed(trace, function.__init__, given)
        return partial(_construct, trace, function, initialise) if initialise else None
    if kind is np.vectorize and function.pyfunc is not None:
        function = trace.hold(_revectorized(function))
    copy = followed(trace, on_class(kind, "__call__"), (function, *given))
    return copy and MethodType(copy, function)


def _has_doubles(arguments: tuple[Any, ...]) -> bool:
    return any(type(value) is np.ndarray and value.dtype == float for value in arguments)


def _get_items(keys: tuple[Any, ...], container: Any) -> Any:
    return container[keys[0]] if len(keys) == 1 else tuple([container[key] for key in keys])


def _on_objects(ufunc: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """It would make the same objects itself, but unseen."""
    objects = [a.astype(object) if type(a) is np.ndarray else a for a in arguments]
    return ufunc(*objects, **keywords)


def _higher_order(trace: Trace, function: Any, arguments: list[Any], named: dict[str, Any]) -> Any:
    called, iterated = _HIGHER_ORDER[id(function)]
    if function is itertools.accumulate and len(arguments) == 1 and "func" not in named:
        arguments.append(operator.add)
    if called < len(arguments) and callable(arguments[called]):
        arguments[called] = partial(relaying(trace), arguments[called])
    arguments[iterated] = [watched(trace, values) for values in arguments[iterated]]
    return lambda *unused, **also_unused: function(*arguments, **named)


def _revectorized(old: Any) -> Any:
    """Without the ufunc that it may have kept, whose function is not watched."""
    return np.vectorize(
        old.pyfunc, old.otypes, excluded=old.excluded, cache=old.cache, signature=old.signature
    )


def _construct(
    trace: Trace, kind: type, initialise: Any, /, *arguments: Any, **keywords: Any
) -> Any:
    instance: Any = object.__new__(kind)
    if is_within(kind.__module__, NUMERICAL):
        trace.hold(instance)
    initialise(instance, *arguments, **keywords)
    return instance
