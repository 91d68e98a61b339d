"""Solve [[H + diag(primal), J^T], [J, -diag(dual)]] with the inertia of a minimiser."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..linalg.factorisations import SINGULAR, nearly_dense
from ..linalg.matrices import Hessian, LowRankUpdate, Matrix
from ..linalg.vectors import Array
from ..problem.calls import Meter
from .kkt_matrices import DenseKKT, SparseKKT

_SLOW = 300  # order
_FEW_ROWS = 100
_LEAST_DUAL = 1e-20
_FIRST_DAMPING, _MOST_DAMPING = 1e-10, 1e-5
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-20, 1e30
_USELESS = 1e-4  # a relative residual that calls for pivoting


def _is_dense(hessian: Matrix, jacobian: Matrix) -> bool:
    """Whether a dense factorisation is the quickest, whatever the sparse one's order."""
    m, n = jacobian.shape
    if isinstance(hessian, np.ndarray):
        return m <= 2 * n + _FEW_ROWS
    return isinstance(jacobian, np.ndarray) and nearly_dense(n + m, m * n * min(m, n))


class KKTSystem:
    """Adds `shift` to H until it is convex on the null space, and `damping` when J loses rank."""

    def __init__(self, n: int, m: int, meter: Meter | None = None, slacks: int = 0) -> None:
        """The last `slacks` of the n unknowns enter only the last rows, as -I; H must be dense."""
        self.n, self.m, self._slacks = n, m, slacks
        self._meter = meter if n + m > _SLOW else None  # whose time limit each factorisation heeds
        self.shift = self.damping = 0.0
        self._last_shift = 0.0
        self._shifted_in_a_row = 0
        self._dense: DenseKKT | None = None
        self._sparse: SparseKKT | None = None
        self._matrix: Any = None  # the one of these that was loaded last
        self._update: LowRankUpdate | None = None
        self._woodbury: tuple[Array, Array] | None = None
        self._arguments: tuple[Any, ...] = ()  # of the last `factor`
        self.convex = True  # whether the matrix factored has the inertia of a minimiser

    def load(self, hessian: Hessian, jacobian: Matrix) -> None:
        """Take the values of H and J."""
        self._update = None
        if isinstance(hessian, LowRankUpdate):
            self._update, hessian = hessian, hessian.base
        if _is_dense(hessian, jacobian):
            self._matrix = self._dense = self._dense or DenseKKT(self.n, self.m, self._slacks)
        else:
            if self._sparse is None or not self._sparse.fits(hessian, jacobian):
                self._sparse = SparseKKT(hessian, jacobian)
            self._matrix = self._sparse
        self._matrix.load(hessian, jacobian)

    def factor(
        self, primal: Array, dual: Array, convexify: bool = True, any_inertia: bool = False
    ) -> bool:
        """Factor with the right inertia. False if that is impossible, or not allowed.

        With `any_inertia`, a regular matrix is left as it is.
        """
        self._arguments = primal, dual, convexify, any_inertia
        if self._update is not None:
            primal = primal + self._update.shift
        self._woodbury = None
        # After a few nonconvex iterations, another is likely: save the factorisation at zero.
        skip_zero = convexify and self._shifted_in_a_row % 4 > 0 and self._shifted_in_a_row > 1
        shift = self._last_shift / 3 if skip_zero and not any_inertia else 0.0
        while True:
            if self._meter is not None:
                self._meter.check_time()
            damping = self.damping
            negatives = self._matrix.factor(
                primal + shift if shift else primal, dual, damping or _LEAST_DUAL
            )
            if negatives == self.m or (any_inertia and not shift and negatives > self.m):
                break
            # Too few negative eigenvalues, or a first zero one, means that J has lost rank.
            deficient = self.m and negatives < self.m and not (negatives == SINGULAR and damping)
            if deficient and damping < _MOST_DAMPING:
                self.damping = 1e3 * damping or _FIRST_DAMPING
            elif not convexify:
                return False
            elif not shift:
                shift = self._last_shift / 3 or _FIRST_SHIFT
            elif shift < _MOST_SHIFT:
                shift *= 4 if self._last_shift else 10
            else:
                return False
        self.shift, self.convex = shift, negatives == self.m
        if convexify:
            self._shifted_in_a_row = self._shifted_in_a_row + 1 if shift else 0
            if shift:
                self._last_shift = max(shift, _LEAST_SHIFT)
        if self.damping:
            self.damping = _FIRST_DAMPING
        return True

    def is_exact(self) -> bool:
        """Whether solutions satisfy the undamped system to rounding."""
        return not self.damping and type(self._matrix) is DenseKKT

    def solve(self, right: Array, roughly: bool = False) -> Array:
        """The solution; `roughly` skips the refinement."""
        matrix = self._matrix
        if type(matrix) is DenseKKT:
            solution = matrix.solve(right)
            return solution if self._update is None else self._with_update(solution, self._update)
        assert isinstance(matrix, SparseKKT)
        solution = matrix.solve_roughly(right) if roughly else matrix.solve(right)
        if not roughly and not matrix.error < _USELESS and matrix.strengthen():
            if not self.factor(*self._arguments):
                return np.full(right.size, np.nan)
            solution = matrix.solve(right)
        return solution if self._update is None else self._with_update(solution, self._update)

    def _with_update(self, solution: Array, update: LowRankUpdate) -> Array:
        """Woodbury's formula for the low-rank part of H."""
        n, rank = self.n, update.weights.size
        if not rank:
            return solution
        if self._woodbury is None:
            padded = np.zeros((rank, n + self.m))
            padded[:, :n] = update.columns.T
            columns = np.array([self._matrix.solve(column) for column in padded]).T
            self._woodbury = columns, np.eye(rank) + update.weights[:, None] * (padded @ columns)
        columns, capacity = self._woodbury
        overlap = update.weights * solution[:n].dot(update.columns)
        try:
            return solution - columns.dot(np.linalg.solve(capacity, overlap))
        except np.linalg.LinAlgError:
            return solution
