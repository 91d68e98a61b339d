"""Iterating over an array makes new scalars inside compiled code. These give them their places."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .shadows import Trace, is_table


def watched(trace: Trace, values: Any) -> Any:
    """An iterator in place of a vector that depends on x. Anything else is left as it is."""
    if getattr(values, "ndim", 0) != 1 or not (type(values) is np.ndarray or is_table(values)):
        return values
    places = trace.of(values)
    return values if places is None else _items(trace, values, places)


def _items(trace: Trace, values: Any, places: np.ndarray) -> Iterator[Any]:
    for index, item in enumerate(values):
        if isinstance(item, float) and not trace.stopped:
            trace.places[id(item)] = int(places.item(index))
            trace.alive.append(item)
        yield item


# Functions that return some of the items, or pass them on, as they are.
CONSUMERS = frozenset(
    map(
        id,
        (
            list, tuple, iter, zip, enumerate, sorted, filter, min, max, itertools.chain,
            itertools.product, itertools.combinations, itertools.pairwise, itertools.islice,
            itertools.zip_longest,
        ),
    )
)  # fmt: skip
# Functions of one iterable, whose rules need all its items afterwards.
COLLECTORS = frozenset(map(id, (sum, math.fsum, math.prod)))


def consuming(trace: Trace, function: Callable[..., Any], arguments: Any) -> Callable[..., Any]:
    """The function, such that it gets iterators in place of these arguments' vectors."""
    if all(trace.of(argument) is None for argument in arguments):
        return function
    if function in (min, max) and len(arguments) > 1:  # these are compared, not iterated over
        return function
    return lambda *given, **named: function(*(watched(trace, item) for item in given), **named)
