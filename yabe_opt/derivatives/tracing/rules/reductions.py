"""Sums, products, extremes, norms and the like, over some axes."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import linalg, special

from ..shadows import Trace
from ..tape import Array
from .common import Rule, held, numbers, pulled_from, require

Axes = tuple[int, ...]
Weights = Callable[..., Any]  # from x, the result with its axes kept, the axes and the divisor


def _of_the_others(x: Array, y: Array, axes: Axes, count: int) -> Array:
    """The product of all the other entries, also where one is zero."""
    zero = x == 0
    nonzero, zeros = np.where(zero, 1.0, x), zero.sum(axes, keepdims=True)
    return np.where(zeros - zero == 0, nonzero.prod(axes, keepdims=True) / nonzero, 0.0)


def _attaining(x: Array, y: Array, axes: Axes, count: int) -> Array:
    return (x == y) / (x == y).sum(axes, keepdims=True)


def _centred(x: Array, axes: Axes) -> Array:
    return x - x.mean(axes, keepdims=True)


WEIGHTS: dict[Any, Weights] = {
    np.sum: lambda x, y, axes, count: 1.0,
    np.nansum: lambda x, y, axes, count: x == x,
    np.mean: lambda x, y, axes, count: 1 / count,
    np.prod: _of_the_others,
    **dict.fromkeys((np.max, np.amax, np.min, np.amin, np.nanmax, np.nanmin), _attaining),
    np.var: lambda x, y, axes, count: 2 / count * _centred(x, axes),
    np.std: lambda x, y, axes, count: np.where(y > 0, _centred(x, axes) / (count * y), 0.0),
    special.logsumexp: lambda x, y, axes, count: np.exp(x - y),
}


def _reduced(trace: Trace, result: Any, a: Any, axis: Any, weights: Weights, ddof: int = 0) -> Any:
    x = numbers(a)
    axes = tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)
    kept = tuple(1 if k in axes else size for k, size in enumerate(x.shape))
    y = numbers(result)
    start, places = trace.tape.block(y.shape)
    count = math.prod(x.shape[k] for k in axes) - ddof
    trace.tape.link(start, kept, trace.like(a), weights(x, y.reshape(kept), axes, count))
    return places


def _rule(weights: Weights) -> Rule:
    def rule(
        trace: Trace, result: Any, a: Any, axis: Any = None, dtype: Any = None, out: Any = None,
        *, keepdims: Any = False, ddof: int = 0, initial: Any = None,
    ) -> Any:  # fmt: skip
        require(dtype is None or np.dtype(dtype) == float)
        require(initial is None or weights is WEIGHTS[np.sum])
        return _reduced(trace, result, a, axis, weights, ddof)

    return rule


def _norm(
    trace: Trace, result: Any, x: Any, ord: Any = None, axis: Any = None, keepdims: Any = False
) -> Any:
    along_vectors = np.ndim(x) == 1 or isinstance(axis, int)
    require(along_vectors or ord in (None, "fro"))
    power = 2 if ord in (None, "fro") else ord

    def weights(x: Array, y: Array, axes: Axes, count: int) -> Array:
        if math.isinf(power):
            return np.sign(x) * _attaining(np.abs(x), y, axes, count)
        share = x / y if power == 2 else np.sign(x) * (np.abs(x) / y) ** (power - 1)
        return np.where(y > 0, share, 0.0)

    require(power != 0)
    return _reduced(trace, result, x, axis, weights)


def _backwards_sum(values: Array, axis: int) -> Array:
    return np.flip(np.flip(values, axis).cumsum(axis), axis)


def _cumsum(trace: Trace, result: Any, a: Any, axis: int | None = None, **unused: Any) -> Any:
    return pulled_from(trace, result, [(a, lambda g: _backwards_sum(g, axis or 0))])


def _cumprod(trace: Trace, result: Any, a: Any, axis: int | None = None, **unused: Any) -> Any:
    y, along = numbers(result).copy(), axis or 0
    x = held(trace, a).reshape(y.shape)
    # Only the first zero along the axis has a derivative, and nothing after it has.
    first = (x == 0) & ((x == 0).cumsum(along) == 1)
    without = np.where(first, 1.0, x).cumprod(along)

    def pull(g: Array) -> Array:
        usual = _backwards_sum(g * y, along) / np.where(x == 0, 1.0, x)
        return np.where(first, _backwards_sum(g * without, along), usual)

    return pulled_from(trace, result, [(a, pull)])


def _softmax(trace: Trace, result: Any, x: Any, axis: Any = None) -> Any:
    y = numbers(result).copy()
    return pulled_from(trace, result, [(x, lambda g: y * (g - (g * y).sum(axis, keepdims=True)))])


def _log_softmax(trace: Trace, result: Any, x: Any, axis: Any = None) -> Any:
    shares = np.exp(numbers(result))
    return pulled_from(trace, result, [(x, lambda g: g - shares * g.sum(axis, keepdims=True))])


def _trace(trace: Trace, result: Any, a: Any, *given: Any, **named: Any) -> Any:
    start, places = trace.tape.block(np.shape(result))
    diagonal = np.asarray(trace.like(a)).diagonal(*given, **named)
    trace.tape.link(start, (*np.shape(result), 1), diagonal, 1.0)
    return places


def _builtin_sum(trace: Trace, result: Any, items: Any) -> Any:
    shape = np.shape(result)
    start, places = trace.tape.block(shape)
    parts = [trace.like(item) for item in items]
    for parents in parts if shape else [parts]:
        trace.tape.link(start, shape, parents, 1.0)
    return places


def _builtin_product(trace: Trace, result: Any, items: Any) -> Any:
    return _reduced(trace, result, items, None, _of_the_others)


_REDUCED_BY = {np.add: np.sum, np.multiply: np.prod, np.maximum: np.max, np.minimum: np.min}


def ufunc_reduce(
    trace: Trace, result: Any, ufunc: Any, a: Any, axis: Any = 0, *given: Any, **named: Any
) -> Any:
    require(not any(given) and named.pop("where", True) is True)
    return RULES[_REDUCED_BY[ufunc]](trace, result, a, axis, **named)


def ufunc_accumulate(
    trace: Trace, result: Any, ufunc: Any, a: Any, axis: int = 0, **unused: Any
) -> Any:
    if ufunc in (np.add, np.multiply):
        return (_cumsum if ufunc is np.add else _cumprod)(trace, result, a, axis)
    require(ufunc in (np.maximum, np.minimum))
    x = numbers(a)
    positions = np.indices(x.shape)[axis]
    latest = np.maximum.accumulate(np.where(x == numbers(result), positions, 0), axis)
    return np.take_along_axis(np.asarray(trace.like(a)), latest, axis)


def on_table(name: str, rule: Rule) -> Rule:
    """pandas reduces over the rows by default, and its variance is the sample's."""

    def method(trace: Trace, result: Any, table: Any, axis: Any = 0, **named: Any) -> Any:
        require(np.isfinite(numbers(table)).all() and named.keys() <= {"ddof", "skipna"})
        more = {"ddof": named.get("ddof", 1)} if name in ("var", "std") else {}
        return rule(trace, result, table, {"index": 0, "columns": 1}.get(axis, axis), **more)

    return method


RULES: dict[Any, Rule] = {
    **{function: _rule(weights) for function, weights in WEIGHTS.items()},
    np.linalg.norm: _norm,
    linalg.norm: _norm,
    np.cumsum: _cumsum,
    np.cumprod: _cumprod,
    np.trace: _trace,
    special.softmax: _softmax,
    special.log_softmax: _log_softmax,
    sum: _builtin_sum,
    math.fsum: _builtin_sum,
    math.prod: _builtin_product,
}
