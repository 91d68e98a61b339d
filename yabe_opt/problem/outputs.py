"""Check what a user's function returns, and copy it into the core's own types."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..linalg.matrices import Matrix, Pattern, SparseMatrix
from ..linalg.memory import DENSE_LIMIT, HESSIAN_COPIES, JACOBIAN_COPIES, require_dense
from ..linalg.vectors import EPS, Array

_FLOAT = np.dtype(float)
_ALWAYS_DENSE = 2500  # entries
_MOSTLY_ZEROS, _MOSTLY_FULL = 0.1, 0.25  # shares of them that make an array sparse, and the reverse
_UNKNOWN_ROWS = object()  # undefined, before any output has set the size


class Reader:
    """Reads the outputs of one callable, and notes their precision."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.precision = EPS
        self.gave_truth_values = self.gave_sparse = False

    def __call__(self, value: Any) -> Any:
        raise NotImplementedError

    def undefined(self) -> Any:
        """An output of the right shape that says "not defined here"."""
        return np.nan

    def numbers(self, value: Any) -> Array:
        if sparse.issparse(value):
            value = value.toarray()
        elif isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
            return np.where(np.ma.getmaskarray(value), np.nan, self.numbers(value.data))
        elif isinstance(value, list | tuple) and any(item is np.ma.masked for item in value):
            value = [np.nan if item is np.ma.masked else item for item in value]
        try:
            array = np.asarray(value)
        except ValueError:  # a list that mixes numbers and arrays
            array = np.concatenate([self.numbers(part).ravel() for part in value])
        kind = array.dtype.kind
        self.gave_truth_values |= kind == "b"
        if kind == "c":  # as from (-1) ** 0.5: the function is not defined here
            return np.where(array.imag == 0, array.real, np.nan).astype(float)
        if kind == "f" and array.itemsize < 8:
            self.precision = max(self.precision, float(np.finfo(array.dtype).eps))
        try:
            if kind in "US" or (kind == "O" and any(item is None for item in array.flat)):
                raise TypeError
            return np.array(array, dtype=float, order="C")
        except OverflowError:
            raise ValueError(f"{self.name} returned an integer too large for a float") from None
        except (TypeError, ValueError):
            raise TypeError(f"{self.name} must return numbers, got {value!r:.80}") from None


class ScalarReader(Reader):
    """For the objective."""

    def __call__(self, value: Any) -> float:
        if isinstance(value, float):
            return float(value)
        if isinstance(value, tuple) and len(value) == 2:
            raise ValueError(
                f"{self.name} must return a scalar, got a tuple of length 2; "
                "pass jac=True if that is the value and the gradient"
            )
        array = self.numbers(value)
        if array.size != 1:
            raise ValueError(
                f"{self.name} must return a scalar, got shape {array.shape}. If these are "
                "residuals, use yabe_opt.least_squares or yabe_opt.curve_fit."
            )
        return array.item()


class VectorReader(Reader):
    """For gradients and constraint values. Without a size, the first output sets it."""

    def __init__(self, name: str, size: int | None = None) -> None:
        super().__init__(name)
        self.size, self._learnt = size, size is None

    def __call__(self, value: Any) -> Array:
        if type(value) is np.ndarray and value.dtype is _FLOAT:
            array = value.flatten()
        elif isinstance(value, float):
            array = np.array((value,))
        elif value is _UNKNOWN_ROWS:
            return np.array([np.nan])
        else:
            array = self.numbers(value).ravel()
        if array.size != self.size:
            if self.size is not None:
                reason = ", as on its first call" if self._learnt else ", one per variable"
                raise ValueError(
                    f"{self.name} must return {self.size} values{reason}; got {array.size}"
                )
            self.size = array.size
        return array

    def undefined(self) -> Any:
        return _UNKNOWN_ROWS if self.size is None else np.full(self.size, np.nan)


class MatrixReader(Reader):
    """For Jacobians and Hessians. The result is sparse or dense by content, not by type."""

    def __init__(self, name: str, shape: tuple[int, int], operators: bool = False) -> None:
        super().__init__(name)
        self.shape, self._operators = shape, operators
        self._size = shape[0] * shape[1]
        self._pattern: Pattern | None = None

    def __call__(self, value: Any) -> Any:
        if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == self.shape:
            if self._size <= _ALWAYS_DENSE:
                return value.copy()
            array = value
        elif sparse.issparse(value):
            self.gave_sparse = True
            return self._from_sparse(value)
        elif isinstance(value, LinearOperator):
            self._check_shape(value.shape)
            return value if self._operators else self._from_operator(value)
        elif isinstance(value, np.ndarray) and self._size > DENSE_LIMIT:
            self._check_shape(value.shape)
            array = np.asarray(value).reshape(self.shape)
        else:
            array = self.numbers(value)
            self._check_shape(array.shape)
            array = array.reshape(self.shape)
        if self._size > _ALWAYS_DENSE:
            count = np.count_nonzero(array)
            if count < _MOSTLY_ZEROS * min(self._size, DENSE_LIMIT):
                rows, columns = array.nonzero()
                pattern = Pattern.from_keys(self.shape, rows * self.shape[1] + columns)
                data = self.numbers(array[rows, columns])
                return self._on_pattern(pattern.indptr, pattern.indices, data)
            self._require_room()
        return array.copy() if array is value else array

    def _require_room(self) -> None:
        advice = "Only a matrix that is mostly zeros may be larger."
        copies = HESSIAN_COPIES if self._operators else JACOBIAN_COPIES
        require_dense(*self.shape, self.name, advice, copies)

    def _from_operator(self, operator: LinearOperator) -> Any:
        self._require_room()
        require_dense(self.shape[1], self.shape[1], self.name, "Return a sparse matrix instead.")
        return self(operator @ np.eye(self.shape[1]))

    def undefined(self) -> Any:
        return sparse.coo_array(([np.nan], ([0], [0])), self.shape)

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        # Axes of length one may be missing or extra; a table of constraints has one row each.
        same = [k for k in shape if k != 1] == [k for k in self.shape if k != 1]
        table = len(shape) > 2 and shape[-1] == self.shape[1] and np.prod(shape) == self._size
        if not (same or table or (self._size == 0 and 0 in shape)):
            raise ValueError(f"{self.name} must have shape {self.shape}, got {shape}")

    def _from_sparse(self, value: Any) -> Matrix:
        if value.shape != self.shape:
            self._check_shape(value.shape)
            value = value.reshape(self.shape)
        value = value.tocsr()
        if self._size <= _ALWAYS_DENSE or value.nnz > _MOSTLY_FULL * self._size:
            self._require_room()
            return self.numbers(value)
        if not self._known(value.indptr, value.indices):
            value = value.copy()
            value.sum_duplicates()
            return self._on_pattern(value.indptr, value.indices, self.numbers(value.data))
        assert self._pattern is not None
        return SparseMatrix(self._pattern, self.numbers(value.data))

    def _on_pattern(self, indptr: Array, indices: Array, data: Array) -> SparseMatrix:
        if self._pattern is None or not self._known(indptr, indices):
            self._pattern = Pattern(self.shape, indptr, indices)
        return SparseMatrix(self._pattern, data)

    def _known(self, indptr: Array, indices: Array) -> bool:
        last = self._pattern
        if last is None or last.size != indices.size:
            return False
        return bool((last.indices == indices).all() and (last.indptr == indptr).all())
