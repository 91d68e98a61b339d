"""Matrices whose pattern is built once and whose values change at every iteration.

Each type offers `dot`, and the rectangular ones `T.dot`, as a numpy array does.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .memory import require_dense
from .vectors import Array, all_finite

_BLOCK = 2**16  # entries, which fit in a cache


class Pattern:
    """The positions of a matrix's entries, in compressed rows, sorted and without repeats."""

    def __init__(self, shape: tuple[int, int], indptr: Array, indices: Array) -> None:
        self.shape = shape
        self.indptr = indptr.astype(np.int32, copy=False)
        self.indices = indices.astype(np.int32, copy=False)
        self.size = indices.size

    @classmethod
    def from_keys(cls, shape: tuple[int, int], keys: Array) -> Pattern:
        """Build a pattern from sorted values of row * columns + column."""
        rows = keys // max(shape[1], 1)
        indptr = np.zeros(shape[0] + 1, dtype=np.int32)
        np.cumsum(np.bincount(rows, minlength=shape[0]), out=indptr[1:])
        return cls(shape, indptr, keys - rows * shape[1])

    def rows(self) -> Array:
        """The row of each entry."""
        return np.repeat(np.arange(self.shape[0]), self.indptr[1:] - self.indptr[:-1])

    def keys(self) -> Array:
        """The inverse of `from_keys`."""
        return self.rows() * self.shape[1] + self.indices

    @cached_property
    def by_row(self) -> Any:
        """A scipy matrix that is lent the values for each product, so none is built in a loop."""
        return sparse.csr_array((np.empty(self.size), self.indices, self.indptr), self.shape)

    @cached_property
    def transposed(self) -> Any:
        """The same for products with the transpose."""
        return self.by_row.T


class SparseMatrix:
    """Values on a `Pattern`."""

    __slots__ = ("data", "pattern", "shape")

    def __init__(self, pattern: Pattern, data: Array) -> None:
        self.pattern, self.data, self.shape = pattern, data, pattern.shape

    def dot(self, v: Array) -> Array:
        operator = self.pattern.by_row
        operator.data = self.data
        return operator @ v

    @property
    def T(self) -> Any:
        operator = self.pattern.transposed
        operator.data = self.data
        return operator

    def symmetric_dot(self, v: Array) -> Array:
        """The product with the symmetric matrix whose lower triangle this is."""
        product = self.dot(v)  # which lends the values to `by_row`
        return product + self.T.dot(v) - self.pattern.by_row.diagonal() * v

    def toarray(self) -> Array:
        require_dense(*self.shape, "This step", "Use IPTR with sparse derivatives.")
        if self.pattern.size == self.shape[0] * self.shape[1]:
            return self.data.reshape(self.shape).copy()
        return self.to_scipy().toarray()

    def to_scipy(self) -> Any:
        return sparse.csr_array((self.data, self.pattern.indices, self.pattern.indptr), self.shape)


class SymmetricMatrix(SparseMatrix):
    """The lower triangle of a symmetric matrix. Every diagonal entry is in the pattern."""

    __slots__ = ()

    def diagonal(self) -> Array:
        if self.pattern.size == self.shape[0]:
            return self.data
        return self.data[self.pattern.indptr[1:] - 1]

    def dot(self, v: Array) -> Array:
        if self.pattern.size == self.shape[0]:
            return self.data * v
        return super().dot(v) + self.T @ v - self.diagonal() * v

    def to_scipy(self) -> Any:
        lower = super().to_scipy()
        return lower + sparse.tril(lower, -1).T


class DefiniteMatrix(SymmetricMatrix):
    """One that is known to be positive definite, so that its inertia needs no factorisation."""

    __slots__ = ()


class DiagonalMaker:
    """Makes diagonal matrices: dense ones, or sparse ones that share a pattern."""

    def __init__(self, n: int, dense: bool) -> None:
        self._pattern = None if dense else Pattern((n, n), np.arange(n + 1), np.arange(n))

    def __call__(self, diagonal: Array) -> Array | SymmetricMatrix:
        if self._pattern is None:
            return np.diag(diagonal)
        return SymmetricMatrix(self._pattern, diagonal)


@dataclass
class LowRankUpdate:
    """The symmetric matrix base + shift I + columns diag(weights) columns^T."""

    base: SymmetricMatrix
    shift: float
    columns: Array  # orthonormal
    weights: Array

    def dot(self, v: Array) -> Array:
        update = self.columns.dot(self.weights * v.dot(self.columns))
        return self.base.dot(v) + self.shift * v + update

    def diagonal(self) -> Array:
        return self.base.diagonal() + self.shift + (self.columns**2).dot(self.weights)


Matrix: TypeAlias = Array | SparseMatrix
Hessian: TypeAlias = Array | SymmetricMatrix | LowRankUpdate


def zeros_like(hessian: Hessian) -> Array | SymmetricMatrix:
    """A zero matrix that a system analysed for this one can factor."""
    if isinstance(hessian, np.ndarray):
        return np.zeros(hessian.shape)
    pattern = (hessian.base if isinstance(hessian, LowRankUpdate) else hessian).pattern
    return SymmetricMatrix(pattern, np.zeros(pattern.size))


