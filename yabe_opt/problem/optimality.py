"""The KKT errors of an iterate, relative to how much the functions vary near it.

They are also given in the user's units, where numbers below 1 count as 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from ..linalg.matrices import magnitudes
from ..linalg.vectors import EPS, TINY, Array, clip, norm_1, norm_inf
from .standard_form import Iterate, Point, StandardForm

_FIRM = 4  # times the error of a slope: a multiplier whose sign is sure
_ROUNDINGS = 4  # of a sum's terms, that are its error
# Rounding may keep a row with large terms from its limit in the user's units, so its unit counts as
# this share of its variation at least. But terms that have grown by more than the second factor
# since the start are a sign of divergence, and excuse nothing.
_FINEST_ROW, _MOST_GROWTH = 1e-5, 100
# A row that has become this much gentler than where it was scaled no longer suits the methods'
# constants. Their widening of it then counts as a violation.
FADED = 1e3
_STEEP = 1e-4  # a residual that a user would not call zero, in the user's units
_LENIENCE = 10  # on the user's units, for a row to count as feasible


@dataclass
class Variation:
    """How much the scaled functions change near x, over a move as large as the variables."""

    x: Array
    radius: float  # within which this holds, relative to x
    objective: float  # for a move in one variable
    total: float  # likewise, for a move in all of them
    rows: Array


@dataclass
class Errors:
    """`doubt` is the error of the differences in the Lagrangian's gradient."""

    slope: float
    doubt: float
    gap: float  # the largest product of a multiplier and its distance
    violation: float
    user_slope: float
    user_doubt: float
    user_gap: float
    user_violation: float
    # The rest are in the units of the scaled objective.
    length: float  # of the Lagrangian's gradient with its doubt, over a move of x's size
    slack: float  # what the gaps and the violations add up to
    bought: float  # the violations' part of that
    row_noise: float  # what the rows' errors are worth
    gap_unit: float  # the product that is an error of 1
    gap_count: int

    @property
    def is_steep(self) -> bool:
        """Whether, in the user's units, the point may be far from stationary."""
        return max(self.user_slope, self.user_doubt) > _STEEP


def violation_units(form: StandardForm, c: Array | float) -> Array:
    """For each scaled row, the violation that is 1 in the user's units, or the limit if larger."""
    nearest = np.abs(clip(c, form.row_lower, form.row_upper))
    return np.maximum(1.0 if form.rows.scale is None else form.rows.scale, nearest)


def violation_error(form: StandardForm, point: Point) -> float:
    """The largest violation, in the scaled problem or in the user's units if it is larger there."""
    if not form.m:
        return 0.0
    return norm_inf(form.violations(point.c) / np.minimum(violation_units(form, point.c), 1.0))


def kkt_errors(
    form: StandardForm,
    iterate: Iterate,
    variation: Variation,
    slope_error: Array | None,
    widening: float,
) -> Errors:
    """Measure an iterate, whose inequalities count as wider by `widening`."""
    point, sizes, scale = iterate.point, form.sizes(iterate.point.x), variation.objective + TINY
    if iterate.hull is None:
        residual = point.gradient - point.jacobian.T.dot(iterate.y) - iterate.z
    else:
        residual = iterate.hull.slope
    units = 1.0 if form.variables.scale is None else form.variables.scale
    user_scale = max(norm_inf(point.gradient / units), form.objective_scale)
    slopes, doubt, user_doubt = residual * sizes, 0.0, 0.0
    square = slopes.dot(slopes)
    if slope_error is not None:
        doubts = slope_error * form.bending_lengths(point.x)
        doubts *= np.abs(iterate.z) <= _FIRM * slope_error  # else the multiplier takes it up
        doubt, user_doubt = norm_inf(doubts), norm_inf(doubts / (sizes * units))
        square += doubts.dot(doubts)

    row_error, violation, user_violation, bought, row_noise = point.c, 0.0, 0.0, 0.0, 0.0
    if form.m:
        assert form.problem.first_row_sizes is not None
        most = _MOST_GROWTH * form.rows.restrict(form.problem.first_row_sizes)
        rows = np.minimum(variation.rows, most) + TINY
        row_error = _row_errors(form, point, _MOST_GROWTH * most)
        if widening:
            first = form.equalities
            row_error[first:] += widening * np.minimum(FADED * rows[first:], 1.0)
        excess = np.maximum(np.abs(form.violations(point.c)) - row_error, 0.0)
        prices = np.abs(iterate.y)
        bought, row_noise = prices.dot(excess), prices.dot(row_error)
        if norm_1(excess):
            lenient = _LENIENCE * np.maximum(violation_units(form, point.c), _FINEST_ROW * rows)
            violation = norm_inf(excess / np.minimum(rows, lenient))
            user_violation = norm_inf(
                excess if form.rows.scale is None else excess / form.rows.scale
            )
    gaps = _gaps(form, iterate, sizes, row_error)
    gap = norm_inf(gaps)
    return Errors(
        norm_inf(slopes) / scale if square < inf else inf, doubt / scale, gap / scale, violation,
        norm_inf(residual / units) / user_scale, user_doubt / user_scale, gap / user_scale,
        user_violation, sqrt(square), bought + norm_1(gaps), bought, row_noise,
        min(scale, user_scale), gaps.size,
    )  # fmt: skip


def _row_errors(form: StandardForm, point: Point, largest_terms: Array) -> Array:
    terms = magnitudes(point.jacobian).dot(np.abs(point.x)) + np.abs(point.c)
    error = _ROUNDINGS * form.problem.precision * np.minimum(terms, largest_terms)
    if (noise := form.derivatives.accuracy.value_errors(point)[1]) is not None:
        excused = np.minimum(largest_terms / (terms + TINY), 1.0)
        error = np.maximum(error, excused * form.rows.restrict(noise))
    return error


def _gaps(form: StandardForm, iterate: Iterate, sizes: Array, row_error: Array) -> Array:
    """A multiplier costs its size times the distance to the side that its sign picks."""
    x, c, y, z = iterate.point.x, iterate.point.c, iterate.y, iterate.z
    gaps = z[:0]
    if norm_1(z):
        room = np.where(z > 0, x - form.lower, form.upper - x) - _ROUNDINGS * EPS * np.abs(x)
        gaps = np.abs(z) * np.minimum(room, sizes)
    if form.m > form.equalities:
        room = np.where(y > 0, c - form.row_lower, form.row_upper - c) - row_error
        own = np.abs(y) * np.minimum(room, np.maximum(np.abs(c), 1.0))
        gaps = np.concatenate((gaps, own[form.equalities :]))
    return np.maximum(gaps, 0.0)
