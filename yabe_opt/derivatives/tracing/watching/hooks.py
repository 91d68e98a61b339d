"""The hooks in rewritten code. None of them raises: a fault in one ends the trace, not the call.

Rewritten code can outlive its trace, as a stored closure, and then they do nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from ..libraries import users_line
from ..rewriting import Hook
from ..rules import elementwise
from ..shadows import ACTIVE, Trace
from ..tape import Untraceable
from . import operators, overloads
from .callees import plan
from .iteration import watched

_current = ACTIVE.get
_FLOATS = (float, np.float64)
_SCALARS = frozenset((*_FLOATS, int, bool, np.int64, np.int32))
_NO_NUMBERS = frozenset((int, bool, str, list, tuple, dict, np.int64, np.bool_))
_BUILT_IN = _SCALARS | _NO_NUMBERS | {slice, np.ndarray}  # none has an operator in Python


class _Watcher(Hook):
    """By default a hook looks at its items, and leaves the last of them on the stack."""

    what = "an operation"

    def __getitem__(self, items: Any) -> Any:
        trace = _current()
        if trace is not None and not trace.stopped:
            try:
                return self.watch(trace, items)
            except Untraceable as reason:
                trace.stop(f"{reason} at {self.what} in {users_line()}")
            except Exception as error:
                # Plain text, since a further call may be what exceeds the recursion limit.
                trace.stopped = f"{self.what} cannot be followed"
                try:
                    trace.stopped = f"{self.what} at {users_line()} cannot be followed ({error!r})"
                    trace.stop(trace.stopped)
                except RecursionError:
                    pass
        return self.unwatched(items)

    def watch(self, trace: Trace, items: Any) -> Any:
        raise NotImplementedError

    def unwatched(self, items: Any) -> Any:
        return items[-1]


class _OfOperator(_Watcher):
    def __init__(self, name: str) -> None:
        self._name, self.operator = name, operators.OPERATORS[name]
        self.what = self.operator.description

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._name,)


class BeforeOperator(_OfOperator):
    """Has an overloaded operator followed, and keeps what one in place will overwrite."""

    def __getitem__(self, items: Any) -> Any:
        kinds = _SCALARS if self.operator.in_place else _BUILT_IN
        if kinds.issuperset(map(type, items)):
            return items[::-1] * 2
        return super().__getitem__(items)

    def watch(self, trace: Trace, items: Any) -> Any:
        stand_ins = overloads.for_operator(trace, self.operator, items)
        if stand_ins is not None:
            return stand_ins[::-1] + (None,) * len(items)
        if self.operator.in_place and any(map(trace.touches, items)):
            a, b = items
            shares = isinstance(a, np.ndarray) and isinstance(b, np.ndarray)
            return b, a, trace.snapshot(b) if shares or a is b else b, trace.snapshot(a)
        return self.unwatched(items)

    def unwatched(self, items: Any) -> Any:
        return items[::-1] * 2


class AfterOperator(_OfOperator):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._formula = elementwise.FORMULAS.get(self.operator.ufunc)

    def __getitem__(self, items: Any) -> Any:
        return items[-1] if type(items[-1]) in _NO_NUMBERS else _Watcher.__getitem__(self, items)

    def watch(self, trace: Trace, items: Any) -> Any:
        result = items[-1]
        if len(items) == 3 and self._formula and _SCALARS.issuperset(map(type, items)):
            elementwise.on_two_scalars(trace, self._formula, *items)  # for speed in loops
        else:
            operators.after_operator(trace, self.operator, items[:-1], result)
        return result


class AfterRead(_OfOperator):
    """After `container[key]`."""

    def __getitem__(self, items: Any) -> Any:
        return items[-1] if type(items[0]) in _NO_NUMBERS else _Watcher.__getitem__(self, items)

    def watch(self, trace: Trace, items: Any) -> Any:
        container, key, result = items
        if type(result) is np.float64 and type(key) is int and type(container) is np.ndarray:
            places = trace.of(container)  # for speed in loops
            if places is not None and (place := int(places.item(key))):
                trace.places[id(result)] = place
                trace.alive.append(result)
        else:
            operators.after_read(trace, container, key, result)
        return result


class AfterWrite(_OfOperator):
    """After `container[key] = value`."""

    def watch(self, trace: Trace, items: Any) -> None:
        value, container, key = items
        if type(container) not in _NO_NUMBERS:
            operators.after_write(trace, container, key, value)


class GetAttribute(_Watcher):
    """Before `owner.name`."""

    def __init__(self, name: str) -> None:
        self._name, self.what = name, f"the attribute {name}"

    def watch(self, trace: Trace, items: Any) -> Any:
        owner = items[0]
        if type(owner) is ModuleType or type(owner) in _NO_NUMBERS:
            return owner
        return overloads.for_getting(trace, owner, self._name)


class SetAttribute(GetAttribute):
    """Before `owner.name = value`."""

    def watch(self, trace: Trace, items: Any) -> Any:
        value, owner = items
        return overloads.for_setting(trace, owner, self._name, value)


class Iterate(_Watcher):
    """Before a loop, or before unpacking."""

    what = "a loop"

    def watch(self, trace: Trace, items: Any) -> Any:
        return items[0] if type(items[0]) in _NO_NUMBERS else watched(trace, items[0])


class Spread(Iterate):
    """Before `f(*values)`, so that the hook of the call can see the arguments."""

    def __getitem__(self, items: Any) -> Any:
        values = super().__getitem__(items)
        # Unguarded, since a generator's errors are the user's own.
        return tuple(values) if hasattr(type(values), "__iter__") else values


class BeforeCall(_Watcher):
    """Returns the callee, and a note for `AfterCall`."""

    what = "a call"

    def __init__(self, names: tuple[str, ...] | None) -> None:
        """`names` are those of the keywords. None if the arguments come as a tuple and a dict."""
        self._names = names

    def watch(self, trace: Trace, items: Any) -> Any:
        function, names = items[0], self._names
        if names is None:
            if type(items[1]) is not tuple:
                return function, None
            return plan(trace, function, items[1], dict(*items[2:]))
        if not names:
            return plan(trace, function, items[1:], {})
        keywords = dict(zip(names, items[-len(names) :], strict=True))
        return plan(trace, function, items[1 : -len(names)], keywords)

    def unwatched(self, items: Any) -> Any:
        return items[0], None


class AfterCall(_Watcher):
    what = "a call"

    def __getitem__(self, items: Any) -> Any:
        return items[1] if items[0] is None else _Watcher.__getitem__(self, items)

    def watch(self, trace: Trace, items: Any) -> Any:
        call, result = items
        call.finish(result)
        return result


def _after_operator(name: str) -> Hook:
    return {"SUBSCR": AfterRead, "STORE_SUBSCR": AfterWrite}.get(name, AfterOperator)(name)


class _Hooks:
    iterate: Hook = Iterate()
    spread: Hook = Spread()
    after_call: Hook = AfterCall()

    def __init__(self) -> None:
        self.before_operator: Callable[[str], Hook] = BeforeOperator
        self.after_operator: Callable[[str], Hook] = _after_operator
        self.before_call: Callable[[tuple[str, ...] | None], Hook] = BeforeCall
        self.get_attribute: Callable[[str], Hook] = GetAttribute
        self.set_attribute: Callable[[str], Hook] = SetAttribute


HOOKS = _Hooks()
