"""The scaled problem that the methods see, and the mapping to and from the user's.

Fixed variables and constraints with no bound drop out, and the equalities come first. The
Lagrangian is L = f - y.c - z.x, so a multiplier is positive at a lower bound and negative at an
upper one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import Protocol

import numpy as np

from ..linalg.assembly import Assembler, Axis
from ..linalg.matrices import Matrix, is_finite, magnitudes
from ..linalg.vectors import EPS, Array, all_finite, clip, norm_1, norm_inf
from .model import Problem
from .scaling import Scaling
from .significance import CLEARLY, ROUNDING

SMALL = 100  # up to this many variables and constraints, dense algebra is the faster
_LEAST_TERMS = 0.1  # what a scaled value of 0 is taken to be a sum of
_LARGEST_SCALE = 64.0  # of a step; a scaled variable that is larger has an offset


class FirstDerivatives(Protocol):
    """The gradient and the Jacobian, in the user's units."""

    exact: bool
    noise: Array | None  # measured in each of (f, c)

    def at(self, x: Array, f: float, c: Array) -> tuple[Array, Matrix]: ...


class Point:
    """Function values at x, in the standard form and as the user's functions gave them."""

    __slots__ = (
        "c", "evaluable", "f", "gradient", "jacobian", "user_c", "user_f", "user_gradient",
        "user_jacobian", "user_x", "x",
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
    user_jacobian: Matrix

    def lagrangian_gradient(self, y: Array) -> Array:
        """Of f - y.c."""
        return self.gradient - self.jacobian.T.dot(y) if y.size else self.gradient


@dataclass(slots=True)
class Iterate:
    """A point with multipliers, and the largest of its violations and of its KKT residuals."""

    point: Point
    y: Array
    z: Array
    violation: float
    residual: float


class StandardForm:
    """min f(x) subject to c_lower <= c(x) <= c_upper and lower <= x <= upper."""

    def __init__(self, problem: Problem, scaling: Scaling, derivatives: FirstDerivatives) -> None:
        self.problem, self.derivatives = problem, derivatives
        self.scaling, self.objective_scale = scaling, scaling.objective
        free = problem.free
        kept = None if np.count_nonzero(free) == free.size else free.nonzero()[0]
        factors = scaling.variables if norm_1(scaling.variables - 1.0) else None
        self.variables = variables = _axis(free.size, kept, factors)
        self.scales = variables.select(scaling.variables)
        equal = problem.c_lower == problem.c_upper
        self.equalities = count = int(np.count_nonzero(equal))
        order = None
        if count < equal.size:
            bounded = np.minimum(np.abs(problem.c_lower), np.abs(problem.c_upper)) < np.inf
            if np.count_nonzero(bounded) < equal.size or np.count_nonzero(equal[:count]) < count:
                order = np.concatenate((equal.nonzero()[0], (bounded ^ equal).nonzero()[0]))
        self.constraints = constraints = _axis(equal.size, order, scaling.constraints)
        self.c_factors = constraints.select(scaling.constraints)
        self.n, self.m = len(variables), len(constraints)
        self.lower, self.upper = self.from_user(problem.lower), self.from_user(problem.upper)
        self.c_lower = constraints.restrict(problem.c_lower)
        self.c_upper = constraints.restrict(problem.c_upper)
        self.is_constrained = bool(self.m) or problem.is_bounded
        self.guarded = None if problem.guarded is None else constraints.select(problem.guarded)
        self.small = free.size + equal.size <= SMALL
        self._assembler = Assembler(constraints, variables)

    @cached_property
    def all_lower(self) -> Array:
        """The lower bounds of the variables, then of the constraints."""
        return np.concatenate((self.lower, self.c_lower))

    @cached_property
    def all_upper(self) -> Array:
        return np.concatenate((self.upper, self.c_upper))

    def from_user(self, x: Array) -> Array:
        """A point of the user's as a point of the standard form; `evaluate` maps it back."""
        x, scale = self.variables.select(x), self.variables.scale
        return x if scale is None else x / scale

    def multipliers_to_user(self, y: Array, z: Array) -> tuple[Array, Array]:
        """y and z in the user's units and order; zero for what dropped out."""
        scale = self.variables.scale
        z = self.variables.extend(z if scale is None else z / (scale * scale))
        return self.constraints.extend(y) / self.objective_scale, z / self.objective_scale

    def diagonal_to_user(self, diagonal: Array) -> Array:
        """The diagonal of a Hessian in the user's units and order."""
        scales = self.scales
        return self.variables.extend(diagonal / (self.objective_scale * scales * scales**2))

    def multipliers_from_user(self, y: Array, z: Array) -> tuple[Array, Array]:
        """The inverse of `multipliers_to_user`."""
        y = self.constraints.select(y / self.scaling.constraints) * self.objective_scale
        return y, self.variables.restrict(z) * self.objective_scale

    def evaluate(self, x: Array) -> Point:
        """Evaluate at x, after clipping what rounding may have put outside the bounds."""
        if self.problem.is_bounded:
            x = np.minimum(np.maximum(x, self.lower), self.upper)
        user_x = self.variables.extend(x, self.problem.start)
        return self.point(x, user_x, *self.problem.values_at(user_x))

    def point(self, x: Array, user_x: Array, f: float, c: Array) -> Point:
        """The point at which the user's functions gave these values."""
        point = Point()
        point.x, point.user_x, point.user_f, point.user_c = x, user_x, f, c
        point.f, point.c = f * self.objective_scale, self.constraints.restrict(c)
        point.evaluable = isfinite(point.f + norm_1(point.c))
        return point

    def differentiate(self, point: Point, known: tuple[Array, Matrix] | None = None) -> bool:
        """Give the point its gradient and Jacobian. False if they are not finite."""
        gradient, jacobian = known or self.derivatives.at(point.user_x, point.user_f, point.user_c)
        point.user_gradient, point.user_jacobian = gradient, jacobian
        point.gradient = self.variables.restrict(gradient) * self.objective_scale
        if type(jacobian) is np.ndarray:
            point.jacobian = self._assembler.dense(jacobian)
        else:
            point.jacobian = self._assembler.sparse([jacobian], [0])
        return all_finite(point.gradient) and is_finite(point.jacobian)

    def differentiate_again(self, point: Point) -> None:
        """Renew the point's derivatives, unless the new ones are not finite."""
        before = point.user_gradient, point.user_jacobian
        if not self.differentiate(point):
            self.differentiate(point, before)

    def rescaled(self, old: Point) -> Point:
        """A point of another scaling, with its derivatives, in this one."""
        point = self.point(self.from_user(old.user_x), old.user_x, old.user_f, old.user_c)
        self.differentiate(point, (old.user_gradient, old.user_jacobian))
        return point

    def rescaled_iterate(self, iterate: Iterate, old: StandardForm) -> Iterate:
        """Likewise, with its multipliers."""
        new = self.without_multipliers(self.rescaled(iterate.point))
        new.y, new.z = self.multipliers_from_user(*old.multipliers_to_user(iterate.y, iterate.z))
        return new

    def probe(self, x: Array, differentiate: bool = True) -> Point | None:
        """A point that no step asked for, where any error counts as NaN. None if undefined."""
        with self.problem.meter.probing():
            point = self.evaluate(x)
            is_defined = point.evaluable and (not differentiate or self.differentiate(point))
        return point if is_defined else None

    def scale_at(self, x: Array) -> Array:
        """What a step from x is relative to."""
        return clip(np.abs(x), 1.0, _LARGEST_SCALE)

    def violations(self, c: Array) -> Array:
        """The signed amount by which each constraint is outside its bounds."""
        return c - np.minimum(np.maximum(c, self.c_lower), self.c_upper) if self.m else c

    def without_multipliers(self, point: Point) -> Iterate:
        violation = norm_inf(self.violations(point.c))
        return Iterate(point, np.zeros(self.m), np.zeros(self.n), violation, np.inf)

    def duality_gaps(self, iterate: Iterate, moves: Array, c_errors: Array) -> Array:
        """Each multiplier times the distance to the bound that its sign picks, beyond rounding."""
        x, c, y, z = iterate.point.x, iterate.point.c, iterate.y, iterate.z
        gaps = z[:0]
        if norm_1(z):
            room = np.where(z > 0, x - self.lower, self.upper - x)
            gaps = np.abs(z) * np.minimum(room - 2 * ROUNDING * np.abs(x), moves)
        if self.m > self.equalities:
            room = np.where(y > 0, c - self.c_lower, self.c_upper - c) - c_errors
            own = np.abs(y) * np.minimum(room, np.maximum(np.abs(c), 1.0))
            gaps = np.concatenate((gaps, own[self.equalities :]))
        return np.maximum(gaps, 0.0)

    def value_errors(self, point: Point) -> tuple[float, Array]:
        """The errors of f and of each c: the measured noise, or else the rounding of the terms."""
        magnitude, precision = np.abs(point.x), self.problem.precision
        of_f = precision * (abs(point.f) + float(np.abs(point.gradient).dot(magnitude)))
        of_c = precision * (np.abs(point.c) + magnitudes(point.jacobian).dot(magnitude))
        if (noise := self.derivatives.noise) is None:
            return of_f, of_c
        return (
            max(of_f, noise[0] * self.objective_scale),
            np.maximum(of_c, self.constraints.restrict(noise[1:])),
        )

    def merit_noise(self, point: Point, rho: float) -> float:
        """A change this small in f + rho (the violation) means nothing. It is quick, and rough."""
        terms, noise = _LEAST_TERMS + abs(point.f), self.derivatives.noise
        if self.m:
            terms += rho * (norm_1(point.c) + norm_1(point.x))
        rounding = CLEARLY * EPS * terms
        if noise is None:
            return rounding
        of_c = norm_1(self.constraints.restrict(noise[1:]))
        return rounding + self.objective_scale * noise[0] + rho * of_c


def _axis(size: int, kept: Array | None, scale: Array | None) -> Axis:
    return Axis(size, kept, scale if kept is None or scale is None else scale[kept])
