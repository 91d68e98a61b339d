"""The one KKT check behind `success`, the same for every method.

A point must pass twice. In the scaled problem, so that small numbers prove nothing. And in the
user's own units, so that a poor choice of scale proves nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..linalg.matrices import magnitudes
from ..linalg.vectors import (
    EPS,
    Array,
    all_finite,
    clip,
    largest,
    norm_1,
    norm_inf,
    scattered,
    smallest,
)
from .standard_form import Iterate, Point, StandardForm

_FLATTEST = 1e-4  # the least gradient, in the scaled problem, that residuals are compared with


@dataclass
class Floor:
    """The parts of the residuals that rounding and differencing explain."""

    gradient: Array
    rows: Array


@dataclass
class Errors:
    """Relative KKT errors, to be compared with the tolerance."""

    stationarity: float
    violation: float
    complementarity: float
    gap_unit: float  # the product of a multiplier and a distance that counts as an error of 1

    @property
    def worst(self) -> float:
        total = self.stationarity + self.violation + self.complementarity
        if total != total:
            return np.inf
        return max(self.stationarity, self.violation, self.complementarity)


def violation_units(form: StandardForm, c: Array | float) -> Array | float:
    """For each scaled row, the violation that counts as an error of 1."""
    if form.rows.scale is None:
        return 1.0
    nearest = np.abs(clip(c, form.row_lower, form.row_upper))
    return np.minimum(1.0, np.maximum(form.rows.scale, nearest))


def violation_error(form: StandardForm, point: Point, floor: Array | None = None) -> float:
    """The relative error in the constraints."""
    if not form.m:
        return 0.0
    excess = form.violations(point.c)
    if floor is not None:
        excess = np.maximum(np.abs(excess) - floor, 0.0)
    return norm_inf(excess if form.rows.scale is None else excess / violation_units(form, point.c))


def kkt_errors(
    form: StandardForm, iterate: Iterate, curvature: float, floor: Floor | None = None
) -> Errors:
    """Measure an iterate. `curvature` is how fast the objective's gradient changes near it."""
    point, y, z, x = iterate.point, iterate.y, iterate.z, iterate.point.x
    size, unit = np.maximum(np.abs(x), 1.0), form.variables.scale
    # A gradient that vanishes at the solution is compared with its size a short way off.
    reference = max(norm_inf(point.gradient * size), min(1.0, max(100 * curvature, _FLATTEST)))
    residual = point.gradient - point.jacobian.T.dot(y) - z
    if floor is None:
        reference *= _small_variable_share(point, reference)
    else:
        residual = np.maximum(np.abs(residual) - floor.gradient, 0.0)
    user_gradient = norm_inf(point.gradient if unit is None else point.gradient / unit)
    user_reference = max(user_gradient, form.objective_scale)
    stationarity = np.inf
    if all_finite(residual):
        in_user_units = norm_inf(residual if unit is None else residual / unit) / user_reference
        stationarity = max(norm_inf(residual * size) / reference, in_user_units)

    # A multiplier costs its size times the distance to the side that its sign picks.
    gap = 0.0
    if norm_1(z):
        room = np.where(z > 0, x - form.lower, form.upper - x) - 4 * EPS * size
        gap = largest(np.abs(z) * np.minimum(room, size))
    if form.m > form.equalities:
        c = point.c
        room = np.where(y > 0, c - form.row_lower, form.row_upper - c)
        if floor is not None:
            room -= floor.rows
        gaps = np.abs(y) * np.minimum(room, np.maximum(np.abs(c), 1.0))
        gap = max(gap, largest(gaps[form.equalities :]))
    gap_unit = min(reference, user_reference)
    violation = violation_error(form, point, None if floor is None else floor.rows)
    return Errors(stationarity, violation, max(gap, 0.0) / gap_unit, gap_unit)


def _small_variable_share(point: Point, reference: float) -> float:
    """Below 1 if the gradient may be large only because a variable's unit was overrated."""
    if abs(point.f) > 0.1 * reference:
        return 1.0
    magnitude = max(abs(point.f), norm_inf(point.gradient * point.x)) / reference
    return min(max(10 * magnitude, 10 * smallest(np.abs(point.x)), 1e-3), 1.0)


def _differencing_bound(form: StandardForm, iterate: Iterate) -> Array:
    x, y = iterate.point.user_x, form.rows.extend(iterate.y)
    return form.variables.restrict(form.derivatives.error_bound(x, form.objective_scale, y))


def differencing_error(form: StandardForm, iterate: Iterate) -> float:
    """The likely relative error that differences leave in the Lagrangian's gradient."""
    return (
        0.25
        * norm_inf(_differencing_bound(form, iterate))
        / max(1.0, norm_inf(iterate.point.gradient))
    )


def noise_floor(form: StandardForm, iterate: Iterate, probe: bool) -> Floor:
    """Bound the noise in the residuals. `probe` also measures what rounding x itself does."""
    problem, point, y = form.problem, iterate.point, iterate.y
    precision = max(
        call.read.precision
        for function in problem.functions
        for call in (function.value, function.jacobian)
        if call is not None
    )
    slopes = magnitudes(point.jacobian)
    rows = 16 * precision * (slopes.dot(np.abs(point.x)) + np.abs(point.c))
    gradient = 16 * precision * (np.abs(point.gradient) + slopes.T.dot(np.abs(y)))
    if not form.derivatives.exact:
        gradient += _differencing_bound(form, iterate)
    if probe:
        shift = 16 * precision * scattered(form.n) * np.maximum(np.abs(point.x), 1.0)
        beside = form.evaluate(point.x + shift)
        if beside.evaluable and form.differentiate(beside):
            change = beside.gradient - point.gradient
            change -= beside.jacobian.T.dot(y) - point.jacobian.T.dot(y)
            gradient += np.abs(change) + 0.1 * norm_inf(change)
    # Beyond this, what looks like noise may be a kink or a pole.
    share = max(1e-5, 30 * precision**0.5)
    most = share * max(1.0, norm_inf(point.gradient))
    # Nor may a unit that was guessed too small excuse what is large in the user's own units.
    in_user_units = share * max(problem.gradient_size, norm_inf(point.user_gradient))
    most = np.minimum(
        most,
        form.variables.restrict(np.full(problem.start.size, in_user_units * form.objective_scale)),
    )
    # Rows that have grown huge since the start are a sign of divergence, and get no allowance.
    assert problem.row_sizes is not None
    most_in_rows = form.rows.restrict(np.maximum(1e4 * precision * problem.row_sizes, 1e-6))
    most_in_rows = np.minimum(most_in_rows, max(1e-6, 1e3 * precision))
    return Floor(np.minimum(gradient, most), np.minimum(rows, most_in_rows))
