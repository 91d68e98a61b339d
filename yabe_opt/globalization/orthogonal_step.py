"""The Gauss-Newton step on the active face, by an orthogonal factorisation.

With the columns of Z spanning the face, it minimises |r + J Z u|. The singular values of J Z give
that without squaring the condition number, as J^T J does (Nocedal and Wright, section 10.2). The
columns are first scaled to equal errors, so a singular value within that error determines nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, svd

from ..derivatives.first_order import FirstOrder
from ..derivatives.hessians.face import Face
from ..derivatives.step_control import column_errors
from ..linalg.matrices import Matrix, triangular_factor
from ..linalg.vectors import Array, all_finite
from ..problem.significance import CLEARLY


@dataclass
class ReducedJacobian:
    """The singular value decomposition of a fit's Jacobian on a face."""

    directions: Array  # a row for each singular value, in the standard form
    values: Array  # in errors of J
    parts: Array  # of the residuals, along the left singular vectors
    units: Array  # of the variables, in which the directions are orthonormal

    @classmethod
    def on(cls, face: Face, jacobian: Matrix, residuals: Array, errors: Array) -> ReducedJacobian:
        """From the weighted Jacobian and residuals, and the lengths of the columns' errors."""
        form = face.form
        errors = form.variables.restrict(errors)
        errors = np.where(errors > 0, errors, errors.max() or 1.0)
        basis = qr((face.basis * errors).T, mode="economic")[0] / errors[:, None]
        triangle = triangular_factor(jacobian, residuals)
        reduced = (triangle[:, :-1][:, form.problem.free] * form.scales).dot(basis)
        left, values, right = svd(reduced, full_matrices=False, check_finite=False)
        return cls(right.dot(basis.T), values, triangle[:, -1].dot(left), 1 / errors)

    @property
    def rank(self) -> int:
        """The number of directions that the residuals determine. They come first."""
        return int(np.count_nonzero(self.values > CLEARLY))


@dataclass
class OrthogonalStep:
    """In the standard form."""

    step: Array  # in every direction whose singular value exceeds its error
    decrease: float  # that it predicts
    sure_decrease: float  # the part of that from the directions that are clearly determined
    has_full_rank: bool


def orthogonal_step(first: FirstOrder, face: Face) -> OrthogonalStep | None:
    """None if the Jacobian has overflowed."""
    if not face.dimension:
        return OrthogonalStep(np.zeros(face.form.n), 0.0, 0.0, True)
    fit = first.fit_at(face.point)
    if not all_finite(errors := column_errors(first, face.point)):
        return None
    reduced = ReducedJacobian.on(face, fit.weighted, fit.weighted_residuals, errors)
    count, rank = np.count_nonzero(reduced.values > 1), reduced.rank
    step = -(reduced.parts[:count] / reduced.values[:count]).dot(reduced.directions[:count])
    falls = 0.5 * face.form.objective_scale * reduced.parts**2
    return OrthogonalStep(step, falls[:count].sum(), falls[:rank].sum(), rank == face.dimension)
