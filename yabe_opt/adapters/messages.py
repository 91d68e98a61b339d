"""Say how a solve ended and what to try, with a diagnosis where it failed."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..driver.state import Job, Outcome, State
from ..problem.significance import CLEARLY
from ..problem.status import Evidence, LimitReached, Obstacle, Status

_RESUME = 'or continue with options={"warm_start": res}.'
_MOST_NAMED = 8
_CRAWLED = 50  # iterations, after which wrong derivatives may be why the limit was reached
_RUNAWAY_SHARE = 1e-4  # of the longest way that any variable went
_KNOWN_STALLS = {
    Obstacle.FLAT: (
        "Stalled: the objective is flat here, in some variables or in all. Check that it depends "
        "on x, and that it does not round, underflow or overflow here, or try another x0."
    ),
    Obstacle.KINK: (
        "Stalled at a kink, where no combination of the nearby gradients leads down: x is "
        "probably a minimum, but the given derivatives cannot pass the KKT check there."
    ),
    Obstacle.WALL: (
        "Stalled: the objective jumps up right beside x, by so much that x is no sure minimum. If "
        "the jump is a penalty, state it as a bound or a constraint instead. If it comes from an "
        "integrator such as solve_ivp, give that a tighter tolerance."
    ),
}


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def describe_outcome(job: Job, outcome: Outcome, state: State | None) -> dict[str, Any]:
    """The result's `message`, `evidence`, `conflict` and `runaway`."""
    status, settings = outcome.status, job.settings
    account: dict[str, Any] = {"evidence": None, "conflict": [], "runaway": []}
    if status is Status.SOLVED:
        assert state is not None and outcome.evidence is not None
        return account | {"message": _solved(state, outcome), "evidence": outcome.evidence.value}
    if status is Status.INFEASIBLE:
        message, account["conflict"] = _infeasible(job, outcome)
    elif status is Status.UNBOUNDED:
        message, account["runaway"] = _unbounded(outcome, state)
    elif status is Status.STALLED:
        message = _stalled(job, outcome)
    else:
        message = {
            Status.ITERATION_LIMIT: (
                f"Iteration limit reached (maxiter={settings.maxiter}). Raise maxiter, {_RESUME}"
            ),
            Status.TIME_LIMIT: (
                f"Time limit reached (maxtime={settings.maxtime}). Raise maxtime, "
                + "give jac to spare the differences, " * bool(job.first.differenced)
                + _RESUME
            ),
            Status.EVALUATION_LIMIT: (
                f"Evaluation limit reached (maxfev={settings.maxfev}). Raise maxfev, give jac, "
                + _RESUME
            ),
            Status.NOT_EVALUABLE: (
                f"Not evaluable at x0: {outcome.culprit} is NaN or inf there. Choose an x0 where "
                "it is defined, and add bounds that keep it so."
            ),
            Status.INTERRUPTED: f"Interrupted by an exception. Solve again, {_RESUME}",
            Status.CALLBACK_STOP: "`callback` raised `StopIteration` or returned True.",
        }[status]
    if job.problem.meter.last_error:
        message += f" At some trial points, {job.problem.meter.last_error}"
    crawled = status is Status.ITERATION_LIMIT and state is not None and state.nit >= _CRAWLED
    if crawled or status in (Status.STALLED, Status.INFEASIBLE, Status.UNBOUNDED):
        message = _wrong_derivatives(job, outcome) + message
    return account | {"message": message}


