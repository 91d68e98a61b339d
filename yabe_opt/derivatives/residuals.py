"""The derivatives of a fit's cost, f = sum(rho(r^2)) / 2, from the Jacobian J of its residuals r.

With the weights W = diag(rho'), the gradient is J^T W r, and J^T W J is most of the Hessian
(Nocedal and Wright, section 10.1). Without a robust loss, W is the identity.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..linalg.matrices import Matrix, magnitudes, scaled_rows
from ..linalg.vectors import Array, norm_2
from ..problem.model import Problem


class LinearisedFit:
    """The residuals and their Jacobian at x, in the user's units."""

    def __init__(self, problem: Problem, x: Array, jacobian: Matrix) -> None:
        objective = problem.objective
        assert objective.value is not None and objective.loss is not None
        self.x, self.residuals, self.jacobian = x, objective.value.at(x), jacobian
        self.weighted, r = jacobian, self.residuals  # W^(1/2) J
        self._weights = weights = objective.loss.weights(r)
        if weights is not None:
            self.weighted, r = scaled_rows(jacobian, np.sqrt(weights)), np.sqrt(weights) * r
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

    def remainder_gradient(self, x: Array, residuals: Array) -> Array:
        """J^T W e, where e is how far these residuals are from the linear model's at x."""
        remainder = residuals - self.residuals - self.jacobian.dot(x - self.x)
        return self.jacobian.T.dot(remainder if self._weights is None else self._weights * remainder)

    def error(self, noise: Any) -> float:
        """In the residuals, as a length, given the noise that has been measured in (f, c)."""
        of_f = 0.0 if noise is None else noise[0]
        return max(self.rounding, of_f / (self.length + of_f**0.5) if of_f else 0.0)
