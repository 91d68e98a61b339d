"""The statement of a QP or LP subproblem, and the check of an answer to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg.matrices import Matrix, SparseMatrix
from ..linalg.vectors import Array, clip, norm_1, norm_inf


@dataclass(slots=True)
class Program:
    """min gradient.d + d.hessian.d / 2 with lower <= (d, jacobian d) <= upper.

    The bounds list the variables first, then the constraints, of which the first are `equalities`.
    """

    hessian: Any  # a `Hessian`; None in an LP
    gradient: Array
    jacobian: Matrix
    lower: Array
    upper: Array
    equalities: int

    def value(self, d: Array) -> float:
        return float(d.dot(self.gradient + 0.5 * self.hessian.dot(d)))

    def writable(self) -> Program:
        """The same with contiguous, writable arrays of floats, as compiled back ends demand."""
        parts = self.hessian, self.gradient, self.jacobian, self.lower, self.upper
        hessian, gradient, jacobian, lower, upper = map(_writable, parts)
        return Program(hessian, gradient, jacobian, lower, upper, self.equalities)

    def activities(self, d: Array) -> Array:
        return np.concatenate((d, self.jacobian.dot(d)))


def _writable(part: Any) -> Any:
    if isinstance(part, SparseMatrix):
        return type(part)(part.pattern, _writable(part.data))
    if isinstance(part, np.ndarray) and not (part.flags.carray and part.dtype == float):
        return np.array(part, dtype=float, order="C")
    return part


@dataclass(slots=True)
class Solution:
    """A step, and multipliers that are positive at a lower bound and negative at an upper one."""

    d: Array
    multipliers: Array  # of the variables, then of the constraints
    relaxed: bool = False  # whether the linearised constraints were given up as inconsistent

    @property
    def y(self) -> Array:
        return self.multipliers[self.d.size :]

    @property
    def z(self) -> Array:
        return self.multipliers[: self.d.size]


class Infeasible(Exception):
    """A back end's finding that no step satisfies the bounds."""


def solution_error(program: Program, solution: Solution) -> float:
    """The relative KKT residual of an answer; inf if it holds a NaN."""
    d, multipliers, n = solution.d, solution.multipliers, solution.d.size
    gradient = program.gradient
    if program.hessian is not None:
        gradient = gradient + program.hessian.dot(d)
    residual = gradient - program.jacobian.T.dot(multipliers[n:]) - multipliers[:n]
    if not norm_1(residual) < np.inf:
        return np.inf
    # Feasibility and complementarity together: a step along -multipliers projects back.
    activities = program.activities(d)
    pushed = clip(activities - multipliers, program.lower, program.upper)
    primal = norm_inf(activities - pushed) / max(norm_inf(activities), 1e-4)
    size = max(norm_inf(program.gradient), 1e-4 * norm_inf(multipliers), 1e-4)
    return max(norm_inf(residual) / size, primal)
