"""Compare the results of several starts."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from ..linalg.vectors import TINY, Array
from .result import required_memory

# Two answers are one minimum within the first of these shares of the variables' sizes. A flat
# minimum is found less exactly, so the second is enough if the values agree to the third.
_NEAR, _NEAR_IF_LEVEL, _LEVEL = 1e-3, 0.05, 1e-6
_FEASIBLE = 1e-6


def _value(result: OptimizeResult) -> float:
    return float(np.nan_to_num(result.get("cost", result.fun), nan=np.inf))


def best_of(results: list[OptimizeResult]) -> OptimizeResult:
    """The lowest success; or else the lowest feasible failure, or the least violating one."""

    def rank(result: OptimizeResult) -> tuple[bool, float, float]:
        violation = 0.0 if result.success else np.nan_to_num(result.maxcv, nan=np.inf)
        return not result.success, max(violation, _FEASIBLE), _value(result)

    return min(results, key=rank)


def distinct_minima(results: list[OptimizeResult], spread: Array) -> list[OptimizeResult]:
    """Of the successes, lowest first. `spread` is that of the starts, in each variable."""
    minima: list[OptimizeResult] = []
    for result in sorted((own for own in results if own.success), key=_value):
        memory = required_memory(result)
        sizes = np.maximum(np.abs(result.x), memory.scale)
        sizes = np.where(spread, np.minimum(sizes, spread), sizes)
        level = _LEVEL * max(abs(_value(result)), min(1 / memory.objective_scale, 1.0))
        for minimum in minima:
            distance = np.max(np.abs(result.x - minimum.x) / (sizes + TINY))
            is_level = _value(result) - _value(minimum) <= level
            if distance <= (_NEAR_IF_LEVEL if is_level else _NEAR):
                minimum.count += 1
                break
        else:
            values = {name: result[name] for name in ("fun", "cost") if name in result}
            minima.append(OptimizeResult(x=result.x.copy(), **values, count=1))
    return minima
