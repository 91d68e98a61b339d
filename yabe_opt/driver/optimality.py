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
    norm_inf,
    significant,
    upper_median,
)
from ..problem.scaling import ORDINARY, reference_move
from ..problem.slacks import SHORT_OF_BOUND
from ..problem.standard_form import Iterate, Point, StandardForm
from .start import default_tolerance
from .state import State

# A decrease is negligible below this share of |f|, which counts as no more than its variation and
# no less than the second share of it.
_DECREASE, _LEAST_SHARE = 1e-7, 1e-3
_KEPT_SHARE = 0.5  # for a linear f, whose differenced gradient is off by a root of the rounding
# Even with no curvature, a gradient this small allows no more than this share of f over the move.
_STATIONARY, _ITS_ERROR = 2e-6, 1e-5
_ERRORS = 4  # of a value: a change in it that means nothing
_NEVER_EXCUSED = 0.01  # a scaled violation, however noisy the constraint
_LENIENCE = 10  # on the tolerance, for a violation in the user's units
_FINEST = 1e-5  # of a constraint's variation: the least that counts as 1 in the user's units
_DEGENERATE = 1e-5  # of f's variation: how much lower a violation within tolerance may make it
_AS_GOOD_AS_0 = 1e-8  # a scaled variable that has never been larger shows nothing of its scale
FAR = 100  # scale factors from x0, where a valley with no end may look like a minimum
DIVERGED = 1e6  # scale factors from x0; rounding that grows so far out excuses nothing


@dataclass
class Optimality:
    """In the standard form. Those that concern f are in its units."""

    iterate: Iterate
    moves: Array  # the reference move, or a fair share of a scale factor if that is more
    near_moves: Array  # the same, but within a few scale factors, since x may have an offset
    least_moves: Array  # likewise, but however short the reference move is
    variation: float  # of f
    noise: float  # in the Lagrangian's value
    tolerance: float  # the largest decrease that is negligible, noise apart
    strict_tolerance: float  # the same, but with no floor where f is near 0
    is_feasible: bool
    gap: float  # the duality gap
    dual_error: float  # the Lagrangian's gradient, over the reference move
    shortfall: float  # the factor by which the gradient misses ruling out descent
    kkt_error: float  # relative, and in the user's units too

    @property
    def negligible(self) -> float:
        return max(self.tolerance, _ERRORS * self.noise)

    @property
    def is_stationary(self) -> bool:
        """As far as the gradient shows, whatever its error."""
        return self.dual_error <= _STATIONARY * self.variation

    @property
    def strictly_negligible(self) -> float:
        """Where a valley's steep walls may have inflated the variation."""
        return max(self.strict_tolerance, _ERRORS * self.noise)


def assess(state: State, iterate: Iterate) -> Optimality:
    """Measure the iterate by its own derivatives, and by the path that led to it."""
    context, form, point = state.context, state.form, iterate.point
    if not np.count_nonzero(point.gradient):
        iterate = form.without_multipliers(point)
    moves, near, least = _reference_moves(state, point)
    variation, c_variation = _variation(state, point, least)
    tolerance, strict_tolerance = _tolerances(state, point, variation)
    noise, c_errors = form.value_errors(point)
    violation = user_violation = below_by = 0.0
    if form.m:
        noise += min(float(np.abs(iterate.y).dot(c_errors)), _DEGENERATE * variation)
        c_errors = _excused_violations(state, point, c_errors)
        violation, user_violation, below_by = _violations(state, iterate, c_variation, c_errors)
    gaps = _gaps(form, iterate, near, c_errors)
    gap = norm_1(gaps) + max(below_by - _DEGENERATE * variation, 0.0)

    residual = point.lagrangian_gradient(iterate.y) - iterate.z
    dual = _norm(residual * moves)
    error = 0.0
    if not context.first.exact:
        errors = gradient_error(form, context.first, point, context.first.central)
        error = _norm(errors * moves * (np.abs(iterate.z) <= _ERRORS * errors))
    size = variation + TINY
    shortfall = max(
        dual / (max(_STATIONARY, context.tolerance) * size),
        error / (max(_ITS_ERROR, context.tolerance) * size),
        (gap + below_by) / (tolerance + _ERRORS * noise + TINY),
    )

    scales = form.variables.select(form.scaling.variables)
    user_size = max(norm_inf(point.gradient / scales), form.objective_scale, TINY)
    kkt_error = max(
        max(norm_inf(residual * near), norm_inf(gaps)) / (variation + TINY),
        max(norm_inf(residual / scales), norm_inf(gaps)) / user_size,
        violation, user_violation,
    )  # fmt: skip
    is_feasible = violation <= max(context.tolerance, default_tolerance(context.first))
    return Optimality(
        iterate, moves, near, least, variation, noise, tolerance, strict_tolerance, is_feasible,
        gap, dual, shortfall, kkt_error,
    )  # fmt: skip


