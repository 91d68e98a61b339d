"""The Jacobian of several outputs: by sweeps if a few will do, else from the tape as a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ....linalg.vectors import scattered
from ...differences.colouring import colour_columns
from ..tape import Array, Untraceable
from .nodes import MOST_ENTRIES, TOO_DENSE
from .program import Program

_DEEPEST = 40  # operations between x and an output, that are undone one at a time
_FEW_SWEEPS = 8  # up to here, sweeps are the quickest way
_ROUNDING = 1e-12  # of a column's terms


class Jacobians:
    """Rows that share no variable share a sweep. One more sweep checks that they still do not."""

    def __init__(self, program: Program) -> None:
        self._program, self._shape = program, (program.outputs.size, program.inputs)
        self._pattern: Any = None  # of every entry seen so far
        self._rows = self._colours = np.zeros(0, np.intp)
        self._is_sparse = True

    def here(self) -> Any:
        """An array or a sparse array."""
        program, count = self._program, self._shape[0]
        if count <= _FEW_SWEEPS:
            return np.array([program.sweep(row).copy() for row in np.eye(count)]).reshape(
                self._shape
            )
        if self._is_sparse and self._pattern is not None and (matrix := self._swept()) is not None:
            return matrix
        matrix = _multiplied_out(program)
        self._is_sparse = self._is_sparse and sparse.issparse(matrix) and self._learn(matrix)
        return matrix

    def _learn(self, matrix: Any) -> bool:
        """Add its entries to the pattern. False if sweeps would then be too many."""
        if np.bincount(matrix.indices).max(initial=0) > _FEW_SWEEPS:
            return False
        own = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), self._shape)
        self._pattern = pattern = (
            own if self._pattern is None else own + self._pattern
        ).sorted_indices()
        self._rows = np.repeat(np.arange(self._shape[0]), np.diff(pattern.indptr))
        self._colours = colour_columns(pattern.indices, self._rows, self._shape[::-1])
        return bool(self._colours.max() < _FEW_SWEEPS)

    def _swept(self) -> Any:
        """None if there is an entry that the pattern lacks."""
        program, pattern, rows, colours = self._program, self._pattern, self._rows, self._colours
        groups = range(max(colours.max() + 1, 1))
        table = np.array([program.sweep(1.0 * (colours == group)).copy() for group in groups])
        data = table[colours[rows], pattern.indices]
        weights = scattered(self._shape[0], 73)
        terms = data * weights[rows]
        error = np.bincount(pattern.indices, terms, self._shape[1]) - program.sweep(weights)
        allowed = _ROUNDING * np.bincount(pattern.indices, np.abs(terms), self._shape[1])
        if not (np.abs(error) <= allowed).all():
            return None
        return sparse.csr_array((data, pattern.indices, pattern.indptr), self._shape)


def _multiplied_out(program: Program) -> Any:
    """Start from the outputs, and keep replacing each place by those that it depends on."""
    rows, columns, values = _entries(program)
    size, inputs = program.size, np.arange(1, program.inputs + 1, dtype=np.int32)
    shape, lower = (size, size), (values, (rows, columns))
    # An input depends on itself alone, so it stays while the other places are replaced.
    entries = np.append(values, np.ones(inputs.size))
    step = sparse.csr_array((entries, (np.append(rows, inputs), np.append(columns, inputs))), shape)
    outputs = np.maximum(program.outputs, 0).astype(np.int32)
    m = outputs.size
    reached = sparse.csr_array((np.ones(m), outputs, np.arange(m + 1, dtype=np.int32)), (m, size))
    for _ in range(_DEEPEST):
        reached = reached @ step
        if reached.nnz > MOST_ENTRIES:
            raise Untraceable(TOO_DENSE)
        if reached.indices.max(initial=0) <= inputs.size:
            return sparse.csr_array(
                (reached.data, reached.indices - 1, reached.indptr), (m, inputs.size)
            )
    # A long recurrence, whose Jacobian is dense anyway.
    if m * size > MOST_ENTRIES:
        raise Untraceable(TOO_DENSE)
    upper = (sparse.eye_array(size) - sparse.csr_array(lower, shape)).T.tocsr()
    return spsolve_triangular(upper, reached.T.toarray(), lower=False)[inputs].T


def _entries(program: Program) -> tuple[Array, Array, Array]:
    """With 32-bit indices, the only ones that scipy 1.15's triangular solve takes."""
    parts, total = [[np.zeros(0)] * 3], 0
    for part in program.entries():
        total += np.broadcast(*part).size
        if total > MOST_ENTRIES:
            raise Untraceable(TOO_DENSE)
        parts.append([column.ravel() for column in np.broadcast_arrays(*part)])
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    kept = (values != 0) & (columns > 0)
    return rows[kept].astype(np.int32), columns[kept].astype(np.int32), values[kept]
