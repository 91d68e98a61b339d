"""Check the data of `curve_fit`, and turn the model and its Jacobian into weighted residuals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import diags_array, issparse

from ...linalg.vectors import Array


@dataclass
class Data:
    """`sigma` is None, the standard deviations, or the Cholesky factor of the covariance."""

    x: Any
    y: Array
    sigma: Array | None

    def residuals(self, model: Callable[..., Any], p: Array) -> Any:
        values = model(self.x, *p)
        shape = np.shape(values)
        if shape != self.y.shape and 1 not in (self.y.size, np.size(values)):
            raise ValueError(
                f"ydata must have one value for each that f gives for xdata: f returned shape "
                f"{shape}, and ydata has shape {self.y.shape}"
            )
        residuals = np.ravel(values - self.y)
        if getattr(values, "dtype", None) == np.float32:  # keep the sign of its coarse rounding
            return np.asarray(self._weighted(residuals), np.float32)
        return self._weighted(residuals)

    def jacobian(self, jac: Callable[..., Any], p: Array) -> Any:
        matrix = jac(self.x, *p)
        if self.sigma is None:
            return matrix
        if issparse(matrix):
            if self.sigma.ndim < 2:
                return diags_array(np.ones(matrix.shape[0]) / self.sigma) @ matrix
            matrix = matrix.toarray()
        if np.ndim(matrix) == 2 and self.y.size not in (1, len(matrix)):
            return matrix  # for its reader to refuse
        return self._weighted(np.asarray(matrix))

    def _weighted(self, rows: Array) -> Array:
        if self.sigma is None:
            return rows
        if self.sigma.ndim == 2:
            return solve_triangular(self.sigma, rows, lower=True, check_finite=False)
        return (rows.T / self.sigma).T


def read_data(xdata: Any, ydata: Any, sigma: Any, check_finite: Any, nan_policy: Any) -> Data:
    """As in scipy, an `xdata` that is no list or array goes to the model as it is."""
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(
            f"nan_policy must be one of {{None, 'raise', 'omit'}}, got {nan_policy!r:.80}"
        )
    y = _numbers(ydata, "ydata")
    x = _numbers(xdata, "xdata") if isinstance(xdata, list | tuple | np.ndarray) else xdata
    if sigma is not None:
        sigma = _numbers(sigma, "sigma")
        if sigma.size == 1 or sigma.shape == y.shape:
            sigma = sigma.ravel()
        elif sigma.shape != (y.size, y.size):
            raise ValueError(
                f"sigma must be a number, or have shape {y.shape} or {(y.size, y.size)}, as ydata "
                f"has {y.size} values; got shape {sigma.shape}"
            )
    if nan_policy == "omit" and not check_finite:
        x, y, sigma = _without_nan(x, y, sigma)
    if not y.size:
        raise ValueError("ydata must have at least one value that is not NaN, got none")
    _require_finite(y, "ydata")
    checks_x = check_finite or nan_policy == "raise" or (check_finite is nan_policy is None)
    if checks_x and hasattr(x, "__array__") and (values := np.asarray(x)).dtype.kind == "f":
        _require_finite(values, "xdata")
    return Data(x, y, None if sigma is None else _factor(sigma))


def _numbers(given: Any, name: str) -> Array:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of real numbers, got {given!r:.80}") from None


def _require_finite(values: Array, name: str) -> None:
    if not (is_finite := np.isfinite(values)).all():
        index = np.unravel_index(is_finite.argmin(), values.shape)
        raise ValueError(
            f"{name} must be finite. The input contains {values[index]} at {name}"
            f'{[int(i) for i in index]}; nan_policy="omit" leaves out the points with NaN.'
        )


def _without_nan(x: Any, y: Array, sigma: Array | None) -> tuple[Any, Array, Array | None]:
    if x is not None and not isinstance(x, np.ndarray):
        x = _numbers(x, "xdata")
    is_missing = np.isnan(y)
    if not (is_missing.any() or (x is not None and np.isnan(x).any())):
        return x, y, sigma
    if x is None or y.ndim != 1 or x.shape[-1:] != y.shape:
        raise ValueError(
            'for nan_policy="omit", the last axis of xdata must match the vector ydata; got '
            f"shapes {np.shape(x)} and {y.shape}"
        )
    kept = ~(is_missing | np.isnan(x).reshape(-1, y.size).any(axis=0))
    if sigma is not None and sigma.size > 1:
        sigma = sigma[kept] if sigma.ndim == 1 else sigma[np.ix_(kept, kept)]
    return x[..., kept], y[kept], sigma


def _factor(sigma: Array) -> Array:
    """An infinite standard deviation is allowed, and gives its point no weight."""
    if sigma.ndim == 1:
        if not (is_usable := np.abs(sigma) > 0).all():
            i = is_usable.argmin()
            raise ValueError(f"sigma must be positive, got sigma[{i}] = {sigma[i]}")
        return sigma
    try:
        return cholesky(sigma, lower=True)
    except (np.linalg.LinAlgError, ValueError):
        raise ValueError("sigma must be finite and positive definite, if it is a matrix") from None
