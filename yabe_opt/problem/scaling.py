"""Scale factors from a quadratic model of the objective, and from the constraints' gradients.

A move of a variable by its scale factor changes the model, or some constraint, about as much as
such a move of the others does (diagonal scaling: Nocedal and Wright, section 2.2). Every factor
is a power of two, so scaling rounds nothing and bounds hold exactly.
"""

from __future__ import annotations

from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from ..linalg.matrices import Matrix, column_maxima, row_maxima
from ..linalg.vectors import (
    EPS,
    TINY,
    Array,
    clip,
    largest,
    lower_median,
    norm_inf,
    significant,
    upper_median,
)
from .model import OFFSET, Problem
from .significance import CLEARLY, LOCAL_PROBE

# The gradients that the methods' constants suit. Without the safeguard `unit_free_scaling`, any
# within these ranges is left alone, so that a paper's iterations can be followed by hand.
_OBJECTIVE_GRADIENT, _OBJECTIVE_RANGE = 4.0, (1.0, 8.0)
_CONSTRAINT_GRADIENT, _CONSTRAINT_RANGE = 8.0, (1 / 8, 64.0)
ORDINARY = 32.0  # a variable's factor within this factor of 1 is as likely chance as a unit
_NEAR = 0.12  # of a scale factor: where the gradient vanishes, it counts as it is this far off
_FURTHEST = 1e3  # scale factors: how far a constraint's bound, or a weak variable, is taken to be
AS_GOOD_AS_0 = LOCAL_PROBE**2  # of its scale factor: a variable that shows no magnitude
_GROWTH = 8.0  # of a variable's moves so far: its largest factor
_DIGITS = 1e3  # errors in a change that is resolved; and roundings in an error that is not known


@dataclass
class Scaling:
    """x = variables * scaled x; scaled f = objective * f; scaled c = constraints * c."""

    variables: Array
    objective: float
    constraints: Array

    def distance(self, other: Scaling) -> float:
        """The largest factor between the two."""
        ratios = (
            self.variables / other.variables, [self.objective / other.objective],
            self.constraints / other.constraints,
        )  # fmt: skip
        return float(2 ** norm_inf(np.log2(np.concatenate(ratios))))


@dataclass
class Model:
    """The functions to first order at x, and the diagonal of a Hessian, in the user's units."""

    x: Array
    f: float
    c: Array
    gradient: Array
    jacobian: Matrix
    curvature: Array  # not negative
    c_curvature: Array | None = None  # likewise, with a row for each constraint
    noise: float = 0.0  # in f, if it has been measured
    has_travelled: bool = False  # whether steps have led to x, so that the problem has a scaling
    may_shrink: bool = False  # whether that scaling may be too large by decades

    @property
    def resolution(self) -> float:
        """The least change in f that its values confirm to a few digits."""
        return _DIGITS * max(_DIGITS * EPS * abs(self.f), self.noise)


def reference_move(x: Array, travel: Array) -> Array:
    """A move that counts as large for each variable: the median of |x|, its travel, and 1.

    |x| alone would mistake an offset for a scale, and vanishes where the solution is 0. The travel
    alone is too long after a distant start, and too short after a near one.
    """
    magnitude = np.abs(x)
    return clip(travel, np.minimum(magnitude, 1.0), np.maximum(magnitude, 1.0))


def first_moves(problem: Problem, model: Model) -> Array:
    """The reference move, with the way ahead in place of the way travelled.

    That is to the minimum along the axis, or else to where f has changed by itself; and at least
    to the nearest violated constraint.
    """
    gradient, magnitudes = np.abs(model.gradient), np.abs(model.x)
    # A variable at 0, or just pushed off it, has no magnitude. Nor has what that push caused.
    is_zero = magnitudes <= AS_GOOD_AS_0 * problem.scale
    pushes = ORDINARY * magnitudes * is_zero
    size = abs(model.f) if abs(model.f) > gradient.dot(pushes) else np.inf
    ahead = np.fmin(gradient / model.curvature, size / gradient)
    ahead[np.isnan(ahead)] = np.inf
    if (violations := problem.violations(model.c)).any():
        nearness = column_maxima(model.jacobian, np.where(violations, 1 / violations, 0.0))
        ahead = np.maximum(ahead, np.where(nearness, np.minimum(1 / nearness, 1.0), 0.0))
    moves = reference_move(model.x, ahead)
    is_known = (ahead > largest(pushes)) & (ahead < np.inf)
    return np.where(is_zero, np.where(is_known, np.maximum(moves, ahead / OFFSET), 1.0), moves)


def moves_so_far(x: Array, extent: Array, scale: Array) -> Array:
    """A variable that has come to 0 has lost its magnitude, so it shrinks only as the others do."""
    moves = np.minimum(reference_move(x, extent), np.abs(x))
    moves *= np.maximum(moves, extent) > AS_GOOD_AS_0 * scale
    least = min(norm_inf(moves / scale) or 1.0, 1.0) * scale / _GROWTH
    has_moved = extent > AS_GOOD_AS_0 * scale
    return np.maximum(moves, np.where(has_moved, np.minimum(extent, least), least))


def balanced_moves(gradient: Array, least: Array, most: Array) -> Array:
    """At a kink no curvature shows that a factor is far too large, but a steep slope does."""
    slopes = np.abs(gradient) + TINY
    return clip(2 * lower_median(significant(slopes * most)) / slopes, least, most)


