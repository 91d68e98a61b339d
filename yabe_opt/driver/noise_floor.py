"""The parts of the KKT residuals that rounding, noise and differencing explain."""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import magnitudes
from ..linalg.vectors import Array, norm_inf, scattered
from ..methods.method import Context
from ..problem.optimality import Floor
from ..problem.standard_form import Iterate, StandardForm

_ROUNDINGS, _ERRORS = 16, 4  # bounds, as multiples of one rounding and of the likely error
_SPILL = 0.1  # of the largest change in an entry, that one probe may have missed in another
# Beyond a share of the gradient, what looks like noise may be a kink or a pole. That share is this
# much, or these multiples of the root of the outputs' precision, or of the measured noise.
_SHARE, _FOR_PRECISION, _FOR_NOISE = 1e-5, 30, 3
# Rows get no more than the first of these, or multiples of the precision: of their size at the
# start, since rows that have grown huge are a sign of divergence, and in the scaled problem.
_MOST_IN_ROWS, _OF_START, _OF_SCALED = 1e-6, 1e4, 1e3
_WORTH_PROBING = 10  # times the most that can be excused
_TRUE_NOISE = 100  # times the rounding


def _weights(form: StandardForm, iterate: Iterate) -> tuple[float, Array]:
    """The weights of the user's objective and rows in the scaled Lagrangian."""
    return form.objective_scale, form.rows.extend(iterate.y)


def likely_error(context: Context, iterate: Iterate) -> Array:
    """What noise does, through the differences, to each entry of the Lagrangian's gradient."""
    form = context.form
    error = context.first.likely_error(iterate.point.user_x, *_weights(form, iterate))
    return form.variables.restrict(error)


def measured_error(context: Context, iterate: Iterate) -> Array:
    """The whole error of the differences in each entry. It takes an evaluation."""
    form = context.form
    error = context.first.measured_error(iterate.point, *_weights(form, iterate))
    return form.variables.restrict(error)


def noise_floor(context: Context, iterate: Iterate) -> Floor:
    """Bound the noise in the residuals."""
    form, first, point = context.form, context.first, iterate.point
    problem, slopes = form.problem, magnitudes(point.jacobian)
    precision = max(
        call.read.precision
        for function in problem.functions
        for call in (function.value, function.jacobian)
        if call is not None
    )
    gradient = _ROUNDINGS * precision * (np.abs(point.gradient) + slopes.T.dot(np.abs(iterate.y)))
    share = max(_SHARE, _FOR_PRECISION * precision**0.5, _FOR_NOISE * first.noise_share**0.5)
    if not first.exact:
        gradient += _ERRORS * likely_error(context, iterate)
    elif iterate.residual < _WORTH_PROBING * share * max(1.0, norm_inf(point.gradient)):
        gradient += _effect_of_rounding_x(form, iterate, precision)
    # A unit that was guessed too small must not excuse what is large in the user's own units.
    in_user_units = max(problem.gradient_size, norm_inf(point.user_gradient)) * form.objective_scale
    most = np.minimum(
        max(1.0, norm_inf(point.gradient)),
        form.variables.restrict(np.full(problem.start.size, in_user_units)),
    )

    assert problem.row_sizes is not None
    rounding = _ROUNDINGS * precision * (slopes.dot(np.abs(point.x)) + np.abs(point.c))
    of_start = np.maximum(_OF_START * precision * problem.row_sizes, _MOST_IN_ROWS)
    rows = np.minimum(rounding, form.rows.restrict(of_start))
    rows = np.minimum(rows, max(_MOST_IN_ROWS, _OF_SCALED * precision))
    if first.row_noise is not None:
        measured = form.rows.restrict(first.row_noise)
        rows = np.where(measured > _TRUE_NOISE * rounding, measured, rows)
    return Floor(np.minimum(gradient, share * most), rows)


def _effect_of_rounding_x(form: StandardForm, iterate: Iterate, precision: float) -> Array | float:
    point, y = iterate.point, iterate.y
    shift = _ROUNDINGS * precision * scattered(form.n) * np.maximum(np.abs(point.x), 1.0)
    beside = form.probe(point.x + shift)
    if beside is None:
        return 0.0
    change = beside.gradient - point.gradient
    change -= beside.jacobian.T.dot(y) - point.jacobian.T.dot(y)
    return np.abs(change) + _SPILL * norm_inf(change)
