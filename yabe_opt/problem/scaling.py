"""Choose factors, all powers of two, that give the objective and the rows ordinary slopes."""

from __future__ import annotations

from dataclasses import dataclass
from math import log2

import numpy as np

from ..linalg.matrices import Matrix, magnitudes, row_maxima
from ..linalg.vectors import Array, clip, largest, norm_inf, scattered
from .model import Problem

# The slopes that scaling aims at. Without the safeguard `unit_free_scaling`, any within these
# ranges is left alone, so that a paper's iterations can be followed in the user's numbers.
_OBJECTIVE_SLOPE, _OBJECTIVE_RANGE = 4.0, (1.0, 8.0)
ROW_SLOPE, _ROW_RANGE = 8.0, (1 / 8, 64.0)
_SHORT_WAY = 0.12  # of a unit: how far off the gradient is taken, where it nearly vanishes
_STEEPEST = 1e9  # times a function's slope or value: the most that a surveyed bend counts as
_UNRESOLVED = 1e-12  # of the objective: its values cannot confirm a gentler slope
# A slope, in values, that may be due to the point; and the step that tests it.
_FLAT, _ASIDE = 1e-3, 0.1


@dataclass
class Scaling:
    """x = variables * scaled x; scaled f = objective * f; scaled c = rows * c. None is 1."""

    variables: Array | None
    objective: float
    rows: Array | None


def power_of_two(size: Array | float) -> Array:
    return np.exp2(np.rint(np.log2(size)))


def ordinary_rows(rows: Array | None) -> Array | None:
    """Factors that leave the user's rows as they are, unless these show extreme slopes."""
    return (
        None
        if rows is None
        else power_of_two(clip(ROW_SLOPE / rows, *_ROW_RANGE) * rows / ROW_SLOPE)
    )


class Slopes:
    """How much each function changes over one unit of a variable, at one point."""

    def __init__(
        self, problem: Problem, x: Array, f: float, c: Array, gradient: Array, blocks: list[Matrix]
    ) -> None:
        self.problem, self.x, self.f, self.c = problem, x, f, c
        self.gradient, self.blocks = gradient, blocks
        self.pull = np.where(problem.free, np.abs(gradient) * problem.typical, 0.0)
        self.slope = largest(self.pull)
        maxima = [row_maxima(block, problem.typical) for block in blocks]
        self.row_slopes = maxima[0] if len(maxima) == 1 else np.concatenate([np.empty(0), *maxima])

    def targets(self) -> Array:
        """How far each row is from its nearest limit."""
        problem = self.problem
        return np.minimum(np.abs(self.c - problem.row_lower), np.abs(self.c - problem.row_upper))

    def row_sizes(self, scaling: Scaling) -> Array:
        """The size of each row's terms, and no less than its slope."""
        terms = [magnitudes(block).dot(np.abs(self.x)) for block in self.blocks]
        slopes = 1.0 if scaling.rows is None else 1 / scaling.rows
        return np.concatenate([self.c[:0], *terms]) + np.abs(self.c) + slopes

    def scaling(self, curvatures: Array, unit_free: bool) -> Scaling:
        """Factors that bring each function's gradient to size, given their curvatures.

        Near a solution the gradient vanishes, so it counts as no less than it is a short way off.
        """
        slopes, values = (
            np.append(self.slope, self.row_slopes),
            np.append(abs(self.f), self.targets()),
        )
        steepest = _STEEPEST * np.maximum(slopes, values)  # beyond this, the survey met a wall
        slopes = np.maximum(
            slopes, np.minimum(_SHORT_WAY * curvatures, np.where(steepest > 0, steepest, np.inf))
        )
        flat = slopes <= _FLAT * values
        if np.count_nonzero(flat):
            slopes = np.where(flat, np.maximum(slopes, self._aside()), slopes)
        slope, row_slopes = slopes.item(0), slopes[1:]
        slope = max(slope, _UNRESOLVED * abs(self.f))
        objective, typical = 1.0, self.problem.typical
        if slope > 1e-200:
            aim = _OBJECTIVE_SLOPE if unit_free else clip(slope, *_OBJECTIVE_RANGE)
            objective = 2.0 ** round(log2(aim / slope))
        if not unit_free:  # a row far from its limit is steep by the time that it gets there
            row_slopes = np.maximum(row_slopes, np.nan_to_num(values[1:], posinf=0.0))
        row_slopes = np.where(row_slopes > 1e-200, row_slopes, 1.0)
        rows = power_of_two(
            (ROW_SLOPE if unit_free else clip(row_slopes, *_ROW_RANGE)) / row_slopes
        )
        return Scaling(
            typical.copy() if norm_inf(typical - 1.0) else None,
            objective,
            rows if norm_inf(rows - 1.0) else None,
        )

    def _aside(self) -> Array:
        """Each function's slope as a longer step shows it, for a start on level ground."""
        problem = self.problem
        step = _ASIDE * scattered(self.x.size) * problem.typical
        f, c = problem.probe(problem.moved(self.x, step))
        change = np.abs(np.append((f - self.f) / (_ASIDE * step.size), c - self.c))
        return np.where(np.isfinite(change), change, 0.0)
