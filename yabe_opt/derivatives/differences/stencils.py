"""Difference formulas that stay within the bounds and step round undefined points.

One step for each variable gives the Jacobian to first order. Two give the parabola through three
values: the Jacobian to second order, and the second derivatives along the axes.
"""

from __future__ import annotations

import numpy as np

from ...linalg.matrices import Matrix, entries
from ...linalg.vectors import Array, all_finite
from ...problem.evaluator import Evaluator
from .colouring import Layout

# After a NaN: the multiple of the step to try, and whether `keep_feasible` still holds it back.
_SHORT = 0.002
_RETRIES = ((-1.0, True), (_SHORT, True), (-_SHORT, True), (_SHORT, False))


def sample(
    evaluator: Evaluator, layout: Layout, x: Array, value: Array, steps: list[Array],
    groups: range | list[int], guarded: bool = True,
) -> list[Array]:  # fmt: skip
    """The change in the functions for each set of steps. The steps are rounded in place."""
    tables = []
    for step in steps:
        moved = x + step
        np.subtract(moved, x, out=step)
        tables.append(evaluator.table(layout.points(x, moved, groups), guarded) - value)
    return tables


def difference(
    evaluator: Evaluator, layout: Layout, x: Array, value: Array, steps: list[Array]
) -> list[Matrix]:
    """The Jacobian from one set of steps. From two, it and the second derivatives along them."""
    tables = sample(evaluator, layout, x, value, steps, range(layout.count))
    if not all(map(all_finite, tables)):
        _retry(evaluator, layout, x, value, steps, tables)
    if len(steps) == 1:
        return [layout.unpack(tables[0], _reciprocal(steps[0]))]
    a, b = steps
    jacobian, other = (layout.unpack(*pair) for pair in zip(tables, map(_reciprocal, steps)))  # noqa: B905
    second = layout.with_entries(entries(other) - entries(jacobian), 2 * _reciprocal(b - a))
    entries(jacobian)[...] -= entries(layout.with_entries(entries(second), 0.5 * a))
    return [jacobian, second]


def _retry(
    evaluator: Evaluator, layout: Layout, x: Array, value: Array, steps: list[Array],
    tables: list[Array],
) -> None:  # fmt: skip
    """Replace the steps that met a NaN, and their rows of the tables."""
    problem, original = evaluator.problem, steps[0].copy()
    retries = ((1.0, True), *_RETRIES) if len(steps) > 1 else _RETRIES  # both on one side first
    for factor, guarded in retries:
        failed = ~np.isfinite(np.hstack(tables)).all(axis=1)
        if not failed.any():
            return
        furthest = problem.moved(x, len(steps) * factor * original) - x
        redo = failed[layout.colours]
        for multiple, step in enumerate(steps, 1):
            step[redo] = furthest[redo] * (multiple / len(steps))
        again = sample(evaluator, layout, x, value, steps, failed.nonzero()[0].tolist(), guarded)
        for table, rows in zip(tables, again, strict=True):
            table[failed] = rows


def _reciprocal(steps: Array) -> Array:
    """Zero for a variable whose bounds are too close to step between."""
    if np.count_nonzero(steps) == steps.size:
        return 1 / steps
    return np.divide(1.0, steps, out=np.zeros(steps.size), where=steps != 0)
