"""Judge a solution again without the given derivatives, once they have proved wrong."""

from __future__ import annotations

from copy import copy

import numpy as np

from ..derivatives.differences.jacobian import Differences
from ..derivatives.differences.steps import DifferenceSettings
from ..globalization.multipliers import least_squares_iterate
from ..linalg.matrices import as_dense
from ..problem.optimality import kkt_errors
from ..problem.status import LimitReached
from .incumbent import Snapshot
from .preparation import DIFFERENCED_TOLERANCE

_MOST_VARIABLES = 500


def passes_by_differences(solution: Snapshot) -> bool:
    """Whether the point passes the KKT check all the same, as a vertex may."""
    form, point = solution.form, copy(solution.iterate.point)
    problem = form.problem
    if form.n > _MOST_VARIABLES:
        return False
    given = [function for function in problem.constraints if function.has_given_jacobian]
    values = np.concatenate([[point.user_f], *(point.user_c[function.rows] for function in given)])
    differences = Differences([problem.objective, *given], problem, DifferenceSettings("3-point"))
    try:
        with problem.meter.probing():
            gradient, *differenced = differences.at(point.user_x, values)
    except LimitReached:
        return False
    jacobians = dict(zip(problem.constraints, point.user_jacobians, strict=True))
    jacobians.update(zip(given, differenced, strict=True))
    if not form.differentiate(point, (as_dense(gradient).ravel(), list(jacobians.values()))):
        return False
    iterate = least_squares_iterate(form, point)
    return iterate is not None and kkt_errors(form, iterate, 1.0).worst <= DIFFERENCED_TOLERANCE
