"""The one KKT check behind `success`, the same for every method.

A point must pass twice. In the scaled problem, so that small numbers prove nothing. And in the
user's own units, so that a poor choice of scale proves nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.vectors import (
    EPS,
    Array,
    all_finite,
    clip,
    norm_1,
    norm_inf,
    smallest,
)
from .standard_form import Iterate, Point, StandardForm

_FLATTEST = 1e-4  # the least gradient, in the scaled problem, that residuals are compared with
_SHORT_WAY = 100  # times the curvature: what a gradient that vanishes is compared with
# The gaps add up to an error in f. Their sum may be this many times the tolerance, relative to the
# size of f, which counts as no less than this share of the gradient's.
_GAP_SUM, _LEAST_OBJECTIVE = 3, 1e-3
_ROUNDINGS = 4  # of x, within which it is on a bound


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
    reference: float  # likewise for the gradient, in the scaled problem
    weights: Array  # that make each entry of a gradient a relative error
    user_weights: Array | float  # likewise, in the user's units alone

    def lenient_in_user_units(self, sizes: Array, share: float) -> Errors:
        """With weights that count a gradient in the user's units at this share."""
        user_weights = share * self.user_weights
        weights = np.maximum(sizes / self.reference, user_weights)
        return replace(self, weights=weights, user_weights=user_weights)

    @property
    def is_flat(self) -> bool:
        """Whether the scaled objective has hardly any slope or bend here."""
        return self.reference <= _FLATTEST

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
    point, unit = iterate.point, form.variables.scale
    size, gradient = form.sizes(point.x), point.gradient
    nearby = min(1.0, max(_SHORT_WAY * curvature, _FLATTEST))
    reference = max(norm_inf(gradient * size), nearby)
    extent = gradient * (point.x if form.origin is None else point.x - form.origin)
    residual = gradient - point.jacobian.T.dot(iterate.y) - iterate.z
    if floor is None:
        reference *= _small_variable_share(point, extent, reference)
    else:
        residual = np.maximum(np.abs(residual) - floor.gradient, 0.0)
    user_reference = max(
        norm_inf(gradient if unit is None else gradient / unit), form.objective_scale
    )
    user_weights = 1 / user_reference / (1.0 if unit is None else unit)
    weights = np.maximum(size / reference, user_weights)
    stationarity = norm_inf(residual * weights) if all_finite(residual) else np.inf

    gaps = _gaps(form, iterate, size, floor)
    gap_unit, complementarity = min(reference, user_reference), 0.0
    if gaps.size:
        objective = max(norm_1(extent), abs(point.f), _LEAST_OBJECTIVE * gap_unit)
        top = norm_inf(gaps)
        if top:
            gap_unit = min(gap_unit, _GAP_SUM * objective * top / norm_1(gaps))
        complementarity = top / gap_unit
    violation = violation_error(form, point, None if floor is None else floor.rows)
    return Errors(
        stationarity, violation, complementarity, gap_unit, reference, weights, user_weights
    )


def _gaps(form: StandardForm, iterate: Iterate, size: Array, floor: Floor | None) -> Array:
    """A multiplier costs its size times the distance to the side that its sign picks."""
    x, c, y, z = iterate.point.x, iterate.point.c, iterate.y, iterate.z
    gaps = z[:0]
    if norm_1(z):
        room = np.where(z > 0, x - form.lower, form.upper - x) - _ROUNDINGS * EPS * np.abs(x)
        gaps = np.abs(z) * np.minimum(room, size)
    if form.m > form.equalities:
        room = np.where(y > 0, c - form.row_lower, form.row_upper - c)
        if floor is not None:
            room -= floor.rows
        own = np.abs(y) * np.minimum(room, np.maximum(np.abs(c), 1.0))
        gaps = np.concatenate((gaps, own[form.equalities :]))
    return np.maximum(gaps, 0.0)


def _small_variable_share(point: Point, extent: Array, reference: float) -> float:
    """Below 1 if the gradient may be large only because a variable's unit was overrated."""
    if abs(point.f) > 0.1 * reference:
        return 1.0
    magnitude = max(abs(point.f), norm_inf(extent)) / reference
    return min(max(10 * magnitude, 10 * smallest(np.abs(point.x)), 1e-3), 1.0)
