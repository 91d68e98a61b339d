"""The first point's derivatives and curvature, and from them the scaling and the first model."""

from __future__ import annotations

from math import isfinite, sqrt
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ..derivatives.differences.steps import StepRule
from ..derivatives.errors import lagrangian_change, measure_noise
from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.curvature import Curvature
from ..derivatives.hessians.diagonal import estimated_diagonal
from ..derivatives.step_control import adapt_steps, check_gradient
from ..linalg.matrices import column_maxima
from ..linalg.vectors import Array, all_finite, clip, norm_inf, scattered
from ..methods.method import Context
from ..problem.model import Problem, magnitudes_of
from ..problem.scaling import ORDINARY, Model, Scaling, balanced_scales, reference_move, scaling_for
from ..problem.slacks import pushed_inside
from ..problem.standard_form import Point, StandardForm

_TOLERANCE, _DIFFERENCED_TOLERANCE, _LEAST_TOLERANCE = 1e-8, 1e-7, 1e-15
MU_SHARE = 0.1  # of a tolerance, that the barrier may use up
_AXIS_STEP, _LONGEST_AXIS_STEP = 1e-4, 0.03  # for the curvature along each axis, relatively
_OFFSET = 1e3  # the step grows with |x| beyond this, so that rounding does not hide it
_LEAST_CURVATURE = 0.3  # of the first matrix, where the scale factors are balanced
_ASIDE = 1e-3  # a relative move from a start at which something is not finite


class NotEvaluable(Exception):
    """A function or a derivative is not finite at the start; the argument names it."""


class Earlier(NamedTuple):
    """What the way to a point has shown, when the problem is measured again there."""

    scales: Array
    moves: Array
    has_kinks: bool = False


def default_tolerance(first: FirstOrder) -> float:
    return _TOLERANCE if first.given else _DIFFERENCED_TOLERANCE


def cold_start(
    problem: Problem, first: FirstOrder, settings: SimpleNamespace, x: Array,
    earlier: Earlier | None = None,
) -> tuple[Context, Point]:  # fmt: skip
    """Measure the problem at x. If noise has spoilt that, do it again with longer steps."""
    if earlier is not None:
        problem.scale = magnitudes_of(earlier.moves, problem.lower, problem.upper)
    was_noisy, first.noise = first.noise is not None, None
    step = _LONGEST_AXIS_STEP if earlier and earlier.has_kinks else _AXIS_STEP
    context, point = _measured_start(problem, first, settings, x, step, earlier)
    form = context.form
    if first.exact or not (was_noisy or _may_be_noisy(form, first, point)):
        return context, point
    noise = measure_noise(form, point, np.ones(form.n))
    if noise is None or not adopt_noise(form, first, point, noise):
        return context, point
    step = min(max(form.merit_noise(point, 1.0) ** (1 / 3), step), _LONGEST_AXIS_STEP)
    return _measured_start(problem, first, settings, point.user_x, step, earlier)


def start_in_known_scales(
    problem: Problem, first: FirstOrder, settings: SimpleNamespace, x: Array, scales: Array,
    curvature: Array,
) -> tuple[Context, Point]:  # fmt: skip
    """Differentiate at x, with the variables' scale factors and curvatures of an earlier solve."""
    problem.scale, (f, c) = scales, problem.values_at(x)
    first.rule = StepRule(scales, problem.precision)
    model = Model(x, f, c, *first.at(x, f, c), curvature)
    if first.noise is not None or not all_finite(model.gradient[problem.free]):
        return cold_start(problem, first, settings, x)
    scaling = scaling_for(problem, model, scales, "unit_free_scaling" in settings.safeguards)
    return scaled_start(problem, first, settings, model, scaling)


def adopt_noise(form: StandardForm, first: FirstOrder, point: Point, noise: Array) -> bool:
    """Take on measured noise where it exceeds the rounding. True if the errors change by much."""
    before, first.noise = form.merit_noise(point, 1.0), noise
    after, first.noise = form.merit_noise(point, 1.0), None
    if after > 2 * form.merit_noise(point, 1.0):
        first.noise = noise
    return not 0.5 < sqrt(after / before) < 2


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


def _measured_start(
    problem: Problem, first: FirstOrder, settings: SimpleNamespace, x: Array, step: float,
    earlier: Earlier | None,
) -> tuple[Context, Point]:  # fmt: skip
    model = _model_near(problem, first, x, step)
    moves, earlier_scales = _first_moves(problem, model), None
    if earlier is not None:
        moves, earlier_scales = np.maximum(moves, earlier.moves), earlier.scales
    scales, change = balanced_scales(problem, model, moves, earlier_scales)
    is_unit_free = "unit_free_scaling" in settings.safeguards
    scaling = scaling_for(problem, model, scales, is_unit_free, earlier is not None)
    model.curvature = np.maximum(model.curvature, _LEAST_CURVATURE * change / scales**2)
    return scaled_start(problem, first, settings, model, scaling)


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
    from_zero = np.where(is_known, np.maximum(moves, ahead / _OFFSET), 1.0)
    return np.where(magnitudes > _AXIS_STEP**2 * problem.scale, moves, from_zero)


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
    steps = step * clip(problem.scale, np.abs(x) / _OFFSET, np.maximum(np.abs(x) / _OFFSET, 1.0))
    gradient, jacobian, curvature, of_c = first.measured_at(x, f, c, steps)
    if not all_finite(gradient[problem.free]):
        raise NotEvaluable("the derivative of fun")
    if c.size and not all_finite(column_maxima(jacobian, np.ones(c.size))[problem.free]):
        raise NotEvaluable(f"the derivative of {first.undefined_jacobian()}")
    if curvature is None:
        curvature = estimated_diagonal(problem, x, gradient)
    noise = 0.0 if first.noise is None else first.noise[0]
    return Model(x, f, c, gradient, jacobian, np.abs(curvature), of_c, noise)
