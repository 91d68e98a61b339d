"""A convex QP by Mehrotra's method on our own KKT system, for where PIQP is not installed."""

from __future__ import annotations

from time import perf_counter

import numpy as np

from ..linalg.vectors import Array, norm_inf
from ..problem.slacks import step_to_boundary
from .kkt import KKTSystem
from .programs import Program, Solution, solution_error

_MOST_ITERATIONS = 100
_ACCURATE = 1e-10  # a relative KKT residual
_TO_BOUNDARY = 0.995
_LEAST_WEIGHT = 1e-100  # of a constraint that has no bound


class _Iterate:
    """The step d, the equalities' multipliers y, and each bound's slack s and multiplier z."""

    def __init__(self, program: Program) -> None:
        m, n = program.jacobian.shape
        self._program, self._equal = program, slice(n, n + program.equalities)
        bounds = np.array([program.lower, -program.upper])
        bounds[:, self._equal] = -np.inf
        side, self._index = (bounds > -np.inf).nonzero()
        self._signs, self._bounds = 1.0 - 2 * side, bounds[side, self._index]
        self.d, self.y = np.zeros(n), np.zeros(program.equalities)
        self.s = np.maximum(np.abs(self._bounds), 1.0)
        self.z = max(norm_inf(program.gradient), 1.0) / self.s
        self._kkt = KKTSystem(n, m)
        self._kkt.load(program.hessian, program.jacobian)

    def solution(self) -> Solution:
        multipliers = self._gathered(self._signs * self.z)
        multipliers[self._equal] = self.y
        return Solution(self.d, multipliers)

    def advance(self) -> bool:
        """False if the system cannot be factored."""
        n, s, z = self.d.size, self.s, self.z
        weights = self._gathered(z / s)
        compliance = 1 / np.maximum(weights[n:], _LEAST_WEIGHT)
        compliance[: self.y.size] = 0.0
        if not self._kkt.factor(weights[:n], compliance):
            return False
        dd, y, ds, dz = self._direction(np.zeros(s.size), compliance)
        if s.size:
            alpha = min(step_to_boundary(s, ds, 1.0), step_to_boundary(z, dz, 1.0))
            left = (s + alpha * ds).dot(z + alpha * dz) / s.dot(z)
            dd, y, ds, dz = self._direction(left**3 * s.dot(z) / s.size - ds * dz, compliance)
        alpha = min(step_to_boundary(s, ds, _TO_BOUNDARY), step_to_boundary(z, dz, _TO_BOUNDARY))
        self.d, self.y = self.d + alpha * dd, self.y + alpha * (y - self.y)
        self.s, self.z = s + alpha * ds, z + alpha * dz
        return True

    def _direction(self, targets: Array, compliance: Array) -> tuple[Array, Array, Array, Array]:
        """Newton's, towards these products s z: the changes in d, s and z, and the next y."""
        program, n, s, z = self._program, self.d.size, self.s, self.z
        activities = program.activities(self.d)
        gaps = self._signs * activities[self._index] - self._bounds - s
        right = self._gathered(self._signs * (targets - z * gaps) / s)
        right[:n] -= program.gradient + program.hessian.dot(self.d)
        right[n:] *= compliance
        right[self._equal] = (program.lower - activities)[self._equal]
        solved = self._kkt.solve(right)
        ds = self._signs * program.activities(solved[:n])[self._index] + gaps
        return solved[:n], -solved[self._equal], ds, (targets - z * ds) / s - z

    def _gathered(self, per_limit: Array) -> Array:
        return np.bincount(self._index, per_limit, self._program.lower.size).astype(float)


def solve_qp(program: Program, seconds: float) -> Solution | None:
    """The best iterate, which needs a polish to be exact. It does not prove infeasibility."""
    deadline, iterate = perf_counter() + seconds, _Iterate(program)
    best, lowest = None, np.inf
    for _ in range(_MOST_ITERATIONS):
        if lowest <= _ACCURATE or perf_counter() > deadline or not iterate.advance():
            break
        error = solution_error(program, solution := iterate.solution())
        if error == np.inf:
            break
        if error < lowest:
            best, lowest = solution, error
    return best
