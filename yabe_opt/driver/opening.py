"""Where a method begins. An interior one moves off the bounds, unless x0 is near an answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..globalization.linearisation import Linearisation
from ..globalization.multipliers import projection
from ..linalg.matrices import magnitudes
from ..linalg.vectors import Array, all_finite, largest, norm_inf
from ..methods.method import Context, Start, WarmStart
from ..problem.model import Problem
from ..problem.standard_form import Point
from ..problem.units import BARELY, LARGE, START_MARGIN
from .job import Job
from .preparation import GAP_SHARE, off_bounds, prepare

_NEAR = 0.1  # the predicted step, relative to x
_FLATTEST = 1e-2  # the least curvature that predicts it
_DEPENDENT = 1e4  # a scaled multiplier that only dependent rows give
_CLEAR = 1e-3  # a relative distance from the bounds at which x0 may stay
_BENT = 0.3  # the share of a linear change by which the true one may differ
_RETREAT = 0.03  # of the margin, from a point that is not defined


def opening(job: Job) -> tuple[Context, Start]:
    """The scaled problem and the start, when there is no earlier solve to go by."""
    problem = job.problem
    may_stay = job.method_type.interior and "near_start" in job.settings.safeguards
    may_stay = may_stay and (problem.is_placed or _is_nearly_feasible(problem))
    # How far to move a large x0 depends on whether it has an offset, which its slopes must show.
    if not (problem.is_placed or may_stay or largest(problem.typical) > LARGE):
        return _from_inside(job) or _from(job, problem.start)
    context, start = _from(job, problem.start)
    if may_stay and (near := _near_start(context, start.point)) is not None:
        return context, near
    if problem.is_placed or (may_stay and _slopes_hold_inside(context, start.point)):
        return context, start
    return _from_inside(job) or (context, start)


def _from(job: Job, x: Array) -> tuple[Context, Start]:
    context, point = prepare(job.problem, job.first, job.settings, x)
    return context, Start(point)


def _is_nearly_feasible(problem: Problem) -> bool:
    """There is no scaling yet, so a violation is compared with what moving inside would change."""
    c = problem.values_at(problem.start)[1]
    violation = np.maximum(problem.row_lower - c, c - problem.row_upper)
    if _is_clear(problem) or not largest(violation) > 0:
        return True
    inside = problem.probe(off_bounds(problem, problem.start, START_MARGIN))[1]
    return not largest(violation - np.abs(inside - c)) > 0


def _is_clear(problem: Problem) -> bool:
    return not np.count_nonzero(off_bounds(problem, problem.start, _CLEAR) - problem.start)


def _from_inside(job: Job) -> tuple[Context, Start] | None:
    """Start well inside the bounds. None if x0 is there, or if no other point is defined."""
    problem, margin = job.problem, START_MARGIN
    if _is_clear(problem):
        return None
    while margin > BARELY:
        inside = off_bounds(problem, problem.start, margin)
        f, c = problem.probe(inside)
        if np.isfinite(f) and all_finite(c):
            return _from(job, inside)
        margin *= _RETREAT
    return None


def _slopes_hold_inside(context: Context, point: Point) -> bool:
    """If so, the first step may leave the bounds itself, which saves differencing twice."""
    form = context.form
    if not context.first.differences_objective or _is_clear(form.problem):
        return False
    inside = form.glance(form.from_user(off_bounds(form.problem, point.user_x, START_MARGIN)))
    step = inside.x - point.x
    bend = inside.f - point.f - point.gradient.dot(step)
    row_bends = inside.c - point.c - point.jacobian.dot(step)
    # A row may be level here, so it is allowed the change that one of ordinary slope would have.
    row_changes = np.maximum(magnitudes(point.jacobian).dot(np.abs(step)), norm_inf(step))
    rows_hold = (np.abs(row_bends) <= _BENT * row_changes).all()
    return bool(rows_hold and abs(bend) <= _BENT * np.abs(point.gradient).dot(np.abs(step)))


def _near_start(context: Context, point: Point) -> Start | None:
    """The start with its multipliers, if the step that the surveyed curvature suggests is short."""
    form, y, last = context.form, np.zeros(context.form.m), 0.0
    if not (form.has_limits and context.first.is_surveyed and np.count_nonzero(point.gradient)):
        return None
    here = Linearisation(form, point)
    reach = _NEAR * magnitudes(point.jacobian).dot(form.sizes(point.x))
    if np.count_nonzero(np.abs(here.excess) > reach):
        return None
    # The rows add to the curvature, once a first try has shown their multipliers.
    while (curvature := max(context.curvature.surveyed(y), _FLATTEST)) > 2 * last:
        step = projection(form, replace(here.program(None), gradient=point.gradient / curvature))
        if step is None or curvature * norm_inf(step.y) > _DEPENDENT:
            return None
        d, y, last = step.d, curvature * step.y, curvature
        if form.distance(point.x + d, point.x) <= _NEAR:
            gain = max(curvature * d.dot(d), abs(point.gradient.dot(d)))
            warm = WarmStart(y, curvature * step.z, {})
            return Start(point, warm, max(gain, GAP_SHARE * context.tolerance))
    return None