def has_diverged(state: State, distance: float = DIVERGED) -> bool:
    """Whether f has fallen while a variable went this many scale factors towards no bound."""
    problem, point = state.job.problem, state.best.point
    travel = state.path.travel(point)
    if norm_inf(travel) <= distance:
        return False
    is_open = np.where(travel > 0, problem.upper, -problem.lower) == np.inf
    is_lower = state.is_feasible(state.best) and point.user_f < state.path.points[0][1]
    return is_lower and norm_inf(travel * is_open) > distance


def _reference_moves(state: State, point: Point) -> tuple[Array, Array, Array]:
    """The `moves`, `near_moves` and `least_moves` of `Optimality`."""
    form, extent = state.form, state.path.extent
    reference = form.from_user(reference_move(point.user_x, extent))
    reference[np.maximum(np.abs(point.x), form.from_user(extent)) <= _AS_GOOD_AS_0] = 1.0
    moves = np.maximum(reference, 1 / ORDINARY)
    return moves, np.minimum(moves, ORDINARY), np.minimum(reference, ORDINARY)


def _tolerances(state: State, point: Point, variation: float) -> tuple[float, float]:
    """On a decrease in f: with the floor for an f near 0, and without it."""
    first, magnitude = state.context.first, min(abs(point.f), variation)
    is_kept = not first.exact and state.job.problem.objective in first.linear
    if is_kept and not state.has_progressed and state.path.range_of_f:
        magnitude = max(magnitude, _KEPT_SHARE * variation)
    share = max(_DECREASE, state.context.tolerance**2)
    return share * max(magnitude, _LEAST_SHARE * variation), share * magnitude


def _excused_violations(state: State, point: Point, errors: Array) -> Array:
    """By the constraints' errors, and by a method's relaxation of them where that is slight."""
    excused, first = np.minimum(_ERRORS * errors, _NEVER_EXCUSED), state.form.equalities
    slight = state.context.tolerance * row_maxima(point.jacobian, np.abs(point.x))[first:]
    excused[first:] += np.minimum(slight, state.method.relaxation)
    return excused


def _variation(state: State, point: Point, moves: Array) -> tuple[float, Array]:
    """Of f and of each c: as the iterates nearby show it, or as the model does if all are close."""
    form = state.form
    moves = np.maximum(moves, min(upper_median(moves), 1 / ORDINARY))  # for a variable near 0
    seen, of_c, reach = state.path.variation(form, point, moves)
    linear = moves * np.abs(point.gradient)
    changes = linear + np.abs(state.context.curvature.diagonal) * moves**2
    model = sqrt(form.n) * lower_median(significant(changes))
    of_f = min(model, seen / reach**2) if seen and reach else model
    of_f = max(of_f, seen, lower_median(significant(linear)))
    if has_diverged(state, FAR):  # then a valley's walls may be far steeper than its floor
        fall = state.path.lowest_near_origin(point) - state.best.point.user_f
        of_f = min(of_f, max(abs(fall) * form.objective_scale, abs(state.best.point.f)) or of_f)
    return of_f, np.maximum(of_c, row_maxima(point.jacobian, moves)) if form.m else of_c


def _violations(
    state: State, iterate: Iterate, variation: Array, errors: Array
) -> tuple[float, float, float]:
    """The largest violation, relative and in the user's units, and what all of them take off f."""
    form, point = state.form, iterate.point
    excess = np.abs(form.violations(point.c))
    if not norm_1(excess):
        return 0.0, 0.0, 0.0
    factors = form.constraints.select(form.scaling.constraints)
    units = np.maximum(factors, np.abs(clip(point.c, form.c_lower, form.c_upper)))
    if norm_inf(state.path.travel(point)) < DIVERGED:
        excess = np.maximum(excess - errors, 0.0)
        units = np.maximum(units, _FINEST * row_maxima(point.jacobian, np.abs(point.x)))
    relative = excess / (np.minimum(variation, _LENIENCE * units) + TINY)
    return norm_inf(relative), norm_inf(excess / units), float(np.abs(iterate.y).dot(excess))


def _gaps(form: StandardForm, iterate: Iterate, moves: Array, c_errors: Array) -> Array:
    """Each multiplier times the distance to the bound that its sign picks, beyond rounding."""
    x, c, y, z = iterate.point.x, iterate.point.c, iterate.y, iterate.z
    gaps = z[:0]
    if norm_1(z):
        room = np.where(z > 0, x - form.lower, form.upper - x)
        gaps = np.abs(z) * np.minimum(room - 2 * SHORT_OF_BOUND * np.abs(x), moves)
    if form.m > form.equalities:
        room = np.where(y > 0, c - form.c_lower, form.c_upper - c) - c_errors
        own = np.abs(y) * np.minimum(room, np.maximum(np.abs(c), 1.0))
        gaps = np.concatenate((gaps, own[form.equalities :]))
    return np.maximum(gaps, 0.0)


def _norm(v: Array) -> float:
    return sqrt(v.dot(v))
