"""How fast the iterates of one stage are approaching a solution."""

from __future__ import annotations

from collections import deque
from itertools import pairwise

import numpy as np

from ..linalg.vectors import Array, inner, larger, norm_1, norm_inf
from ..problem.standard_form import Iterate, Point, StandardForm

_SAME_POINT = 1e-13  # a scaled distance over which a change in the gradient means nothing
_SLOPE_ERROR = 1e-6  # in a scaled gradient
_SHORT_STEP = 3e-3  # relative to x
_ROUGH = 0.1  # of the bend: the error of the trapezoid rule, which reaches 1/2 across a kink
_STEEP, _OVER_GAIN, _FEASIBLE = 200, 10, 1e-4  # a scaled slope, also in gains; a violation
_TELLING = 1e-6  # a relative step over which the change in a differenced gradient is no error
_WRONG_SLOPE = 3e-3  # an error in a scaled gradient that is more than inexactness
_RECENT = 4  # points
_LARGE, _FEWEST = 10_000, 3  # variables, beyond which only so many are kept for memory's sake


class Progress:
    """Follows the residual, and the gradient's change over the last steps."""

    def __init__(self, n: int, steep: int = 0) -> None:
        self.residual = np.inf  # the latest, relative to the gradient
        self.idle = 0  # iterations since it last halved
        self.steep = steep  # iterations at slopes out of all proportion to the gain
        self._lowest = self._first_f = np.inf
        self.recent: deque[Point] = deque(maxlen=2 * _RECENT if n <= _LARGE else _FEWEST)
        self._values: deque[float] = deque(maxlen=_RECENT)  # of f

    def note(self, iterate: Iterate) -> None:
        point = iterate.point
        if not self.recent or point is not self.recent[-1]:
            if not self.recent:
                self._first_f = point.f
            self.recent.append(point)
            self._values.append(point.f)
        slope = norm_inf(point.gradient)
        self.residual = iterate.residual / larger(1.0, slope)
        if slope > _STEEP and iterate.violation < _FEASIBLE:
            self.steep += iterate.residual > max(_STEEP, _OVER_GAIN * self.gain)
        if self.residual < 0.5 * self._lowest:
            self._lowest, self.idle = self.residual, 0
        else:
            self.idle += 1

    def restart(self, iterate: Iterate) -> None:
        """Count anew, as the derivatives have changed. The last steps still show the curvature."""
        self._lowest = self.residual = np.inf
        self.note(iterate)

    @property
    def curvature(self) -> float:
        """How fast the objective's gradient changed; 1 if that is not known."""
        if len(self.recent) < 2:
            return 1.0
        old, new = self.recent[-2], self.recent[-1]
        distance = norm_inf(new.x - old.x)
        return norm_inf(new.gradient - old.gradient) / distance if distance > _SAME_POINT else 1.0

    def last_length(self, form: StandardForm) -> float:
        """Of the last step, relative to x."""
        if len(self.recent) < 2:
            return np.inf
        new = self.recent[-1]
        return norm_inf((new.x - self.recent[-2].x) / form.sizes(new.x))

    def crossed_a_kink(self, form: StandardForm, y: Array) -> bool:
        """Whether the last step was short, yet the Lagrangian along it far from a parabola."""
        if self.last_length(form) >= _SHORT_STEP:
            return False
        old, new = self.recent[-2], self.recent[-1]
        step = new.x - old.x
        before, after = ((at.gradient - at.jacobian.T.dot(y)) * step for at in (old, new))
        change, bends = new.f - old.f - y.dot(new.c - old.c), after - before
        doubt = form.merit_noise(new, norm_inf(y)) + _SLOPE_ERROR * norm_1(step)
        if abs(change - 0.5 * (before + after).sum()) <= doubt + _ROUGH * abs(bends.sum()):
            return False
        # A logarithm or a root, say, bends within the distance to its bound.
        room = np.minimum(*(np.minimum(at.x - form.lower, form.upper - at.x) for at in (old, new)))
        return 2 * norm_1(bends[np.abs(step) > _ROUGH * room]) <= norm_1(bends)

    def contradicts_slopes(self) -> bool:
        """Whether f changed over each of the last two steps otherwise than its gradient says."""
        contradicted = 0
        for new, old in pairwise(reversed(self.recent)):
            step = new.x - old.x
            length, before, after = (
                norm_1(step),
                inner(old.gradient, step),
                inner(new.gradient, step),
            )
            if length > _TELLING:
                error = abs(new.f - old.f - 0.5 * (before + after))
                if error <= _WRONG_SLOPE * length + 2 * abs(after - before):
                    return False
                contradicted += 1
            if contradicted == 2:
                return True
        return False

    @property
    def gain(self) -> float:
        """How far f is from its first value."""
        return abs(self._first_f - self.recent[-1].f)

    def recent_change(self) -> float:
        """The range of f over the last steps; infinite until there have been enough."""
        values = self._values
        return max(values) - min(values) if len(values) == _RECENT else np.inf

    def flatness(self, sizes: Array, y: Array) -> float | None:
        """The longest of the last steps for each unit of change in the Lagrangian's gradient.

        None if they were all too short to tell.
        """
        flatness, telling = 0.0, 0
        for new, old in pairwise(reversed(self.recent)):
            step = new.x - old.x
            relative = step / sizes
            if norm_inf(relative) < _TELLING:
                continue
            bend = step.dot(new.gradient - old.gradient)
            bend -= y.dot(new.jacobian.dot(step) - old.jacobian.dot(step))
            flatness = max(flatness, relative.dot(relative) / bend if bend > 0 else np.inf)
            telling += 1
            if telling == _RECENT - 1:
                break
        return flatness if telling else None
