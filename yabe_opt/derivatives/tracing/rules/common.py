"""What the rules share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from ..following import relaying
from ..shadows import ACTIVE, Trace
from ..tape import Array, Derivative, Operand, Shape

Rule: TypeAlias = Callable[..., Any]

_SAME = 1e-9  # of the largest entry: how far an equivalent's result may be from the call's


def numbers(value: Any) -> Array:
    """The value as an array of floats, which may be the user's own."""
    array = np.asarray(value)
    require(array.dtype.kind != "c" and not isinstance(value, np.ma.MaskedArray))
    return array.astype(float, copy=False)


def as_array(trace: Trace, value: Any) -> Array:
    """`numbers` with the value's places, so that its views have them too."""
    if type(value) is np.ndarray and value.dtype == float:
        return value
    array = np.array(numbers(value))
    if trace.touches(value):
        trace.assign(array, trace.like(value))
    return array


def operand(trace: Trace, value: Any) -> Operand | Array:
    """Where a replay finds the value: on the tape, or in an array that stays as it is."""
    if isinstance(value, Operand):
        return value
    if isinstance(value, float):
        return Operand((), place) if (place := trace.of(value)) else np.array(value)
    places = np.asarray(trace.like(value)) if trace.touches(value) else trace.mask(value)
    if places is None or not (places.size and (places.item(0) or places.any())):
        return trace.kept(numbers(value))
    return trace.tape.operand(places, lambda: numbers(value))


def note(
    trace: Trace, forward: Any, operands: Any, derivatives: Iterable[Derivative], shape: Shape
) -> Array:
    """New places for `forward(*operands)`, given its derivative by each operand."""
    return trace.tape.operation(forward, [operand(trace, v) for v in operands], derivatives, shape)


def equivalent(trace: Trace, result: Any, function: Callable[..., Any], *arguments: Any) -> Array:
    """The places of the same result, as a function that can be followed computes it."""
    ACTIVE.set(trace)  # a rule has a context of its own
    losses, made = trace.losses, relaying(trace)(function, *arguments)
    own, true = numbers(made).reshape(np.shape(result)), numbers(result)
    allowed = _SAME * np.abs(true[np.isfinite(true)]).max(initial=0.0)
    require(trace.losses == losses and np.allclose(own, true, 0.0, allowed, equal_nan=True))
    return np.array(trace.like(made))


def require(covered: Any) -> None:
    if not covered:
        raise NotImplementedError
