"""LPs on HiGHS, and QPs too when it is chosen or the other back ends fail.

It runs in a short-lived thread, so the user's own use of HiGHS is undisturbed, even from one of its
callbacks. Ctrl-C stops it, but with an older highspy a QP runs on to its time limit.
"""

from __future__ import annotations

import weakref
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..linalg.matrices import as_scipy
from ..linalg.vectors import norm_inf
from .passing_thread import run_in_a_passing_thread
from .programs import Infeasible, Program, Solution, solution_error


def _new_solver(**options: Any) -> Any:
    import highspy

    solver = highspy.Highs()
    options.update(output_flag=False, presolve="off")
    for name in sorted(options):
        solver.setOptionValue(name, options[name])
    return solver


def _model(program: Program) -> Any:
    import highspy

    m, n = program.jacobian.shape
    model = highspy.HighsLp()
    model.num_col_, model.num_row_, model.col_cost_ = n, m, program.gradient
    model.col_lower_, model.row_lower_ = program.lower[:n], program.lower[n:]
    model.col_upper_, model.row_upper_ = program.upper[:n], program.upper[n:]
    matrix, jacobian = model.a_matrix_, program.jacobian
    matrix.format_, matrix.num_col_, matrix.num_row_ = highspy.MatrixFormat.kRowwise, n, m
    if isinstance(jacobian, np.ndarray):
        rows, columns = jacobian.nonzero()
        matrix.start_ = np.searchsorted(rows, np.arange(m + 1))
        matrix.index_, matrix.value_ = columns, jacobian[rows, columns]
    else:
        matrix.start_, matrix.index_ = jacobian.pattern.indptr, jacobian.pattern.indices
        matrix.value_ = jacobian.data
    return model


def _run_here(solver: Any) -> None:
    import highspy

    solver.setOptionValue("threads", 1)  # else it leaves some running, and a later fork is unsafe
    refused = solver.run() == highspy.HighsStatus.kError
    if refused and solver.getModelStatus() == highspy.HighsModelStatus.kNotset:
        # Under gevent or at exit this is the caller's thread, whose scheduler may have more.
        solver.setOptionValue("threads", 0)
        solver.run()


def _cancel(solver: Any) -> None:
    """The simplex method reads its time limit in each iteration, so this needs no callback."""
    solver.setOptionValue("time_limit", 0.0)


def _heed_cancellation(solver: Any) -> None:
    """The QP solver reads its time limit only once. Newer versions ask a callback as they go."""
    import highspy

    event = getattr(highspy.cb.HighsCallbackType, "kHighsCallbackQpInterrupt", None)
    running = weakref.proxy(solver)

    def ask(kind: Any, message: str, state: Any, answer: Any, data: Any) -> None:
        answer.user_interrupt = not running.getOptionValue("time_limit")[1]

    if event is not None:
        solver.setCallback(ask, None)
        solver.startCallback(event)


def _run(solver: Any, seconds: float) -> Solution | None:
    import highspy

    solver.setOptionValue("time_limit", solver.getRunTime() + seconds)
    # HiGHS keeps a scheduler for each calling thread, set up by the first run there. The caller's
    # may be in use, or be wanted later with more threads, so ours lives and ends in another.
    run_in_a_passing_thread(partial(_run_here, solver), partial(_cancel, solver))
    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        raise Infeasible
    if status != highspy.HighsModelStatus.kOptimal:
        return None
    answer = solver.getSolution()
    return Solution(np.array(answer.col_value), np.array(answer.col_dual + answer.row_dual))


class LPSolver:
    """Solves a sequence of LPs of one shape, each from the basis of the one before."""

    def __init__(self) -> None:
        self._solver = _new_solver(
            primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10
        )
        self._basis: Any = None

    def solve(self, program: Program, seconds: float) -> Solution | None:
        """The answer, or None if there is none or it fails the KKT check."""
        solver = self._solver
        solver.setOptionValue("simplex_iteration_limit", 1000 + 20 * program.lower.size)
        solver.passModel(_model(program))
        if self._basis is not None:
            solver.setBasis(self._basis)
        try:
            solution = _run(solver, seconds)
        except Infeasible:
            solution = None
        self._basis = None if solution is None else solver.getBasis()
        return solution if solution and solution_error(program, solution) < 1e-4 else None


def solve_qp(program: Program, seconds: float) -> Solution | None:
    """HiGHS's active-set QP solver. Its tolerances are absolute, so the step is scaled to 1."""
    import highspy

    n = program.gradient.size
    hessian = sparse.tril(as_scipy(program.hessian), format="csc")
    weight = max(norm_inf(hessian.data), 1e-12)
    violation = norm_inf(np.maximum(np.maximum(program.lower, -program.upper), 0.0))
    unit = min(max(norm_inf(program.gradient) / weight, violation, 1e-8), 1.0)
    scaled = replace(
        program,
        gradient=program.gradient / (unit * weight),
        lower=program.lower / unit,
        upper=program.upper / unit,
    )
    solver = _new_solver(
        qp_regularization_value=0.0, qp_iteration_limit=200 + 10 * scaled.lower.size
    )
    solver.passModel(_model(scaled))
    triangular = highspy.HessianFormat.kTriangular
    solver.passHessian(
        n, hessian.nnz, triangular, hessian.indptr, hessian.indices, hessian.data / weight
    )
    _heed_cancellation(solver)
    solution = _run(solver, seconds)
    return solution and Solution(unit * solution.d, unit * weight * solution.multipliers)
