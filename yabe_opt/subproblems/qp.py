"""The QP interface of the SQP methods: checked answers, fallbacks, and elastic mode.

HiGHS comes last, and only if DAQP or PIQP is missing: on QPs that defeat both, highspy 1.16 can
abort the process. It is also slower and less reliable here. Of 1,101 QPs from 70 Hock-Schittkowski
problems, it failed on 38 and left a KKT error above 1e-9 on 490; DAQP did neither on any. At 5
variables it took 0.34 ms, and DAQP 0.008 ms. At 10,000 it took over 12 s, and PIQP 14 ms.

Other back ends of qpsolvers get limits on iterations and time only where we know their names.
"""

from __future__ import annotations

import numpy as np

from ..linalg.matrices import LowRankUpdate
from ..linalg.memory import require_dense
from ..linalg.optional import is_installed
from ..linalg.vectors import norm_inf
from ..problem.calls import Meter
from .active_set import ActiveSetSolver, sides_of
from .programs import Infeasible, Program, Solution, solution_error
from .qp_back_ends import BUILT_IN, MOST_SECONDS, BackEnd, back_end
from .reformulations import Convexifier, elastic, explicit, is_definite, without_extras

_ACCURATE, _USABLE = 1e-6, 1e-2  # relative KKT residuals
_LEAST_SECONDS = 1e-3  # since some back ends refuse 0, and others take it for no bound
_DAQP_UP_TO = 150  # variables, when the Hessian is sparse
_HIGHS_UP_TO = 500  # variables; beyond, it is too slow for a fallback
_ROUNDS = 5  # of active-set corrections, before a back end is called


class QPSolver:
    """Solves a sequence of QPs of one shape."""

    def __init__(self, n: int, m: int, name: str, meter: Meter) -> None:
        self._n, self._m, self._meter = n, m, meter
        self._chosen = None if name == "auto" else back_end(name)
        self._name = name
        self._active_set: ActiveSetSolver | None = None
        self._convexify: Convexifier | None = None
        self._last: tuple[Program, Solution] | None = None

    @property
    def active_set(self) -> ActiveSetSolver:
        if self._active_set is None:
            self._active_set = ActiveSetSolver(self._n, self._m, self._meter)
        return self._active_set

    def suggest(self, program: Program, solution: Solution) -> None:
        """Take the active set of this answer as the first guess for the next QP."""
        self._last = program, solution

    def convex(self, program: Program, penalty: float | None = None) -> Solution | None:
        """Solve a strictly convex QP. None if no back end can.

        Given a `penalty`, constraints that are inconsistent, or nearly, are relaxed at that price.
        """
        solution = None
        if self._chosen is None and not self._suits_daqp(program):
            solution = self._from_last(program, False)
        solution = solution or self._from_back_ends(program)
        if penalty is not None and (solution is None or norm_inf(solution.y) > 1e4 * penalty):
            solution = self._relaxed(program, penalty, solution)
        if solution is not None:
            self._last = program, solution
        return solution

    def local(self, program: Program, penalty: float | None = None) -> Solution | None:
        """Solve a QP whose Hessian may be indefinite: exactly where it is convex enough."""
        if isinstance(program.hessian, np.ndarray) and is_definite(program.hessian):
            return self.convex(program, penalty)
        solution = self._from_last(program, False) if self._chosen is None else None
        if solution is None or (penalty is not None and norm_inf(solution.y) > 1e4 * penalty):
            solution = self.convexified(program, penalty)
            if solution is not None and not solution.relaxed:
                exact = self._from_last(program, True)
                if exact is not None and program.value(exact.d) <= program.value(solution.d):
                    solution = exact
        if solution is not None:
            self._last = program, solution
        return solution

    def convexified(self, program: Program, penalty: float | None = None) -> Solution | None:
        """Solve with the Hessian made positive definite."""
        self._convexify = self._convexify or Convexifier(self._n, self._m, self._meter)
        try:
            return self.convex(self._convexify(program), penalty)
        except np.linalg.LinAlgError:  # the Hessian has overflowed
            return None

    def _from_last(self, program: Program, convexify: bool) -> Solution | None:
        if self._last is None:
            return None
        sides, y = sides_of(*self._last), self._last[1].y
        return self.active_set.optimise(program, sides, y, _ROUNDS, convexify)

    def _relaxed(self, program: Program, penalty: float, exact: Solution | None) -> Solution | None:
        n = self._n
        if not (np.maximum(program.lower[n:], -program.upper[n:]) > 0).any():
            return exact
        found = self._from_back_ends(elastic(program, 100 * penalty))
        if found is None:
            return exact
        solution = without_extras(found, program)
        solution.relaxed = norm_inf(found.d[n:]) > 1e-12
        return solution

    @staticmethod
    def _suits_daqp(program: Program) -> bool:
        m, n = program.jacobian.shape
        is_small = (isinstance(program.hessian, np.ndarray) or n <= _DAQP_UP_TO) and m * n <= 4e6
        return is_small and is_installed("daqp")

    def _order(self, program: Program) -> list[BackEnd]:
        m, n = program.jacobian.shape
        if self._suits_daqp(program):
            names = ["daqp", "piqp", "highs"]
        else:
            names = ["piqp", "daqp", "highs"] if n <= _HIGHS_UP_TO and m * n <= 4e6 else ["piqp"]
        if is_installed("daqp") and is_installed("piqp"):
            names = names[:2]  # on a QP that defeats both, HiGHS can corrupt the heap and abort
        if self._chosen is None:
            return [BUILT_IN[name] for name in names]
        if self._name == "daqp":
            require_dense(max(m, n), n, 'qp_solver="daqp"', 'Use qp_solver="piqp".')
        return [self._chosen] + [BUILT_IN[name] for name in names if name != self._name]

    def _from_back_ends(self, program: Program) -> Solution | None:
        stated = program
        if isinstance(program.hessian, LowRankUpdate):
            stated = explicit(program)
        best, lowest = None, _USABLE
        for solve in self._order(stated):
            self._meter.check_time()
            try:
                solution = solve(
                    stated, min(max(self._meter.seconds_left(), _LEAST_SECONDS), MOST_SECONDS)
                )
            except Infeasible:
                # With d = 0 feasible that is the back end's failure, and the next may do better.
                if (np.maximum(program.lower, -program.upper) > 1e-9).any():
                    return best
                continue
            self._meter.check_time()
            if solution is None:
                continue
            if stated is not program:
                solution = without_extras(solution, program)
            error = solution_error(program, solution)
            if error < np.inf and (error > _ACCURATE or solve is not BUILT_IN["daqp"]):
                solution, error = self._polished(program, solution, error)
            if error <= _ACCURATE:
                return solution
            if error < lowest:
                best, lowest = solution, error
        return best

    def _polished(self, program: Program, rough: Solution, error: float) -> tuple[Solution, float]:
        m, n = program.jacobian.shape
        solver = self.active_set if n == self._n else ActiveSetSolver(n, m, self._meter)
        exact = solver.optimise(program, sides_of(program, rough), rough.y, 3)
        exact_error = np.inf if exact is None else solution_error(program, exact)
        if exact is not None and exact_error <= max(error, _ACCURATE):
            return exact, exact_error
        return rough, error
