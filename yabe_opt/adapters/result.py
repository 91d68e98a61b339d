"""Build scipy's `OptimizeResult`, with SLSQP's and trust-constr's fields."""

from __future__ import annotations

from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..analysis.redundancy import equality_gradients
from ..driver.state import Job, Outcome, State
from ..linalg.vectors import Array, largest, norm_inf
from ..problem.memory import Memory
from ..problem.model import Function, Problem
from ..problem.standard_form import Iterate, StandardForm
from ..problem.status import Evidence, Status

_MEMORY = "_yabe_opt_memory"
_STOPPED = (
    Status.ITERATION_LIMIT, Status.EVALUATION_LIMIT, Status.TIME_LIMIT, Status.CALLBACK_STOP,
    Status.INTERRUPTED,
)  # fmt: skip


def constraint_violation(problem: Problem, c: Array) -> float:
    """The largest violation in the user's units. Bounds always hold."""
    lower, upper = problem.stated_bounds
    return max(largest(np.maximum(lower - c, c - upper)), 0.0)


def slsqp_multipliers(problem: Problem, y: Array) -> Array:
    """Equalities, then inequalities, in the order that scipy hands them to SLSQP.

    Each constraint lists its lower bounds before its upper ones, and the inequalities of a
    constraint that also has equalities go last.
    """
    equal = problem.c_lower == problem.c_upper
    count = np.count_nonzero(equal)
    if count == y.size:
        return y.copy()
    below, above = problem.c_lower > -np.inf, problem.c_upper < np.inf
    lows, highs = np.count_nonzero(below), np.count_nonzero(above)
    if not count and lows + highs == y.size and y.size in (lows, highs):
        return np.maximum(y if lows else -y, 0.0)
    below, above = below ^ equal, above ^ equal
    at_lower, at_upper = np.maximum(y, 0.0), np.maximum(-y, 0.0)
    parts, last = [y[equal]], list[Array]()
    for span, _ in problem.listed():
        mixed = count and np.count_nonzero(equal[span])
        (last if mixed else parts).extend(
            (at_lower[span][below[span]], at_upper[span][above[span]])
        )
    return np.concatenate(parts + last)


def _counts(job: Job, function: Function) -> tuple[int, int, int]:
    value, second = function.value, function.hessian or function.hessian_product
    first = function.jacobian.count if function.jacobian else job.first.counts[function]
    return value.count if value else 0, first, second.count if second else 0


def _multipliers(job: Job, form: StandardForm, iterate: Iterate) -> tuple[Array, ...]:
    """The gradient, y, z and the Lagrangian's gradient in the user's units."""
    point, problem = iterate.point, job.problem
    y, z = form.multipliers_to_user(iterate.y, iterate.z)
    gradient = point.user_gradient.copy()
    without_bounds = gradient - point.user_jacobian.T.dot(y)
    residual = without_bounds - z
    if form.variables.kept is not None:
        # A fixed variable's multiplier takes up its derivative, which differences cannot reach.
        fixed, differenced = ~problem.free, job.first.differenced
        z[fixed], residual[fixed] = np.nan if differenced else without_bounds[fixed], 0.0
        if problem.objective in differenced:
            gradient[fixed] = np.nan
    return gradient, y, z, residual


def _fields(
    job: Job,
    state: State | None,
    x: Array,
    f: float,
    c: Array,
    vectors: tuple[Array, ...],
    bounded: bool,
) -> OptimizeResult:
    problem, (gradient, y, z, residual) = job.problem, vectors
    nfev, njev, nhev = _counts(job, problem.objective)
    listed, v, c = problem.listed(), -y, c.copy()
    violation, nit = constraint_violation(problem, c), 0 if state is None else state.nit
    counts = [_counts(job, function) for _, function in listed] + [(0, 0, 0)] * bounded
    return OptimizeResult(
        x=x.copy(),
        fun=np.float64(f),
        jac=gradient,
        nit=nit,
        nfev=nfev,
        njev=njev,
        nhev=nhev,
        optimality=norm_inf(residual),
        constr_violation=violation,
        maxcv=violation,
        multipliers=slsqp_multipliers(problem, y),
        v=[v[span] for span, _ in listed] + ([-z] if bounded else []),
        constr=[c[span] for span, _ in listed] + ([x.copy()] if bounded else []),
        grad=gradient,
        lagrangian_grad=residual,
        constr_nfev=[count[0] for count in counts],
        constr_njev=[count[1] for count in counts],
        constr_nhev=[count[2] for count in counts],
        niter=nit,
        method=job.method_type.name,
        execution_time=perf_counter() - problem.meter.started,
        **({} if state is None else state.method.parameters()),
    )


def describe(state: State, iterate: Iterate, bounded: bool) -> OptimizeResult:
    """The state that a callback gets."""
    point, vectors = iterate.point, _multipliers(state.job, state.form, iterate)
    return _fields(state.job, state, point.user_x, point.user_f, point.user_c, vectors, bounded)


def final_result(job: Job, outcome: Outcome, state: State | None, bounded: bool) -> OptimizeResult:
    """The result without its message and diagnosis, and with the memory attached."""
    problem = job.problem
    if outcome.form is None or outcome.iterate is None:
        x, c = problem.start, problem.constraints_at(problem.start)
        unknown = np.full(x.size, np.nan)
        vectors: tuple[Array, ...] = unknown, np.zeros(c.size), np.zeros(x.size), unknown.copy()
        result = _fields(job, state, x, problem.values_at(x)[0], c, vectors, bounded)
        result.optimality = np.nan
    else:
        point, vectors = outcome.iterate.point, _multipliers(job, outcome.form, outcome.iterate)
        result = _fields(job, state, point.user_x, point.user_f, point.user_c, vectors, bounded)
    result.update(status=int(outcome.status), success=not outcome.status)
    result.derivatives = OptimizeResult(job.sources.describe())
    memory = _memory(job, outcome, state, vectors[1], vectors[2])
    # An attribute and not a key: it is pickled with the result, and stays out of its printout.
    # `result.copy()` keeps no attribute, but it keeps the fields, so one of them has it too.
    vars(result)[_MEMORY] = vars(result.derivatives)[_MEMORY] = memory.to_data()
    return result


def _memory(job: Job, outcome: Outcome, state: State | None, y: Array, z: Array) -> Memory:
    problem, form, iterate = job.problem, outcome.form, outcome.iterate
    memory = Memory(
        not outcome.status and outcome.evidence is not Evidence.TARGET,
        [span.stop - span.start for span, _ in problem.listed()], y, z,
        problem.lower, problem.upper, problem.c_lower, problem.c_upper, problem.scale,
        job.method_type.name, problem.meter.seconds_inside,
    )  # fmt: skip
    if state is None or form is None or iterate is None:
        return memory
    if not outcome.status:
        memory.equality_gradients = equality_gradients(form, iterate.point)
    memory.has_kink = job.first.has_kink or outcome.evidence is Evidence.KINK
    curvature = state.context.curvature
    memory.objective_scale = curvature.form.objective_scale
    memory.jacobian_patterns, memory.noise = job.first.memory(), job.first.noise
    memory.learnt_by_curvature, memory.curvature = curvature.memory(), curvature.user_diagonal
    if outcome.status in _STOPPED:
        last = state.iterate
        last_y, last_z = state.form.multipliers_to_user(last.y, last.z)
        memory.learnt_by_method = state.method.memory()
        memory.unfinished = {
            "returned": iterate.point.user_x, "last": last.point.user_x, "y": last_y, "z": last_z,
            "origin": state.path.origin, "central": job.first.central,
        }  # fmt: skip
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
