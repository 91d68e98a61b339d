"""Solve a QP with a guessed set of bounds taken as equalities, and correct the guess.

A guess is an array of sides, as long as the bounds: 1 at the lower, -1 at the upper, 0 for free.
The Hessian only has to be convex along the active bounds, so it may be indefinite.
"""

from __future__ import annotations

import numpy as np

from ..linalg.vectors import Array, all_finite, clip, norm_inf, smallest
from ..problem.calls import Meter
from .kkt import KKTSystem
from .programs import Program, Solution

# A huge diagonal entry pins a variable or frees a constraint, so all guesses have one pattern.
_HUGE = 1e20
_PROXIMAL = 1e-12  # keeps the multipliers of dependent constraints near their estimates


def sides_of(program: Program, solution: Solution) -> Array:
    """The bounds whose multipliers outweigh their distances."""
    pushed = program.activities(solution.d) - solution.multipliers
    sides = (pushed < program.lower).astype(np.int8) - (pushed > program.upper)
    sides[program.lower == program.upper] = 1
    return sides


class ActiveSetSolver:
    """One linear system for each guess."""

    def __init__(self, n: int, m: int, meter: Meter | None = None) -> None:
        self.kkt, self._n = KKTSystem(n, m, meter), n
        self.sides = np.zeros(n + m, dtype=np.int8)  # of the last system solved
        self._active = self.sides != 0

    def solve(
        self, program: Program, sides: Array, y: Array, convexify: bool, shift: float = 0.0
    ) -> Solution | None:
        """Minimise with these bounds active, whatever happens to the others.

        `shift` is added to the Hessian's diagonal, and `convexify` allows more to be.
        """
        n, kkt = self._n, self.kkt
        targets = np.where(sides > 0, program.lower, np.where(sides < 0, program.upper, 0.0))
        self.sides, self._active = sides, sides != 0
        pinned, is_active = self._active[:n], self._active[n:]
        kkt.load(program.hessian, program.jacobian)
        primal, dual = np.where(pinned, _HUGE, shift), np.where(is_active, _PROXIMAL, _HUGE)
        if not kkt.factor(primal, dual, convexify):
            return None
        d, y = targets[:n], y * is_active
        z = self._gradient(program, d, y, shift)
        for _ in range(2):  # the second pass removes the proximal term's error
            gap = targets[n:] - program.jacobian.dot(d)
            change, minus_dy = self.respond(-z, gap)
            d, y = d + change, y - minus_dy
            z = self._gradient(program, d, y, shift)
            if _PROXIMAL * norm_inf(minus_dy) < 1e-15:
                break
        return Solution(d, np.concatenate((z * pinned, y))) if all_finite(z) else None

    def _gradient(self, program: Program, d: Array, y: Array, shift: float) -> Array:
        gradient = program.gradient + program.hessian.dot(d) - program.jacobian.T.dot(y)
        return gradient + (shift + self.kkt.shift) * d

    def respond(self, residual: Array, gap: Array) -> tuple[Array, Array]:
        """The changes in d and -y, in the last system, for these residuals of its equations."""
        n, moving = self._n, self._active.copy()
        moving[:n] = ~moving[:n]
        answer = self.kkt.solve(np.concatenate((residual, gap)) * moving) * moving
        return answer[:n], answer[n:]

    def corrected(self, program: Program, solution: Solution) -> Array | None:
        """The next guess: hold what is violated, free what pulls the wrong way. None if optimal."""
        activities, sides = program.activities(solution.d), self.sides
        slack = 1e-13 + 1e-10 * norm_inf(solution.d)
        pull = 1e-12 * max(1.0, norm_inf(program.gradient))
        wrong = (sides * solution.multipliers < -pull) & (program.lower < program.upper)
        below, above = activities < program.lower - slack, activities > program.upper + slack
        new = np.where(wrong, 0, np.where(sides, sides, below.astype(np.int8) - above))
        return None if (new == sides).all() else new.astype(np.int8)

    def optimise(
        self, program: Program, sides: Array, y: Array, rounds: int, convexify: bool = False
    ) -> Solution | None:
        """A local solution by primal-dual active-set steps, or None if they do not settle."""
        usable = np.where(sides > 0, program.lower > -np.inf, program.upper < np.inf)
        guess: Array | None = np.where(program.lower == program.upper, np.int8(1), sides * usable)
        for _ in range(rounds):
            assert guess is not None
            solution = self.solve(program, guess, y, convexify)
            if solution is None:
                return None
            guess = self.corrected(program, solution)
            if guess is None:
                return solution if self._holds(program, solution) else None
        return None

    def walk(
        self, program: Program, d: Array, target: Solution, shift: float, rounds: int
    ) -> Solution:
        """Go from a feasible d towards the last system's answer, holding each bound met."""
        for _ in range(rounds):
            start, end = program.activities(d), program.activities(target.d)
            stop = clip(end, program.lower, program.upper)
            broken = (np.abs(stop - end) > 1e-11) & (self.sides == 0)
            if not broken.any():
                break
            shares = np.where(broken, np.maximum((stop - start) / (end - start), 0.0), np.inf)
            share = smallest(shares)
            d = d + share * (target.d - d)
            sides = np.where(shares <= share + 1e-9, np.sign(stop - end), self.sides).astype(
                np.int8
            )
            further = self.solve(program, sides, target.y, True, shift)
            if further is None or not self._holds(program, further):
                return Solution(d, target.multipliers)
            target = further
        return target

    def _holds(self, program: Program, solution: Solution) -> bool:
        """Whether the active constraints are met, as they are unless they are inconsistent."""
        target = np.where(self.sides > 0, program.lower, program.upper)[self._active]
        error = norm_inf(program.activities(solution.d)[self._active] - target)
        return error <= 1e-11 + 1e-8 * norm_inf(solution.d)