def balanced_scales(
    problem: Problem, model: Model, moves: Array, earlier: Array
) -> tuple[Array, float]:
    """The variables' factors, and the change in f that a move by one of them makes.

    `earlier` are the factors so far, or at the start a guess at them.
    """
    width, gradient = problem.upper - problem.lower, np.abs(model.gradient)
    size = np.abs(model.x)
    unboxed, moves = np.minimum(moves, np.maximum(size, 1.0)), np.minimum(moves, width)
    # A variable that has come down by decades is not 0, if f still depends on all that is left.
    matters = abs(model.f) + model.resolution
    is_feasible = norm_inf(problem.violations(model.c)) < LOCAL_PROBE
    is_sized = (OFFSET * size < earlier) & (model.may_shrink and is_feasible)
    is_sized &= CLEARLY**2 * size * (gradient + model.curvature * size) > matters
    moves = np.where(is_sized, size, moves)
    changes = moves * (gradient + model.curvature * moves)
    # A box far narrower than its variable's move shows no scale, unless f depends on no other.
    is_narrow = ORDINARY * width < unboxed
    is_narrow &= changes[~is_narrow].any()
    changes = significant(changes[~is_narrow])
    usual = (lower_median if model.has_travelled else upper_median)(changes)
    change = max(usual, model.resolution) or 1.0
    effect = np.maximum(gradient / change, np.sqrt(model.curvature / change))
    if model.c.size:
        of_c = row_maxima(model.jacobian, moves)
        if model.c_curvature is not None:
            of_c = np.maximum(of_c, row_maxima(model.c_curvature, moves**2))
        weights = np.where(of_c, 1 / of_c, 0.0)
        np.maximum(effect, column_maxima(model.jacobian, weights), out=effect)
        if model.c_curvature is not None:
            np.maximum(effect, np.sqrt(column_maxima(model.c_curvature, weights)), out=effect)
    # A variable may be weak only here. Once the steps have shown its moves, those count for more.
    if not model.has_travelled:
        known = np.maximum(moves, earlier)
        furthest = _FURTHEST * known
    else:
        known, furthest = np.minimum(_GROWTH * moves, earlier), np.maximum(_GROWTH * moves, earlier)
        furthest = np.where(is_sized, _GROWTH * moves, furthest)
        # A function may be singular on a bound, so the way to one that matters limits the factor.
        room = np.minimum(model.x - problem.lower, problem.upper - model.x)
        room *= room > _DIGITS * EPS * size  # any less is rounding, and x is on the bound
        np.minimum(furthest, room, out=furthest, where=model.curvature * room**2 > matters)
    # A difference must fit into the box, and a larger factor magnifies its error.
    resolved = width * change / (model.resolution + TINY)
    furthest = np.where(is_narrow, np.minimum(unboxed, resolved), np.minimum(furthest, width))
    scales = np.minimum(np.where(effect > 0, 1 / effect, known), furthest)
    return np.where(problem.free, scales, 1.0), change


def scaling_for(problem: Problem, model: Model, scales: Array, safeguards: Set[str]) -> Scaling:
    """Round the variables' factors, and bring each function's gradient to the methods' size."""
    exponents, unit_free = np.rint(np.log2(scales)), "unit_free_scaling" in safeguards
    variables = np.where(np.exp2(np.abs(exponents)) > ORDINARY, np.exp2(exponents), 1.0)
    moves = variables * problem.free
    gradient = np.maximum(np.abs(model.gradient), _NEAR * model.curvature * variables)
    norm = max(largest(moves * gradient), model.resolution)
    aim = _OBJECTIVE_GRADIENT if unit_free else clip(norm, *_OBJECTIVE_RANGE)
    objective = float(_power_of_two(aim / norm)) if TINY < norm < np.inf else 1.0
    if not model.c.size:
        return Scaling(variables, objective, model.c)

    distances = np.minimum(np.abs(model.c - problem.c_lower), np.abs(model.c - problem.c_upper))
    # As published, a distant curved constraint would fill the penalty, so its distance counts.
    least = distances / _FURTHEST if unit_free else distances
    norms = np.maximum(row_maxima(model.jacobian, moves), least)
    if model.c_curvature is not None:  # a kink inflates it, so the distance bounds it
        curved = _NEAR * row_maxima(model.c_curvature, moves**2)
        norms = np.maximum(norms, np.minimum(curved, distances))
    if model.has_travelled:  # a violation that is left may be at its least, with no gradient
        norms = np.maximum(norms, problem.violations(model.c))
    norms = np.where((norms > TINY) & (norms < np.inf), norms, 1.0)
    aims = _CONSTRAINT_GRADIENT if unit_free else clip(norms, *_CONSTRAINT_RANGE)
    return Scaling(variables, objective, _power_of_two(aims / norms))


def ordinary_constraints(factors: Array) -> Array:
    """Factors that leave the user's constraints as they are, unless their gradients are extreme."""
    norms = _CONSTRAINT_GRADIENT / factors
    return _power_of_two(clip(norms, *_CONSTRAINT_RANGE) / norms)


def _power_of_two(value: Array | float) -> Array:
    return np.exp2(np.rint(np.log2(value)))
