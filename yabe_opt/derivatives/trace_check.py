"""Check a traced Jacobian against plain evaluations, which see what has escaped the trace."""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import magnitudes
from ..linalg.vectors import Array, all_finite, scattered
from ..problem.model import Function, Problem

# Relative distances: to a point that is on no kink or bound, and of the step from there.
_BESIDE, _STEP = 1e-4, 2e-6
_SHARES = np.array([0.25, 0.5, 1.0])  # of the step, where the function is evaluated
_TRIES = 3  # since a step may cross a kink, or leave the domain
_SPREADS = 4  # the error allowed, in the differences between the two estimates
_NOISY = 1e-9  # of the terms: estimates that differ by more prove nothing

DISAGREES = "its traced derivative disagrees with its values"
UNCHECKED = "its values are too rough or too often undefined to check a trace against"


def beside(problem: Problem, x: Array, seed: int) -> Array:
    return problem.moved(x, _BESIDE * problem.sizes(x) * scattered(x.size, 50 + seed))


def fault(problem: Problem, function: Function, x: Array) -> str:
    """Why the function's Jacobian cannot be trusted near x. Empty if a step confirms it."""
    failures = []
    for seed in range(_TRIES):
        with problem.meter.probing():
            failures.append(_along_one_step(problem, function, beside(problem, x, seed), seed))
        if not failures[-1]:
            return ""
    return DISAGREES if DISAGREES in failures else UNCHECKED


def _along_one_step(problem: Problem, function: Function, x: Array, seed: int) -> str:
    assert function.value is not None and function.jacobian is not None
    sizes = problem.sizes(x)
    step = problem.moved(x, _STEP * sizes * scattered(x.size, 60 + seed)) - x
    points = [x, *(x + share * step for share in _SHARES)]
    if not all(map(problem.allows, points)):
        return UNCHECKED
    jacobian = function.jacobian.at(x)  # first, so that a cache in the function does not answer it
    table = np.array([function.value.at(x), *function.value.many(points[1:], x.size)])
    near, half, far = table[1:] - table[0]
    fine, coarse, claimed = 8 * near - 2 * half, 4 * half - far, jacobian.dot(step)
    if not (all_finite(table) and all_finite(np.atleast_1d(claimed))):
        return UNCHECKED
    slopes, spread = magnitudes(jacobian), np.abs(fine - coarse)
    terms = np.abs(table[0]) + slopes.dot(np.abs(x) + sizes) + np.abs(far - 2 * half) / _STEP**2
    allowed = _SPREADS * spread + _STEP * function.jacobian.read.precision**0.5 * terms
    if np.any(np.abs(claimed - fine) > allowed):
        return DISAGREES
    return UNCHECKED if np.any(spread > _NOISY * terms) else ""
