"""Difference steps from the model's curvature, and the error that they leave in a gradient."""

from __future__ import annotations

import numpy as np

from ..linalg.vectors import Array, inner, norm_1, norm_inf
from ..problem.significance import CLEARLY, DISTANT_PROBE, ERRORS
from ..problem.standard_form import Iterate, Point, StandardForm
from .differences.steps import StepRule
from .first_order import FirstOrder, Tangent

_LEAST_CURVATURE = 0.1  # scaled; a function that is flatter may still curve in its higher terms
_LEAST_TERMS = 0.01  # what a scaled value of 0 is taken to be a sum of
_LARGEST_ERROR = 1e-2  # with more, a step that is long enough would see only the curvature
_ROUNDINGS = 1e3  # of f, that a change must exceed to contradict a given gradient
_INEXACT = 1e-5  # of the linear change: a remainder that rounding alone may leave


def adapt_steps(form: StandardForm, first: FirstOrder, iterate: Iterate, diagonal: Array) -> None:
    """Set the steps for the points to come, given the diagonal of the Lagrangian's Hessian."""
    point = iterate.point
    steepest = max(norm_inf(point.gradient), min(norm_inf(iterate.y), CLEARLY**2))  # y may explode
    error = form.problem.precision * (_LEAST_TERMS + abs(point.f) + steepest * norm_inf(point.x))
    if first.noise is not None:
        of_c = norm_inf(form.constraints.restrict(first.noise[1:]))
        error += first.noise[0] * form.objective_scale + of_c
    curvatures: Array | None = form.diagonal_to_user(diagonal)
    if first.fit is not None:  # it is the residuals that are differenced
        error = max(error, first.fit.error(first.noise) * form.objective_scale**0.5)
        curvatures = None
    lengths = form.variables.extend(np.maximum(np.abs(diagonal), _LEAST_CURVATURE) ** -0.5)
    first.rule = StepRule(lengths, min(error, _LARGEST_ERROR), curvatures)


def adopt_noise(form: StandardForm, first: FirstOrder, point: Point, noise: Array) -> bool:
    """Take on measured noise where it exceeds the rounding. True if the errors change by much."""
    before, first.noise = form.merit_noise(point, 1.0), noise
    after, first.noise = form.merit_noise(point, 1.0), None
    if after > 2 * form.merit_noise(point, 1.0):
        first.noise = noise
    return not 1 / ERRORS < after / before < ERRORS


def gradient_error(form: StandardForm, first: FirstOrder, point: Point, central: bool) -> Array:
    """The likely error in each entry of the Lagrangian's scaled gradient."""
    rule, x = first.rule, point.user_x
    steps = rule.steps(x, central)
    if not central and (asked := first.settings.asked_step(form.problem, x)) is not None:
        steps = asked
    truncation = 0.0 if central else 0.5 * steps / rule.lengths**2
    return form.variables.restrict(2 * rule.error / steps + truncation)


def column_errors(first: FirstOrder, point: Point) -> Array:
    """The likely length of the error in each column of a fit's Jacobian, in the user's units."""
    problem = first.problem
    fit, settings = first.fit_at(point), first.differenced.get(problem.objective)
    lengths = np.sqrt(fit.diagonal)
    if settings is None or settings.scheme == "cs":
        return CLEARLY * problem.precision * lengths
    steps = first.rule.steps(point.user_x, first.central)
    truncation = (steps / first.rule.lengths) ** (1 + first.central) * lengths
    return fit.error(first.noise) / steps + truncation


def contradicts_gradient(form: StandardForm, old: Point, new: Point) -> bool:
    """Whether f has changed over a short step as the trapezoidal rule says that it cannot."""
    step = new.user_x - old.user_x
    before, after = inner(old.user_gradient, step), inner(new.user_gradient, step)
    missed = abs(new.user_f - old.user_f - 0.5 * (before + after))
    return (
        missed > abs(after - before) + 0.5 * abs(after)
        and form.derivatives.noise is None
        and missed * form.objective_scale > _ROUNDINGS * form.merit_noise(new, 0.0)
        and norm_inf(form.from_user(step)) < DISTANT_PROBE
    )


def check_gradient(form: StandardForm, first: FirstOrder, point: Point, y: Array) -> bool | None:
    """Test the derivatives of f - y.c against one more value.

    True if it bears them out. False if it has shown a better Jacobian, so that the point must be
    differentiated again. None if it disagrees, as noise or a kink would.
    """
    values = np.concatenate(((point.user_f,), point.user_c))
    found = first.check(Tangent(point.user_x, values, point.user_gradient, point.user_jacobian))
    if found is None:
        return False
    step, remainder = np.abs(form.from_user(found[0])), found[1]
    of_c = form.constraints.restrict(remainder[1:])
    missed = abs(form.objective_scale * remainder[0]) + norm_1(y * of_c)
    if not missed:
        return True
    expected = CLEARLY * gradient_error(form, first, point, False).dot(step)
    steepest = max(norm_inf(point.gradient), norm_inf(y))
    return bool(missed <= expected + _INEXACT * steepest * norm_inf(step)) or None
