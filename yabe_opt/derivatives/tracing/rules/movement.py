"""Operations that only move numbers. The same operation on their places gives the result's."""

from __future__ import annotations

import copy
import sys
from typing import Any

import numpy as np

from ..shadows import Trace, is_table
from ..tape import Array
from .common import Rule, numbers, require

_JOINERS = (np.r_, np.c_)
_INDEXERS = ("_iLocIndexer", "_LocIndexer", "_AtIndexer", "_iAtIndexer")

# Each function with the positions, and any names, of the arguments that hold the numbers.
MOVERS: dict[Any, tuple[Any, ...]] = {
    **dict.fromkeys(
        (
            np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray, np.copy,
            np.ravel, np.reshape, np.concatenate, np.stack, np.hstack, np.vstack, np.dstack,
            np.column_stack, np.block, np.roll, np.repeat, np.tile, np.take, np.take_along_axis,
            np.delete, np.diag, np.triu, np.tril, np.float64,
        ),
        (0,),
    ),
    np.append: (0, 1, "values"),
    np.insert: (0, 2, "values"),
    np.where: (1, 2),
    np.choose: (1,),
    np.full: (1, "fill_value"),
    np.full_like: (1, "fill_value"),
}  # fmt: skip


def _own(places: Any) -> Any:
    """Places that no shadow shares."""
    return np.array(places) if isinstance(places, np.ndarray) else places


def _mover(function: Any, holders: tuple[Any, ...]) -> Rule:
    def rule(trace: Trace, result: Any, *given: Any, **named: Any) -> Any:
        moved = [trace.like(a) if k in holders else a for k, a in enumerate(given)]
        named = {k: trace.like(a) if k in holders else a for k, a in named.items() if k != "out"}
        places = function(*moved, **named)
        require(np.shape(places) == np.shape(result))
        return _own(places)

    return rule


def _method(name: str) -> Rule:
    return _mover(lambda places, *a, **k: getattr(np.asarray(places), name)(*a, **k), (0,))


def _same(trace: Trace, result: Any, value: Any = None, *unused: Any, **named: Any) -> Any:
    """The same numbers in the same order, in another container."""
    return np.array(trace.like(named.get("data", value))).reshape(np.shape(result))


def _to_list(trace: Trace, result: Any, values: Any) -> None:
    def assign(items: Any, places: Any) -> None:
        if isinstance(items, list):
            for item, own in zip(items, places, strict=True):
                assign(item, own)
        else:
            trace.assign(items, int(places))

    assign(result, np.asarray(trace.like(values)).tolist())


def _reordered(trace: Trace, new: Any, old: Any, axis: int | None) -> Array:
    """The places after any reordering along an axis: the k-th smallest stays the k-th smallest."""
    values, parents = numbers(old), np.asarray(trace.like(old))
    if axis is None:
        values, parents, axis = values.ravel(), parents.ravel(), -1
    places = np.empty(values.shape)
    ranked = np.take_along_axis(parents, values.argsort(axis, kind="stable"), axis)
    np.put_along_axis(places, numbers(new).argsort(axis, kind="stable"), ranked, axis)
    return places


def _sort(trace: Trace, result: Any, a: Any, axis: int | None = -1, **unused: Any) -> Array:
    return _reordered(trace, result, a, axis)


def _partition(trace: Trace, result: Any, a: Any, kth: Any, axis: int | None = -1) -> Array:
    return _reordered(trace, result, a, axis)


def reorder_in_place(trace: Trace, _: Any, a: Any, old: Any, *given: Any, **named: Any) -> None:
    """`sort` and `partition`. With the axis given by position, only a vector is covered."""
    require(a.ndim == 1 or not given or "axis" in named)
    trace.assign(a, _reordered(trace, a, old, named.get("axis", -1)))


def _writer(function: Any, holder: int) -> Rule:
    """For a function that writes the argument at this position into its first."""

    def rule(trace: Trace, _: Any, target: Any, *given: Any, **named: Any) -> None:
        moved = [trace.like(a) if k == holder else a for k, a in enumerate(given, 1)]
        require(target.dtype == float)
        function(trace.writable(target), *moved, **named)

    return rule


