"""The Hessian of a fit's Lagrangian, as J^T W J + S + lambda D.

S stands for the curvature of the residuals and the constraints. It is learnt by a sized secant
update, and used if it would have predicted the last step better (Dennis, Gay and Welsch, ACM Trans.
Math. Softw. 7, 1981). The damping lambda D keeps a step where the residuals are nearly linear, and
follows how well the steps go (Levenberg and Marquardt; Nocedal and Wright, section 10.3).
"""

from __future__ import annotations

from collections.abc import Set
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from ...linalg.matrices import (
    DefiniteMatrix,
    Hessian,
    SymmetricMatrix,
    as_dense,
    plus_outer_products,
    shifted,
)
from ...linalg.vectors import EPS, TINY, Array, all_finite, inner, norm_inf
from ...problem.model import Function
from ...problem.outputs import MatrixReader
from ...problem.significance import CLEARLY, GOOD, POOR
from ...problem.standard_form import Point, StandardForm
from ..first_order import FirstOrder
from .curvature import DENSE_UP_TO, Curvature

_FASTEST_FALL = 1e-3  # of lambda, after a step that went just as predicted


class _Trial(NamedTuple):
    end: Point
    step: Array  # before any correction
    first_step: Array  # that was tried from the same point


class GaussNewton(Curvature):
    """With many variables there is no S, and the constraints have their usual sources."""

    def __init__(
        self, form: StandardForm, first: FirstOrder, mode: str, safeguards: Set[str],
        diagonal: Array,
    ) -> None:  # fmt: skip
        self._is_dense = form.n <= DENSE_UP_TO
        super().__init__(form, first, mode, safeguards, diagonal)
        self._read = MatrixReader("The fit's Hessian", (form.variables.size,) * 2)
        self._rest, self._uses_rest = np.zeros((form.n, form.n) if self._is_dense else 0), False
        self._lambda, self._metric = 1.0, np.ones(form.n)  # the second is D's diagonal
        self._last: tuple[Point, Hessian] | None = None  # with J^T W J there
        self._trial: _Trial | None = None  # the latest from that point

    @property
    def exact(self) -> bool:
        return False

    @property
    def is_dense_model(self) -> bool:
        return self._is_dense

    @property
    def damping(self) -> Array:
        """The diagonal of lambda D."""
        return self._lambda * self._metric

    def squared_length(self, step: Array) -> float:
        """In the norm of D, which is relative to x."""
        return inner(step, self._metric * step)

    def at(self, point: Point, y: Array) -> Hessian:
        if self._latest is None or self._latest[0] is not point:
            normal = self._normal_matrix(point, y)
            if self._last is not None and self._last[0] is not point:
                self._update_damping(*self._last, point, y)
                if self._is_dense:
                    self._update_rest(*self._last, point, y, normal)
            self._last, self._trial, self.diagonal = (point, normal), None, normal.diagonal()
            self._metric = self.form.scale_at(point.x) ** -2
            hessian: Any = self._shifted(normal, self.damping)
            self._uses_rest = self._uses_rest and not dpotrf(hessian + self._rest)[1]  # definite
            self._latest = point, hessian + self._rest if self._uses_rest else hessian
        return self._latest[1]

    def undamped(self, point: Point, y: Array) -> Hessian:
        """J^T W J, just definite."""
        return self._shifted(self._normal_matrix(point, y), 0.0)

    def note_trial(self, step: Array, end: Point) -> None:
        """A method has tried this step from the last point, and any correction has ended there."""
        self._trial = _Trial(end, step, self._trial.first_step if self._trial else step)

    def replace(self, matrix: Array) -> None:
        assert self._last is not None
        self._rest = matrix - as_dense(self._last[1]) - np.diag(self.damping)
        self._latest, self._uses_rest = None, True

    def forget_last_point(self) -> None:
        super().forget_last_point()
        self._last = None

    def learn_from(self, step: Array, change: Array) -> None:
        """One product adds nothing to J^T W J."""

    def memory(self) -> dict[str, Any]:
        return super().memory() | {"damping": self._lambda}

    def recall(self, memory: dict[str, Any]) -> None:
        super().recall(memory)
        self._lambda = memory.get("damping", self._lambda)

    def _functions(self) -> list[Function]:
        return [] if self._is_dense else self.form.problem.constraints

    def _normal_matrix(self, point: Point, y: Array) -> Hessian:
        """J^T W J; and with many variables, the constraints' curvature."""
        if self._last is not None and self._last[0] is point:
            return self._last[1]
        form, (product, dense_rows) = self.form, self.first.fit_at(point).normal_matrix()
        if self.learnt:
            self._update(point, y)
        total = self._sum([self._read(product), *self._computed(point, y, objective=False)])
        rows = dense_rows[:, form.problem.free] * (form.objective_scale**0.5 * form.scales)
        return plus_outer_products(as_dense(total) if self._is_dense else total, rows)

    def _shifted(self, normal: Hessian, damping: Array | float) -> Hessian:
        """With enough more on its diagonal to keep it definite in spite of its rounding."""
        matrix = shifted(normal, damping + CLEARLY * EPS * (np.abs(normal.diagonal()) + EPS))
        if isinstance(matrix, SymmetricMatrix) and not self.form.m:
            return DefiniteMatrix(matrix.pattern, matrix.data)
        return matrix

    def _update_damping(self, old: Point, normal: Hessian, point: Point, y: Array) -> None:
        """Raise it by as much as the step had to be cut, and then follow the step's success."""
        trial = self._trial
        if trial is None or trial.end is not point or not (size := self.squared_length(trial.step)):
            return
        step, fall = trial.step, _lagrangian_fall(old, point, y)
        curvature = inner(step, normal.dot(step))
        if self._uses_rest:
            curvature += inner(step, self._rest.dot(step))
        cut = max(self.squared_length(trial.first_step) / size, 1.0) ** 0.5
        value = cut * self._lambda + (cut - 1) * abs(curvature) / size
        predicted = -inner(old.lagrangian_gradient(y), step) - 0.5 * curvature
        shortfall = predicted - fall - self.form.merit_noise(point, norm_inf(y))
        if shortfall > (1 - POOR) * abs(predicted):
            value *= 2
        elif shortfall <= (1 - GOOD) * abs(predicted):
            error = abs(predicted - fall) / (abs(predicted) + TINY)
            value *= min(max(error, _FASTEST_FALL), 1 / CLEARLY)
        if isfinite(value):
            self._lambda = value

    def _update_rest(
        self, old: Point, old_normal: Hessian, point: Point, y: Array, normal: Hessian
    ) -> None:
        """Choose between the two models by the last step, and then update S for that step."""
        step, gradient = point.x - old.x, old.lagrangian_gradient(y)
        image, extra = old_normal.dot(step), inner(step, self._rest.dot(step))
        missed = _lagrangian_fall(old, point, y) + inner(step, gradient + 0.5 * image)
        # Along a curved valley it is the correction that mends J^T W J, and S would hold it back.
        was_bent = self._trial is not None and not np.array_equal(self._trial.step, step)
        self._uses_rest = abs(missed + 0.5 * extra) < abs(missed) and not was_bent

        change = point.lagrangian_gradient(y) - gradient
        target = change - 0.5 * (image + normal.dot(step))
        rest = self._rest * min(1.0, abs(inner(step, target)) / (abs(extra) + TINY))
        if (curvature := inner(step, change)) > 0:
            residual, v = target - rest.dot(step), change / curvature
            half = np.outer(residual - 0.5 * inner(residual, step) * v, v)
            rest += half + half.T
        self._rest = rest if all_finite(rest) else np.zeros(rest.shape)


def _lagrangian_fall(old: Point, new: Point, y: Array) -> float:
    return old.f - new.f - inner(y, old.c - new.c)
