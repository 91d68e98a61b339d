"""The Jacobian of many outputs at once, with its pattern, from the tape as one sparse matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ..tape import Array, Untraceable
from .nodes import MOST_ENTRIES, TOO_DENSE
from .program import Program

_DEEPEST = 40  # operations between x and an output, that are undone one at a time


def sparse_jacobian(program: Program) -> Any:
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