def add_at(trace: Trace, _: Any, ufunc: Any, target: Any, index: Any, values: Any) -> None:
    sign = {np.add: 1.0, np.subtract: -1.0}[ufunc]
    shadow, parents = trace.writable(target), trace.operand(values)
    if parents is None:
        return
    start, places = trace.tape.block(target.shape)
    trace.tape.link(start, target.shape, shadow, 1.0)
    slots = np.arange(target.size).reshape(target.shape)[index]
    parents = np.broadcast_to(parents, slots.shape)
    trace.tape.link(start, target.shape, parents, pull=lambda g: sign * g.ravel()[slots])
    shadow[...] = places


def indexed_by(container: Any, key: Any) -> Any:
    """Where the numbers in `container[key]` come from."""
    if any(container is joiner for joiner in _JOINERS):
        return key
    if isinstance(container, np.flatiter):
        return container.base
    return container.obj if type(container).__name__ in _INDEXERS else container


def _table_of_places(trace: Trace, table: Any) -> Any:
    labels = {"index": table.index} | ({"columns": table.columns} if table.ndim == 2 else {})
    return type(table)(np.array(trace.like(table)), **labels)


def read(trace: Trace, result: Any, container: Any, key: Any) -> Any:
    source = indexed_by(container, key)
    if source is key:
        items = key if isinstance(key, tuple) else (key,)
        items = tuple(np.r_[item] if isinstance(item, slice) else item for item in items)
        parts = [item if isinstance(item, str) else trace.like(item) for item in items]
        return container[tuple(parts)]
    if is_table(source):
        table = _table_of_places(trace, source)
        return np.array((table if source is container else getattr(table, container.name))[key])
    places = trace.of(source)
    return _own((places if source is container else places.flat)[key])


def write(trace: Trace, container: Any, key: Any, value: Any) -> None:
    require(type(container) is np.ndarray and container.dtype == float)
    trace.writable(container)[key] = trace.like(value)


def _table_method(name: str) -> Rule:
    def rule(trace: Trace, result: Any, table: Any, *given: Any, **named: Any) -> Any:
        moved = getattr(_table_of_places(trace, table), name)(*given, **named)
        return np.nan_to_num(np.array(moved, dtype=float))

    return rule


def table_constructor(function: Any) -> Rule | None:
    """The rule for `pandas.Series(...)` and `pandas.DataFrame(...)`."""
    pandas = sys.modules.get("pandas")
    return _same if pandas and (function is pandas.Series or function is pandas.DataFrame) else None


_WRITERS: dict[Any, Rule] = {
    np.copyto: _writer(np.copyto, 1),
    np.put: _writer(np.put, 2),
    np.place: _writer(np.place, 2),
    np.putmask: _writer(np.putmask, 2),
    np.fill_diagonal: _writer(np.fill_diagonal, 1),
}
METHODS: dict[str, Rule] = {
    **{n: _method(n) for n in ("copy", "reshape", "ravel", "flatten", "take", "repeat", "item")},
    "astype": _same,
    "conj": _same,
    "conjugate": _same,
    "tolist": _to_list,
    "fill": _writer(np.ndarray.fill, 1),
    "put": _WRITERS[np.put],
    "sort": reorder_in_place,
    "partition": reorder_in_place,
}
TABLE_METHODS: dict[str, Rule] = {
    "to_numpy": _same,
    "copy": _same,
    "astype": _same,
    "item": _same,
    **{name: _table_method(name) for name in ("shift", "transpose", "head", "tail", "reindex")},
    "tolist": _to_list,
    "to_list": _to_list,
}
RULES: dict[Any, Rule] = {
    **{function: _mover(function, holders) for function, holders in MOVERS.items()},
    float: _same,
    copy.copy: _same,
    copy.deepcopy: _same,
    **_WRITERS,
    np.sort: _sort,
    np.partition: _partition,
}
OVERWRITING = {METHODS["fill"], METHODS["sort"], *_WRITERS.values()}
OVERWRITING.add(add_at)
