"""Step 0: the slacks, and a first point with positive distances and multipliers."""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...linalg.vectors import norm_inf, smallest
from ...problem.slacks import SlackForm, pushed_inside
from ...problem.standard_form import Point, StandardForm
from ..method import Context, Start, WarmStart
from .points import PrimalDual, Trial

_SLACK_MARGIN, _LEAST_SLACK_MARGIN = 0.1, 1e-6
_TIGHT = 0.1  # of the root of mu: the slacks' margin near an answer
_LARGEST = 1e3  # first multiplier, and first product of a multiplier and a distance
_WIDENING, _WIDEST = 2e-11, 3e-8  # of the inequalities: usually, and at most after a stall
_TOLERANCE_SHARE = 0.3
_NEAREST_BOUND = 1e-14


def widening(context: Context) -> float:
    """How much wider the inequalities are made."""
    if "widening" not in context.settings.safeguards:
        return 0.0
    if context.after_stall:  # a sliver of an interior may have been the cause
        scale = context.form.rows.scale
        unit = 1.0 if scale is None else min(smallest(scale), 1.0)  # also in the user's units
        return max(unit * min(_TOLERANCE_SHARE * context.tolerance, _WIDEST), _WIDENING)
    return _WIDENING


def moved_inside(form: StandardForm, point: Point, margin: float) -> Point:
    """The point moved off its bounds, by less than `margin` if the functions need that."""
    while margin > _NEAREST_BOUND:
        x = pushed_inside(point.x, form.lower, form.upper, margin, margin)
        inside = form.probe(x) if np.count_nonzero(x - point.x) else point
        if inside is not None:
            return inside
        margin *= 0.01
    return point


def first_point(context: Context, slacks: SlackForm, start: Start, mu: float) -> PrimalDual:
    """w_0. A warm start, or one after restoration, stays near its point and is centred for mu."""
    form, point, margin = context.form, start.point, _SLACK_MARGIN
    if start.warm is not None and start.gain:
        return _near_an_answer(slacks, point, start.warm, mu)
    if start.warm is not None:
        margin = min(margin, mu)
        point = moved_inside(form, point, min(mu, 0.01))
    if start.resumed:
        margin = min(margin, max(norm_inf(form.violations(point.c)), _LEAST_SLACK_MARGIN))
    trial = Trial(slacks, point, slacks.start(point, margin))
    if start.warm or start.resumed or context.settings.initial_barrier_parameter:
        z = np.minimum(mu / trial.d, _LARGEST)
    else:
        z = np.minimum(_LARGEST / trial.d, 1.0)  # a very distant bound must not dominate the gaps
    y = start.warm.y if start.warm else np.zeros(form.m)
    return PrimalDual(slacks, trial, y, z)


def _near_an_answer(slacks: SlackForm, point: Point, warm: WarmStart, mu: float) -> PrimalDual:
    """The point as it is, with the multipliers of the limits that it has met."""
    trial = Trial(slacks, point, slacks.start(point, min(sqrt(mu), _SLACK_MARGIN) * _TIGHT))
    held = slacks.gather(np.concatenate((warm.z, warm.y[slacks.equalities :])))
    return PrimalDual(slacks, trial, warm.y, np.maximum(held, np.minimum(mu / trial.d, sqrt(mu))))
