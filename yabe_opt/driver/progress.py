"""How fast the iterates of one stage are approaching a solution."""

from __future__ import annotations

from collections import deque
from itertools import pairwise

import numpy as np

from ..linalg.vectors import larger, norm_inf
from ..problem.standard_form import Iterate, Point, StandardForm

_SAME_POINT = 1e-13  # a scaled distance over which a change in the gradient means nothing
_RECENT = 4  # points


class Progress:
    """Follows the residual, and the gradient's change over the last steps."""

    def __init__(self) -> None:
        self.residual = np.inf  # the latest, relative to the gradient
        self.idle = 0  # iterations since it last halved
        self._lowest = np.inf
        self.recent: deque[Point] = deque(maxlen=_RECENT)

    def note(self, iterate: Iterate) -> None:
        point = iterate.point
        if not self.recent or point is not self.recent[-1]:
            self.recent.append(point)
        self.residual = iterate.residual / larger(1.0, norm_inf(point.gradient))
        if self.residual < 0.5 * self._lowest:
            self._lowest, self.idle = self.residual, 0
        else:
            self.idle += 1

    @property
    def curvature(self) -> float:
        """How fast the objective's gradient changed; 1 if that is not known."""
        if len(self.recent) < 2:
            return 1.0
        old, new = self.recent[-2], self.recent[-1]
        distance = norm_inf(new.x - old.x)
        return norm_inf(new.gradient - old.gradient) / distance if distance > _SAME_POINT else 1.0

    def flatness(self, form: StandardForm, iterate: Iterate) -> float:
        """The longest of the last steps for each unit of change in the Lagrangian's gradient."""
        sizes, y = form.sizes(iterate.point.x), iterate.y
        states = [(at.x, at.gradient - at.jacobian.T.dot(y)) for at in self.recent]
        flatness = 0.0
        for (old_x, old_slope), (x, slope) in pairwise(states):
            step = x - old_x
            bend = step.dot(slope - old_slope)
            step /= sizes
            flatness = max(flatness, step.dot(step) / bend if bend > 0 else np.inf)
        return flatness or np.inf
