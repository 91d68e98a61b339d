"""Find each variable's unit, and its origin if it has a large offset, as a date or a position has.

Every unit is a power of two, so scaling rounds nothing and bounds hold exactly.
"""

from __future__ import annotations

from math import isfinite, log2, sqrt

import numpy as np

from ..linalg.matrices import magnitudes
from ..linalg.vectors import Array, clip, largest, scattered, smallest
from .scaling import Slopes, power_of_two
from .slacks import pushed_inside

# How far inside the bounds an interior method starts, relative to the sizes: usually, and at least.
START_MARGIN, BARELY = 0.1, 1e-10
# Sizes within this range are left alone: they are as likely chance as a choice of units.
_SMALL, LARGE = 1 / 32, 64.0
_NARROW = 32.0  # bounds this many widths from 0 show an offset
_SMALL_AMONG_MANY = 1e-3  # some are small by chance, and none can be probed
_LOST, _LOST_AMONG_MANY = 1e-13, 1e-8  # beside the other variables, or the width of the bounds
_MOST_PROBED, _NEARLY_ALL = 30, 0.9  # suspects that are probed one by one, and all together
_SUSPECT = 2e3  # a variable this far from mattering may have another unit than it seems to
_STEEP = 100.0  # likewise one at 0 whose unit step would change the objective this many times over
# A unit grows by this factor until a step changes a function by this share, or nothing at all.
_GROWTH, _NOTICEABLE, _NO_EFFECT, _MOST_GROWTH = 16, 0.02, 1e5, 1e13
_UNEVEN = 60.0  # a pull this many times the usual one suggests too large a unit
_FAINT = 2e-3  # of the objective: a bend that ends a unit's growth
_ABOVE_NOISE = 1e5  # times the noise: a bend that is the function's own
# A large variable has an offset if a function bends within this share of it: by this much of its
# linear change, and of its value.
_NEARBY, _BENT, _SIGNIFICANT = 1e-3, 0.05, 1e-4


def first_units(x: Array, lower: Array, upper: Array) -> tuple[Array, Array | None]:
    """A guess at the units, from the start or else from the bounds, and at the origin."""
    size = np.abs(x)
    low = _SMALL_AMONG_MANY if x.size > _MOST_PROBED else _SMALL
    if smallest(size) < low:
        span = np.maximum(np.abs(lower), np.abs(upper))
        # A start on a bound such as 1e-6 stands for 0, and so does what an earlier solve left of 0.
        size[(size < low) & (x == lower) & (span * _SMALL_AMONG_MANY > size)] = 0.0
        least = (_LOST_AMONG_MANY if x.size > _MOST_PROBED else _LOST) * min(largest(size), 1.0)
        lost = np.where(span < LARGE, np.maximum(_LOST_AMONG_MANY * span, least), least)
        size[(size < lost) & (span > low)] = 0.0
        # A bound such as 1e10 usually stands for no bound at all.
        size = np.where(size > 0, size, np.where((span < low) & (span > 0), span, 1.0))
    width = upper - lower
    offset = (width > 0) & (width * _NARROW < np.abs(x))
    if smallest(size) >= low and largest(size) <= LARGE and not np.count_nonzero(offset):
        return np.ones(x.size), None
    size = np.where(offset, width, size)
    units = np.where((size < low) | (size > LARGE), power_of_two(clip(size, 1e-100, 1e100)), 1.0)
    return units, x * offset if np.count_nonzero(offset) else None


def inside_bounds(x: Array, lower: Array, upper: Array, sizes: Array, margin: float) -> Array:
    """x moved off its bounds, by `margin` of its size."""
    return pushed_inside(x, lower, upper, margin * sizes, margin)


