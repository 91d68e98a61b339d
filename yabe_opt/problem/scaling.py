"""Choose units in which variables, objective and rows all have ordinary sizes.

Every factor is a power of two, so scaling rounds nothing and bounds hold exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import isfinite, log2

import numpy as np

from ..linalg.matrices import Matrix, magnitudes, row_maxima
from ..linalg.vectors import Array, clip, largest, norm_inf, scattered, smallest
from .model import Problem

# Sizes within these ranges are left alone: they are as likely chance as a choice of units.
_VARIABLE_RANGE = (1 / 32, 64.0)
_OBJECTIVE_RANGE = (1.0, 8.0)
_ROW_RANGE = (1 / 8, 64.0)
_SUSPECT = 2e3  # a variable this far from mattering may have another unit than it seems to
_STEEP = 100.0  # likewise one at 0 whose unit step would change the objective this many times over
_MOST_PROBED = 30


@dataclass
class Scaling:
    """x = variables * scaled x; scaled f = objective * f; scaled c = rows * c. None is 1."""

    variables: Array | None
    objective: float
    rows: Array | None


def _power_of_two(size: Array) -> Array:
    return np.exp2(np.rint(np.log2(size)))


def typical_sizes(x: Array, lower: Array, upper: Array) -> Array:
    """A first guess at each variable's unit, from its start, or from its bounds if that is 0."""
    size = np.abs(x)
    low, high = _VARIABLE_RANGE
    if x.size > _MOST_PROBED:  # among many, some are small by chance, and none can be probed
        low = 1e-3
    if smallest(size) < low:
        span = np.maximum(np.abs(lower), np.abs(upper))
        # A start on a bound such as 1e-6 stands for 0.
        size[(size < low) & (x == lower) & (span > 1e3 * size)] = 0.0
        if x.size > _MOST_PROBED:  # and so does one that is lost beside the others
            size[(size < 1e-15 * min(largest(size), 1.0)) & (span > low)] = 0.0
        # A bound such as 1e10 usually stands for no bound at all.
        size = np.where(size > 0, size, np.where((span < low) & (span > 0), span, 1.0))
    if smallest(size) >= low and largest(size) <= high:
        return np.ones(x.size)
    return np.where((size < low) | (size > high), _power_of_two(clip(size, 1e-100, 1e100)), 1.0)


def _row_sizes(blocks: list[Matrix], typical: Array | None) -> Array:
    if len(blocks) == 1:
        return row_maxima(blocks[0], typical)
    return np.concatenate([np.empty(0)] + [row_maxima(block, typical) for block in blocks])


def _targets(problem: Problem, c: Array) -> Array:
    """How far each row is from its nearest bound."""
    return np.minimum(np.abs(c - problem.row_lower), np.abs(c - problem.row_upper))


