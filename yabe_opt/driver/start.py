"""The first point's derivatives and curvature, and from them the scaling and the first model."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ..derivatives.errors import lagrangian_change, measure_noise
from ..derivatives.first_model import Measurer
from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.curvature import Curvature
from ..derivatives.hessians.gauss_newton import GaussNewton
from ..derivatives.step_control import adapt_steps, adopt_noise, check_gradient
from ..linalg.vectors import Array, norm_inf, scattered
from ..methods.method import Context
from ..problem.model import Problem
from ..problem.scaling import Model, Scaling
from ..problem.significance import CLEARLY, LOCAL_PROBE
from ..problem.standard_form import Point, StandardForm

_TOLERANCE, _DIFFERENCED_TOLERANCE, _LEAST_TOLERANCE = 1e-8, 1e-7, 1e-15
MU_SHARE = 1 / CLEARLY  # of a tolerance, that the barrier may use up
_LONGEST_AXIS_STEP = 0.03  # for the curvature along each axis, relatively


def default_tolerance(first: FirstOrder) -> float:
    return _TOLERANCE if first.given else _DIFFERENCED_TOLERANCE


def cold_start(
    problem: Problem, first: FirstOrder, settings: SimpleNamespace, x: Array,
    moves: Array | None = None,
) -> tuple[Context, Point]:  # fmt: skip
    """Measure the problem at x, and again with longer steps if noise has spoilt that.

    `moves` are the variables' reference moves, if earlier steps have shown them.
    """
    dropped = {"axis_step"} if moves is None and not settings.maxiter else set()
    measure = Measurer(problem, first, settings.safeguards - dropped, moves)
    was_noisy, first.noise = first.noise is not None, None
    context, point = scaled_start(problem, first, settings, *measure(x, LOCAL_PROBE))
    form = context.form
    if first.exact or not (was_noisy or _may_be_noisy(form, first, point)):
        return context, point
    noise = measure_noise(form, point, np.ones(form.n))
    if noise is None or not adopt_noise(form, first, point, noise):
        return context, point
    step = min(max(float(np.cbrt(form.merit_noise(point, 1.0))), LOCAL_PROBE), _LONGEST_AXIS_STEP)
    return scaled_start(problem, first, settings, *measure(point.user_x, step))


def scaled_start(
    problem: Problem, first: FirstOrder, settings: SimpleNamespace, model: Model, scaling: Scaling
) -> tuple[Context, Point]:
    """The model's point, in this scaling."""
    form = StandardForm(problem, scaling, first)
    point = form.point(form.from_user(model.x), model.x, model.f, model.c)
    form.differentiate(point, (model.gradient, model.jacobian))
    diagonal = form.variables.select(scaling.objective * scaling.variables**2 * model.curvature)
    problem.scale, mode = scaling.variables, getattr(settings, "hessian", "bfgs")
    source = Curvature if first.fit is None else GaussNewton
    curvature, asked = source(form, first, mode, settings.safeguards, diagonal), settings.tol
    tolerance = default_tolerance(first) if asked is None else max(asked, _LEAST_TOLERANCE)
    context = Context(form, first, curvature, settings, tolerance, MU_SHARE * tolerance)
    if first.differenced:
        adapt_steps(form, first, form.without_multipliers(point), diagonal)
    return context, point


def _may_be_noisy(form: StandardForm, first: FirstOrder, point: Point) -> bool:
    """A value belies the gradient; or that is 0 while f is not constant, as if f were rounded."""
    if norm_inf(point.gradient):
        return check_gradient(form, first, point, np.ones(form.m)) is None
    step = form.scale_at(point.x) * scattered(form.n)
    return lagrangian_change(form, point, np.zeros(form.m), step) != 0
