"""Convex QP solvers behind one signature. Each is imported when first used."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.fill import fills_completely
from ..linalg.matrices import as_dense, as_scipy, from_scipy
from ..linalg.optional import is_installed
from ..linalg.vectors import Array, smallest
from . import highs, interior_qp
from .muting import muted
from .programs import Infeasible, Program, Solution

# Takes the seconds allowed. Returns None on failure, or raises `Infeasible`.
BackEnd = Callable[[Program, float], Solution | None]

_DAQP_EQUALITY, _DAQP_INFEASIBLE = 5, (-1, -6)
_DAQP_FLAT = 1e-8
_PIQP_ITERATIONS = 100
_PIQP_TIMED = 50_000  # entries, from which one iteration may be a large part of the time left
MOST_SECONDS = 20.0  # for one QP, if the solve has no time limit

# Bounds on the work of qpsolvers' back ends, most of which have a default one as well.
_LIMITS: dict[str, Callable[[float], dict[str, Any]]] = {
    "clarabel": lambda seconds: {"max_iter": 200, "time_limit": seconds},
    "osqp": lambda seconds: {
        "max_iter": 20000, "time_limit": seconds, "eps_abs": 1e-8, "eps_rel": 1e-8,
    },
    "scs": lambda seconds: {"max_iters": 20000, "time_limit_secs": seconds},
    "gurobi": lambda seconds: {"TimeLimit": seconds},
    "copt": lambda seconds: {"TimeLimit": seconds},
}  # fmt: skip


def solve_with_daqp(program: Program, seconds: float) -> Solution | None:
    """A dense dual active-set solver, the fastest on small problems."""
    if not is_installed("daqp"):
        return None
    import daqp

    program = program.writable()
    n, size = program.gradient.size, program.lower.size
    sense = np.zeros(size, dtype=np.intc)
    sense[n : n + program.equalities] = _DAQP_EQUALITY
    hessian, jacobian = as_dense(program.hessian), as_dense(program.jacobian)
    if 0 < smallest(hessian.diagonal()) < _DAQP_FLAT:  # it would regularise such a direction
        return _in_balanced_variables(program, hessian, jacobian, seconds)
    for tolerance in (1e-12, 1e-9):  # rounding can make dependent constraints look inconsistent
        d, _, flag, info = daqp.solve(
            hessian, program.gradient, jacobian, program.upper, program.lower, sense.copy(),
            primal_tol=tolerance, iter_limit=200 + 10 * size, time_limit=seconds,
        )  # fmt: skip
        if flag > 0:
            return Solution(d, -info["lam"])
        if flag not in _DAQP_INFEASIBLE and 2 * info["solve_time"] > seconds:
            break
    if flag in _DAQP_INFEASIBLE:
        raise Infeasible
    return None


def _in_balanced_variables(
    program: Program, hessian: Array, jacobian: Array, seconds: float
) -> Solution | None:
    """DAQP's answer, in variables for which no diagonal entry of the Hessian is far below 1."""
    scales = np.maximum(hessian.diagonal() ** -0.5, 1.0)
    factors = np.concatenate((scales, np.ones(len(jacobian))))
    scaled = Program(
        hessian * scales * scales[:, None], program.gradient * scales, jacobian * scales,
        program.lower / factors, program.upper / factors, program.equalities,
    )  # fmt: skip
    found = solve_with_daqp(scaled, seconds)
    return found and Solution(found.d * scales, found.multipliers / factors)


def _is_dense(program: Program) -> bool:
    """Whether a sparse factor of the KKT matrix would be full."""
    (m, n), jacobian = program.jacobian.shape, program.jacobian
    if not m:
        return False
    if isinstance(jacobian, np.ndarray):
        return 4 * m > n
    blocks = [[as_scipy(program.hessian), None], [as_scipy(jacobian), sparse.eye_array(m)]]
    return fills_completely(from_scipy(sparse.block_array(blocks), True).pattern)


