"""The Hessian of a fit's Lagrangian, as J^T W J + S + lambda D.

S stands for the curvature of the residuals and the constraints. It is learnt by a sized secant
update, and used if it would have predicted the last step better (Dennis, Gay and Welsch, ACM Trans.
Math. Softw. 7, 1981). The damping lambda D keeps a step where the residuals are nearly linear, and
follows how well the steps go (Levenberg and Marquardt; Nocedal and Wright, section 10.3).
"""

from __future__ import annotations

import os
from collections.abc import Set
from typing import Any

import numpy as np

GOOD, POOR = 0.75, 0.25
from ...linalg.matrices import Hessian, Matrix, as_dense, shifted
from ...linalg.vectors import EPS, TINY, Array, inner, norm_inf
from ...problem.model import Function
from ...problem.outputs import MatrixReader
from ...problem.standard_form import Point, StandardForm
from ..first_order import FirstOrder
from .curvature import DENSE_UP_TO, Curvature
from .quasi_newton import definite

P = {k[2:]: float(v) for k, v in os.environ.items() if k.startswith("P_")}.get


class GaussNewton(Curvature):
    """With many variables there is no S, and the constraints have their usual sources."""

    def __init__(
        self, form: StandardForm, first: FirstOrder, mode: str, safeguards: Set[str],
        diagonal: Array,
    ) -> None:  # fmt: skip
        self._is_dense = form.n <= DENSE_UP_TO
        super().__init__(form, first, mode, safeguards, diagonal)
        self._read = MatrixReader("The fit's Hessian", (form.variables.size,) * 2)
        self._rest = np.zeros((form.n, form.n) if self._is_dense else 0)  # S
        self._uses_rest = False
        self._corrected = None, None
        self._damping = P("L0", 1e-3)
        self._scales = np.zeros(form.n)
        self._last: tuple[Point, Hessian] | None = None  # with J^T W J there

    @property
    def exact(self) -> bool:
        return False

    @property
    def is_dense_model(self) -> bool:
        return self._is_dense

    def at(self, point: Point, y: Array) -> Hessian:
        if self._latest is None or self._latest[0] is not point:
            normal = self.normal_matrix(point, y)
            if self._previous is not None and self._previous is not point:
                self._learn_step(point, y, normal)
            self._previous, self._last, self.diagonal = point, (point, normal), normal.diagonal()
            self._scales = self._damping_scales(point)
            least = P("EPS", 10) * EPS * (self.diagonal + EPS)
            hessian = shifted(self._with_rest(normal), self._damping * self._scales + least)
            self._latest = point, definite(hessian) if self._uses_rest else hessian
        return self._latest[1]

    def _damping_scales(self, point):
        mode = P("D", 0)
        if mode == 0:
            return np.ones(self.form.n)
        if mode == 1:
            return np.maximum(self._scales, self.diagonal)
        if mode == 2:
            return np.maximum(np.abs(point.x), 1.0) ** -2
        if mode == 3:
            if not hasattr(self, "_x0"):
                self._x0 = np.where(point.x, np.abs(point.x), 1.0)
            return np.maximum(np.abs(point.x), P("X", 1) * self._x0) ** -2

    def undamped(self, point, y):
        normal = self.normal_matrix(point, y)
        return shifted(normal, P("EPS", 10) * EPS * (normal.diagonal() + EPS))

    def normal_matrix(self, point: Point, y: Array) -> Hessian:
        """J^T W J; and with many variables, the constraints' curvature."""
        if self._last is not None and self._last[0] is point:
            return self._last[1]
        weighted = self._first.fit_at(point).weighted
        if isinstance(weighted, np.ndarray):
            product = weighted.T.dot(weighted)
        else:
            product = weighted.T @ weighted.to_scipy()
        if self._is_dense:
            return as_dense(self._total([self._read(product)]))
        if self.learnt:
            self._update(point, y)
        return self._sum([self._read(product), *self._computed(point, y, False)])

    def note_correction(self, point, step):
        self._corrected = point, step

    def replace(self, matrix: Array) -> None:
        assert self._last is not None
        self._rest, self._uses_rest = matrix - as_dense(self._last[1]), True
        self._latest, self._damping = None, 0.0

    def forget_last_point(self) -> None:
        self._previous = self._latest = self._last = None

    def learn_from(self, step: Array, change: Array) -> None:
        pass

    def _functions(self) -> list[Function]:
        return [] if self._is_dense else self.form.problem.constraints

    def _with_rest(self, normal: Hessian) -> Any:
        return normal + self._rest if self._uses_rest else normal

    def _learn_step(self, point: Point, y: Array, normal: Hessian) -> None:
        assert self._last is not None
        old, old_normal = self._last
        step, gradient = point.x - old.x, old.lagrangian_gradient(y)
        whole = step
        if self._corrected[0] is point:
            step = self._corrected[1]
        size = inner(step, self._scales * step)
        if not size > 0:
            return
        slope, image = inner(gradient, step), old_normal.dot(step)
        fall = old.f - point.f - inner(y, old.c - point.c)
        plain = inner(step, image)
        extra = inner(step, self._rest.dot(step)) if self._is_dense else 0.0
        curvature = plain + extra * self._uses_rest
        predicted = -slope - 0.5 * curvature
        implied = (-slope - curvature) / size
        ratio = fall / predicted if predicted > 0 else 1.0
        if abs(fall - predicted) < self.form.merit_noise(point, norm_inf(y)):
            ratio = 1.0
        was_cut = implied > 1.01 * self._damping + 1e-3 * curvature / size
        damping = max(self._damping, implied * P("IMP", 1))
        if ratio < POOR:
            damping = max(P("UP", 2) * damping, P("UP0", 0.1) * curvature / size)
        elif ratio > GOOD:
            damping *= P("DOWNCUT", 0.3) if was_cut else P("DOWN", 0.1)
        else:
            damping *= P("MID", 1)
        if P("V", 0):
            print(f"   ratio {ratio:.2g} lam {self._damping:.1e} implied {implied:.1e} curv {curvature/size:.1e} S {self._uses_rest} f {point.user_f:.8g}", point.user_x)
        self._damping = damping
        if self._is_dense:
            step = whole
            image = old_normal.dot(step)
            extra = inner(step, self._rest.dot(step))
            missed = fall + inner(gradient, step) + 0.5 * inner(step, image)
            self._uses_rest = abs(missed + 0.5 * extra) * P("PREF", 1) < abs(missed) and self._corrected[0] is not point and fall < P("SLOW", 0.2) * old.f
            change = point.lagrangian_gradient(y) - gradient
            self._update_rest(step, change, change - 0.5 * (image + normal.dot(step)), extra)

    def _update_rest(self, step: Array, change: Array, target: Array, extra: float) -> None:
        rest = self._rest * min(1.0, abs(inner(step, target)) / (abs(extra) + TINY))
        if (curvature := inner(step, change)) > 0:
            missed, v = target - rest.dot(step), change / curvature
            half = np.outer(missed - 0.5 * inner(missed, step) * v, v)
            rest += half + half.T
        self._rest = rest if np.isfinite(rest).all() else np.zeros(rest.shape)
