"""The hooks in rewritten code. They return what they are given, and never raise.

Rewritten code can outlive its trace, as a stored closure, and then they do nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from . import rules
from .callees import plan
from .iteration import watched
from .observing import holds_floats, observe, obstruct
from .rewriting import Hook
from .shadows import ACTIVE, Trace, is_table

_current = ACTIVE.get
_FLOATS = (float, np.float64)
_SCALARS = frozenset((*_FLOATS, int, bool, np.int64, np.int32))
_NO_NUMBERS = frozenset((int, bool, str, list, tuple, dict, np.int64, np.bool_))
_CHECK_EVERY = 1 << 16  # places: how often a run of scalar steps looks at the tape's size

# For speed in loops: the derivatives of `a op b`, which is y, from Python's floats.
_SCALAR_RULES: dict[str, Callable[[float, float, float], tuple[float, float]]] = {
    "ADD": lambda a, b, y: (1.0, 1.0),
    "SUBTRACT": lambda a, b, y: (1.0, -1.0),
    "MULTIPLY": lambda a, b, y: (b, a),
    "TRUE_DIVIDE": lambda a, b, y: (1 / float(b), -float(y) / float(b)),
    "POWER": lambda a, b, y: (float(b) * float(a) ** float(b - 1), 0.0),
}


class Operator(Hook):
    """After an arithmetic operator."""

    def __init__(self, name: str) -> None:
        self._name, self._on_scalars = name, _SCALAR_RULES.get(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Operator, (self._name,)

    def __rmatmul__(self, items: Any) -> Any:
        result = items[-1]
        kind = type(result)
        if kind in _NO_NUMBERS or (trace := _current()) is None:
            return result
        if self._on_scalars and kind in _FLOATS:
            a, b, _ = items
            if type(a) in _SCALARS and type(b) in _SCALARS:
                places = trace.places
                first, second = places.get(id(a), 0), places.get(id(b), 0)
                if not (first or second):
                    return result
                if not (second and self._name == "POWER"):
                    try:
                        by_first, by_second = self._on_scalars(a, b, result)
                        tape = trace.tape
                        place = places[id(result)] = tape.size
                        tape.size = place + 1
                        tape.scalars.append((place, first, by_first, second, by_second))
                        trace.alive.append(result)
                        if not place % _CHECK_EVERY:
                            tape.spend(0)
                        return result
                    except Exception:  # the general rule below copes, or stops the trace
                        pass
        self._in_general(trace, items[:-1], result)
        return result

    def _in_general(self, trace: Trace, operands: tuple[Any, ...], result: Any) -> None:
        if any(map(trace.touches, operands)):
            symbol, rule = rules.OPERATORS.get(self._name, (self._name.lower(), None))
            if holds_floats(result):
                observe(trace, f"the operator {symbol}", rule, operands, {}, result)
            elif not isinstance(result, np.ndarray):
                obstruct(
                    trace, f"the operator {symbol} of {type(result).__name__}", operands, result
                )


class Keep(Hook):
    """Before `a *= b` and the like, whose derivatives need the old values."""

    def __rmatmul__(self, items: Any) -> Any:
        (a, b), trace = items, _current()
        if type(a) in _SCALARS or trace is None or not (trace.touches(a) or trace.touches(b)):
            return items
        try:
            return trace.snapshot(a), trace.snapshot(b)
        except Exception:
            trace.stop("an operation in place cannot be followed")
            return items


class Read(Hook):
    """After `container[key]`."""

    def __rmatmul__(self, items: Any) -> Any:
        container, key, result = items
        kind = type(container)
        if kind in _NO_NUMBERS or (trace := _current()) is None:
            return result
        if kind is np.ndarray:
            if type(key) is slice or (places := trace.of(container)) is None:
                return result
            if type(result) is np.float64 and type(key) is int:
                trace.places[id(result)] = int(places.item(key))
                trace.alive.append(result)
                return result
        if holds_floats(result) and trace.of(result) is None:
            source = rules.indexed_by(container, key)
            if trace.touches(source):
                observe(trace, "indexing", rules.read, (container, key), {}, result)
        return result


class Write(Hook):
    """After `container[key] = value`."""

    def __rmatmul__(self, items: Any) -> None:
        value, container, key = items
        if type(container) in _NO_NUMBERS or (trace := _current()) is None:
            return
        if not (isinstance(container, np.ndarray) or is_table(container)):
            return
        if trace.of(container) is not None or trace.touches(value):
            observe(trace, "an assignment", rules.write, (key, value), {}, container)


class Iterate(Hook):
    """Before a loop, or before unpacking."""

    def __rmatmul__(self, items: Any) -> Any:
        values = items[0]
        if type(values) in _NO_NUMBERS or (trace := _current()) is None:
            return values
        return watched(trace, values)


class Spread(Hook):
    """Before `f(*values)`, so that the hook of the call can see the arguments."""

    def __rmatmul__(self, items: Any) -> Any:
        values = items[0]
        if not hasattr(type(values), "__iter__") or (trace := _current()) is None:
            return values
        return tuple(watched(trace, values))


class BeforeCall(Hook):
    """Returns the callee, and a note for `AfterCall`."""

    def __init__(self, names: tuple[str, ...] | None) -> None:
        """`names` are those of the keywords. None if the arguments come as a tuple and a dict."""
        self._names = names

    def __rmatmul__(self, items: Any) -> Any:
        function, names, trace = items[0], self._names, _current()
        if trace is None or trace.stopped:
            return function, None
        try:
            if names is None:
                return plan(trace, HOOKS, function, items[1][:], dict(*items[2:]))
            if not names:
                return plan(trace, HOOKS, function, items[1:], {})
            keywords = dict(zip(names, items[-len(names) :], strict=True))
            return plan(trace, HOOKS, function, items[1 : -len(names)], keywords)
        except Exception:  # the call itself will raise, or else the check of the derivative decides
            return function, None


class AfterCall(Hook):
    def __rmatmul__(self, items: Any) -> Any:
        call, result = items
        if call is not None:
            try:
                call.finish(result)
            except Exception as error:
                call.trace.stop(f"a call cannot be followed ({error})")
        return result


class _Hooks:
    read: Hook = Read()
    write: Hook = Write()
    iterate: Hook = Iterate()
    spread: Hook = Spread()
    keep: Hook = Keep()
    after_call: Hook = AfterCall()

    def __init__(self) -> None:
        self.operator: Callable[[str], Hook] = Operator
        self.before_call: Callable[[tuple[str, ...] | None], Hook] = BeforeCall


HOOKS = _Hooks()
