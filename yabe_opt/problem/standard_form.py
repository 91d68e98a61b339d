"""The problem that the methods see, and the mapping to and from the user's.

Fixed variables and rows with no bound drop out, everything is scaled, and the equalities come
first. Multipliers follow L = f - y.c - z.x, so one is positive at a lower bound and negative at
an upper one.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import Protocol

import numpy as np

from ..linalg.assembly import Assembler, Axis
from ..linalg.matrices import Matrix, as_dense, is_finite
from ..linalg.vectors import EPS, Array, all_finite, clip, largest, norm_1, norm_inf, smallest
from .model import Problem
from .scaling import Scaling

_SMALL = 100  # up to this many variables and rows, dense algebra is faster whatever the pattern
_LEAST_TERMS, _ROUNDINGS = 0.1, 10  # what a value of 0 is taken to be a sum of, and its error
_SAME = 1.5e-8  # the shortest relative step of a forward difference
_ON_BOUND, _BESIDE, _LEAST_SIZE = 1e-9, 0.01, 1e-3  # distances, relative to x

_SHORT_OF_BOUND = 1e-10  # of a variable's size, since a function may be undefined on the bound


class ValueErrors(Protocol):
    """What is known of the errors in the user's values."""

    row_noise: Array | None
    share: float

    def objective_noise(self, f: float) -> float: ...

    def value_errors(self, point: Point) -> tuple[float, Array | None]: ...


class FirstDerivatives(Protocol):
    """The gradient and the constraints' Jacobians, in the user's units."""

    exact: bool

    @property
    def accuracy(self) -> ValueErrors: ...

    @property
    def is_partial(self) -> bool: ...

    def at(self, x: Array, f: float, c: Array) -> tuple[Array, list[Matrix]]: ...


class Point:
    """Function values at x, in the standard form and as the user's functions gave them."""

    __slots__ = (
        "c", "evaluable", "f", "gradient", "is_partial", "jacobian", "user_c", "user_f",
        "user_gradient", "user_jacobians", "user_x", "x",
    )  # fmt: skip

    x: Array
    f: float
    c: Array
    evaluable: bool
    user_x: Array
    user_f: float
    user_c: Array
    # Set by `StandardForm.differentiate`:
    gradient: Array
    jacobian: Matrix
    user_gradient: Array
    user_jacobians: list[Matrix]
    is_partial: bool  # whether the slopes across the limits that hold it are an earlier point's


@dataclass(slots=True)
class Hull:
    """The shortest combination of the Lagrangian's slopes around a kink."""

    slope: Array
    error: float  # by how much its tangent may lie below the point
    steepness: float  # the largest of the objective's slopes, over a move of x's size


@dataclass(slots=True)
class Iterate:
    """A point with multipliers, and its method's own measure of the residuals."""

    point: Point
    y: Array
    z: Array
    violation: float
    residual: float
    hull: Hull | None = None  # at a kink, where it stands in for the gradient


