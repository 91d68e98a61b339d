"""Dense and sparse storage of [[H + diag(primal), J^T], [J, -diag(dual)]]."""

from __future__ import annotations

import sys

import numpy as np

from ..linalg.factorisations import (
    SINGULAR,
    ConjugateGradients,
    Factorisation,
    Lapack,
    Qdldl,
    fills_in,
    pivoting_factorisation,
)
from ..linalg.fill import fills_completely, iterating_pays
from ..linalg.matrices import (
    DefiniteMatrix,
    Matrix,
    Pattern,
    SparseMatrix,
    SymmetricMatrix,
    as_dense,
    full_pattern,
)
from ..linalg.optional import is_installed
from ..linalg.refinement import refined_solve
from ..linalg.vectors import Array, smallest

# Relative regularisation that lets qdldl take the pivots in any order; refinement removes it.
_STATIC = 1e-12
_ACCURACY = 1e-8


class DenseKKT:
    """For small systems, and for those with a dense Hessian."""

    def __init__(self, n: int, m: int, slacks: int) -> None:
        matrix = self._matrix = np.zeros((n + m, n + m))
        diagonal, own = matrix.ravel()[:: n + m + 1], n - slacks
        self._primal, self._dual = diagonal[:n], diagonal[n:]
        self._hessian, self._jacobian = matrix[:own, :own], matrix[n:, :own]
        if slacks:
            matrix.ravel()[(n + m - slacks) * (n + m) + own :: n + m + 1] = -1.0
        self._curvature = np.zeros(n)
        self._own_curvature, self._loaded = self._curvature[:own], diagonal[:own]
        self._factors = Lapack()
        self.solve = self._factors.solve

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        self._hessian[...], self._jacobian[...] = as_dense(hessian), as_dense(jacobian)
        self._own_curvature[...] = self._loaded

    def factor(self, primal: Array, dual: Array, damping: float) -> int:
        """Factor, and return the number of negative eigenvalues or `SINGULAR`."""
        np.add(self._curvature, primal, self._primal)
        np.subtract(-damping, dual, self._dual)
        return self._factors.factor_array(self._matrix)


def _patterns(*matrices: Matrix) -> tuple[Pattern | None, ...]:
    return tuple(None if isinstance(matrix, np.ndarray) else matrix.pattern for matrix in matrices)


class SparseKKT:
    """Analyses the patterns of one H and J, then writes values in place."""

    def __init__(self, hessian: Matrix, jacobian: Matrix) -> None:
        self.m, self.n = m, n = jacobian.shape
        self.error = 0.0  # the relative residual of the last `solve`
        self._sources = top, bottom = _patterns(hessian, jacobian)
        self._triangle = np.tri(n if top is None else 0, dtype=bool)
        self._top = top = top or Pattern.from_keys((n, n), np.flatnonzero(self._triangle))
        self._bottom = bottom = bottom or full_pattern(m, n)
        # By rows of the lower triangle, each of which ends with its diagonal entry.
        indptr = np.concatenate((top.indptr, top.size + bottom.indptr[1:] + np.arange(1, m + 1)))
        self._diagonal_slots = indptr[1:] - 1
        self._jacobian_slots = np.ones(indptr[-1], dtype=bool)
        self._jacobian_slots[: top.size] = self._jacobian_slots[self._diagonal_slots] = False
        self._squares = SparseMatrix(bottom, np.empty(bottom.size))
        indices = np.empty(indptr[-1], dtype=np.int32)
        indices[: top.size] = top.indices
        indices[self._jacobian_slots] = bottom.indices
        indices[self._diagonal_slots[n:]] = np.arange(n, n + m)
        self._pattern = Pattern((n + m, n + m), indptr, indices)
        self._values = np.zeros(indices.size)
        self._lower = SparseMatrix(self._pattern, self._values)
        self._curvature, self._correction = np.zeros(n), np.zeros(n + m)
        self._fast = Qdldl(self._pattern)
        self._pivoting: Factorisation | None = None
        self._factors: Factorisation = self._fast
        self._pivoted, self._patience = 0, 2
        self._operations = 0.0  # multiplications in one factorisation, once they are known
        if not m and isinstance(hessian, DefiniteMatrix) and iterating_pays(self._pattern):
            self._factors, self._patience = ConjugateGradients(self._pattern), sys.maxsize
        elif fills_completely(self._pattern):
            self._operations = (n + m) ** 3 / 3
            self._pivot_for_good()
        elif not is_installed("qdldl"):
            self._pivot_for_good()

    def fits(self, hessian: Matrix, jacobian: Matrix) -> bool:
        """Whether these have the patterns that were analysed."""
        return _patterns(hessian, jacobian) == self._sources

    def load(self, hessian: Matrix, jacobian: Matrix) -> None:
        if isinstance(hessian, np.ndarray):
            hessian = SymmetricMatrix(self._top, hessian[self._triangle])
        if isinstance(jacobian, np.ndarray):
            jacobian = SparseMatrix(self._bottom, jacobian.ravel())
        assert isinstance(hessian, SymmetricMatrix)
        self._values[: hessian.data.size] = hessian.data
        self._values[self._jacobian_slots] = jacobian.data
        self._curvature = hessian.diagonal()
        np.multiply(jacobian.data, jacobian.data, self._squares.data)

    def factor(self, primal: Array, dual: Array, damping: float) -> int:
        """Factor, and return the number of negative eigenvalues or `SINGULAR`."""
        n, diagonal = self.n, np.empty(self.n + self.m)
        top = np.add(self._curvature, primal, diagonal[:n])
        np.subtract(-damping, dual, diagonal[n:])
        stored = diagonal
        if self._factors is not self._fast:
            self._pivoted += 1
            if self._pivoted > self._patience:  # the hard matrices may be behind us
                self._factors, self._pivoted = self._fast, 0
                self._patience *= 2
        if self._factors is self._fast:
            stored = diagonal + _STATIC
            stored[n:] = diagonal[n:] - self._squares.dot(_STATIC / np.maximum(np.abs(top), 1.0))
        self._values[self._diagonal_slots] = stored
        # The product of the lower triangle and its transpose counts the stored diagonal twice.
        self._correction = stored * -2.0
        self._correction += diagonal
        if self._factors is not self._fast:
            return self._factors.factor(self._values)
        convex = self._top.size == self.n and smallest(top) >= 0
        if convex and self._fast.factor_quasidefinite(self._values):
            return self.m
        first = not self._fast.fill
        negatives = self._fast.factor(self._values)
        if first and negatives != SINGULAR:
            self._operations = self._fast.operations
            if fills_in(self.n + self.m, self._operations, self._fast.fill):
                self._pivot_for_good()
                return self.factor(primal, dual, damping)
        return negatives

    def _pivot_for_good(self) -> None:
        self._patience = sys.maxsize
        self.strengthen()

    def strengthen(self) -> bool:
        """Turn to a more stable factorisation, if there is one. `factor` must follow."""
        if self._factors is self._pivoting:
            return False
        if self._pivoting is None:
            self._pivoting = pivoting_factorisation(self._pattern, self._operations)
        self._factors = self._pivoting
        return True

    def solve_roughly(self, right: Array) -> Array:
        return self._factors.solve(right)

    def solve(self, right: Array) -> Array:
        solution, self.error = refined_solve(self._factors.solve, self._multiply, right, _ACCURACY)
        return solution

    def _multiply(self, v: Array) -> Array:
        product = self._lower.dot(v)
        product += self._lower.T.dot(v)
        product += self._correction * v
        return product
