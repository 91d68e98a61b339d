"""What the rules share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from ..shadows import Trace
from ..tape import Array, Pull

Rule: TypeAlias = Callable[..., Any]

_WORTH_COPYING = 10_000  # entries; a larger constant is taken to stay as it is during a call


def numbers(value: Any) -> Array:
    """The value as an array of floats, which may be the user's own."""
    array = np.asarray(value)
    require(array.dtype.kind != "c" and not isinstance(value, np.ma.MaskedArray | np.matrix))
    return array.astype(float, copy=False)


def held(trace: Trace, value: Any) -> Array:
    """`numbers` for use in the sweep, by when the user may have overwritten the array."""
    array = numbers(value)
    return array if array.size > _WORTH_COPYING and not trace.touches(value) else array.copy()


def pulled_from(trace: Trace, result: Any, pulls: Iterable[tuple[Any, Pull]]) -> Any:
    """New places for the result, given each operand with the map from its adjoint to theirs."""
    shape = np.shape(result)
    start, places = trace.tape.block(shape)
    for operand, pull in pulls:
        parents = trace.operand(operand)
        if parents is not None:
            trace.tape.link(start, shape, parents, pull=pull)
    return places


def require(covered: Any) -> None:
    if not covered:
        raise NotImplementedError
