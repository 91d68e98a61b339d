"""How long a difference step is, and which way it points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...linalg.vectors import EPS, Array, clip, smallest
from ...problem.model import Problem

SHORTENING = 16  # the factor by which a step that is too long is cut
_SHORTEST = 1e-5  # in all, of its usual length
_NUDGE = 0.0137  # of the steps at each revision, so that no point is evaluated again
_FEWEST_ULPS = 1e3
_BESIDE, _NOISY = 0.01, 1e-11  # a relative distance; a precision that allows no shorter steps
_LEAST_SIZE = 1e-3  # beside a bound; central steps are then as short as forward ones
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

    def __init__(self, problem: Problem, settings: DifferenceSettings) -> None:
        self._relative, self._absolute = settings.relative_step, settings.absolute_step
        self._automatic = settings.scheme == "auto"
        self._problem = problem
        self._shortening: Array | None = None
        self.revision = 0

    def sizes(self, x: Array) -> Array:
        """What each step is relative to."""
        sizes = self._problem.sizes(x)
        return sizes if self._shortening is None else sizes * self._shortening

    def at(self, x: Array, precision: float, central: bool) -> Array:
        """The length of each variable's step, before the bounds are considered."""
        sizes, nudge = self.sizes(x), 1 + _NUDGE * self.revision
        power = 1 / 3 if central else 1 / 2
        if central and precision < _NOISY:  # functions bend within the distance to a bound
            room = np.minimum(x - self._problem.lower, self._problem.upper - x)
            sizes = np.where(room > 0, clip(room / _BESIDE, _LEAST_SIZE * sizes, sizes), sizes)
        if self._problem.origin is None:
            own = sizes * (nudge * precision**power)
        else:  # an offset costs digits
            own = sizes * nudge * np.maximum(precision, EPS * np.abs(x) / sizes) ** power
        if self._absolute is not None:
            asked = np.maximum(self._absolute, _FEWEST_ULPS * EPS * np.abs(x))
        elif self._relative is not None:
            asked = self._relative * nudge * sizes
        else:
            return own
        return np.maximum(asked, own) if central and self._automatic else asked

    def may_shorten(self) -> bool:
        given = self._absolute is not None or self._relative is not None
        return not given and (self._shortening is None or self._shortening.min() >= _SHORTEST)

    def shorten(self, which: Array) -> None:
        before = 1.0 if self._shortening is None else self._shortening
        self._shortening = before * np.where(which, 1 / SHORTENING, 1.0)

    def restore(self) -> None:
        """Undo all shortening."""
        self._shortening = None

    def revise(self) -> None:
        """Change every step slightly."""
        self.revision += 1


def fitted_steps(problem: Problem, x: Array, size: Array, count: int) -> list[Array]:
    """One step for each variable, or two: opposite where there is room, else on one side."""
    above, below = problem.upper - x, x - problem.lower
    if count == 1 and smallest(above - _ROOM * size) > 0:
        return [size.copy()]
    upward = (above > _ROOM * size) | (above >= below)
    first = np.minimum(size, np.where(upward, above, below) / _ROOM) * np.where(upward, 1.0, -1.0)
    if count == 1:
        return [first]
    return [first, np.where(np.minimum(above, below) > _ROOM * size, -first, 2 * first)]
