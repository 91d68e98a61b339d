"""The papers' form g(u) = 0, d(u) >= 0, for the methods that stay inside the bounds.

u is x followed by a slack for each inequality, and d holds the distances to the finite bounds.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..linalg.matrices import Matrix, Pattern, SparseMatrix
from ..linalg.vectors import EPS, Array, clip, larger, norm_inf, smallest
from .significance import ROUNDING
from .standard_form import Point, StandardForm

_LEAST_DISTANCE = 1e-100  # whose reciprocal can be squared
_OF_WIDTH = 0.25  # of the bounds: the most that a margin may take


def pushed_inside(
    v: Array, lower: Array, upper: Array, margin: Array | float, part: float
) -> Array:
    """Move v to `margin` from its bounds, or to `part` of their width if that is less."""
    margin = np.minimum(margin, part * (upper - lower))
    return clip(v, lower + margin, upper - margin)


def short_of_bounds(form: StandardForm) -> tuple[Array, Array]:
    """The lowest and the highest x that touch no bound, on which a function may be undefined."""
    margin = np.maximum(2 * EPS * np.abs((form.lower, form.upper)), ROUNDING)
    margin = np.minimum(
        np.where(margin < np.inf, margin, 0.0), _OF_WIDTH * (form.upper - form.lower)
    )
    return form.lower + margin[0], form.upper - margin[1]


class SlackForm:
    """Slacks and distances to bounds for a `StandardForm`.

    Inequalities are relaxed by `relaxation`, so that those which leave no interior have one.
    `resets` says whether trial points should have `reset_slacks` applied.
    """

    def __init__(
        self, form: StandardForm, relaxation: Array | float = 0.0, resets: bool = True
    ) -> None:
        self.form, self.n, self.equalities = form, form.n, form.equalities
        first = form.equalities
        self.inequalities = form.m - first
        self.resets = resets and self.inequalities > 0
        if form.guarded is not None:
            relaxation = relaxation * ~form.guarded
        self.slack_lower, self.slack_upper = form.c_lower[first:], form.c_upper[first:]
        if self.inequalities:
            if isinstance(relaxation, np.ndarray):
                relaxation = relaxation[first:]
            self.slack_lower = self.slack_lower - relaxation
            self.slack_upper = self.slack_upper + relaxation
        self._targets = form.c_lower[:first]
        self.size = size = form.n + self.inequalities
        # Lower bounds, then upper ones with their sign turned.
        bounds = np.concatenate((form.lower, self.slack_lower, -form.upper, -self.slack_upper))
        finite = bounds > -np.inf
        self._below = np.count_nonzero(finite[form.n : size])
        self._above = np.count_nonzero(finite[size + form.n :])
        sides = finite.nonzero()[0]
        self.count, self.index = sides.size, sides % max(size, 1)
        self.signs = np.copysign(1.0, size - 0.5 - sides)
        self._bounds, self.ones = bounds[sides], np.abs(self.signs)
        self._coarsest = 2 * EPS * norm_inf(self._bounds) + _LEAST_DISTANCE
        self.zeros = np.zeros(size)
        selector: Matrix
        if form.small:
            selector = np.zeros((self.count, size))
            selector[np.arange(self.count), self.index] = self.signs
        else:
            pattern = Pattern((self.count, size), np.arange(self.count + 1), self.index)
            selector = SparseMatrix(pattern, self.signs)
        self.gather: Callable[[Array], Array] = selector.dot  # the change in d for one in u
        self.spread: Callable[[Array], Array] = selector.T.dot  # its transpose

    def distances(self, u: Array) -> Array:
        """d(u), kept positive where rounding puts u on a bound."""
        d = self.gather(u) - self._bounds
        if smallest(d) > self._coarsest:
            return d
        return np.maximum(d, 2 * EPS * np.abs(self._bounds) + _LEAST_DISTANCE)

    def total(self, per_bound: Array) -> Array:
        """Add up by variable, without signs."""
        if not self.count:
            return np.zeros(self.size)
        return np.bincount(self.index, per_bound, self.size)

    def shortfall(self, point: Point, u: Array) -> Array:
        """-g(u), which is what Newton's equations need."""
        if not self.inequalities:
            return self._targets - point.c
        if not self.equalities:
            return u[self.n :] - point.c
        return np.concatenate((self._targets, u[self.n :])) - point.c

    def start(self, point: Point, margin: float) -> Array:
        """u at this point, with the slacks at least `margin` inside their bounds."""
        if not self.inequalities:
            return point.x
        c = point.c[self.equalities :]
        room = margin * np.maximum(np.abs(clip(c, self.slack_lower, self.slack_upper)), 1.0)
        slacks = pushed_inside(c, self.slack_lower, self.slack_upper, room, margin)
        if self.form.guarded is not None:
            inside = np.minimum(c - self.slack_lower, self.slack_upper - c) > 1e-8
            slacks = np.where(self.form.guarded[self.equalities :] & inside, c, slacks)
        return np.concatenate((point.x, slacks))

    def reset_slacks(self, point: Point, u: Array) -> None:
        """Give each slack its constraint's value, if that keeps half of its room on both sides."""
        c, slacks = point.c[self.equalities :], u[self.n :]
        reach = c + c - slacks
        fits = reach > self.slack_lower if self._below else reach < self.slack_upper
        if self._below and self._above:
            fits &= reach < self.slack_upper
        np.putmask(slacks, fits, c)

    def descent(self, point: Point, y: Array) -> Array:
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
    return fraction / larger(-smallest(change / values), fraction) if values.size else 1.0
