"""The papers' form g(u) = 0, d(u) >= 0, for the methods that stay inside the bounds.

u is x followed by a slack for each inequality, and d holds the distances to the finite bounds.
"""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import Matrix, Pattern, SparseMatrix
from ..linalg.vectors import EPS, Array, clip, smallest
from .standard_form import Point, StandardForm

_NO_BOUND = 1e19


def pushed_inside(
    v: Array, lower: Array, upper: Array, margin: Array | float, part: float
) -> Array:
    """Move v to `margin` from its bounds, or to `part` of their width if that is less."""
    margin = np.minimum(margin, part * (upper - lower))
    return clip(v, lower + margin, upper - margin)


class SlackForm:
    """Slacks and distances to bounds for a `StandardForm`.

    Inequalities are widened by `relaxation`, so that rows which leave no interior have one.
    """

    def __init__(self, form: StandardForm, relaxation: Array | float = 0.0) -> None:
        self.form, self.n, self.equalities = form, form.n, form.equalities
        first = form.equalities
        self.inequalities = form.m - first
        if form.guarded is not None:
            relaxation = relaxation * ~form.guarded
        self.slack_lower = (form.row_lower - relaxation)[first:]
        self.slack_upper = (form.row_upper + relaxation)[first:]
        self._targets = form.row_lower[:first]
        self.size = size = form.n + self.inequalities
        # Lower bounds, then upper ones with their sign turned.
        limits = np.concatenate((form.lower, self.slack_lower, -form.upper, -self.slack_upper))
        finite = limits > -_NO_BOUND
        if self.inequalities:  # a slack with no barrier would make the Newton system singular
            finite[form.n : size] |= ~finite[size + form.n :] & (self.slack_lower > -np.inf)
            finite[size + form.n :] |= ~finite[form.n : size]
        sides = finite.nonzero()[0]
        self.count, self.index = sides.size, sides % max(size, 1)
        self.signs = np.where(sides < size, 1.0, -1.0)
        self._limits, self.ones = limits[sides], np.ones(self.count)
        self.resolution = 2 * EPS * np.abs(self._limits) + 1e-100
        self.selector: Matrix
        if form.small:
            self.selector = np.zeros((self.count, size))
            self.selector[np.arange(self.count), self.index] = self.signs
        else:
            pattern = Pattern((self.count, size), np.arange(self.count + 1), self.index)
            self.selector = SparseMatrix(pattern, self.signs)

    def distances(self, u: Array) -> Array:
        """d(u), kept positive where rounding puts u on a bound."""
        return np.maximum(self.selector.dot(u) - self._limits, self.resolution)

    def spread(self, per_bound: Array) -> Array:
        """Add up bound multipliers by variable, with their signs."""
        return self.selector.T.dot(per_bound)

    def total(self, per_bound: Array) -> Array:
        """Add up by variable, without signs."""
        if not self.count:
            return np.zeros(self.size)
        return np.bincount(self.index, per_bound, self.size)

    def infeasibility(self, point: Point, u: Array) -> Array:
        """g(u)."""
        if not self.inequalities:
            return point.c - self._targets
        if not self.equalities:
            return point.c - u[self.n :]
        return point.c - np.concatenate((self._targets, u[self.n :]))

    def start(self, point: Point, margin: float) -> Array:
        """u at this point, with the slacks at least `margin` inside their bounds."""
        if not self.inequalities:
            return point.x
        c = point.c[self.equalities :]
        nearest = clip(c, self.slack_lower, self.slack_upper)
        room = margin * np.maximum(1.0, np.abs(nearest))
        slacks = pushed_inside(nearest, self.slack_lower, self.slack_upper, room, min(margin, 0.25))
        if self.form.guarded is not None:
            inside = np.minimum(c - self.slack_lower, self.slack_upper - c) > 1e-8
            slacks = np.where(self.form.guarded[self.equalities :] & inside, c, slacks)
        return np.concatenate((point.x, slacks))

    def reset_slacks(self, point: Point, u: Array) -> None:
        """Give each slack its row's value, if that keeps half of its room on both sides."""
        c, slacks = point.c[self.equalities :], u[self.n :]
        reach = c + c - slacks
        np.copyto(slacks, c, where=(reach > self.slack_lower) & (reach < self.slack_upper))

    def force(self, point: Point, y: Array) -> Array:
        """Minus the gradient in u of f - y.g."""
        in_x = point.jacobian.T.dot(y) - point.gradient
        return np.concatenate((in_x, -y[self.equalities :])) if self.inequalities else in_x

    def linear_change(self, point: Point, step: Array) -> Array:
        """The Jacobian of g times a step in u."""
        change = point.jacobian.dot(step[: self.n])
        if self.inequalities:
            change[self.equalities :] -= step[self.n :]
        return change


def step_to_boundary(values: Array, change: Array, fraction: float) -> float:
    """The longest step up to 1 that leaves 1 - fraction of each positive value."""
    worst = smallest(change / values)
    return 1.0 if worst >= -fraction else -fraction / worst
