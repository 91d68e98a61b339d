"""Sums, products, extremes, norms and the like, over some axes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import linalg, special

from ....linalg.vectors import TINY
from ..shadows import Trace
from ..tables import is_table
from ..tape import Array, Pulled
from . import ordering
from .common import Rule, as_array, equivalent, note, numbers, require

Axes = tuple[int, ...]
# Given the axes and the divisor: the function of x, which keeps its axes, and its derivative.
Reduction = Callable[[Axes, int], tuple[Any, Any]]

_UNSET = signature(np.sum).parameters["where"].default


def _along(function: Any, axes: Axes, **named: Any) -> Any:
    return partial(function, axis=axes, keepdims=True, **named)


def _sum(axes: Axes, count: int) -> tuple[Any, Any]:
    return _along(np.add.reduce, axes), 1.0


def _mean(axes: Axes, count: int) -> tuple[Any, Any]:
    return lambda x: np.add.reduce(x, axes, keepdims=True) / count, 1 / count


def _product(axes: Axes, count: int) -> tuple[Any, Any]:
    def of_the_others(x: Array, y: Array) -> Array:
        """Also where one entry is zero."""
        zero = x == 0
        nonzero, zeros = np.where(zero, 1.0, x), zero.sum(axes, keepdims=True)
        return np.where(zeros - zero == 0, nonzero.prod(axes, keepdims=True) / nonzero, 0.0)

    return _along(np.multiply.reduce, axes), of_the_others


def _attaining(axes: Axes, x: Array, y: Array) -> Array:
    return (x == y) / np.maximum((x == y).sum(axes, keepdims=True), 1)


def _extreme(ufunc: np.ufunc, axes: Axes, count: int) -> tuple[Any, Any]:
    return _along(ufunc.reduce, axes), partial(_attaining, axes)


def _variance(axes: Axes, count: int) -> tuple[Any, Any]:
    def centred(x: Array) -> Array:
        total = np.add.reduce(x, axes, keepdims=True)
        return x - total / (x.size // total.size)

    def variance(x: Array) -> Array:
        return np.add.reduce(np.square(centred(x)), axes, keepdims=True) / count

    return variance, lambda x, y: 2 / count * centred(x)


def _deviation(axes: Axes, count: int) -> tuple[Any, Any]:
    variance, slope = _variance(axes, count)
    return lambda x: np.sqrt(variance(x)), lambda x, y: slope(x, y) * np.where(y > 0, 0.5 / y, 0.0)


def _log_sum_exp(axes: Axes, count: int) -> tuple[Any, Any]:
    def forward(x: Array) -> Array:
        top = np.maximum.reduce(x, axes, keepdims=True)
        top = np.where(np.isfinite(top), top, 0.0)
        return top + np.log(np.add.reduce(np.exp(x - top), axes, keepdims=True))

    return forward, lambda x, y: np.exp(x - y)


REDUCTIONS: dict[Any, Reduction] = {
    np.sum: _sum, np.mean: _mean, np.prod: _product, np.var: _variance, np.std: _deviation,
    **dict.fromkeys((np.max, np.amax), partial(_extreme, np.maximum)),
    **dict.fromkeys((np.min, np.amin), partial(_extreme, np.minimum)),
    np.nanmax: partial(_extreme, np.fmax), np.nanmin: partial(_extreme, np.fmin),
    special.logsumexp: _log_sum_exp,
}  # fmt: skip


def _reduced(trace: Trace, a: Any, axis: Any, reduction: Reduction, ddof: int = 0) -> Array:
    shape = np.shape(a)
    axes = tuple(range(len(shape))) if axis is None else normalize_axis_tuple(axis, len(shape))
    forward, derivative = reduction(axes, math.prod(shape[k] for k in axes) - ddof)
    kept = tuple(1 if k in axes else size for k, size in enumerate(shape))
    return note(trace, forward, (a,), (derivative,), kept)


def _rule(function: Any) -> Rule:
    reduction = REDUCTIONS[function]

    def rule(
        trace: Trace, result: Any, a: Any, axis: Any = None, dtype: Any = None, out: Any = None,
        *, keepdims: Any = False, ddof: int = 0, initial: Any = _UNSET, where: Any = _UNSET,
    ) -> Any:  # fmt: skip
        require(dtype is None or np.dtype(dtype) == float)
        if is_table(a):  # numpy passes the call on to pandas, which skips NaN
            axis = None if np.ndim(result) == 0 else axis or 0
            if np.isnan(numbers(a)).any() and function in _SKIPPING:
                return _SKIPPING[function](trace, result, a, axis, ddof=ddof)
        if initial is _UNSET and (where is _UNSET or where is True):
            return _reduced(trace, a, axis, reduction, ddof)
        partly = _PARTLY[function], a, axis, True if where is _UNSET else where
        return equivalent(trace, result, *partly, *(() if initial is _UNSET else (initial,)))

    return rule


# Over the entries that are kept, from an initial value.
_PARTLY: dict[Any, Any] = {
    np.sum: lambda x, axis, kept, first=0.0: np.where(kept, x, 0.0).sum(axis) + first,
    np.prod: lambda x, axis, kept, first=1.0: np.where(kept, x, 1.0).prod(axis) * first,
    np.max: lambda x, axis, kept, first: np.maximum(np.max(np.where(kept, x, first), axis), first),
    np.min: lambda x, axis, kept, first: np.minimum(np.min(np.where(kept, x, first), axis), first),
    np.mean: lambda x, axis, kept: _mean_of_some(x, axis, kept),
}


def _mean_of_some(x: Array, axis: Any, kept: Any, ddof: int = 0) -> Array:
    count = np.broadcast_to(kept, np.shape(x)).sum(axis, keepdims=True) - ddof
    return np.where(kept, x, 0.0).sum(axis, keepdims=True) / count


def _variance_of_some(x: Array, axis: Any, kept: Any, ddof: int) -> Array:
    return _mean_of_some((x - _mean_of_some(x, axis, kept)) ** 2, axis, kept, ddof)


def _skipping(function: Callable[..., Array]) -> Rule:
    def rule(
        trace: Trace, result: Any, a: Any, axis: Any = None, *, ddof: int = 0, keepdims: Any = False
    ) -> Array:
        x = as_array(trace, a)
        return equivalent(trace, result, function, x, axis, ~np.isnan(x), ddof)

    return rule


_SKIPPING = {
    np.sum: _skipping(lambda x, axis, kept, ddof: _PARTLY[np.sum](x, axis, kept)),
    np.prod: _skipping(lambda x, axis, kept, ddof: _PARTLY[np.prod](x, axis, kept)),
    np.mean: _skipping(lambda x, axis, kept, ddof: _mean_of_some(x, axis, kept)),
    np.var: _skipping(_variance_of_some),
    np.std: _skipping(lambda *given: np.sqrt(_variance_of_some(*given))),
    np.max: _skipping(lambda x, axis, kept, ddof: np.nanmax(x, axis)),
    np.min: _skipping(lambda x, axis, kept, ddof: np.nanmin(x, axis)),
}


def _weighted_log_sum_exp(a: Array, b: Array, axis: Any) -> Array:
    top = np.max(a, axis, keepdims=True)
    return top + np.log(np.sum(b * np.exp(a - top), axis, keepdims=True))


def _logsumexp(
    trace: Trace, result: Any, a: Any, axis: Any = None, b: Any = None, keepdims: Any = False
) -> Any:
    if b is None:
        return _reduced(trace, a, axis, _log_sum_exp)
    return equivalent(
        trace, result, _weighted_log_sum_exp, *(as_array(trace, v) for v in (a, b)), axis
    )


def _norm(
    trace: Trace, result: Any, x: Any, ord: Any = None, axis: Any = None, keepdims: Any = False
) -> Any:
    along_vectors = np.ndim(x) == 1 or isinstance(axis, int)
    power = 2 if ord in (None, "fro") else ord
    require(power != 0 and (along_vectors or ord in (None, "fro")))

    def reduction(axes: Axes, count: int) -> tuple[Any, Any]:
        def slope(x: Array, y: Array) -> Array:
            if math.isinf(power):
                return np.sign(x) * _attaining(axes, np.abs(x), y)
            return np.where(y > 0, np.sign(x) * (np.abs(x) / y) ** (power - 1), 0.0)

        if power != 2:
            return _along(np.linalg.norm, axes, ord=power), slope
        total = _along(np.add.reduce, axes)
        return lambda x: np.sqrt(total(x * x)), lambda x, y: x / (y + TINY)

    return _reduced(trace, x, axis, reduction)


def _backwards_sum(values: Array, axis: int) -> Array:
    backwards = (slice(None),) * (axis % values.ndim) + (slice(None, None, -1),)
    return values[backwards].cumsum(axis)[backwards]


def _cumsum(trace: Trace, result: Any, a: Any, axis: int | None = None, **unused: Any) -> Any:
    require(not is_table(a) or np.isfinite(numbers(a)).all())
    derivative = Pulled(lambda g, x, y: _backwards_sum(g, axis or 0))
    shape = (np.size(a),) if axis is None else np.shape(a)
    return note(trace, lambda x: x.cumsum(axis), (a,), (derivative,), shape)


def _cumprod(trace: Trace, result: Any, a: Any, axis: int | None = None, **unused: Any) -> Any:
    require(not is_table(a) or np.isfinite(numbers(a)).all())
    along = axis or 0

    def pull(g: Array, x: Array, y: Array) -> Array:
        x = x.reshape(y.shape)
        if x.all():
            return _backwards_sum(g * y, along) / x
        # Only the first zero along the axis has a derivative, and nothing after it has.
        first = (x == 0) & ((x == 0).cumsum(along) == 1)
        without = np.where(first, 1.0, x).cumprod(along)
        usual = _backwards_sum(g * y, along) / np.where(x == 0, 1.0, x)
        return np.where(first, _backwards_sum(g * without, along), usual)

    shape = (np.size(a),) if axis is None else np.shape(a)
    return note(trace, lambda x: x.cumprod(axis), (a,), (Pulled(pull),), shape)


def _log_shares(x: Array, axis: Any) -> Array:
    return x - special.logsumexp(x, axis, keepdims=True)


def _softmax(trace: Trace, result: Any, x: Any, axis: Any = None) -> Any:
    def forward(x: Array) -> Array:
        powers = np.exp(x - x.max(axis, keepdims=True))
        return powers / powers.sum(axis, keepdims=True)

    derivative = Pulled(lambda g, x, y: y * (g - (g * y).sum(axis, keepdims=True)))
    return note(trace, forward, (x,), (derivative,), np.shape(x))


def _log_softmax(trace: Trace, result: Any, x: Any, axis: Any = None) -> Any:
    return equivalent(trace, result, _log_shares, as_array(trace, x), axis)


def _trace(trace: Trace, result: Any, a: Any, *given: Any, **named: Any) -> Any:
    return _reduced(trace, as_array(trace, a).diagonal(*given, **named), -1, _sum)


def _of_items(reduction: Reduction) -> Rule:
    """For `sum` and the like, whose items may broadcast against each other."""

    def rule(trace: Trace, result: Any, items: list[Any]) -> Array:
        if shape := np.shape(result):
            tables = [item for item in items if is_table(item)]
            require(all(table.index.equals(result.index) for table in tables))
            items = [np.broadcast_to(as_array(trace, item), shape) for item in items]
        return _reduced(trace, items, 0, reduction)

    return rule


_REDUCED_BY = {
    np.add: np.sum, np.multiply: np.prod, np.maximum: np.max, np.minimum: np.min,
    np.fmax: np.nanmax, np.fmin: np.nanmin, np.logaddexp: special.logsumexp,
}  # fmt: skip


def ufunc_reduce(
    trace: Trace, result: Any, ufunc: Any, a: Any, axis: Any = 0, *given: Any, **named: Any
) -> Any:
    more = dict(zip(("dtype", "out", "keepdims", "initial", "where"), given, strict=False))
    return _rule(_REDUCED_BY[ufunc])(trace, result, a, axis, **more, **named)


def ufunc_accumulate(
    trace: Trace, result: Any, ufunc: Any, a: Any, axis: int = 0, **unused: Any
) -> Any:
    if ufunc in (np.add, np.multiply):
        return (_cumsum if ufunc is np.add else _cumprod)(trace, result, a, axis)
    require(ufunc in (np.maximum, np.minimum, np.fmax, np.fmin))
    return ordering.running_extreme(trace, ufunc, a, axis)


RULES: dict[Any, Rule] = {
    **{function: _rule(function) for function in REDUCTIONS},
    **{
        getattr(np, f"nan{f.__name__}"): _SKIPPING[f]
        for f in (np.sum, np.prod, np.mean, np.var, np.std)
    },
    special.logsumexp: _logsumexp,
    np.linalg.norm: _norm,
    linalg.norm: _norm,
    np.cumsum: _cumsum,
    np.cumprod: _cumprod,
    np.trace: _trace,
    special.softmax: _softmax,
    special.log_softmax: _log_softmax,
    sum: _of_items(_sum),
    math.fsum: _of_items(_sum),
    math.prod: _of_items(_product),
}
