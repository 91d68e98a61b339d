"""From the user's problem to a scaled one with a first point."""

from __future__ import annotations

from math import isfinite
from types import SimpleNamespace

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.curvature import Curvature
from ..linalg.matrices import Matrix, entries, is_finite
from ..linalg.vectors import Array, all_finite, norm_inf, scattered
from ..methods.method import Context
from ..problem.model import Problem
from ..problem.scaling import Slopes
from ..problem.standard_form import Point, StandardForm
from ..problem.units import UnitFinder, inside_bounds

TOLERANCE, DIFFERENCED_TOLERANCE = 1e-8, 1e-7
_LEAST_TOLERANCE = 1e-15
GAP_SHARE = 0.1  # of the gap that the KKT check allows, for a method to aim at
_SMALL_MARGIN = 0.01  # from the bounds, relative, where the point should move little
_TRIES = (1.0, -1.0, 0.1, -0.01)  # shares of the distance, in search of a point that is defined
_OFF_KINK = 1e-3  # a relative move from a start where a derivative is not finite


class NotEvaluable(Exception):
    """A function or a derivative is not finite at the start; the argument names it."""


def default_tolerance(first: FirstOrder) -> float:
    return TOLERANCE if first.given else DIFFERENCED_TOLERANCE


def off_bounds(problem: Problem, x: Array, margin: float) -> Array:
    """x moved off its bounds, by `margin` of its size."""
    return inside_bounds(x, problem.lower, problem.upper, problem.sizes(x), margin)


def point_near(
    form: StandardForm, x: Array, distance: float, seed: int, interior: bool
) -> Point | None:
    """A point with derivatives at about this relative distance from the user's x."""
    problem = form.problem
    step = problem.sizes(x) * scattered(x.size, 20 + seed)
    for length in (distance * share for share in _TRIES):
        moved = problem.moved(x, length * step)
        if interior:
            margin = min(_SMALL_MARGIN, abs(length))
            moved = off_bounds(problem, moved, margin)
        near = form.probe(form.from_user(moved))
        if near is not None:
            return near
    return None


def prepare(
    problem: Problem,
    first: FirstOrder,
    settings: SimpleNamespace,
    x: Array,
    find_units: bool = True,
    after_stall: bool = False,
) -> tuple[Context, Point]:
    """Scale the problem as it is at x, and evaluate it there."""
    x, f, c, derivatives = _usable_start(problem, first, x)
    slopes = Slopes(problem, x, f, c, *derivatives)
    # Newton's steps do not mind an offset, so with a Hessian it is looked for only after a stall.
    offsets = after_stall or problem.objective.hessian is None or not first.given
    if find_units and UnitFinder(slopes).revise(first.exact, offsets):
        if first.differenced:
            first.forget()
            x, f, c, derivatives = _usable_start(problem, first, x)
        slopes = Slopes(problem, x, f, c, *derivatives)
    first.survey(x, f, c, *derivatives)
    curvature = 0.0
    if (seen := first.surveyed(1.0, np.zeros(c.size))) is not None:
        curvature = 2 * abs(seen[1]) / np.square(seen[0] / problem.typical).sum()
    scaling = slopes.scaling(curvature)
    if problem.row_sizes is None:
        problem.row_sizes = slopes.row_slopes + np.abs(c)
        problem.gradient_size = max(1.0, norm_inf(derivatives[0]), 1 / scaling.objective)
    form = StandardForm(problem, scaling, first)
    point = form.evaluate(form.from_user(x))
    form.differentiate(point, derivatives)
    tolerance = (
        default_tolerance(first) if settings.tol is None else max(settings.tol, _LEAST_TOLERANCE)
    )
    hessians = Curvature(form, first, getattr(settings, "hessian", "bfgs"), settings.safeguards)
    gap = GAP_SHARE * tolerance * min(1.0, scaling.objective)
    return Context(form, first, hessians, settings, tolerance, gap, after_stall), point


def _usable_start(
    problem: Problem, first: FirstOrder, x: Array
) -> tuple[Array, float, Array, tuple[Array, list[Matrix]]]:
    """x with values and derivatives. A start on a bound or on a kink may move a little."""
    f, c = problem.values_at(x)
    if not (isfinite(f) and all_finite(c)):
        undefined = problem.locate((~np.isfinite(c)).nonzero()[0])
        culprit = f"constraints[{undefined[0][0]}]" if undefined else "fun"
        x = off_bounds(problem, x, _SMALL_MARGIN)
        f, c = problem.probe(x)
        if not (isfinite(f) and all_finite(c)):
            raise NotEvaluable(culprit)
    derivatives = first.at(x, f, c)
    broken = _broken_derivative(problem, derivatives)
    if broken:
        step = _OFF_KINK * problem.sizes(x) * scattered(x.size)
        x = problem.moved(x, step)
        f, c = problem.probe(x)
        if not (isfinite(f) and all_finite(c)):
            raise NotEvaluable(broken)
        derivatives = first.at(x, f, c)
        if _broken_derivative(problem, derivatives):
            raise NotEvaluable(broken)
    return x, f, c, derivatives


def _broken_derivative(problem: Problem, derivatives: tuple[Array, list[Matrix]]) -> str | None:
    gradient, blocks = derivatives
    for function, block in zip(problem.functions, (gradient, *blocks), strict=True):
        if not is_finite(block):
            columns = slice(None) if isinstance(block, np.ndarray) else block.pattern.indices
            if not (np.isfinite(entries(block)) | ~problem.free[columns]).all():
                return f"the derivative of {function.name}"
    return None
