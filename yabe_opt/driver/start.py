"""The first point's derivatives and curvature, and from them the scaling and the first model."""

from __future__ import annotations

from math import isfinite
from types import SimpleNamespace

import numpy as np

from ..derivatives.differences.steps import StepRule
from ..derivatives.errors import lagrangian_change, measure_noise
from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.curvature import Curvature
from ..derivatives.hessians.diagonal import estimated_diagonal
from ..derivatives.step_control import adapt_steps, adopt_noise, check_gradient
from ..linalg.matrices import column_maxima
from ..linalg.vectors import Array, all_finite, clip, norm_inf, scattered
from ..methods.method import Context
from ..problem.model import OFFSET, Problem, magnitudes_of
from ..problem.scaling import ORDINARY, Model, Scaling, balanced_scales, reference_move, scaling_for
from ..problem.significance import CLEARLY, LOCAL_PROBE
from ..problem.slacks import pushed_inside
from ..problem.standard_form import Point, StandardForm

_TOLERANCE, _DIFFERENCED_TOLERANCE, _LEAST_TOLERANCE = 1e-8, 1e-7, 1e-15
MU_SHARE = 0.1  # of a tolerance, that the barrier may use up
AS_GOOD_AS_0 = LOCAL_PROBE**2  # of its scale factor: a variable that shows no magnitude
_LONGEST_AXIS_STEP = 0.03  # for the curvature along each axis, relatively
_LEAST_CURVATURE = 0.3  # of the first matrix, where the scale factors are balanced
_ASIDE = CLEARLY * LOCAL_PROBE  # a relative move from a start at which something is not finite


class NotEvaluable(Exception):
    """A function or a derivative is not finite at the start; the argument names it."""


def default_tolerance(first: FirstOrder) -> float:
    return _TOLERANCE if first.given else _DIFFERENCED_TOLERANCE


def cold_start(
    problem: Problem, first: FirstOrder, settings: SimpleNamespace, x: Array,
    moves: Array | None = None,
) -> tuple[Context, Point]:  # fmt: skip
    """Measure the problem at x, and again with longer steps if noise has spoilt that.

    `moves` are the variables' reference moves, if earlier steps have shown them.
    """
    earlier = problem.scale
    if moves is not None:
        problem.scale = magnitudes_of(moves, problem.lower, problem.upper)

    def measured(x: Array, step: float) -> tuple[Context, Point]:
        model = _model_near(problem, first, x, step)
        reach = _first_moves(problem, model)
        if moves is not None:
            reach, model.has_travelled = np.maximum(reach, moves), True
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
    curvature, asked = Curvature(form, first, mode, settings.safeguards, diagonal), settings.tol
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


def _first_moves(problem: Problem, model: Model) -> Array:
    """The reference move, with the way ahead in place of the way travelled.

    That is to the minimum along the axis, or else to where f has changed by itself; and at least
    to the nearest violated constraint.
    """
    gradient, magnitudes = np.abs(model.gradient), np.abs(model.x)
    ahead = np.fmin(gradient / model.curvature, (abs(model.f) or np.inf) / gradient)
    ahead[np.isnan(ahead)] = np.inf
    if (violations := np.abs(model.c - clip(model.c, problem.c_lower, problem.c_upper))).any():
        nearness = column_maxima(model.jacobian, np.where(violations, 1 / violations, 0.0))
        ahead = np.maximum(ahead, np.where(nearness, np.minimum(1 / nearness, 1.0), 0.0))
    moves = reference_move(model.x, ahead)
    # A variable at 0, or just pushed off it, has no magnitude. Then only the way ahead counts.
    is_known = (ahead > ORDINARY * magnitudes) & (ahead < np.inf)
    from_zero = np.where(is_known, np.maximum(moves, ahead / OFFSET), 1.0)
    return np.where(magnitudes > AS_GOOD_AS_0 * problem.scale, moves, from_zero)


def _model_near(problem: Problem, first: FirstOrder, x: Array, step: float) -> Model:
    """At x, or beside it if x is on a bound or a kink at which something is not finite."""
    try:
        return _model_at(problem, first, x, *problem.values_at(x), step)
    except NotEvaluable as error:
        margin = _ASIDE * problem.scale_at(x)
        x = problem.moved(x, margin * scattered(x.size))
        x = pushed_inside(x, problem.lower, problem.upper, margin, _ASIDE)
        try:
            return _model_at(problem, first, x, *problem.probe(x), step)
        except NotEvaluable:
            raise error from None


def _model_at(
    problem: Problem, first: FirstOrder, x: Array, f: float, c: Array, step: float
) -> Model:
    if not (isfinite(f) and all_finite(c)):
        undefined = problem.locate((~np.isfinite(c)).nonzero()[0])
        raise NotEvaluable(f"constraints[{undefined[0][0]}]" if undefined else "fun")
    first.rule = StepRule(problem.scale, problem.precision)
    steps = step * clip(problem.scale, np.abs(x) / OFFSET, np.maximum(np.abs(x) / OFFSET, 1.0))
    gradient, jacobian, curvature, of_c = first.measured_at(x, f, c, steps)
    if not all_finite(gradient[problem.free]):
        raise NotEvaluable("the derivative of fun")
    if c.size and not all_finite(column_maxima(jacobian, np.ones(c.size))[problem.free]):
        raise NotEvaluable(f"the derivative of {first.undefined_jacobian()}")
    if curvature is None:
        curvature = estimated_diagonal(problem, x, gradient)
    noise = 0.0 if first.noise is None else first.noise[0]
    return Model(x, f, c, gradient, jacobian, np.abs(curvature), of_c, noise)