def shifted(hessian: Hessian, shift: Array | float) -> Hessian:
    """The matrix with this added to its diagonal."""
    if isinstance(hessian, np.ndarray):
        return hessian + np.eye(len(hessian)) * shift
    base = hessian.base if isinstance(hessian, LowRankUpdate) else hessian
    base = SymmetricMatrix(base.pattern, base.data.copy())
    base.data[base.pattern.indptr[1:] - 1] += shift
    return replace(hessian, base=base) if isinstance(hessian, LowRankUpdate) else base


def plus_outer_products(hessian: Hessian, rows: Array) -> Hessian:
    """The matrix plus rows^T rows, with no loss of sparsity."""
    if not rows.size:
        return hessian
    if isinstance(hessian, np.ndarray):
        return hessian + rows.T.dot(rows)
    if not isinstance(hessian, LowRankUpdate):
        hessian = LowRankUpdate(hessian, 0.0, rows[:0].T, np.empty(0))
    basis, triangle = np.linalg.qr(np.hstack((hessian.columns, rows.T)))
    weighted = triangle * np.append(hessian.weights, np.ones(len(rows)))
    weights, axes = np.linalg.eigh(weighted.dot(triangle.T))
    return replace(hessian, columns=basis.dot(axes), weights=weights)


def triangular_factor(matrix: Matrix, column: Array) -> Array:
    """The square R of a QR factorisation of the matrix, with the column after its own."""
    rows = matrix if isinstance(matrix, np.ndarray) else matrix.to_scipy()
    size = matrix.shape[1] + 1
    triangle, height = np.zeros((size, size)), max(_BLOCK // size, size)
    for start in range(0, column.size, height):
        block = rows[start : start + height]
        block = block if isinstance(block, np.ndarray) else block.toarray()
        block = np.column_stack((block, column[start : start + height]))
        triangle = np.asarray(np.linalg.qr(np.vstack((triangle, block)), mode="r"))
    return triangle


def as_dense(matrix: Matrix | Hessian) -> Array:
    """The matrix as a numpy array."""
    if isinstance(matrix, np.ndarray):
        return matrix
    if isinstance(matrix, LowRankUpdate):
        update = (matrix.columns * matrix.weights).dot(matrix.columns.T)
        return matrix.base.toarray() + update + matrix.shift * np.eye(len(update))
    return matrix.toarray()


def as_scipy(matrix: Any) -> Any:
    """The matrix as a scipy sparse array."""
    return sparse.csr_array(matrix) if isinstance(matrix, np.ndarray) else matrix.to_scipy()


def from_scipy(matrix: Any, symmetric: bool = False) -> Any:
    """The inverse of `as_scipy`."""
    if symmetric:  # a tiny diagonal keeps every diagonal entry in the pattern
        matrix = sparse.tril(sparse.coo_array(matrix)) + 1e-300 * sparse.eye_array(matrix.shape[0])
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    pattern = Pattern(matrix.shape, matrix.indptr, matrix.indices)
    return (SymmetricMatrix if symmetric else SparseMatrix)(pattern, matrix.data)


def full_pattern(rows: int, columns: int) -> Pattern:
    """The pattern with every entry."""
    indices = np.tile(np.arange(columns, dtype=np.int32), rows)
    return Pattern((rows, columns), np.arange(rows + 1) * columns, indices)


def entries(matrix: Matrix) -> Array:
    """The stored values, whose changes are the matrix's."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def magnitudes(matrix: Matrix) -> Matrix:
    """The matrix of absolute values."""
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix)
    return SparseMatrix(matrix.pattern, np.abs(matrix.data))


def scaled_rows(matrix: Matrix, factors: Array) -> Matrix:
    """The matrix with each row times its factor."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors[:, None]
    return SparseMatrix(matrix.pattern, matrix.data * factors[matrix.pattern.rows()])


def is_finite(matrix: Matrix) -> bool:
    """Whether the matrix is free of NaN and inf."""
    return all_finite(matrix if isinstance(matrix, np.ndarray) else matrix.data)


def row_maxima(matrix: Matrix, column_scale: Array | None = None) -> Array:
    """The largest magnitude in each row, after scaling the columns."""
    if isinstance(matrix, np.ndarray):
        size = np.abs(matrix if column_scale is None else matrix * column_scale)
        return np.maximum.reduce(size, axis=1, initial=0.0)
    size, indptr = np.abs(matrix.data), matrix.pattern.indptr
    if column_scale is not None:
        size *= column_scale[matrix.pattern.indices]
    maxima = np.zeros(matrix.shape[0])
    filled = indptr[1:] > indptr[:-1]
    maxima[filled] = np.maximum.reduceat(size, indptr[:-1][filled])
    return maxima


def column_maxima(matrix: Matrix, row_scale: Array) -> Array:
    """The largest magnitude in each column, after scaling the rows."""
    if isinstance(matrix, np.ndarray):
        return np.maximum.reduce(np.abs(matrix) * row_scale[:, None], axis=0, initial=0.0)
    maxima, pattern = np.zeros(matrix.shape[1]), matrix.pattern
    np.maximum.at(maxima, pattern.indices, np.abs(matrix.data) * row_scale[pattern.rows()])
    return maxima
