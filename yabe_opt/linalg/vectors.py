"""Reductions that cost a tenth of numpy's on the short vectors of small problems."""

from __future__ import annotations

from functools import lru_cache
from math import isfinite, sqrt
from typing import TypeAlias

import numpy as np
from scipy.linalg.blas import dasum, ddot, idamax

Array: TypeAlias = np.ndarray

EPS = 2.0**-52
TINY = 1e-300  # added to a divisor that may be 0: it changes nothing but 0 / 0
# BLAS rounds a longer vector's sum according to its address, so solves would not repeat.
_ALIGNMENT_MATTERS = 200
_KEPT_SIZE = 100  # of the directions that are made only once


def larger(a: float, b: float) -> float:
    """`max` of two numbers at a third of its cost, for the inner loops."""
    return b if b > a else a


def smaller(a: float, b: float) -> float:
    """Likewise for `min`."""
    return b if b < a else a


def norm_1(v: Array) -> float:
    """The sum of magnitudes."""
    if 0 < v.size < _ALIGNMENT_MATTERS:
        return dasum(v)
    return float(np.add.reduce(np.abs(v))) if v.size else 0.0


def norm_2(v: Array) -> float:
    """The Euclidean length."""
    return sqrt(v.dot(v))


def inner(a: Array, b: Array) -> float:
    """The inner product of a with as many first entries of b."""
    return ddot(a, b, a.size) if a.size else 0.0


def norm_inf(v: Array) -> float:
    """The largest magnitude. BLAS may skip a NaN, so test `all_finite` first where one can be."""
    return abs(v.item(idamax(v))) if v.size else 0.0


def largest(v: Array) -> float:
    """The largest entry, NaN if there is one, and -inf for an empty vector."""
    return v.item(v.argmax()) if v.size else -np.inf


def smallest(v: Array) -> float:
    """The smallest entry, NaN if there is one, and inf for an empty vector."""
    return v.item(v.argmin()) if v.size else np.inf


def significant(v: Array) -> Array:
    """The entries of a vector that is not negative, except those that are 0 but for rounding."""
    return v[v > 1e2 * EPS * min(norm_inf(v), 1 / TINY)]


def lower_median(v: Array) -> float:
    """The middle entry, or the lower of two; 0 for an empty vector."""
    return np.sort(v).item((v.size - 1) // 2) if v.size else 0.0


def upper_median(v: Array) -> float:
    """The middle entry, or the higher of two; 0 for an empty vector."""
    return np.sort(v).item(v.size // 2) if v.size else 0.0


def all_finite(v: Array) -> bool:
    """Whether the array is free of NaN and inf."""
    return not v.size or isfinite(dasum(v.ravel()))


def clip(v: Array | float, lower: Array | float, upper: Array | float) -> Array:
    """`numpy.clip` without its dispatch cost."""
    return np.minimum(np.maximum(v, lower), upper)


def sorted_union(parts: list[Array]) -> Array:
    """The distinct values of integer arrays; linear in time when each is already sorted."""
    merged = np.concatenate(parts)
    merged.sort(kind="stable")
    first = np.ones(merged.size, dtype=bool)
    first[1:] = merged[1:] != merged[:-1]
    return merged[first]


def jitter(size: int, seed: int = 0) -> Array:
    """Repeatable numbers in [0.5, 1) with no simple relation between them."""
    return 0.5 + 0.5 * (np.sqrt(np.arange(size) + (2.3 + seed)) * 7919.37 % 1.0)


def scattered(size: int, seed: int = 0) -> Array:
    """`jitter` with irregular signs: a direction that no symmetry of a problem can hide."""
    return _scattered(size, seed) if size > _KEPT_SIZE else _kept_scattered(size, seed)


def _scattered(size: int, seed: int) -> Array:
    direction = np.where(jitter(size, seed + 17) < 0.75, 1.0, -1.0) * jitter(size, seed)
    direction.flags.writeable = False
    return direction


_kept_scattered = lru_cache(maxsize=512)(_scattered)
