"""A recipe makes a result again from new numbers, by repeating the library calls that made it.

An object whose numbers cannot be seen, such as a spline, a sparse matrix or a complex array, keeps
its recipe. Calls on it lengthen the recipe, until one gives floats and goes on the tape.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..libraries import is_harmless, is_within, keeps_foreign_code
from ..shadows import Trace
from ..tables import is_table, refilled, table_numbers
from ..tape import Array, Inputs, Recipe

_MOST_CALLS = 40  # in one recipe, since all of them are repeated for each probe
_OPAQUE_OBJECTS = ("scipy.interpolate", "scipy.signal", "scipy.sparse", "scipy.spatial")
_PLAIN = (type(None), type(...), int, float, complex, str, slice, range, type, np.generic, np.dtype)


def needs_one(value: Any) -> bool:
    """Whether it is an object of a library that may have numbers where they cannot be seen."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind == "c" or isinstance(value, np.ma.MaskedArray)
    if isinstance(value, float | tuple):
        return False
    module = type(value).__module__
    if is_within(module, ("pandas",)):  # windows and groups
        return hasattr(type(value), "aggregate") and not is_table(value)
    return isinstance(value, complex) or is_within(module, _OPAQUE_OBJECTS)


def has_doubles(value: Any) -> bool:
    """Whether its numbers can have places."""
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return all(isinstance(item, float | int) for item in value.flat)
        return value.dtype == float and not isinstance(value, np.ma.MaskedArray)
    if is_table(value):
        kinds = np.atleast_1d(np.asarray(value.dtypes, dtype=object))
        return all(kind == np.dtype(float) or kind.kind not in "fc" for kind in kinds)
    return isinstance(value, float)


def of_call(
    trace: Trace, name: str, function: Any, arguments: Any, keywords: dict[str, Any]
) -> Recipe:
    """Raises `NotImplementedError` if the call cannot safely be repeated."""
    given = _joined(list, [_of(trace, value) for value in (*arguments, *keywords.values())])
    count, names = len(arguments), list(keywords)
    if len(given.calls) >= _MOST_CALLS or (is_harmless(function) and keeps_foreign_code(function)):
        raise NotImplementedError

    def make(inputs: Inputs) -> Any:
        values = given.make(inputs)
        return function(*values[:count], **dict(zip(names, values[count:], strict=True)))

    return Recipe(make, given.operands, (*given.calls, name))


def note(trace: Trace, recipe: Recipe, result: Any, where: str) -> None:
    """Keep the recipe with its result, or put it on the tape if that is floats."""
    if needs_one(result):
        trace.recipes[id(result)] = recipe
        trace.alive.append(result)
    elif isinstance(result, tuple | list):
        for position, item in enumerate(result):
            if isinstance(item, tuple | list) or needs_one(item) or has_doubles(item):
                note(trace, recipe.then(itemgetter(position)), item, where)
    elif has_doubles(result):
        trace.assign(result, on_tape(trace, recipe, np.shape(result), where))
    else:
        raise NotImplementedError


def on_tape(trace: Trace, recipe: Recipe, shape: tuple[int, ...], where: str) -> Array:
    """The places of the numbers that the recipe makes."""

    def forward(*values: Array) -> Array:
        made = recipe.make(dict(zip(recipe.operands, values, strict=True)))
        if np.shape(made) != shape or np.ma.is_masked(made) or np.iscomplexobj(made):
            raise ValueError("the result has changed its shape or its kind")
        return table_numbers(made) if is_table(made) else np.asarray(made, dtype=float)

    description = f"{' then '.join(dict.fromkeys(recipe.calls))} at {where}"
    return trace.tape.operation(forward, recipe.operands.values(), (), shape, description)


def _joined(join: Callable[[Any], Any], parts: list[Recipe]) -> Recipe:
    operands = {key: operand for part in parts for key, operand in part.operands.items()}
    calls = tuple(name for part in parts for name in part.calls)
    return Recipe(lambda inputs: join([part.make(inputs) for part in parts]), operands, calls)


def _of(trace: Trace, value: Any) -> Recipe:
    """For one argument."""
    if id(value) in trace.recipes:
        return trace.recipes[id(value)]
    if type(value) is dict:
        parts = [_of(trace, item) for item in value.values()]
        keys = tuple(value)
        return _joined(lambda items: dict(zip(keys, items, strict=True)), parts)
    if isinstance(value, list | tuple):
        join = list if isinstance(value, list) else tuple
        if trace.touches(value) and all(isinstance(item, float) for item in value):
            return _input(trace, value, np.array(value), lambda numbers: join(numbers.tolist()))
        return _joined(join, [_of(trace, item) for item in value])
    if not trace.touches(value):
        return _constant(trace, value)
    if not has_doubles(value):
        raise NotImplementedError
    if is_table(value):
        return _input(trace, value, table_numbers(value), partial(refilled, value.copy()))
    rebuild = np.asmatrix if isinstance(value, np.matrix) else np.asarray
    numbers = np.asarray(value, dtype=float)
    return _input(trace, value, numbers, type(value) if isinstance(value, float) else rebuild)


def _input(trace: Trace, value: Any, numbers: Array, rebuild: Callable[[Array], Any]) -> Recipe:
    operand = trace.tape.operand(np.asarray(trace.like(value)), lambda: numbers)
    key = id(operand)
    return Recipe(lambda inputs: rebuild(inputs[key].copy()), {key: operand})


def _constant(trace: Trace, value: Any) -> Recipe:
    if isinstance(value, np.ndarray):
        value = trace.kept(value)
    elif is_table(value) or issparse(value):
        value = value.copy()
    elif not isinstance(value, _PLAIN) and (not is_harmless(value) or keeps_foreign_code(value)):
        raise NotImplementedError
    return Recipe(lambda inputs: value, {})
