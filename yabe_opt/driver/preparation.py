"""From the user's problem to a scaled one with a first point."""

from __future__ import annotations

from math import isfinite
from types import SimpleNamespace

import numpy as np

from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.curvature import Curvature
from ..linalg.matrices import Matrix, entries, is_finite
from ..linalg.vectors import Array, all_finite, scattered
from ..methods.method import Context
from ..problem.model import Problem
from ..problem.scaling import Slopes
from ..problem.standard_form import Point, StandardForm
from ..problem.units import UnitFinder, inside_bounds

_TOLERANCE, _DIFFERENCED_TOLERANCE = 1e-8, 1e-7
_LEAST_TOLERANCE = 1e-15
GAP_SHARE = 0.1  # of the gap that the KKT check allows, for a method to aim at
_SMALL_MARGIN = 0.01  # from the bounds, relative, where the point should move little
_TRIES = (1.0, -1.0, 0.1, -0.01)  # shares of the distance, in search of a point that is defined
_OFF_KINK = 1e-3  # a relative move from a start where a derivative is not finite


class NotEvaluable(Exception):
    """A function or a derivative is not finite at the start; the argument names it."""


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
    slopes = _examined(problem, first, x)
    # Newton's steps do not mind an offset, so with a Hessian it is looked for only after a stall.
    offsets = after_stall or problem.objective.hessian is None or not first.given
    revisions = [UnitFinder.find_offsets, UnitFinder.find_overrated] * offsets
    for revise in [*revisions, UnitFinder.find_sizes] * find_units:
        if revise(UnitFinder(slopes, first.accuracy.objective_noise(slopes.f), first.exact)):
            first.forget()
            slopes = _examined(problem, first, slopes.x)
    x, derivatives = slopes.x, (slopes.gradient, slopes.blocks)
    scaling = slopes.scaling(
        first.surveyed_curvatures(), "unit_free_scaling" in settings.safeguards
    )
    if not after_stall:
        problem.first_row_sizes = slopes.row_sizes(scaling)
    form = StandardForm(problem, scaling, first)
    point = form.evaluate(form.from_user(x))
    form.differentiate(point, derivatives)
    default = _TOLERANCE if first.given else _DIFFERENCED_TOLERANCE
    tolerance = default if settings.tol is None else max(settings.tol, _LEAST_TOLERANCE)
    hessians = Curvature(form, first, getattr(settings, "hessian", "bfgs"), settings.safeguards)
    gap = GAP_SHARE * tolerance
    return Context(
        form, first, hessians, settings, tolerance, max(tolerance, default), gap, after_stall
    ), point


def _examined(problem: Problem, first: FirstOrder, x: Array) -> Slopes:
    """The slopes at x, taken again with longer steps if noise has spoilt them."""
    x, f, c, derivatives = _usable_start(problem, first, x)
    first.survey(x, f, c, *derivatives)
    if first.accuracy.examine(x, f, c):
        x, f, c, derivatives = _usable_start(problem, first, x)
        first.survey(x, f, c, *derivatives)
    return Slopes(problem, x, f, c, *derivatives)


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
