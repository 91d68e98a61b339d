"""Operations that pick numbers by their values, so that the picks change from point to point."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..shadows import Trace
from ..tape import Array, Entries, Pulled
from .common import Rule, note, require


def _positions(x: Array) -> Array:
    return np.arange(x.size).reshape(x.shape)


def _reordered(trace: Trace, a: Any, axis: int | None, reorder: Callable[..., Array]) -> Array:
    """After any reordering along an axis, the k-th smallest is still the k-th smallest."""

    def entries(x: Array, y: Array) -> Entries:
        new, old = (
            np.take_along_axis(_positions(v), v.argsort(axis, "stable"), axis) for v in (y, x)
        )
        return new, old, 1.0

    shape = (np.size(a),) if axis is None else np.shape(a)
    return note(trace, lambda x: reorder(x, axis=axis), (a,), (Pulled(entries=entries),), shape)


def _sort(trace: Trace, result: Any, a: Any, axis: int | None = -1, **unused: Any) -> Array:
    return _reordered(trace, a, axis, np.sort)


def _partition(trace: Trace, result: Any, a: Any, kth: Any, axis: int | None = -1) -> Array:
    kth = np.array(kth)
    return _reordered(trace, a, axis, lambda x, axis: np.partition(x, kth, axis))


def _in_place(rule: Rule) -> Rule:
    def method(trace: Trace, _: Any, a: Any, old: Any, *given: Any, **named: Any) -> None:
        require(a.dtype == float)
        trace.assign(a, rule(trace, a, old, *given, **named))

    return method


def running_extreme(trace: Trace, ufunc: np.ufunc, a: Any, axis: int) -> Array:
    def entries(x: Array, y: Array) -> Entries:
        own = _positions(x)
        return own, np.maximum.accumulate(np.where(x == y, own, 0), axis), 1.0

    derivatives = (Pulled(entries=entries),)
    return note(trace, lambda x: ufunc.accumulate(x, axis), (a,), derivatives, np.shape(a))


METHODS: dict[str, Rule] = {"sort": _in_place(_sort), "partition": _in_place(_partition)}
RULES: dict[Any, Rule] = {np.sort: _sort, np.partition: _partition}