class ScaleFinder:
    """Measures a problem at one point, probing nearby only where the derivatives look odd."""

    def __init__(
        self, problem: Problem, x: Array, f: float, c: Array, gradient: Array, blocks: list[Matrix]
    ) -> None:
        self.problem, self.x, self.f, self.c = problem, x, f, c
        self.gradient, self.blocks = gradient, blocks
        self.pull = np.where(problem.free, np.abs(gradient) * problem.typical, 0.0)
        self.slope = largest(self.pull)
        self.row_slopes = _row_sizes(blocks, problem.typical)

    def revise_units(self, exact: bool) -> bool:
        """Correct `problem.typical` where a variable's effect contradicts it. True if changed."""
        problem, typical = self.problem, self.problem.typical
        objective_size = max(abs(self.f), self.slope)
        doubt = _SUSPECT if smallest(typical) >= 1 else 32
        if smallest(self.pull) * doubt > objective_size and self.slope < _STEEP * abs(self.f):
            return False
        row_sizes = np.maximum(_targets(problem, self.c), self.row_slopes)
        row_sizes += 1e-300
        effect = self.pull / (objective_size or 1.0)
        for function, block in zip(problem.constraints, self.blocks, strict=True):
            effect += magnitudes(block).T.dot(1 / row_sizes[function.rows]) * typical
        if smallest(effect) * doubt >= 1 and not (self.f and self.slope > _STEEP * abs(self.f)):
            return False
        row_sizes[row_sizes < 1e-299] = np.inf
        room = np.maximum(problem.upper - self.x, self.x - problem.lower)
        weak = (effect * np.where(typical < 1, 32, _SUSPECT) < 1) & (room > 64 * typical)
        if exact and np.count_nonzero(weak) > _MOST_PROBED:  # a zero difference may be rounding
            weak &= (effect > 0) | (typical < 1)
        strong = (self.pull > _STEEP * abs(self.f)) & (self.x == 0) & (room > 0) & (self.f != 0)
        sizes = np.append(row_sizes, objective_size or np.inf)
        before = typical.copy()
        for group in _groups(weak):
            self._grow(group, sizes, room)
        for group in _groups(strong):
            self._shrink(group)
        return bool((typical != before).any())

    def _shifted(self, group: Array, factor: float) -> Array:
        step = np.zeros(self.x.size)
        step[group] = factor * self.problem.typical[group]
        return self.problem.moved(self.x, step)

    def _grow(self, group: Array, sizes: Array, room: Array) -> None:
        """Enlarge these variables' unit until a step of that size changes some function."""
        typical, factor = self.problem.typical, 1.0
        while factor < 1e13:
            f, c = self.problem.values_at(self._shifted(group, factor))
            change = largest(np.abs(np.append(c - self.c, f - self.f)) / sizes)
            if not change < 0.02 or 16 * factor * typical[group[0]] > room[group[0]]:
                if factor > 64 or typical[group[0]] < 1:
                    typical[group] *= factor
                return
            if not change and factor > 1e5:  # no effect at all from here
                break
            factor *= 16
        typical[group] = np.maximum(typical[group], np.minimum(1.0, _power_of_two(room[group])))

    def _shrink(self, group: Array) -> None:
        """Reduce these variables' unit if the objective bends far within it."""
        x = self._shifted(group, 1.0)
        linear = self.gradient[group].dot((x - self.x)[group])
        bend = abs(self.problem.values_at(x)[0] - self.f - linear)
        if isfinite(bend) and bend > 64 * abs(linear) > 0:
            self.problem.typical[group] *= 2.0 ** round(log2(max(abs(linear) / bend, 1e-12)))

    def scaling(self) -> Scaling:
        """Factors that bring the gradient of the objective and of each row into range."""
        problem, slope, row_slopes = self.problem, self.slope, self.row_slopes
        flattest = smallest(row_slopes)
        if min(slope, flattest) < 0.01:
            # Small units, or a start near a stationary point? A step aside tells them apart.
            step = 0.1 * scattered(self.x.size)
            f, c = problem.values_at(problem.moved(self.x, step * problem.typical))
            if isfinite(f):
                slope = max(slope, abs(f - self.f) / (0.1 * step.size))
            change = np.abs(c - self.c)
            row_slopes = np.maximum(row_slopes, np.where(np.isfinite(change), change, 0.0))
            row_slopes[row_slopes == 0] = 1.0
            flattest = smallest(row_slopes)
        low, high = _OBJECTIVE_RANGE
        objective = 1.0
        if slope > 1e-200:
            objective = 2.0 ** round(log2(min(max(slope, low), high) / slope))
        low, high = _ROW_RANGE
        rows = None
        if flattest < low or largest(row_slopes) > high:
            row_slopes = np.maximum(row_slopes, 1e-200)
            rows = _power_of_two(clip(row_slopes, low, high) / row_slopes)
        typical = problem.typical
        return Scaling(typical.copy() if norm_inf(typical - 1.0) else None, objective, rows)


def _groups(suspects: Array) -> list[Array]:
    """Suspects one by one if they are few, together if they are most of the variables."""
    indices = np.flatnonzero(suspects)
    if indices.size <= _MOST_PROBED:
        return list(indices[:, None])
    return [indices] if indices.size > 0.9 * suspects.size else []
