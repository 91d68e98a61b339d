"""Operations that only move numbers. The same operation on their places gives the result's."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..shadows import Trace
from ..tables import is_table, table_behind
from ..tape import Pulled
from . import on_tables
from .common import Rule, note, require

_JOINERS = (np.r_, np.c_)

# Each function with the positions, and any names, of the arguments that hold the numbers.
MOVERS: dict[Any, tuple[Any, ...]] = {
    **dict.fromkeys(
        (
            np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray, np.copy,
            np.ravel, np.reshape, np.concatenate, np.stack, np.hstack, np.vstack, np.dstack,
            np.column_stack, np.block, np.roll, np.repeat, np.tile, np.take, np.take_along_axis,
            np.delete, np.diag, np.triu, np.tril, np.float64, np.matrix, np.asmatrix,
        ),
        (0,),
    ),
    np.append: (0, 1, "values"),
    np.insert: (0, 2, "values"),
    np.choose: (1,),
    np.full: (1, "fill_value"),
    np.full_like: (1, "fill_value"),
}  # fmt: skip


def _own(places: Any) -> Any:
    """Places that no shadow shares."""
    return np.array(places, dtype=float) if isinstance(places, np.ndarray) else places


def _mover(function: Any, holders: tuple[Any, ...]) -> Rule:
    def rule(trace: Trace, result: Any, *given: Any, **named: Any) -> Any:
        moved = [trace.like(a) if k in holders else a for k, a in enumerate(given)]
        named = {k: trace.like(a) if k in holders else a for k, a in named.items() if k != "out"}
        require(not any(trace.touches(a) for k, a in enumerate(given) if k not in holders))
        places = function(*moved, **named)
        require(np.size(places) == np.size(result))
        return _own(places)

    return rule


def _method(name: str) -> Rule:
    return _mover(lambda places, *a, **k: getattr(np.asarray(places), name)(*a, **k), (0,))


def same(trace: Trace, result: Any, value: Any, *unused: Any, **named: Any) -> Any:
    """The same numbers in the same order, in another container."""
    require(not issparse(value) and id(value) not in trace.holders)
    return np.array(trace.like(value))


def to_list(trace: Trace, result: Any, values: Any) -> None:
    def assign(items: Any, places: Any) -> None:
        if isinstance(items, list | dict):
            require(isinstance(items, list) or np.ndim(values) == 1)
            listed = items.values() if isinstance(items, dict) else items
            for item, own in zip(listed, places, strict=True):
                assign(item, own)
        else:
            trace.assign(items, int(places))

    assign(result, np.asarray(trace.like(values)).tolist())


def _writer(function: Any, holder: int) -> Rule:
    """For a function that writes the argument at this position into its first."""

    def rule(trace: Trace, _: Any, target: Any, *given: Any, **named: Any) -> None:
        moved = [trace.like(a) if k == holder else a for k, a in enumerate(given, 1)]
        require(target.dtype == float)
        function(trace.writable(target), *moved, **named)

    return rule


def add_at(
    trace: Trace, _: Any, ufunc: Any, target: Any, old: Any, index: Any, values: Any
) -> None:
    sign = {np.add: 1.0, np.subtract: -1.0}[ufunc]
    slots = np.arange(target.size).reshape(target.shape)[index]
    sources = np.broadcast_to(np.arange(np.size(values)).reshape(np.shape(values)), slots.shape)
    slots, sources = slots.ravel(), sources.ravel()

    def forward(old: Any, values: Any) -> Any:
        new = old.flatten()
        ufunc.at(new, slots, values.ravel()[sources])
        return new.reshape(old.shape)

    derivatives = 1.0, Pulled(entries=lambda *known: (slots, sources, sign))
    trace.writable(target)[...] = note(trace, forward, (old, values), derivatives, target.shape)


def indexed_by(container: Any, key: Any) -> Any:
    """Where the numbers in `container[key]` come from."""
    if any(container is joiner for joiner in _JOINERS):
        return key
    return container.base if isinstance(container, np.flatiter) else table_behind(container)


def read(trace: Trace, result: Any, container: Any, key: Any) -> Any:
    source = indexed_by(container, key)
    if source is key:
        items = key if isinstance(key, tuple) else (key,)
        items = tuple(np.r_[item] if isinstance(item, slice) else item for item in items)
        parts = [item if isinstance(item, str) else trace.like(item) for item in items]
        return container[tuple(parts)]
    if is_table(source):
        return np.array(on_tables.indexer_of_places(trace, container)[1][key])
    require(isinstance(source, np.ndarray))
    places = trace.like(source)
    return _own((places if source is container else places.flat)[key])


def write(trace: Trace, target: Any, container: Any, key: Any, value: Any) -> Any:
    if is_table(target):
        return on_tables.write(trace, target, container, key, value)
    require(isinstance(target, np.ndarray) and not isinstance(target, np.ma.MaskedArray))
    if target.dtype == object:  # the scalars are new
        places = np.array(trace.like(target))
        places[key] = trace.like(value)
        return places
    require(target.dtype == float)
    shadow = trace.writable(target)
    (shadow if target is container else shadow.flat)[key] = trace.like(value)
    return None


_WRITERS: dict[Any, Rule] = {
    np.copyto: _writer(np.copyto, 1),
    np.put: _writer(np.put, 2),
    np.place: _writer(np.place, 2),
    np.putmask: _writer(np.putmask, 2),
    np.fill_diagonal: _writer(np.fill_diagonal, 1),
}
_MOVING_METHODS = ("copy", "reshape", "ravel", "flatten", "take", "repeat", "item", "compress")
METHODS: dict[str, Rule] = {name: _method(name) for name in _MOVING_METHODS}
METHODS.update(dict.fromkeys(("astype", "conj", "conjugate", "squeeze"), same))
METHODS.update(tolist=to_list, fill=_writer(np.ndarray.fill, 1), put=_WRITERS[np.put])
RULES: dict[Any, Rule] = {
    **{function: _mover(function, holders) for function, holders in MOVERS.items()},
    **dict.fromkeys((float, copy.copy, copy.deepcopy), same),
    **_WRITERS,
}
OVERWRITING = {METHODS["fill"], *_WRITERS.values(), add_at}
