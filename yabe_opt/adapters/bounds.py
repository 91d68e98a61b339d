"""Read x0 and bounds as scipy users write them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ..linalg.vectors import Array, all_finite


def read_start(x0: Any, name: str = "x0") -> Array:
    """A float copy of x0."""
    try:
        x = np.array(x0, ndmin=1)
        if x.dtype.kind in "cUS":
            raise TypeError
        x = x.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must hold real numbers, got {x0!r:.80}") from None
    if x.ndim != 1 or not x.size:
        raise ValueError(f"{name} must be a vector with at least one entry, got shape {x.shape}")
    if not all_finite(x) and not np.isfinite(x).all():
        j = np.flatnonzero(~np.isfinite(x))[0]
        raise ValueError(f"{name} must be finite, got {name}[{j}] = {x[j]}")
    return x


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """The lower and upper bound of each variable."""
    if isinstance(bounds, Bounds):
        return read_limits(bounds.lb, bounds.ub, n, "bounds")
    try:
        pairs = (
            []
            if bounds is None
            else list(np.asarray(bounds) if hasattr(bounds, "shape") else bounds)
        )
    except TypeError:
        raise TypeError(
            f"bounds must be a Bounds or a sequence of (min, max) pairs, got {bounds!r:.80}"
        ) from None
    if not pairs:
        return np.full(n, -np.inf), np.full(n, np.inf)
    lower, upper = [], []
    for j, pair in enumerate(pairs):
        try:
            low, high = pair
            lower.append(_number(low, -np.inf))
            upper.append(_number(high, np.inf))
        except (TypeError, ValueError):
            raise ValueError(
                f"bounds[{j}] must be a (min, max) pair of numbers or None, got {pair!r:.80}"
            ) from None
    if len(pairs) not in (1, n):
        raise ValueError(f"bounds must have {n} pairs, one for each variable, got {len(pairs)}")
    return read_limits(lower, upper, n, "bounds")


def _number(value: Any, missing: float) -> float:
    if isinstance(value, np.ndarray):
        value = value.item()
    try:
        return missing if value is None else float(value)
    except OverflowError:  # an integer beyond the floats
        return np.inf if value > 0 else -np.inf


def read_limits(lower: Any, upper: Any, size: int, name: str) -> tuple[Array, Array]:
    """Broadcast and check a pair of bounds."""
    lower = _limit(lower, -np.inf, size, f"{name}.lb")
    upper = _limit(upper, np.inf, size, f"{name}.ub")
    # inf - inf is NaN, so this also catches a lower bound of +inf and an upper one of -inf.
    fine = upper - lower >= 0
    if np.count_nonzero(fine) < size:
        j = fine.argmin()
        raise ValueError(
            f"{name} must have lb <= ub, with no NaN and with room for a finite value; "
            f"entry {j} has lb = {lower[j]} and ub = {upper[j]}"
        )
    return lower, upper


def _limit(value: Any, missing: float, size: int, name: str) -> Array:
    if type(value) is np.ndarray and value.shape == (size,) and value.dtype == float:
        return value.copy()
    try:
        array = np.asarray(value)
        if array.dtype == object:
            array = np.array([_number(item, missing) for item in array.flat])
        array = array.astype(float).ravel()
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers, got {value!r:.80}") from None
    if array.size == size:
        return array
    if array.size != 1:
        raise ValueError(f"{name} must have 1 or {size} entries, got {array.size}")
    return array.repeat(size)
