"""Build scipy's `OptimizeResult`, with SLSQP's and trust-constr's fields."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..analysis.redundancy import equality_slopes
from ..driver.incumbent import Snapshot
from ..driver.job import Job, Outcome, State
from ..driver.judge import Evidence
from ..driver.memory import Memory
from ..linalg.vectors import Array, largest, norm_inf
from ..problem.model import Function, Problem

_MEMORY = "_yabe_opt_memory"


def constraint_violation(problem: Problem, c: Array) -> float:
    """The largest violation in the user's units. Bounds always hold."""
    return max(largest(np.maximum(problem.row_lower - c, c - problem.row_upper)), 0.0)


def slsqp_multipliers(problem: Problem, y: Array) -> Array:
    """Equalities, then inequalities, in the order that scipy hands the rows to SLSQP.

    Each constraint lists its lower limits before its upper ones, and the inequalities of a
    constraint that also has equalities go last.
    """
    equal = problem.row_lower == problem.row_upper
    count = np.count_nonzero(equal)
    if count == y.size:
        return y.copy()
    below, above = problem.row_lower > -np.inf, problem.row_upper < np.inf
    lows, highs = np.count_nonzero(below), np.count_nonzero(above)
    if not count and lows + highs == y.size and y.size in (lows, highs):
        return np.maximum(y if lows else -y, 0.0)
    below, above = below ^ equal, above ^ equal
    at_lower, at_upper = np.maximum(y, 0.0), np.maximum(-y, 0.0)
    parts, last = [y[equal]], list[Array]()
    for rows, _ in problem.listed():
        mixed = count and np.count_nonzero(equal[rows])
        (last if mixed else parts).extend(
            (at_lower[rows][below[rows]], at_upper[rows][above[rows]])
        )
    return np.concatenate(parts + last)


def _counts(job: Job, function: Function) -> tuple[int, int, int]:
    first = function.jacobian or job.first.differenced.get(function.name, (None, None))[1]
    second = function.hessian or function.hessian_product
    value = function.value
    return value.count if value else 0, first.count if first else 0, second.count if second else 0


def _multipliers(job: Job, snapshot: Snapshot) -> tuple[Array, Array, Array, Array]:
    """The gradient, y, z and the Lagrangian's gradient in the user's units."""
    form, iterate, problem = snapshot.form, snapshot.iterate, job.problem
    point = iterate.point
    y, z = form.multipliers_to_user(iterate.y, iterate.z)
    gradient = point.user_gradient.copy()
    slope = gradient
    for function, block in zip(problem.constraints, point.user_jacobians, strict=True):
        slope = slope - block.T.dot(y[function.rows])
    residual = slope - z
    if form.variables.kept is not None:
        # A fixed variable's multiplier takes up its slope, which differences cannot reach.
        fixed, differenced = ~problem.free, job.first.differenced
        z[fixed], residual[fixed] = np.nan if differenced else slope[fixed], 0.0
        if problem.objective.name in differenced:
            gradient[fixed] = np.nan
    return gradient, y, z, residual


def _fields(
    job: Job,
    at: State | Outcome,
    x: Array,
    f: float,
    c: Array,
    vectors: tuple[Array, ...],
    bounded: bool,
) -> OptimizeResult:
    problem, (gradient, y, z, residual) = job.problem, vectors
    nfev, njev, nhev = _counts(job, problem.objective)
    listed, v, c = problem.listed(), -y, c.copy()
    violation = constraint_violation(problem, c)
    counts = [_counts(job, function) for _, function in listed] + [(0, 0, 0)] * bounded
    return OptimizeResult(
        x=x.copy(),
        fun=np.float64(f),
        jac=gradient,
        nit=at.nit,
        nfev=nfev,
        njev=njev,
        nhev=nhev,
        optimality=norm_inf(residual),
        constr_violation=violation,
        maxcv=violation,
        multipliers=slsqp_multipliers(problem, y),
        v=[v[rows] for rows, _ in listed] + ([-z] if bounded else []),
        constr=[c[rows] for rows, _ in listed] + ([x.copy()] if bounded else []),
        grad=gradient,
        lagrangian_grad=residual,
        constr_nfev=[count[0] for count in counts],
        constr_njev=[count[1] for count in counts],
        constr_nhev=[count[2] for count in counts],
        niter=at.nit,
        method=job.method_type.name,
        execution_time=perf_counter() - problem.meter.started,
        **({} if at.method is None else at.method.parameters()),
    )


def describe(job: Job, state: State, bounded: bool) -> OptimizeResult:
    """The state that a callback gets."""
    point = state.snapshot.iterate.point
    vectors = _multipliers(job, state.snapshot)
    return _fields(job, state, point.user_x, point.user_f, point.user_c, vectors, bounded)


def final_result(job: Job, outcome: Outcome, bounded: bool) -> OptimizeResult:
    """The result without its message and diagnosis, and with the memory attached."""
    problem, final = job.problem, outcome.final
    if final is None:
        x, c = problem.start, problem.rows_at(problem.start)
        unknown = np.full(x.size, np.nan)
        vectors = unknown, np.zeros(c.size), np.zeros(x.size), unknown.copy()
        result = _fields(job, outcome, x, problem.values_at(x)[0], c, vectors, bounded)
        result.optimality = np.nan
    else:
        point, vectors = final.iterate.point, _multipliers(job, final)
        result = _fields(job, outcome, point.user_x, point.user_f, point.user_c, vectors, bounded)
    result.update(status=int(outcome.status), success=not outcome.status)
    result.derivatives = OptimizeResult(job.sources.describe())
    memory = _memory(job, outcome, vectors[1], vectors[2])
    at_target = outcome.verdict is not None and outcome.verdict.evidence is Evidence.TARGET
    memory.solved = not (outcome.status or at_target)
    # An attribute and not a key: it is pickled with the result, and stays out of its printout.
    # `result.copy()` keeps no attribute, but it keeps the fields, so one of them has it too.
    vars(result)[_MEMORY] = vars(result.derivatives)[_MEMORY] = memory.to_data()
    return result


def _memory(job: Job, outcome: Outcome, y: Array, z: Array) -> Memory:
    problem = job.problem
    memory = Memory(
        False, [rows.stop - rows.start for rows, _ in problem.listed()], y, z,
        problem.lower, problem.upper, problem.row_lower, problem.row_upper, problem.typical,
        job.method_type.name, problem.meter.seconds_inside, origin=problem.origin,
    )  # fmt: skip
    method, final = outcome.method, outcome.final
    if final is not None and not outcome.status:
        memory.equality_slopes = equality_slopes(final)
    if method is not None and final is not None and final.form is method.form:
        memory.objective_scale = method.form.objective_scale
        memory.jacobian_patterns = job.first.memory()
        memory.learnt_by_curvature = method.context.curvature.memory()
        memory.learnt_by_method = method.memory()
    return memory


def stored_memory(result: Any) -> Memory | None:
    """The memory attached to one of our results; None for any other."""
    holders = result, result.get("derivatives") if isinstance(result, dict) else None
    data = next(filter(None, (getattr(own, "__dict__", {}).get(_MEMORY) for own in holders)), None)
    return None if data is None else Memory.from_data(data)


def required_memory(result: Any) -> Memory:
    """`stored_memory` for the functions that analyse a result."""
    memory = stored_memory(result)
    if memory is None:
        raise TypeError(
            "res must be the result of minimize with a yabe_opt method, or a copy of one; "
            f"got {type(result).__name__} from elsewhere"
        )
    return memory
