"""Give the fields that `minimize` and `least_squares` share the meanings of the second."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ...derivatives.residuals import LinearisedFit
from ...driver.state import Job, Outcome, State
from ...linalg.matrices import Matrix, as_dense, as_scipy, scaled_rows
from ...linalg.vectors import norm_inf
from ...problem.model import Problem
from ...problem.standard_form import Iterate
from ...problem.status import Evidence, Status
from ..observers import Callback
from ..result import describe
from .losses import ScipyLoss
from .residuals import ResidualCall

# scipy's, where 0 is any limit and 2 a negligible decrease; and three that scipy lacks.
_STATUS = {
    Status.SOLVED: 2, Status.CALLBACK_STOP: -2, Status.INFEASIBLE: -3, Status.STALLED: -4,
    Status.UNBOUNDED: -4, Status.NOT_EVALUABLE: -4, Status.INTERRUPTED: -5,
}  # fmt: skip
_BY_THE_GRADIENT = 1
_ON_A_BOUND = 1e-8  # in scale factors
_MOST_DENSE = 10**7  # entries


class FitCallback(Callback):
    """As scipy's fits call it: in any form, it stops the fit by returning True."""

    obeys_any_form = True

    def describe(self, state: State, iterate: Iterate) -> OptimizeResult:
        result = describe(state, iterate, self.bounded)
        del result["jac"]  # at a step that is not the last, the Jacobian may be gone
        _restate_values(state.job.problem, result)
        return result


def restate(job: Job, outcome: Outcome, result: OptimizeResult) -> None:
    """Turn the result of `minimize` on the cost into that of `least_squares`."""
    problem, call = job.problem, job.problem.objective.value
    assert isinstance(call, ResidualCall)
    was_limited = call.trials >= call.most_trials
    call.most_trials = sys.maxsize
    if outcome.status is Status.INTERRUPTED:  # so nothing may be called
        residuals = call.at(result.x).copy() if call.remembers(result.x) else None
        result.update(cost=result.fun, fun=residuals, jac=None, nfev=call.trials)
    else:
        call.limit = sys.maxsize  # the result needs its residuals and Jacobian
        _restate_values(problem, result)
        result.jac = _jacobian(job, outcome)
    result.status = _STATUS.get(outcome.status, 0)
    if outcome.evidence is Evidence.KKT:
        result.status = _BY_THE_GRADIENT
    if outcome.status is Status.EVALUATION_LIMIT and was_limited:
        result.message = (
            'Evaluation limit reached. Raise max_nfev, or go on with options={"warm_start": res}.'
        )
    _restate_bounds(problem, result)


def _restate_values(problem: Problem, result: OptimizeResult) -> None:
    call = problem.objective.value
    assert isinstance(call, ResidualCall)
    result.cost, result.nfev = result.fun, call.trials
    result.fun = call.at(result.x).copy()


def loss_jacobian(problem: Problem, linearised: LinearisedFit) -> Matrix:
    """J, with its rows scaled so that J^T J is the Gauss-Newton matrix of a robust loss."""
    assert isinstance(problem.objective.loss, ScipyLoss)
    factors = problem.objective.loss.jacobian_factors(linearised.residuals)
    return linearised.jacobian if factors is None else scaled_rows(linearised.jacobian, factors)


def _jacobian(job: Job, outcome: Outcome) -> Any:
    """Sparse if the user gave it or its pattern so, or if it is sparse and very large."""
    objective, n = job.problem.objective, job.problem.start.size
    if outcome.iterate is None:
        return None
    jacobian = loss_jacobian(job.problem, job.first.fit_at(outcome.iterate.point))
    is_sparse = objective.sparsity is not None
    if objective.jacobian is not None and objective.has_given_jacobian:
        is_sparse = objective.jacobian.read.gave_sparse
    if not isinstance(jacobian, np.ndarray):
        is_sparse |= objective.size * n > _MOST_DENSE
    return as_scipy(jacobian) if is_sparse else as_dense(jacobian)


def _restate_bounds(problem: Problem, result: OptimizeResult) -> None:
    """`active_mask`; and `optimality`, with each entry weighed by the way left to its bound."""
    x, lower, upper = result.x, problem.lower, problem.upper
    near = _ON_A_BOUND * problem.scale
    is_lower = x - lower <= np.minimum(upper - x, near)
    result.active_mask = np.where(is_lower, -1, upper - x <= near).astype(int)
    gradient = result.lagrangian_grad - (result.v[-1] if problem.is_bounded else 0.0)
    room = np.where(gradient > 0, x - lower, upper - x)
    result.optimality = norm_inf((gradient * np.where(room < np.inf, room, 1.0))[problem.free])
