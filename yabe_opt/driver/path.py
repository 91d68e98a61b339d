"""The iterates so far, and what they show of how far x moves and how much the functions vary."""

from __future__ import annotations

import numpy as np

from ..linalg.vectors import Array, inner, norm_inf
from ..problem.standard_form import Point, StandardForm

_MOST_POINTS, _MOST_ENTRIES = 60, 1_000_000  # that the path keeps
_SHORT_STEP = 0.01  # scaled: one over which the trapezoidal rule must hold for the gradients
_ROUNDINGS = 1e3  # of f, that a change must exceed to contradict its gradient


class Path:
    """The iterates in the user's units, thinned out as they become many."""

    def __init__(self, origin: Array, scale: Array, first: Point) -> None:
        self.origin, self.scale = origin, scale
        self._most = max(min(_MOST_POINTS, _MOST_ENTRIES // origin.size), 2)
        self.points = [(first.user_x, first.user_f, first.user_c)]
        self.had_gradient = bool(norm_inf(first.user_gradient))
        self.contradicts_gradient = False  # whether a short step has belied a given gradient
        self._last = first
        self._since = 0  # the index in `points` of the last rescaling
        self._lowest, self._highest = origin, origin  # of each variable

    def add(self, point: Point, form: StandardForm | None) -> None:
        """With the `form`, also test whether f changed as the gradients at the step's ends say."""
        last, self._last = self._last, point
        if form is not None and form.derivatives.noise is None:
            step = point.user_x - last.user_x
            before, after = inner(last.user_gradient, step), inner(point.user_gradient, step)
            missed = abs(point.user_f - last.user_f - 0.5 * (before + after))
            if missed > abs(after - before) + 0.5 * abs(after):
                noise = _ROUNDINGS * form.merit_noise(point, 0.0) / form.objective_scale
                is_short = norm_inf(form.from_user(step)) < _SHORT_STEP
                self.contradicts_gradient |= is_short and missed > noise
        self._lowest = np.minimum(self._lowest, point.user_x)
        self._highest = np.maximum(self._highest, point.user_x)
        if len(self.points) > self._most:
            del self.points[1::2]
            self._since = (self._since + 1) // 2
        self.points.append((point.user_x, point.user_f, point.user_c))

    @property
    def extent(self) -> Array:
        """The range of each variable."""
        return self._highest - self._lowest

    def forget_travel(self, x: Array, scale: Array) -> None:
        """After a rescaling at x, the way there says nothing of the scale."""
        self._lowest, self._highest, self._since = x, x + scale, len(self.points) - 1

    def travel(self, point: Point) -> Array:
        """Of each variable, in its scale factors at the origin."""
        return (point.user_x - self.origin) / self.scale

    def lowest_near_origin(self, point: Point) -> float:
        """The user's f, in the first half of the way to this point."""
        reach = 0.5 * norm_inf(self.travel(point))
        near = (f for x, f, _ in self.points if norm_inf((x - self.origin) / self.scale) <= reach)
        return min(near, default=np.inf)

    def offsets(self, form: StandardForm, point: Point) -> Array:
        """A row for each iterate: the way to it from this point, in the standard form."""
        offsets = np.array([x for x, _, _ in self.points]) - point.user_x
        kept, scale = form.variables.kept, form.variables.scale
        offsets = offsets if kept is None else offsets[:, kept]
        return offsets if scale is None else offsets / scale

    def variation(
        self, form: StandardForm, point: Point, moves: Array
    ) -> tuple[float, Array, float]:
        """Of the iterates within `moves`: the change in f, the curvature of c, their reach."""
        distances = np.abs(self.offsets(form, point) / moves).max(axis=1, initial=0.0).tolist()
        near = [k for k, distance in enumerate(distances) if 0 < distance <= 1]
        near = [k for k in near if k >= self._since] or near
        within = [(distances[k], *self.points[k][1:]) for k in near]
        if not within:
            return 0.0, np.zeros(form.m), 0.0
        reaches, fs, cs = zip(*within, strict=True)
        of_f = max(max(fs) - point.user_f, point.user_f - min(fs)) * form.objective_scale
        if not form.m:
            return of_f, point.c, max(reaches)
        curvatures = np.abs(np.array(cs) - point.user_c) / np.square(reaches)[:, None]
        return of_f, form.constraints.restrict(curvatures.min(axis=0)), max(reaches)

    def last_step(self, form: StandardForm, point: Point) -> Array | None:
        """The way from the last other iterate to this point."""
        return next((-way for way in self.offsets(form, point)[::-1] if way.any()), None)

    @property
    def range_of_f(self) -> float:
        values = [f for _, f, _ in self.points]
        return max(values) - min(values)
