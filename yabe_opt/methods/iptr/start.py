"""Step 0: the slacks, mu, and a first point with positive distances and multipliers."""

from __future__ import annotations

from math import sqrt

import numpy as np

from ...linalg.vectors import norm_inf, smallest
from ...problem.slacks import SlackForm, pushed_inside
from ...problem.standard_form import Point, StandardForm
from ..method import Context, Start
from .points import PrimalDual, Trial

_FIRST_MU = 0.3
_LEAST_WARM_MU = 1e-4  # with less, the active set could hardly change
_MARGIN, _LEAST_MARGIN = 0.1, 1e-6  # from the bounds
_SHARE = 0.1  # of the margin that will do, and of the predicted decrease that the barrier may cost
_LARGEST = 1e3  # first multiplier, and first product of a multiplier and a distance


def first_point(context: Context, slacks: SlackForm, start: Start) -> tuple[PrimalDual, float]:
    """w_0 and mu. With multipliers, w_0 stays near its point."""
    form, point, given = context.form, start.point, context.settings.initial_barrier_parameter
    if start.multipliers is not None:
        return _continued(slacks, start) or _centred(context, slacks, start)
    mu, margin = given or _FIRST_MU, _MARGIN
    # The first step can leave the bounds, which saves differences. But if the constraints force it
    # to, against the barrier, their multipliers explode.
    if context.first.exact or norm_inf(form.violations(point.c)) > _LEAST_MARGIN:
        point = _moved_inside(form, point, margin)
    trial = Trial(slacks, point, slacks.start(point, margin))
    # A very distant bound must not dominate the gaps.
    z = np.minimum(mu / trial.d, _LARGEST) if given else np.minimum(_LARGEST / trial.d, 1.0)
    if form.problem.is_bounded:  # the two multipliers of a narrow box must be large, and cancel
        widths = np.concatenate((form.upper - form.lower, slacks.slack_upper - slacks.slack_lower))
        z = np.maximum(z, _SHARE * mu / widths[slacks.index])
    return PrimalDual(slacks, trial, np.zeros(form.m), z), mu


def _moved_inside(form: StandardForm, point: Point, margin: float) -> Point:
    """The point moved off its bounds, by less than `margin` if the functions need that."""
    while margin > _LEAST_MARGIN and form.problem.is_bounded:
        x = pushed_inside(point.x, form.lower, form.upper, margin, margin)
        room = np.minimum(point.x - form.lower, form.upper - point.x)
        if smallest(room - _SHARE * np.abs(x - point.x)) > 0:
            break
        if (inside := form.probe(x)) is not None:
            return inside
        margin *= _SHARE**2
    return point


def _continued(slacks: SlackForm, start: Start) -> tuple[PrimalDual, float] | None:
    """The very point at which interior steps were left off, if it still fits the problem."""
    form, memory = slacks.form, start.memory
    factors = form.c_factors[form.equalities :]
    if "slacks" not in memory or start.multipliers is None:
        return None
    if (memory["slacks"].size, memory["products"].size) != (factors.size, slacks.count):
        return None
    own = np.clip(memory["slacks"] * factors, slacks.slack_lower, slacks.slack_upper)
    trial = Trial(slacks, start.point, np.concatenate((start.point.x, own)))
    z = form.objective_scale * memory["products"] / trial.d
    return PrimalDual(slacks, trial, start.multipliers[0], z), form.objective_scale * memory["mu"]


def _centred(context: Context, slacks: SlackForm, start: Start) -> tuple[PrimalDual, float]:
    """The point as it is, with the multipliers of the bounds that it has met."""
    assert start.multipliers is not None
    (y, z), mu = start.multipliers, context.settings.initial_barrier_parameter or _LEAST_WARM_MU
    if "decrease" in start.memory:
        decrease = start.memory["decrease"] * context.form.objective_scale
        mu = max(_SHARE * decrease / max(slacks.count, 1), context.least_mu)
    trial = Trial(slacks, start.point, slacks.start(start.point, _SHARE * min(sqrt(mu), _MARGIN)))
    active = slacks.gather(np.concatenate((z, y[slacks.equalities :])))
    return PrimalDual(slacks, trial, y, np.maximum(active, np.minimum(mu / trial.d, sqrt(mu)))), mu
