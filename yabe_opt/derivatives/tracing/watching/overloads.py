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
    turns = [(a, which.method, b)]
    if type(a) is not type(b):
        reflected = f"r{which.method}"
        overrides = isinstance(b, type(a)) and (
            on_class(type(b), f"__{reflected}__") is not on_class(type(a), f"__{reflected}__")
        )
        turns.insert(0 if overrides else 1, (b, reflected, a))
    if which.in_place:
        turns.insert(0, (a, f"i{which.method}", b))
    copies = [_special(trace, owner, name, operands) for owner, name, _ in turns]
    # A compiled method must be left to the interpreter, unless it is a number's, which declines.
    if not any(copies) or any(
        copy is None and type(owner) not in (int, float) and on_class(type(owner), f"__{name}__")
        for copy, (owner, name, _) in zip(copies, turns, strict=True)
    ):
        return None
    tries = [partial(copy, t[0], t[2]) for copy, t in zip(copies, turns, strict=True) if copy]
    if isinstance(a, float | int) and isinstance(b, float | int):  # a subclass of a number
        return None
    return _StandIn(partial(_first_that_applies, tries, which, a, b)), None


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
    if (
        kind is np.ndarray
        or kind.__getattribute__ is not object.__getattribute__
        and (not isinstance(owner, np.matrix | dict | list | tuple))
    ):
        return owner
    found, fallback = on_class(kind, name), on_class(kind, "__getattr__")
    if type(found) is property:
        getter = followed(trace, found.fget, (owner,))
    elif name in getattr(owner, "__dict__", ()) if kind.__dictoffset__ else False:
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
