"""Whether a method's steps still make progress, and what the last ones show."""

from __future__ import annotations

from collections import deque
from itertools import islice, pairwise

import numpy as np

from ..linalg.vectors import Array, inner, larger, norm_1, norm_inf
from ..problem.standard_form import Iterate, Point, StandardForm

_PATH, _PATH_IF_LARGE, _LARGE = 40, 4, 500  # points that are kept, and variables
_SHORT_STEP = 3e-3  # relative to x
# Progress has slowed after this many short steps that fail to halve the residual. A longer step
# counts as this share of one.
_PATIENCE, _LONG_STEP_SHARE = 3, 1 / 8
_CRAWL = 40  # steps, over which f must fall noticeably
_TELLING = 1e-6  # a shorter relative step says more of the differences' errors than of curvature
_STEPS_FOR_FLATNESS = 3
_WRONG_SLOPE = 1e-3  # in a scaled gradient


class Progress:
    """Follows the iterates. While the residual keeps halving, it does nothing else."""

    def __init__(self, form: StandardForm, first: Iterate) -> None:
        self._form, self.first = form, first.point
        self.path: deque[Point] = deque(maxlen=_PATH if form.n <= _LARGE else _PATH_IF_LARGE)
        self._values: deque[tuple[float, float]] = deque(maxlen=_CRAWL)  # f and the violation
        self.residual = self._lowest = np.inf  # relative to the gradient, where that is large
        self.idle = 0  # iterations since the residual last halved
        self._wasted, self._patience = 0.0, _PATIENCE
        self.note(first)

    def note(self, iterate: Iterate) -> None:
        point = iterate.point
        if not self.path or point is not self.path[-1]:
            self.path.append(point)
            self._values.append((point.f, iterate.violation))
        self.residual = iterate.residual / larger(1.0, norm_inf(point.gradient))
        if self.residual < 0.5 * self._lowest:
            self._lowest, self.idle, self._wasted = self.residual, 0, 0.0
        else:
            self.idle += 1
            self._wasted += 1.0 if self.last_length() < _SHORT_STEP else _LONG_STEP_SHARE

    @property
    def is_slow(self) -> bool:
        return self._wasted >= self._patience

    @property
    def is_young(self) -> bool:
        """Whether the residual halved not long ago."""
        return self.idle < _CRAWL // 4

    def be_patient(self) -> None:
        """No cause was found for the slowness, so wait longer before the next look."""
        self._wasted, self._patience = 0.0, min(2 * self._patience, _CRAWL // 2)

    def restart(self, iterate: Iterate) -> None:
        """Count anew, as the derivatives have changed. The path still shows the curvature."""
        self._lowest = np.inf
        self.note(iterate)

    def is_crawling(self, gain: float) -> bool:
        """Whether many steps have neither changed f by this much, nor halved any residual."""
        if self.idle < _CRAWL or len(self._values) < _CRAWL:
            return False
        (first, before), (last, after) = self._values[0], self._values[-1]
        return abs(first - last) <= gain and not after < 0.5 * before > self.residual / _CRAWL

    def stillness(self) -> float:
        """The range of f over about a step for each variable; inf until there have been so many."""
        count = min(max(self._form.n, _STEPS_FOR_FLATNESS) + 1, _CRAWL // 2)
        values = [f for f, _ in islice(reversed(self._values), count)]
        return max(values) - min(values) if len(values) == count else np.inf

    def pace(self) -> float:
        """The fall in f over the last two steps."""
        return self._values[-min(3, len(self._values))][0] - self._values[-1][0]

    def last_length(self) -> float:
        """Of the last step, relative to x."""
        if len(self.path) < 2:
            return 0.0
        return self._form.distance(self.path[-2].x, self.path[-1].x)

    def flatness(self, y: Array, variation: float) -> float | None:
        """The longest of the last steps for each unit of change in the Lagrangian's gradient.

        None if they were all too short to tell.
        """
        flatness, telling, sizes = 0.0, 0, self._form.sizes(self.path[-1].x)
        noise = self._form.merit_noise(self.path[-1], 0.0)
        shortest = max(_TELLING, (noise / variation) ** 0.5 if variation else 0.0)
        for new, old in pairwise(reversed(self.path)):
            step = new.x - old.x
            relative = step / sizes
            if norm_inf(relative) < shortest:
                continue
            bend = step.dot(new.gradient - old.gradient)
            bend -= y.dot(new.jacobian.dot(step) - old.jacobian.dot(step))
            flatness = max(flatness, relative.dot(relative) / bend if bend > 0 else np.inf)
            telling += 1
            if telling == _STEPS_FOR_FLATNESS:
                break
        return flatness if telling else None

    def contradicts_slopes(self) -> bool:
        """Whether f changed over each of the last two steps otherwise than its gradient says."""
        contradicted = 0
        for new, old in pairwise(reversed(self.path)):
            step = new.x - old.x
            length = norm_1(step)
            if length > _TELLING:
                before, after = inner(old.gradient, step), inner(new.gradient, step)
                error = abs(new.f - old.f - 0.5 * (before + after))
                if error <= _WRONG_SLOPE * length + 2 * abs(after - before):
                    return False
                contradicted += 1
            if contradicted == 2:
                return True
        return False
