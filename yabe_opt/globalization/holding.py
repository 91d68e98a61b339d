"""The safeguard `held_limits`: which limits hold an iterate so firmly that it will stay on them."""

from __future__ import annotations

import numpy as np

from ..derivatives.differences.held import Held
from ..linalg.matrices import row_maxima
from ..problem.standard_form import Iterate
from .linearisation import Linearisation

_SETTLED = 0.1  # a residual
_FIRM, _ON = 3.0, 0.1  # in residuals: a multiplier, and a distance


def held_limits(here: Linearisation, iterate: Iterate) -> Held | None:
    """The slopes will change by about the residual, which must leave each multiplier its sign."""
    form, jacobian, residual = here.form, here.point.jacobian, iterate.residual
    if not (residual < _SETTLED and form.has_limits):
        return None
    n, (lower, upper) = form.n, here.limits
    slopes = np.concatenate((np.ones(n), row_maxima(jacobian)))
    held = np.abs(np.concatenate((iterate.z, iterate.y))) * slopes > _FIRM * residual
    held[n : n + form.equalities] = True
    held &= np.minimum(np.abs(lower), np.abs(upper)) < _ON * residual * slopes
    if not np.count_nonzero(held):
        return None
    variables = form.variables
    if not isinstance(jacobian, np.ndarray) or not form.small:
        jacobian, held = np.empty((0, n)), held[:n]
    normals = np.zeros((np.count_nonzero(held[n:]), variables.size))
    own = jacobian[held[n:]] / (1.0 if variables.scale is None else variables.scale)
    normals[:, slice(None) if variables.kept is None else variables.kept] = own
    return Held(variables.extend(held[:n]) != 0, normals)
