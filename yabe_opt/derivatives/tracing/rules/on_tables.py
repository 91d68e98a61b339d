"""pandas: making, reading and writing tables, and the methods that are too common to be probed."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from ..shadows import Trace
from ..tables import is_table, labelled, table_behind
from ..tape import Array
from . import elementwise, reductions
from .common import Rule, as_array, equivalent, numbers, require

_AXES = {"index": 0, "columns": 1}


def _of_places(trace: Trace, value: Any) -> Any:
    """Like the value, with labels if it has them, but of places."""
    if type(value) is dict:
        return {key: _of_places(trace, item) for key, item in value.items()}
    if is_table(value):
        return labelled(value, trace.like(value))
    return 0.0 if isinstance(value, str) else trace.like(value)


def _places_in(table: Any) -> Array:
    """A label that was missing is a constant."""
    return np.nan_to_num(np.array(table, dtype=float))


def indexer_of_places(trace: Trace, container: Any) -> tuple[Any, Any]:
    """A table of places, and what indexes it in the same way as the container does its numbers."""
    table = table_behind(container)
    places = np.zeros(table.shape)
    if (known := trace.of(table)) is not None:  # a write may have added rows or columns
        places[tuple(map(slice, known.shape))] = known
    own = labelled(table, places)
    return own, own if container is table else getattr(own, container.name)


def write(trace: Trace, table: Any, container: Any, key: Any, value: Any) -> Array:
    own, indexer = indexer_of_places(trace, container)
    indexer[key] = _of_places(trace, value)
    return _places_in(own)


def attribute(trace: Trace, result: Any, table: Any, name: str) -> Array:
    require(is_table(table))
    return _places_in(getattr(_of_places(trace, table), name))


def _construct(trace: Trace, result: Any, data: Any, *given: Any, **named: Any) -> Array:
    require(not (isinstance(data, list) and any(is_table(item) for item in data[:1])))
    return _places_in(type(result)(_of_places(trace, data), *given, **named))


def constructor(function: Any) -> Rule | None:
    """The rule for `pandas.Series(...)` and `pandas.DataFrame(...)`."""
    pandas = sys.modules.get("pandas")
    is_one = pandas and (function is pandas.Series or function is pandas.DataFrame)
    return _construct if is_one else None


def _mover(name: str) -> Rule:
    def rule(trace: Trace, result: Any, table: Any, *given: Any, **named: Any) -> Array:
        require(not (trace.touches(given) or trace.touches(named) or "fill_value" in named))
        return _places_in(getattr(_of_places(trace, table), name)(*given, **named))

    return rule


def _reduction(name: str) -> Rule:
    """pandas reduces over the rows, skips NaN, and its variance is the sample's."""

    def rule(trace: Trace, result: Any, table: Any, axis: Any = 0, **named: Any) -> Any:
        require(named.keys() <= {"ddof", "skipna"} and named.get("skipna", True))
        more = {"ddof": named.get("ddof", 1)} if name in ("var", "std") else {}
        function = getattr(np, "nan" * bool(np.isnan(numbers(table)).any()) + name)
        values = as_array(trace, table)
        return reductions.RULES[function](trace, result, values, _AXES.get(axis, axis), **more)

    return rule


def _running(ufunc: np.ufunc, neutral: float) -> Rule:
    def skipping(x: Array, axis: int) -> Array:
        gaps = np.isnan(x)
        return np.where(gaps, np.nan, ufunc.accumulate(np.where(gaps, neutral, x), axis))

    def rule(trace: Trace, result: Any, table: Any, axis: Any = 0) -> Array:
        return equivalent(trace, result, skipping, as_array(trace, table), _AXES.get(axis, axis))

    return rule


def _quantile(trace: Trace, result: Any, table: Any, q: Any = 0.5) -> Array:
    return equivalent(trace, result, np.nanquantile, as_array(trace, table), q, 0)


def _like_numpy(function: Any) -> Rule:
    def rule(trace: Trace, result: Any, table: Any) -> Array:
        return equivalent(trace, result, function, as_array(trace, table))

    return rule


_ARITHMETIC = {
    "add": np.add, "sub": np.subtract, "subtract": np.subtract, "mul": np.multiply,
    "multiply": np.multiply, "div": np.divide, "divide": np.divide, "pow": np.power,
    "abs": np.absolute,
}  # fmt: skip
_MOVERS = ("shift", "transpose", "head", "tail", "reindex", "copy", "to_numpy", "item", "to_frame")

METHODS: dict[str, Rule] = {
    **{name: elementwise.on_table(elementwise.RULES[f]) for name, f in _ARITHMETIC.items()},
    **{name: _mover(name) for name in _MOVERS},
    **{name: _reduction(name) for name in ("sum", "mean", "prod", "max", "min", "var", "std")},
    "cumsum": _running(np.add, 0.0),
    "cumprod": _running(np.multiply, 1.0),
    "cummax": _running(np.maximum, -np.inf),
    "cummin": _running(np.minimum, np.inf),
    "clip": elementwise.clip_table,
    "quantile": _quantile,
    "median": _quantile,
    "cov": _like_numpy(lambda x: np.cov(x, rowvar=False)),
    "corr": _like_numpy(lambda x: np.corrcoef(x, rowvar=False)),
}
