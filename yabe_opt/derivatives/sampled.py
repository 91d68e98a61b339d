"""The ladder's last rung: slopes that are sampled around a kink, each within one smooth piece."""

from __future__ import annotations

from math import sqrt

import numpy as np

from ..linalg.matrices import as_dense
from ..linalg.vectors import EPS, Array, norm_inf, scattered
from ..problem.standard_form import Point, StandardForm
from .differences.steps import DifferenceSettings
from .first_order import FirstOrder

_STEP_SHARE = 0.3  # of the step that would suit a smooth function: slopes turn fast beside a cone
# A difference across a kink mixes its slopes into one that is no tangent. So they are taken this
# many steps aside, or this many times further if a check shows such a mix.
_ASIDE, _FURTHER, _TRIES = 4, 3, 7
_MIXED, _NOISES = 3e-3, 3  # errors that fail the check: in the change, and in the values


class SampledSlopes:
    """Forward differences that keep no Jacobian and assume no pattern."""

    def __init__(self, form: StandardForm, noise_share: float, exact: bool) -> None:
        self._form, self._exact, self._count = form, exact, 0
        self._step = _STEP_SHARE * sqrt(max(noise_share, EPS))
        self._distance = _ASIDE * self._step if noise_share > 1e-12 else 100 * self._step
        settings = DifferenceSettings("2-point", np.array(self._step), probe=False)
        self._first = FirstOrder(form.problem, settings)

    def beside(self, point: Point, onward: Array) -> Point | None:
        """A point with true tangents, a little further in the direction `onward`. None if none."""
        form, problem = self._form, self._form.problem
        sizes, distance = form.sizes(point.x), self._distance
        onward = onward / (norm_inf(onward / sizes) or 1.0)
        for _ in range(_TRIES):
            self._count += 1
            aside = (
                distance * problem.sizes(point.user_x) * scattered(point.user_x.size, self._count)
            )
            x = form.from_user(problem.moved(point.user_x, aside)) + distance * onward
            near = form.glance(x)
            if near.evaluable:
                self._first.forget()
                slopes = self._first.at(near.user_x, near.user_f, near.user_c)
                if form.differentiate(near, slopes) and (self._exact or self._holds(near)):
                    return near
            distance *= _FURTHER
        return None

    def _holds(self, point: Point) -> bool:
        """Whether the slopes predict a step in all the variables, away from the differences."""
        form = self._form
        step = -self._step * form.sizes(point.x) * np.abs(scattered(form.n, self._count))
        near = form.glance(point.x + step)
        move = near.x - point.x
        slopes = np.vstack((point.gradient, as_dense(point.jacobian)))
        error = np.append(near.f - point.f, near.c - point.c) - slopes.dot(move)
        noise = _NOISES * sqrt(form.n) * form.merit_noise(point, 1.0)
        noise += _NOISES * EPS * np.abs(slopes).dot(np.abs(point.x))
        return bool((np.abs(error) <= _MIXED * np.abs(slopes).dot(np.abs(move)) + noise).all())
