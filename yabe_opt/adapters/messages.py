"""Say how a solve ended and what to try, with a diagnosis where it failed."""

from __future__ import annotations

import numpy as np
from scipy.optimize import OptimizeResult

from ..driver.job import Job, Outcome
from ..problem.status import LimitReached, Status

_RESUME = 'or continue with options={"warm_start": res}.'
_MOST_NAMED = 8


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def add_message(result: OptimizeResult, job: Job, outcome: Outcome) -> None:
    """Set `message`, `conflict` and `runaway`."""
    result.update(conflict=[], runaway=[])
    status, settings = outcome.status, job.settings
    accuracy = f"relative KKT error {outcome.accuracy:.1e}"
    if status is Status.SOLVED:
        if outcome.limited_by_noise:
            cause = "rounding allows" if job.first.exact else "the finite differences allow"
            accuracy += f", as accurate as {cause}"
        result.message = f"Optimization terminated successfully ({accuracy})."
        return
    if status is Status.INFEASIBLE:
        message = _infeasible(result, job, outcome)
    elif status is Status.UNBOUNDED:
        message = _unbounded(result, job, outcome)
    else:
        message = {
            Status.STALLED: (
                f"Stalled: no step makes further progress ({accuracy}). Check that the functions "
                "are smooth here and the constraints independent, try another x0, or raise tol."
            ),
            Status.ITERATION_LIMIT: (
                f"Iteration limit reached (maxiter={settings.maxiter}). Raise maxiter, {_RESUME}"
            ),
            Status.TIME_LIMIT: (
                f"Time limit reached (maxtime={settings.maxtime}). Raise maxtime, {_RESUME}"
            ),
            Status.EVALUATION_LIMIT: (
                f"Evaluation limit reached (maxfev={settings.maxfev}). Raise maxfev, give jac, "
                + _RESUME
            ),
            Status.NOT_EVALUABLE: (
                f"Not evaluable at x0: {outcome.culprit} is NaN or inf there. Choose an x0 where "
                "it is defined, and add bounds that keep it so."
            ),
            Status.CALLBACK_STOP: "`callback` raised `StopIteration` or returned True.",
        }[status]
    crawled = status is Status.ITERATION_LIMIT and outcome.nit >= 50
    if crawled or status in (Status.STALLED, Status.INFEASIBLE, Status.UNBOUNDED):
        message = _wrong_derivatives(job, outcome) + message
    result.message = message


def _infeasible(result: OptimizeResult, job: Job, outcome: Outcome) -> str:
    from ..analysis.conflict import find_conflict

    assert outcome.final is not None
    conflict = find_conflict(outcome.final)
    result.conflict = [OptimizeResult(vars(member)) for member in conflict]
    names = _listed([member.label() for member in conflict])
    functions = job.problem.constraints
    involved = [
        functions[member.constraint] for member in conflict if member.constraint is not None
    ]
    verb = "cannot hold together" if len(conflict) > 1 else "cannot hold"
    if all(function.matrix is not None for function in involved) or not outcome.final.form.n:
        return f"Infeasible: {names} {verb}. Relax one of these; see res.conflict."
    return (
        f"Locally infeasible: {names} {verb} near x. The finding is local: relax one of these "
        "(see res.conflict), or try another x0."
    )


def _unbounded(result: OptimizeResult, job: Job, outcome: Outcome) -> str:
    assert outcome.final is not None
    start = job.problem.start
    travel = (result.x - start) / job.problem.sizes(start)
    result.runaway = np.flatnonzero(np.abs(travel) >= 1e-4 * np.abs(travel).max()).tolist()
    names = [f"x[{j}] ({'rising' if travel[j] > 0 else 'falling'})" for j in result.runaway]
    return (
        f"Unbounded: the objective fell to {result.fun:.1e} along with {_listed(names)}. "
        "Add bounds or constraints on these variables, or check the objective's sign."
    )


def _wrong_derivatives(job: Job, outcome: Outcome) -> str:
    from ..analysis.derivative_check import suspect_derivatives

    assert outcome.final is not None
    far = outcome.status is Status.UNBOUNDED
    try:
        names = suspect_derivatives(
            job.problem, job.problem.start if far else outcome.final.iterate.point.user_x
        )
    except LimitReached:
        return ""
    if not names:
        return ""
    return (
        f"The given derivatives look wrong: {_listed(names)} disagrees with finite differences. "
        "Run yabe_opt.check_derivatives. "
    )
