"""Iterating over an array makes new scalars inside compiled code. These give them their places."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .. import rules
from ..following import followed, on_class, relaying
from ..shadows import Trace
from ..tables import is_table
from .observing import Seen, holds_floats, may_depend, observe
from .operators import after_read


def watched(trace: Trace, values: Any) -> Any:
    """An iterator in place of a vector that depends on x. Anything else is left as it is."""
    if isinstance(values, np.ndarray) or is_table(values):
        if id(values) in trace.recipes and values.ndim:
            return _read_one_by_one(trace, values)
        places = trace.of(values) if values.ndim == 1 else None
        return values if places is None else _items(trace, values, places)
    if type(values) is np.flatiter and not values.index:
        places = trace.of(values.base)
        return values if places is None else _items(trace, values, places)
    begin = followed(trace, on_class(type(values), "__iter__"), (values,))
    return values if begin is None else _Iterable(begin, values)


class _Iterable:
    """Stands for an object whose `__iter__` is watched."""

    def __init__(self, begin: Callable[[Any], Iterator[Any]], values: Any) -> None:
        self._begin, self._values = begin, values

    def __iter__(self) -> Iterator[Any]:
        return self._begin(self._values)


def _items(trace: Trace, values: Any, places: np.ndarray) -> Iterator[Any]:
    for index, item in enumerate(values):
        if isinstance(item, float) and not trace.stopped and (place := int(places.item(index))):
            trace.places[id(item)] = place
            trace.alive.append(item)
        yield item


def _read_one_by_one(trace: Trace, values: Any) -> Iterator[Any]:
    for index, item in enumerate(values):
        after_read(trace, values, index, item)
        yield item


# Functions that return some of the items, or pass them on, as they are; with the positions of the
# arguments that they iterate over.
_ALL, _FIRST, _LATER = slice(None), slice(1), slice(1, None)
CONSUMERS = {
    id(function): positions
    for positions, functions in (
        (_ALL, (zip, itertools.chain, itertools.product, itertools.zip_longest)),
        (_FIRST, (list, tuple, collections.deque, iter, enumerate, sorted, min, max,
                  itertools.combinations, itertools.permutations, itertools.pairwise,
                  itertools.islice, itertools.cycle)),
        (_LATER, (filter,)),
    )
    for function in functions
}  # fmt: skip


def consuming(trace: Trace, function: Any, arguments: Any, positions: slice = _FIRST) -> Any:
    """The function, such that it gets iterators in place of these arguments' vectors."""
    if function in (min, max, iter) and len(arguments) > 1:  # then they are not iterated over
        return function
    changed = list(arguments)
    changed[positions] = [watched(trace, values) for values in arguments[positions]]
    if all(new is old for new, old in zip(changed, arguments, strict=True)):
        return function
    return lambda *unused, **named: function(*changed, **named)


def _noted(trace: Trace, values: Any, items: list[Any]) -> Iterator[Any]:
    for item in watched(trace, values):
        items.append(trace.snapshot(item) if isinstance(item, np.ndarray) else item)
        yield item


def from_iterable(trace: Trace, values: Any, /, *more: Any, **named: Any) -> Any:
    items: list[Any] = []
    result = np.fromiter(_noted(trace, values, items), *more, **named)
    if holds_floats(result) and trace.touches(items):
        observe(trace, Seen("fromiter", rules.for_function(np.array), None, (items,), {}), result)
    return result


def collect(trace: Trace, function: Any, values: Any, /, *more: Any, **named: Any) -> Any:
    """`sum` and the like, whose rules need all the items afterwards."""
    items: list[Any] = []
    result = function(_noted(trace, values, items), *more, **named)
    items += [*more, *named.values()]
    if may_depend(result) and not isinstance(result, list | tuple) and trace.touches(items):
        rule = rules.for_function(function)
        observe(trace, Seen(function.__name__, rule, function, (items,), {}), result)
    return result


def applied(trace: Trace, method: Any, function: Any, /, *more: Any, **named: Any) -> Any:
    """A table's `apply` or `map`, which calls the function on each entry, row or column in turn."""
    table, outputs = method.__self__, []
    places = trace.of(table)
    if places is not None:
        by_rows = table.ndim == 1 or named.get("axis") in (1, "columns")
        places = iter(places if by_rows else places.T)

    def each(item: Any, /, *more: Any, **named: Any) -> Any:
        if places is not None and not trace.stopped:
            with suppress(Exception):  # if the order is another, the values will show it
                trace.assign(item, next(places))
        outputs.append(output := relaying(trace)(function, item, *more, **named))
        return output

    result = method(each, *more, **named)
    if trace.touches(outputs):
        observe(trace, Seen("apply", rules.for_function(np.array), None, (outputs,), {}), result)
    return result
