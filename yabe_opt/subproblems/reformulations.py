"""Changes that make a QP acceptable to a back end: convex, feasible, explicit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf

from ..linalg.matrices import (
    LowRankUpdate,
    SymmetricMatrix,
    as_dense,
    as_scipy,
    from_scipy,
)
from ..linalg.vectors import Array, clip, norm_inf
from .kkt import KKTSystem
from .programs import Program, Solution

_LEAST_CURVATURE = 1e-8


def is_definite(hessian: Array) -> bool:
    factor, failed = dpotrf(hessian, lower=1)
    return not failed and factor.diagonal().min() > 1e-7


class Convexifier:
    """Makes Hessians positive definite, changing them little along the equalities."""

    def __init__(self, n: int) -> None:
        self._system = KKTSystem(n, 0)

    def __call__(self, program: Program) -> Program:
        hessian, n = program.hessian, program.gradient.size
        if isinstance(hessian, np.ndarray):
            return replace(program, hessian=_dense_convex(program))
        self._system.load(hessian, np.empty((0, n)))
        if not self._system.factor(np.full(n, _LEAST_CURVATURE), np.empty(0)):
            self._system.shift = 1e30
        shift = 1.1 * self._system.shift + 2 * _LEAST_CURVATURE
        if isinstance(hessian, LowRankUpdate):
            return replace(program, hessian=replace(hessian, shift=hessian.shift + shift))
        data = hessian.data.copy()
        data[hessian.pattern.indptr[1:] - 1] += shift
        return replace(program, hessian=SymmetricMatrix(hessian.pattern, data))


def _dense_convex(program: Program) -> Array:
    """Turn negative eigenvalues round, separately along the equalities and across them."""
    hessian, first = program.hessian, program.equalities
    basis = [np.eye(len(hessian))]
    if first:
        _, values, vectors = np.linalg.svd(as_dense(program.jacobian)[:first])
        rank = np.count_nonzero(values > 1e-10 * values[0])
        basis = [vectors[:rank], vectors[rank:]]
    floor = _LEAST_CURVATURE * max(1.0, norm_inf(hessian.ravel()))
    convex = np.zeros(hessian.shape)
    for rows in basis:
        values, vectors = np.linalg.eigh(rows.dot(hessian).dot(rows.T))
        root = np.sqrt(np.maximum(np.abs(values), floor))[:, None] * vectors.T.dot(rows)
        convex += root.T.dot(root)
    return convex


def _inserted(limits: Array, n: int, new: Array) -> Array:
    return np.concatenate((limits[:n], new, limits[n:]))


def elastic(program: Program, penalty: float) -> Program:
    """Let each row that d = 0 violates fall short by a new variable, at a price. It is feasible."""
    n, hessian, jacobian = program.gradient.size, program.hessian, program.jacobian
    shortfall = clip(0.0, program.lower[n:], program.upper[n:])
    rows = shortfall.nonzero()[0]
    k, size = rows.size, np.abs(shortfall[rows])
    curvature = 0.01 * penalty / np.maximum(size, 1e-3)  # a little makes it far easier to solve
    columns = sparse.csr_array((np.sign(shortfall[rows]), (rows, np.arange(k))), (shortfall.size, k))
    if isinstance(hessian, np.ndarray):
        wider = np.diag(np.concatenate((np.zeros(n), curvature)))
        wider[:n, :n] = hessian
        hessian, jacobian = wider, np.hstack((as_dense(jacobian), columns.toarray()))
    else:
        base = hessian.base if isinstance(hessian, LowRankUpdate) else hessian
        base = from_scipy(sparse.block_diag((as_scipy(base), sparse.diags_array(curvature))), True)
        if isinstance(hessian, LowRankUpdate):
            base = replace(hessian, base=base, columns=np.pad(hessian.columns, ((0, k), (0, 0))))
        hessian, jacobian = base, from_scipy(sparse.hstack((as_scipy(jacobian), columns)))
    return Program(
        hessian,
        np.concatenate((program.gradient, np.full(k, penalty))),
        jacobian,
        _inserted(program.lower, n, np.zeros(k)),
        _inserted(program.upper, n, np.full(k, np.inf)),
        program.equalities,
    )


def explicit(program: Program) -> Program:
    """Write a low-rank Hessian sparsely, with new variables t = U^T d and new first rows.

    d.(sI + U W U^T).d = s |d - U t|^2 + t.(sI + W).t, which is convex in d and t together.
    """
    update, (m, n) = program.hessian, program.jacobian.shape
    k, shift, columns = update.weights.size, update.shift, sparse.csr_array(update.columns)
    hessian = sparse.block_array([
        [as_scipy(update.base) + shift * sparse.eye_array(n), -shift * columns],
        [-shift * columns.T, sparse.diags_array(2 * shift + update.weights, shape=(k, k))],
    ])  # fmt: skip
    jacobian = sparse.block_array([
        [columns.T, -sparse.eye_array(k)], [as_scipy(program.jacobian), sparse.csr_array((m, k))],
    ])  # fmt: skip
    free = np.concatenate((np.full(k, np.inf), np.zeros(k)))
    return Program(
        from_scipy(hessian, True),
        np.concatenate((program.gradient, np.zeros(k))),
        from_scipy(jacobian),
        _inserted(program.lower, n, -free),
        _inserted(program.upper, n, free),
        program.equalities + k,
    )


def without_extras(solution: Solution, program: Program) -> Solution:
    """The part of a reformulated program's answer that belongs to the original."""
    m, n = program.jacobian.shape
    multipliers = solution.multipliers
    return Solution(
        solution.d[:n], np.concatenate((multipliers[:n], multipliers[multipliers.size - m :]))
    )
