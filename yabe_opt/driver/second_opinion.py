"""Judge a solution again without the given derivatives, once the values have contradicted them."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from ..derivatives.differences.check import Check
from ..derivatives.differences.jacobian import Differences
from ..derivatives.differences.steps import DifferenceSettings
from ..globalization.multipliers import least_squares_iterates
from ..linalg.matrices import as_dense
from .judge import Verdict
from .run import Run

_MOST_VARIABLES = 500
_WRONG = 100  # times the error of the differences


def second_opinion(run: Run, verdict: Verdict) -> Verdict:
    """The verdict by differences if the given gradient is wrong. A vertex may pass all the same."""
    form, point = run.form, copy(verdict.iterate.point)
    problem = form.problem
    if not problem.objective.has_given_jacobian or verdict.iterate.hull or form.n > _MOST_VARIABLES:
        return verdict
    assert problem.objective.value is not None
    if problem.objective.value.fresh(point.user_x) != point.user_f:
        return verdict  # values that lag or scatter are the worse witness
    given = [function for function in problem.constraints if function.has_given_jacobian]
    values = np.concatenate([[point.user_f], *(point.user_c[function.rows] for function in given)])
    differences = Differences([problem.objective, *given], problem, DifferenceSettings("3-point"))
    with problem.meter.probing():
        gradient, *differenced = differences.at(point.user_x, values)
    jacobians = dict(zip(problem.constraints, point.user_jacobians, strict=True))
    jacobians.update(zip(given, differenced, strict=True))
    if not form.differentiate(point, (as_dense(gradient).ravel(), list(jacobians.values()))):
        return verdict
    error = np.abs(point.user_gradient - verdict.iterate.point.user_gradient)
    own = Check.at(differences, point.user_x, values).slope_error(np.eye(1, values.size)[0])
    if not (error > _WRONG * own).any():
        return verdict
    return run.assess(
        min(
            least_squares_iterates(form, point),
            key=lambda at: at.residual,
            default=replace(verdict.iterate, point=point),
        )
    )
