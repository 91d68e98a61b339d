"""Where a method begins: at x0, well inside the bounds, or as if warm if x0 is near an answer."""

from __future__ import annotations

from math import sqrt

import numpy as np

from ..globalization.linearisation import Linearisation
from ..globalization.multipliers import steepest_descent
from ..linalg.vectors import all_finite, largest, norm_inf
from ..methods.method import Context, Start, WarmStart
from ..problem.standard_form import Point
from ..problem.units import BARELY, LARGE, START_MARGIN
from .job import Job
from .preparation import GAP_SHARE, off_bounds, prepare

_NEAR = 0.03  # the predicted step, as a share of x
_MET, _NEARLY_FEASIBLE = 1e-6, 3e-3  # scaled distances from a limit, inside it and outside
_DEPENDENT = 1e4  # a scaled multiplier that only dependent rows give
_CLEAR = 1e-3  # a relative distance from the bounds at which x0 may stay
_RETREAT = 0.03  # of the margin, from a point that is not defined


def opening(job: Job) -> tuple[Context, Start]:
    """The scaled problem and the start, when there is no earlier solve to go by."""
    problem, first, settings = job.problem, job.first, job.settings
    if not (problem.is_placed or _may_be_near(job)):
        return _from_inside(job) or _as_it_is(job)
    context, point = prepare(problem, first, settings, problem.start)
    near = _near_start(context, point) if "near_start" in settings.safeguards else None
    if near is not None:
        return context, near
    return (None if problem.is_placed else _from_inside(job)) or (context, Start(point))


def _may_be_near(job: Job) -> bool:
    """Whether x0 is worth its derivatives, before an interior method moves it."""
    problem = job.problem
    if largest(problem.typical) > LARGE:  # how far to move it depends on whether it has an offset
        return True
    if "near_start" not in job.settings.safeguards:
        return False
    c = problem.values_at(problem.start)[1]
    violation = np.maximum(problem.row_lower - c, c - problem.row_upper)
    if not largest(violation) > 0:
        return True
    # There is no scaling yet, so a violation is compared with what that move would change.
    inside = problem.probe(off_bounds(problem, problem.start, START_MARGIN))[1]
    return not largest(violation - np.abs(inside - c)) > 0


def _as_it_is(job: Job) -> tuple[Context, Start]:
    context, point = prepare(job.problem, job.first, job.settings, job.problem.start)
    return context, Start(point)


def _from_inside(job: Job) -> tuple[Context, Start] | None:
    """Start well inside the bounds. None if x0 is there, or if no other point is defined."""
    problem, margin = job.problem, START_MARGIN
    if not np.count_nonzero(off_bounds(problem, problem.start, _CLEAR) - problem.start):
        return None
    while margin > BARELY:
        inside = off_bounds(problem, problem.start, margin)
        if not np.count_nonzero(inside - problem.start):
            break
        f, c = problem.probe(inside)
        if np.isfinite(f) and all_finite(c):
            context, point = prepare(problem, job.first, job.settings, inside)
            return context, Start(point)
        margin *= _RETREAT
    return None


def _near_start(context: Context, point: Point) -> Start | None:
    """The start with its multipliers, if the step that the surveyed curvature suggests is short."""
    form = context.form
    if context.first.given or not np.count_nonzero(point.gradient):
        return None
    here = Linearisation(form, point)
    if norm_inf(here.excess) > _NEARLY_FEASIBLE:
        return None
    descent = steepest_descent(here, point.gradient, _MET)
    if descent is None or norm_inf(descent.y) > _DEPENDENT:
        return None
    square, curvature = descent.d.dot(descent.d), context.curvature.surveyed(descent.y)
    extent = point.x.dot(point.x) if form.origin is None else form.n
    if not sqrt(square) <= _NEAR * max(curvature, 0.0) * sqrt(extent) + context.tolerance:
        return None
    gain = square / max(curvature, 1.0) + norm_inf(descent.y) * here.violation
    return Start(
        point, WarmStart(descent.y, descent.z, {}), max(gain, GAP_SHARE * context.tolerance)
    )
