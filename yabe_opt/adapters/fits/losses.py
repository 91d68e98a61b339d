"""scipy's loss functions: the cost is the sum of rho(z) s^2 / 2, with z = (r / s)^2."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...linalg.vectors import EPS, Array
from ...methods.options import real


def _huber(z: Array) -> tuple[Array, ...]:
    root = np.sqrt(np.maximum(z, 1.0))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, np.where(z <= 1, 0.0, -0.5 / root**3)


def _soft_l1(z: Array) -> tuple[Array, ...]:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3  # 2 (root - 1), without its cancellation


def _cauchy(z: Array) -> tuple[Array, ...]:
    return np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2


def _arctan(z: Array) -> tuple[Array, ...]:
    first = 1 / (1 + z * z)
    return np.arctan(z), first, -2 * z * first**2


# Each gives rho and its first two derivatives.
_NAMED = {
    "linear": None, "huber": _huber, "soft_l1": _soft_l1, "cauchy": _cauchy, "arctan": _arctan,
}  # fmt: skip


class ScipyLoss:
    """The `loss` and `f_scale` of `least_squares`."""

    def __init__(self, loss: Any, f_scale: Any) -> None:
        if not (callable(loss) or (isinstance(loss, str) and loss in _NAMED)):
            names = ", ".join(f'"{name}"' for name in _NAMED)
            raise ValueError(f"loss must be callable or one of {names}; got {loss!r:.80}")
        self._rho: Callable[[Array], Any] | None = loss if callable(loss) else _NAMED[loss]
        try:
            self._scale = 1.0 if self._rho is None else abs(real(f_scale))
        except TypeError:
            self._scale = np.nan
        if not 0 < self._scale < np.inf:
            raise ValueError(f"f_scale must be a positive number, got {f_scale!r:.80}")

    def cost(self, residuals: Array) -> float:
        if self._rho is None:
            return 0.5 * float(np.add.reduce(residuals * residuals))
        if not np.isfinite(residuals).all():  # a bounded loss would hide that
            return np.nan
        return 0.5 * self._scale**2 * float(np.sum(self._derivatives(residuals)[0]))

    def weights(self, residuals: Array) -> Array | None:
        return None if self._rho is None else np.maximum(self._derivatives(residuals)[1], 0.0)

    def jacobian_factors(self, residuals: Array) -> Array | None:
        """On the rows of J in the result, so that J^T J has the loss's own curvature too."""
        if self._rho is None:
            return None
        _, first, second = self._derivatives(residuals)
        return np.sqrt(np.maximum(first + 2 * second * (residuals / self._scale) ** 2, EPS))

    def _derivatives(self, residuals: Array) -> Any:
        assert self._rho is not None
        found = self._rho((residuals / self._scale) ** 2)
        if self._rho not in _NAMED.values() and np.shape(found) != (3, residuals.size):
            raise ValueError(
                f"loss must return rho and its two derivatives, of shape (3, {residuals.size}); "
                f"got shape {np.shape(found)}"
            )
        return found
