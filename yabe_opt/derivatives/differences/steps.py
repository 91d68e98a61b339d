"""The length of a difference step, and which way it points.

With an error e in the values and a curvature H, a forward difference errs by 2 e / h + h H / 2,
which is least at h = 2 sqrt(e / H). For a central one h grows as the cube root of e (Nocedal and
Wright, section 8.1; Gill, Murray and Wright, Practical Optimization, section 8.6).
"""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ...linalg.vectors import EPS, Array, smallest
from ...problem.model import Problem

SHORTEST = 1e3 * EPS  # of |x|; rounding would spoil a shorter step
_ROOM = 3  # steps that must fit between x and a bound


@dataclass(frozen=True, eq=False)
class DifferenceSettings:
    """The user's choices."""

    scheme: str = "auto"
    relative_step: Array | None = None
    absolute_step: Array | None = None
    probe: bool = True

    def asked_step(self, problem: Problem, x: Array) -> Array | None:
        if self.absolute_step is not None:
            return self.absolute_step * np.ones(x.size)
        return None if self.relative_step is None else self.relative_step * problem.scale_at(x)


@dataclass
class StepRule:
    """Over a move of `lengths[j]` in x[j], curvature changes each value by 1 / `error` errors."""

    lengths: Array
    error: float
    curvatures: Array | None = None  # the diagonal of the Lagrangian's Hessian, if it is modelled

    def steps(self, x: Array, central: bool) -> Array:
        share = self.error ** (1 / 3) if central else 2 * sqrt(self.error)
        return np.maximum(share * self.lengths, SHORTEST * np.abs(x))


def fitted_steps(problem: Problem, x: Array, lengths: Array, count: int) -> list[Array]:
    """One step for each variable, or two: opposite where there is room, else on one side."""
    if not problem.is_bounded:
        return [lengths.copy(), -lengths][:count]
    above, needed = problem.upper - x, _ROOM * lengths
    if count == 1 and smallest(above - needed) > 0:
        return [lengths.copy()]
    below = x - problem.lower
    room = np.where((above > needed) | (above >= below), above, -below)
    first = np.copysign(np.minimum(lengths, np.abs(room) / _ROOM), room)
    if count == 1:
        return [first]
    return [first, np.where(np.minimum(above, below) > needed, -first, 2 * first)]
