"""Choose factors, all powers of two, that give the objective and the rows ordinary slopes."""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite, log2

import numpy as np

from ..linalg.matrices import Matrix, row_maxima
from ..linalg.vectors import Array, clip, largest, norm_inf, scattered, smallest
from .model import Problem

# Slopes within these ranges are left alone: they are as likely chance as a choice of units.
_OBJECTIVE_RANGE = (1.0, 8.0)
_ROW_RANGE = (1 / 8, 64.0)
_SHORT_WAY = 0.03  # of a unit: how far off the gradient is taken, where it nearly vanishes
_UNRESOLVED = 1e-12  # of the objective: its values cannot confirm a gentler slope
_FLAT, _ASIDE = 0.01, 0.1  # a slope that may be due to the point, and the step that tests it


@dataclass
class Scaling:
    """x = variables * scaled x; scaled f = objective * f; scaled c = rows * c. None is 1."""

    variables: Array | None
    objective: float
    rows: Array | None


def power_of_two(size: Array) -> Array:
    return np.exp2(np.rint(np.log2(size)))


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

    def scaling(self, curvature: float) -> Scaling:
        """Factors that bring each function's gradient into range, given the objective's curvature.

        Near a solution the gradient vanishes, so it counts as no less than it is a short way off.
        """
        problem, row_slopes = self.problem, self.row_slopes
        slope = max(self.slope, _SHORT_WAY * curvature)
        if min(slope, smallest(row_slopes)) < _FLAT:
            slope, row_slopes = self._aside(slope)
        slope = max(slope, _UNRESOLVED * abs(self.f))
        low, high = _OBJECTIVE_RANGE
        objective = 1.0
        if slope > 1e-200:
            objective = 2.0 ** round(log2(min(max(slope, low), high) / slope))
        low, high = _ROW_RANGE
        rows = None
        if smallest(row_slopes) < low or largest(row_slopes) > high:
            row_slopes = np.maximum(row_slopes, 1e-200)
            rows = power_of_two(clip(row_slopes, low, high) / row_slopes)
        typical = problem.typical
        return Scaling(typical.copy() if norm_inf(typical - 1.0) else None, objective, rows)

    def _aside(self, slope: float) -> tuple[float, Array]:
        """Small units, or a start near a stationary point? A step aside tells them apart."""
        problem, length = self.problem, _ASIDE
        direction = scattered(self.x.size) * problem.typical
        f, c = problem.probe(problem.moved(self.x, length * direction))
        if not isfinite(f):  # beside the edge of the domain
            length *= -_FLAT
            f, c = problem.probe(problem.moved(self.x, length * direction))
        if isfinite(f):
            slope = max(slope, abs((f - self.f) / (length * direction.size)))
        change = np.abs(c - self.c)
        row_slopes = np.maximum(self.row_slopes, np.where(np.isfinite(change), change, 0.0))
        row_slopes[row_slopes == 0] = 1.0
        return slope, row_slopes
