"""The safeguard `crossover`: near a solution, Newton's steps for mu = 0 on the active set.

The barrier holds the iterates off their bounds, and beside one it changes the active set only
slowly. With mu = 0 the step is that of SQP. It still stops just short of every bound.
"""

from __future__ import annotations

import numpy as np

from ...globalization.projection import tightened
from ...linalg.vectors import clip
from ...problem.slacks import short_of_bounds
from ...subproblems.programs import Solution
from ..line_search_sqp import LineSearchSQP, Ray
from ..method import Context, Start, Step

_INSIDE = 1e-10  # a scaled distance from a constraint's bound that costs next to nothing
_LOCAL = 0.1  # a step over which the Lagrangian is as good a guide as the merit function


class Crossover(LineSearchSQP):
    """IPTR's steps once mu is 0."""

    interior = True

    def __init__(self, context: Context, start: Start) -> None:
        super().__init__(context, start)
        self._inner_bounds = short_of_bounds(self.form) if self.form.problem.is_bounded else None
        self.solve_subproblems()

    def solve_qp(self) -> Solution | None:
        """Aim a little inside each violated inequality, so that the last step ends inside."""
        here, curvature = self.here, self.context.curvature
        program = here.program(curvature.at(here.point, self.iterate.y))
        if here.violation:
            program = tightened(program, np.minimum(np.abs(here.excess), _INSIDE))
        solution = (self.qp.local if curvature.terms else self.qp.convex)(program)
        if solution is not None and self._inner_bounds is not None:
            solution.d = clip(here.point.x + solution.d, *self._inner_bounds) - here.point.x
        return solution

    def search(self, ray: Ray) -> Step:
        """A short step that lowers the Lagrangian is taken, which avoids the Maratos effect."""
        full, old = ray.full, self.here.point
        if full is not None and ray.size < _LOCAL and not self.passes_armijo(ray, full):
            falls = full.point.f - old.f < ray.solution.y.dot(full.point.c - old.c)
            if falls and self.form.differentiate(full.point):
                return self.move_along(ray, full, "crossover")
        outcome = self.backtrack(ray)
        self.rule = "crossover"
        return outcome

    def penalty_may_fall(self, rho: float, least: float) -> bool:
        return True

    def parameters(self) -> dict[str, float]:
        return super().parameters() | {"barrier_parameter": 0.0, "barrier_tolerance": 0.0}