class UnitFinder:
    """Corrects the problem's units by probing, where the derivatives at a point contradict them."""

    def __init__(self, slopes: Slopes, noise: float, exact: bool) -> None:
        """`noise` is the error in the objective's value."""
        self._at, self._problem = slopes, slopes.problem
        self._exact = exact
        self._least = _ABOVE_NOISE * noise  # a smaller change in the objective sets no unit

    def find_offsets(self) -> bool:
        problem, x = self._problem, self._at.x
        if largest(problem.typical) <= LARGE:
            return False
        large = (problem.typical > LARGE) & problem.free & (np.abs(x) > LARGE)
        if problem.origin is not None:
            large &= problem.origin == 0
        suspects = large.nonzero()[0]
        if not suspects.size or self._bend(suspects, _NEARBY * np.abs(x[suspects])) <= 1:
            return False
        for group in suspects[:, None] if suspects.size <= _MOST_PROBED else [suspects]:
            length = first = _NEARBY * np.abs(x[group])
            while largest(length) * _GROWTH > 1 and (bend := self._bend(group, length)) > 1:
                length = length / max(bend, _GROWTH)
            if length is not first:
                if problem.origin is None:
                    problem.origin = np.zeros(x.size)
                problem.origin[group] = x[group]
                problem.typical[group] = power_of_two(np.maximum(length / _BENT, 1.0))
        return problem.origin is not None and bool(problem.origin[suspects].any())

    def find_overrated(self) -> bool:
        """Shrink the units that pull far more than the others, if a step of them overshoots."""
        at, problem = self._at, self._problem
        if not at.slope > _UNEVEN * smallest(at.pull):
            return False
        usual = max(self._usual_pull(), self._least)
        suspects, changed = (at.pull > _UNEVEN * usual).nonzero()[0], False
        for j in suspects.tolist() if suspects.size <= _MOST_PROBED else ():
            x = self._shifted(j, -np.sign(at.gradient[j]) * START_MARGIN)
            linear = at.gradient.dot(x - at.x)
            if not abs(problem.probe(x)[0] - at.f - linear) < 0.75 * abs(linear):
                problem.measure_from(
                    j, at.x[j], float(power_of_two(problem.typical[j] * 3 * usual / at.pull[j]))
                )
                changed = True
        return changed

    def _usual_pull(self) -> float:
        """Sizes are more often too large than too small, so this is below the median."""
        pulls = np.sort(self._at.pull[self._at.pull > 0])
        return pulls.item(pulls.size // 3) if pulls.size else 0.0

    def _bend(self, group: Array, lengths: Array) -> float:
        """Above 1, by about the factor that the step is too long, if a function is not linear."""
        at, step = self._at, np.zeros(self._at.x.size)
        step[group] = lengths * scattered(group.size)
        x = self._problem.moved(at.x, step)
        f, c = self._problem.probe(x)
        step, matrices = x - at.x, [at.gradient[None], *at.blocks]
        bend = np.append(f - at.f, c - at.c) - np.concatenate([m.dot(step) for m in matrices])
        linear = np.concatenate([magnitudes(m).dot(np.abs(step)) for m in matrices])
        values = np.append(max(abs(at.f), self._least / _SIGNIFICANT), at.targets())
        ratios = np.minimum(
            np.abs(bend) / (_BENT * linear), np.sqrt(np.abs(bend) / (_SIGNIFICANT * values))
        )
        if not np.isfinite(bend).all():
            return _GROWTH
        return min(largest(np.nan_to_num(ratios)), 1 / _SIGNIFICANT)

    def find_sizes(self) -> bool:
        at, problem, typical = self._at, self._problem, self._problem.typical
        objective_size = max(abs(at.f), at.slope)
        doubt = _SUSPECT if smallest(typical) >= 1 else 1 / _SMALL
        if smallest(at.pull) * doubt > objective_size and at.slope < _STEEP * abs(at.f):
            return False
        row_sizes = np.maximum(at.targets(), at.row_slopes)
        row_sizes[row_sizes < 1e-299] = np.inf
        # A bound that is written as a row says nothing of its variable's unit.
        sums = [magnitudes(block).dot(typical) for block in at.blocks]
        row_sizes[np.concatenate([at.c[:0], *sums]) <= row_sizes * (row_sizes == at.row_slopes)] = (
            np.inf
        )
        effect = at.pull / (objective_size or 1.0)
        for function, block in zip(problem.constraints, at.blocks, strict=True):
            effect += magnitudes(block).T.dot(1 / row_sizes[function.rows]) * typical
        if smallest(effect) * doubt >= 1 and not (at.f and at.slope > _STEEP * abs(at.f)):
            return False
        room = np.maximum(problem.upper - at.x, at.x - problem.lower)
        weak = (effect * np.where(typical < 1, 1 / _SMALL, _SUSPECT) < 1) & (room > LARGE * typical)
        if (
            self._exact and np.count_nonzero(weak) > _MOST_PROBED
        ):  # a zero difference may be rounding
            weak &= (effect > 0) | (typical < 1)
        at_zero = np.abs(at.x) <= LARGE * _LOST_AMONG_MANY * typical
        strong = (at.pull > _STEEP * abs(at.f)) & at_zero & (room > 0) & (at.f != 0)
        sizes = np.append(row_sizes, objective_size or np.inf)
        before = typical.copy()
        for group in _groups(weak):
            self._grow(group, sizes, room)
        for group in _groups(strong):
            self._shrink(group)
        return bool((typical != before).any())

    def _shifted(self, group: Array | int, factor: Array | float) -> Array:
        step = np.zeros(self._at.x.size)
        step[group] = factor * self._problem.typical[group]
        return self._problem.moved(self._at.x, step)

    def _grow(self, group: Array, sizes: Array, room: Array) -> None:
        """Enlarge these variables' unit until a step of that size changes some function."""
        at, typical, factor, change = self._at, self._problem.typical, 1.0, 0.0
        downhill = np.where(at.gradient[group] > 0, -1.0, 1.0)
        while factor * min(typical[group[0]], 1.0) < _MOST_GROWTH:
            x = self._shifted(group, factor * downhill)
            f, c = self._problem.probe(x)
            change = largest(np.abs(np.append(c - at.c, f - at.f)) / sizes)
            if not isfinite(change) or (not change and factor > _NO_EFFECT):
                break
            # A constant in f hides how much it changes, but not that it has begun to bend.
            linear = at.gradient.dot(x - at.x)
            bend, least = abs(f - at.f - linear), max(_FAINT * sizes[-1], self._least)
            bent = bend > max(0.5 * abs(linear), least)
            cramped = _GROWTH * factor * typical[group[0]] > room[group[0]]
            if change >= _NOTICEABLE or bent or cramped:
                factor /= (
                    min(float(power_of_two(sqrt(bend / least))), _GROWTH, factor) if bent else 1.0
                )
                if factor > LARGE or typical[group[0]] < 1:
                    typical[group] *= factor
                return
            factor *= _GROWTH
        if not change > _NOTICEABLE / _MOST_GROWTH:
            typical[group] = np.maximum(typical[group], np.minimum(1.0, power_of_two(room[group])))

    def _shrink(self, group: Array) -> None:
        """Reduce these variables' unit if the objective bends far within it."""
        linear, bend = self._change_over(group, 1.0)
        if not (isfinite(bend) and bend > LARGE * linear > 0):
            return
        # This suits a parabola. A wall that is steeper makes it too small, so it is then bisected.
        factor = low = max(linear / bend, min(sqrt(self._least / bend), 1.0), 1 / _MOST_GROWTH)
        high = 1.0
        while high > LARGE * low:
            linear, bend = self._change_over(group, factor)
            if LARGE * bend < linear:
                low = factor
            elif bend > LARGE * linear and factor > low:
                high = factor
            else:
                break
            factor = sqrt(low * high)
        self._problem.typical[group] *= 2.0 ** round(log2(factor))

    def _change_over(self, group: Array, factor: float) -> tuple[float, float]:
        """The sizes of the objective's linear change and of its bend, over so many units."""
        at, x = self._at, self._shifted(group, factor)
        linear = at.gradient[group].dot((x - at.x)[group])
        return abs(linear), abs(self._problem.probe(x)[0] - at.f - linear)


def _groups(suspects: Array) -> list[Array]:
    """Suspects one by one if they are few, together if they are most of the variables."""
    indices = np.flatnonzero(suspects)
    if indices.size <= _MOST_PROBED:
        return list(indices[:, None])
    return [indices] if indices.size > _NEARLY_ALL * suspects.size else []
