"""Symmetric indefinite factorisations behind one interface."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dsytrf, dsytrs
from scipy.sparse.linalg import cg, splu

from .matrices import Pattern, SymmetricMatrix
from .memory import DENSE_LIMIT
from .optional import is_installed
from .vectors import Array, all_finite

SINGULAR = -1
_ALWAYS_LAPACK = 250  # order
_LAPACK_SPEED = 10  # multiplications, in the time of a sparse one
_BLOCKS_PAY = 150  # multiplications for each entry of the factor
# A negative pivot smaller than any regularisation is rounding, as a repeated row leaves.
_NO_PIVOT = 1e-24
_REGULARISATION = 1e-10  # of a diagonal that is not pivoted; refinement removes it
_MOST_PRODUCTS, _RESIDUAL = 2000, 1e-9  # for conjugate gradients
_NOT_FACTORED = np.empty(0)


class Factorisation(Protocol):
    """Factors matrices that share the pattern of a lower triangle with a full diagonal."""

    def factor(self, values: Array) -> int:
        """Factor, and return the number of negative eigenvalues or `SINGULAR`."""

    def solve(self, right: Array) -> Array:
        """Solve with the last matrix factored."""


class Lapack:
    """Bunch-Kaufman on a dense array."""

    def __init__(self, pattern: Pattern | None = None) -> None:
        self._pattern = pattern
        self._keys = None if pattern is None else pattern.keys()
        self._factors = self._swaps = _NOT_FACTORED

    def factor(self, values: Array) -> int:
        assert self._pattern is not None
        if not all_finite(values):
            return SINGULAR
        matrix = np.zeros(self._pattern.shape)
        matrix.ravel()[self._keys] = values
        return self.factor_array(matrix)

    def factor_array(self, matrix: Array) -> int:
        """Factor an array whose lower triangle is filled in."""
        order = len(matrix)
        self._factors, self._swaps, zero_pivot = dsytrf(
            matrix, 1, 32 * order if order > 64 else order
        )
        if zero_pivot:
            return SINGULAR
        # Each 2 x 2 pivot marks two rows, and has one eigenvalue of each sign.
        twice = 0
        pivots = self._factors.diagonal().tolist()
        for swap, pivot in zip(self._swaps.tolist(), pivots):  # noqa: B905  (strict is slow)
            if swap < 0:
                twice += 1
            elif pivot < -_NO_PIVOT:
                twice += 2
            elif not pivot > 0:
                return SINGULAR
        return twice // 2

    def solve(self, right: Array) -> Array:
        return dsytrs(self._factors, self._swaps, right, 1)[0]


class Qdldl:
    """Sparse LDL^T in a fixed order: the fastest, but it needs a regularised diagonal."""

    def __init__(self, pattern: Pattern) -> None:
        layout = (np.empty(pattern.size), pattern.indices, pattern.indptr)
        self._upper = sparse.csc_matrix(layout, pattern.shape)
        self._solver: Any = None
        self.operations = 0.0  # multiplications in one factorisation, known after the first
        self.fill = 0

    def factor(self, values: Array) -> int:
        self._upper.data = values
        if self._solver is not None:
            self._solver.update(self._upper, upper=True)
        elif not self._analyse():
            return SINGULAR
        lower, pivots, _ = self._solver.factors()
        if not self.fill:
            counts = np.diff(lower.indptr).astype(float)
            self.operations, self.fill = counts.dot(counts), lower.nnz + 1
        # `update` is silent about a zero pivot.
        if not (all_finite(pivots) and pivots.all()):
            return SINGULAR
        return int(np.count_nonzero(pivots < 0))

    def factor_quasidefinite(self, values: Array) -> bool:
        """Factor a matrix of known inertia, which saves copying L. False if `factor` is needed."""
        if self._solver is None:
            return False
        self._upper.data = values
        self._solver.update(self._upper, upper=True)
        return True

    def _analyse(self) -> bool:
        import qdldl

        try:
            self._solver = qdldl.Solver(self._upper, upper=True)
        except RuntimeError:
            return False
        return True

    def solve(self, right: Array) -> Array:
        return self._solver.solve(right)


class Feral:
    """Sparse multifrontal LDL^T with pivoting: for hard matrices and for heavy fill."""

    def __init__(self, pattern: Pattern) -> None:
        import feral

        labels = np.arange(1.0, pattern.size + 1)
        lower = sparse.csr_array((labels, pattern.indices, pattern.indptr), pattern.shape).tocsc()
        self._order = lower.data.astype(np.intp) - 1
        indptr, indices = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        self._matrix = feral.CscMatrix(pattern.shape[0], indptr, indices, lower.data)
        # Its thread pool does not survive a fork, and users fork.
        self._solver = feral.Solver(parallel=False)
        self._error = feral.FeralError

    def factor(self, values: Array) -> int:
        if not all_finite(values):
            return SINGULAR
        self._matrix.set_values(values[self._order])
        try:
            _, inertia = self._solver.factor(self._matrix)
        except self._error:
            return SINGULAR
        return SINGULAR if inertia is None or inertia.n_zero else inertia.n_neg

    def solve(self, right: Array) -> Array:
        return self._solver.solve(right)


class SuperLU:
    """Stands in for feral: scipy's supernodal LU, with its pivots on a regularised diagonal.

    The diagonal of U is then the D of LDL^T, and so gives the inertia.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._diagonal = pattern, pattern.indptr[1:] - 1
        self._factors: Any = None

    def factor(self, values: Array) -> int:
        if not all_finite(values):
            return SINGULAR
        values = values.copy()
        values[self._diagonal] += np.copysign(_REGULARISATION, values[self._diagonal])
        matrix = sparse.csc_array(SymmetricMatrix(self._pattern, values).to_scipy())
        try:
            self._factors = factors = splu(
                matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            return SINGULAR
        if not np.array_equal(factors.perm_r, factors.perm_c):
            return SINGULAR
        return int(np.count_nonzero(factors.U.diagonal() < 0))

    def solve(self, right: Array) -> Array:
        return self._factors.solve(right)


class ConjugateGradients:
    """Stands in for the factors of a positive definite matrix, where those would fill in."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern

    def factor(self, values: Array) -> int:
        """Only scale it to a unit diagonal, which is Jacobi's preconditioner."""
        pattern = self._pattern
        self._scales = scales = SymmetricMatrix(pattern, values).diagonal() ** -0.5
        scaled = values * scales[pattern.rows()] * scales[pattern.indices]
        self._matrix = SymmetricMatrix(pattern, scaled).to_scipy()
        return 0 if all_finite(scaled) else SINGULAR

    def solve(self, right: Array) -> Array:
        found = cg(self._matrix, self._scales * right, rtol=_RESIDUAL, maxiter=_MOST_PRODUCTS)
        return self._scales * found[0]


def pivoting_factorisation(pattern: Pattern, operations: float) -> Factorisation:
    """The cheapest stable factorisation that is installed, given the sparse operation count."""
    order = pattern.shape[0]
    if order <= _ALWAYS_LAPACK or nearly_dense(order, operations):
        return Lapack(pattern)
    return Feral(pattern) if is_installed("feral") else SuperLU(pattern)


def fills_in(order: int, operations: float, fill: float) -> bool:
    """Whether a blocked factorisation would beat qdldl, which works an entry at a time."""
    return nearly_dense(order, operations) or operations > _BLOCKS_PAY * fill


def nearly_dense(order: int, operations: float) -> bool:
    """Whether LAPACK would beat a sparse factorisation with this many multiplications."""
    return order * order <= DENSE_LIMIT and order**3 / 3 < _LAPACK_SPEED * operations
