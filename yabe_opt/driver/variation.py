"""The judge's yardstick: how much the functions vary near a point. It has no unit of its own.

It is taken along the way that the iterates came. A variable with an offset, or with too large a
unit, has moved by a tiny share of its size, and so cannot inflate it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ..derivatives.accuracy import NOISY
from ..linalg.matrices import row_maxima
from ..linalg.vectors import EPS, Array, inner, norm_1, norm_inf, scattered
from ..problem.optimality import Variation, violation_units
from ..problem.standard_form import Point, StandardForm

# Distances, relative to the variables' sizes: those at which an earlier iterate will do, and those
# to probe at if none is there. The later ones are for a domain's edge and for level ground.
_NEAREST, _FURTHEST = 0.01, 0.5
_PROBES = (0.1, -0.1, 1e-3, 0.5, -0.5, 2.0, -2.0)
_MOVED = 1e-7
_PARABOLA = 0.1  # the error of the trapezoid rule, over the bend, that lets a further iterate do
_WALL = 10  # the power of the distance, from which f is a wall
_STEEPER = 100  # times the bend close by: walls further off say nothing of the floor
_OVER_OBJECTIVE = 1e3  # the most that a bend may count as, in values of f, where it is in doubt
_OVER_SEEN = 1e14  # and otherwise, in the values seen: beyond it a probe has overflowed
_ZERO = 1e-10  # of the bend, and of the user's unit: so far below 0, f may be 0 but for rounding


def measure_variation(
    form: StandardForm, point: Point, path: Sequence[Point], first: Point
) -> Variation:
    """`path` holds the last iterates, the oldest first. This may take an evaluation or a few."""
    sizes, noise = form.sizes(point.x), form.merit_noise(point, 0.0)
    # If all of x has stayed far below its units, those were a guess, and too large.
    extent = max(norm_inf(point.x), norm_inf(first.x))
    reach = min(max(extent, _MOVED), 1.0) if extent and form.origin is None else 1.0
    accuracy = form.derivatives.accuracy
    error = noise if accuracy.share > NOISY else EPS * norm_1(point.gradient * point.x)
    error += norm_1(form.violations(point.c))
    most = _OVER_SEEN * max(abs(at.f) + noise for at in (point, *path))
    objective, total, rows = 0.0, 0.0, None
    for other in _neighbours(form, point, path, sizes):
        move = other.x - point.x
        relative = move / sizes
        distance, square = norm_inf(relative), relative.dot(relative)
        if not (other.evaluable and distance):
            continue
        bend = 2 * _bend(point, other, noise) / square
        if bend:
            close = _close_bend(form, point, path, move / distance, sizes)
            bend = min(reach * min(bend, _STEEPER * close), most)
            # Only an objective that may be falling to 0 can be far smaller than its bend.
            if point.f < -max(_STEEPER * error, _ZERO * min(bend, form.objective_scale)):
                bend = min(bend, -_OVER_OBJECTIVE * point.f)
        lengths = np.maximum(np.abs(move) / distance, _NEAREST * sizes)
        pulls = point.gradient * lengths
        objective = norm_inf(pulls) + bend
        total = reach * (norm_1(pulls) + 0.5 * bend * square / distance**2)
        rows = _of_rows(form, point, other, distance, lengths) if form.m else point.c
        if abs(other.f - point.f) > noise:
            break
    rows = row_maxima(point.jacobian, _NEAREST * sizes) if rows is None else rows
    return Variation(point.x, _NEAREST * reach * bool(extent), objective, total, rows)


def widened(form: StandardForm, point: Point, variation: Variation) -> Variation:
    """With a look aside too, once the steps have halted: they may have followed a valley."""
    most = _OVER_OBJECTIVE * abs(point.f)
    if variation.objective >= most:
        return variation
    other = _aside(form, point, _NEAREST)
    total = min(_bend(point, other, form.merit_noise(point, 0.0)) / _NEAREST**2, most)
    if not (other.evaluable and total > variation.total):
        return variation
    return replace(variation, objective=max(variation.objective, total / form.n), total=total)


def _of_rows(
    form: StandardForm, point: Point, other: Point, distance: float, lengths: Array
) -> Array:
    """Each row's slope over these lengths, or else its secant, as where it is degenerate.

    The secant may have run up a wall, so beyond the user's unit the slope must bear it out.
    """
    slopes = row_maxima(point.jacobian, lengths)
    secants = np.minimum(np.abs(other.c - point.c) / max(distance, _NEAREST), 1.0)
    credible = np.maximum(_STEEPER * slopes, violation_units(form, point.c))
    return np.maximum(slopes, np.minimum(secants, credible))


def _bend(point: Point, other: Point, noise: float) -> float:
    """The part of the change in f that neither its slope nor its noise explains."""
    return max(abs(other.f - point.f - point.gradient.dot(other.x - point.x)) - noise, 0.0)


def _close_bend(
    form: StandardForm, point: Point, path: Sequence[Point], way: Array, sizes: Array
) -> float:
    """The fastest change of the gradient towards the last iterates, or else along this way.

    One step can come down a wall, so even the last iterate may say nothing of the floor.
    """
    bends = [
        norm_inf((at.gradient - point.gradient) * sizes) / distance
        for at in islice(reversed(path), 4)
        if (distance := norm_inf((at.x - point.x) / sizes))
        and (distance <= _NEAREST or not _is_up_a_wall(point, at))
    ]
    if bends := [bend for bend in bends if bend]:  # the further ones may lie on the walls too
        return min(max(bends), _STEEPER * bends[0])
    near = form.glance(point.x + _NEAREST**2 * way)
    return 2 * _bend(point, near, -form.merit_noise(point, 0.0)) / _NEAREST**4


def _is_up_a_wall(point: Point, far: Point) -> bool:
    """Whether f steepens towards the far point much faster than a parabola does."""
    here, there = (inner(at.gradient, far.x - point.x) for at in (point, far))
    return there - here > _WALL * abs(far.f - point.f - here)


def _aside(form: StandardForm, point: Point, length: float) -> Point:
    problem, x = form.problem, point.user_x
    step = length * problem.sizes(x) * scattered(x.size, 11)
    return form.glance(form.from_user(problem.moved(x, step)))


def _neighbours(
    form: StandardForm, point: Point, path: Sequence[Point], sizes: Array
) -> Iterator[Point]:
    """Points to compare with, the best first."""
    x, way, beyond = point.x, None, []
    for earlier in path:
        distance = norm_inf((earlier.x - x) / sizes)
        if way is None and distance > _MOVED:
            way = (earlier.x - x) / distance
        if distance <= _FURTHEST:
            if distance >= _NEAREST:
                yield earlier
            break
        beyond.append(earlier)
    for far in reversed(beyond):
        here, there = (inner(at.gradient, far.x - x) for at in (point, far))
        error = abs(far.f - point.f - 0.5 * (here + there))
        if error > _PARABOLA * (abs(there - here) + abs(here)):
            break
        yield far
    if way is not None:
        yield form.glance(x + _PROBES[0] * way)
    yield from (_aside(form, point, length) for length in _PROBES)
    yield from path
