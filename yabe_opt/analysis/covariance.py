"""The covariance of a fit's parameters, for residuals of unit variance.

With the columns of Z spanning the directions that the active constraints and bounds leave free, it
is Z (Z^T J^T J Z)^-1 Z^T: what eliminating those constraints by hand would give (Bard, Nonlinear
Parameter Estimation, 1974, chapter 7). It comes from the singular values of J Z.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..derivatives.hessians.face import Face
from ..globalization.orthogonal_step import ReducedJacobian
from ..linalg.matrices import Matrix
from ..linalg.vectors import Array
from ..problem.significance import CLEARLY
from ..problem.standard_form import Iterate, StandardForm

_LEAST_PART, _ALWAYS_A_PART = 1e-6, 0.1  # of a unit vector in the null space


@dataclass
class Covariance:
    """In the user's units. The rows and columns of the undetermined parameters are infinite."""

    matrix: Array
    rank: int  # the number of directions that the data determine
    undetermined: list[int]


def covariance_at(
    form: StandardForm, solution: Iterate, jacobian: Matrix, errors: Array
) -> Covariance:
    """`jacobian` is that of the residuals, weighted for the loss; `errors` are its columns'."""
    face, free = Face(form, solution, np.ones(form.n)), np.flatnonzero(form.problem.free)
    matrix = np.zeros((jacobian.shape[1],) * 2)
    if not face.dimension:
        return Covariance(matrix, 0, [])
    reduced = ReducedJacobian.on(face, jacobian, np.zeros(jacobian.shape[0]), errors)
    rank, values = reduced.rank, reduced.values
    roots = reduced.directions[:rank] * form.scales / values[:rank, None]
    matrix[np.ix_(free, free)] = roots.T.dot(roots)

    # The null space is known to within the error over the least singular value that counts.
    least_part = np.clip(CLEARLY / values[rank - 1] if rank else 0.0, _LEAST_PART, _ALWAYS_A_PART)
    parts = np.linalg.norm(reduced.directions[rank:] / reduced.units, axis=0)
    undetermined = free[parts > least_part * parts.max()]
    matrix[undetermined], matrix[:, undetermined] = np.inf, np.inf
    return Covariance(matrix, rank, undetermined.tolist())
