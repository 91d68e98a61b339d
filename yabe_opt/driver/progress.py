"""How fast the iterates of one stage are approaching a solution."""

from __future__ import annotations

import numpy as np

from ..linalg.vectors import Array, larger, norm_inf
from ..problem.standard_form import Iterate

_SAME_POINT = 1e-13  # a scaled distance over which a change in the gradient means nothing


class Progress:
    """Follows the residual, and the gradient's change over the last step."""

    def __init__(self) -> None:
        self.residual = np.inf  # the latest, relative to the gradient
        self.idle = 0  # iterations since it last halved
        self._lowest = np.inf
        self._recent: list[tuple[Array, Array]] = []  # x and the gradient at the last two points

    def note(self, iterate: Iterate) -> None:
        point = iterate.point
        if not self._recent or point.x is not self._recent[-1][0]:
            self._recent = [*self._recent[-1:], (point.x, point.gradient)]
        self.residual = iterate.residual / larger(1.0, norm_inf(point.gradient))
        if self.residual < 0.5 * self._lowest:
            self._lowest, self.idle = self.residual, 0
        else:
            self.idle += 1

    @property
    def curvature(self) -> float:
        """How fast the objective's gradient changed; 1 if that is not known."""
        if len(self._recent) < 2:
            return 1.0
        (old_x, old_gradient), (x, gradient) = self._recent
        distance = norm_inf(x - old_x)
        return norm_inf(gradient - old_gradient) / distance if distance > _SAME_POINT else 1.0
