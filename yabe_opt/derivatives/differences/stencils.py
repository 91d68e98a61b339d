"""Difference formulas that stay within the bounds and step round undefined points."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ...linalg.matrices import Matrix, entries
from ...linalg.vectors import Array, all_finite
from .colouring import Layout
from .sampling import Sampler

Evaluate = Callable[[Iterable[Array]], Array]  # a row of values for each point

# After a NaN: the multiple of the step to try, and whether it may cross a `keep_feasible` row.
_RETRIES = ((-0.9, False), (0.8, False), (0.002, False), (-0.002, False), (0.004, True))
_CLEARANCE, _INWARD = 2.5, 0.7  # a retry needs this many steps of room, or goes the first way again


def sample(
    evaluate: Evaluate, layout: Layout, x: Array, value: Array, steps: list[Array], which: Array
) -> list[Array]:
    """The change in the function for each set of steps. The steps are rounded in place."""
    tables = []
    for step in steps:
        moved = x + step
        np.subtract(moved, x, out=step)
        tables.append(evaluate(layout.points(x, moved, which.tolist())) - value)
    return tables


def difference(
    sampler: Sampler, layout: Layout, x: Array, value: Array, steps: list[Array]
) -> list[Matrix]:
    """The Jacobian from one set of steps. From two, it and the second derivatives along them."""
    problem = sampler.problem
    tables = sample(sampler.values, layout, x, value, steps, np.arange(layout.count))
    original = steps[0].copy()
    for factor, may_cross in _RETRIES:
        if all(map(all_finite, tables)):
            break
        failed = np.count_nonzero(~np.isfinite(np.hstack(tables)), axis=1) > 0
        reach = factor * original
        inside = (x + _CLEARANCE * reach > problem.lower) & (x + _CLEARANCE * reach < problem.upper)
        reach = np.where(inside, reach, _INWARD * abs(factor) * original)
        redo = failed[layout.colours]
        for multiple, step in enumerate(steps, 1):
            step[redo] = multiple * reach[redo]
        evaluate = sampler.unguarded if may_cross else sampler.values
        again = sample(evaluate, layout, x, value, steps, failed.nonzero()[0])
        for table, rows in zip(tables, again, strict=True):
            table[failed] = rows
    if len(steps) == 1:
        return [layout.unpack(tables[0], _quotient(1.0, steps[0]))]
    a, b = steps
    jacobian, bends = (layout.unpack(tables[0], _quotient(top, a * (b - a))) for top in (b, -2.0))
    for matrix, top in ((jacobian, -a), (bends, 2.0)):
        values = entries(matrix)
        values += entries(layout.unpack(tables[1], _quotient(top, b * (b - a))))
    return [jacobian, bends]


def correct(forward: Matrix, bends: Matrix, step: Array) -> None:
    """Take the error of first order out of a forward difference, in place."""
    values = entries(forward)
    own = step if isinstance(forward, np.ndarray) else step[forward.pattern.indices]
    values -= entries(bends) * (0.5 * own)


def _quotient(top: Array | float, bottom: Array) -> Array:
    """Zero for a variable whose bounds are too close to step between."""
    if np.count_nonzero(bottom) == bottom.size:
        return top / bottom
    return np.divide(top, bottom, out=np.zeros(bottom.size), where=bottom != 0)
