"""The safeguard `held_limits`: which limits hold an iterate so firmly that it will stay on them."""

from __future__ import annotations

import numpy as np

from ..derivatives.differences.held import Held
from ..linalg.matrices import row_maxima
from ..problem.standard_form import Iterate, Point
from .linearisation import Linearisation

_SETTLED = 0.1  # a residual
_FIRM, _ON = 3.0, 0.1  # in residuals: a multiplier, and a distance
_TURNING = 1e-3  # of a normal, in the last step; a row that turns more needs a current multiplier


def held_limits(here: Linearisation, before: Point, iterate: Iterate) -> Held | None:
    """The slopes will change by about the residual, which must leave each multiplier its sign."""
    form, jacobian, residual = here.form, here.point.jacobian, iterate.residual
    if not (residual < _SETTLED and form.has_limits):
        return None
    n, (lower, upper), variables = form.n, here.limits, form.variables
    room = np.minimum(np.abs(lower), np.abs(upper))
    on_bounds = (np.abs(iterate.z) > _FIRM * residual) & (room[:n] < _ON * residual)
    normals = np.empty((0, variables.size))
    if form.m and form.small:
        assert isinstance(jacobian, np.ndarray) and isinstance(before.jacobian, np.ndarray)
        slopes = row_maxima(jacobian)
        rows = np.abs(iterate.y) * slopes > _FIRM * residual
        rows[: form.equalities] = True
        rows &= room[n:] < _ON * residual * slopes
        rows &= row_maxima(jacobian - before.jacobian) <= _TURNING * slopes
        normals = np.zeros((np.count_nonzero(rows), variables.size))
        own = jacobian[rows] / (1.0 if variables.scale is None else variables.scale)
        normals[:, slice(None) if variables.kept is None else variables.kept] = own
    if not (normals.size or np.count_nonzero(on_bounds)):
        return None
    return Held(variables.extend(on_bounds) != 0, normals)
