"""Changes that make a QP acceptable to a back end: convex, feasible, explicit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf

from ..linalg.matrices import (
    LowRankUpdate,
    as_dense,
    as_scipy,
    from_scipy,
    shifted,
)
from ..linalg.vectors import Array, clip, norm_inf
from ..problem.calls import Meter
from .kkt import KKTSystem
from .programs import Program, Solution

_LEAST_CURVATURE = 1e-8
_LONGEST_ROW = 50  # entries; a longer constraint would fill A^T A


def is_definite(hessian: Array) -> bool:
    factor, failed = dpotrf(hessian, lower=1)
    return not failed and factor.diagonal().min() > 1e-7


class Convexifier:
    """Makes Hessians positive definite, changing the QP's answer as little as it can."""

    def __init__(self, n: int, m: int, meter: Meter | None = None) -> None:
        self._system = KKTSystem(n, m, meter)

    def __call__(self, program: Program) -> Program:
        if isinstance(program.hessian, np.ndarray):
            return replace(program, hessian=_dense_convex(program))
        hessian, jacobian, (m, n) = program.hessian, program.jacobian, program.jacobian.shape
        # Adding r |A d - b|^2 for the equalities changes no answer, and leaves less to a shift.
        rows = as_scipy(jacobian)
        is_penalised = (np.arange(m) < program.equalities) & (np.diff(rows.indptr) <= _LONGEST_ROW)
        weight = 100 * max(norm_inf(hessian.diagonal()), 1.0)
        system, least = self._system, np.full(n, _LEAST_CURVATURE)
        system.load(hessian, jacobian)
        if isinstance(hessian, LowRankUpdate) or system.factor(least, np.full(m, 1e20), False):
            is_penalised[:] = False
        found = system.factor(least, np.where(is_penalised, 1 / weight, 1e20))
        hessian = shifted(hessian, 1.1 * system.shift + 2 * _LEAST_CURVATURE if found else 1e30)
        if not is_penalised.any():
            return replace(program, hessian=hessian)
        rows = rows[is_penalised.nonzero()[0]]
        hessian = from_scipy(as_scipy(hessian) + weight * (rows.T @ rows), symmetric=True)
        gradient = program.gradient - weight * (rows.T @ program.lower[n:][is_penalised])
        return replace(program, hessian=hessian, gradient=gradient)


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


def _inserted(bounds: Array, n: int, new: Array) -> Array:
    return np.concatenate((bounds[:n], new, bounds[n:]))


def elastic(program: Program, penalty: float) -> Program:
    """Let each constraint that d = 0 violates fall short by a new variable, at a price."""
    n, hessian, jacobian = program.gradient.size, program.hessian, program.jacobian
    shortfall = clip(0.0, program.lower[n:], program.upper[n:])
    rows = shortfall.nonzero()[0]
    k, size = rows.size, np.abs(shortfall[rows])
    curvature = 0.01 * penalty / np.maximum(size, 1e-3)  # a little makes it far easier to solve
    columns = sparse.csr_array(
        (np.sign(shortfall[rows]), (rows, np.arange(k))), (shortfall.size, k)
    )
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
    """Write a low-rank Hessian sparsely, with new variables t = U^T d and new first constraints.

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