class StandardForm:
    """min f(x) subject to row_lower <= c(x) <= row_upper and lower <= x <= upper."""

    def __init__(self, problem: Problem, scaling: Scaling, derivatives: FirstDerivatives) -> None:
        self.problem, self.derivatives = problem, derivatives
        self.scaling, self.objective_scale = scaling, scaling.objective
        free = problem.free
        kept = None if np.count_nonzero(free) == free.size else free.nonzero()[0]
        self.variables = variables = _axis(free.size, kept, scaling.variables)
        equal = problem.row_lower == problem.row_upper
        self.equalities = count = int(np.count_nonzero(equal))
        order = None
        if count < equal.size:
            bounded = np.minimum(np.abs(problem.row_lower), np.abs(problem.row_upper)) < np.inf
            if np.count_nonzero(bounded) < equal.size or np.count_nonzero(equal[:count]) < count:
                order = np.concatenate((equal.nonzero()[0], (bounded ^ equal).nonzero()[0]))
        self.rows = rows = _axis(equal.size, order, scaling.rows)
        self.n, self.m = len(variables), len(rows)
        self.lower, self.upper = self.from_user(problem.lower), self.from_user(problem.upper)
        self.origin = None if problem.origin is None else self.from_user(problem.origin)
        self._has_lower, self._has_upper = (
            largest(self.lower) > -np.inf,
            smallest(self.upper) < np.inf,
        )
        self.has_limits = bool(self.m) or self._has_lower or self._has_upper
        self.row_lower = rows.restrict(problem.row_lower)
        self.row_upper = rows.restrict(problem.row_upper)
        self.guarded = None if problem.guarded is None else rows.select(problem.guarded)
        self.small = problem.lower.size + equal.size <= _SMALL
        self.last_evaluated: deque[Point] = deque(maxlen=4)
        self._assembler = Assembler(rows, variables)
        self._offsets = [function.rows.start for function in problem.constraints]

    @cached_property
    def all_lower(self) -> Array:
        """The lower limits of the variables, then of the rows."""
        return np.concatenate((self.lower, self.row_lower))

    @cached_property
    def all_upper(self) -> Array:
        return np.concatenate((self.upper, self.row_upper))

    def from_user(self, x: Array) -> Array:
        """A point of the user's as a point of the standard form; `evaluate` maps it back."""
        x, scale = self.variables.select(x), self.variables.scale
        return x if scale is None else x / scale

    def multipliers_to_user(self, y: Array, z: Array) -> tuple[Array, Array]:
        """Row and bound multipliers in the user's units and order; zero for what dropped out."""
        scale = self.variables.scale
        z = self.variables.extend(z if scale is None else z / (scale * scale))
        return self.rows.extend(y) / self.objective_scale, z / self.objective_scale

    def multipliers_from_user(self, y: Array, z: Array) -> tuple[Array, Array]:
        """The inverse of `multipliers_to_user`."""
        y, scale = self.rows.select(y) * self.objective_scale, self.rows.scale
        return y if scale is None else y / scale, self.variables.restrict(z) * self.objective_scale

    def evaluate(self, x: Array) -> Point:
        """Evaluate at x, after clipping what rounding may have put outside the bounds."""
        point = Point()
        if self._has_lower:
            x = np.maximum(x, self.lower)
        if self._has_upper:
            x = np.minimum(x, self.upper)
        point.x = x
        point.user_x = user_x = self.variables.extend(x, self.problem.start)
        point.user_f, point.user_c = f, c = self.problem.values_at(user_x)
        point.f, point.c = f * self.objective_scale, self.rows.restrict(c)
        point.evaluable = isfinite(point.f + norm_1(point.c))
        self.last_evaluated.append(point)
        return point

    def differentiate(self, point: Point, known: tuple[Array, list[Matrix]] | None = None) -> bool:
        """Give the point its gradient and Jacobian. False if they are not finite."""
        gradient, blocks = known or self.derivatives.at(point.user_x, point.user_f, point.user_c)
        point.user_gradient, point.user_jacobians = gradient, blocks
        point.is_partial = self.derivatives.is_partial
        point.gradient = self.variables.restrict(gradient) * self.objective_scale
        if len(blocks) == 1 and type(blocks[0]) is np.ndarray:
            point.jacobian = self._assembler.dense(blocks[0])
        elif not blocks:
            point.jacobian = np.empty((0, self.n))
        elif self.small or all(isinstance(block, np.ndarray) for block in blocks):
            point.jacobian = self._assembler.dense(np.concatenate([*map(as_dense, blocks)]))
        else:
            point.jacobian = self._assembler.sparse(blocks, self._offsets)
        return all_finite(point.gradient) and is_finite(point.jacobian)

    def differentiate_again(self, point: Point) -> None:
        """Renew the point's derivatives, unless the new ones are not finite."""
        before = point.user_gradient, point.user_jacobians
        if not self.differentiate(point):
            self.differentiate(point, before)

    def differentiate_beside(self, point: Point, near: Point) -> bool:
        """`differentiate`, but a point within a difference step of another shares its slopes."""
        if self.derivatives.exact or self.distance(point.x, near.x) > _SAME:
            return self.differentiate(point)
        return self.differentiate(point, (near.user_gradient, near.user_jacobians))

    def weights(self, y: Array) -> Array:
        """The weights of the user's objective and rows in the scaled Lagrangian."""
        return np.concatenate(((self.objective_scale,), -self.rows.extend(y)))

    def glance(self, x: Array) -> Point:
        """The values at a point that no step asked for. It stops short of a bound in its way."""
        beyond = (x < self.lower) | (x > self.upper)
        if np.count_nonzero(beyond):
            margin = np.minimum(_SHORT_OF_BOUND * self.sizes(x), 0.5 * (self.upper - self.lower))
            x = np.where(beyond, clip(x, self.lower + margin, self.upper - margin), x)
        with self.problem.meter.probing():
            point = self.evaluate(x)
        self.last_evaluated.pop()
        return point

    def probe(self, x: Array) -> Point | None:
        """A point that no step asked for, with its derivatives. None if they are not defined."""
        with self.problem.meter.probing():
            point = self.evaluate(x)
            return point if point.evaluable and self.differentiate(point) else None

    def sizes(self, x: Array) -> Array:
        """What a step from x is relative to."""
        return np.maximum(np.abs(x if self.origin is None else x - self.origin), 1.0)

    def distance(self, other: Array, x: Array) -> float:
        """From x, relative to its sizes."""
        return norm_inf((other - x) / self.sizes(x))

    def bending_lengths(self, x: Array) -> Array:
        """`sizes`, but less beside a bound: smooth functions bend within the distance to it."""
        sizes, room = self.sizes(x), np.minimum(x - self.lower, self.upper - x)
        return np.where(room > _ON_BOUND, clip(room / _BESIDE, _LEAST_SIZE * sizes, sizes), sizes)

    def violations(self, c: Array) -> Array:
        """The signed amount by which each row is outside its bounds."""
        return c - np.minimum(np.maximum(c, self.row_lower), self.row_upper) if self.m else c

    def without_multipliers(self, point: Point) -> Iterate:
        """The iterate of a point that no method has judged."""
        violation = norm_inf(self.violations(point.c))
        return Iterate(point, np.zeros(self.m), np.zeros(self.n), violation, np.inf)

    def merit_noise(self, point: Point, rho: float) -> float:
        """A change this small in f + rho (the violation) means nothing."""
        terms, accuracy = _LEAST_TERMS + abs(point.f), self.derivatives.accuracy
        noise = self.objective_scale * accuracy.objective_noise(point.user_f)
        if self.m:
            terms += rho * (norm_1(point.c) + norm_1(point.x))
            if accuracy.row_noise is not None:
                noise += rho * norm_1(self.rows.restrict(accuracy.row_noise))
        return _ROUNDINGS * EPS * terms + noise


def _axis(size: int, kept: Array | None, scale: Array | None) -> Axis:
    return Axis(size, kept, scale if kept is None or scale is None else scale[kept])
