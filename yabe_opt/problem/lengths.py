"""Measure each variable's size at a point: the length over which it matters as much as the others.

This costs an evaluation or more for each variable, so it is done only once progress has stopped.
"""

from __future__ import annotations

from math import isfinite, sqrt

import numpy as np

from ..linalg.vectors import Array
from .model import Problem
from .scaling import power_of_two
from .standard_form import Point
from .units import LARGE, first_units

_PROBE = 0.1  # of a size
# An effect this many times the usual one, or as much smaller, is followed until it is within the
# second factor. The size changes if that took more than the third.
_SUSPECT, _USUAL, WRONG = 16.0, 3.0, 6.0
# The usual effect is a low quantile, since sizes are more often too large than too small.
_QUANTILE = 0.3
_LARGEST_CHANGE, _TRIES = 1e4, 8  # of an effect in one try
_LEAST_EFFECT = 1e-4  # of f
_ABOVE_NOISE = 1e6  # times the noise: an effect that differences can resolve


def remeasure(problem: Problem, point: Point, weights: Array, extent: float, noise: float) -> bool:
    """Correct the problem's units and origin. True if any changed.

    `weights` price the objective and the rows. In those terms, `extent` is the range that the solve
    has seen, which limits the usual effect: a variable with a large offset seems to have far more.
    """
    x, values = point.user_x, np.append(point.user_f, point.user_c)
    sizes, free = problem.sizes(x), problem.free.nonzero()[0].tolist()

    def effect(j: int, size: float) -> float:
        step = np.zeros(x.size)
        step[j] = _PROBE * size
        moved = problem.moved(x, step)
        change = np.abs(weights).dot(np.abs(np.append(*problem.probe(moved)) - values))
        return float(change * step[j] / abs(moved[j] - x[j])) if isfinite(change) else np.inf

    effects = np.array([effect(j, sizes[j]) for j in free])
    telling = effects[effects > _SUSPECT * noise]
    usual = float(np.quantile(telling, _QUANTILE, method="nearest")) if telling.size else np.inf
    usual = min(usual, max(_PROBE * extent, _ABOVE_NOISE * noise))
    if not 0 < usual < np.inf:
        return False
    # Where other variables are on a plateau, their effects are no reason to shrink this one.
    found, common, least = sizes.copy(), usual, _LEAST_EFFECT * abs(weights[0] * point.user_f)
    for j, seen in zip(free, effects, strict=True):
        usual = max(common, least) if seen > common else common
        if 1 / _SUSPECT < seen / usual < _SUSPECT or common < seen < least:
            continue
        size, widest = sizes[j], problem.upper[j] - problem.lower[j]
        for _ in range(_TRIES):
            # The root suits a bend exactly, and does not overshoot on a slope.
            ratio = min(max(seen / usual, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
            size = min(size / sqrt(ratio), max(widest, sizes[j]))
            seen = effect(j, size)
            if 1 / _USUAL < seen / usual < _USUAL:
                break
        if 1 / _SUSPECT < seen / usual < _SUSPECT:
            found[j] = size
    changed = (found > WRONG * sizes) | (found < sizes / WRONG)
    for j in changed.nonzero()[0]:
        problem.measure_from(j, x[j], float(power_of_two(found[j])))
    return bool(changed.any())


def shrinkage(problem: Problem, x: Array, sizes: Array) -> Array:
    """Those of these sizes that are large, over the ones that x suggests."""
    magnitudes = np.abs(x)
    if problem.origin is not None:  # to be near its origin is no descent
        magnitudes = np.maximum(magnitudes, np.abs(x - problem.origin))
    return (sizes / np.maximum(magnitudes, 1.0))[(sizes > LARGE) & problem.free]


def follow_magnitudes(problem: Problem, x: Array, move: Array | None) -> None:
    """Let the units follow x without a measurement, or grow to a move that was worth making."""
    if move is not None:
        grown = np.abs(move) > WRONG * problem.typical
        problem.typical[grown] = power_of_two(np.abs(move[grown]))
        return
    origin = 0.0 if problem.origin is None else problem.origin
    here = first_units(x - origin, problem.lower - origin, problem.upper - origin)[0]
    np.maximum(here, np.minimum(problem.typical, 1.0), out=problem.typical)
