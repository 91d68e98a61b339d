"""The derivatives of a fit's cost, f = sum(rho(r^2)) / 2, from the Jacobian J of its residuals r.

With the weights W = diag(rho'), the gradient is J^T W r, and J^T W J is most of the Hessian
(Nocedal and Wright, section 10.1). Without a robust loss, W is the identity.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.matrices import Matrix, magnitudes, scaled_rows
from ..linalg.vectors import Array, norm_2, smallest, upper_median
from ..problem.model import Problem
from ..problem.significance import CLEARLY

_LAST_DIGITS = 1.5  # a power of the precision: the square of its last quarter of digits


class LinearisedFit:
    """The residuals and their Jacobian at x, in the user's units."""

    def __init__(self, problem: Problem, x: Array, jacobian: Matrix) -> None:
        objective = problem.objective
        assert objective.value is not None and objective.loss is not None
        self._call, self._precision = objective.value, problem.precision
        self.x, self.residuals, self.jacobian = x, self._call.at(x), jacobian
        self.weighted, r = jacobian, self.residuals  # W^(1/2) J
        self._weights = weights = objective.loss.weights(r)
        if weights is not None:
            self.weighted, r = scaled_rows(jacobian, np.sqrt(weights)), np.sqrt(weights) * r
        self.weighted_residuals = r
        self.gradient, self.length = self.weighted.T.dot(r), norm_2(r)
        # Of the residuals, as a length. Each is the difference of terms that may be far larger.
        terms = magnitudes(self.weighted).dot(np.abs(x))
        self.rounding = problem.precision * (self.length + norm_2(terms))

    @cached_property
    def diagonal(self) -> Array:
        """Of J^T W J."""
        if isinstance(weighted := self.weighted, np.ndarray):
            return np.einsum("ij,ij->j", weighted, weighted)
        return np.bincount(weighted.pattern.indices, weighted.data**2, self.x.size)

    def curvatures(self, second: Array) -> Array:
        """Of the cost along each axis, with the residuals' second derivatives if there are any."""
        if not len(second):
            return self.diagonal
        pulls = self.residuals if self._weights is None else self._weights * self.residuals
        return self.diagonal + np.abs(pulls.dot(second))

    def exact_below(self, scale: Array, first_cost: float) -> float:
        """A cost that is as good as 0: that of moving the weakest variable in its last digits.

        A column may vanish with the residuals, as for data of zeros. A typical one then stands in,
        but it may have exploded, so only up to a cost that is tiny by every measure.
        """
        changes = self.diagonal * scale**2
        if not (changes := changes[(changes > 0) & (changes < np.inf)]).size:
            return 0.0
        typical = min(upper_median(changes), first_cost, 1.0)
        return self._precision**_LAST_DIGITS * max(smallest(changes), typical)

    def normal_matrix(self) -> tuple[Any, Array]:
        """J^T W J, but for a few rows of W^(1/2) J that would fill it in; and those rows."""
        if isinstance(weighted := self.weighted, np.ndarray):
            return weighted.T.dot(weighted), weighted[:0]
        matrix = weighted.to_scipy()
        is_dense = np.diff(matrix.indptr) > (CLEARLY * matrix.nnz) ** 0.5
        if not 0 < np.count_nonzero(is_dense) * CLEARLY < self.x.size:
            return matrix.T @ matrix, np.empty((0, self.x.size))
        return matrix[~is_dense].T @ matrix[~is_dense], matrix[is_dense].toarray()

    def remainder_gradient(self, modelled_at: Array, evaluated_at: Array) -> Array:
        """J^T W e, where e is the residuals at one point less their linear model at another."""
        linear = self.residuals + self.jacobian.dot(modelled_at - self.x)
        e = self._call.at(evaluated_at) - linear
        return self.jacobian.T.dot(e if self._weights is None else self._weights * e)

    def is_belied_at(self, x: Array, share: float, error: float) -> bool:
        """Whether a residual there misses its linear model, by this share of the usual change."""
        remainder = self._call.at(x) - self.residuals - self.jacobian.dot(x - self.x)
        changes = magnitudes(self.jacobian).dot(np.abs(x - self.x))
        return bool((np.abs(remainder) > share * (changes + changes.mean()) + error).any())

    def error(self, noise: Any) -> float:
        """In the residuals, as a length, given the noise that has been measured in (f, c)."""
        of_f = 0.0 if noise is None else noise[0]
        return max(self.rounding, of_f / (self.length + of_f**0.5) if of_f else 0.0)
