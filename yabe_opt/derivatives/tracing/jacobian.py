"""The Jacobian of many outputs at once, with its pattern, from the tape as one sparse matrix."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from .tape import Array, Link, Tape, Untraceable

_DEEPEST = 40  # operations between x and an output, that are undone one at a time
_MOST_ENTRIES = 20_000_000
_TOO_DENSE = "its Jacobian would take too much memory to trace"


def sparse_jacobian(tape: Tape, outputs: Array) -> Any:
    """Start from the outputs, and keep replacing each place by those that it depends on."""
    rows, columns, values = (np.concatenate(part) for part in zip(*_entries(tape), strict=True))
    shape, inputs = (tape.size, tape.size), np.arange(1, tape.inputs + 1)
    kept = (values != 0) & (columns > 0)
    rows, columns, values = rows[kept], columns[kept], values[kept]
    lower = (values, (rows, columns))
    # An input depends on itself alone, so it stays while the other places are replaced.
    entries = np.append(values, np.ones(inputs.size))
    step = sparse.csr_array((entries, (np.append(rows, inputs), np.append(columns, inputs))), shape)
    m = outputs.size
    reached = sparse.csr_array((np.ones(m), outputs, np.arange(m + 1)), (m, tape.size))
    for _ in range(_DEEPEST):
        reached = reached @ step
        if reached.nnz > _MOST_ENTRIES:
            raise Untraceable(_TOO_DENSE)
        if reached.indices.max(initial=0) <= tape.inputs:
            return sparse.csr_array(
                (reached.data, reached.indices - 1, reached.indptr), (m, inputs.size)
            )
    # A long recurrence, whose Jacobian is dense anyway.
    if m * tape.size > _MOST_ENTRIES:
        raise Untraceable(_TOO_DENSE)
    upper = (sparse.eye_array(tape.size) - sparse.csr_array(lower, shape)).T.tocsr()
    return spsolve_triangular(upper, reached.T.toarray(), lower=False)[inputs].T


def _entries(tape: Tape) -> Iterator[tuple[Array, Array, Array]]:
    """Each place, an earlier one, and the derivative of the first with respect to the second."""
    scalars = [step for run in tape.steps if not isinstance(run, Link) for step in run]
    table = np.array(scalars, dtype=float).reshape(-1, 5)
    for column in (1, 3):
        yield table[:, 0].astype(np.intp), table[:, column].astype(np.intp), table[:, column + 1]
    total = 0
    for link in tape.steps:
        if not isinstance(link, Link):
            continue
        count = prod(link.shape)
        own, parents, weights = (
            np.arange(link.start, link.start + count),
            link.parents,
            link.weights,
        )
        if link.pull is not None and hasattr(link.pull, "matrix"):
            matrix = sparse.coo_array(link.pull.matrix())
            yield own[matrix.row], parents.ravel()[matrix.col], matrix.data
            continue
        if weights is None:
            shapes: list[tuple[int, ...]] = [(count, parents.size)]
        else:
            shapes = [link.shape, parents.shape, np.shape(weights)]
        total += prod(np.broadcast_shapes(*shapes))
        if total > _MOST_ENTRIES:
            raise Untraceable(_TOO_DENSE)
        if weights is None:
            units = (np.eye(1, count, k) for k in range(count))
            weights = np.array([link.pulled(unit).ravel() for unit in units]).reshape(shapes[0])
            own, parents = own[:, None], parents.ravel()
        else:
            own = own.reshape(link.shape)
        own, parents, weights = np.broadcast_arrays(own, parents, weights)
        yield own.ravel(), parents.ravel(), weights.ravel()