def solve_with_piqp(program: Program, seconds: float) -> Solution | None:
    """A sparse interior-point solver. Its answers need a polish to be exact."""
    if not is_installed("piqp"):
        return interior_qp.solve_qp(program, seconds)
    import piqp

    program = program.writable()
    n, first = program.gradient.size, program.equalities
    lower, upper, split = program.lower, program.upper, n + first
    dense = _is_dense(program)
    convert = np.asfortranarray if dense else sparse.csc_matrix
    rows, hessian = map(as_dense if dense else as_scipy, (program.jacobian, program.hessian))
    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    settings = solver.settings
    settings.verbose, settings.max_iter = False, _PIQP_ITERATIONS
    settings.eps_abs = settings.eps_rel = 1e-10
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = 1e-12
    # PIQP prints a warning about a constraint whose bounds are both beyond 1e30.
    bounded = split + np.flatnonzero((lower[split:] > -1e29) | (upper[split:] < 1e29))
    deadline = perf_counter() + seconds
    solver.setup(
        convert(hessian), program.gradient, convert(rows[:first]), lower[n:split],
        convert(rows[bounded - n]), lower[bounded], upper[bounded], lower[:n], upper[:n],
    )  # fmt: skip
    if rows.size + hessian.size > _PIQP_TIMED and seconds < MOST_SECONDS:
        # It takes no time limit. Its start and one iteration show how many iterations will fit.
        settings.max_iter, started = 1, perf_counter()
        solver.solve()
        now = perf_counter()
        settings.max_iter = min(int(2 * (deadline - now) / (now - started)), _PIQP_ITERATIONS)
        if settings.max_iter < 2:
            return None
    if solver.solve() == piqp.PIQP_PRIMAL_INFEASIBLE:
        raise Infeasible
    result, multipliers = solver.result, np.zeros(lower.size)
    multipliers[:n], multipliers[n:split] = result.z_bl - result.z_bu, -result.y
    multipliers[bounded] = result.z_l - result.z_u
    return Solution(np.array(result.x), multipliers)


def solve_with_qpsolvers(name: str, program: Program, seconds: float) -> Solution | None:
    """Any back end of the qpsolvers package."""
    import qpsolvers

    program = program.writable()
    n, first = program.gradient.size, program.equalities
    lower, upper = program.lower, program.upper
    convert = sparse.csc_matrix if name in qpsolvers.sparse_solvers else (lambda a: a.toarray())
    rows = sparse.vstack([sparse.eye_array(n), as_scipy(program.jacobian)], format="csr")
    equal = np.arange(n, n + first)
    apart = np.ones(lower.size, dtype=bool)
    apart[equal] = False
    below, above = (np.flatnonzero(apart & np.isfinite(bound)) for bound in (lower, upper))
    parts: dict[str, Any] = {}
    if first:
        parts.update(A=convert(rows[equal]), b=lower[equal])
    if below.size + above.size:
        parts.update(G=convert(sparse.vstack([-rows[below], rows[above]])))
        parts.update(h=np.concatenate((-lower[below], upper[above])))
    problem = qpsolvers.Problem(convert(as_scipy(program.hessian)), program.gradient, **parts)
    limits = _LIMITS[name](seconds) if name in _LIMITS else {}
    try:
        with muted():
            answer = qpsolvers.solve_problem(problem, name, verbose=False, **limits)
    except (qpsolvers.QPError, ValueError, ArithmeticError):
        return None
    if not answer.found or answer.x is None:
        return None
    multipliers = np.zeros(lower.size)
    if first and answer.y is not None:
        multipliers[equal] = -np.asarray(answer.y)
    if "G" in parts and answer.z is not None:
        multipliers[below] += np.asarray(answer.z[: below.size])
        multipliers[above] -= np.asarray(answer.z[below.size :])
    return Solution(np.array(answer.x, dtype=float), multipliers)


BUILT_IN: dict[str, BackEnd] = {
    "daqp": solve_with_daqp,
    "piqp": solve_with_piqp,
    "highs": highs.solve_qp,
}


def back_end(name: str) -> BackEnd:
    """The back end of this name. Raises ValueError if none is installed."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    with muted():
        import qpsolvers

    if name not in qpsolvers.available_solvers:
        raise ValueError(name)
    return partial(solve_with_qpsolvers, name)
