"""Tell from a pattern alone that its factor will be dense. Ordering it would take too long."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .factorisations import nearly_dense
from .matrices import Pattern
from .memory import DENSE_LIMIT

_LEAST_ORDER = 250  # below it, a first factorisation that is thrown away costs nothing
_LONG_ROWS = 5  # entries on average, in the lower triangle
_HUB = 10  # times the median degree: such a row goes last, where it fills nothing
_OPERATIONS_FOR_AN_ENTRY = 2e4
_EARLY, _BLOCK = 2 / 3, 1 / 4  # shares of the rows: eliminated first, and then forming a full block


def fills_completely(pattern: Pattern) -> bool:
    """Whether two unlike orders both leave a nearly dense factor, given the lower triangle.

    A banded order suits meshes and chains, and taking the short rows first suits trees and arrows.
    """
    order = pattern.shape[0]
    if order < _LEAST_ORDER or order * order > DENSE_LIMIT or pattern.size < _LONG_ROWS * order:
        return False
    whole = _symmetric(pattern)
    return _full_block(whole) > _BLOCK * order and nearly_dense(order, _operations_in_band(whole))


def iterating_pays(pattern: Pattern) -> bool:
    """Whether the factor would cost more than a few thousand products, in each of three orders."""
    affordable = _OPERATIONS_FOR_AN_ENTRY * pattern.size
    widths = np.arange(pattern.shape[0], dtype=float) - pattern.indices[pattern.indptr[:-1]]
    if widths.dot(widths) <= affordable:
        return False
    whole = _symmetric(pattern)
    return _full_block(whole) ** 3 / 3 > affordable and _operations_in_band(whole) > affordable


def _symmetric(pattern: Pattern) -> Any:
    lower = sparse.csr_array((np.ones(pattern.size, bool), pattern.indices, pattern.indptr))
    return lower + lower.T


def _full_block(whole: Any) -> int:
    """How many rows end up all joined to one another, if the short ones are eliminated first."""
    from scipy.sparse.csgraph import connected_components

    by_degree = np.diff(whole.indptr).argsort(kind="stable")
    early, late = np.split(by_degree, [int(_EARLY * by_degree.size)])
    labels = connected_components(whole[early][:, early], directed=False)[1]
    joined = early[labels == np.bincount(labels).argmax()]
    return int(np.isin(late, whole[joined].indices).sum())


def _operations_in_band(whole: Any) -> float:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    degrees = np.diff(whole.indptr)
    ordinary = np.flatnonzero(degrees <= _HUB * np.median(degrees))
    rest = whole[ordinary][:, ordinary]
    place = reverse_cuthill_mckee(rest, symmetric_mode=True).argsort()
    widths = (place - np.minimum.reduceat(place[rest.indices], rest.indptr[:-1])).astype(float)
    return float(widths.dot(widths))
