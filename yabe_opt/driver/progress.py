"""When to pause the steps, and what the iterates so far show of how the functions vary."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from ..linalg.vectors import Array, inner, norm_inf
from ..methods.method import Context, Method
from ..problem.standard_form import Point, StandardForm

_PATIENCE = 8  # steps in which the residual should halve; with updates, more for more variables
_MORE_PATIENCE = 6
_SHORT_STEP, _SHORT_COUNTS = 0.01, 3  # of the full step; such a step counts as this many
_STILL_VIOLATED = 0.99  # of the violation before a short step
_MOST_PINNED = 6  # such steps in a row
_FIRST_TEST, _FIRST_TEST_ON_VALUES = 10, 1e-4  # the residual: in tolerances, and without a `tol`
_ROUNDINGS = 1e3  # of f, that a change must exceed to contradict its gradient
_MOST_POINTS, _MOST_ENTRIES = 60, 1_000_000  # that the path keeps


class Pause(Enum):
    """Why the steps have paused."""

    CONVERGING = auto()  # they go well, and the point may pass the termination test
    SLOW = auto()
    FAILED = auto()  # the method finds no step
    BLOCKED = auto()  # likewise, and the constraints are the cause


class Progress:
    """Steps go on for as long as the KKT residual keeps halving."""

    def __init__(self, context: Context, method: Method) -> None:
        form, iterate = context.form, method.iterate
        self.test_below = _FIRST_TEST * context.tolerance  # the residual
        if context.settings.tol is None and not context.first.given:
            self.test_below = _FIRST_TEST_ON_VALUES
        self.negligible = 0.0  # a predicted decrease that the last test would have accepted
        self.last_fall = 0.0  # of f, in the last step
        self._extra_patience = 0 if context.curvature.exact else min(form.n, _MOST_POINTS) // 2
        self._lowest, self._idle, self._pinned = iterate.residual, 0, 0
        self._f, self._violation = iterate.point.f, iterate.violation

    def after_step(self, method: Method, is_patient: bool) -> Pause | None:
        iterate, is_short = method.iterate, method.step_length < _SHORT_STEP
        is_pinned = is_short or method.rule == "elastic"
        is_pinned &= iterate.violation > max(_STILL_VIOLATED * self._violation, self.test_below)
        self._pinned = (self._pinned + 1) * is_pinned
        self.last_fall = self._f - iterate.point.f
        self._f, self._violation = iterate.point.f, iterate.violation
        if iterate.residual < 0.5 * self._lowest:
            self._lowest, self._idle = iterate.residual, 0
        else:
            self._idle += _SHORT_COUNTS if is_short else 1
        if self._pinned >= _MOST_PINNED:
            return Pause.BLOCKED
        patience = _PATIENCE + self._extra_patience
        if method.decrease <= self.negligible:  # wait about as long as the verification takes
            patience = 2 + self._extra_patience // 2
        patience *= _MORE_PATIENCE if is_patient else 1
        return Pause.SLOW if self._idle >= patience else self.before_step(method)

    def before_step(self, method: Method) -> Pause | None:
        is_first_small = not self.negligible and method.decrease <= self.test_below**2
        is_due = method.iterate.residual <= self.test_below or is_first_small
        return Pause.CONVERGING if is_due else None

    def resume(
        self, residual: float, negligible: float, pause: Pause, missed_by: float = 1.0
    ) -> None:
        """After a test that the point missed by this factor, which falls with the residual."""
        self.negligible = negligible
        if missed_by > 1 or pause is not Pause.CONVERGING:
            self.test_below = min(self.test_below, residual * min(2 / missed_by, 0.5))
        if pause is not Pause.CONVERGING:
            self._lowest, self._idle, self._pinned = residual, 0, 0


class Path:
    """The iterates in the user's units, thinned out as they become many."""

    def __init__(self, origin: Array, scale: Array, first: Point) -> None:
        self.origin, self.scale = origin, scale
        self._most = max(min(_MOST_POINTS, _MOST_ENTRIES // origin.size), 2)
        self.points = [(first.user_x, first.user_f, first.user_c)]
        self.had_gradient = bool(norm_inf(first.user_gradient))
        self.contradicts_gradient = False  # whether a short step has belied a given gradient
        self._last, self._since = first, 0  # the second is an index of `points`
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
        within = [(d, *p[1:]) for d, p in zip(distances, self.points, strict=True)]
        within = [e for e in within[self._since :] if 0 < e[0] <= 1] or [
            e for e in within if 0 < e[0] <= 1
        ]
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
