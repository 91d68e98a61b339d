"""The first point's derivatives and curvature, and from them the scaling and the first model."""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ..derivatives.errors import lagrangian_change, measure_noise
from ..derivatives.first_model import model_near, nearer_start
from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.curvature import Curvature
from ..derivatives.hessians.gauss_newton import GaussNewton
from ..derivatives.step_control import adapt_steps, adopt_noise, check_gradient
from ..linalg.vectors import Array, norm_inf, scattered
from ..methods.method import Context
from ..problem.model import Problem, magnitudes_of
from ..problem.scaling import Model, Scaling, balanced_scales, first_moves, scaling_for
from ..problem.significance import CLEARLY, LOCAL_PROBE
from ..problem.standard_form import Point, StandardForm

_TOLERANCE, _DIFFERENCED_TOLERANCE, _LEAST_TOLERANCE = 1e-8, 1e-7, 1e-15
MU_SHARE = 1 / CLEARLY  # of a tolerance, that the barrier may use up
_LONGEST_AXIS_STEP = 0.03  # for the curvature along each axis, relatively
_LEAST_CURVATURE = 0.3  # of the first matrix, where the scale factors are balanced


def default_tolerance(first: FirstOrder) -> float:
    return _TOLERANCE if first.given else _DIFFERENCED_TOLERANCE


def cold_start(
    problem: Problem, first: FirstOrder, settings: SimpleNamespace, x: Array,
    moves: Array | None = None,
) -> tuple[Context, Point]:  # fmt: skip
    """Measure the problem at x, and again with longer steps if noise has spoilt that.

    `moves` are the variables' reference moves, if earlier steps have shown them.
    """
    earlier, may_shrink = problem.scale, moves is not None and "rescaling" in settings.safeguards
    if moves is not None:
        sizes = np.where(x * may_shrink, np.minimum(moves, np.abs(x)), moves)  # probes can lengthen
        problem.scale = magnitudes_of(sizes, problem.lower, problem.upper)

    may_move = moves is None and settings.maxiter and "axis_step" in settings.safeguards

    def measured(x: Array, step: float) -> tuple[Context, Point]:
        model = model_near(problem, first, x, step)
        if may_move and (nearer := nearer_start(problem, model)) is not None:
            problem.scale = magnitudes_of(nearer, problem.lower, problem.upper)
            model = model_near(problem, first, nearer, step)
        reach = first_moves(problem, model)
        if moves is not None:
            reach = np.maximum(reach, moves)
            model.has_travelled, model.may_shrink = True, may_shrink
        known = problem.scale if moves is None else earlier
        scales, change = balanced_scales(problem, model, reach, known)
        scaling = scaling_for(problem, model, scales, settings.safeguards)
        model.curvature = np.maximum(model.curvature, _LEAST_CURVATURE * change / scales**2)
        return scaled_start(problem, first, settings, model, scaling)

    was_noisy, first.noise = first.noise is not None, None
    context, point = measured(x, LOCAL_PROBE)
    form = context.form
    if first.exact or not (was_noisy or _may_be_noisy(form, first, point)):
        return context, point
    noise = measure_noise(form, point, np.ones(form.n))
    if noise is None or not adopt_noise(form, first, point, noise):
        return context, point
    step = float(np.cbrt(form.merit_noise(point, 1.0)))
    return measured(point.user_x, min(max(step, LOCAL_PROBE), _LONGEST_AXIS_STEP))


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
