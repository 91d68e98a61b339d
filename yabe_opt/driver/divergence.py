"""Whether the iterates are running off to infinity."""

from __future__ import annotations

import numpy as np

from ..linalg.vectors import norm_inf
from ..problem.standard_form import Point, StandardForm
from .incumbent import Incumbent

_FAR = 1e6  # how far x, and f after a stall, must have gone, relative to the start
_BOTTOMLESS = -1e100  # a value of f, where x has not gone far but nothing bounds it
_ROUNDING, _ROUGHLY_FEASIBLE = 1e-8, 1e-3  # violations relative to x: on the way, and at a stall


def is_nearly_feasible(form: StandardForm, point: Point) -> bool:
    """Whether the violation is within rounding at a point this far out."""
    return norm_inf(form.violations(point.c)) <= _ROUNDING * max(norm_inf(point.x), 1.0)


def is_unbounded(form: StandardForm, point: Point, incumbent: Incumbent) -> bool:
    """For a nearly feasible point that has outgrown the scaling."""
    problem, travel = form.problem, point.user_x - incumbent.start_x
    free = np.isinf(np.where(travel > 0, problem.upper, problem.lower)) & (travel != 0)
    far = norm_inf(travel[free] / incumbent.start_sizes[free])
    return point.user_f < incumbent.start_f and far > (0 if point.user_f < _BOTTOMLESS else _FAR)


def is_far_out(point: Point, incumbent: Incumbent) -> bool:
    """Whether x has grown out of all proportion to x0."""
    return norm_inf(point.user_x) > _FAR * max(1.0, norm_inf(incumbent.start_x))


def has_fled(incumbent: Incumbent) -> bool:
    """Along a curved row, rounding can stall a run to infinity before it outgrows the scaling."""
    last = incumbent.last.iterate
    point = last.point
    far = is_far_out(point, incumbent)
    fallen = incumbent.start_f - point.user_f > _FAR * max(1.0, abs(incumbent.start_f))
    return far and fallen and last.violation < _ROUGHLY_FEASIBLE * norm_inf(point.x)
