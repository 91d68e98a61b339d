"""The KKT conditions at an iterate, and the tolerances that it must meet. Nothing is evaluated.

Every error is relative to a function's variation: how much it changes near x, over the reference
move of `problem/scaling.py`. So no error depends on the units of x, f or c.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ..derivatives.step_control import gradient_error
from ..linalg.matrices import row_maxima
from ..linalg.vectors import (
    TINY,
    Array,
    clip,
    lower_median,
    norm_1,
    norm_2,
    norm_inf,
    significant,
    smallest,
)
from ..problem.scaling import AS_GOOD_AS_0, ORDINARY, reference_move
from ..problem.significance import CLEARLY, ERRORS
from ..problem.standard_form import Iterate, Point
from .start import default_tolerance
from .state import State

# A decrease is negligible below this share of |f|, which counts as no more than its variation.
_DECREASE, _FIT_DECREASE = 1e-7, 1e-10
_LEAST_SHARE = 1e-3  # of a function's size, that its variation is taken to be
_STATIONARY = 2e-6  # a dual infeasibility that allows no more than this share of f over the move
_UNCERTAIN = 1e-5  # of f's variation: what errors in the gradient, or a slight violation, may hide
_NEVER_EXCUSED = 0.01  # a scaled violation, however noisy the constraint
FAR = 100  # scale factors from x0, where a valley with no end may look like a minimum
DIVERGED = 1e6  # scale factors from x0; rounding that grows so far out excuses nothing


@dataclass
class Optimality:
    """In the standard form. Those that concern f are in its units."""

    iterate: Iterate
    reference: Array  # the reference move, up to one scale factor
    moves: Array  # the reference move, near enough to a scale factor to suit a probe
    variation: float  # of f
    noise: float  # in the Lagrangian's value
    negligible: float  # a decrease
    strictly_negligible: float  # the same, with no floor for an f that is near 0
    is_feasible: bool
    is_complementary: bool  # whether the duality gap is negligible
    dual_error: float  # the dual infeasibility, over the reference move
    steepness: float  # the factor by which the gradient misses ruling out descent
    kkt_error: float  # relative, and in the user's units too
    shortfall: float  # the factor by which the point misses its aim: the tolerance, or the above

    @property
    def is_noisy(self) -> bool:
        """Whether errors in the values decide what is negligible."""
        return self.negligible <= ERRORS * self.noise

    @property
    def is_stationary(self) -> bool:
        """As far as the gradient shows, whatever its error."""
        return self.dual_error <= _STATIONARY * self.variation


def assess(state: State, iterate: Iterate, is_stuck: bool = False) -> Optimality:
    """Measure the iterate by its own derivatives, and by the path that led to it.

    Rounding can keep a duality gap or a violation open, so stuck steps are allowed more of both.
    """
    context, form, point, extent = state.context, state.form, iterate.point, state.path.extent
    if not np.count_nonzero(point.gradient):
        iterate = form.without_multipliers(point)
    reference = form.from_user(reference_move(point.user_x, extent))
    reference[np.maximum(np.abs(point.x), form.from_user(extent)) <= AS_GOOD_AS_0] = 1.0
    moves = np.minimum(clip(reference, 1 / ORDINARY, ORDINARY), form.upper - form.lower)
    near = clip(reference, min(norm_inf(reference), 1 / ORDINARY), ORDINARY)
    variation = _variation(state, point, near) + TINY

    noise, c_errors = form.value_errors(point)
    own = min(variation, abs(point.f) + norm_1(point.gradient * near))  # multipliers may explode
    noise += min(float(np.abs(iterate.y).dot(c_errors)), _UNCERTAIN * own)
    share, size = max(_DECREASE, context.tolerance**2), min(abs(point.f), variation)
    # Below this f is as good as 0. After a steep start, only the user's unit shows that it is not.
    floor = _UNCERTAIN * min(share * variation, form.objective_scale)
    if (fit := context.first.fit) is not None:  # its steps converge fast, even to f = 0
        noise = max(noise, form.objective_scale * fit.rounding * fit.length)
        if context.first.noise is None:  # a column that is far off would inflate the estimate
            noise = min(noise, _UNCERTAIN * point.f)
        share = share if is_stuck else max(_FIT_DECREASE, context.tolerance**2)
        floor = form.objective_scale * fit.exact_below(state.path.scale, state.path.fs[0])
    strictly_negligible = max(share * size, ERRORS * noise)
    residual = point.lagrangian_gradient(iterate.y) - iterate.z
    # Where constraints hold f back, it is near 0 only by chance.
    held = min(own, norm_1((point.gradient - residual) * near)) * (fit is None)
    floor = max(floor * (abs(point.f) <= floor), share * _LEAST_SHARE * held)
    negligible = max(strictly_negligible, floor, TINY)

    excess, violation, user_violation = _violations(state, point, near, c_errors, is_stuck)
    gaps = form.duality_gaps(iterate, moves, ERRORS * c_errors + state.method.relaxation)
    below_by = float(np.abs(iterate.y).dot(excess))  # the true minimum, for the violation's sake
    gap = norm_1(gaps) + max(below_by - ERRORS * _UNCERTAIN * variation, 0.0)
    least_gap = max(negligible, share * max(variation, _LEAST_SHARE * abs(point.f)) * is_stuck)
    dual, error = norm_2(residual * moves), 0.0
    if not context.first.exact:
        errors = gradient_error(form, context.first, point, context.first.central)
        error = norm_2(errors * moves * (np.abs(iterate.z) <= ERRORS * errors))
    shortfall = steepness = max(
        dual / (max(_STATIONARY, context.tolerance) * variation),
        error / (max(_UNCERTAIN, context.tolerance) * variation),
        (gap + below_by) / least_gap,
    )

    user_size = max(norm_inf(point.gradient / form.scales), form.objective_scale)
    kkt_error = max(
        max(norm_inf(residual * moves), norm_inf(gaps)) / variation, violation,
        max(norm_inf(residual / form.scales), norm_inf(gaps)) / user_size, user_violation,
    )  # fmt: skip
    if context.has_aim:
        of_gap = gap / least_gap if context.settings.tol is None else 0.0
        shortfall = max(kkt_error / context.tolerance, of_gap)
    is_feasible = violation <= max(context.tolerance, default_tolerance(context.first))
    return Optimality(
        iterate, np.minimum(reference, 1.0), moves, variation, noise, negligible,
        strictly_negligible, is_feasible, gap <= least_gap, dual, steepness, kkt_error, shortfall,
    )  # fmt: skip


def has_diverged(state: State, distance: float, size: float = 0.0) -> bool:
    """Whether f fell while a variable went this far towards no bound, and grew to this size."""
    problem, point = state.job.problem, state.best.point
    travel = state.path.travel(point)
    if norm_inf(travel) <= distance or not state.has_been_feasible:
        return False
    is_open = np.where(travel > 0, problem.upper, -problem.lower) == np.inf
    is_open &= np.abs(point.user_x) >= size
    return point.user_f < state.path.fs[0] and norm_inf(travel * is_open) > distance


def _variation(state: State, point: Point, moves: Array) -> float:
    """Of f: as the iterates nearby show it, or as the model does if all of them are close."""
    seen, parabola = state.path.change_within(state.form, point, moves)
    linear = moves * np.abs(point.gradient)
    changes = linear + np.abs(state.context.curvature.diagonal) * moves**2
    variation = min(sqrt(moves.size) * lower_median(significant(changes)), parabola or np.inf)
    variation = max(variation, seen, lower_median(significant(linear)))
    if has_diverged(state, FAR):  # then a valley's walls may be far steeper than its floor
        best = state.best.point
        floor = max(abs(state.path.fall_over_last_half(best)), abs(best.user_f))
        variation = min(variation, floor * state.form.objective_scale or variation)
    return variation


def _violations(
    state: State, point: Point, moves: Array, errors: Array, is_stuck: bool
) -> tuple[Array, float, float]:
    """Each violation beyond the errors; then the largest, relative and in the user's units."""
    form = state.form
    excess = np.abs(form.violations(point.c))
    if not norm_1(excess):
        return excess, 0.0, 0.0
    units = np.maximum(form.c_factors, np.abs(clip(point.c, form.c_lower, form.c_upper)))
    if norm_inf(state.path.travel(point)) < DIVERGED:
        terms, first = row_maxima(point.jacobian, np.abs(point.x)), form.equalities
        excused = np.minimum(ERRORS * errors, _NEVER_EXCUSED)
        excused[first:] += np.minimum(
            state.context.tolerance * terms[first:], state.method.relaxation
        )
        excess = np.maximum(excess - excused, 0.0)
        units = np.maximum(units, _UNCERTAIN * terms * is_stuck)
    variation = row_maxima(point.jacobian, moves)
    if smallest(variation) < _LEAST_SHARE:  # a gradient may vanish where its constraint is met
        variation = np.maximum(variation, state.path.curvature_within(form, point, moves))
    variation = np.minimum(variation, CLEARLY * units) + TINY
    return excess, norm_inf(excess / variation), norm_inf(excess / units)
