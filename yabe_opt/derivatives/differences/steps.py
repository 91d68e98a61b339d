"""How long a difference step is, and which way it points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...linalg.vectors import EPS, Array
from ...problem.model import Function, Problem

SHORTENING = 16  # the factor by which a step that is too long is cut
_SHORTEST = 1e-5  # in all, of its usual length
_NUDGE = 0.0137  # of the steps at each revision, so that no point is evaluated again
_ROOM = 3  # steps that must fit between x and a bound


@dataclass
class DifferenceSettings:
    """The user's choices."""

    scheme: str = "auto"
    relative_step: Array | None = None
    absolute_step: Array | None = None
    probe: bool = True


class StepLengths:
    """Balances the error from noise against that from the function's bend."""

    def __init__(self, function: Function, problem: Problem, settings: DifferenceSettings) -> None:
        own = function.relative_step
        self._relative = settings.relative_step if own is None else own
        self._absolute = settings.absolute_step
        self._automatic = (function.scheme or settings.scheme) == "auto"
        self._problem = problem
        self._shortening = np.ones(problem.start.size)
        self.revision = 0

    def sizes(self, x: Array) -> Array:
        """What each step is relative to. A large unit may only reflect a far start."""
        typical = self._problem.typical
        least = np.minimum(typical, np.maximum(1.0, 1e-3 * typical))
        return np.maximum(np.abs(x), least) * self._shortening

    def at(self, x: Array, precision: float, central: bool) -> Array:
        """The length of each variable's step, before the bounds are considered."""
        sizes = self.sizes(x) * (1 + _NUDGE * self.revision)
        own = sizes * precision ** (1 / 3 if central else 1 / 2)
        if self._absolute is not None:
            asked = np.maximum(self._absolute, 1e3 * EPS * np.abs(x))
        elif self._relative is not None:
            asked = self._relative * sizes
        else:
            return own
        return np.maximum(asked, own) if central and self._automatic else asked

    def may_shorten(self) -> bool:
        given = self._absolute is not None or self._relative is not None
        return not given and self._shortening.min() >= _SHORTEST

    def shorten(self, which: Array) -> None:
        self._shortening[which] /= SHORTENING

    def revise(self) -> None:
        """Change every step slightly."""
        self.revision += 1


def fitted_steps(problem: Problem, x: Array, size: Array, count: int) -> list[Array]:
    """One step for each variable, or two: opposite where there is room, else on one side."""
    above, below = problem.upper - x, x - problem.lower
    upward = (above > _ROOM * size) | (above >= below)
    first = np.minimum(size, np.where(upward, above, below) / _ROOM) * np.where(upward, 1.0, -1.0)
    if count == 1:
        return [first]
    return [first, np.where(np.minimum(above, below) > _ROOM * size, -first, 2 * first)]
