"""What a few more values show of the functions' errors: noise, a jump, a lag, or a kink.

Each probe goes along one line through a point of the standard form.
"""

from __future__ import annotations

import numpy as np

from ..linalg.vectors import Array, clip, scattered
from ..problem.significance import CLEARLY, DISTANT_PROBE, LOCAL_PROBE
from ..problem.standard_form import Point, StandardForm

# Where the values are taken: unevenly, so that no periodic error can look smooth.
_NODES = np.sqrt(np.arange(2, 11)) ** np.pi
_NODES /= _NODES[-1]
_ROUGH = np.linalg.qr(np.vander(_NODES, increasing=True))[0].T[-4:]  # polynomials of high degree
_REACHES = (LOCAL_PROBE, DISTANT_PROBE, 0.3)  # of the nodes, until rounded values differ
_OFFSET = CLEARLY * LOCAL_PROBE  # of the table from x, which may be at a kink
_DEVIATIONS = 2  # the noise level, in standard deviations
_BISECTIONS, _FADED = 12, 1 / CLEARLY  # a rise that keeps this share through them is a jump
_SETTLED = 1e-2  # the last change of a lagging value, over the first
WITHIN = 0.999  # of the way to a bound, on which a function may be undefined
_SHORTER = 0.25  # the second probe of a parabola, over the first


def measure_noise(form: StandardForm, point: Point, moves: Array) -> Array | None:
    """The noise in each of the user's (f, c), as what no quartic explains. None if it is undefined.

    After Moré and Wild, Estimating computational noise, SIAM J. Sci. Comput. 33 (2011).
    """
    problem, noise, is_level = form.problem, None, np.ones(1 + point.user_c.size, dtype=bool)
    for reach in _REACHES:
        lengths = np.maximum(moves, (_FADED * reach) ** 2 * np.abs(point.x))  # if a scale is small
        step = form.variables.extend((_OFFSET + reach) * lengths * scattered(form.n, 1))
        step = problem.moved(point.user_x, step) - point.user_x
        shares = (_OFFSET + reach * _NODES) / (_OFFSET + reach)
        table = np.array([np.append(*problem.probe(point.user_x + t * step)) for t in shares])
        if not np.isfinite(table).all():
            break
        squares = _ROUGH.dot(table - table[0]) ** 2
        # The terms of a smooth function fall with their degree, and those of noise do not.
        squares = np.minimum(squares.mean(axis=0), squares[-2:].mean(axis=0) / _FADED**2)
        # Each function keeps the shortest reach that shows it: over a long one, curves look rough.
        noise = np.where(is_level, _DEVIATIONS * np.sqrt(squares), 0.0 if noise is None else noise)
        is_level &= 2 * np.count_nonzero(np.diff(table, axis=0), axis=0) < len(table)
        if not is_level[0]:
            break
    return noise


def find_jump(form: StandardForm, point: Point, step: Array) -> float:
    """The height by which the scaled f jumps up along the step, by bisection; 0 if it does not."""
    step = clip(step, WITHIN * (form.lower - point.x), WITHIN * (form.upper - point.x))
    low, high = point, form.probe(point.x + step, differentiate=False)
    if high is None:
        return 0.0
    end, least = high, _FADED * (high.f - low.f)
    for _ in range(_BISECTIONS):
        if not (before := high.f - low.f) > least > 0:
            return 0.0
        middle = form.probe(0.5 * (low.x + high.x), differentiate=False)
        if middle is None:
            return 0.0
        low, high = (low, middle) if middle.f - low.f > high.f - middle.f else (middle, high)
    # Towards a pole the rise grows, or lies at the very end.
    height = high.f - low.f
    return height if abs(height - before) < _FADED * before and high is not end else 0.0


def has_lag(form: StandardForm, point: Point) -> bool:
    """Whether f at the point settles on another value when it is called there again and again."""
    call, x = form.problem.objective.value, point.user_x
    assert call is not None
    before = point.user_f if form.problem.objective.loss is None else call.at(x)
    if call.lags or np.array_equal(again := call.fresh(x), before):
        return False
    settled = call.settled(x, again)
    return bool(np.abs(call.fresh(x) - settled).max() < _SETTLED * np.abs(settled - before).max())


def excess_curvature(
    form: StandardForm, point: Point, y: Array, step: Array, noise: float
) -> float:
    """The Lagrangian's curvature over a quarter of the step, over that for the whole step.

    It is 1 on a parabola, or within the noise of one. It is 4 at a kink, and less than 1 where
    terms of higher order dominate. NaN where the functions are undefined.
    """
    whole, part = (_second_difference(form, point, y, s) for s in (step, _SHORTER * step))
    expected, noise = _SHORTER**2 * whole, CLEARLY * noise
    return 1.0 if abs(part - expected) <= noise else abs(part) / max(abs(expected), noise)


def lagrangian_change(form: StandardForm, point: Point, y: Array, step: Array) -> float:
    """Of f - y.c over the step; NaN where it is undefined."""
    if form.problem.is_bounded:
        step = clip(step, WITHIN * (form.lower - point.x), WITHIN * (form.upper - point.x))
    end = form.probe(point.x + step, differentiate=False)
    return np.nan if end is None else float(end.f - point.f - y.dot(end.c - point.c))


def _second_difference(form: StandardForm, point: Point, y: Array, step: Array) -> float:
    return sum(lagrangian_change(form, point, y, way) for way in (step, -step))
