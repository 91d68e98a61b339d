"""How exactly each function and each derivative is known, and the ladder that improves on it.

Rounding, noise, quantised values and small jumps are all an error in a value. That and truncation
make the error in a difference. Everything here is in the user's units, and `weights` are those of
the objective and the rows in the Lagrangian.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ..linalg.vectors import EPS, Array, larger, largest, norm_inf
from ..problem.model import Problem
from ..problem.standard_form import Point
from .differences.check import Check
from .differences.groups import Group, outputs_of
from .differences.jacobian import Differences
from .differences.noise import WORST_SHARE
from .differences.sampling import Sampler
from .roughness import (
    COARSE,
    FINE,
    across,
    excess_bend,
    find_lag,
    jump_towards,
    noise_along_a_line,
    variation_around,
    varies_by,
)

NOISY = 1e-13  # a share of a function's variation that is more than rounding
_DIFFERENT = 10  # the factor by which a new measure of the noise must differ to count
_NEARBY = 0.03  # the relative distance within which a measure holds
_SMALL_JUMP = 0.01  # of the objective's range; a higher jump is a wall
_JUMP_MARGIN = 1.5  # on its height
_KINK_REACH = 30, 1e-4, 2e-2  # the probe's length: in last steps, then at least and at most


class Finding(Enum):
    """What a rung of the ladder found."""

    BETTER_SLOPES = auto()  # the derivatives at the point must be taken again
    WIDER_MARGIN = auto()  # they hold, but the values are less exact than they seemed
    LAG = auto()  # the values at the point must be taken again
    WALL = auto()  # a high jump, which nothing can help with
    KINK = auto()  # only slopes sampled around the point can help


@dataclass
class Trouble:
    """What the last steps showed, if they have stopped making progress."""

    length: float  # of the last step, relative to x
    refused: list[Point]  # the last trial points that no step went to
    fall: float  # of the objective since the start
    noticeable: float  # the least change in the objective that matters


class Accuracy:
    """The errors that are known so far. `improve` is the one way to lower them."""

    def __init__(self, problem: Problem, groups: list[Group]) -> None:
        assert problem.objective.value is not None
        self._problem, self._reader = problem, problem.objective.value.read
        self._groups = [group for group in groups if group.differences.scheme != "cs"]
        self._noise = 0.0  # the objective's, as measured
        self.row_noise: Array | None = None  # once it has been measured
        self.share = 0.0  # the largest noise measured, relative to how much its function varies
        self._jump = 0.0, 0.0  # the last in the objective that counts as noise, and f at its foot
        self._kink: Array | None = None  # where one was last found
        self.is_exhausted = False  # whether the last climb found nothing better
        self._measured_at: Array | None = None
        self._length = FINE  # of the line along which the noise shows
        self._looked_further = False
        self._lines = 0

    @property
    def is_forward(self) -> bool:
        """Whether some differences could still turn central."""
        return bool(self._forward())

    @property
    def blur(self) -> float:
        """The relative distance over which noise changes a gradient more than curvature does."""
        if self.share <= NOISY or not self._groups:
            return 0.0
        return float(self.share ** (1 / 2 if self.is_forward else 2 / 3))

    def objective_noise(self, f: float) -> float:
        """The absolute error of the objective's value."""
        return larger(self._reader.precision * abs(f), self._noise) + self.jump(f)

    def jump(self, f: float) -> float:
        """The height of jumps that count as noise. Well below the last, one must be met again."""
        height, foot = self._jump
        return height if f > foot - 0.5 * height else 0.0

    def slope_error(self, point: Point, weights: Array) -> Array:
        """The error in each entry of the Lagrangian's gradient. It takes an evaluation."""
        error = np.zeros(point.user_x.size)
        for group, check in zip(self._groups, self._checks(point), strict=True):
            error += check.slope_error(weights.take(group.outputs))
        return error

    def _is_current(self, x: Array) -> bool:
        """Whether any measured noise was measured near x. Noise often grows with the value."""
        return self._measured_at is None or self._was_measured_near(x)

    def value_errors(self, point: Point) -> tuple[float, Array | None]:
        """The errors of the objective and of the rows that can be vouched for at this point."""
        if self.share <= WORST_SHARE and self._is_current(point.user_x):
            return self.objective_noise(point.user_f), self.row_noise
        return self._reader.precision * abs(point.user_f) + self.jump(point.user_f), None

    def is_at_kink(self, x: Array) -> bool:
        return self._kink is not None and self._is_near(self._kink, x)

    def take_kink(self, x: Array) -> bool:
        """`is_at_kink`, after which it must be found again."""
        found, self._kink = self.is_at_kink(x), None
        return found

    def examine(self, x: Array, f: float, c: Array) -> bool:
        """Measure the noise if the differences at x look wrong. True if their steps change."""
        suspect = False
        for group in self._groups:
            check, variation = group.check(x, f, c), group.differences.noise.variation
            if variation is not None:
                known = np.maximum(NOISY * variation, group.differences.noise_at(x, check.value))
                suspect |= bool((np.abs(check.mismatch) > _DIFFERENT * known).any())
                # Every difference of a rounded objective can be zero.
                suspect |= not (group.outputs[0] or norm_inf(group.differences.slopes_of_first()))
        suspect &= not self._was_measured_near(x)
        changed = suspect and self._measure(x, np.append(f, c), further=False)
        if suspect and self.share <= NOISY:  # mere rounding, which will shrink with the values
            self._noise, self.row_noise = 0.0, None
        return changed

    def _mend_shortcuts(self, point: Point) -> bool:
        """The first rung: check kept Jacobians and patterns. True if a derivative changes."""
        return any([check.mend_shortcuts() for check in self._checks(point)])  # noqa: C419

    def improve(
        self, point: Point, weights: Array, misleading: bool, trouble: Trouble | None
    ) -> Finding | None:
        """Climb to the next rung that applies. None if nothing better can be had.

        `misleading` says that the differences' error matters here.
        """
        x, value, self.is_exhausted = point.user_x, np.append(point.user_f, point.user_c), False
        if self._mend_shortcuts(point):
            return Finding.BETTER_SLOPES
        if self.is_at_kink(x):
            return Finding.KINK
        if trouble is not None and (trouble.refused or self._groups):
            found = self._find_roughness(point, weights, trouble)
            if found is not None:
                return found
        if misleading and self._turn_central():
            return Finding.BETTER_SLOPES
        if misleading or (self.share > NOISY and not self._is_current(x)):
            if not self._was_measured_near(x) and self._measure(x, value, further=False):
                return self._after_new_noise(point)
            if any([check.shorten_steps() for check in self._checks(point)]):  # noqa: C419
                return Finding.BETTER_SLOPES
        if trouble is not None and misleading and not self._looked_further:
            self._looked_further = True
            if self._measure(x, value, further=True):
                return self._after_new_noise(point)
        self.is_exhausted = misleading
        return None

    def has_lagged(self, point: Point, gap: float) -> bool:
        """Whether the objective's value at an earlier point was too low by this much."""
        return find_lag(self._problem, point, gap)

    def forget(self) -> None:
        """Start from rounding again, as the variables' units have changed."""
        self._noise, self.row_noise, self.share, self._measured_at = 0.0, None, 0.0, None
        self._length, self._looked_further, self.is_exhausted = FINE, False, False
        for group in self._groups:
            group.differences.noise.forget()

    @cached_property
    def _sampled(self) -> tuple[Sampler, Array]:
        """Every function that is called, and which outputs those give."""
        problem = self._problem
        functions = [function for function in problem.functions if function.value is not None]
        return Sampler(functions, problem), outputs_of(functions, problem)

    def _checks(self, point: Point) -> list[Check]:
        return [group.check(point.user_x, point.user_f, point.user_c) for group in self._groups]

    def _was_measured_near(self, x: Array) -> bool:
        return self._measured_at is not None and self._is_near(self._measured_at, x)

    def _is_near(self, other: Array, x: Array) -> bool:
        return norm_inf((x - other) / self._problem.sizes(x)) <= _NEARBY

    def _after_new_noise(self, point: Point) -> Finding:
        """Values that lag behind x look like noise too."""
        if self.share > NOISY and find_lag(self._problem, point, 0.0):
            self.forget()
            return Finding.LAG
        return Finding.BETTER_SLOPES if self._groups else Finding.WIDER_MARGIN

    def _forward(self) -> list[Differences]:
        every = (group.differences for group in self._groups)
        return [each for each in every if each.scheme == "auto" and not each.central]

    def _turn_central(self) -> bool:
        forward = self._forward()
        for differences in forward:
            differences.central = True
            differences.forget()
        return bool(forward)

    def _find_roughness(self, point: Point, weights: Array, trouble: Trouble) -> Finding | None:
        """Look for a jump towards the nearest refused point, then right across this one."""
        problem, (sampler, outputs) = self._problem, self._sampled
        x, value = point.user_x, np.append(point.user_f, point.user_c)
        noise = self.objective_noise(point.user_f)
        higher = [at for at in trouble.refused if at.user_f > point.user_f]
        at = min(higher, key=lambda at: norm_inf(at.x - point.x), default=None)
        if at and (height := jump_towards(problem, point, at.user_x, at.user_f, noise)):
            return self._meet_jump(point, value, height, trouble)
        in_steps, least, most = _KINK_REACH
        length = min(max(in_steps * trouble.length, least, self.share ** (1 / 3)), most)
        points, table = across(sampler, x, length)
        changes = table - value.take(outputs)
        worst = np.abs(changes[:, 0] - (points - x).dot(point.user_gradient)).argmax()
        if height := jump_towards(problem, point, points[worst], table[worst, 0], noise):
            return self._meet_jump(point, value, height, trouble)
        excess = np.abs(weights.take(outputs)).dot(excess_bend(changes))
        if excess <= _DIFFERENT * self._value_error(value, weights):
            return None
        # Noise looks like a kink too.
        if not self._was_measured_near(x) and self._measure(x, value, further=False):
            return self._after_new_noise(point)
        if excess <= _DIFFERENT * self._value_error(value, weights):
            return None
        self._kink = x
        return Finding.KINK

    def _meet_jump(
        self, point: Point, value: Array, height: float, trouble: Trouble
    ) -> Finding | None:
        """Close jumps are noise. Of lone ones, steps may cross a low one; a high one is a wall."""
        x, problem, fall = point.user_x, self._problem, trouble.fall
        if find_lag(problem, point, height):
            return Finding.LAG
        least = height / _SMALL_JUMP  # the start may have been steep, so the fall alone will not do
        matters = height > trouble.noticeable  # from an x0 that was the answer, nothing has fallen
        if matters and (fall < least or not varies_by(problem, x, point.user_f, least)):
            return Finding.WALL
        if not self._looked_further and height < COARSE * min(fall, abs(point.user_f)):
            self._looked_further = True
            if self._measure(x, value, further=True):
                return self._after_new_noise(point)
        self._jump = _JUMP_MARGIN * height, point.user_f
        return Finding.WIDER_MARGIN

    def _value_error(self, value: Array, weights: Array) -> float:
        rows = np.maximum(EPS * np.abs(value[1:]), 0 if self.row_noise is None else self.row_noise)
        return float(weights[0] * self.objective_noise(value[0]) + np.abs(weights[1:]).dot(rows))

    def _measure(self, x: Array, value: Array, further: bool) -> bool:
        """Measure the noise near x, and adopt it. True if it differs much from what was known."""
        sampler, outputs = self._sampled
        known = np.append(self._noise, np.zeros(value.size - 1))
        if self.row_noise is not None:
            known[1:] = self.row_noise
        level, variation = np.zeros(value.size), np.zeros(value.size)
        level[outputs] = self._line(x, COARSE if further else self._length)
        variation[outputs] = variation_around(sampler, x, value.take(outputs), self._lines)
        least = np.maximum(EPS * np.abs(value), NOISY / _DIFFERENT * variation)
        rougher = level > _DIFFERENT * np.maximum(known, least)
        if further or self._length == COARSE:
            if rougher.any():  # a long line may have crossed a kink, but hardly two
                level[outputs] = np.minimum(level[outputs], _DIFFERENT * self._line(x, COARSE))
                rougher = level > _DIFFERENT * np.maximum(known, NOISY * variation)
            if further and not rougher.any():
                return False
            self._length = COARSE
        level = np.maximum(level, known) if further else level
        self._noise, self.row_noise, self._measured_at = level.item(0), level[1:], x
        self.share = largest(np.where(level > 0, level / variation, 0.0))
        changed = bool((rougher | (known > _DIFFERENT * np.maximum(level, least))).any())
        for group in self._groups:
            differences = group.differences
            before = differences.noise.precision
            differences.noise.adopt(level.take(group.outputs), variation.take(group.outputs))
            after = differences.noise.precision
            changed |= max(before, after) > max(NOISY, _DIFFERENT * min(before, after))
        for group in self._groups if changed else ():
            group.differences.forget()
        return changed

    def _line(self, x: Array, length: float) -> Array:
        self._lines += 1
        return noise_along_a_line(self._sampled[0], x, length, self._lines)
