"""Difference formulas that stay within the bounds and step round undefined points."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ...linalg.matrices import Matrix, entries
from ...linalg.vectors import Array, all_finite, scattered
from ...problem.model import Problem
from .colouring import Layout

Evaluate = Callable[[Iterable[Array]], Array]  # a row of values for each point


def fitted_steps(problem: Problem, x: Array, size: Array, count: int) -> list[Array]:
    """One step for each variable, or two: opposite where there is room, else on one side."""
    above, below = problem.upper - x, x - problem.lower
    upward = (above > 3 * size) | (above >= below)
    first = np.minimum(size, np.where(upward, above, below) / 3) * np.where(upward, 1.0, -1.0)
    if count == 1:
        return [first]
    return [first, np.where(np.minimum(above, below) > 3 * size, -first, 2 * first)]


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
    evaluators: tuple[Evaluate, Evaluate],
    problem: Problem,
    layout: Layout,
    x: Array,
    value: Array,
    steps: list[Array],
) -> Matrix:
    """The Jacobian to first order from one set of steps, or to second order from two.

    Groups that meet a NaN try one side, then the other, and last a much shorter step with the
    second evaluator, which may cross a `keep_feasible` row.
    """
    tables = sample(evaluators[0], layout, x, value, steps, np.arange(layout.count))
    original = steps[0].copy()
    for factor, evaluate in ((-0.9, 0), (0.8, 0), (0.002, 0), (-0.002, 0), (0.004, 1)):
        if all(map(all_finite, tables)):
            break
        failed = np.count_nonzero(~np.isfinite(np.hstack(tables)), axis=1) > 0
        reach = factor * original
        inside = (x + 2.5 * reach > problem.lower) & (x + 2.5 * reach < problem.upper)
        reach = np.where(inside, reach, 0.7 * abs(factor) * original)
        redo = failed[layout.colours]
        for multiple, step in enumerate(steps, 1):
            step[redo] = multiple * reach[redo]
        again = sample(evaluators[evaluate], layout, x, value, steps, failed.nonzero()[0])
        for table, rows in zip(tables, again, strict=True):
            table[failed] = rows
    if len(steps) == 1:
        return layout.unpack(tables[0], _quotient(1.0, steps[0]))
    a, b = steps
    jacobian = layout.unpack(tables[0], _quotient(b, a * (b - a)))
    values = entries(jacobian)
    values -= entries(layout.unpack(tables[1], _quotient(a, b * (b - a))))
    return jacobian


def _quotient(top: Array | float, bottom: Array) -> Array:
    """Zero for a variable whose bounds are too close to step between."""
    return np.divide(top, bottom, out=np.zeros(bottom.size), where=bottom != 0)


def probe_line(problem: Problem, x: Array, size: Array, seed: int) -> Array:
    """A direction within the bounds, short in variables near one: functions bend sharply there."""
    room = np.minimum(x - problem.lower, problem.upper - x)
    size = np.where(room > 0, np.minimum(size, 100 * room), 1e-3 * size)
    return problem.moved(x, size * scattered(x.size, 2 + seed)) - x


def measure_noise(
    evaluate: Evaluate, x: Array, value: Array, direction: Array, spacing: float
) -> Array:
    """Estimate each output's noise from fourth differences along a line (Moré and Wild).

    Outputs that do not change at all are rounded more coarsely, and get a wider spacing.
    """
    noise, pending = np.zeros(value.size), np.ones(value.size, dtype=bool)
    while spacing < 0.2 and pending.any():
        # Uneven offsets, since rounding can repeat along even ones.
        offsets = np.array([0.0, 0.13, 0.31, 0.42, 0.59, 0.68, 0.87, 1.0])
        table = np.vstack([value, evaluate(x + t * spacing * direction for t in offsets[1:])])
        table = table - value
        if not all_finite(table):
            break
        cubic = np.linalg.qr(np.vander(offsets, 4))[0]
        rough = np.abs(table - cubic.dot(cubic.T.dot(table))).max(axis=0)
        noise[pending] = 2 * rough[pending]
        pending &= (np.diff(table, axis=0) == 0).sum(axis=0) > 3
        spacing *= 100
    return noise
