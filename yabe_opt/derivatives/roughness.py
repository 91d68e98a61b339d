"""Probes that tell noise, jumps, lags and kinks from one another. They look at values alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ..linalg.vectors import Array, all_finite, scattered
from ..problem.model import Problem
from ..problem.standard_form import Point
from .differences.sampling import Sampler

# Lengths of the line along which noise is measured, relative to the variables' sizes.
FINE, COARSE = 1e-7, 1e-4
_LENGTHENING, _LONGEST_LINE = 100, 0.2
_ASIDE, _FURTHEST = 30, 0.003  # the line begins this many lengths from x, which may be on a kink
# With no common measure, since rounding and ripples can repeat along even offsets.
_OFFSETS = np.sqrt([0.0, 0.017, 0.097, 0.179, 0.347, 0.463, 0.757, 1.0])
# A cubic leaves most of the noise. A quintic leaves less of it, but hardly any of a smooth bend.
_FITS = [
    (np.linalg.qr(np.vander(_OFFSETS, order))[0], factor) for order, factor in ((4, 2), (6, 8))
]
_NEAR_BOUND, _ON_BOUND = 100, 1e-3  # a variable's share of the line: in rooms, and in sizes
_WIDE = 0.1  # the relative step over which the variation is measured
# A second difference over a step this many times shorter is as many times smaller at a kink, and
# the square of that on a smooth bend. The limit lies between the two.
_SHORTER, _KINKED = 8, 24
_ABOVE_NOISE = 3  # a jump, over the known error
_SETTLED = 0.01  # of a lag: the change once it is over
_HALVINGS = 5
_BESIDE = 3e-10  # of a size, since x itself has been called
_KEPT, _SMOOTH = 0.7, 0.1  # shares of the rise: in the half with the jump, and in the other


def noise_along_a_line(sampler: Sampler, x: Array, length: float, seed: int) -> Array:
    """Estimate each output's noise from its distance to a polynomial along a line (Moré and Wild).

    Outputs that mostly do not change are rounded more coarsely, and get a longer line.
    """
    problem = sampler.problem
    room, sizes = np.minimum(x - problem.lower, problem.upper - x), problem.sizes(x)
    # Functions bend sharply beside a bound, so variables near one move less.
    sizes = np.where(room > 0, np.minimum(sizes, _NEAR_BOUND * room), _ON_BOUND * sizes)
    direction = problem.moved(x, sizes * scattered(x.size, 2 + seed)) - x
    noise, pending = np.zeros(sampler.size), np.ones(sampler.size, dtype=bool)
    while length < _LONGEST_LINE and pending.any():
        offsets = min(_ASIDE * length, _FURTHEST) + length * _OFFSETS
        ends = sampler.probed(x + t * direction for t in offsets[[0, -1]])
        if not np.count_nonzero((ends[0] != ends[1]) & pending):  # nothing to see at this length
            length *= _LENGTHENING
            continue
        between = sampler.probed(x + t * direction for t in offsets[1:-1])
        table = np.concatenate((ends[:1], between, ends[1:]))
        if not all_finite(table):
            break
        table = table - table[0]
        rough = [k * np.abs(table - fit.dot(fit.T.dot(table))).max(axis=0) for fit, k in _FITS]
        noise[pending] = np.minimum(*rough)[pending]
        pending &= (np.diff(table, axis=0) == 0).mean(axis=0) > 0.5
        length *= _LENGTHENING
    return noise


def variation_around(sampler: Sampler, x: Array, value: Array, seed: int) -> Array:
    """How much each output changes over a step of the variables' sizes, by two values."""
    problem = sampler.problem
    step = _WIDE * problem.sizes(x) * scattered(x.size, seed)
    changes = np.abs(sampler.probed(problem.moved(x, s) for s in (step, -step)) - value)
    return np.where(np.isfinite(changes), changes, 0.0).max(axis=0) / _WIDE


def varies_by(problem: Problem, x: Array, f: float, amount: float) -> bool:
    """Whether the objective changes by this much over some step of the variables' sizes."""
    step = problem.sizes(x) * scattered(x.size)
    steps = (sign * step * turn ** np.arange(x.size) for turn in (1, -1) for sign in (1, -1))
    return any(amount <= abs(problem.probe(problem.moved(x, s))[0] - f) < np.inf for s in steps)


def across(sampler: Sampler, x: Array, length: float) -> tuple[Array, Array]:
    """A long and a short step to either side of x: the points, and the outputs at each."""
    problem = sampler.problem
    room = np.minimum(x - problem.lower, problem.upper - x)
    step = np.minimum(length * problem.sizes(x), _WIDE * room) * scattered(x.size, 7)
    points = x + np.outer((1, -1, 1 / _SHORTER, -1 / _SHORTER), step)
    return points, sampler.probed(points)


def excess_bend(changes: Array) -> Array:
    """What the short second difference `across` a point has beyond that of a smooth function."""
    long, short = np.abs(changes[0] + changes[1]), np.abs(changes[2] + changes[3])
    return np.nan_to_num(np.maximum(short - long / _KINKED, 0.0), posinf=0.0)


def jump_towards(problem: Problem, point: Point, x: Array, f: float, noise: float) -> float:
    """The height of a jump in the objective between the point and x, where it is f; or 0."""

    def unexplained(x: Array, f: float) -> float:
        return float(f - point.user_f - point.user_gradient.dot(x - point.user_x))

    near, far, rise = (point.user_x, point.user_f), (x, f), unexplained(x, f)
    if not np.inf > abs(rise) > max(abs(f - point.user_f - rise), _ABOVE_NOISE * noise):
        return 0.0
    for _ in range(_HALVINGS):
        x = 0.5 * (near[0] + far[0])
        middle = x, problem.probe(x)[0]
        share = unexplained(*middle) / rise
        if abs(share) <= _SMOOTH:
            near = middle
        elif share >= _KEPT:
            far = middle
        else:
            return 0.0
    height = abs(unexplained(*far) - unexplained(*near))
    return height if height >= _KEPT * abs(rise) else 0.0


def find_lag(problem: Problem, point: Point, gap: float) -> bool:
    """Whether the point's f was off by this gap. If so, later calls wait for f to settle.

    Where each call makes one sweep of an inner iteration, the value at the end of a long step still
    carries the point before it. Further calls at the same point show this.
    """
    call, x = problem.objective.value, point.user_x
    if call is None or call.lags:
        return False
    with problem.meter.probing():
        f = call.fresh(x)
        if f == point.user_f:
            return False
        f = call.settled(x, f)
        lag = abs(f - point.user_f)
        call.lags = bool(lag >= _KEPT * gap and abs(call.fresh(x) - f) <= _SETTLED * lag)
    if call.lags:
        problem.forget_outputs()
    return call.lags


def leaves_the_range(problem: Problem, x: Array, underflow: bool) -> bool:
    """Whether numpy meets an overflow in the objective beside x, or an `underflow` if asked."""
    call, seen = problem.objective.value, []
    assert call is not None

    def watched(fun: Callable[..., Any], *arguments: Any) -> Any:
        under: Literal["call"] | None = "call" if underflow else None
        with np.errstate(under=under, over="call", call=lambda *_: seen.append(True)):
            return fun(*arguments)

    beside = problem.moved(x, _BESIDE * problem.sizes(x) * problem.free)
    with problem.meter.probing():
        call.through(watched, beside if problem.allows(beside) else x)
    return bool(seen)
