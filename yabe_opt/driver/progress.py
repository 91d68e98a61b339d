"""How fast the iterates of one stage are approaching a solution."""

from __future__ import annotations

from collections import deque
from itertools import pairwise

import numpy as np

from ..linalg.vectors import Array, larger, norm_1, norm_inf
from ..problem.standard_form import Iterate, Point, StandardForm

_SAME_POINT = 1e-13  # a scaled distance over which a change in the gradient means nothing
_FAST = 0.1
_SLOPE_ERROR = 1e-6  # in a scaled gradient
_RECENT = 4  # points


class Progress:
    """Follows the residual, and the gradient's change over the last steps."""

    def __init__(self) -> None:
        self.residual = np.inf  # the latest, relative to the gradient
        self.is_fast = False  # whether the last iteration gained a digit
        self.idle = 0  # iterations since it last halved
        self._lowest = np.inf
        self.recent: deque[Point] = deque(maxlen=_RECENT)

    def note(self, iterate: Iterate) -> None:
        point = iterate.point
        if not self.recent or point is not self.recent[-1]:
            self.recent.append(point)
        before = self.residual
        self.residual = iterate.residual / larger(1.0, norm_inf(point.gradient))
        self.is_fast = self.residual < _FAST * before
        if self.residual < 0.5 * self._lowest:
            self._lowest, self.idle = self.residual, 0
        else:
            self.idle += 1

    def restart(self, iterate: Iterate) -> None:
        """Count anew, since the derivatives have changed. The last steps still show the curvature."""
        self._lowest = self.residual = np.inf
        self.note(iterate)
        self.is_fast = False

    @property
    def curvature(self) -> float:
        """How fast the objective's gradient changed; 1 if that is not known."""
        if len(self.recent) < 2:
            return 1.0
        old, new = self.recent[-2], self.recent[-1]
        distance = norm_inf(new.x - old.x)
        return norm_inf(new.gradient - old.gradient) / distance if distance > _SAME_POINT else 1.0

    def last_step(self, form: StandardForm, y: Array) -> tuple[float, float]:
        """Its relative length, and how far from a parabola the Lagrangian was along it.

        The second is about 0 for a smooth function and a short step, and up to 1/2 across a kink.
        """
        if len(self.recent) < 2:
            return np.inf, 0.0
        old, new = self.recent[-2], self.recent[-1]
        step = new.x - old.x
        before, after = (at.gradient.dot(step) - y.dot(at.jacobian.dot(step)) for at in (old, new))
        change = new.f - old.f - y.dot(new.c - old.c)
        doubt = form.merit_noise(new, norm_inf(y)) + _SLOPE_ERROR * norm_1(step)
        excess = max(abs(change - 0.5 * (before + after)) - doubt, 0.0)
        return norm_inf(step / form.sizes(new.x)), excess and excess / max(
            abs(after - before), excess
        )

    def recent_change(self) -> float:
        """The range of f over the last steps; infinite until there have been enough."""
        values = [point.f for point in self.recent]
        return max(values) - min(values) if len(values) == _RECENT else np.inf

    def flatness(self, sizes: Array, y: Array) -> float:
        """The longest of the last steps for each unit of change in the Lagrangian's gradient."""
        states = [(at.x, at.gradient - at.jacobian.T.dot(y)) for at in self.recent]
        flatness = 0.0
        for (old_x, old_slope), (x, slope) in pairwise(states):
            step = x - old_x
            bend = step.dot(slope - old_slope)
            step /= sizes
            flatness = max(flatness, step.dot(step) / bend if bend > 0 else np.inf)
        return flatness or np.inf
