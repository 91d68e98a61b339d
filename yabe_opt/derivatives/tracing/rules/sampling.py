"""Interpolation, binning, and distances between points."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import spatial
from scipy.spatial import distance

from ....linalg.vectors import TINY
from ..shadows import Trace
from ..tape import Array, Entries, Pulled
from .common import Rule, equivalent, note, require


def _interp(
    trace: Trace, result: Any, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None
) -> Any:
    require(not trace.touches((left, right)))

    def entries(position: int, at: Array, knots: Array, values: Array, y: Array) -> Entries:
        at, rows = at.ravel(), np.arange(at.size)
        lower = (knots.searchsorted(at, side="right") - 1).clip(0, knots.size - 2)
        width = knots[lower + 1] - knots[lower]
        below, above = at < knots[0], at > knots[-1]
        slope = np.where(below | above, 0.0, (values[lower + 1] - values[lower]) / width)
        if position == 0:
            return rows, rows, slope
        share = ((at - knots[lower]) / width).clip(0.0, 1.0)
        from_table = ~((below & (left is not None)) | (above & (right is not None)))
        factor = -slope if position == 1 else from_table
        return rows, np.array([lower, lower + 1]), factor * np.array([1 - share, share])

    derivatives = [Pulled(entries=partial(entries, position)) for position in range(3)]
    forward = partial(np.interp, left=left, right=right)
    return note(trace, forward, (x, xp, fp), derivatives, np.shape(result))


def _bincount(trace: Trace, result: Any, x: Any, weights: Any = None, minlength: int = 0) -> Any:
    bins = np.array(x)
    derivative = Pulled(lambda g, *known: g[bins], lambda *known: (bins, np.arange(bins.size), 1.0))
    forward = partial(np.bincount, bins, minlength=minlength)
    return note(trace, forward, (weights,), (derivative,), result.shape)


# The derivative of a distance y, from the gaps between the coordinates.
_SLOPES = {
    "euclidean": lambda gaps, y: gaps / (y + TINY),
    "sqeuclidean": lambda gaps, y: gaps + gaps,
    "cityblock": lambda gaps, y: np.sign(gaps),
}


def _pdist(trace: Trace, result: Array, points: Any, metric: Any = "euclidean") -> Any:
    slope, (count, axes) = _SLOPES[metric], np.shape(points)
    # For each coordinate and pair, the flat positions of its two ends.
    ends = np.array(np.triu_indices(count, 1))[:, None] * axes + np.arange(axes)[:, None]
    first, second = ends
    trace.tape.spend(ends.size)

    def pull(g: Array, x: Array, y: Array) -> Array:
        shares = (slope(x.take(first) - x.take(second), y) * g).ravel()
        return np.bincount(first.ravel(), shares, x.size) - np.bincount(
            second.ravel(), shares, x.size
        )

    def entries(x: Array, y: Array) -> Entries:
        slopes = slope(x.take(first) - x.take(second), y)
        return np.arange(y.size), ends, np.array([slopes, -slopes])

    forward = partial(distance.pdist, metric=metric)
    return note(trace, forward, (points,), (Pulled(pull, entries),), result.shape)


def _cdist(trace: Trace, result: Array, first: Any, second: Any, metric: Any = "euclidean") -> Any:
    slope = _SLOPES[metric]

    def entries(position: int, a: Array, b: Array, y: Array) -> Entries:
        slopes = slope(a[:, None] - b, y[..., None])
        rows = np.arange(y.size).reshape(*y.shape, 1)
        if position:
            return rows, np.arange(b.size).reshape(b.shape), -slopes
        return rows, np.arange(a.size).reshape(a.shape)[:, None], slopes

    def pull(position: int, g: Array, a: Array, b: Array, y: Array) -> Array:
        slopes = slope(a.T[:, :, None] - b.T[:, None], y) * g
        return -slopes.sum(1).T if position else slopes.sum(2).T

    derivatives = [Pulled(partial(pull, k), partial(entries, k)) for k in (0, 1)]
    forward = partial(distance.cdist, metric=metric)
    return note(trace, forward, (first, second), derivatives, result.shape)


def _distance_matrix(trace: Trace, result: Array, first: Any, second: Any) -> Array:
    return equivalent(trace, result, distance.cdist, first, second)


def _squareform(trace: Trace, result: Array, distances: Any, **unused: Any) -> Array:
    return distance.squareform(trace.like(distances), checks=False)


RULES: dict[Any, Rule] = {
    np.interp: _interp,
    np.bincount: _bincount,
    distance.pdist: _pdist,
    distance.cdist: _cdist,
    distance.squareform: _squareform,
    spatial.distance_matrix: _distance_matrix,
}
