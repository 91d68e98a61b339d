"""The covariance of a fit's parameters, for residuals of unit variance.

With the columns of Z spanning the directions that the active constraints and bounds leave free, it
is Z (Z^T J^T J Z)^-1 Z^T: what eliminating those constraints by hand would give (Bard, Nonlinear
Parameter Estimation, 1974, chapter 7). It comes from the singular values of J Z, whose columns are
first scaled to equal errors. A singular value within that error determines nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, qr, svd

from ..linalg.matrices import as_dense
from ..linalg.vectors import TINY, Array
from ..problem.significance import CLEARLY
from ..problem.standard_form import Iterate, StandardForm
from .inverse_hessian import DEPENDENT, active_set

_LEAST_PART, _ALWAYS_A_PART = 1e-6, 0.1  # of a unit vector in the null space


@dataclass
class Covariance:
    """In the user's units. The rows and columns of the undetermined parameters are infinite."""

    matrix: Array
    rank: int  # the number of directions that the data determine
    undetermined: list[int]


def covariance_at(
    form: StandardForm, solution: Iterate, jacobian: Array, errors: Array
) -> Covariance:
    """`jacobian` is that of the residuals, and `errors` are the lengths of its columns' errors."""
    active, n = active_set(form, solution)[0], form.n
    normals = as_dense(solution.point.jacobian)[active[n:]][:, ~active[:n]]
    normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + TINY)
    free = np.flatnonzero(form.problem.free)[~active[:n]]
    basis = null_space(normals, DEPENDENT) if normals.size else np.eye(free.size)
    matrix = np.zeros((jacobian.shape[1],) * 2)
    if not basis.size:
        return Covariance(matrix, 0, [])

    scales = form.scales[~active[:n]]
    errors = errors[free] * scales
    errors = np.where(errors > 0, errors, errors.max() or 1.0)
    if normals.size:
        basis = qr(errors[:, None] * basis, mode="economic")[0]
    directions = (scales / errors)[:, None] * basis
    reduced = jacobian[:, free].dot(directions)
    _, values, axes = svd(qr(reduced, mode="r", overwrite_a=True)[0][: basis.shape[1]])
    rank = int(np.count_nonzero(values > CLEARLY))
    roots = directions.dot(axes[:rank].T) / values[:rank]
    matrix[np.ix_(free, free)] = roots.dot(roots.T)

    # The null space is known to within the error over the least singular value that counts.
    least_part = np.clip(CLEARLY / values[rank - 1] if rank else 0.0, _LEAST_PART, _ALWAYS_A_PART)
    parts = np.linalg.norm(basis.dot(axes[rank:].T), axis=1)
    undetermined = free[parts > least_part * parts.max()]
    matrix[undetermined], matrix[:, undetermined] = np.inf, np.inf
    return Covariance(matrix, rank, undetermined.tolist())
