"""Interpolation, binning, and distances between points."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import distance

from ..shadows import Trace
from ..tape import Array
from .common import Rule, numbers, pulled_from, require


def _interp(
    trace: Trace, result: Any, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None
) -> Any:
    require(not trace.touches((left, right)))
    at, knots, values = numbers(x), numbers(xp), numbers(fp)
    lower = np.clip(knots.searchsorted(at, side="right") - 1, 0, knots.size - 2)
    width = knots[lower + 1] - knots[lower]
    share = np.clip((at - knots[lower]) / width, 0.0, 1.0)
    below, above = at < knots[0], at > knots[-1]
    slope = np.where(below | above, 0.0, (values[lower + 1] - values[lower]) / width)
    from_table = ~((below & (left is not None)) | (above & (right is not None)))
    start, places = trace.tape.block(at.shape)
    if trace.touches(x):
        trace.tape.link(start, at.shape, trace.like(x), slope)
    for table, factor in ((fp, from_table), (xp, -slope)):
        parents = trace.operand(table)
        if parents is not None:
            trace.tape.link(start, at.shape, parents[lower], factor * (1 - share))
            trace.tape.link(start, at.shape, parents[lower + 1], factor * share)
    return places


def _bincount(trace: Trace, result: Any, x: Any, weights: Any = None, minlength: int = 0) -> Any:
    bins = np.array(x)
    return pulled_from(trace, result, [(weights, lambda g: g[bins])])


def _distances(
    trace: Trace, result: Any, ends: tuple[Any, Any], picks: tuple[Any, Any], metric: Any
) -> Any:
    """Between the rows that each pick takes from its end."""
    y = numbers(result)[..., None]
    gaps = numbers(ends[0])[picks[0]] - numbers(ends[1])[picks[1]]
    slopes = {
        "euclidean": lambda: np.where(y > 0, gaps / y, 0.0),
        "sqeuclidean": lambda: 2 * gaps,
        "cityblock": lambda: np.sign(gaps),
    }[metric]()
    start, places = trace.tape.block(y.shape[:-1])
    for end, pick, weights in zip(ends, picks, (slopes, -slopes), strict=True):
        parents = trace.operand(end)
        if parents is not None:
            trace.tape.link(start, y.shape, parents[pick], weights)
    return places


def _pdist(trace: Trace, result: Array, points: Any, metric: Any = "euclidean") -> Any:
    order = np.arange(len(points))
    first, second = (order[:, None] < order).nonzero()
    return _distances(trace, result, (points, points), (first, second), metric)


def _cdist(trace: Trace, result: Array, first: Any, second: Any, metric: Any = "euclidean") -> Any:
    return _distances(trace, result, (first, second), (np.s_[:, None], np.s_[None]), metric)


def _squareform(trace: Trace, result: Array, distances: Any, **unused: Any) -> Array:
    return distance.squareform(trace.like(distances), checks=False)


RULES: dict[Any, Rule] = {
    np.interp: _interp,
    np.bincount: _bincount,
    distance.pdist: _pdist,
    distance.cdist: _cdist,
    distance.squareform: _squareform,
}