def _solved(state: State, outcome: Outcome) -> str:
    job, evidence, error = state.job, outcome.evidence, outcome.kkt_error
    grounds = f"relative KKT error {error:.1e}"
    if evidence is Evidence.KINK:
        grounds = "at a kink, where no combination of the nearby gradients leads down"
    elif evidence is Evidence.TARGET:
        grounds = "x is feasible and reaches f_target, but it need not be a minimum"
    elif evidence is Evidence.FLAT:
        grounds = "x is feasible, and the objective was the same wherever it was evaluated"
    elif evidence is Evidence.DECREASE and (job.settings.tol is None or error <= job.settings.tol):
        grounds += ", and the predicted decrease is negligible"
    elif evidence is Evidence.NOISE and state.jump:
        grounds += f", and the predicted decrease is below jumps of {state.jump:.0e} in fun"
    elif evidence is not Evidence.KKT:
        cause = "rounding allows" if job.first.exact else "the finite differences allow"
        grounds += f", as accurate as {cause}"
    if job.first.noise is not None and not state.jump:
        grounds += f", with noise or rounding of {_noise(job.first.noise)}"
    return f"Optimization terminated successfully ({grounds})."


def _noise(noise: Any) -> str:
    return f"{noise[0]:.0e} in fun" if noise[0] else f"{noise.max():.0e} in a constraint"


def _stalled(job: Job, outcome: Outcome) -> str:
    if outcome.obstacle is not None:
        return _KNOWN_STALLS[outcome.obstacle]
    cause = "Check that the functions are smooth here and the constraints independent"
    if (noise := job.first.noise) is not None:
        assert outcome.iterate is not None
        is_as_large = CLEARLY * noise[0] > abs(outcome.iterate.point.user_f)
        effect = "is as large as fun itself" if is_as_large else "hides the way down"
        cause = (
            f"Noise or rounding, of {_noise(noise)}, {effect}. Give any integrator or inner "
            "solver a tighter tolerance"
        )
    error = "" if outcome.kkt_error is None else f" (relative KKT error {outcome.kkt_error:.1e})"
    return f"Stalled: no step makes further progress{error}. {cause}, try another x0, or raise tol."


def _infeasible(job: Job, outcome: Outcome) -> tuple[str, list[OptimizeResult]]:
    from ..analysis.conflict import find_conflict

    assert outcome.form is not None and outcome.iterate is not None
    conflict = find_conflict(outcome.form, outcome.iterate.point)
    members = [OptimizeResult(vars(member)) for member in conflict]
    names = _listed([member.label() for member in conflict])
    functions = [function for _, function in job.problem.listed()]
    involved = [
        functions[member.constraint] for member in conflict if member.constraint is not None
    ]
    verb = "cannot hold together" if len(conflict) > 1 else "cannot hold"
    if all(function.matrix is not None for function in involved) or not outcome.form.n:
        return f"Infeasible: {names} {verb}. Relax one of these; see res.conflict.", members
    return (
        f"Locally infeasible: {names} {verb} near x. The finding is local: relax one of these "
        "(see res.conflict), or try another x0."
    ), members


def _unbounded(outcome: Outcome, state: State | None) -> tuple[str, list[int]]:
    assert outcome.iterate is not None and state is not None
    point = outcome.iterate.point
    travel = state.path.travel(point)
    runaway = np.flatnonzero(np.abs(travel) >= _RUNAWAY_SHARE * np.abs(travel).max()).tolist()
    names = [f"x[{j}] ({'rising' if travel[j] > 0 else 'falling'})" for j in runaway]
    return (
        f"Unbounded: the objective fell to {point.user_f:.1e} along with {_listed(names)}. "
        "Add bounds or constraints on these variables, or check the objective's sign."
    ), runaway


def _wrong_derivatives(job: Job, outcome: Outcome) -> str:
    from ..analysis.derivative_check import suspect_derivatives

    assert outcome.iterate is not None
    far = outcome.status is Status.UNBOUNDED
    try:
        with job.problem.meter.probing():
            x = job.problem.start if far else outcome.iterate.point.user_x
            names = suspect_derivatives(job.problem, x)
    except LimitReached:
        return ""
    if not names:
        return ""
    return (
        f"The given derivatives look wrong: {_listed(names)} disagrees with finite differences. "
        "Run yabe_opt.check_derivatives. "
    )
