"""First and second derivatives along each axis, where nothing is known yet of the scales.

Each variable's step is lengthened until some function's change stands out from its error, and
shortened until the curvature no longer dominates (as MINUIT starts: James and Roos, 1975).
"""

from __future__ import annotations

from contextlib import nullcontext

import numpy as np

from ...linalg.matrices import as_dense
from ...linalg.vectors import Array, norm_inf
from ...problem.evaluator import Evaluator
from .colouring import Layout
from .stencils import difference
from .steps import SHORTEST, fitted_steps

_ROUNDS = 7
_FACTOR = 100.0  # between the steps of two rounds
_ABOVE_ROUNDING, _ABOVE_NOISE = 1e6, 1e3  # a change that gives a gradient its digits
_RESOLVED = 30  # errors: a second difference that is the function's own
_TOO_CURVED = 0.1  # a second difference, as a share of the value and the first difference


def measure_axes(
    evaluator: Evaluator, x: Array, value: Array, steps: Array, noise: Array | None, used: Array
) -> tuple[Array, Array]:
    """The Jacobian, and each function's second derivatives: 0 where errors hide them.

    `used` marks the variables that other functions depend on: these need have no effect here.
    """
    problem, size = evaluator.problem, np.abs(value)[:, None]
    pending, shortened = problem.free, np.zeros(x.size, dtype=bool)
    was_seen = np.zeros(value.size, dtype=bool)
    jacobian = second = np.zeros((value.size, x.size))
    for done in range(_ROUNDS):
        pair = fitted_steps(problem, x, steps, 2)
        with problem.meter.probing() if done else nullcontext():
            found = difference(evaluator, Layout.dense(pending), x, value, pair)
        if done:  # a longer step may have left the domain, and a shorter one may see only noise
            pending = pending & np.isfinite(as_dense(found[0])).all(axis=0)
            is_noise = np.abs(as_dense(found[1])) > _FACTOR**1.5 * np.abs(second)
            pending &= ~(shortened & (is_noise & (second != 0)).any(axis=0))
        jacobian = np.where(pending, as_dense(found[0]), jacobian)
        second = np.where(pending, as_dense(found[1]), second)

        taken = np.abs(pair[0])
        rounding = problem.precision * (size + np.abs(jacobian).dot(np.abs(x))[:, None])
        error, needed = rounding, _ABOVE_ROUNDING * rounding * (problem.precision < SHORTEST)
        if noise is not None or not norm_inf(needed.ravel()):
            error = rounding if noise is None else np.maximum(rounding, noise[:, None])
            needed = np.maximum(needed, _ABOVE_NOISE * error)
        linear, quadratic = np.abs(jacobian) * taken, np.abs(second) * taken**2
        # The values at the steps have roundings of their own, even where the one at x is 0.
        is_resolved = quadratic > _RESOLVED * (error + problem.precision * linear)
        second[pending & ~is_resolved] = 0.0

        is_too_curved = (quadratic > _TOO_CURVED * (size + linear)) & (size > error) & is_resolved
        is_long = is_too_curved.any(axis=0)
        is_long &= pending & (taken > _FACTOR * SHORTEST * np.abs(x))
        is_seen = linear + quadratic > needed
        is_short = ~(is_seen.any(axis=0) | used)
        if evaluator.functions[0] is problem.objective and problem.objective.loss is None:
            # If f falls by its own size along the axis, its curvature would still be hidden.
            is_hidden = linear[0] ** 2 / (4 * size[0]) < _RESOLVED * error[0]
            is_short |= is_hidden & is_seen[0] & ~is_resolved[0] & ~used
        if noise is not None and not (was_seen := was_seen | is_seen.any(axis=1))[noise > 0].all():
            is_short[:] = True
        is_short &= pending & ~shortened & (2 * taken > steps)  # else a bound was in the way
        shortened |= is_long
        pending = is_long | is_short
        if not np.count_nonzero(pending):
            break
        # A change below the rounding shows that x is as good as 0.
        is_zero = (linear + quadratic <= error).all(axis=0)
        longer = np.maximum(taken * _FACTOR, is_zero * np.minimum(taken * _FACTOR**5, _FACTOR**-2))
        steps = np.where(is_long, taken / _FACTOR, longer)
    return jacobian, second
