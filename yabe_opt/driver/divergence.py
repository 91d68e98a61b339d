"""Whether the iterates are running off to infinity."""

from __future__ import annotations

from ..linalg.vectors import norm_inf
from ..problem.standard_form import Point, StandardForm
from .incumbent import Incumbent

_RUNAWAY_X, _RUNAWAY_F = 1e13, -1e20  # in scaled units
_LOST_X = 1e16  # from here it no longer matters whether f fell
_ROUNDING = 1e-8  # in the rows, relative to x
# After a stall: how far x and f must have gone, relative to the start, and the violation allowed.
_FAR, _ROUGHLY_FEASIBLE = 1e6, 1e-3


def is_running_away(point: Point) -> bool:
    return norm_inf(point.x) > _RUNAWAY_X or point.f < _RUNAWAY_F


def is_nearly_feasible(form: StandardForm, point: Point) -> bool:
    """Whether the violation is within rounding at a point this far out."""
    return norm_inf(form.violations(point.c)) <= _ROUNDING * max(norm_inf(point.x), 1.0)


def is_unbounded(point: Point, incumbent: Incumbent) -> bool:
    """For a point that is running away and nearly feasible."""
    lost = norm_inf(point.x) > _LOST_X and point.user_f != incumbent.start_f
    return point.user_f < incumbent.start_f or lost


def has_fled(incumbent: Incumbent) -> bool:
    """Along a curved row, rounding can stall a run to infinity long before `_RUNAWAY_X`."""
    last = incumbent.last.iterate
    point = last.point
    far = norm_inf(point.user_x) > _FAR * max(1.0, norm_inf(incumbent.start_x))
    fallen = incumbent.start_f - point.user_f > _FAR * max(1.0, abs(incumbent.start_f))
    return far and fallen and last.violation < _ROUGHLY_FEASIBLE * norm_inf(point.x)
