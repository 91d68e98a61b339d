"""Python code that an instruction runs by itself: properties, and overloaded operators.

The instruction is given a stand-in for its operand, which runs a watched copy of that code.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import rules
from ..following import followed, on_class
from ..shadows import Trace
from ..tables import is_table
from .observing import Seen, may_depend, observe
from .operators import COMPARISONS, OPERATORS, Operator, after_write

_USUAL = (np.matrix, dict, list, tuple)  # they look attributes up as `object` does
_COMPARING = {method for _, method, _ in COMPARISONS.values()}


def _perform(stand_in: Any, *unused: Any) -> Any:
    return object.__getattribute__(stand_in, "action")()


def _begin(stand_in: Any, action: Callable[[], Any]) -> None:
    object.__setattr__(stand_in, "action", action)


# Whatever is done to it, it performs its action.
_METHODS = {which.method for which in OPERATORS.values()} | {"getattribute", "setattr"}
_StandIn: Any = type(
    "StandIn", (), {f"__{name}__": _perform for name in _METHODS} | {"__init__": _begin}
)


def for_operator(trace: Trace, which: Operator, operands: tuple[Any, ...]) -> Any:
    """Other operands, with which the operator does the same and is watched. None if needless."""
    if which.method in _COMPARING:
        return None
    if which.method == "setitem":
        value, container, key = operands
        method = _special(trace, container, "setitem", operands)
        return method and (None, _StandIn(partial(method, container, key, value)), None)
    if which.method == "getitem" or len(operands) == 1:
        method = _special(trace, operands[0], which.method, operands)
        return method and (_StandIn(partial(method, *operands)), *operands[1:])
    a, b = operands
    if isinstance(a, float | int) and isinstance(b, float | int):  # one is of a subclass
        return None
    tries = []
    for owner, name, other in _turns(which, a, b):
        if copy := _special(trace, owner, name, operands):
            tries.append(partial(copy, owner, other))
        elif type(owner) not in (int, float) and on_class(type(owner), f"__{name}__"):
            return None  # a compiled method is left to Python, unless it is a number's and declines
    return (_StandIn(partial(_first_that_applies, tries, which, a, b)), None) if tries else None


def _turns(which: Operator, a: Any, b: Any) -> list[tuple[Any, str, Any]]:
    """The special methods in the order that Python tries them, each between its operands."""
    turns, reflected = [(a, which.method, b)], f"r{which.method}"
    if type(a) is not type(b):
        own, inherited = (on_class(type(value), f"__{reflected}__") for value in (b, a))
        goes_first = isinstance(b, type(a)) and own is not inherited
        turns.insert(0 if goes_first else 1, (b, reflected, a))
    return [(a, f"i{which.method}", b), *turns] if which.in_place else turns


def _special(trace: Trace, owner: Any, name: str, given: tuple[Any, ...]) -> Any:
    if isinstance(owner, np.ndarray):  # the rules cover numpy's own subclasses
        return None
    return followed(trace, on_class(type(owner), f"__{name}__"), given)


def _first_that_applies(tries: list[Any], which: Operator, a: Any, b: Any) -> Any:
    for attempt in tries:
        if (result := attempt()) is not NotImplemented:
            return result
    symbol = which.description.split()[-1] + "=" * which.in_place
    kinds = f"'{type(a).__name__}' and '{type(b).__name__}'"
    raise TypeError(f"unsupported operand type(s) for {symbol}: {kinds}")


def for_getting(trace: Trace, owner: Any, name: str) -> Any:
    """The owner, or a stand-in from which the attribute is got while watched."""
    if id(owner) in trace.recipes or (id(owner) in trace.places and is_table(owner)):
        return _StandIn(partial(_get_and_note, trace, owner, name))
    kind: Any = type(owner)
    is_usual = kind.__getattribute__ is object.__getattribute__ or isinstance(owner, _USUAL)
    if kind is np.ndarray or not is_usual:
        return owner
    found, fallback = on_class(kind, name), on_class(kind, "__getattr__")
    if type(found) is property:
        getter = followed(trace, found.fget, (owner,))
    elif kind.__dictoffset__ and name in vars(owner):
        return owner
    elif found is None:
        getter, fallback = followed(trace, fallback, (owner,)), None
        getter = getter and partial(_flipped, getter, name)
    else:
        getter = followed(trace, on_class(type(found), "__get__"), (owner,))
        getter = getter and partial(_described, getter, found)
    return _StandIn(partial(_get, getter, fallback, owner, name)) if getter else owner


def _flipped(method: Any, name: str, owner: Any) -> Any:
    return method(owner, name)


def _described(method: Any, descriptor: Any, owner: Any) -> Any:
    return method(descriptor, owner, type(owner))


def _get(getter: Any, fallback: Any, owner: Any, name: str) -> Any:
    try:
        return getter(owner)
    except AttributeError:
        if fallback is None:
            raise
    return fallback(owner, name)


def _get_and_note(trace: Trace, owner: Any, name: str) -> Any:
    result = getattr(owner, name)
    if may_depend(result) and not trace.stopped:
        seen = Seen(f"the attribute {name}", rules.attribute, getattr, (owner, name), {})
        observe(trace, seen, result)
    return result


def for_setting(trace: Trace, owner: Any, name: str, value: Any) -> Any:
    """The owner, or a stand-in on which the attribute is set while watched."""
    if is_table(owner):
        is_column = owner.ndim == 2 and name in owner.columns
        return _StandIn(partial(_set_column, trace, owner, name, value)) if is_column else owner
    kind: Any = type(owner)
    if kind.__setattr__ is not object.__setattr__:
        setter = followed(trace, on_class(kind, "__setattr__"), (owner, value))
        return _StandIn(partial(setter, owner, name, value)) if setter else owner
    found = on_class(kind, name)
    if type(found) is property:
        setter = followed(trace, found.fset, (owner, value))
    else:
        setter = followed(trace, on_class(type(found), "__set__"), (owner, value))
        setter = setter and partial(setter, found)
    return _StandIn(partial(setter, owner, value)) if setter else owner


def _set_column(trace: Trace, table: Any, name: str, value: Any) -> None:
    setattr(table, name, value)
    after_write(trace, table, name, value)
